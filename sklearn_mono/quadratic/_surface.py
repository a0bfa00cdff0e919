"""A quadratic over a box, and its monotone extension beyond."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.bounds import Box
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._typing import Matrix, Signs, Vector
from sklearn_mono.quadratic._terms import Terms

OUT_OF_BOUNDS = ("linear", "clip", "polynomial", "raise")


def min_slopes(linear: Vector, hessian: Matrix, signs: Signs) -> Vector:
    """Least signed derivative of a quadratic over [-1, 1]^d, per input.

    The derivative is affine, so its minimum is at a vertex: Ahrens (2015), eq. (6).
    """
    return signs * linear - np.abs(hessian).sum(axis=1)


def lift(terms: Terms, coef: Vector, signs: Signs) -> Vector:
    """Raise the linear terms by what a solver's tolerance left, so that no slope is negative."""
    linear, hessian = terms.split(coef)
    lifted = signs * np.maximum(signs * linear, np.abs(hessian).sum(axis=1))
    return np.r_[np.where(signs == 0, linear, lifted), coef[terms.n_inputs :]]


def check_inside(box: Box, X: Matrix, columns: Columns) -> None:
    """Refuse rows outside the box."""
    outside = box.clip(X) != X
    if outside.any():
        row, j = np.argwhere(outside)[0]
        raise ValueError(
            f"Row {row} has {X[row, j]:g} in {columns.label(j)}, outside the bounds "
            f'{tuple(box.bounds[j].tolist())}. Widen bounds, or set out_of_bounds="linear".'
        )


@dataclass(frozen=True)
class Surface:
    """A quadratic in coded units, which keep it accurate however far the box is from the origin.

    The "linear" extension is f(clip(x)) + sum_j c_j (x - clip(x))_j, with c_j the flattest slope of
    input j in the box. It is monotone everywhere, and exact for a plane.
    """

    box: Box
    terms: Terms
    signs: Signs
    intercept: float
    coef: Vector

    def value(self, X: Matrix, out_of_bounds: str) -> Vector:
        """Evaluate the surface."""
        linear, hessian = self.terms.split(self.coef)
        inside = X if out_of_bounds == "polynomial" else self.box.clip(X)
        Z = self.box.encode(inside)
        values = self.intercept + np.einsum("ij,ij->i", Z, linear + Z @ (hessian / 2))
        if out_of_bounds == "linear":
            values += (X - inside) @ self.outer_slopes()
        return values

    def gradient(self, X: Matrix, out_of_bounds: str) -> Matrix:
        """Differentiate the surface. On a face of the box, the slope is the one inside."""
        linear, hessian = self.terms.split(self.coef)
        inside = X if out_of_bounds == "polynomial" else self.box.clip(X)
        slopes = (linear + self.box.encode(inside) @ hessian) / self.box.scale
        return np.where(inside == X, slopes, self.outer_slopes() * (out_of_bounds == "linear"))

    def min_slopes(self) -> Vector:
        """Find the least of sign x derivative over the box, or NaN for a free input."""
        least = min_slopes(*self.terms.split(self.coef), self.signs) / self.box.scale
        return np.where(self.signs == 0, np.nan, least)

    def outer_slopes(self) -> Vector:
        """Find the c_j. A free input has its slope at the centre."""
        central = self.coef[: self.terms.n_inputs] / self.box.scale
        return np.where(self.signs == 0, central, self.signs * self.min_slopes())

    def in_user_units(self) -> tuple[float, Vector]:
        """Expand into an intercept and coefficients of the terms in x."""
        linear, hessian = self.terms.split(self.coef)
        scale, origin = self.box.scale, self.box.encode(np.zeros(self.terms.n_inputs))
        j, k = self.terms.pairs.T
        products = self.coef[self.terms.n_inputs :] / scale[j] / scale[k]
        intercept = self.intercept + origin @ (linear + hessian @ origin / 2)
        return float(intercept), np.r_[(linear + hessian @ origin) / scale, products]
