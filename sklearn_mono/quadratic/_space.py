"""The quadratics that are monotone over a box, in coded units.

Coded units keep a fit accurate however far the box is from the origin. A number runs from -1 to 1.
The levels of a factor are the corners of a regular simplex about 0, and as far apart as those ends.
Any other order of the levels only rotates the simplex, so no ridge or prior can tell the baseline.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from sklearn_mono._inputs.bounds import Box
from sklearn_mono._inputs.terms import Terms
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._numerics.cone import Corners, SlopeCone
from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Signs, Vector

ENDS = np.array([[-1.0], [1.0]])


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

        # A product of two inputs with one term each is least at one of two ends.
        radius = np.zeros_like(center)
        products = terms.products.columns
        is_simple = (terms.widths[terms.owners[products]] == 1).all(axis=1)
        for linear in products.T:
            found = np.flatnonzero(is_simple & signed[linear])
            row = rows[linear[found]]
            radius[row, terms.n_linear + found] += np.abs(center[row, linear[found]])

        groups = sorted(self._groups(), key=lambda group: group[0])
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
        tilts = np.zeros((len(j), terms.n_linear))  # the slopes of each product at the origin
        tilts[range(len(j)), j] += origin[0, k]
        tilts[range(len(j)), k] += origin[0, j]
        products = coef[..., terms.n_linear :]
        linear = (coef[..., : terms.n_linear] + products @ tilts) / self.units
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

    def _groups(self) -> Iterator[tuple[int, sparse.csr_array]]:
        """Yield each slope's linear term, and what the corners of one partner add to that slope."""
        terms = self.terms
        for row in np.flatnonzero((terms.widths[terms.pairs] > 1).any(axis=1)).tolist():
            pair = terms.pairs[row]
            start = terms.of_pair(row).start
            for side in np.flatnonzero(self.signs[pair]):
                corners = self.simplices.get(pair[1 - side], ENDS)
                for slope, step in enumerate(self._steps(pair[side])):
                    forms = np.kron(corners, step) if side else np.kron(step, corners)
                    level, term = np.nonzero(forms)
                    entries = forms[level, term], (level, start + term)
                    yield (
                        terms.of_input(pair[side]).start + slope,
                        sparse.csr_array(entries, shape=(len(corners), len(terms))),
                    )
