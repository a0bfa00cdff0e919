"""The model matrix of a quadratic, in memory that does not grow with rows times terms."""

from collections.abc import Iterator

import numpy as np

from sklearn_mono._typing import Matrix, Signs, Vector
from sklearn_mono.quadratic._cone import SlopeCone
from sklearn_mono.quadratic._terms import Terms

CHUNK_ENTRIES = 2**22


class Design:
    """A column of ones, then the terms in use, at the coded points `Z`."""

    def __init__(self, Z: Matrix, terms: Terms) -> None:
        self.Z, self.terms, self.used = Z, terms, terms.of_varying_inputs(Z)
        self.is_second_order = np.r_[False, terms.is_second_order[self.used]]
        self.width = len(self.is_second_order)
        self._first = self.rows(Z[: CHUNK_ENTRIES // (1 + len(terms))])  # mostly all the rows

    def rows(self, Z: Matrix) -> Matrix:
        """Evaluate the columns at any coded points."""
        return np.column_stack([np.ones(len(Z)), self.terms.basis(Z)[:, self.used]])

    def times(self, coef: Vector) -> Vector:
        """Multiply by the coefficients."""
        if len(self._first) == len(self.Z):
            return self._first @ coef
        return np.concatenate([block @ coef for _, block in self._chunks()])

    def totals(self, values: Vector) -> Vector:
        """Multiply the transpose by a value per point."""
        if len(self._first) == len(self.Z):
            return values @ self._first
        return sum((values[rows] @ block for rows, block in self._chunks()), np.zeros(self.width))

    def gram(self, weights: Vector) -> Matrix:
        """Sum the outer products of the rows, with weights."""
        gram = np.zeros((self.width, self.width))
        for rows, block in self._chunks():
            gram += (block.T * weights[rows]) @ block
        return gram

    def cone(self, signs: Signs, size: int) -> SlopeCone:
        """Build condition (6) for `size` parameters, of which the coefficients come first."""
        cone, padding = self.terms.cone(signs), ((0, 0), (1, size - self.width))
        parts = (np.pad(part[:, self.used], padding) for part in (cone.center, cone.radius))
        return SlopeCone(*parts)

    def all_terms(self, coef: Vector) -> Vector:
        """Drop the intercept along the last axis, and put in zeros for the terms not in use."""
        full = np.zeros((*coef.shape[:-1], len(self.terms)))
        full[..., self.used] = coef[..., 1 : self.width]
        return full

    def _chunks(self) -> Iterator[tuple[slice, Matrix]]:
        step = len(self._first)
        yield slice(step), self._first
        for start in range(step, len(self.Z), step):
            yield slice(start, start + step), self.rows(self.Z[start : start + step])
