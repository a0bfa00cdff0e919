"""The Poisson distribution, and the base of the families that give it a random rate."""

from dataclasses import replace

import numpy as np
from scipy import special

from sklearn_mono._families.base import Parameters
from sklearn_mono._families.com_poisson import ComPoisson
from sklearn_mono._families.counts import CountFamily, ExponentialCountFamily, Pilot
from sklearn_mono._families.special import poisson_kernel, poisson_peak
from sklearn_mono._numerics.links import Expansion
from sklearn_mono._typing import Vector

LEAST_TOTAL = 0.05  # the probability up to a limit, under which dividing by it loses digits
WIDEST_START = 25.0  # the largest variance of the log of the rate from which a fit starts


class Poisson(ExponentialCountFamily):
    """The mean and the variance are exp(eta)."""

    def kernel(self, y: Vector, eta: Vector) -> Expansion:
        return poisson_kernel(y, eta)

    def saturated(self, y: Vector, trials: Vector | float, phi: Vector | float) -> Vector:
        return poisson_peak(y)

    def mode(self, at: Parameters) -> Vector:
        return self.untruncated_mean(at)

    def untruncated_cdf(self, y: Vector, at: Parameters) -> Vector:
        return special.pdtr(y, self.untruncated_mean(at))

    def stable_form(self, at: Parameters) -> tuple[CountFamily, Parameters]:
        """Under a limit far below the rate, only anchored terms keep their ratios."""
        if at.limits is None:
            return self, at
        return ComPoisson().stable_form(replace(at, dispersion=1.0))


class MixedPoisson(CountFamily):
    """Poisson counts with a random rate, whose log has about the working dispersion as variance."""

    def stable_form(self, at: Parameters) -> tuple[CountFamily, Parameters]:
        return (self, at) if np.any(at.dispersion) else Poisson().stable_form(at)

    def cdf(self, y: Vector, at: Parameters) -> Vector:
        """Under a limit, divide two values of the closed form, which is far quicker than sums."""
        if at.limits is None:
            return self.untruncated_cdf(y, at)
        free = replace(at, limits=None)
        total = self.untruncated_cdf(at.limits, free)
        below = self.untruncated_cdf(np.minimum(y, at.limits), free)
        chance = below / np.maximum(total, LEAST_TOTAL)
        if len(rows := np.flatnonzero(total < LEAST_TOTAL)):
            chance[rows] = super().cdf(y[rows], at[rows])
        return chance

    def starts(self, pilot: Pilot) -> list[Vector]:
        """Add a start from the log counts, for where a few huge counts sway the Poisson fit."""
        variance = np.clip(pilot.log_variance, pilot.rate_variance, WIDEST_START)
        return [*super().starts(pilot), np.append(pilot.of_logs, variance)]
