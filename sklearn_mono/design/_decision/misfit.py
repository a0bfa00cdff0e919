"""An allowance for structure that a model has taken for noise.

From few runs, a model cannot tell a short wave from noise. It then expects to learn little from any
one run, and batches pile up at today's choice, where they cannot correct it. So in planning runs, a
part of the noise counts as a further error of the mean, which only runs nearby can remove. It is
zero at today's choice, since the question is whether any other setting is better.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.design._decision.outcomes import Beliefs, DecisionOutcome, fading_correlation
from sklearn_mono.design._region import Region

NOISE_SHARE = 0.5  # of a run's variance, that may be misfit
MOST_MISFIT = 2.0  # times the model's own deviation; many runs, or replications, leave little room
LENGTH_SHARE = 1 / 7  # of the typical distance between two settings


@dataclass(frozen=True)
class Doubt:
    """What is known of one outcome at some rows."""

    own: Beliefs  # the model's
    noise: Vector  # the deviation of a run
    size: Vector  # that of the misfit, were the row far from the anchor
    added: Vector  # that of the misfit at the row

    @cached_property
    def beliefs(self) -> Beliefs:
        """The model's beliefs, widened by the misfit."""
        below, above = np.hypot([self.own.below, self.own.above], self.added)
        return Beliefs(self.own.median, below, above)

    @cached_property
    def unit(self) -> Vector:
        """The deviation of the mean. A row that is known has nothing to learn or to tell."""
        whole = np.hypot(self.own.std, self.added)
        return np.where(whole > 0, whole, np.inf)

    @property
    def run_variance(self) -> Vector:
        """The variance of a run about the mean with its misfit, in units of that mean's."""
        return (self.noise / self.unit) ** 2 - (self.added / self.unit) ** 2


@dataclass(frozen=True)
class Misfit:
    """A random field that is added to any outcome. It is zero at `anchor`, a row of the region."""

    region: Region
    anchor: Matrix
    length: float

    @classmethod
    def about(cls, point: Vector, region: Region, settings: Matrix) -> "Misfit":
        """Take the length of the correlation from `settings` all over the region."""
        distance = math.sqrt(2 * region.embed(settings).var(axis=0).sum())
        return cls(region, point[None], LENGTH_SHARE * distance or 1.0)

    def doubt(self, outcome: DecisionOutcome, U: Matrix, reach: float) -> Doubt:
        """Read what the model says of each row, and how much is added to that."""
        own = outcome.beliefs(U, reach)
        noise = outcome.noise_std(U, own)
        size = np.minimum(math.sqrt(NOISE_SHARE) * noise, MOST_MISFIT * own.std)
        return Doubt(own, noise, size, size * np.sqrt(np.maximum(1 - self._with_anchor(U) ** 2, 0)))

    def correlation(self, doubt: Doubt, own: Matrix, U: Matrix) -> Matrix:
        """Correlate the rows' widened means, given the model's `own` correlation."""
        with_anchor = self._with_anchor(U)
        field = self._correlation(U, U) - np.outer(with_anchor, with_anchor)
        of_model, of_field = doubt.own.std / doubt.unit, doubt.size / doubt.unit
        return np.outer(of_model, of_model) * own + np.outer(of_field, of_field) * field

    def _with_anchor(self, U: Matrix) -> Vector:
        return self._correlation(U, self.anchor)[:, 0]

    def _correlation(self, A: Matrix, B: Matrix) -> Matrix:
        return fading_correlation(self.region.embed(A), self.region.embed(B), self.length)
