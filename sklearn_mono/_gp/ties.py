"""Means that tie at a floor or a ceiling, such as no overflow at all or every call answered.

Among exact runs, such a tie is a smooth surface that was cut off, and says only that the surface
lies beyond the limit: it is *censored*. Among noisy runs it is a value like any other, but rounded.
"""

import numpy as np

from sklearn_mono._gp.algebra import cholesky, whiten
from sklearn_mono._gp.ep import propagate
from sklearn_mono._typing import Matrix, Signs, Vector

TIED = 1e-9  # in standard deviations of the response
MAX_TIE_WIDTH = 0.02
EVEN = 0.2  # the least depth of the middle one of near ties, over their width
BY_CHANCE = 1e-6  # the probability that evenly spread means leave as wide a gap after near ties
LEAST_CENSORED = 3  # fewer ties may be chance or symmetry
LEAST_UNCENSORED = 4
MAX_CENSORED = 300  # the cost grows with the cube, and so many runs trace the kink by themselves
DISTINCT_SHARE = 0.5  # of the other values; with fewer, the response is discrete
LEAST_SCATTER = 1e-3  # of replicates that agree, over the mean of those that do not
EP_TOLERANCE = 1e-5  # the curvature of the evidence is found by differences of its gradient


def merge_near_ties(mean: Vector) -> tuple[Vector, float]:
    """Make a tie of the means at either end that only slight noise keeps apart. Give their width.

    They are spread about evenly, over far less than the gap to the next mean. That tells them from
    a response that decays through the decades.
    """
    merged = mean.copy()
    width = 0.0
    for end in (mean.min(), mean.max()):
        depths = np.sort(np.abs(mean - end))
        last = np.arange(LEAST_CENSORED - 1, len(mean) - 1)
        is_apart = depths[last] < BY_CHANCE ** (1 / last) * depths[last + 1]
        is_even = depths[(last + 1) // 2] >= EVEN * depths[last]
        is_slight = depths[last] <= MAX_TIE_WIDTH * mean.std()
        reach = depths[last][is_apart & is_even & is_slight].max(initial=0.0)
        merged[np.abs(mean - end) <= reach] = end
        width = max(width, float(reach))
    return merged, width


def tied_sides(mean: Vector) -> Signs:
    """Mark with -1 the means that tie at the floor, and with 1 those at the ceiling."""
    sides = np.zeros(len(mean), dtype=int)
    for side, gap in [(-1, mean - mean.min()), (1, mean.max() - mean)]:
        tied = gap < TIED
        if 1 < tied.sum() < len(mean):
            sides[tied] = side
    return sides


def rounding_variance(mean: Vector, sides: Signs) -> Vector:
    """Give each tie the variance of rounding to the next value.

    Without it, the link or the noise could single out that one value, and gain without limit.
    """
    variance = np.zeros(len(mean))
    for side in (-1, 1):
        if (tied := sides == side).any():
            variance[tied] = np.abs(mean[~tied] - mean[tied][0]).min() ** 2 / 12
    return variance


def resolve_ties(scatter: Vector, df: Vector) -> Vector:
    """Give replicates that all agree half the least scatter that was seen, as for half an event.

    Counts and waits often tie at zero. Taken as exact, they would reward ever less noise at that
    end, without limit.
    """
    varied = scatter > 0
    if not varied.any():
        return scatter
    least = max(scatter[varied].min() / 2, LEAST_SCATTER * scatter[varied].mean())
    return np.where(varied | (df == 0), scatter, least)


def looks_censored(mean: Vector, sides: Signs) -> bool:
    """Whether there are several ties, beside values that are continuous."""
    others = mean[sides == 0]
    n_distinct = len(np.unique(others))
    is_continuous = n_distinct >= max(LEAST_UNCENSORED, DISTINCT_SHARE * len(others))
    return is_continuous and bool(LEAST_CENSORED <= np.count_nonzero(sides) <= MAX_CENSORED)


def censor(covariance: Matrix, residual: Vector, sides: Signs) -> tuple[Vector, Vector, float]:
    """Replace each censored value by a noisy reading, through expectation propagation.

    `covariance` is the upper triangle for all values, and `residual` has the limit in place of a
    censored one. Return how far each reading lies from that, its variance, and the log likelihood.
    """
    cut = sides != 0
    side = sides[cut]
    covariance = covariance + np.triu(covariance, 1).T
    factor = cholesky(covariance[~cut][:, ~cut])
    white = whiten(factor, residual[~cut])
    gain = whiten(factor, covariance[~cut][:, cut])
    beyond = side * (white @ gain - residual[cut])
    spread = np.outer(side, side) * (covariance[cut][:, cut] - gain.T @ gain)
    readings = propagate(beyond, spread, tolerance=EP_TOLERANCE)

    shift = np.zeros(len(sides))
    variance = np.zeros(len(sides))
    shift[cut] = side * readings.value
    variance[cut] = readings.noise
    log_density = -white @ white / 2 - np.log(factor.diagonal()).sum()
    return shift, variance, float(log_density + readings.log_probability)
