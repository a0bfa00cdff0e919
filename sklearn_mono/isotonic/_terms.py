"""The terms of the guide: a curve in each input, and products of pairs of inputs.

No term falls with an ordered input, so neither does a sum in which the terms that hold one have
non-negative coefficients. Every operation on an ordered input is monotone in floating point too.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.isotonic._layout import Layout

ORDERED_KNOTS = 6
FREE_KNOTS = 12  # a free curve may turn several times, and no envelope corrects it
KNOT_BUDGET = 200  # many inputs share this number, down to two each
MAX_PRODUCTS = 250  # with more, the guide is additive

# The prior of a curve. Its slope is an Ornstein-Uhlenbeck process about that of a line.
CORRELATION_LENGTH = 0.3  # of that process, as a share of the knots
FREE_ROUGHNESS = 3.0  # added for a free input, which has no reason to follow a line
LEAST_SHARE = 1e-4  # a term among crowded knots counts as covering this share of the range


@saved
@dataclass(frozen=True)
class InputCurve:
    """The effect of one input: a quadratic spline of a number, or a value for each level.

    The terms of a spline each rise from 0 to 1 around a knot. Those of a factor mark each level, or
    if it is ordered each step up.
    """

    position: int
    sign: int
    is_factor: bool
    knots: Vector  # or the levels; both times the sign, unless that is 0

    @classmethod
    def of(cls, points: Matrix, position: int, layout: Layout, most_knots: int) -> "InputCurve":
        """Place knots at quantiles of an input's distinct values."""
        sign = int(layout.signs[position])
        is_factor = bool(layout.is_factor[position])
        knots = np.unique(points[:, position] * (sign or 1))
        if not is_factor:
            count = min(len(knots), most_knots, ORDERED_KNOTS if sign else FREE_KNOTS)
            places = np.linspace(0, len(knots) - 1, count)
            knots = np.unique(np.interp(places, np.arange(len(knots)), knots))
        return cls(position, sign, is_factor, knots)

    def __len__(self) -> int:
        return len(self.knots) - (self.is_factor and self.sign != 0)

    @property
    def n_gates(self) -> int:
        """How many gates it has. A gate is what an input contributes to a product with another.

        That is a fixed rising curve of an ordered input, that curve and its complement for a free
        number, and the indicator of each level for a free factor.
        """
        return 1 if self.sign else len(self) if self.is_factor else 2

    def evaluate(self, X: Matrix) -> tuple[Matrix, Matrix]:
        """Evaluate the terms and the gates, a row each. All lie in [0, 1]."""
        x = X[:, self.position] * (self.sign or 1)
        if self.is_factor and not self.sign:
            marks = (x == self.knots[:, None]).astype(float)
            return marks, marks
        terms = (x >= self.knots[1:, None]).astype(float) if self.is_factor else self._spline(x)
        typical = self._shapes[-1]
        height = np.minimum(weighted_sum(typical[:, None] / typical.sum(), terms), 1)
        return terms, height if self.sign else np.vstack([height, 1 - height])

    def prior(self, terms: Matrix) -> tuple[Matrix, Matrix]:
        """Give the prior covariances of the coefficients: of lines, and of departures from them.

        One line is in the input, and one is in its ranks, which suits a skewed input. Each
        has unit variance over the points at which `terms` was evaluated.
        """
        if self.is_factor and not self.sign:
            return np.eye(len(self)), np.eye(len(self))
        spread = (self._shapes @ terms).std(axis=1, keepdims=True)
        line, ranks, typical = self._shapes / np.where(spread > 0, spread, 1)
        linear = (np.outer(line, line) + np.outer(ranks, ranks)) / 2
        places = np.linspace(0, 1, len(self))
        rough = np.exp(-np.abs(places[:, None] - places) / CORRELATION_LENGTH)
        rough *= np.outer(typical, typical)
        return linear if self.sign else linear + FREE_ROUGHNESS * rough, rough

    @cached_property
    def _shapes(self) -> Matrix:
        """The coefficients of a line in the input, a line in its ranks, and a shape in between."""
        if self.is_factor:
            return np.full((3, len(self)), 1 / len(self))
        line = self._widths / self._widths.sum()
        ranks = _around_knots(np.full(len(self) - 1, 1 / (len(self) - 1)))
        return np.array([line, ranks, np.sqrt(np.maximum(line, LEAST_SHARE) * ranks)])

    @cached_property
    def _widths(self) -> Vector:
        return _around_knots(np.diff(self.knots))

    def _spline(self, x: Vector) -> Matrix:
        """Integrate the hat function of each knot, scaled to unit area."""
        gaps = np.diff(self.knots)[:, None]
        starts = self.knots[:-1, None]
        along = (np.minimum(np.maximum(x, starts), self.knots[1:, None]) - starts) / gaps
        areas = self._widths[:, None]
        terms = np.zeros((len(self), len(x)))
        terms[1:] = along**2 * (gaps / 2 / areas[1:])
        terms[:-1] += (1 - (1 - along) ** 2) * (gaps / 2 / areas[:-1])
        return terms


@saved
@dataclass(frozen=True)
class GuideTerms:
    """The terms of the free curves, then those of the ordered ones, and then the products."""

    curves: tuple[InputCurve, ...]
    n_products: int
    is_symmetric: bool  # whether a free input's products treat a loss as they do a gain

    @classmethod
    def of(cls, points: Matrix, layout: Layout, is_symmetric: bool = True) -> "GuideTerms":
        """Choose the terms for the inputs that vary."""
        positions = [*layout.free.tolist(), *layout.ordered.tolist()]
        most_knots = max(2, KNOT_BUDGET // len(positions))
        curves = tuple(InputCurve.of(points, j, layout, most_knots) for j in positions)
        gates = [curve.n_gates for curve in curves]
        n_ordered = len(layout.ordered)
        n_products = (
            sum(gates) ** 2 - sum(n * n for n in gates) + n_ordered * (n_ordered - 1)
        ) // 2
        return cls(curves, n_products if n_products <= MAX_PRODUCTS else 0, is_symmetric)

    def __len__(self) -> int:
        return sum(map(len, self.curves)) + self.n_products

    @cached_property
    def is_signed(self) -> Mask:
        """Which terms must not have a negative coefficient."""
        signed = [curve.sign != 0 for curve in self.curves]
        counts = [len(curve) for curve in self.curves]
        for first, second in combinations(self.curves if self.n_products else [], 2):
            signed.append(second.sign != 0 or not self.is_symmetric)
            counts.append(2 if first.sign else first.n_gates * second.n_gates)
        return np.repeat(signed, counts)

    def evaluate(self, X: Matrix) -> Matrix:
        """Evaluate the terms, one in each row.

        Two ordered inputs may reinforce each other, or stand in for each other. A free input lets
        another's effect differ between its ends or its levels.
        """
        terms, gates = zip(*(curve.evaluate(X) for curve in self.curves), strict=True)
        products = []
        for i, j in combinations(range(len(gates) if self.n_products else 0), 2):
            is_mixed = self.curves[j].sign and not self.curves[i].sign
            pivot = 0.5 if is_mixed and self.is_symmetric else 0.0
            products.append((gates[i][:, None] * (gates[j] - pivot)).reshape(-1, len(X)))
            if self.curves[i].sign and self.curves[j].sign:
                products.append(1 - (1 - gates[i]) * (1 - gates[j]))
        return np.vstack([*terms, *products])

    def prior(self, terms: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Split the coefficients' covariance into linear effects, roughness and products."""
        linear, rough, products = np.zeros((3, len(self), len(self)))
        start = 0
        for curve in self.curves:
            own = slice(start, start + len(curve))
            linear[own, own], rough[own, own] = curve.prior(terms[own])
            start = own.stop
        products[start:, start:] = np.eye(self.n_products)
        return linear, rough, products


def weighted_sum(coef: Matrix, terms: Matrix) -> Matrix:
    """Compute ``coef.T @ terms`` in the same order for every point, which BLAS does not promise."""
    total = np.zeros((coef.shape[1], terms.shape[1]))
    for weights, term in zip(coef[:, :, None], terms, strict=True):
        total += weights * term
    return total


def _around_knots(gaps: Vector) -> Vector:
    """Give each knot half of the gaps on either side."""
    return np.convolve(gaps, [0.5, 0.5])
