"""
A whole study on a SimPy model
==============================

We staff a call centre at the least cost that keeps the mean wait under a quarter of a minute. The
study goes from a design, through two rounds of further runs, to a choice that fresh runs confirm.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import simpy

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono.design import best_setting, maximin_design, next_runs, simulate
from sklearn_mono.inspection import ProfileDisplay, sobol_indices


def call_centre(servers, policy, arrival, handling, seed, n_calls=600):
    """Give the mean wait in minutes. `arrival` is in calls a minute, and `handling` in minutes."""
    gaps, work = np.random.default_rng(seed).exponential(size=(2, n_calls))
    priorities = {"fifo": np.arange(n_calls), "lifo": -np.arange(n_calls), "shortest": work}[policy]
    env = simpy.Environment()
    agents = simpy.PriorityResource(env, servers)
    waits = []

    def call(start, duration, priority):
        yield env.timeout(start)
        with agents.request(priority) as turn:
            yield turn
            waits.append(env.now - start)
            yield env.timeout(duration)

    for details in zip(np.cumsum(gaps) / arrival, handling * work, priorities, strict=True):
        env.process(call(*details))
    env.run()
    return {"wait": np.mean(waits)}


bounds = {"servers": range(5, 13), "policy": ["fifo", "lifo", "shortest"]}
bounds |= {"arrival": (1.0, 1.6), "handling": (2.5, 3.5)}
model = MonotoneGPRegressor({"servers": -1, "arrival": 1, "handling": 1}, random_state=0)
goal = {"limits": [(model, None, 0.25)], "fixed": {"arrival": 1.5}, "random_state": 0}


def cost(table):
    return 100 * table["servers"] + 300 * (3.5 - table["handling"]) ** 2  # training shortens calls


points = maximin_design(24, bounds, latin=True, as_frame=True, random_state=0)
runs = simulate(call_centre, points, 10, random_state=0)
model.fit(runs[list(bounds)], runs["wait"], replication=runs["replication"])
for _ in range(2):
    points = next_runs(cost, 4, bounds, existing=runs, as_frame=True, **goal)
    runs = pd.concat([runs, simulate(call_centre, points, 10, existing=runs, random_state=0)])
    model.fit(runs[list(bounds)], runs["wait"], replication=runs["replication"])

best = best_setting(cost, bounds, **goal)
print(sobol_indices(model, bounds, random_state=0), best, sep="\n")
fresh = simulate(call_centre, pd.DataFrame([best.x]), 100, random_state=1)["wait"]
print(f"On fresh runs the mean wait is {fresh.mean():.3f} +- {fresh.sem():.3f}; the limit is 0.25.")
ProfileDisplay.from_estimator(
    model, runs[list(bounds)], features=["servers", "policy"], center=best.x
)
plt.show()
