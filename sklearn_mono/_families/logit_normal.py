"""The bounded count ``floor((m + 1) * expit(f + sigma * noise))``: Ahrens (2015), eq. (13).

The count reaches k exactly when ``f + sigma * noise`` passes the cut ``logit(k / (m + 1))``.
"""

import numpy as np
from scipy.special import expit, ndtr

from sklearn_mono._families.base import Dispersion, Family, Parameters
from sklearn_mono._inputs.counts import check_counts
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.links import log_density, log_interval
from sklearn_mono._typing import Matrix, Vector

MAX_EXACT_CUTS = 500
BINS_PER_SIGMA = 16


class LogitNormal(Family):
    """A count up to a limit. For the mean, eta may have a column for each value of sigma."""

    links = ("logit",)
    dispersion = Dispersion("sigma")
    needs_limit = True
    is_discrete = True

    def check(self, y: Vector, limits: Vector | None = None) -> None:
        check_counts(y, limits)

    def mean(self, at: Parameters) -> Vector:
        return expected_count(at.eta, at.dispersion, _limits(at))

    def mean_slope(self, at: Parameters) -> Vector:
        return expected_count(at.eta, at.dispersion, _limits(at), order=1)

    def log_density(self, y: Vector, at: Parameters) -> Vector:
        lower, upper = (self.interval(y, _limits(at)) - at.eta) / at.dispersion
        return log_interval(lower, upper)

    def cdf(self, y: Vector, at: Parameters) -> Vector:
        return ndtr((cut(y + 1, _limits(at)) - at.eta) / at.dispersion)

    def draw(self, at: Parameters, rng: np.random.Generator) -> Vector:
        limits = _limits(at)
        share = expit(rng.normal(at.eta, at.dispersion))
        return np.minimum(np.floor((limits + 1) * share), limits)

    def interval(self, y: Vector, limits: Vector) -> Matrix:
        """Bound the normal value behind each count: a row of lower ends, and one of upper ends."""
        return cut(np.array([y, y + 1]), limits)


def _limits(at: Parameters) -> Vector:
    assert at.limits is not None
    return at.limits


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
        values = f[rows]
        cuts, weights = _cuts(limit, float(np.min(sigma)))
        total = np.zeros(values.size)
        for block in blocks(len(cuts), values.size, 4 * CACHE_BLOCK):
            z = np.add.outer(-cuts[block], values) / sigma
            chances = np.exp(log_density(z)) / sigma if order else ndtr(z)
            total += weights[block] @ chances.reshape(len(z), -1)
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
