"""Special functions that several families share, accurate for huge counts."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from sklearn_mono._numerics.links import LOG_ROOT_TWO_PI, MAX_EXPONENT, Expansion, capped_exp
from sklearn_mono._typing import Matrix, Vector

LARGE_COUNT = 1e4  # from here on, mean - y is worth computing without cancellation
LEAST_EXCESS = 1e-8  # of a variance over the Poisson one: less would be lost in 1 + excess
TINY = 1e-100  # stands for 0 in a divisor or a logarithm

# The terms of Stirling's series are these times 1/z, 1/z^3, ...; from z = 15 they are exact.
STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])
STIRLING_POWERS = np.arange(1, 2 * len(STIRLING), 2)
STIRLING_FROM = 15.0
MANY_VALUES = 300  # from which a loop of array operations beats SciPy's zeta function


def capped_log(y: Vector) -> Vector:
    """Take logarithms, down to one that is finite."""
    return np.log(np.maximum(y, np.exp(-MAX_EXPONENT)))


def poisson_kernel(y: Vector, eta: Vector) -> Expansion:
    """Expand minus half the Poisson deviance in the log of the mean."""
    mean = capped_exp(eta)
    gap = np.minimum(eta, MAX_EXPONENT) - capped_log(y)
    residual = y - mean
    if np.max(y, initial=0.0) > LARGE_COUNT:
        residual = np.where(y > LARGE_COUNT, -y * np.expm1(gap), residual)
    return y * gap + residual, residual, np.broadcast_to(-mean, residual.shape)


def poisson_peak(y: Vector) -> Vector:
    """Compute ``y log y - y - log y!``, the log-probability of a count at its own mean."""
    small = np.minimum(y, STIRLING_FROM)
    direct = special.xlogy(small, small) - small - special.gammaln(small + 1)
    large = np.maximum(y, STIRLING_FROM)
    error = polyval(large**-2.0, STIRLING) / large
    return np.where(y < STIRLING_FROM, direct, -LOG_ROOT_TWO_PI - 0.5 * np.log(large) - error)


def binomial_cdf(y: Vector, trials: Vector | float, chance: Vector | float) -> Vector:
    """Compute the probability of at most `y` successes. The trials need not be a whole number."""
    failures = trials - y
    return np.where(failures > 0, special.betainc(np.maximum(failures, TINY), y + 1, 1 - chance), 1)


def negative_binomial_cdf(y: Vector, mean: Vector, alpha: Vector | float) -> Vector:
    """Compute the probability of at most `y`, where the variance is ``mean + alpha * mean^2``."""
    excess = np.maximum(alpha * mean, LEAST_EXCESS)
    return special.betainc(np.maximum(mean, TINY) / excess, y + 1, 1 / (1 + excess))


def stirling_error(x: Vector | float) -> Expansion:
    """Expand the error of Stirling's formula for log Gamma(1 / x) in x, which may be 0."""
    x = np.asarray(x, dtype=float)
    small = np.minimum(x, 1 / STIRLING_FROM)
    powers = STIRLING_POWERS
    value, first, second = (
        polyval(small**2, coefficients)
        for coefficients in (STIRLING, STIRLING * powers, (STIRLING * powers * (powers - 1))[1:])
    )
    expansion = np.array([small * value, first, small * second])
    large = x > small
    if large.any():
        z = 1 / x[large]
        slope = special.digamma(z) - np.log(z) + 0.5 / z
        bend = _trigamma(z) - 1 / z - 0.5 / z**2
        error = special.gammaln(z) - (z - 0.5) * np.log(z) + z - LOG_ROOT_TWO_PI
        expansion[:, large] = error, -(z**2) * slope, z**3 * (2 * slope + z * bend)
    return expansion[0], expansion[1], expansion[2]


def _trigamma(z: Vector) -> Vector:
    """Step up to where Stirling's series is exact. On many values SciPy's zeta is far slower."""
    if len(z) < MANY_VALUES:
        return special.zeta(2, z)
    inverse = 1 / (z + STIRLING_FROM)
    series = polyval(inverse**2, STIRLING * STIRLING_POWERS * (STIRLING_POWERS + 1))
    total = inverse + inverse**2 * (0.5 + inverse * series)
    for step in reversed(range(int(STIRLING_FROM))):
        total += 1 / (z + step) ** 2
    return total


def tabulated(function: Callable[[Vector], Matrix], y: Vector) -> Matrix:
    """Evaluate a costly function of counts, once per value if they are few and whole."""
    top = y.max()
    if 2 * top < y.size and ((whole := y.astype(np.intp)) == y).all():
        return np.take(function(np.arange(top + 1)), whole, axis=-1)
    return function(y)
