"""The package's one polynomial basis."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from sklearn_mono._typing import Indices, Matrix

ONE = -1  # stands for the constant among the columns, and fills up a monomial of lower degree


@dataclass(frozen=True)
class Monomials:
    """Products of columns. Each row of `columns` lists those of one monomial."""

    columns: Indices

    @classmethod
    def up_to(cls, degree: int, n_columns: int) -> "Monomials":
        """List the constant and all monomials up to a degree, lower degrees first."""
        if degree == 0:
            return cls(np.array([[ONE]]))
        return cls(np.array(list(combinations_with_replacement(range(ONE, n_columns), degree))))

    @classmethod
    def interactions(cls, n_columns: int) -> "Monomials":
        """List the products of two different columns."""
        return cls(np.argwhere(~np.tri(n_columns, dtype=bool)))

    def __len__(self) -> int:
        return len(self.columns)

    def __call__(self, Z: Matrix) -> Matrix:
        """Evaluate them, with a row for each row of Z."""
        padded = np.ones((Z.shape[1] + 1, len(Z)))  # transposed, so that whole rows are copied
        padded[:-1] = Z.T
        values = padded[self.columns[:, 0]]
        for column in self.columns.T[1:]:
            values *= padded[column]
        return values.T

    def pull_back(self, Z: Matrix, gradient: Matrix) -> Matrix:
        """Turn a gradient in the monomials of each row into one in its columns."""
        operands = np.c_[Z, np.ones(len(Z))][:, self.columns.T]  # by row, place and monomial
        coordinates = np.eye(Z.shape[1] + 1, Z.shape[1])
        total = np.zeros(Z.shape)
        for place, column in enumerate(self.columns.T):
            others = np.delete(operands, place, axis=1).prod(axis=1)
            total += (gradient * others) @ coordinates[column]
        return total
