"""The feasible part of the unit cube: its points, and descent within it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree

from sklearn_mono._numerics.cube import RowMap, lattice, linearize, sobol
from sklearn_mono._typing import Mask, Matrix

Loss: TypeAlias = Callable[[Matrix], tuple[float, Matrix]]  # a design's value and its gradient

MAX_DRAWS = 2**16
FIRST_STEP = 0.01  # L-BFGS-B starts with a step of about one unit, so it works in units of this


@dataclass(frozen=True)
class Region:
    """The points of the unit cube where no column of `constraint` is positive or NaN."""

    n_inputs: int
    constraint: RowMap | None = None
    name: str = "constraint"  # for messages

    def also(self, constraint: RowMap, name: str) -> "Region":
        """Add constraints."""
        if (own := self.constraint) is None:
            return Region(self.n_inputs, constraint, name)
        both = f"{self.name} and {name}"
        return Region(self.n_inputs, lambda U: np.hstack([own(U), constraint(U)]), both)

    def contains(self, U: Matrix) -> Mask:
        """Mark the feasible rows, among points of the cube."""
        if self.constraint is None or not len(U):
            return np.ones(len(U), dtype=bool)
        return self.constraint(U).max(axis=1) <= 0

    def excess(self, U: Matrix) -> Matrix:
        """Evaluate the constraints, in units that make each about a signed distance."""
        assert self.constraint is not None
        return np.clip(np.nan_to_num(self.constraint(U) / self._slopes, nan=1.0), -1e6, 1e6)

    def sample(self, n: int, rng: np.random.Generator) -> Matrix:
        """Draw n points, about uniformly."""
        drawn = sobol(n, self.n_inputs, rng)
        found = drawn[self.contains(drawn)]
        if len(found) < n:
            drawn = sobol(max(n, min(MAX_DRAWS, 2 * n * n // (len(found) + 1))), self.n_inputs, rng)
            found = drawn[self.contains(drawn)]
        if len(found) >= n:
            return found[:n]
        if len(found) < 100:  # too small a part of the cube to be hit by chance
            nearest = np.argsort(self.excess(drawn).max(axis=1))[:500]
            projected = self._project(drawn[nearest])
            found = np.vstack([found, projected[self.contains(projected)]])
        if len(found) and np.ptp(walked := self._walk(found, n, rng), axis=0).max() > 1e-9:
            return walked
        raise ValueError(
            f"The feasible region is empty, or has no volume, under {self.name}. Feasible rows "
            "have values <= 0: check the sign, loosen the constraint, or widen the bounds."
        )

    def outline(self, inside: Matrix, rng: np.random.Generator, n_levels: int = 3) -> Matrix:
        """Find points on the corners, edges and faces, at most as many as the points `inside`."""
        n = len(inside)
        grid = lattice(n_levels, self.n_inputs, n // 2, rng)
        faces = np.clip(2 * sobol(n - len(grid), self.n_inputs, rng) - 0.5, 0, 1)
        return np.unique(self.restore(np.vstack([grid, faces]), KDTree(inside)), axis=0)

    def restore(self, U: Matrix, inside: KDTree) -> Matrix:
        """Project each row on the region, or failing that move it toward a point `inside`."""
        U = np.clip(U, 0, 1)
        if self.constraint is None:
            return U
        U = self._project(U)
        lost = ~self.contains(U)
        if lost.any():
            good, bad = inside.data[inside.query(U[lost])[1]], U[lost]
            for _ in range(30):
                middle = (good + bad) / 2
                feasible = self.contains(middle)[:, None]
                good, bad = np.where(feasible, middle, good), np.where(feasible, bad, middle)
            U[lost] = good
        return U

    def descend(self, loss: Loss, U: Matrix, stiffness: float, max_iter: int) -> Matrix:
        """Lower a smooth loss from the design U, with a spring of `stiffness` on the constraints.

        The result may lie outside by the stretch of the spring: `restore` it.
        """

        def penalized(flat: Matrix) -> tuple[float, Matrix]:
            points = np.clip(FIRST_STEP * flat.reshape(U.shape), 0, 1)
            value, gradient = loss(points)
            if self.constraint is not None:
                excess, slopes = linearize(self.excess, points)
                stretch = np.maximum(excess, 0)
                value += stiffness * np.sum(stretch**2) / 2
                gradient = gradient + stiffness * np.einsum("nm,nmd->nd", stretch, slopes)
            return value, FIRST_STEP * gradient.ravel()

        result = minimize(
            penalized,
            U.ravel() / FIRST_STEP,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, 1 / FIRST_STEP),
            options={"maxiter": max_iter, "maxfun": 2 * max_iter, "ftol": 1e-10, "gtol": 1e-9},
        )
        return np.clip(FIRST_STEP * result.x.reshape(U.shape), 0, 1)

    @cached_property
    def _slopes(self) -> Matrix:
        """The typical slope of each constraint where it is nearest to zero."""
        assert self.constraint is not None
        with np.errstate(invalid="ignore", over="ignore"):
            probes = sobol(256, self.n_inputs, np.random.default_rng(0))
            values, jacobians = linearize(self.constraint, probes)
            slopes = np.linalg.norm(jacobians, axis=2)
        usable = np.isfinite(slopes) & (slopes > 0)
        nearest = np.argsort(np.where(usable, np.abs(values), np.inf), axis=0)[:15]
        return np.median(np.take_along_axis(np.where(usable, slopes, 1.0), nearest, 0), axis=0)

    def _project(self, U: Matrix) -> Matrix:
        """Take Newton steps on the violated constraints, aiming ever further inside them."""
        U, rows = U.copy(), np.arange(len(U))
        for margin in np.geomspace(1e-12, 1e-3, 30):
            rows = rows[~self.contains(U[rows])]
            if not len(rows):
                break
            excess, slopes = linearize(self.excess, U[rows])
            active = excess > -margin
            goal, slopes = (active * (excess + margin))[:, :, None], active[:, :, None] * slopes
            step = (np.linalg.pinv(slopes, rtol=1e-6) @ goal)[:, :, 0]
            blocked = np.where(step > 0, U[rows] <= 0, U[rows] >= 1)
            step = (np.linalg.pinv(slopes * ~blocked[:, None], rtol=1e-6) @ goal)[:, :, 0]
            U[rows] = np.clip(U[rows] - step, 0, 1)
            rows = rows[step.any(axis=1)]
        return U

    def _walk(self, found: Matrix, n: int, rng: np.random.Generator) -> Matrix:
        """Spread copies of feasible points by Metropolis steps along the differences of others.

        Such steps take the shape of the region, however thin (ter Braak's differential evolution).
        """
        U = found[rng.permutation(max(n, len(found)))[:n] % len(found)]
        for step in range(300):
            length, jitter = 10 ** rng.uniform(-1.5, 0, (n, 1)), 10 ** rng.uniform(-8, -1, (n, 1))
            # The first steps head for other points, as few random ones lead out of a corner.
            direction = U[rng.permutation(n)] - (U if step < 10 else U[rng.permutation(n)])
            moved = U + length * direction + jitter * rng.normal(size=U.shape)
            rows = np.flatnonzero(((moved >= 0) & (moved <= 1)).all(axis=1))
            rows = rows[self.contains(moved[rows])]
            U[rows] = moved[rows]
        return U
