"""Small experiments, and the textbook formulas to hold the estimator against."""

import numpy as np

from sklearn_mono.datasets import stack_replications


def experiment(rng, n, m, *, common=1.0, missing=0.0, curvature=0.0):
    """Make n points in two inputs, and a table of m replications with uneven, shared noise."""
    points = rng.uniform(-1, 1, (n, 2))
    noise = rng.uniform(0.4, 2, (n, 1)) * (common * rng.normal(size=m) + rng.normal(size=(n, m)))
    Y = (1 + points @ [2, -1] + curvature * points[:, 0] ** 2)[:, None] + noise
    Y[rng.random((n, m)) < missing] = np.nan
    return points, Y


def fit(model, points, Y, labelled=True, **options):
    X, y, replication = stack_replications(points, Y)
    return model.fit(X, y, replication=replication if labelled else None, **options)


def coefficients(model):
    return np.r_[model.intercept_, model.coef_]


def with_ones(X):
    return np.c_[np.ones(len(X)), X]


def gls(X, y, V):
    weighted = np.linalg.solve(V, X)
    return np.linalg.solve(weighted.T @ X, weighted.T @ y)
