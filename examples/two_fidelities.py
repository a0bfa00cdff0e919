"""
A cheap and a costly simulator
==============================

Many simulators have a fast version that is biased, such as one with a coarse time step. Fit both
versions together, with an input that is 0 for the cheap runs and 1 for the costly ones, and then
predict at 1. The cheap runs give the shape, and the costly ones correct it. So few costly runs
say little of how the bias varies between them, and the interval can be too narrow. Check it against
one more costly run.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_mono import MonotoneGPRegressor


def infected(contact, n_steps):
    """Find the share that an epidemic infects in 40 days, by Euler's method."""
    susceptible, ill, step = 0.999, 0.001, 40 / n_steps
    for _ in range(n_steps):
        new = step * contact * susceptible * ill
        susceptible, ill = susceptible - new, ill + new - step * 0.15 * ill
    return 1 - susceptible


cheap = pd.DataFrame({"contact": np.linspace(0.1, 0.6, 14), "costly": 0})
cheap["infected"] = infected(cheap["contact"], 16)
costly = pd.DataFrame({"contact": [0.12, 0.28, 0.42, 0.58], "costly": 1})
costly["infected"] = infected(costly["contact"], 3000)

line = pd.DataFrame({"contact": np.linspace(0.1, 0.6, 100), "costly": 1})
truth = infected(line["contact"].to_numpy(), 3000)
studies = {"Four costly runs": costly, "With 14 cheap runs": pd.concat([cheap, costly])}

figure, panels = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="constrained")
for panel, (title, runs) in zip(panels, studies.items(), strict=True):
    model = MonotoneGPRegressor({"contact": 1}, noise=0, y_min=0, y_max=1, random_state=0)
    model.fit(runs[["contact", "costly"]], runs["infected"])
    prediction = model.predict(line)
    print(f"{title}: RMSE {np.sqrt(np.mean((prediction - truth) ** 2)):.3f}")

    panel.plot(line["contact"], prediction, label="Prediction")
    band = model.predict_interval(line).T
    panel.fill_between(line["contact"], *band, alpha=0.25, label="95% interval")
    panel.plot(line["contact"], truth, "k--", label="Costly version")
    panel.plot("contact", "infected", "ko", data=costly, label="Costly runs")
    panel.set(title=title, xlabel="Contact rate")
panels[0].set_ylabel("Share infected")
panels[1].plot("contact", "infected", "C1.", data=cheap, label="Cheap runs")
panels[1].legend()
plt.show()
