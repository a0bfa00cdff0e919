"""The normal distribution."""

import numpy as np
from scipy import special

from sklearn_mono._families.base import Dispersion, ExponentialFamily, Parameters
from sklearn_mono._numerics.links import LOG_ROOT_TWO_PI, Expansion, log_density
from sklearn_mono._typing import Vector


class Gaussian(ExponentialFamily):
    """The mean is eta, and the dispersion is the standard deviation."""

    links = ("identity",)
    dispersion = Dispersion("sigma", power=0.5)
    nonnegative = False
    is_additive = True

    def check(self, y: Vector, limits: Vector | None = None) -> None:
        """Accept any finite response."""

    def mean(self, at: Parameters) -> Vector:
        return at.eta

    def mean_slope(self, at: Parameters) -> Vector:
        return np.ones_like(at.eta)

    def log_density(self, y: Vector, at: Parameters) -> Vector:
        # Extreme units must not be squared.
        return log_density((y - at.eta) / at.dispersion) - np.log(at.dispersion)

    def cdf(self, y: Vector, at: Parameters) -> Vector:
        return special.ndtr((y - at.eta) / at.dispersion)

    def draw(self, at: Parameters, rng: np.random.Generator) -> Vector:
        return rng.normal(at.eta, at.dispersion)

    def start(self, y: Vector, weight: Vector) -> Vector:
        return y

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        residual = y - eta
        return -0.5 * residual**2, residual, np.broadcast_to(-1.0, residual.shape)

    def peak(self, y: Vector) -> Vector:
        return y

    def saturated(self, y: Vector, trials: Vector | float, phi: Vector | float) -> Vector:
        return np.zeros_like(y) - LOG_ROOT_TWO_PI - 0.5 * np.log(phi)

    def normaliser(self, phi: Vector) -> Expansion:
        return -0.5 * np.log(phi), np.full_like(phi, -0.5), np.zeros_like(phi)

    def fit_dispersion(self, deviance: Vector) -> Vector:
        return deviance
