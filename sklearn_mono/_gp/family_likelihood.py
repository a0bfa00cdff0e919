"""The likelihood of counts and shares, whose runs may vary more than their family says.

The dispersion of a run is 1 + bursts + sigma**2 times its information. *Bursts* multiply the
family's variance, as when calls are blocked in clusters. Sigma is the deviation of a run's own
effect on eta, as when each run has its own rate. Both are learned by the extended quasi-likelihood
of Nelder and Pregibon (1987), from the sites and from the deviance of any replicates.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._gp.blend import SLIGHT
from sklearn_mono._gp.data import Observations
from sklearn_mono._gp.likelihood import (
    DEVIATION,
    HIGH_BEND,
    LOG_SLOPE_BY_BEND,
    LOW_BEND,
    ODDS,
    POWER,
    RESPONSE_BY_BEND,
    ROUGHNESS,
    LogNormal,
    NormalLikelihood,
    NormalWorking,
)
from sklearn_mono._gp.skew import Skew
from sklearn_mono._gp.tallies import Tallies, disperse
from sklearn_mono._typing import Matrix, Vector

# Of the link's one bend: the skew's slope at its low end, over that at its high end.
COUNT_BEND = LogNormal(math.exp(-2.0), 1.2)  # between a count that is linear and a log-linear one
RARE_BEND = LogNormal(math.exp(-0.8), 0.5)  # a rare outcome's chance tends to fall ever faster
BURSTS = POWER + 1  # the other hyperparameters are those of the normal likelihood


@dataclass(frozen=True)
class FamilyLikelihood(NormalLikelihood):
    """Runs of an exponential family, whose sites are normal readings of eta."""

    uneven: bool = False
    bendable: bool = True

    has_sites = True
    gap = 3  # since the mean of all of them predicts
    trust = 0.5  # on runs that each say little, the plain evidence is too choosy

    @property
    def needs_anchors(self) -> bool:
        """Always, since a run's variance depends on its mean."""
        return True

    def priors(self, data: Observations) -> list[LogNormal]:
        """Expect little extra variation, but allow any."""
        assert isinstance(data, Tallies)
        priors = [*self.link_priors(), LogNormal(0.0)]
        priors[HIGH_BEND] = LogNormal(0.0)
        if self.link and data.family.has_trials:
            rarity = -math.tanh(data.origin / 2)  # which is -1 if failures are rare
            priors[LOW_BEND] = RARE_BEND._replace(median=RARE_BEND.median**rarity)
        elif self.link:
            priors[LOW_BEND] = COUNT_BEND
        priors[ODDS] = LogNormal(data.common.odds) if data.common.measured else LogNormal(0.3, 1.5)
        if (data.trials > data.family.has_trials).any():
            priors[DEVIATION] = LogNormal(0.05, 1.5)
            priors[BURSTS] = LogNormal(0.1, 1.5, heavy_tailed=True)
        if self.rough and (data.count > 1).any() and data.n_bent:
            priors[ROUGHNESS] = LogNormal(0.03, 1.5)
        return priors

    def linearize(self, data: Observations, values: Vector) -> "FamilyWorking":
        """Give the working response at these hyperparameters."""
        assert isinstance(data, Tallies)
        return FamilyWorking(self, data, values)


class FamilyWorking(NormalWorking):
    """The sites, at the dispersion of these hyperparameters."""

    data: Tallies

    def __init__(self, likelihood: FamilyLikelihood, data: Tallies, values: Vector) -> None:
        extra = values[BURSTS] + data.information * (data.scale * values[DEVIATION]) ** 2
        self.dispersion, self._by_extra = disperse(data.family, data.trials, extra)
        self._own = self.dispersion / (1 + data.common.odds)
        self.sampling_variance = data.site_variance * self._own
        low, high = data.shown
        power = 0.0
        if likelihood.link:
            bend = math.log(values[LOW_BEND])
            power = (bend if abs(bend) > SLIGHT else SLIGHT) / (low - high)
        self.skew = Skew(power, low, high)
        super().__init__(likelihood, data, values)

        # A normal reading costs the whole logarithm of its dispersion, and a mean only its share.
        of_sites = data.site_peak / self._own + np.log(data.site_variance) / 2
        of_runs = (1 - data.deviance_df) * np.log(self.dispersion) - data.deviance / self.dispersion
        self.log_rest += float(np.sum(of_sites + of_runs / 2))

    def _follow_link(self) -> None:
        """Fill in the tangents of the skew, and their derivatives by way of its power."""
        data, skew = self.data, self.skew
        self.response[:], self.slope[:] = skew.tangent(data.anchor, data.mean)
        inside = np.minimum(np.maximum(data.anchor, skew.low), skew.high)
        along = self.slope * (data.mean - inside)
        by_power = (inside * self.slope - self.response + along) / skew.power
        by_power += inside * along
        power_by_bend = 1 / (self.values[LOW_BEND] * (skew.low - skew.high))
        self.tangents[RESPONSE_BY_BEND] = by_power * power_by_bend
        self.tangents[LOG_SLOPE_BY_BEND] = inside * power_by_bend

    @property
    def extremes(self) -> Matrix:
        """None count apart, since the link has no asymptote."""
        return np.zeros((2, 2))

    def _runs(self) -> tuple[Vector, Vector, Vector, Vector]:
        zeros = self.data.scatter
        return zeros, zeros, zeros, self.data.known + self.sampling_variance

    def gradient(self, weights: Vector, by_variance: Vector, by_shared: Vector) -> Vector:
        """Chain the derivatives through the dispersion too."""
        data = self.data
        gradient = super().gradient(weights, by_variance, by_shared)
        by_log = (by_variance * self.sampling_variance * self.slope**2 + by_shared) / 2
        by_log += (1 - data.deviance_df) / 2 - data.site_peak / self._own
        by_log += data.deviance / self.dispersion / 2
        by_extra = by_log / self.dispersion * self._by_extra
        gradient[BURSTS] = by_extra.sum()
        by_variance_of_eta = by_extra @ data.information
        gradient[DEVIATION] = 2 * data.scale**2 * self.values[DEVIATION] * by_variance_of_eta
        return gradient

    def link(self) -> Skew:
        """Give the map between the process and coded eta."""
        return replace(self.skew, unit=self.data.unit)

    @property
    def run_std(self) -> Vector:
        """The deviation of a run's own noise at each design point."""
        return np.sqrt(self.sampling_variance * self.data.count)

    @property
    def learned_variance(self) -> Vector:
        """The variance of each mean that comes from sigma and the roughness."""
        return self.values[DEVIATION] ** 2 / self.data.count + self.values[ROUGHNESS] ** 2

    @property
    def whole_variance(self) -> Vector:
        """The variance of each site."""
        return self.data.site_variance * self.dispersion

    def extended(self, data: Observations, fitted: Vector, shape: Vector | float) -> Matrix:
        """Fit sites where the posterior is as good as certain, as it is on a large design."""
        assert isinstance(data, Tallies)
        data = data.refitted(Skew(0.0, 0.0, 0.0), fitted, np.zeros(len(data)), np.ones(len(data)))
        working = FamilyWorking(FamilyLikelihood(link=False), data, self.values)
        return np.array([data.mean, working.variance, self.values[ODDS] * working.run_std**2])
