"""The gamma distribution."""

import numpy as np
from scipy import special

from sklearn_mono._families.base import Dispersion, ExponentialFamily, Parameters
from sklearn_mono._families.special import stirling_error
from sklearn_mono._numerics.links import LOG_ROOT_TWO_PI, MAX_EXPONENT, Expansion, capped_exp
from sklearn_mono._typing import Vector

NEWTON_STEPS = 3


class Gamma(ExponentialFamily):
    """The mean is exp(eta). The dispersion is the coefficient of variation, and phi 1 / shape."""

    dispersion = Dispersion("coefficient of variation", power=0.5)

    def check(self, y: Vector, limits: Vector | None = None) -> None:
        if y.min() <= 0:
            raise ValueError(
                f"For the gamma family y must be positive, but it has the value {y.min():g}. Drop "
                "such rows, or choose another family."
            )

    def mean(self, at: Parameters) -> Vector:
        return np.exp(np.minimum(at.eta, 2 * MAX_EXPONENT))

    def mean_slope(self, at: Parameters) -> Vector:
        return self.mean(at)

    def cdf(self, y: Vector, at: Parameters) -> Vector:
        shape = at.dispersion**-2.0
        with np.errstate(divide="ignore"):  # y may be 0
            return special.gammainc(shape, shape * capped_exp(np.log(y) - at.eta))

    def draw(self, at: Parameters, rng: np.random.Generator) -> Vector:
        phi = at.dispersion**2
        return rng.gamma(1 / phi, phi * self.mean(at))

    def start(self, y: Vector, weight: Vector) -> Vector:
        return np.log(y)

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        gap = np.minimum(np.log(y) - eta, MAX_EXPONENT)
        excess = np.expm1(gap)
        return gap - excess, excess, -1 - excess

    def peak(self, y: Vector) -> Vector:
        return np.log(y)

    def saturated(self, y: Vector, trials: Vector | float, phi: Vector | float) -> Vector:
        return self.normaliser(np.asarray(phi))[0] - LOG_ROOT_TWO_PI - np.log(y)

    def normaliser(self, phi: Vector) -> Expansion:
        error, first, second = stirling_error(phi)
        slope = phi * first
        return -0.5 * np.log(phi) - error, -0.5 - slope, -slope - phi**2 * second

    def fit_dispersion(self, deviance: Vector) -> Vector:
        # The root of the series to second order is within 1.5%, and Newton's method finishes it.
        phi = 12 * deviance / (6 - deviance + np.sqrt((deviance - 6) ** 2 + 48 * deviance))
        for _ in range(NEWTON_STEPS):
            _, first, second = self.normaliser(phi)
            pull = 0.5 * deviance / phi
            phi = phi * np.exp((first + pull) / (pull - second))
        return phi
