"""An allowance for structure that a model has taken for noise.

From few runs, a model cannot tell a short wave from noise. It then expects to learn little from any
one run, and batches pile up at today's choice, where they cannot correct it. So in planning runs, a
part of the noise counts as a further error of the mean, which only runs nearby can remove. It is
zero at today's choice, since the question is whether any other setting is better.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.design._decision.outcomes import Beliefs, Outcome, fading_correlation
from sklearn_mono.design._region import Region

NOISE_SHARE = 0.5  # of a run's variance, that may be misfit
MOST_MISFIT = 2.0  # times the model's own deviation; many runs, or replications, leave little room
LENGTH_SHARE = 1 / 7  # of the typical distance between two settings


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

    def beliefs(self, outcome: Outcome, U: Matrix, reach: float) -> Beliefs:
        """Widen what the model says of each row."""
        own = outcome.beliefs(U, reach)
        size = _size(own, outcome.noise_std(U, own))
        added = size * np.sqrt(np.maximum(1 - self._with_anchor(U) ** 2, 0))
        return Beliefs(own.median, np.hypot(own.below, added), np.hypot(own.above, added))

    def moments(
        self, outcome: Outcome, U: Matrix, reach: float, rng: np.random.Generator
    ) -> tuple[Matrix, Vector]:
        """Correlate the rows' widened means, and find the variance of a run in units of theirs."""
        own = outcome.beliefs(U, reach)
        noise = outcome.noise_std(U, own)
        size = _size(own, noise)
        with_anchor = self._with_anchor(U)
        field = self._correlation(U, U) - np.outer(with_anchor, with_anchor)
        added = size * np.sqrt(np.maximum(field.diagonal(), 0))

        whole = np.hypot(own.std, added)
        whole[whole == 0] = math.inf  # a row that is known has nothing to learn or to tell
        correlation = np.outer(own.std / whole, own.std / whole) * outcome.correlation(U, rng)
        correlation += np.outer(size / whole, size / whole) * field
        return correlation, (noise / whole) ** 2 - (added / whole) ** 2

    def _with_anchor(self, U: Matrix) -> Vector:
        return self._correlation(U, self.anchor)[:, 0]

    def _correlation(self, A: Matrix, B: Matrix) -> Matrix:
        return fading_correlation(self.region.embed(A), self.region.embed(B), self.length)


def _size(beliefs: Beliefs, noise_std: Vector) -> Vector:
    """Find the deviation of the misfit, far from the anchor."""
    return np.minimum(math.sqrt(NOISE_SHARE) * noise_std, MOST_MISFIT * beliefs.std)
