"""
An epidemic curve
=================

A simulator returns the share of a population that has been infected, on each of 100 days. That
share never falls over time. It rises with the contact rate, and falls with the recovery rate. We
emulate the whole curve from nine runs.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from sklearn_mono import MonotoneGPRegressor, MultiOutputEmulator
from sklearn_mono.design import maximin_design, simulate
from sklearn_mono.inspection import ProfileDisplay

days = np.arange(100)


def epidemic(contact, recovery, seed=None):
    def slope(_, state):
        susceptible, ill = state
        new = contact * susceptible * ill
        return [-new, new - recovery * ill]

    susceptible = solve_ivp(slope, (0, 99), [0.999, 0.001], t_eval=days, rtol=1e-8).y[0]
    return {"infected": 1 - susceptible}


bounds = {"contact": (0.25, 0.6), "recovery": (0.08, 0.2)}
points = maximin_design(9, bounds, latin=True, as_frame=True, random_state=0)
runs = simulate(epidemic, points)  # each cell of "infected" holds a curve

process = MonotoneGPRegressor([1, -1], bounds=bounds, random_state=0)
model = MultiOutputEmulator(process, grid=days, grid_cst=1).fit(points, runs["infected"])

display = ProfileDisplay.from_estimator(model, points)
for panel in display.axes_:
    panel.set_xlabel("Day")
display.figure_.supylabel("Share infected so far", fontsize="medium")
plt.show()

# %%
# A draw is a whole curve, so any figure that you read off the curve gets an interval.

new = points[:1].assign(contact=0.3, recovery=0.12)
first_day = (model.sample_y(new, 1000, random_state=0)[0] < 0.5).sum(axis=0)
print("Half are infected between the days", np.quantile(first_day, [0.025, 0.975]))
print("The simulator says day", (epidemic(0.3, 0.12)["infected"] < 0.5).sum())
