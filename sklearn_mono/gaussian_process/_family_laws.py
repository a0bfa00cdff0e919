"""The laws of the mean and of one run, for a process of counts or shares."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sklearn_mono._families import Parameters
from sklearn_mono._gp.family_noise import FamilyNoise
from sklearn_mono._prediction.family_laws import FamilyLaw, negative_binomial_run, overdispersed_run
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._prediction.surface_error import ErrorPart, SurfaceError
from sklearn_mono._typing import Matrix, Vector

MATCHED_SCORE = 2.0  # at which a normal error is to reach as far as that of eta does


@dataclass(frozen=True)
class ThroughLink:
    """The mean response, as the image of its link eta."""

    of_eta: MeanLaw
    eta: Vector
    noise: FamilyNoise
    limits: tuple[float, float]

    def mean(self) -> Vector:
        """Predict."""
        return self._respond(self.predicted_eta)

    @property
    def predicted_eta(self) -> Vector:
        """The link of the prediction."""
        return self.noise.shrinkage(self.eta)

    def slope(self) -> Vector:
        """Differentiate the prediction in eta."""
        of_mean = self.noise.law.mean_slope(Parameters(self.predicted_eta))
        return self.noise.shrinkage.slope(self.eta) * of_mean

    def std(self) -> Vector:
        """Halve the range of the mean over one standard deviation of eta on each side."""
        std = self.of_eta.std()
        return (self._respond(self.eta + std) - self._respond(self.eta - std)) / 2

    def run_std(self) -> Vector:
        """Find the standard deviation of one run about the mean."""
        eta, noise = self.predicted_eta, self.noise
        information = np.maximum(noise.information(eta), np.finfo(float).tiny)
        slope = noise.law.mean_slope(Parameters(eta))
        return slope / np.sqrt(information) * np.sqrt(noise.dispersion(eta))

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Map the ends, and take in the prediction.

        No value of eta gives a mean of exactly 0, though many simulators have one. So a lower end
        is 0 if all the runs together would expect less than one event at it. Runs without any event
        bound the mean no closer than they would bound a constant one. Failures are treated alike.
        """
        noise = self.noise
        ends = np.sort(np.column_stack([self.of_eta.interval(levels), self.predicted_eta]))
        ends = self._respond(ends[:, ::2])
        low, high = ends.T
        low[low * noise.total_trials < 1] = 0.0
        if noise.law.has_trials:
            high[(1 - high) * noise.total_trials < 1] = 1.0
        if noise.unbounded:
            rate = -math.log(levels[0]) / noise.total_trials
            reach = -math.expm1(-rate) if noise.law.has_trials else rate
            least, most = (0.0, reach) if noise.unbounded < 0 else (1 - reach, 1.0)
            ends = np.column_stack([np.minimum(low, least), np.maximum(high, most)])
        return np.clip(ends, *self.limits)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Map paths."""
        return self._respond(self.of_eta.sample(n_samples, rng))

    def _respond(self, eta: Matrix) -> Matrix:
        return np.clip(self.noise.law.mean(Parameters(eta)), *self.limits)


@dataclass(frozen=True)
class FamilyRun:
    """One run of the typical number of trials, with the learned dispersion."""

    mean: ThroughLink

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find two quantiles."""
        return np.clip(self.core.interval(levels), *self.mean.limits)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw a run about each value of each path."""
        return np.clip(self.core.sample(n_samples, rng), *self.mean.limits)

    @cached_property
    def core(self) -> Law:
        """The law before any limit that the user set."""
        mean = self.mean
        noise, eta = mean.noise, mean.eta
        ends = mean.of_eta.interval((ndtr(-MATCHED_SCORE), ndtr(MATCHED_SCORE)))

        def draw(n_samples: int, rng: np.random.Generator) -> Matrix:
            return mean.of_eta.sample(n_samples, rng) - eta[:, None]

        error = SurfaceError([ErrorPart(np.ptp(ends, axis=1) / (2 * MATCHED_SCORE), np.inf, draw)])
        at = Parameters(eta, trials=noise.trials)
        if noise.law.has_trials:
            return FamilyLaw([overdispersed_run(noise.law, at, error, noise.dispersion(eta))])
        ratio = mean.run_std() ** 2 / np.maximum(mean.mean(), np.finfo(float).tiny)
        return FamilyLaw([negative_binomial_run(at, error, ratio)])
