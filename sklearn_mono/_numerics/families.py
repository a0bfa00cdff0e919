"""The Gaussian, binomial, Poisson and gamma families, as functions of the linear predictor.

Each log-density is ``trials * kernel(y, eta) / dispersion + saturated(y, trials, dispersion)``. The
kernel is minus half the unit deviance, which is 0 at a perfect fit. So it stays small, and
accurate, where y is large. It is linear in y but for a term without eta, so runs that share an eta
pool to their mean: `trials` and weights then only multiply it.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from sklearn_mono._numerics.links import LINKS, MAX_EXPONENT, Expansion
from sklearn_mono._typing import Vector

LOG_2PI = np.log(2 * np.pi)
LARGE_COUNT = 1e4  # from here on, mean - y is worth computing without cancellation

# The terms of Stirling's series are these times 1/z, 1/z^3, ...; from z = 15 they are exact.
STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])
STIRLING_FROM = 15.0


class Family(ABC):
    """A distribution and its link. `y` and `eta` may have any shapes that broadcast."""

    has_dispersion = False

    @abstractmethod
    def mean(self, eta: Vector) -> Vector:
        """Invert the link."""

    @abstractmethod
    def start(self, y: Vector, weight: Vector) -> Vector:
        """Find a finite eta close to each mean `y` of `weight` runs or trials."""

    @abstractmethod
    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        """Expand minus half the unit deviance in eta. It is concave."""

    @abstractmethod
    def peak(self, y: Vector) -> Vector:
        """Find the eta whose mean is `y`, or one so far out that the kernel is 0."""

    @abstractmethod
    def saturated(self, y: Vector, trials: Vector | float, dispersion: Vector | float) -> Vector:
        """Compute the log-density of `y` when it equals its mean."""

    def log_density(
        self, y: Vector, eta: Vector, trials: Vector | float = 1.0, dispersion: Vector | float = 1.0
    ) -> Vector:
        """Compute the log-density, with all constants."""
        return trials * self.kernel(y, eta)[0] / dispersion + self.saturated(y, trials, dispersion)

    def normaliser(self, dispersion: Vector) -> Expansion:
        """Expand the part of `saturated` that depends on the dispersion, in the log of that."""
        zeros = np.zeros_like(dispersion)
        return zeros, zeros, zeros

    def fit_dispersion(self, deviance: Vector) -> Vector:
        """Find the likeliest dispersion, given the mean deviance per run."""
        return np.ones_like(deviance)


class Gaussian(Family):
    """The identity link. The dispersion is the variance."""

    has_dispersion = True

    def mean(self, eta: Vector) -> Vector:
        return eta

    def start(self, y: Vector, weight: Vector) -> Vector:
        return y

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        residual = y - eta
        return -0.5 * residual**2, residual, np.broadcast_to(-1.0, residual.shape)

    def peak(self, y: Vector) -> Vector:
        return y

    def saturated(self, y: Vector, trials: Vector | float, dispersion: Vector | float) -> Vector:
        return np.zeros_like(y) - 0.5 * (LOG_2PI + np.log(dispersion))

    def normaliser(self, dispersion: Vector) -> Expansion:
        return -0.5 * np.log(dispersion), np.full_like(dispersion, -0.5), np.zeros_like(dispersion)

    def fit_dispersion(self, deviance: Vector) -> Vector:
        return deviance


class Binomial(Family):
    """`y` is a proportion of the trials, and the link is one of `LINKS`."""

    def __init__(self, link: str = "logit") -> None:
        self.link = link  # a name pickles, where some links do not

    def mean(self, eta: Vector) -> Vector:
        return LINKS[self.link].cdf(eta)

    def start(self, y: Vector, weight: Vector) -> Vector:
        return self.peak((weight * y + 0.5) / (weight + 1))

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        value, first, second = LINKS[self.link].binomial(eta, y, 1 - y)
        return value + (special.entr(y) + special.entr(1 - y)), first, second

    def peak(self, y: Vector) -> Vector:
        return np.clip(LINKS[self.link].quantile(y), -MAX_EXPONENT, MAX_EXPONENT)

    def saturated(self, y: Vector, trials: Vector | float, dispersion: Vector | float) -> Vector:
        # A binomial count is one of two Poisson counts, given their sum.
        total = trials * np.ones_like(y)
        return poisson_peak(total * y) + poisson_peak(total * (1 - y)) - poisson_peak(total)


class Poisson(Family):
    """The log link."""

    def mean(self, eta: Vector) -> Vector:
        return capped_exp(eta)

    def start(self, y: Vector, weight: Vector) -> Vector:
        return np.log(y + 0.5 * min(np.average(y, weights=weight), 1.0) + 1e-100)

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        eta = np.minimum(eta, MAX_EXPONENT)
        mean, gap = np.exp(eta), eta - self.peak(y)
        residual = y - mean
        if np.max(y, initial=0.0) > LARGE_COUNT:
            residual = np.where(y > LARGE_COUNT, -y * np.expm1(gap), residual)
        return y * gap + residual, residual, np.broadcast_to(-mean, residual.shape)

    def peak(self, y: Vector) -> Vector:
        return np.log(np.maximum(y, np.exp(-MAX_EXPONENT)))

    def saturated(self, y: Vector, trials: Vector | float, dispersion: Vector | float) -> Vector:
        return poisson_peak(y)


class Gamma(Family):
    """The log link. The dispersion is the squared coefficient of variation, 1 / shape."""

    has_dispersion = True

    def mean(self, eta: Vector) -> Vector:
        return np.exp(np.minimum(eta, 2 * MAX_EXPONENT))

    def start(self, y: Vector, weight: Vector) -> Vector:
        return np.log(y)

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        gap = np.minimum(np.log(y) - eta, MAX_EXPONENT)
        excess = np.expm1(gap)
        return gap - excess, excess, -1 - excess

    def peak(self, y: Vector) -> Vector:
        return np.log(y)

    def saturated(self, y: Vector, trials: Vector | float, dispersion: Vector | float) -> Vector:
        return self.normaliser(np.asarray(dispersion))[0] - 0.5 * LOG_2PI - np.log(y)

    def normaliser(self, dispersion: Vector) -> Expansion:
        error, first, second = stirling_error(dispersion)
        slope = dispersion * first
        return -0.5 * np.log(dispersion) - error, -0.5 - slope, -slope - dispersion**2 * second

    def fit_dispersion(self, deviance: Vector) -> Vector:
        # The root of the series to second order is within 1.5%, and Newton's method finishes it.
        dispersion = 12 * deviance / (6 - deviance + np.sqrt((deviance - 6) ** 2 + 48 * deviance))
        for _ in range(3):
            _, first, second = self.normaliser(dispersion)
            pull = 0.5 * deviance / dispersion
            dispersion = dispersion * np.exp((first + pull) / (pull - second))
        return dispersion


FAMILY_LINKS = {
    "gaussian": ("identity",),
    "binomial": ("logit", "probit"),
    "poisson": ("log",),
    "gamma": ("log",),
}


def make_family(name: str, link: str | None = None) -> Family:
    """Build a family of `FAMILY_LINKS`, by default with its first link."""
    if name == "binomial":
        return Binomial(link or "logit")
    return {"gaussian": Gaussian(), "poisson": Poisson(), "gamma": Gamma()}[name]


def capped_exp(eta: Vector) -> Vector:
    """Exponentiate, up to a value whose square is finite."""
    return np.exp(np.minimum(eta, MAX_EXPONENT))


def poisson_peak(y: Vector) -> Vector:
    """Compute ``y log y - y - log y!``, the log-probability of a count at its own mean."""
    small, large = np.minimum(y, STIRLING_FROM), np.maximum(y, STIRLING_FROM)
    direct = special.xlogy(small, small) - small - special.gammaln(small + 1)
    error = np.polynomial.polynomial.polyval(large**-2.0, STIRLING) / large
    return np.where(y < STIRLING_FROM, direct, -0.5 * (LOG_2PI + np.log(large)) - error)


def stirling_error(x: Vector) -> Expansion:
    """Expand the error of Stirling's formula for log Gamma(1 / x) in x, which may be 0."""
    x = np.asarray(x, dtype=float)
    small = np.minimum(x, 1 / STIRLING_FROM)
    powers = np.arange(1, 2 * len(STIRLING), 2)
    value, first, second = (
        np.polynomial.polynomial.polyval(small**2, coefficients)
        for coefficients in (STIRLING, STIRLING * powers, (STIRLING * powers * (powers - 1))[1:])
    )
    expansion = np.array([small * value, first, small * second])
    large = x > small
    if large.any():
        z = 1 / x[large]
        slope = special.digamma(z) - np.log(z) + 0.5 / z
        bend = special.zeta(2, z) - 1 / z - 0.5 / z**2
        error = special.gammaln(z) - (z - 0.5) * np.log(z) + z - 0.5 * LOG_2PI
        expansion[:, large] = error, -(z**2) * slope, z**3 * (2 * slope + z * bend)
    return expansion[0], expansion[1], expansion[2]
