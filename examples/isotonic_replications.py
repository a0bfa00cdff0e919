"""Smooth a noisy grid of simulation runs that shared their random numbers."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_mono import IsotonicPartialOrderRegressor
from sklearn_mono.datasets import stack_replications
from sklearn_mono.model_selection import DesignPointKFold

rng = np.random.default_rng(0)
grid = np.array([[load, speed] for load in np.linspace(0.5, 0.9, 8) for speed in (1, 1.2, 1.5)])
truth = grid[:, 0] / (grid[:, 1] - grid[:, 0])
Y = truth[:, None] * (1 + 0.3 * rng.normal(size=10) + 0.3 * rng.normal(size=(len(grid), 10)))
X, y, replication = stack_replications(grid, Y)

search = GridSearchCV(
    IsotonicPartialOrderRegressor([1, -1]),
    {"covariance": ["identity", "diagonal", "shrunk"]},
    cv=DesignPointKFold(4, shuffle=True, random_state=0),
).fit(X, y, replication=replication)

print("Chosen:", search.best_params_)
print("Queue length at load 0.8, speed 1.2:", search.predict([[0.8, 1.2]]).round(2))
