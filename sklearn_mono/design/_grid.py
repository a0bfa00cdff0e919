"""The discrete inputs of a domain, in the unit cube.

A factor's levels lie evenly from 0 to 1 there, but that only names them: distances and polynomials
see them through `embed` and `contrasts`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from sklearn_mono._inputs.domain import Domain
from sklearn_mono._numerics.cube import STEP, with_indicators
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

MOST_LISTED = 2**20  # coordinates of a finite domain whose points are listed
MOST_JUMPS = 16  # the other values of one input that a move tries


@dataclass(frozen=True)
class Grid:
    """The values that the inputs may take. Other inputs pass through every method unchanged."""

    domain: Domain

    @cached_property
    def discrete(self) -> list[int]:
        """The positions of the discrete inputs."""
        return np.flatnonzero(self.domain.is_discrete).tolist()

    @cached_property
    def n_levels(self) -> dict[int, int]:
        """The number of levels of each factor, by position."""
        return {factor.position: len(factor) for factor in self.domain.columns.factors}

    @cached_property
    def is_unordered(self) -> Mask:
        """Which inputs have no slope to follow: factors and constants."""
        return np.array([values.is_factor or values.count == 1 for values in self.domain.inputs])

    @cached_property
    def strides(self) -> Vector:
        """Steps of differences that reach the next value of each input that has an order."""
        strides = np.full(len(self.domain), STEP)
        for j in np.flatnonzero(self.domain.is_discrete & ~self.is_unordered).tolist():
            values = self.domain.inputs[j]
            widest = values.step or np.diff(np.array(values.levels, dtype=float)).max()
            strides[j] = max(widest / (values.high - values.low), STEP)
        return strides

    def count(self, j: int) -> int:
        """Count the values of a discrete input."""
        return int(self.domain.inputs[j].count)

    def at(self, j: int, index: Indices) -> Vector:
        """Locate values of a discrete input, counted from its least."""
        values = self.domain.inputs[j]
        return (values.at(index) - values.low) / (values.high - values.low or 1.0)

    def index(self, j: int, u: Vector) -> Indices:
        """Undo `at`, by the nearest value."""
        values = self.domain.inputs[j]
        return values.index(values.low + u * (values.high - values.low))

    def snap(self, U: Matrix) -> Matrix:
        """Move each discrete input to its nearest value."""
        low, high = self.domain.bounds.T
        snapped = self.domain.encode(self.domain.snap(low + U * (high - low)))
        return np.where(self.domain.is_discrete, snapped, U)

    def spread(self, U: Matrix) -> Matrix:
        """Turn uniform points into ones that take every value equally often."""
        U = U.copy()
        for j in self.discrete:
            U[:, j] = self.at(j, (U[:, j] * self.count(j)).astype(int))
        return U

    def with_random_levels(self, U: Matrix, rng: np.random.Generator) -> Matrix:
        """Draw the levels of the factors anew."""
        U = U.copy()
        for j, n_levels in self.n_levels.items():
            U[:, j] = self.at(j, rng.integers(n_levels, size=len(U)))
        return U

    def all_points(self) -> Matrix | None:
        """List the whole domain, if it is finite and small."""
        counts = [values.count for values in self.domain.inputs]
        if not self.domain.is_discrete.all() or math.prod(counts) * len(counts) > MOST_LISTED:
            return None
        rest = np.arange(math.prod(counts), dtype=int)
        columns = []
        for j in self.discrete:
            rest, index = np.divmod(rest, self.count(j))
            columns.append(self.at(j, index))
        return np.column_stack(columns)

    def neighbours(self, point: Vector, rng: np.random.Generator) -> Matrix:
        """Change one discrete input of a point: to the next values, and to a few others."""
        moves = []
        for j in self.discrete:
            count = self.count(j)
            jumps = (
                np.arange(count) if count <= MOST_JUMPS else rng.integers(count, size=MOST_JUMPS)
            )
            index = np.union1d(jumps, self.index(j, point[[j]]) + np.array([-1, 1]))
            moved = np.tile(point, (len(index), 1))
            moved[:, j] = self.at(j, index)
            moves.append(moved[moved[:, j] != point[j]])
        return np.vstack(moves)

    def embed(self, U: Matrix) -> Matrix:
        """Place any two levels of a factor as far apart as the ends of a range.

        The first columns of the result are those of U, with zeros for the factors.
        """
        return with_indicators(U, self.n_levels)

    def contrasts(self, U: Matrix) -> Matrix:
        """Code numbers from -1 to 1, and factors by orthogonal contrasts of mean square 1."""
        columns = [2 * U[:, [j]] - 1 for j in range(U.shape[1])]
        for j, n_levels in self.n_levels.items():
            columns[j] = np.sqrt(n_levels) * helmert(n_levels).T[self.index(j, U[:, j])]
        return np.hstack(columns)
