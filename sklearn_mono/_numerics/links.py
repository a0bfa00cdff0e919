"""The normal distribution, and the links of a binary outcome, accurate far into both tails.

A link is a distribution function F, with P(success) = F(eta). Likelihoods are built from log F and
log(1 - F), each with its first two derivatives.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from sklearn_mono._typing import Mask, Vector

# A log-probability, and its first and second derivatives in eta. Any shape of array will do.
Expansion: TypeAlias = tuple[Vector, Vector, Vector]

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
MAX_EXPONENT = 300.0  # the square of its exponential is still finite
FAR_TAIL = -20.0  # below this, the normal hazard is a continued fraction
N_FRACTIONS = 12  # the terms of that fraction
SMALL_RATE = 1e-2  # below this, the curvature of the cloglog link is a series


def log_density(z: Vector) -> Vector:
    """Evaluate log phi(z), the log of the standard normal density."""
    return -z * z / 2 - LOG_ROOT_TWO_PI


def log_interval(lower: Vector, upper: Vector) -> Vector:
    """Evaluate log(Phi(upper) - Phi(lower)) for lower < upper, either of which may be infinite."""
    mirror = lower > -upper  # the left tail keeps its digits
    near = special.log_ndtr(np.where(mirror, -lower, upper))
    far = special.log_ndtr(np.where(mirror, -upper, lower))
    return near + np.log(-np.expm1(far - near))


def capped_exp(eta: Vector) -> Vector:
    """Exponentiate, up to a value whose square is finite."""
    return np.exp(np.minimum(eta, MAX_EXPONENT))


@dataclass(frozen=True)
class BinaryLink:
    """A distribution function F, its inverse, and the expansions of log F and log(1 - F)."""

    cdf: Callable[[Vector], Vector]
    quantile: Callable[[Vector], Vector]
    success: Callable[[Vector], Expansion]
    skewed_failure: Callable[[Vector], Expansion] | None = None  # None where F is symmetric

    def failure(self, eta: Vector) -> Expansion:
        """Expand log(1 - F)."""
        if self.skewed_failure is not None:
            return self.skewed_failure(eta)
        value, first, second = self.success(-eta)
        return value, -first, second

    def bernoulli(self, eta: Vector, won: Mask) -> Expansion:
        """Expand the log-probability of one outcome per element."""
        if self.skewed_failure is not None:
            value, first, second = np.where(won, self.success(eta), self.failure(eta))
            return value, first, second
        sign = 2.0 * won - 1.0
        value, first, second = self.success(sign * eta)
        return value, sign * first, second

    def binomial(self, eta: Vector, successes: Vector, failures: Vector) -> Expansion:
        """Expand ``successes log F + failures log(1 - F)``."""
        pairs = zip(self.success(eta), self.failure(eta), strict=True)
        value, first, second = (successes * won + failures * lost for won, lost in pairs)
        return value, first, second

    def density(self, eta: Vector) -> tuple[Vector, Vector]:
        """Compute F' and F''."""
        value, first, second = self.success(eta)
        probability = np.exp(value)
        return probability * first, probability * (second + first**2)

    def information(self, eta: Vector) -> Vector:
        """Compute the expected information of one trial, F'^2 / (F (1 - F))."""
        return -self.success(eta)[1] * self.failure(eta)[1]


def _probit(eta: Vector) -> Expansion:
    value = special.log_ndtr(eta)
    near = np.minimum(np.maximum(eta, FAR_TAIL), -2 * FAR_TAIL)
    hazard = np.exp(-0.5 * near**2 - np.maximum(value, -210.0)) / math.sqrt(2 * math.pi)
    excess = hazard + near
    far = eta < FAR_TAIL
    if far.any():  # hazard + eta cancels there, and has Laplace's continued fraction
        depth = -eta[far]
        fraction = np.zeros(len(depth))
        for k in range(N_FRACTIONS, 0, -1):
            fraction = k / (depth + fraction)
        hazard[far] = depth + fraction
        excess[far] = fraction
    return value, hazard, -hazard * excess


def _logit(eta: Vector) -> Expansion:
    failure = special.expit(-eta)
    return special.log_expit(eta), failure, -failure * special.expit(eta)


def _cauchit_cdf(eta: Vector) -> Vector:
    return np.arctan2(1.0, -eta) / np.pi


def _cauchit(eta: Vector) -> Expansion:
    tail = _cauchit_cdf(-np.abs(eta))
    inverse = 1 / np.hypot(1.0, eta)
    first = inverse / (np.pi * np.where(eta < 0, tail, 1 - tail)) * inverse
    value = np.where(eta < 0, np.log(tail), np.log1p(-tail))
    return value, first, -first * (2 * (eta * inverse) * inverse + first)


def _cloglog(eta: Vector) -> Expansion:
    rate = capped_exp(eta)
    small = np.minimum(rate, 1.0)
    large = np.maximum(rate, 1.0)
    value = np.where(rate < 1, eta + np.log(special.exprel(-small)), np.log1p(-np.exp(-large)))
    first = 1 / special.exprel(rate)
    series = -small / 2 - small**2 / 12 + small**4 / 720
    return value, first, first * np.where(rate < SMALL_RATE, series, 1 - rate - first)


def _cloglog_failure(eta: Vector) -> Expansion:
    value = -capped_exp(eta)
    return value, value.copy(), value.copy()


LINKS = {
    "probit": BinaryLink(special.ndtr, special.ndtri, _probit),
    "logit": BinaryLink(special.expit, special.logit, _logit),
    "cloglog": BinaryLink(
        lambda eta: -np.expm1(-capped_exp(eta)),
        lambda p: np.log(-np.log1p(-p)),
        _cloglog,
        _cloglog_failure,
    ),
    "cauchit": BinaryLink(_cauchit_cdf, lambda p: -1 / np.tan(np.pi * p), _cauchit),
}
