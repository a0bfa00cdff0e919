"""What models and functions say at points of the unit cube."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Matrix, Table, Vector

MAX_SCORE = 1e6  # the normal score of a value that a model rules out
FAR_REACH = 5.0  # the normal score of an interval that holds nearly all
N_DRAWS = 2000  # of a model, from which its correlations are estimated
CORRELATION_LENGTH = 0.3  # in the cube, for a model that gives no correlations


def fading_correlation(A: Matrix, B: Matrix, length: float) -> Matrix:
    """Correlate two sets of points by their distance, as Matérn's 3/2 kernel does."""
    distances = cdist(A, B) / length
    return (1 + distances) * np.exp(-distances)


@dataclass(frozen=True)
class Beliefs:
    """A distribution for each row: normal on each side of its median, each with its own spread."""

    median: Vector
    below: Vector
    above: Vector

    @property
    def std(self) -> Vector:
        """About the standard deviation."""
        return (self.below + self.above) / 2

    def at(self, scores: Vector) -> Matrix:
        """Find the quantiles at these normal scores, in a column each."""
        spreads = np.where(scores < 0, self.below[:, None], self.above[:, None])
        return self.median[:, None] + spreads * scores

    def mirrored(self) -> "Beliefs":
        """Describe minus the outcome."""
        return Beliefs(-self.median, self.above, self.below)

    def score_below(self, limit: float) -> Vector:
        """Find the normal score of each row's probability to be at most `limit`.

        A mean with no spread below is cut off at a floor. It is not thereby known to equal it,
        unless it has no spread above either.
        """
        gap = limit - self.median
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            scores = gap / np.where(gap <= 0, self.below, self.above)
        scores = np.where((gap == 0) & (self.below == 0), -MAX_SCORE, scores)
        return np.where((gap == 0) & (self.above == 0), MAX_SCORE, scores).clip(
            -MAX_SCORE, MAX_SCORE
        )

    def score_above(self, limit: float) -> Vector:
        """Find the normal score of each row's probability to be at least `limit`."""
        return self.mirrored().score_below(-limit)

    def log_within(self, low: float, high: float) -> Vector:
        """Find the log of each row's probability to lie from `low` to `high`."""
        # The difference of two tail probabilities, on the side where the tails are small.
        lesser, greater = np.sort([self.score_below(high), self.score_above(low)], axis=0)
        log_tail = log_ndtr(lesser)
        if math.isinf(low) or math.isinf(high):
            return log_tail
        excluded = np.exp(np.minimum(log_ndtr(-greater) - log_tail, 0))
        return log_tail + np.log1p(-np.minimum(excluded, np.nextafter(1, 0)))


@dataclass(frozen=True)
class DecisionOutcome:
    """A fitted model or a known function, and how it takes points of the cube."""

    surrogate: Surrogate
    table: Callable[[Matrix], Table]

    def values(self, U: Matrix) -> Vector:
        """Predict the mean response, or call the function."""
        return self.surrogate.mean(self.table(U))

    def has_intervals(self, U: Matrix) -> bool:
        """Whether it has intervals for the mean."""
        return self.surrogate.has_intervals(self.table(U))

    def beliefs(self, U: Matrix, reach: float, limits: tuple[float, ...] = ()) -> Beliefs:
        """Read the model's interval that ends at the normal score `reach`, where it is exact.

        An end that equals one of the `limits` may be cut off there, which a wider interval shows.
        """
        ends = self._interval(U, reach)
        median = np.clip(self.values(U), *ends.T)
        spreads = np.abs(ends - median[:, None]) / reach
        if (rows := np.flatnonzero(np.isin(ends, limits).any(axis=1))).size:
            near, far = ends[rows], self._interval(U[rows], max(FAR_REACH, reach))
            widened = np.where(spreads[rows] > 0, spreads[rows], np.abs(far - near) / FAR_REACH)
            spreads[rows] = np.where(far == near, 0, widened)
        return Beliefs(median, *spreads.T)

    def correlation(self, U: Matrix, rng: np.random.Generator) -> Matrix:
        """Correlate the rows' means as the model does or, if it cannot, by their distance."""
        own = self.surrogate.correlation(self.table(U), N_DRAWS, rng)
        return fading_correlation(U, U, CORRELATION_LENGTH) if own is None else own

    def noise_std(self, U: Matrix, beliefs: Beliefs) -> Vector:
        """Find the deviation of one run about its mean. Without run intervals, it is taken as 0."""
        return self.surrogate.noise_std(self.table(U), beliefs.median, beliefs.std)

    def _interval(self, U: Matrix, reach: float) -> Matrix:
        X = self.table(U)
        return self.surrogate.finite(self.surrogate.interval(X, 2 * ndtr(reach) - 1), X)
