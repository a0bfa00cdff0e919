"""The geometry of the design points: their partially ordered groups, and their neighbours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.query import Query
from sklearn_mono._limits import DENSE_ENTRIES, blocks
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

FAR = 1e6  # in ranges of an input: further from the data, distances would lose their digits
COINCIDENT = 1e-12  # in ranges: a row that is nearer to a point is that point
N_NEIGHBOURS = 8


@saved
@dataclass(frozen=True)
class Layout:
    """Ordered inputs turned to rise, and groups of points that are equal in the free inputs.

    An input that is constant over the design points plays no part.
    """

    ordered: Indices
    free: Indices
    signs: Signs
    is_factor: Mask
    groups: Indices | None  # of each design point; None without free inputs
    settings: Matrix  # the free inputs of each group

    @classmethod
    def of(cls, points: Matrix, signs: Signs, is_factor: Mask) -> "Layout":
        """Lay out the design points."""
        varies = np.array([(column != column[0]).any() for column in points.T])
        ordered = np.flatnonzero(varies & (signs != 0))
        free = np.flatnonzero(varies & (signs == 0))
        if not len(free):
            return cls(ordered, free, signs, is_factor, None, np.empty((1, 0)))
        first, groups = group_rows(points[:, free])
        return cls(ordered, free, signs, is_factor, groups, points[np.ix_(first, free)])

    @property
    def is_line(self) -> bool:
        """Whether one number orders the points of a group."""
        return len(self.ordered) == 1 and not self.is_factor[self.ordered[0]]

    def rising(self, X: Matrix) -> Matrix:
        """Select the ordered inputs and apply their signs. Without any, give one constant."""
        if not len(self.ordered):
            return np.zeros((len(X), 1))
        return X[:, self.ordered] * self.signs[self.ordered]

    def lonely_points(self) -> Indices:
        """Find the design points that the free inputs leave with no other to be ordered against."""
        if self.groups is None or not len(self.ordered):
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(np.bincount(self.groups)[self.groups] == 1)

    def nearest_groups(self, X: Matrix, count: int = 1) -> tuple[Matrix, Indices]:
        """Find the distances to the `count` nearest groups at each row's levels, and those groups.

        Free numbers are measured by their range. Where too few groups have a row's levels, the
        distance is infinite.
        """
        n_groups = len(self.settings)
        settings = np.vstack([self.settings, X[:, self.free]])
        is_factor = self.is_factor[self.free]
        numbers = settings[:, ~is_factor] - settings[:n_groups, ~is_factor].min(axis=0)
        with np.errstate(over="ignore"):
            places = np.clip(numbers / numbers[:n_groups].max(axis=0), -FAR, FAR)
        reach = 2 * FAR * len(self.free)
        if is_factor.any():  # one more coordinate sets the combinations of levels out of reach
            places = np.column_stack([places, 2 * reach * group_rows(settings[:, is_factor])[1]])
        tree = KDTree(places[:n_groups])
        distances, groups = tree.query(
            places[n_groups:], k=range(1, count + 1), distance_upper_bound=reach
        )
        return distances, np.minimum(groups, n_groups - 1)

    def at_seen_levels(self, X: Matrix) -> Query:
        """Replace a new combination of levels by those seen ones that share most of its levels."""
        is_factor = self.is_factor[self.free]
        if is_factor.sum() < 2:
            return Query(X)
        factors = self.free[is_factor]
        seen = np.unique(self.settings[:, is_factor], axis=0)
        first, asked = group_rows(X[:, factors])
        pairs = []
        for block in blocks(len(first), seen.size):
            shared = (X[np.ix_(first[block], factors)][:, None] == seen).sum(axis=2)
            closest = np.argwhere(shared == shared.max(axis=1, keepdims=True))
            pairs.append(closest + np.array([block.start, 0]))
        combination, substitute = np.vstack(pairs).T
        counts = np.bincount(combination)[asked]
        DENSE_ENTRIES.check(counts.sum() * X.shape[1], "With its new combinations of levels, X has")
        offsets = np.searchsorted(combination, asked) - (np.cumsum(counts) - counts)
        rows = np.repeat(X, counts, axis=0)
        rows[:, factors] = seen[substitute[np.repeat(offsets, counts) + np.arange(len(rows))]]
        return Query(rows, counts)


@dataclass(frozen=True)
class UnitScale:
    """Coordinates in which each number ranges over [0, 1], and other levels are out of reach."""

    inputs: Indices
    low: Vector
    span: Vector
    top: Vector  # the greatest coordinates
    reach: float  # more than the distance between any two points at the same levels

    @classmethod
    def of(cls, points: Matrix, layout: Layout) -> "UnitScale":
        """Measure the inputs that vary."""
        inputs = np.union1d(layout.ordered, layout.free)
        reach = 2 * math.sqrt(len(inputs))
        ranges = np.ptp(points[:, inputs], axis=0)
        is_level = (layout.is_factor & (layout.signs == 0))[inputs]
        span = np.where(is_level, 1 / (2 * reach), ranges)
        return cls(inputs, points[:, inputs].min(axis=0), span, ranges / span, reach)

    def places(self, X: Matrix) -> Matrix:
        """Find the coordinates of rows, which may lie outside."""
        with np.errstate(over="ignore"):
            return np.clip((X[:, self.inputs] - self.low) / self.span, -FAR, self.top + FAR)

    def inside(self, places: Matrix) -> Matrix:
        """Find the nearest places within the ranges."""
        return np.clip(places, 0, self.top)


@dataclass(frozen=True)
class Neighbours:
    """The design points nearest to each row, from which it borrows what is known only there.

    They come in order of distance, and a missing one is at the distance `reach`.
    """

    distances: Matrix
    points: Indices
    reach: float

    @classmethod
    def among(cls, tree: KDTree, places: Matrix, reach: float, skip: int = 0) -> "Neighbours":
        """Search a tree, passing over the `skip` nearest."""
        ranks = range(1 + skip, N_NEIGHBOURS + 2 + skip)
        distances, points = tree.query(places, k=ranks, distance_upper_bound=reach)
        return cls(np.minimum(distances, reach), np.minimum(points, tree.n - 1), reach)

    def average(self, values: Vector) -> Vector:
        """Interpolate the points' values. A row without neighbours gets their mean."""
        return self.mix(values[self.points], float(values.mean()))

    def mix(self, values: Matrix, default: float) -> Vector:
        """Average a value for each neighbour, and a default that counts as one far away."""
        return ((self._weights * values).sum(axis=1) + default) / (self._weights.sum(axis=1) + 1)

    @cached_property
    def gap(self) -> Vector:
        """How far apart the points lie around each row: the mean distance of the two nearest."""
        return np.maximum(self.distances[:, :2].mean(axis=1), COINCIDENT)

    def away(self, is_continuous: bool) -> Vector:
        """Give 0 at a point and 1 between points, with a gradual change if `is_continuous`."""
        nearest, second = self.distances[:, :2].T
        if not is_continuous:
            return (nearest > COINCIDENT).astype(float)
        ratio = nearest / np.maximum(second, COINCIDENT)
        return 2 * ratio / (1 + ratio**2)

    @cached_property
    def _weights(self) -> Matrix:
        """Inverse squared distances less the last, so that averages are continuous in the row."""
        inverse = (self.reach / np.maximum(self.distances, COINCIDENT)) ** 2
        return inverse - inverse[:, -1:]
