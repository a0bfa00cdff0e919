"""The bounded count ``floor((m + 1) * expit(f + sigma * noise))``: Ahrens (2015), eq. (13).

The count reaches k exactly when ``f + sigma * noise`` passes the cut ``logit(k / (m + 1))``.
"""

import numpy as np
from scipy.special import ndtr

from sklearn_mono._numerics.normal import log_density
from sklearn_mono._typing import Matrix, Vector

MAX_COUNT = 10**7
MAX_EXACT_CUTS = 500
BINS_PER_SIGMA = 16
CHUNK_ENTRIES = 2**16


def cut(k: Vector, limits: Vector | float) -> Vector:
    """Find where a count of at most `limits` reaches k: -inf for 0, and inf beyond the limit."""
    with np.errstate(divide="ignore"):
        return np.log(k) - np.log(np.maximum(limits + 1 - k, 0))


def expected_count(f: Matrix, sigma: Vector | float, limits: Vector, order: int = 0) -> Matrix:
    """Sum the chances of passing each cut, or with `order=1` differentiate that sum in f.

    `f` has a row per limit, and may have a column per value of `sigma`.
    """
    result = np.zeros_like(f)
    for limit in np.unique(limits):
        rows = limits == limit
        values, (cuts, weights) = f[rows], _cuts(limit, float(np.min(sigma)))
        total, step = np.zeros(values.size), max(CHUNK_ENTRIES // values.size, 1)
        for start in range(0, len(cuts), step):
            z = np.add.outer(-cuts[start : start + step], values) / sigma
            chances = np.exp(log_density(z)) / sigma if order else ndtr(z)
            total += weights[start : start + step] @ chances.reshape(len(z), -1)
        result[rows] = np.minimum(total, np.inf if order else limit).reshape(values.shape)
    return result


def _cuts(limit: float, sigma: float) -> tuple[Vector, Vector]:
    """List the cuts with weights. Where they are many, two stand for all those of a narrow bin.

    The two have the bin's mean and variance. The sum stays monotone, and keeps about eight digits.
    """
    cuts = cut(np.arange(1.0, limit + 1), limit)
    if limit <= MAX_EXACT_CUTS:
        return cuts, np.ones(len(cuts))
    starts = np.flatnonzero(np.diff(np.floor(BINS_PER_SIGMA * cuts / sigma), prepend=-np.inf))
    counts = np.diff(starts, append=len(cuts))
    mean = np.add.reduceat(cuts, starts) / counts
    spread = np.sqrt(np.add.reduceat((cuts - np.repeat(mean, counts)) ** 2, starts) / counts)
    return np.r_[mean - spread, mean + spread], np.r_[counts, counts] / 2
