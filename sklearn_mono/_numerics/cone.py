"""The coefficients that make a linear model monotone: Ahrens (2015), conditions (5) and (6)."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sklearn_mono._limits import blocks
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

Sparse: TypeAlias = Any

GRADIENT_MARGIN = 1e-6  # far more than the error of a gradient at a computed optimum


@dataclass(frozen=True)
class Corners:
    """Groups of linear forms in the coefficients. The least of each group adds to one slope.

    A group is a factor, and a form is what one of its levels, a corner of a simplex, contributes.
    """

    forms: Sparse  # a row per form, group after group
    starts: Indices  # the first form of each group
    rows: Indices  # the slope to which each group adds, in rising order

    @property
    def groups(self) -> Indices:
        """The group of each form."""
        sizes = np.diff(self.starts, append=self.forms.shape[0])
        return np.repeat(np.arange(len(self.starts)), sizes)

    def totals(self, coef: Matrix, n_rows: int) -> Matrix:
        """Sum the least forms of each slope, for coefficients along the last axis."""
        draws = np.atleast_2d(coef)
        totals = np.zeros((len(draws), n_rows))
        for block in blocks(len(draws), self.forms.shape[0]):
            least = np.minimum.reduceat(self.forms @ draws[block].T, self.starts)
            np.add.at(totals[block].T, self.rows, least)
        return totals.reshape(*coef.shape[:-1], n_rows)

    def least_form(self, coef: Vector, row: int) -> Vector:
        """Add up the forms that are least at `coef` in the groups of one slope."""
        values = self.forms @ coef
        ends = np.append(self.starts[1:], len(values))
        chosen = np.zeros(len(values))
        for start, end in zip(self.starts[self.rows == row], ends[self.rows == row], strict=True):
            chosen[start + values[start:end].argmin()] = 1
        return chosen @ self.forms


@dataclass(frozen=True)
class SlopeCone:
    """The coefficients a with ``center @ a - radius @ abs(a) + corners >= 0``.

    A row is one input: the signed slope of basis function i lies within ``radius[i]`` of
    ``center[i]``, so the row's value is the least signed slope of the model.
    """

    center: Matrix
    radius: Matrix
    corners: Corners | None = None

    @classmethod
    def from_slopes(cls, lower: Matrix, upper: Matrix, signs: Signs) -> "SlopeCone":
        """Build condition (5) from bounds of shape (n_basis, n_inputs).

        A slope without a bound on one side fixes the sign of its coefficient. Those rows come last.
        """
        floor = np.where(signs > 0, lower, -upper).T[signs != 0]
        ceiling = np.where(signs > 0, upper, -lower).T[signs != 0]
        no_floor = np.isinf(floor)
        no_ceiling = np.isinf(ceiling)
        floor = np.where(no_floor, np.where(no_ceiling, 0.0, ceiling), floor)
        ceiling = np.where(no_ceiling, floor, ceiling)
        identity = np.eye(floor.shape[1])
        fixed = np.vstack([identity[no_ceiling.any(axis=0)], -identity[no_floor.any(axis=0)]])
        return cls(
            np.vstack([(ceiling + floor) / 2, fixed]), np.vstack([(ceiling - floor) / 2, 0 * fixed])
        )

    def __len__(self) -> int:
        return len(self.center)

    def min_slopes(self, coef: Matrix) -> Matrix:
        """Evaluate the rows, for coefficients along the last axis."""
        shortfall = np.abs(coef) @ self.radius.T
        if self.corners is not None:
            shortfall -= self.corners.totals(coef, len(self))
        return coef @ self.center.T - shortfall

    def lift(self, coef: Matrix, margin: float = 0.0) -> Matrix:
        """Raise each slope to at least `margin`, by coefficients that have a centre and no radius.

        Those are a quadratic's linear terms. A row without a centre stays as it is.
        """
        shortfall = np.maximum(margin - self.min_slopes(coef), 0)
        if not shortfall.any():
            return coef
        return coef + shortfall @ self._per_row()

    def held_at_zero(self, gradient: Vector) -> Mask:
        """Mark the coefficients that are zero in every minimum with this gradient, of order one.

        As in the lasso, their gradient is less than the penalty that the slopes' Lagrange
        multipliers put on them. As for `lift`, no coefficient may have both a centre and a radius.
        """
        multipliers = np.maximum(self._per_row() @ gradient, 0)
        return np.abs(gradient) + GRADIENT_MARGIN < multipliers @ self.radius

    def worst_face(self, coef: Vector, row: int) -> Vector:
        """Find the linear form of a slope at the vertex where it is least."""
        face = self.center[row] - self.radius[row] * np.sign(coef)
        return face if self.corners is None else face + self.corners.least_form(coef, row)

    def select(self, kept: Mask, before: int = 0, after: int = 0) -> "SlopeCone":
        """Hold all but some coefficients at zero, and put free ones before and after those."""
        if kept.all() and before == after == 0:
            return self
        padding = (0, 0), (before, after)
        center = np.pad(self.center[:, kept], padding)
        radius = np.pad(self.radius[:, kept], padding)
        if self.corners is None:
            return SlopeCone(center, radius)
        shift = sparse.eye_array(kept.sum(), center.shape[1], k=before)
        forms = (self.corners.forms[:, kept] @ shift).tocsr()
        return SlopeCone(center, radius, replace(self.corners, forms=forms))

    def scaled(self, scale: Vector) -> "SlopeCone":
        """Describe the same cone in the coefficients ``scale * a``."""
        corners = self.corners
        if corners is not None:
            corners = replace(corners, forms=(corners.forms / scale).tocsr())
        return SlopeCone(self.center / scale, self.radius / scale, corners)

    def normalized(self) -> "SlopeCone":
        """Give each row a size of order one, and drop those that constrain nothing."""
        size = np.abs(self.center).max(axis=1, initial=0) + self.radius.max(axis=1, initial=0)
        kept = size > 0
        center = self.center[kept] / size[kept, None]
        radius = self.radius[kept] / size[kept, None]
        if self.corners is None:
            return SlopeCone(center, radius)
        # A row without size is that of a constant input, whose products are all held at zero.
        old = self.corners
        live = kept[old.rows]
        if not live.any():
            return SlopeCone(center, radius)
        groups = old.groups[live[old.groups]]
        forms = old.forms[live[old.groups]] / size[old.rows[groups], None]
        starts = np.searchsorted(groups, np.flatnonzero(live))
        rows = (np.cumsum(kept) - 1)[old.rows[live]]
        return SlopeCone(center, radius, Corners(forms.tocsr(), starts, rows))

    def _per_row(self) -> Matrix:
        """Find, for each row, the shortest move that raises its centre by one and no other's."""
        overlap = self.center @ self.center.T + np.diag(~self.center.any(axis=1))
        return np.linalg.inv(overlap) @ self.center
