"""
Which inputs explain what was measured?
=======================================

A drug is absorbed, and then cleared. We measured its level in the blood at eight times, each with
an error of 0.1, and ask what that says of the two rates and of the volume.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from sklearn_mono import MultiOutputEmulator
from sklearn_mono.design import maximin_design
from sklearn_mono.inspection import CalibrationDisplay
from sklearn_mono.inverse import calibrate

hours = np.array([0.5, 1, 2, 3, 5, 8, 12, 24])
prior = {
    "uptake": stats.loguniform(0.5, 4),
    "clearance": stats.loguniform(0.01, 0.4),
    "volume": stats.norm(30, 4),
}


def levels(patients):
    uptake, clearance, volume = (patients[name].to_numpy()[:, None] for name in prior)
    left = np.exp(-clearance * hours) - np.exp(-uptake * hours)
    return 100 / volume * uptake / (uptake - clearance) * left


points = maximin_design(40, prior, latin=True, as_frame=True, random_state=0)
model = MultiOutputEmulator(grid=hours).fit(points, levels(points))

truth = pd.DataFrame({"uptake": [1.2], "clearance": [0.12], "volume": [27.0]})
measured = np.random.default_rng(0).normal(levels(truth)[0], 0.1)
found = calibrate([(model, measured, 0.1)], prior, random_state=0)
print(found)
print("The truth is", truth.iloc[0].to_dict())
CalibrationDisplay(found).plot()

# %%
# The draws are settings, so the model says what they imply. Their curves should pass through the
# measurements.

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
ax.plot(hours, model.predict(found.draws[:50]).T, color="C0", alpha=0.15)
ax.errorbar(hours, measured, 0.2, fmt="o", color="0.1", label="Measured, with two deviations")
ax.set(xlabel="Hours", ylabel="Level in the blood")
ax.legend()
plt.show()
