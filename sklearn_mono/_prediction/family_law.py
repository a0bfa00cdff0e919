"""The law of one run from a family, or from a mixture of several, whose parameters are in doubt.

Its distribution function is the family's, averaged over the error of eta by a trapezoidal rule in
normal scores. One node lies at the score of the wanted level, so the quantile is also right where
that error is far larger than the noise, and the average is a staircase.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.optimize.elementwise import find_root

from sklearn_mono._families import Family, Parameters
from sklearn_mono._families.summation import MAX_COUNT
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._prediction.link_laws import shift
from sklearn_mono._prediction.surface_error import SurfaceError
from sklearn_mono._typing import Indices, Matrix, Vector

SPACING = 0.75  # of the nodes, in normal scores
REACH = 2.0  # how far they go beyond the score of the level
# Gauss and Hermite's rule for the log of a dispersion, and the errors for which it is used.
DISPERSION_SCORES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
DISPERSION_WEIGHTS = np.array([1, 4, 1]) / 6
LEAST_DISPERSION_ERROR = 0.05
MOST_DISPERSION_ERROR = 1.0
GROWTH = 4.0  # of the steps that bracket a quantile
LARGEST = 1e300
PRECISION = 1e-10  # of the probability at a continuous quantile, relative to its tail

# From values, and the rows to which they belong, to how far their probabilities exceed the level.
Excess = Callable[[Vector, Indices], Vector]


@dataclass(frozen=True)
class RunClass:
    """The fitted distribution of one class of runs, at each row."""

    family: Family
    at: Parameters
    error: SurfaceError  # of eta; leave out a lack of fit that a fitted dispersion has absorbed
    share: Vector | float = 1.0
    dispersion_error: float = 0.0  # the standard error of the log of the dispersion

    def nodes(self, score: float) -> tuple[Parameters, Vector]:
        """List each row's parameters at all the nodes, row after row, and the nodes' weights."""
        reach = abs(score) + REACH
        steps = np.arange(np.ceil((-reach - score) / SPACING), (reach - score) / SPACING)
        scores = score + SPACING * steps
        weights = special.softmax(-(scores**2) / 2)
        errors = np.column_stack([self.error.at_score(each) for each in scores])
        if not self._doubts_dispersion:
            return shift(self.at, errors), weights
        at = shift(self.at, np.repeat(errors, len(DISPERSION_SCORES), axis=1))
        at = self._dispersed(at, np.tile(DISPERSION_SCORES, errors.size))
        return at, np.outer(weights, DISPERSION_WEIGHTS).ravel()

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw the parameters once for each column, and then a run for each entry."""
        errors = self.error.sample(n_samples, rng)
        scores = rng.standard_normal(n_samples)
        runs = np.empty_like(errors)
        for rows in blocks(len(errors), n_samples, CACHE_BLOCK):
            part = errors[rows]
            at = shift(self.at[np.arange(len(errors))[rows]], part)
            if self._doubts_dispersion:
                at = self._dispersed(at, np.tile(scores, len(part)))
            runs[rows] = _draw(self.family, at, rng).reshape(part.shape)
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
        return np.sort(np.column_stack([self._quantile(level) for level in levels]), axis=1)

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
        rules = [each.nodes(special.ndtri(level)) for each in self.classes]
        shares = [np.broadcast_to(each.share, n_rows) for each in self.classes]

        def excess(y: Vector, rows: Indices) -> Vector:
            total = np.zeros(len(rows))
            for each, share, (at, weights) in zip(self.classes, shares, rules, strict=True):
                size = len(weights)
                nodes = (size * rows[:, None] + np.arange(size)).ravel()
                below = each.family.cdf(np.repeat(y, size), at[nodes])
                total += share[rows] * (below.reshape(-1, size) @ weights)
            return (total - level) / min(level, 1 - level)

        largest = max(self.classes, key=lambda each: np.sum(each.share))
        return _invert(excess, largest.family, largest.at)


def _draw(family: Family, at: Parameters, rng: np.random.Generator) -> Vector:
    """Draw counts by inversion, which takes any mean and agrees with the intervals."""
    if not family.is_discrete:
        return family.draw(at, rng)
    levels = (1 - PRECISION) * rng.random(len(at.eta))
    return _invert(lambda y, rows: family.cdf(y, at[rows]) - levels[rows], family, at)


def _invert(excess: Excess, family: Family, near: Parameters) -> Vector:
    """Find each row's least response without a negative excess, searching from a distribution."""
    mean = family.mean(near)
    if not family.is_discrete:
        floor = 0.0 if family.nonnegative else -LARGEST
        step = near.dispersion * family.mean_slope(near)
        bracket = _bracket(excess, mean, np.maximum(step, np.spacing(np.abs(mean))), floor, LARGEST)
        rows = np.arange(len(mean))
        found = find_root(excess, bracket, args=(rows,), tolerances={"fatol": PRECISION})
        at_end = np.where(bracket[1] < LARGEST, bracket[0], LARGEST)
        return np.where(np.isnan(found.x), at_end, found.x)

    trials = np.broadcast_to(np.ceil(near.trials), len(mean))

    def of_counts(counts: Vector, rows: Indices) -> Vector:
        return np.where(counts < 0, -1.0, excess(np.maximum(counts, 0) / trials[rows], rows))

    start = np.round(np.minimum(mean * trials, MAX_COUNT))
    low, high = _bracket(of_counts, start, np.ceil(2 * np.sqrt(start + 0.25)), -1.0, MAX_COUNT)
    while len(rows := np.flatnonzero(high - low > 1)):
        middle = np.floor((low[rows] + high[rows]) / 2)
        is_reached = of_counts(middle, rows) >= 0
        high[rows[is_reached]] = middle[is_reached]
        low[rows[~is_reached]] = middle[~is_reached]
    return high / trials


def _bracket(
    excess: Excess, start: Vector, step: Vector, floor: float, ceiling: float
) -> tuple[Vector, Vector]:
    """Take growing steps until the excess changes its sign, or the range ends."""
    rows = np.arange(len(start))
    is_above = excess(start, rows) >= 0
    step = np.where(is_above, -step, step)
    near = start.copy()
    far = start.copy()
    while len(rows):
        near[rows] = far[rows]
        far[rows] = np.clip(far[rows] + step[rows], floor, ceiling)
        step[rows] *= GROWTH
        rows = rows[(excess(far[rows], rows) >= 0) == is_above[rows]]
        rows = rows[(floor < far[rows]) & (far[rows] < ceiling)]
    return np.minimum(near, far), np.maximum(near, far)
