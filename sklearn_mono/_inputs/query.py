"""The rows at which a fitted model is asked, and the mean over levels for an unseen one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.columns import UNSEEN, Columns
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._typing import Indices, Mask, Matrix, Vector


@dataclass(frozen=True)
class Query:
    """The caller's rows, where one with an unseen level is repeated for each level that was seen.

    A model answers at `rows`, and the methods here give one answer for each of the caller's rows,
    along the first axis. Without unseen levels they return what they are given.
    """

    rows: Matrix
    counts: Indices | None = None  # how many successive rows stand for each of the caller's

    @classmethod
    def of(cls, X: Matrix, columns: Columns) -> "Query":
        """Replace each unseen level by all the seen ones."""
        owners = None
        for factor in columns.factors:
            unseen = X[:, factor.position] == UNSEEN
            if not unseen.any():
                continue
            repeats = np.where(unseen, len(factor), 1)
            DENSE_ENTRIES.check(repeats.sum() * X.shape[1], "With its unseen levels, X has")
            owners = np.repeat(np.arange(len(X)) if owners is None else owners, repeats)
            X = np.repeat(X, repeats, axis=0)
            levels = np.tile(np.arange(len(factor)), unseen.sum())
            X[np.repeat(unseen, repeats), factor.position] = levels
        return cls(X, None if owners is None else np.bincount(owners))

    def __len__(self) -> int:
        return len(self.rows if self.counts is None else self.counts)

    def repeat(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each of `rows` the value of the caller's row, such as its response."""
        return values if self.counts is None else np.repeat(values, self.counts, axis=0)

    def take(self, kept: Mask) -> "Query":
        """Keep some of the caller's rows."""
        counts = None if self.counts is None else self.counts[kept]
        return Query(self.rows[self.repeat(kept)], counts)

    def given_rows(self) -> Matrix:
        """Recover the caller's rows, with UNSEEN for each level that was not seen."""
        if self.counts is None:
            return self.rows
        lowest = self._reduce(np.minimum, self.rows)
        return np.where(lowest == self._reduce(np.maximum, self.rows), lowest, UNSEEN)

    def mean(self, values: Matrix) -> Matrix:
        """Average predictions, probabilities or slopes."""
        if self.counts is None:
            return values
        return (self._reduce(np.add, values).T / self.counts).T

    def log_mean(self, logs: Matrix) -> Matrix:
        """Average probabilities that are given, and returned, as logarithms."""
        if self.counts is None:
            return logs
        return (self._reduce(np.logaddexp, logs).T - np.log(self.counts)).T

    def std(self, means: Vector, stds: Vector) -> Vector:
        """Add the doubt about the level to standard deviations."""
        if self.counts is None:
            return stds
        return np.sqrt(self.mean(stds**2 + (means - self.repeat(self.mean(means))) ** 2))

    def envelope(self, intervals: Matrix) -> Matrix:
        """Span the intervals of all the levels."""
        if self.counts is None:
            return intervals
        lower, upper = intervals.T
        return np.column_stack([self._reduce(np.minimum, lower), self._reduce(np.maximum, upper)])

    def choose(self, draws: Matrix, rng: np.random.Generator) -> Matrix:
        """Let each column of draws take a level at random, the same one in like rows."""
        if self.counts is None:
            return draws
        offsets = (self.counts[:, None] * rng.random(draws.shape[1])).astype(np.intp)
        return np.take_along_axis(draws, self._starts()[:, None] + offsets, axis=0)

    def _starts(self) -> Indices:
        assert self.counts is not None
        return np.cumsum(self.counts) - self.counts

    def _reduce(self, function: np.ufunc, values: Matrix) -> Matrix:
        return function.reduceat(values, self._starts(), axis=0)
