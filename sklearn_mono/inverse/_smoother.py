"""The default metamodel: a Matern 5/2 kernel smoother, tuned by marginal likelihood.

It interpolates runs that have no noise. Outputs that are fitted together share its length scales.
"""

from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._numerics.cube import ranges, to_cube
from sklearn_mono._typing import Matrix, Vector

Smoother: TypeAlias = dict[str, Matrix]

MAX_POINTS = 5_000
MAX_TUNING_POINTS = 300
LOG_LENGTHS, LOG_NUGGETS = tuple(np.log([0.02, 50])), tuple(np.log([1e-10, 100]))
PRIOR_WIDTH = 1.5  # of a log length scale, about the range of its input
BATCH = 2_000_000  # kernel values at once


def fit_smoother(X: Matrix, Y: Matrix) -> Smoother:
    """Fit the means of the design points. The scatter about them informs the noise."""
    pooled = [pool_runs(X, y, np.ones(len(X))) for y in to_cube(Y, ranges(Y)).T]
    if len(pooled[0]) > MAX_POINTS:
        raise ValueError(
            f"{len(pooled[0]):,} design points are above the default metamodel's limit of "
            f"{MAX_POINTS:,}. Pass regressors that scale as forward and inverse, such as "
            "ConstrainedQuadraticRegressor or HistGradientBoostingRegressor."
        )
    box, counts = ranges(X), pooled[0].weight
    U, means = to_cube(pooled[0].X, box), np.column_stack([points.mean for points in pooled])
    scatter = np.column_stack([points.scatter for points in pooled])
    level = means.mean(axis=0)

    rows = np.linspace(0, len(U) - 1, min(len(U), MAX_TUNING_POINTS)).round().astype(int)
    log_scales = _tune(U[rows], (means - level)[rows], counts[rows], scatter[rows].sum(axis=0))
    lengths, nugget = np.exp(log_scales[:-1]), np.exp(log_scales[-1])
    centers = U / lengths
    covariance = _kernel(cdist(centers, centers)) + np.diag(nugget / counts)
    weights = cho_solve(cho_factor(covariance, overwrite_a=True), means - level)
    span = np.ptp(Y, axis=0)
    return {
        "box": box,
        "lengths": np.where(np.ptp(X, axis=0) > 0, lengths, np.inf),
        "centers": centers,
        "weights": span * weights,
        "level": Y.min(axis=0) + span * level,
    }


def predict_smoother(model: Smoother, X: Matrix) -> Matrix:
    """Evaluate a fitted smoother."""
    V, centers = np.clip(to_cube(X, model["box"]) / model["lengths"], -1e9, 1e9), model["centers"]
    batches = np.array_split(V, 1 + len(V) * len(centers) // BATCH)
    return model["level"] + np.vstack(
        [_kernel(cdist(batch, centers)) @ model["weights"] for batch in batches]
    )


def deviance(
    log_scales: Vector, U: Matrix, means: Matrix, counts: Vector, scatter: Vector
) -> tuple[float, Vector]:
    """Compute -2 log posterior of the log length scales and log nugget, and its gradient.

    Each output's variance is profiled out.
    """
    log_lengths, nugget = log_scales[:-1], np.exp(log_scales[-1])
    V, n_runs, n_outputs = U / np.exp(log_lengths), counts.sum(), means.shape[1]
    distances = cdist(V, V)
    factor = cho_factor(_kernel(distances) + np.diag(nugget / counts), check_finite=False)
    precision = cho_solve(factor, np.eye(len(U)), check_finite=False)
    weights = cho_solve(factor, means, check_finite=False)
    misfit = np.sum(means * weights, axis=0) + scatter / nugget
    log_det = 2 * np.log(np.diag(factor[0])).sum() + (n_runs - len(U)) * log_scales[-1]
    value = n_runs * np.log(misfit).sum() + n_outputs * log_det

    slope = n_outputs * precision - n_runs * (weights / misfit) @ weights.T  # in the covariance
    root5 = np.sqrt(5) * distances
    pull = slope * (1 + root5) * np.exp(-root5) * 5 / 3
    by_length = 2 * (pull.sum(axis=1) @ V**2 - np.sum(V * (pull @ V), axis=0))
    by_nugget = nugget * np.diag(slope) @ (1 / counts) + n_outputs * (n_runs - len(U))
    by_nugget -= n_runs * np.sum(scatter / nugget / misfit)
    prior = log_lengths / PRIOR_WIDTH
    return value + prior @ prior, np.r_[by_length + 2 * prior / PRIOR_WIDTH, by_nugget]


def _tune(U: Matrix, means: Matrix, counts: Vector, scatter: Vector) -> Vector:
    """Search from a start with little noise and from one with much."""
    d, varies = U.shape[1], np.ptp(means, axis=0) > 0
    starts = [np.r_[np.zeros(d), np.log(nugget)] for nugget in (1e-6, 0.1)]
    if not varies.any():
        return starts[0]

    def per_run(log_scales: Vector) -> tuple[float, Vector]:
        value, gradient = deviance(log_scales, U, means[:, varies], counts, scatter[varies])
        return value / size, gradient / size

    size, bounds = counts.sum() * varies.sum(), [LOG_LENGTHS] * d + [LOG_NUGGETS]
    options = {"maxiter": 50, "maxls": 8, "ftol": 1e-7}
    results = [
        minimize(per_run, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts
    ]
    return results[int(results[1].fun < results[0].fun - 1e-4)].x


def _kernel(distances: Matrix) -> Matrix:
    root5 = np.sqrt(5) * distances
    return 1 + (1 + root5 + root5**2 / 3) * np.exp(-root5)  # the first term is an unknown mean
