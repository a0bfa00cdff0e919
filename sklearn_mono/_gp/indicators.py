"""Factors as inputs of a process: one indicator for each level, none of them a baseline.

Each indicator has its own weight in the kernel, so the evidence learns how far each level lies from
the others. In a kernel of directions, those weights place the levels on a line or in a plane. A
factor of two levels, or an ordered one with a sign, is one input as it stands.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._limits import DENSE_ENTRIES, PROCESS_INPUTS
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Signs

T = TypeVar("T", bound=np.number)

NO_LEVEL = -1


@saved
@dataclass(frozen=True)
class Indicators:
    """For each input of the process: the user's column, and any level that it indicates."""

    owners: Indices
    levels: Indices

    @classmethod
    def of(cls, columns: Columns, signs: Signs | None = None) -> "Indicators":
        """Lay out the inputs."""
        levels = [np.array([NO_LEVEL])] * len(columns)
        for factor in columns.factors:
            if signs is None or not signs[factor.position]:
                levels[factor.position] = np.arange(len(factor) == 2, len(factor))
        owners = np.repeat(np.arange(len(columns)), [len(own) for own in levels])
        PROCESS_INPUTS.check(len(owners), "With one for each level of a factor, this process has")
        return cls(owners, np.concatenate(levels))

    @property
    def is_indicator(self) -> Mask:
        """Which inputs are 0 or 1."""
        return self.levels != NO_LEVEL

    @property
    def groups(self) -> list[Indices]:
        """The indicators of each factor."""
        factors = np.unique(self.owners[self.is_indicator])
        return [np.flatnonzero(self.owners == factor) for factor in factors]

    def expand(self, X: Matrix) -> Matrix:
        """Turn the user's columns into the inputs."""
        if not self.is_indicator.any():
            return X
        DENSE_ENTRIES.check(len(X) * len(self.owners), "With a column for each level, X has")
        inputs = X[:, self.owners]
        return np.where(self.is_indicator, inputs == self.levels, inputs)

    def collapse(self, inputs: Matrix) -> Matrix:
        """Undo `expand`, by the nearest level."""
        X = np.zeros((len(inputs), self.owners[-1] + 1))
        X[:, self.owners] = inputs
        inputs = nearest_levels(inputs, self.groups)
        for group in self.groups:
            X[:, self.owners[group[0]]] = inputs[:, group] @ self.levels[group]
        return X

    def expand_bounds(self, bounds: Matrix) -> Matrix:
        """Turn a (low, high) row for each column into one for each input."""
        return np.where(self.is_indicator[:, None], [0.0, 1.0], bounds[self.owners])

    def least(self, values: NDArray[T]) -> NDArray[T]:
        """Give each column the least value of its inputs."""
        return np.minimum.reduceat(values, np.flatnonzero(np.diff(self.owners, prepend=-1)))


def nearest_levels(X: Matrix, groups: list[Indices]) -> Matrix:
    """Round each group of indicators to one level."""
    if groups:
        X = X.copy()
    for group in groups:
        if len(group) == 1:
            X[:, group] = X[:, group] > 0.5
        else:
            X[:, group] = np.eye(len(group))[X[:, group].argmax(axis=1)]
    return X
