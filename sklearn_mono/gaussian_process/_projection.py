"""The least change of a Gaussian vector of slopes that makes none of them negative."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.gaussian_process._algebra import cholesky, whiten

SLACK = 1e-8  # of a slope's variance; it keeps the forces finite where the data allow no solution


@dataclass(frozen=True)
class Projection:
    """The mode on the orthant, mean + covariance @ force, and its log density over the mean's."""

    force: Vector
    log_density: float


def project(mean: Vector, covariance: Matrix) -> Projection:
    """Minimise f'Cf / 2 + mean'f over f >= 0, the dual problem, taking in slopes as they fall."""
    force, working = np.zeros(len(mean)), np.zeros(len(mean), dtype=bool)
    while (falling := (mean + covariance @ force < 0) & ~working).any():
        working |= falling
        std = np.sqrt(covariance.diagonal()[working])
        factor = cholesky(covariance[np.ix_(working, working)] / np.outer(std, std), SLACK)
        target = -whiten(factor, mean[working] / std)
        force[working] = nnls(factor.T, target, maxiter=100 * len(std))[0] / std
    return Projection(force, float(mean @ force) / 2)
