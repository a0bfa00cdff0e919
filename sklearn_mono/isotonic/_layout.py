"""How signs turn the design points into groups, each of them partially ordered."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._typing import Indices, Matrix, Signs


@dataclass(frozen=True)
class Layout:
    """Ordered inputs turned to rise, and groups of points that are equal in the free inputs.

    An input that is constant over the design points plays no part.
    """

    ordered: Indices
    free: Indices
    signs: Signs
    groups: Indices | None  # of each design point; None without free inputs
    levels: Matrix  # the free inputs of each group

    @classmethod
    def of(cls, points: Matrix, signs: Signs) -> "Layout":
        """Lay out the design points."""
        varies = np.array([(column != column[0]).any() for column in points.T])
        ordered, free = np.flatnonzero(varies & (signs != 0)), np.flatnonzero(varies & (signs == 0))
        if not len(free):
            return cls(ordered, free, signs, None, np.empty((1, 0)))
        first, groups = group_rows(points[:, free])
        return cls(ordered, free, signs, groups, points[np.ix_(first, free)])

    def rising(self, X: Matrix) -> Matrix:
        """Select the ordered inputs and apply their signs. Without any, give one constant."""
        if not len(self.ordered):
            return np.zeros((len(X), 1))
        return X[:, self.ordered] * self.signs[self.ordered]

    def nearest_groups(self, X: Matrix) -> Indices | None:
        """Find each row's group, or else the nearest, measuring free inputs by their range."""
        if self.groups is None:
            return None
        low, span = self.levels.min(axis=0), np.ptp(self.levels, axis=0)
        scaled = np.clip((X[:, self.free] - low) / span, -1e6, 1e6)
        return KDTree((self.levels - low) / span).query(scaled)[1]

    def lonely_points(self) -> Indices:
        """Find the design points that the free inputs leave with no other to be ordered against."""
        if self.groups is None or not len(self.ordered):
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(np.bincount(self.groups)[self.groups] == 1)
