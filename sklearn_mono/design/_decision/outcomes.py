"""What models and functions say at points of the unit cube."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import rankdata

from sklearn_mono._inputs.pipelines import unwrap
from sklearn_mono._prediction.wrapped import predict_interval
from sklearn_mono._typing import Matrix, Table, Vector

MAX_SCORE = 1e6  # the normal score of a value that a model rules out
FAR_REACH = 5.0  # the normal score of an interval that holds nearly all
N_DRAWS = 2000
CORRELATION_LENGTH = 0.3  # in the cube, for a model that cannot draw
NOISE_COVERAGE = 0.9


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
class Outcome:
    """A fitted model or a known function, and how it takes points of the cube."""

    source: Any
    table: Callable[[Matrix], Table]
    name: str  # for messages

    @property
    def is_model(self) -> bool:
        """Whether it is a model, and not a function."""
        return hasattr(self.source, "predict")

    def values(self, U: Matrix) -> Vector:
        """Predict the mean response, or a classifier's probability, or call the function."""
        X = self.table(U)
        if hasattr(self.source, "predict_proba"):
            values = self.source.predict_proba(X)[:, 1]
        else:
            values = self.source.predict(X) if self.is_model else self.source(X)
        values = np.asarray(values, dtype=float)
        if values.shape not in [(len(U),), (len(U), 1)]:
            raise ValueError(
                f"{self.name} gave the shape {values.shape} for {len(U)} settings. It must give "
                "one number for each row of its table."
            )
        return self._finite(values.ravel())

    def has_intervals(self, U: Matrix) -> bool:
        """Whether the model, inside any pipeline or search, has intervals."""
        return self.is_model and hasattr(self._inner(U)[0], "predict_interval")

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
        """Correlate the rows' means by the model's draws or, without any, by their distance."""
        model, X = self._inner(U)
        if not hasattr(model, "sample_y"):
            return fading_correlation(U, U, CORRELATION_LENGTH)
        draws = model.sample_y(X, N_DRAWS, random_state=int(rng.integers(2**31)))
        scores = ndtri(rankdata(draws, axis=1) / (N_DRAWS + 1))  # which a long tail cannot sway
        scores -= scores.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(scores, axis=1, keepdims=True)
        scores /= np.where(np.ptp(draws, axis=1, keepdims=True) > 0, sizes, np.inf)
        return scores @ scores.T

    def noise_std(self, U: Matrix, beliefs: Beliefs) -> Vector:
        """Find the deviation of one run about its mean. Without run intervals, it is taken as 0."""
        model, X = self._inner(U)
        if hasattr(model, "predict_proba"):
            return np.sqrt(beliefs.median * (1 - beliefs.median))
        if "kind" not in inspect.signature(model.predict_interval).parameters:
            return np.zeros(len(U))
        if hasattr(model, "predict_noise"):
            return model.predict_noise(X)
        lower, upper = model.predict_interval(X, NOISE_COVERAGE, kind="run").T
        std = (upper - lower) / (2 * ndtri((1 + NOISE_COVERAGE) / 2))
        return np.sqrt(np.maximum(std**2 - beliefs.std**2, 0))

    def _interval(self, U: Matrix, reach: float) -> Matrix:
        return self._finite(predict_interval(self.source, self.table(U), 2 * ndtr(reach) - 1))

    def _inner(self, U: Matrix) -> tuple[Any, Table]:
        return unwrap(self.source, self.table(U))

    def _finite(self, values: Matrix) -> Matrix:
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self.name} is not finite at some settings. Narrow the bounds, or add a "
                "constraint, to where it is defined."
            )
        return values
