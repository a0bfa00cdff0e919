"""The least change of a Gaussian vector of slopes that makes none of them negative."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from sklearn_mono._gp.algebra import cholesky, whiten
from sklearn_mono._typing import Matrix, Vector

SLACK = 1e-8  # of a slope's variance; it keeps the forces finite where the data allow no solution
RISE_JITTER = 1e-10  # of the prior variance; it bounds the forces as the nugget does the weights


@dataclass(frozen=True)
class Projection:
    """The mode on the orthant, mean + covariance @ force, and its log density over the mean's."""

    force: Vector
    log_density: float


def project(mean: Vector, covariance: Matrix) -> Projection:
    """Minimise f'Cf / 2 + mean'f over f >= 0, the dual problem, taking in slopes as they fall."""
    force = np.zeros(len(mean))
    working = np.zeros(len(mean), dtype=bool)
    while (falling := (mean + covariance @ force < 0) & ~working).any():
        working |= falling
        std = np.sqrt(covariance.diagonal()[working])
        factor = cholesky(covariance[np.ix_(working, working)] / np.outer(std, std), SLACK)
        target = -whiten(factor, mean[working] / std)
        force[working] = nnls(factor.T, target, maxiter=100 * len(std))[0] / std
    return Projection(force, float(mean @ force) / 2)


def project_rises(mean: Vector, covariance: Matrix, prior_variance: float) -> tuple[Vector, float]:
    """Project values so that none in the first half is below its partner in the second.

    Return the force on each value, and the log density.
    """
    half = len(mean) // 2
    rises = covariance[:half] - covariance[half:]
    rises = rises[:, :half] - rises[:, half:]
    np.fill_diagonal(rises, np.maximum(rises.diagonal(), 0) + RISE_JITTER * prior_variance)
    projection = project(mean[:half] - mean[half:], rises)
    return np.concatenate([projection.force, -projection.force]), projection.log_density
