"""The law of a mean whose error is Student's t on the scale of some link: the delta method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sklearn_mono._families import Family, Parameters
from sklearn_mono._limits import blocks
from sklearn_mono._numerics.links import MAX_EXPONENT, capped_exp
from sklearn_mono._prediction.laws import MeanLaw
from sklearn_mono._prediction.surface_error import SurfaceError
from sklearn_mono._typing import Matrix, Vector


@dataclass(frozen=True)
class LinkLaw:
    """A mean that rises with its link, and so stays in the response's range.

    `shifted` maps errors of the link, a row for each row and any number of columns, to the means.
    """

    error: SurfaceError
    shifted: Callable[[Matrix], Matrix]

    @classmethod
    def of_family(cls, error: SurfaceError, family: Family, at: Parameters) -> "LinkLaw":
        """Take the mean of a family, whose eta has this error."""

        def shifted(errors: Matrix) -> Matrix:
            means = np.empty_like(errors)
            for block in blocks(errors.shape[1], len(errors)):
                part = errors[:, block]
                means[:, block] = family.mean(shift(at, part)).reshape(part.shape)
            return means

        return cls(error, shifted)

    @classmethod
    def in_range(cls, error: SurfaceError, mean: Vector, high: Vector | float | None) -> "LinkLaw":
        """Take a mean from 0 to `high`, with the link that `range_slope` describes."""
        if high is None:
            return cls(error, lambda errors: mean[:, None] + errors)
        room = _room(mean, high)[:, None]

        def shifted(errors: Matrix) -> Matrix:
            odds = capped_exp(np.maximum(errors, -MAX_EXPONENT))
            means = mean[:, None] * (odds / (room + (1 - room) * odds))
            return np.minimum(means, np.reshape(high, (-1, 1)))

        return cls(error, shifted)

    def std(self) -> Vector:
        """Halve the range of the mean over one standard error of the link on each side."""
        lower, upper = self.shifted(self.error.std()[:, None] * np.array([-1.0, 1.0])).T
        return np.abs(upper - lower) / 2

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Map the ends of the link's interval."""
        score = special.ndtri(levels[0])
        ends = np.column_stack([self.error.at_score(score), self.error.at_score(-score)])
        return np.sort(self.shifted(ends), axis=1)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Map joint draws of the link."""
        return self.shifted(self.error.sample(n_samples, rng))


@dataclass(frozen=True)
class StandIn:
    """The law of the mean under a safer fit than the one that made the `prediction`."""

    law: MeanLaw
    centre: Vector  # the safer fit's own prediction
    prediction: Vector

    def std(self) -> Vector:
        """Find the root mean square error of the prediction."""
        return np.hypot(self.law.std(), self.centre - self.prediction)

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Extend the safer interval to the prediction."""
        lower, upper = self.law.interval(levels).T
        ends = np.minimum(lower, self.prediction), np.maximum(upper, self.prediction)
        return np.column_stack(ends)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw from the safer law."""
        return self.law.sample(n_samples, rng)


def range_slope(mean: Vector, high: Vector | float | None) -> Vector:
    """Differentiate a mean from 0 to `high` in its logit, or in its log if `high` is infinite.

    With None, the mean has no bound on either side, and is its own link.
    """
    return np.ones_like(mean) if high is None else mean * _room(mean, high)


def shift(at: Parameters, errors: Matrix) -> Parameters:
    """Add each entry of `errors` to the eta of its row. The result is in their flat order."""
    repeated = at[np.repeat(np.arange(len(errors)), errors.shape[1])]
    return replace(repeated, eta=repeated.eta + errors.ravel())


def _room(mean: Vector, high: Vector | float) -> Vector:
    return np.maximum(1 - mean / np.where(high > 0, high, np.inf), 0.0)
