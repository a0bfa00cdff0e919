"""The units in which the processes are fitted."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Signs, Vector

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
