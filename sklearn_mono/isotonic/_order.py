"""Partial orders, each with the fastest exact solver that applies to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.optimize import isotonic_regression

from sklearn_mono._inputs.design_points import dense_ranks, group_means, group_rows
from sklearn_mono._limits import ORDERED_POINTS, ORDERED_POINTS_IN_THREE
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.isotonic._dominance import Graph, cover_graph
from sklearn_mono.isotonic._mincut import solve_on_graph, upper_set
from sklearn_mono.isotonic._plane import solve_in_plane

# The cover graph takes quadratic time to build, so a large problem is first cut into slabs.
GRAPH_POINTS = 30_000  # up to this many points, the graph is the faster
THIN_SLAB = 0.1  # a slab with this share of all points has so few edges that it gets its graph
MAX_BOXED_INPUTS = 16  # a k-d tree cannot halve many more inputs, so its boxes would exclude little


class Order(Protocol):
    """Constraints z[i] <= z[j] on a vector."""

    def project(self, y: Vector, weights: Vector) -> Vector:
        """Minimise sum w (y - z)^2 under the constraints."""

    def edges(self) -> Indices:
        """List pairs (i, j) that imply all the constraints."""


@dataclass(frozen=True)
class GraphOrder:
    """The order of a directed graph."""

    pairs: Indices

    def project(self, y: Vector, weights: Vector) -> Vector:
        """Minimise sum w (y - z)^2 under the constraints."""
        return solve_on_graph(Graph.from_edges(self.pairs, len(y)), y, weights)

    def edges(self) -> Indices:
        """List pairs (i, j) that imply all the constraints."""
        return self.pairs


class PointOrder:
    """The componentwise order of the rows of X, within any groups. Equal points share a value."""

    def __init__(self, X: Matrix, groups: Indices | None = None) -> None:
        ranks = rank_points(X, groups)
        self.first, self.index = group_rows(ranks.T)
        self.ranks = ranks[:, self.first]
        if len(ranks) > 2:
            limit = ORDERED_POINTS_IN_THREE if len(ranks) == 3 else ORDERED_POINTS
            limit.check(len(self.first), f"This order in {len(ranks)} inputs has")

    @cached_property
    def _cover(self) -> tuple[Indices, Graph]:
        return cover_graph(self.ranks)

    def project(self, y: Vector, weights: Vector) -> Vector:
        """Minimise sum w (y - z)^2 under the constraints."""
        if len(self.first) == len(y):
            y = y[self.first]
            weights = weights[self.first]
        else:
            y, weights = group_means(self.first, self.index, y, weights)
        if len(self.ranks) == 1 and weights.all():
            fitted = isotonic_regression(y, weights=weights).x
        elif len(self.ranks) <= 2:
            fitted = solve_in_plane(self.ranks[-1], y, weights)
        elif len(y) > GRAPH_POINTS and len(self.ranks) <= MAX_BOXED_INPUTS:
            fitted = _solve_in_slabs(self.ranks, y, weights)
        else:
            fitted = _solve_on_cover(*self._cover, y, weights)
        return fitted[self.index]

    def edges(self) -> Indices:
        """List pairs (i, j) that imply all the constraints."""
        order, graph = self._cover
        ties = np.column_stack([np.arange(len(self.index)), self.first[self.index]])
        ties = ties[ties[:, 0] != ties[:, 1]]
        return np.vstack([self.first[order[graph.edges()]], ties, ties[:, ::-1]])


def _solve_on_cover(order: Indices, graph: Graph, y: Vector, weights: Vector) -> Vector:
    fitted = np.empty(len(y))
    fitted[order] = solve_on_graph(graph, y[order], weights[order])
    return fitted


def _solve_in_slabs(ranks: Indices, y: Vector, weights: Vector) -> Vector:
    """Make the first cuts without a graph. The slabs that they leave have far smaller ones."""
    fitted = np.empty(len(y))
    small_enough = max(GRAPH_POINTS, THIN_SLAB * len(y))
    slabs = [(np.arange(len(y)), -np.inf, np.inf)]
    while slabs:
        members, floor, ceiling = slabs.pop()
        w = weights[members]
        if len(members) <= small_enough:
            cover = cover_graph(rank_points(ranks[:, members].T))
            values = _solve_on_cover(*cover, y[members], w)
            fitted[members] = np.clip(values, floor, ceiling)
            continue
        origin = y[members[0]]  # so that equal values give exactly that value
        mean = np.clip(origin + np.average(y[members] - origin, weights=w), floor, ceiling)
        is_upper = upper_set(ranks[:, members], w * (y[members] - mean))
        if is_upper.any() and w[~is_upper].any():
            slabs.append((members[~is_upper], floor, mean))
            slabs.append((members[is_upper], mean, ceiling))
        else:
            fitted[members] = mean
    return fitted


def rank_points(X: Matrix | Indices, groups: Indices | None = None) -> Indices:
    """Replace each input by its ranks, one row per input, so that only points of a group compare.

    Groups cost no dimension. Each lies to the right of the one before it in the first coordinate,
    and below it in the second, so no point is above a point of another group.
    """
    ranks = [dense_ranks(column) for column in X.T]
    if groups is not None:
        second = ranks[min(1, len(ranks) - 1)]
        offsets = groups * len(X)
        ranks[:2] = [dense_ranks(ranks[0] + offsets), dense_ranks(second - offsets)]
    return np.array(ranks)
