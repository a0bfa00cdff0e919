"""The units in which processes are fitted, and the indicators that stand for factors.

Each indicator has its own weight in the kernel, so the evidence learns how far each level lies from
the others. In a kernel of directions, those weights place the levels on a line or in a plane. A
factor of two levels, or an ordered one with a sign, is one input as it stands.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._limits import DENSE_ENTRIES, PROCESS_INPUTS
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

GRID = 2.0**-38  # about 4e-12 of the range
FAR = 1e100  # in ranges; its square is still finite


@saved
@dataclass(frozen=True)
class Coding:
    """Inputs and response run from 0 to 1, and a falling input is mirrored by a negative span."""

    origin: Vector
    span: Vector
    y_origin: float
    y_span: float
    y_range: tuple[float, float] = (-math.inf, math.inf)  # its floor and ceiling

    @classmethod
    def of(cls, X: Matrix, y: Vector, signs: Signs, y_unit: float = 0.0) -> "Coding":
        """Code by the ranges of the data. A constant response takes `y_unit`, its size, or 1."""
        low = X.min(axis=0)
        high = X.max(axis=0)
        span = np.where(high > low, high - low, 1.0)
        y_span = float(np.ptp(y)) or y_unit or abs(float(y[0])) or 1.0
        mirrored = signs < 0
        return cls(
            np.where(mirrored, high, low), np.where(mirrored, -span, span), float(y.min()), y_span
        )

    def inputs(self, X: Matrix) -> Matrix:
        """Convert rows to coded units."""
        with np.errstate(over="ignore"):
            return np.clip((X - self.origin) / self.span, -FAR, FAR)

    def box(self, bounds: Matrix) -> Matrix:
        """Convert a (low, high) row for each input to the low and the high corner, as rows."""
        return np.sort(snap(self.inputs(bounds.T)), axis=0)

    def response(self, y: Vector) -> Vector:
        """Convert the response to coded units."""
        return (y - self.y_origin) / self.y_span

    def decode(self, response: Matrix) -> Matrix:
        """Undo `response`. Rounding takes no value past a limit."""
        return np.clip(self.y_origin + self.y_span * response, *self.y_range)


def snap(coded: Matrix) -> Matrix:
    """Round away what a change of units leaves in the last digits.

    Searches and samplers would amplify it. Rows that differ by no more become one design point.
    """
    return np.round(coded / GRID) * GRID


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
