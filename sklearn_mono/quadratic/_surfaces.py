"""Many quadratics over one box: the draws of a posterior."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.bounds import Box
from sklearn_mono._typing import Indices, Matrix, Signs, Vector
from sklearn_mono.quadratic._surface import Surface
from sklearn_mono.quadratic._terms import Terms


@dataclass(frozen=True)
class Surfaces:
    """A `Surface` per row of `coef`, which holds the intercept, the terms and the outer slopes.

    The extension beyond the box is linear in these, so the mean row is the mean surface there too.
    """

    box: Box
    terms: Terms
    coef: Matrix

    def values(self, X: Matrix, out_of_bounds: str) -> Matrix:
        """Evaluate them, with a row per point and a column per surface."""
        inside = X if out_of_bounds == "polynomial" else self.box.clip(X)
        beyond = (X - inside) * (out_of_bounds == "linear")
        basis = self.terms.basis(self.box.encode(inside))
        return np.column_stack([np.ones(len(X)), basis, beyond]) @ self.coef.T

    def take(self, rows: Indices) -> "Surfaces":
        """Select some of them."""
        return Surfaces(self.box, self.terms, self.coef[rows])

    def mean(self) -> "Surfaces":
        """Average them into one."""
        return Surfaces(self.box, self.terms, self.coef.mean(axis=0, keepdims=True))


def tabulate(
    box: Box, terms: Terms, signs: Signs, intercept: Vector, coef: Matrix
) -> tuple[Matrix, Matrix, Vector]:
    """Find the rows of `Surfaces`, the coefficients in the user's units, and the least slopes."""
    d = terms.n_inputs
    reach = np.abs(coef) @ terms.cone(np.ones(d, dtype=int)).radius.T
    slack = np.maximum(signs * coef[:, :d] - reach, 0)  # the chains leave only rounding to lift
    linear = np.where(signs == 0, coef[:, :d], signs * (reach + slack))
    outer = np.where(signs == 0, linear, signs * slack) / box.scale
    coded = np.column_stack([intercept, linear, coef[:, d:]])
    units = (Surface(box, terms, signs, row[0], row[1:]) for row in np.eye(1 + len(terms)))
    to_user = np.array([np.append(*surface.in_user_units()) for surface in units])
    least = np.where(signs == 0, np.nan, slack.min(axis=0) / box.scale)
    return np.hstack([coded, outer]), coded @ to_user, least
