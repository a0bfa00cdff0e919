"""Monotone predictions between and beyond the design points.

Any monotone function through the fitted values lies between two envelopes: the greatest value at or
below a query, and the least at or above it. Where there is no such point, the least or the greatest
value of the query's group stands in, which keeps each envelope monotone and finite.
"""

import numpy as np

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.isotonic._dominance import first_above
from sklearn_mono.isotonic._layout import Layout
from sklearn_mono.isotonic._order import rank_points
from sklearn_mono.isotonic._plane import greatest_below


def interpolate(layout: Layout, points: Matrix, values: Vector, X: Matrix, method: str) -> Vector:
    """Predict at `X` by "lower", "upper", "midpoint" or "auto"."""
    points, queries = layout.rising(points), layout.rising(X)
    groups, query_groups = layout.groups, layout.nearest_groups(X)
    fraction: Vector | float = 0.5
    if points.shape[1] == 1:
        lower, upper, along = _on_lines(points[:, 0], groups, values, queries[:, 0], query_groups)
        fraction = along if method == "auto" else fraction
    else:
        lower, upper = _in_space(points, groups, values, queries, query_groups)
    if method in ("lower", "upper"):
        return lower if method == "lower" else upper
    if isinstance(fraction, float):
        return lower / 2 + upper / 2
    return np.minimum(lower + fraction * (upper - lower), upper)


def _on_lines(
    x: Vector, groups: Indices | None, values: Vector, queries: Vector, query_groups: Indices | None
) -> tuple[Vector, Vector, Vector]:
    """Find the envelopes in one input, and how far each query lies between its neighbours."""
    if groups is None or query_groups is None:  # the points are sorted, one way or the other
        step = 1 if x[0] <= x[-1] else -1
        x, values = x[::step], values[::step]
        is_knot = np.ones(len(x), dtype=bool)
        is_knot[1:-1] = values[2:] != values[:-2]
        x, values = x[is_knot], values[is_knot]
        queries = np.clip(queries, x[0], x[-1])
        below = _search(x, queries)
    else:
        order = group_rows(np.column_stack([groups, x]))[0]
        x, groups, values = x[order], groups[order], values[order]
        starts = np.searchsorted(groups, np.arange(groups[-1] + 2))
        queries = np.clip(queries, x[starts[query_groups]], x[starts[query_groups + 1] - 1])
        below = _search(groups + 1j * x, query_groups + 1j * queries)  # ordered as pairs
    past = queries - x[below]
    above = below + (past > 0)
    gaps = np.diff(x, append=np.inf)
    gaps[gaps <= 0] = np.inf
    return values[below], values[above], past / gaps[below]


def _search(knots: Vector, queries: Vector) -> Indices:
    """Find the last knot at or before each query."""
    if len(knots) < 10_000:
        return np.searchsorted(knots, queries, side="right") - 1
    order = np.argsort(queries)  # searching in order stays in the cache
    found = np.empty(len(queries), dtype=np.intp)
    found[order] = np.searchsorted(knots, queries[order], side="right") - 1
    return found


def _in_space(
    points: Matrix,
    groups: Indices | None,
    values: Vector,
    queries: Matrix,
    query_groups: Indices | None,
) -> tuple[Vector, Vector]:
    """Find the envelopes in two or more inputs."""
    n = len(points)
    if groups is None or query_groups is None:
        ranks = rank_points(np.vstack([points, queries]))
        least, greatest = values.min(), values.max()
    else:
        ranks = rank_points(np.vstack([points, queries]), np.r_[groups, query_groups])
        order = np.argsort(groups)
        starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
        least = np.minimum.reduceat(values[order], starts)[query_groups]
        greatest = np.maximum.reduceat(values[order], starts)[query_groups]
    top = ranks.shape[1] - 1
    known, asked = ranks[:, :n], ranks[:, n:]
    if len(ranks) == 2:
        by_x, asked_by_x = np.argsort(known[0]), np.argsort(asked[0])
        known, values, asked = known[:, by_x], values[by_x], asked[:, asked_by_x]
        lower, upper = np.empty((2, len(queries)))
        lower[asked_by_x] = greatest_below(known, values, asked, top + 1)
        mirrored = top - known[:, ::-1], -values[::-1], top - asked[:, ::-1]
        upper[asked_by_x[::-1]] = -greatest_below(*mirrored, top + 1)
    else:
        by_value = np.argsort(values)
        known, values = known[:, by_value], values[by_value]
        upper = np.r_[values, np.inf][first_above(known, asked, top + 1)]
        lower = np.r_[values[::-1], -np.inf][
            first_above(top - known[:, ::-1], top - asked, top + 1)
        ]
    return np.maximum(lower, least), np.minimum(upper, greatest)
