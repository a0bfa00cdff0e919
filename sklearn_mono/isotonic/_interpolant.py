"""Monotone predictions between and beyond the design points.

Any monotone function through the fitted values lies between two envelopes. The lower one is the
greatest value at or below a query, and the upper one the least value at or above it. Each is
infinite where there is no such point in the query's group.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.isotonic._dominance import first_above
from sklearn_mono.isotonic._guide import Guide
from sklearn_mono.isotonic._layout import Layout
from sklearn_mono.isotonic._order import rank_points
from sklearn_mono.isotonic._plane import greatest_below

LINEAR_SHARE = 0.01  # of a segment's rise, added to the guide's so that a flat guide gives a line
CACHED_KNOTS = 10_000  # among more, a search stays in the cache only if the queries come in order


@dataclass(frozen=True)
class Segments:
    """For each query in one input, its neighbours and their values.

    At a design point, or beyond the last one, both neighbours are that point.
    """

    left: Vector
    right: Vector
    first: Vector
    last: Vector
    fraction: Vector  # how far the query lies from left to right

    def at(self, fraction: Vector) -> Vector:
        """Go some fraction of the way from the first value to the last."""
        return np.minimum(self.first + fraction * (self.last - self.first), self.last)


@saved
@dataclass(frozen=True)
class Interpolant:
    """The fitted values at the design points, and what is needed to predict from them."""

    points: Matrix
    values: Vector
    layout: Layout
    guide: Guide | None = None
    floor: float = -np.inf
    ceiling: float = np.inf

    def predict(self, X: Matrix, method: str) -> Vector:
        """Predict by one of the estimator's methods of interpolation."""
        if self.guide is not None and method in ("auto", "smooth"):
            return np.clip(self._smooth(X, self.guide), self.floor, self.ceiling)
        if method == "smooth" and np.ptp(self.values) > 0:
            raise ValueError(
                'This model was fitted without a smooth surface. Fit it again to use "smooth".'
            )
        query = self.layout.at_seen_levels(X)
        return query.mean(self._from_nearest_group(query.rows, method))

    def _smooth(self, X: Matrix, guide: Guide) -> Vector:
        """Clip the guide to the envelopes of the nearest group.

        That fades out with the distance from the group in the free inputs. The blend depends on
        those alone, so it is monotone in the others.
        """
        surface = guide.predict(X)
        if self.layout.groups is None:
            return self._between_envelopes(X, None, guide, surface)
        distances, groups = self.layout.nearest_groups(X, 2)
        nearest, second = distances.T
        reach = np.clip(second, np.finfo(float).tiny, 1)
        closeness = 1 - np.minimum(nearest, reach) / reach
        clipped = self._between_envelopes(X, groups[:, 0], guide, surface)
        return closeness * clipped + (1 - closeness) * surface

    def _between_envelopes(
        self, X: Matrix, groups: Indices | None, guide: Guide, surface: Vector
    ) -> Vector:
        """Clip the guide's `surface` to the envelopes, which keeps it monotone.

        It is moved up and down by its misfit first, so that the result tends to the midpoint where
        the envelopes know more than the guide does.
        """
        if self.layout.is_line:
            return self._along_guide(X, groups, guide, surface)
        lower, upper = self._envelopes(X, groups)
        raised = np.clip(surface + guide.misfit, lower, upper)
        lowered = np.clip(surface - guide.misfit, lower, upper)
        return raised / 2 + lowered / 2

    def _along_guide(
        self, X: Matrix, groups: Indices | None, guide: Guide, surface: Vector
    ) -> Vector:
        """In one ordered input, stretch the guide to meet the fitted values on either side."""
        segments = self._segments(X, groups)
        column = self.layout.ordered[0]
        ends = np.array([X, X])
        ends[:, :, column] = self.layout.signs[column] * np.array([segments.left, segments.right])
        start, end = map(guide.predict, ends)
        inside = np.clip(surface, start, end)
        line = LINEAR_SHARE * (segments.last - segments.first)
        whole = end - start + line
        fraction = (inside - start + line * segments.fraction) / np.where(whole > 0, whole, 1)
        return segments.at(fraction) + (surface - inside)

    def _from_nearest_group(self, X: Matrix, method: str) -> Vector:
        """Predict from the envelopes alone, kept finite by the extremes of the group's values."""
        groups = None if self.layout.groups is None else self.layout.nearest_groups(X)[1][:, 0]
        if method == "auto" and self.layout.is_line:
            segments = self._segments(X, groups)
            return segments.at(segments.fraction)
        lower, upper = np.clip(self._envelopes(X, groups), *self._extremes(groups))
        if method in ("lower", "upper"):
            return lower if method == "lower" else upper
        return lower / 2 + upper / 2

    def _segments(self, X: Matrix, groups: Indices | None) -> Segments:
        rising = self.layout.rising
        x = rising(self.points)[:, 0]
        return _find_segments(x, self.layout.groups, self.values, rising(X)[:, 0], groups)

    def _envelopes(self, X: Matrix, groups: Indices | None) -> tuple[Vector, Vector]:
        """Find the lower and the upper envelope at each row, within its group."""
        layout = self.layout
        queries = layout.rising(X)
        if queries.shape[1] == 1:
            segments = self._segments(X, groups)
            lower = np.where(queries[:, 0] < segments.left, -np.inf, segments.first)
            return lower, np.where(queries[:, 0] > segments.right, np.inf, segments.last)
        if groups is not None and layout.groups is not None:
            groups = np.r_[layout.groups, groups]
        ranks = rank_points(np.vstack([layout.rising(self.points), queries]), groups)
        known, asked = np.hsplit(ranks, [len(self.points)])
        find = _envelopes_in_plane if len(ranks) == 2 else _envelopes_in_space
        return find(known, self.values, asked)

    def _extremes(self, groups: Indices | None) -> tuple[Vector, Vector]:
        """Find the least and the greatest fitted value in each of `groups`."""
        if groups is None or self.layout.groups is None:
            return self.values.min(keepdims=True), self.values.max(keepdims=True)
        least = np.full(len(self.layout.settings), np.inf)
        greatest = -least
        np.minimum.at(least, self.layout.groups, self.values)
        np.maximum.at(greatest, self.layout.groups, self.values)
        return least[groups], greatest[groups]


def _find_segments(
    x: Vector, groups: Indices | None, values: Vector, queries: Vector, query_groups: Indices | None
) -> Segments:
    """Find the neighbours of each query among the points of its group, in one input."""
    if groups is None or query_groups is None:
        x, values = _corners(x, values)
        inside = np.clip(queries, x[0], x[-1])
        below = _search(x, inside)
    else:
        order = group_rows(np.column_stack([groups, x]))[0]
        x = x[order]
        groups = groups[order]
        values = values[order]
        starts = np.searchsorted(groups, np.arange(groups[-1] + 2))
        inside = np.clip(queries, x[starts[query_groups]], x[starts[query_groups + 1] - 1])
        below = _search(groups + 1j * x, query_groups + 1j * inside)  # ordered as pairs
    left = x[below]
    above = below + (inside > left)
    right = x[above]
    fraction = (inside - left) / np.where(right > left, right - left, 1)
    return Segments(left, right, values[below], values[above], fraction)


def _corners(x: Vector, values: Vector) -> tuple[Vector, Vector]:
    """Keep the ends of each level set, in rising order. `x` is sorted one way or the other."""
    step = 1 if x[0] <= x[-1] else -1
    is_corner = np.ones(len(x), dtype=bool)
    is_corner[1:-1] = values[2:] != values[:-2]
    return x[is_corner][::step], values[is_corner][::step]


def _search(knots: Vector, queries: Vector) -> Indices:
    """Find the last knot at or before each query."""
    if len(knots) < CACHED_KNOTS:
        return np.searchsorted(knots, queries, side="right") - 1
    order = np.argsort(queries)
    found = np.empty(len(queries), dtype=np.intp)
    found[order] = np.searchsorted(knots, queries[order], side="right") - 1
    return found


def _envelopes_in_plane(known: Indices, values: Vector, asked: Indices) -> tuple[Vector, Vector]:
    """Sweep across the plane of ranks, and then across its mirror image."""
    n_ranks = known.shape[1] + asked.shape[1]
    by_x = np.argsort(known[0])
    asked_by_x = np.argsort(asked[0])
    known = known[:, by_x]
    values = values[by_x]
    asked = asked[:, asked_by_x]
    lower, upper = np.empty((2, asked.shape[1]))
    lower[asked_by_x] = greatest_below(known, values, asked, n_ranks)
    top = n_ranks - 1
    mirrored = greatest_below(top - known[:, ::-1], -values[::-1], top - asked[:, ::-1], n_ranks)
    upper[asked_by_x[::-1]] = -mirrored
    return lower, upper


def _envelopes_in_space(known: Indices, values: Vector, asked: Indices) -> tuple[Vector, Vector]:
    """Sort the points by value, and find the last one below each query and the first one above."""
    n_ranks = known.shape[1] + asked.shape[1]
    by_value = np.argsort(values)
    known = known[:, by_value]
    values = values[by_value]
    top = n_ranks - 1
    last_below = first_above(top - known[:, ::-1], top - asked, n_ranks)
    lower = np.r_[values[::-1], -np.inf][last_below]
    upper = np.r_[values, np.inf][first_above(known, asked, n_ranks)]
    return lower, upper
