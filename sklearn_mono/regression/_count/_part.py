"""One linear predictor of a count model: of the mean, the zeros or the dispersion."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._inference.coefficients import Term, column_terms
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._linear import CentredLinear


@saved
@dataclass(frozen=True)
class CountPart:
    """A fitted linear function of some of the columns' terms."""

    indices: Indices
    linear: CentredLinear

    def __call__(self, terms: Matrix) -> Vector:
        return self.linear(terms[:, self.indices])

    def design(self, terms: Matrix) -> Matrix:
        """Differentiate the function in its level and its coefficients."""
        return np.c_[np.ones(len(terms)), terms[:, self.indices] - self.linear.centre]

    @property
    def estimate(self) -> Vector:
        """The intercept and the coefficients."""
        return np.r_[self.linear.intercept, self.linear.coef]


@dataclass(frozen=True)
class CodedPart:
    """The orthonormal columns on which such a function is fitted."""

    indices: Indices
    coding: TermCoding
    design: Matrix  # at the design points, after a column of ones
    ridge: Matrix  # the Hessian of the penalty

    @classmethod
    def of(cls, terms: Matrix, indices: Indices, weight: Vector, alpha: float) -> "CodedPart":
        """Code some terms of the design points."""
        own = terms[:, indices]
        coding = TermCoding.of(own, weight, penalised=alpha > 0)
        return cls(indices, coding, coding.columns(own), alpha * coding.ridge())

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return 1 + self.coding.rank

    def constant(self, level: float) -> Vector:
        """Make the coefficients of a constant."""
        return np.append(level, np.zeros(self.coding.rank))

    def decode(self, coded: Vector, shift: float = 0.0) -> CountPart:
        """Restate coefficients in the user's units, and take `shift` from the level."""
        coef = self.coding.rotation @ coded[1:]
        return CountPart(self.indices, CentredLinear(self.coding.centre, coded[0] - shift, coef))

    def decode_directions(self, coded: Matrix) -> Matrix:
        """Restate changes of the coefficients, one per column, as `decode` does."""
        return np.vstack([coded[:1], self.coding.rotation @ coded[1:]])

    def rows(self, label: str = "") -> list[Term]:
        """Describe the coefficients, without the intercept, for a summary."""
        return column_terms(self.indices, self.coding.kept, label)
