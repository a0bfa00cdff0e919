"""
A limit on a rare event
=======================

How many places must a queue have, so that it turns away at most one customer in 10,000? Each run
counts the lost customers among 20,000, and the runs with much room lose none. With
``family="binomial"``, the process follows the chance through the decades, and learns that losses
come in bursts. The decision takes the upper end of its interval.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono.design import best_setting

LOAD, N_CUSTOMERS = 0.7, 20_000


def share_lost(places, rng):
    """Simulate one server with so many places, for all runs at once."""
    present, lost = np.zeros_like(places), np.zeros_like(places)
    for _ in range(N_CUSTOMERS):
        served = rng.geometric(LOAD / (1 + LOAD), len(places)) - 1
        present = np.maximum(present - served, 0)
        lost += present == places
        present = np.minimum(present + 1, places)
    return lost / N_CUSTOMERS


runs = pd.DataFrame({"places": np.repeat(np.arange(2, 33, 3), 3)})
lost = share_lost(runs["places"].to_numpy(), np.random.default_rng(0))
model = MonotoneGPRegressor(-1, family="binomial", random_state=0)
model.fit(runs, lost, trials=N_CUSTOMERS)

region = {"places": range(2, 33)}
best = best_setting(lambda table: table["places"], region, limits=[(model, None, 1e-4)])
line = pd.DataFrame(region)
truth = (1 - LOAD) * LOAD ** line["places"] / (1 - LOAD ** (line["places"] + 1))
print("Places chosen:", best.x["places"])
print("Fewest that are enough:", line["places"][truth <= 1e-4].min())

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
axes.plot(line["places"], model.predict(line), label="Prediction")
axes.fill_between(line["places"], *model.predict_interval(line).T, alpha=0.25, label="95% interval")
axes.plot(line["places"], truth, "k--", label="Exact chance")
axes.plot(runs["places"][lost > 0], lost[lost > 0], "k.", label="Runs with losses")
axes.axhline(1e-4, color="C3", linewidth=1, label="Limit")
axes.set(xlabel="Places", ylabel="Chance that a customer is lost", yscale="log")
axes.legend()
plt.show()
