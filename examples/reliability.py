"""
How likely is a failure?
========================

A shaft fails where its stress passes 290 MPa. Its loads and its size are uncertain, and we can
afford 40 runs. Plain Monte Carlo would need a million to see such a failure a dozen times.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono.design import Chance, maximin_design
from sklearn_mono.inspection import PropagationDisplay, propagate

inputs = {
    "bending": stats.gumbel_r(600, 60),  # N m
    "torque": stats.lognorm(0.15, scale=500),  # N m
    "diameter": stats.norm(40, 0.8),  # mm
    "notch": stats.uniform(1.2, 0.2),
}


def stress(shaft):
    moment = np.hypot(shaft["notch"] * shaft["bending"], np.sqrt(0.75) * shaft["torque"])
    return 32_000 * moment / (np.pi * shaft["diameter"] ** 3)


# Failures happen far out in the tails, so the runs must go there too.
wide = {name: law.ppf([1e-6, 1 - 1e-6]) for name, law in inputs.items()}
points = maximin_design(40, wide, latin=True, as_frame=True, random_state=0)
model = MonotoneGPRegressor([1, 1, -1, 1], random_state=0).fit(points, stress(points))

print(propagate(Chance(model, low=290), inputs, random_state=0))
truth = propagate(Chance(stress, low=290), inputs, random_state=0)
print(f"The simulator itself gives {truth.mean:.3g}.")

# %%
# The same function describes the stress itself.

spread = propagate(model, inputs, random_state=0)
print(spread)
PropagationDisplay(spread).plot(name="Stress in MPa")
plt.show()
