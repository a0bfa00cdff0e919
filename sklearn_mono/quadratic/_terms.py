"""The terms of a quadratic: linear ones, then interactions, then squares."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector
from sklearn_mono.quadratic._cone import SlopeCone

MAX_TERMS = 5_150  # a full quadratic in 100 inputs


@dataclass(frozen=True)
class Terms:
    """A linear term per input, and a product per row of `pairs`."""

    n_inputs: int
    pairs: Indices

    def __len__(self) -> int:
        return self.n_inputs + len(self.pairs)

    @property
    def is_second_order(self) -> Mask:
        """Which terms are products."""
        return np.arange(len(self)) >= self.n_inputs

    def of_varying_inputs(self, X: Matrix) -> Mask:
        """Mark the terms to fit. Those of a constant input stay zero."""
        varies = np.ptp(X, axis=0) > 0
        return np.r_[varies, varies[self.pairs].all(axis=1)]

    def names(self, inputs: Sequence[str]) -> list[str]:
        """Name the terms as PolynomialFeatures does."""
        products = [
            f"{inputs[j]}^2" if j == k else f"{inputs[j]} {inputs[k]}" for j, k in self.pairs
        ]
        return [*inputs, *products]

    def basis(self, Z: Matrix) -> Matrix:
        """Evaluate the terms."""
        return np.hstack([Z, Z[:, self.pairs[:, 0]] * Z[:, self.pairs[:, 1]]])

    def split(self, coef: Vector) -> tuple[Vector, Matrix]:
        """Write the quadratic as ``linear @ z + z @ hessian @ z / 2``."""
        half = np.zeros((self.n_inputs, self.n_inputs))
        half[self.pairs[:, 0], self.pairs[:, 1]] = coef[self.n_inputs :]
        return coef[: self.n_inputs], half + half.T

    def cone(self, signs: Signs) -> SlopeCone:
        """Build condition (6) of Ahrens (2015) for the box [-1, 1]^d."""
        center, radius = np.zeros((2, self.n_inputs, len(self)))
        center[:, : self.n_inputs] = np.diag(signs)
        for factor in self.pairs.T:
            radius[factor, np.arange(self.n_inputs, len(self))] += 1
        return SlopeCone(center[signs != 0], radius[signs != 0])


def resolve_terms(
    interactions: Any, squares: Any, columns: Columns, X: Matrix, limit: int | None = None
) -> Terms:
    """Read the parameters `interactions` and `squares`, for the design points `X`.

    The column at the position `limit`, if any, is no input and is not in `X`.
    """

    def among_inputs(position: int, parameter: str) -> int:
        if position == limit:
            raise ValueError(
                f"{parameter} gives {columns.label(position)}, which as the max_count_feature "
                "forms no term. To use it as an input too, add a copy of it to X."
            )
        return position - int(limit is not None and position > limit)

    d = X.shape[1]
    if is_option(squares, ["auto"]):
        squared = [j for j, x in enumerate(X.T) if ((x > x.min()) & (x < x.max())).any()]
    else:
        stated = [] if squares is None else list(columns.positions(squares, "squares"))
        squared = [among_inputs(j, "squares") for j in stated]
    pairs: Iterable[tuple[int, int]]
    if is_option(interactions, ["all"]):
        pairs, n_pairs = itertools.combinations(range(d), 2), d * (d - 1) // 2
    else:
        listed = [] if interactions is None else _read_pairs(interactions, columns)
        pairs = [
            (among_inputs(j, "interactions"), among_inputs(k, "interactions")) for j, k in listed
        ]
        n_pairs = len(listed)
    n_terms = d + n_pairs + len(squared)
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"A quadratic in these {d} inputs has {n_terms:,} terms, over the limit of "
            f"{MAX_TERMS:,} (a full quadratic in 100 inputs). List the interactions that matter, "
            "or set interactions=None."
        )
    products = [*pairs, *((j, j) for j in squared)]
    return Terms(d, np.array(products, dtype=np.intp).reshape(-1, 2))


def _read_pairs(interactions: Any, columns: Columns) -> list[tuple[int, int]]:
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    is_list = np.iterable(interactions) and not isinstance(interactions, str)
    for pair in interactions if is_list else [interactions]:
        if isinstance(pair, str) or not np.iterable(pair) or len(tuple(pair)) != 2:
            raise ValueError(
                'interactions must be "all", None, or a list of pairs of columns such as '
                f"[(0, 1), (0, 2)]; got {pair!r}."
            )
        j, k = (columns.position(column, "interactions") for column in pair)
        if j == k:
            raise ValueError(f"interactions pairs {columns.label(j)} with itself; use squares.")
        if frozenset((j, k)) in pairs:
            raise ValueError(f"interactions gives the pair {pair!r} twice; give it once.")
        pairs[frozenset((j, k))] = j, k
    return list(pairs.values())
