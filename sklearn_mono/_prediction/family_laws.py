"""The laws of the mean and of one run, for a model whose error is known on the scale of a link.

The mean's law is the image of that error, which is the delta method. A run's distribution function
is that of its family, or of a mixture of several, averaged over the error by a trapezoidal rule in
normal scores. One node lies at the score of the wanted level, so the quantile is also right where
the error is far larger than the noise, and the average is a staircase.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sklearn_mono._families import ExponentialFamily, Family, Parameters
from sklearn_mono._families.base import PRECISION
from sklearn_mono._families.negative_binomial import NegativeBinomial
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.links import MAX_EXPONENT, capped_exp
from sklearn_mono._prediction.laws import MeanLaw
from sklearn_mono._prediction.surface_error import ErrorPart, SurfaceError
from sklearn_mono._typing import Indices, Matrix, Vector

SPACING = 0.75  # of the nodes, in normal scores
REACH = 2.0  # how far they go beyond the score of the level
# Gauss and Hermite's rule for the log of a dispersion, and the errors for which it is used.
DISPERSION_SCORES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
DISPERSION_WEIGHTS = np.array([1, 4, 1]) / 6
LEAST_DISPERSION_ERROR = 0.05
MOST_DISPERSION_ERROR = 1.0
OPEN_UNIT = (np.finfo(float).tiny, np.nextafter(1.0, 0.0))  # probabilities with a finite score
MOST_VARIANCE = 4.0  # of a run's own effect on eta, where its mean is near an end of the range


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
                means[:, block] = family.mean(_shifted(at, part)).reshape(part.shape)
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
        return _in_order(*self.shifted(ends).T)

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


@dataclass(frozen=True)
class RunClass:
    """The fitted distribution of one class of runs, at each row."""

    family: Family
    at: Parameters
    error: SurfaceError  # of eta; leave out a lack of fit that a fitted dispersion has absorbed
    share: Vector | float = 1.0
    dispersion_error: float = 0.0  # the standard error of the log of the dispersion
    own_std: Vector | float = 0.0  # the part of `error` that each run draws anew

    def nodes(self, score: float) -> tuple[Parameters, Vector]:
        """List each row's parameters at all the nodes, row after row, and the nodes' weights."""
        reach = abs(score) + REACH
        steps = np.arange(np.ceil((-reach - score) / SPACING), (reach - score) / SPACING)
        scores = score + SPACING * steps
        weights = special.softmax(-(scores**2) / 2)
        errors = np.column_stack([self.error.at_score(each) for each in scores])
        if not self._doubts_dispersion:
            return _shifted(self.at, errors).unanchored(), weights
        at = _shifted(self.at, np.repeat(errors, len(DISPERSION_SCORES), axis=1))
        at = self._dispersed(at, np.tile(DISPERSION_SCORES, errors.size))
        return at.unanchored(), np.outer(weights, DISPERSION_WEIGHTS).ravel()

    def rough_quantile(self, level: float) -> Vector:
        """Add in squares how far the noise and the error reach, at the cost of a single node."""
        family = self.family
        score = special.ndtri(level)
        mean = family.mean(self.at)
        noise = family.quantile(np.full(len(mean), level), self.at) - mean
        error = family.mean(_shifted(self.at, self.error.at_score(score)[:, None])) - mean
        return mean + np.copysign(np.hypot(noise, error), noise)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw the parameters once for each column, and then a run for each entry."""
        errors = self.error.sample(n_samples, rng)
        scores = rng.standard_normal(n_samples)
        # Inversion takes counts of any mean, and agrees with the intervals.
        draw = self.family.draw_by_inversion if self.family.is_discrete else self.family.draw
        runs = np.empty_like(errors)
        for rows in blocks(len(errors), n_samples, CACHE_BLOCK):
            part = errors[rows]
            at = _shifted(self.at[np.arange(len(errors))[rows]], part)
            if self._doubts_dispersion:
                at = self._dispersed(at, np.tile(scores, len(part)))
            runs[rows] = draw(at.unanchored(), rng).reshape(part.shape)
        return runs

    @property
    def _doubts_dispersion(self) -> bool:
        return self.dispersion_error > LEAST_DISPERSION_ERROR

    def _dispersed(self, at: Parameters, scores: Vector) -> Parameters:
        error = min(self.dispersion_error, MOST_DISPERSION_ERROR)
        return replace(at, dispersion=at.dispersion * np.exp(error * scores))


@dataclass(frozen=True)
class FamilyLaw:
    """One run, of one of these classes. They are all discrete, with the same trials, or none is."""

    classes: Sequence[RunClass]

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find the quantiles. Those of a discrete run hold at least the probability between."""
        return _in_order(*map(self._quantile, levels))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw a class for each entry, and a run of that class."""
        runs = self.classes[0].sample(n_samples, rng)
        seen = np.reshape(self.classes[0].share, (-1, 1))
        for other in self.classes[1:]:
            share = np.reshape(other.share, (-1, 1))
            seen = seen + share
            is_chosen = rng.random(runs.shape) * seen < share
            runs = np.where(is_chosen, other.sample(n_samples, rng), runs)
        return runs

    def _quantile(self, level: float) -> Vector:
        level = min(level, 1 - PRECISION)  # the weights sum to 1 only up to rounding
        first = self.classes[0]
        n_rows = len(first.at.eta)
        score = special.ndtri(level)
        rules = [each.nodes(score) for each in self.classes]
        shares = [np.broadcast_to(each.share, n_rows) for each in self.classes]

        def excess(y: Vector, rows: Indices) -> Vector:
            """Compare normal scores, which are nearly linear in the response."""
            total = np.zeros(len(rows))
            for each, share, (at, weights) in zip(self.classes, shares, rules, strict=True):
                size = len(weights)
                nodes = (size * rows[:, None] + np.arange(size)).ravel()
                below = each.family.cdf(np.repeat(y, size), at[nodes])
                total += share[rows] * (below.reshape(-1, size) @ weights)
            return special.ndtri(np.clip(total, *OPEN_UNIT)) - score

        largest = max(self.classes, key=lambda each: np.sum(each.share))
        start = largest.rough_quantile(level) if largest.family.is_discrete else None
        return largest.family.invert(excess, largest.at, start)


def negative_binomial_run(at: Parameters, error: SurfaceError, ratio: Vector) -> RunClass:
    """Multiply a Poisson variance by `ratio`, with more low counts than `overdispersed_run`."""
    family = NegativeBinomial()
    mean = family.mean(at)
    excess = np.maximum(ratio - 1, 0) / np.where(mean > 0, mean, np.inf)
    return RunClass(family, replace(at, dispersion=np.minimum(excess, MOST_VARIANCE)), error)


def overdispersed_run(
    family: ExponentialFamily, at: Parameters, error: SurfaceError, ratio: Vector
) -> RunClass:
    """Give each run a normal effect on eta, which multiplies its variance by about `ratio`.

    The mean and the variance are matched to the second order in the effect's variance. A single
    trial cannot vary more than the family says.
    """
    mean = family.mean(at)
    pairs = np.subtract(at.trials, 1) if family.has_trials else 1.0
    information = pairs * family.mean_slope(at)
    excess = np.maximum(ratio - 1, 0) / np.where(information > 0, information, np.inf)
    bend = 1 - 2 * mean if family.has_trials else 1.0  # the mean's curvature over its slope
    growth = 2 * bend**2 - 1  # with which the runs' variance outgrows the delta method's
    correction = (1 + np.abs(growth) * excess) ** (-np.sign(growth) / 2)
    variance = np.minimum(excess * correction, MOST_VARIANCE)

    def draw(n_samples: int, rng: np.random.Generator) -> Matrix:
        return np.sqrt(variance)[:, None] * rng.standard_normal((len(variance), n_samples))

    effect = ErrorPart(np.sqrt(variance), np.inf, draw)
    centred = replace(at, eta=at.eta - bend * variance / 2)
    return RunClass(family, centred, SurfaceError([*error.parts, effect]), own_std=effect.std)


def _shifted(at: Parameters, errors: Matrix) -> Parameters:
    """Add each entry of `errors` to the eta of its row. The result is in their flat order."""
    repeated = at[np.repeat(np.arange(len(errors)), errors.shape[1])]
    return replace(repeated, eta=repeated.eta + errors.ravel())


def _in_order(first: Vector, second: Vector) -> Matrix:
    return np.column_stack([np.minimum(first, second), np.maximum(first, second)])


def _room(mean: Vector, high: Vector | float) -> Vector:
    return np.maximum(1 - mean / np.where(high > 0, high, np.inf), 0.0)
