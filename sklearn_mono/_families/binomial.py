"""The binomial distribution, of a proportion."""

import numpy as np
from scipy import special

from sklearn_mono._families.base import ExponentialFamily, Parameters
from sklearn_mono._families.special import binomial_cdf, poisson_peak
from sklearn_mono._inputs.counts import check_proportions
from sklearn_mono._numerics.links import LINKS, MAX_EXPONENT, Expansion
from sklearn_mono._typing import Vector


class Binomial(ExponentialFamily):
    """`y` is the share of the trials that succeed."""

    links = ("logit", "probit")
    has_trials = True
    is_discrete = True

    def check(self, y: Vector, limits: Vector | None = None) -> None:
        check_proportions(y)

    def mean(self, at: Parameters) -> Vector:
        return LINKS[self.link].cdf(at.eta)

    def mean_slope(self, at: Parameters) -> Vector:
        return LINKS[self.link].density(at.eta)[0]

    def cdf(self, y: Vector, at: Parameters) -> Vector:
        trials = np.ceil(at.trials)
        return binomial_cdf(np.round(y * trials), trials, self.mean(at))

    def start(self, y: Vector, weight: Vector) -> Vector:
        return self.peak((weight * y + 0.5) / (weight + 1))

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        value, first, second = LINKS[self.link].binomial(eta, y, 1 - y)
        return value + (special.entr(y) + special.entr(1 - y)), first, second

    def peak(self, y: Vector) -> Vector:
        return np.clip(LINKS[self.link].quantile(y), -MAX_EXPONENT, MAX_EXPONENT)

    def saturated(self, y: Vector, trials: Vector | float, phi: Vector | float) -> Vector:
        # A binomial count is one of two Poisson counts, given their sum.
        total = trials * np.ones_like(y)
        return poisson_peak(total * y) + poisson_peak(total * (1 - y)) - poisson_peak(total)
