"""Fit a monotone response surface to fewer runs than it has terms, and read its proof."""

import numpy as np

from sklearn_mono import ConstrainedQuadraticRegressor

rng = np.random.default_rng(0)
X = rng.uniform(0, 1, (12, 4))  # load, speed, buffer, mix
delay = np.exp(X[:, 0] - X[:, 1]) - 0.3 * X[:, 2] + rng.normal(0, 0.05, 12)

model = ConstrainedQuadraticRegressor([1, -1, -1, 0], bounds=(0, 1), alpha="auto").fit(X, delay)

centre = [[0.5, 0.5, 0.5, 0.5]]
print("Delay at the centre:", model.predict(centre).round(3))
print("Slopes there:", model.predict_gradient(centre).round(3))
print("Least signed slopes over the box:", model.min_slope_[:3].round(3))
