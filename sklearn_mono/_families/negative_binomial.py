"""The negative binomial distribution, accurate down to alpha = 0 and up to huge counts.

Its log-probability is a peak, reached where the mean equals y, minus half the deviance. Written
so, it needs no difference of log-gamma functions, and nothing is divided by alpha.
"""

from functools import partial

import numpy as np
from numpy.polynomial import polynomial

from sklearn_mono._families.base import Dispersion, Parameters
from sklearn_mono._families.jets import Jet
from sklearn_mono._families.poisson import MixedPoisson
from sklearn_mono._families.special import (
    TINY,
    negative_binomial_cdf,
    poisson_peak,
    stirling_error,
    tabulated,
)
from sklearn_mono._typing import Matrix, Vector

SERIES_BELOW = 0.01
SERIES = (-1.0) ** np.arange(9) / np.arange(2, 11)  # of (u - log(1 + u)) / u^2


class NegativeBinomial(MixedPoisson):
    """The mean is mu = exp(eta), and the variance ``mu + alpha * mu^2``."""

    dispersion = Dispersion("alpha", null=0.0)

    def terms(self, y: Vector, at: Parameters) -> Jet:
        alpha = at.dispersion
        mean = self.untruncated_mean(at)
        shrink = 1 / (1 + alpha * mean)
        residual = (y - mean) * shrink
        damped = mean * shrink
        ratio = (1 + alpha * y) * shrink  # 1 + alpha * residual, but accurate near 0
        log_ratio = np.log(ratio)
        quotient, remainder, slope = _log_remainders(alpha * residual, ratio, log_ratio)

        positive = np.maximum(y, TINY)
        gap = at.eta - np.log(positive) + log_ratio
        np.log1p(-residual / positive, out=gap, where=2 * np.abs(residual) < y)
        peak = _peak(y, alpha) if np.ndim(alpha) else tabulated(partial(_peak, alpha=alpha), y)
        square = residual * residual
        return np.array(
            [
                peak[0] + y * gap + residual * quotient,
                residual,
                peak[1] + square * remainder,
                -damped * ratio,
                -damped * residual,
                peak[2] + square * (residual * slope * shrink - 2 * damped * remainder),
            ]
        )

    def untruncated_cdf(self, y: Vector, at: Parameters) -> Vector:
        return negative_binomial_cdf(y, self.untruncated_mean(at), at.dispersion)

    def mode(self, at: Parameters) -> Vector:
        return self.untruncated_mean(at) * np.maximum(1 - at.dispersion, 0.0)


def _peak(y: Vector, alpha: Vector | float) -> Matrix:
    """Expand the log-probability of `y` at its own mean, in alpha."""
    shrink = 1 / (1 + alpha * y)
    share = y * shrink
    error, first, second = stirling_error(alpha * shrink)
    base = stirling_error(alpha)
    return np.array(
        [
            poisson_peak(y) + 0.5 * np.log(shrink) + error - base[0],
            -0.5 * share + first * shrink**2 - base[1],
            0.5 * share**2 + (second * shrink**2 - 2 * first * share) * shrink**2 - base[2],
        ]
    )


def _log_remainders(u: Vector, ratio: Vector, log_ratio: Vector) -> tuple[Vector, Vector, Vector]:
    """Compute ``log(1 + u) / u``, ``h = (u - log(1 + u)) / u^2`` and h', given ratio = 1 + u."""
    small = np.abs(u) < SERIES_BELOW
    inverse = 1 / np.where(small, 1.0, u)
    quotient = log_ratio * inverse
    remainder = (1 - quotient) * inverse
    slope = (1 / ratio - 2 * remainder) * inverse
    if small.any():
        u = u[small]
        remainder[small] = polynomial.polyval(u, SERIES)
        slope[small] = polynomial.polyval(u, polynomial.polyder(SERIES))
        quotient[small] = 1 - u * remainder[small]
    return quotient, remainder, slope
