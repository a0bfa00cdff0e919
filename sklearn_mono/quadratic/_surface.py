"""The quadratics that are monotone over a box, in coded units, and their extension beyond it.

Coded units keep a fit accurate however far the box is from the origin. A number runs from -1 to 1.
The levels of a factor are the corners of a regular simplex about 0, and as far apart as those ends.
Any other order of the levels only rotates the simplex, so no ridge or prior can tell the baseline.

The "linear" extension is f(clip(x)) + sum_j c_j (x - clip(x))_j, with c_j the flattest slope of
input j in the box. It is monotone everywhere, and exact for a plane. Each level of a factor without
a sign has its own c_j. Those of a factor with a sign share theirs, or their surfaces would cross.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from sklearn_mono._inputs.bounds import Box
from sklearn_mono._inputs.terms import Terms
from sklearn_mono._limits import DENSE_ENTRIES, blocks
from sklearn_mono._numerics.cone import Corners, SlopeCone
from sklearn_mono._prediction.surface_error import in_squares
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

OUT_OF_BOUNDS = ("linear", "clip", "polynomial", "raise")
BLOCK_ENTRIES = 2**18  # of points times draws: enough for BLAS, and within the cache


@saved
@dataclass(frozen=True)
class SurfaceSpace:
    """A box, the terms of a quadratic, and a sign for each input.

    Methods take coded coefficients along the last axis, without the intercept.
    """

    box: Box
    terms: Terms
    signs: Signs

    @cached_property
    def simplices(self) -> dict[int, Matrix]:
        """The codes of the levels of each factor, by its position."""
        factors = self.terms.inputs.factors
        return {factor.position: -np.sqrt(2) * helmert(len(factor)).T for factor in factors}

    @cached_property
    def units(self) -> Vector:
        """The length of a coded unit of each linear term, which is 1 for those of a factor."""
        return np.where(self.terms.inputs.is_factor, 1.0, self.box.scale)[self.terms.owners]

    @cached_property
    def is_free_level(self) -> Mask:
        """Which linear terms are those of a factor without a sign."""
        return (self.terms.inputs.is_factor & (self.signs == 0))[self.terms.owners]

    @cached_property
    def has_free_level(self) -> Mask:
        """Which terms are products with a factor that has no sign."""
        return self.terms.is_second_order & ~self.terms.made_of(~self.is_free_level)

    def varying_terms(self, X: Matrix) -> Mask:
        """Mark the terms whose inputs all vary in X. A fit holds the others at zero."""
        return self.terms.made_of((np.ptp(X, axis=0) > 0)[self.terms.owners])

    def encode(self, X: Matrix) -> Matrix:
        """Evaluate the linear terms."""
        Z = self.box.encode(X)
        if self.simplices:
            DENSE_ENTRIES.check(len(X) * self.terms.n_linear, "With a column for each level, X has")
            Z = Z[:, self.terms.owners]
        for j, codes in self.simplices.items():
            Z[:, self.terms.of_input(j)] = codes[X[:, j].astype(np.intp)]
        return Z

    @cached_property
    def cone(self) -> SlopeCone:
        """Condition (6) of Ahrens (2015), with a row for each linear term of an input with a sign.

        The slopes of an ordered factor are its steps from each level to the next.
        """
        terms = self.terms
        signed = self.signs[terms.owners] != 0
        rows = np.cumsum(signed) - 1
        center = np.zeros((signed.sum(), len(terms)))
        center[rows[signed], np.flatnonzero(signed)] = self.signs[terms.owners[signed]]
        for j in self.simplices:
            if self.signs[j]:
                center[rows[terms.of_input(j)], terms.of_input(j)] = self._steps(j)

        # A product of two inputs with one term each lowers a slope by its absolute coefficient.
        radius = np.zeros_like(center)
        products = terms.products.columns
        is_simple = (terms.widths[terms.owners[products]] == 1).all(axis=1)
        for linear in products.T:
            found = np.flatnonzero(is_simple & signed[linear])
            row = rows[linear[found]]
            radius[row, terms.n_linear + found] += np.abs(center[row, linear[found]])

        groups = sorted(self._corner_groups(), key=lambda group: group[0])
        if not groups:
            return SlopeCone(center, radius)
        slopes, forms = zip(*groups, strict=True)
        starts = np.cumsum([0] + [group.shape[0] for group in forms[:-1]])
        corners = Corners(sparse.vstack(forms, format="csr"), starts, rows[list(slopes)])
        return SlopeCone(center, radius, corners)

    def min_slopes(self, coef: Matrix) -> Vector:
        """Find each input's least signed slope over the box and all `coef`, or NaN if free."""
        owners = self.terms.owners
        signed = self.signs[owners] != 0
        slopes = np.maximum(self.cone.min_slopes(np.atleast_2d(coef)).min(axis=0), 0)
        least = np.full(len(self.signs), np.nan)
        np.fmin.at(least, owners[signed], slopes / self.units[signed])
        return np.where((self.terms.widths == 0) & (self.signs != 0), 0.0, least)

    def total_effects(self, coef: Vector) -> Vector:
        """Find the deviation of the terms that hold each input, for uniform inputs and levels.

        Centred terms are then orthogonal, so its square is the numerator of Sobol's total index.
        """
        terms = self.terms
        variances = np.where(terms.inputs.is_factor, 2 / (terms.widths + 1), 1 / 3)  # of the codes
        unit = np.abs(coef).max(initial=0) or 1.0
        n_effects = len(variances) + len(terms.pairs)
        squares = np.bincount(terms.effects, (coef / unit) ** 2, minlength=n_effects)
        linear, products = np.split(squares, [len(variances)])
        totals = linear * variances
        for (j, k), square in zip(terms.pairs, products, strict=True):
            totals[[j, k]] += square * (4 / 45 if j == k else variances[j] * variances[k])
        return unit * np.sqrt(totals)

    def outer_slopes(self, coef: Matrix) -> Matrix:
        """Find each linear term's flattest slope in the user's units, or if free its central one.

        Factors without a sign stay at their centre.
        """
        signs = self.signs[self.terms.owners]
        slopes = coef[..., : len(signs)].copy()
        flattest = np.maximum(self.cone.min_slopes(coef * ~self.has_free_level), 0)
        slopes[..., signs != 0] = signs[signs != 0] * flattest
        return slopes / self.units

    def in_user_units(self, intercept: Vector | float, coef: Matrix) -> tuple[Vector, Matrix]:
        """Expand into terms of the inputs as given, and of a dummy for each level but the first."""
        terms = self.terms
        origin = self.encode(np.zeros((1, len(self.signs))))
        j, k = terms.products.columns.T
        slopes = np.zeros((len(j), terms.n_linear))  # of each product, at the origin
        slopes[range(len(j)), j] += origin[0, k]
        slopes[range(len(j)), k] += origin[0, j]
        products = coef[..., terms.n_linear :]
        linear = (coef[..., : terms.n_linear] + products @ slopes) / self.units
        expanded = np.concatenate([linear, products / self.units[j] / self.units[k]], axis=-1)
        self._measure_from_baselines(expanded)
        return intercept + coef @ terms.basis(origin)[0], expanded

    def _measure_from_baselines(self, coef: Matrix) -> None:
        """Turn, in place, the coefficients of the simplices' axes into those of dummies."""
        terms = self.terms
        moves = {j: codes[1:] - codes[0] for j, codes in self.simplices.items()}
        for j, move in moves.items():
            coef[..., terms.of_input(j)] = coef[..., terms.of_input(j)] @ move.T
        for row in np.flatnonzero(terms.inputs.is_factor[terms.pairs].any(axis=1)).tolist():
            first, second = (moves.get(j, np.eye(1)) for j in terms.pairs[row])
            block = coef[..., terms.of_pair(row)]
            table = block.reshape(*block.shape[:-1], len(first), len(second))
            block[...] = (first @ table @ second.T).reshape(block.shape)

    def _steps(self, j: int) -> Matrix:
        """List the moves in an input's linear terms along which the surface must not fall."""
        steps = np.diff(self.simplices[j], axis=0) if j in self.simplices else np.eye(1)
        return self.signs[j] * steps

    def _corner_groups(self) -> Iterator[tuple[int, sparse.csr_array]]:
        """Describe the interactions with factors of over two levels, which `radius` cannot.

        For each signed slope and each such partner, yield the slope's linear term, and the linear
        forms by which the partner's levels (or the ends of its range) add to that slope.
        """
        terms = self.terms
        for row in np.flatnonzero((terms.widths[terms.pairs] > 1).any(axis=1)).tolist():
            pair = terms.pairs[row]
            start = terms.of_pair(row).start
            for side in np.flatnonzero(self.signs[pair]):
                corners = self.simplices.get(pair[1 - side], np.array([[-1.0], [1.0]]))
                for slope, step in enumerate(self._steps(pair[side])):
                    forms = np.kron(corners, step) if side else np.kron(step, corners)
                    level, term = np.nonzero(forms)
                    entries = forms[level, term], (level, start + term)
                    yield (
                        terms.of_input(pair[side]).start + slope,
                        sparse.csr_array(entries, shape=(len(corners), len(terms))),
                    )


@saved
@dataclass(frozen=True)
class QuadraticSurface:
    """One quadratic, with coded coefficients and the slopes of its "linear" extension."""

    space: SurfaceSpace
    intercept: float
    coef: Vector
    outer_slopes: Vector

    @classmethod
    def of(cls, space: SurfaceSpace, intercept: float, coef: Vector) -> "QuadraticSurface":
        """Take coefficients that are monotone up to a solver's tolerance, and make them so."""
        coef = space.cone.lift(coef)
        return cls(space, float(intercept), coef, space.outer_slopes(coef))

    def value(self, X: Matrix, out_of_bounds: str) -> Vector:
        """Evaluate the surface."""
        linear, hessian = self.space.terms.split(self.coef)
        Z, beyond = _locate(self.space, X, out_of_bounds)
        values = self.intercept + np.einsum("ij,ij->i", Z, linear + Z @ (hessian / 2))
        if out_of_bounds == "linear":
            values += np.einsum("ij,ij->i", beyond, self._slopes_beyond(Z, hessian))
        return values

    def gradient(self, X: Matrix, out_of_bounds: str) -> Matrix:
        """Differentiate the surface, with 0 for a factor. The box's edge has the inner slope."""
        terms = self.space.terms
        linear, hessian = terms.split(self.coef)
        Z, beyond = _locate(self.space, X, out_of_bounds)
        outside = self._slopes_beyond(Z, hessian) if out_of_bounds == "linear" else 0.0
        slopes = np.where(beyond == 0, (linear + Z @ hessian) / self.space.units, outside)
        is_number = ~terms.inputs.is_factor
        gradient = np.zeros(X.shape)
        gradient[:, is_number] = slopes[:, is_number[terms.owners]]
        return gradient

    def _slopes_beyond(self, Z: Matrix, hessian: Matrix) -> Matrix:
        free = self.space.is_free_level
        if not free.any():
            return np.broadcast_to(self.outer_slopes, Z.shape)
        return self.outer_slopes + Z[:, free] @ hessian[free] / self.space.units


@saved
@dataclass(frozen=True)
class SurfaceDraws:
    """Many quadratics: the fields of `QuadraticSurface`, with a row for each draw."""

    space: SurfaceSpace
    intercept: Vector
    coef: Matrix
    outer_slopes: Matrix

    @classmethod
    def of(cls, space: SurfaceSpace, intercept: Vector, coef: Matrix) -> "SurfaceDraws":
        """Take coefficients that are monotone up to rounding."""
        coef = space.cone.lift(coef)
        return cls(space, intercept, coef, space.outer_slopes(coef))

    def __len__(self) -> int:
        return len(self.coef)

    def values(self, X: Matrix, out_of_bounds: str) -> Iterator[Matrix]:
        """Evaluate them a few points at a time, with a row per point and a column per surface."""
        table = self._table()
        for block in blocks(len(X), len(table), BLOCK_ENTRIES):
            terms = self._terms(X[block], out_of_bounds)
            for rows in blocks(terms.shape[1], len(self), BLOCK_ENTRIES):
                yield terms.T[rows] @ table[: len(terms)]

    def std(self, X: Matrix, out_of_bounds: str) -> Vector:
        """Find the deviation of their values at each point, without evaluating each."""
        terms = self._terms(X, out_of_bounds)
        return in_squares(self._root[: len(terms), : len(terms)] @ terms)

    def take(self, rows: Indices) -> "SurfaceDraws":
        """Select some of them."""
        arrays = self.intercept, self.coef, self.outer_slopes
        return SurfaceDraws(self.space, *(array[rows] for array in arrays))

    @cached_property
    def mean(self) -> QuadraticSurface:
        """Their average. The extension is linear in the arrays, so it holds beyond the box too."""
        arrays = self.intercept, self.coef, self.outer_slopes
        return QuadraticSurface(self.space, *(array.mean(axis=0) for array in arrays))

    @cached_property
    def _root(self) -> Matrix:
        """The upper triangular root of the covariance of the rows of `_table`."""
        moves = self._table().T
        moves -= moves[0].copy()  # which leaves exact zeros where all draws agree
        moves -= moves.mean(axis=0)
        return np.linalg.qr(moves, mode="r") / np.sqrt(len(self))

    def _table(self) -> Matrix:
        """Stack the three arrays, with a column for each draw."""
        return np.vstack([self.coef.T, self.intercept, self.outer_slopes.T])

    def _terms(self, X: Matrix, out_of_bounds: str) -> Matrix:
        """Evaluate what the rows of `_table` multiply, the outer slopes only if any point needs."""
        space = self.space
        Z, beyond = _locate(space, X, out_of_bounds)
        basis = space.terms.basis(Z)
        goes_on = out_of_bounds == "linear" and beyond.any()
        if goes_on and space.has_free_level.any():
            unclipped = space.terms.basis(Z + beyond / space.units)
            basis[:, space.has_free_level] = unclipped[:, space.has_free_level]
        return np.vstack([basis.T, np.ones(len(X)), *([beyond.T] if goes_on else [])])


def _locate(space: SurfaceSpace, X: Matrix, out_of_bounds: str) -> tuple[Matrix, Matrix]:
    """Code the point at which the quadratic is evaluated, and measure how far X is beyond it."""
    inside = X if out_of_bounds == "polynomial" else space.box.clip(X)
    beyond = X - inside
    return space.encode(inside), beyond[:, space.terms.owners] if space.simplices else beyond
