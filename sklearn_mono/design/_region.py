"""The feasible part of the unit cube: its points, and moves within it.

All searches work in the cube, where an input that has a distribution is coded by probability. A
discrete input takes only some values there, and the levels of a factor lie evenly from 0 to 1. That
only names them: distances and polynomials see levels through `Grid.embed` and `Grid.contrasts`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree

from sklearn_mono._inputs.domain import Domain
from sklearn_mono._numerics.cube import STEP, RowMap, lattice, linearize, sobol, with_indicators
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

Loss: TypeAlias = Callable[[Matrix], tuple[float, Matrix]]  # a design's value and its gradient

# Discrete inputs
MOST_LISTED = 2**20  # coordinates, up to which all points of a finite domain are listed
MOST_JUMPS = 16  # other values of one input that a move tries
# Finding feasible points
MAX_DRAWS = 2**16
FEW_HITS = 100  # a region with fewer is too small a part of the cube to be found by chance
N_PROJECTED = 500  # the nearest misses, which are then moved into it
N_WALKING_STEPS = 300
LEAST_WIDTH = 1e-9  # of a region that has volume
# Moving points
FAR_OUTSIDE = 1e6  # the distance at which an infinite constraint is cut off
N_BISECTIONS = 30
MARGINS = np.geomspace(1e-12, 1e-3, 30)  # by which successive projections aim inside
PARALLEL = 1e-6  # the relative singular value at which constraints count as one
FIRST_STEP = 0.01  # L-BFGS-B starts with a step of about one unit, so it works in units of this
N_RANDOM_STEPS = 6  # from each point at a time


@dataclass(frozen=True)
class Grid:
    """The values that the inputs may take. Other inputs pass through every method unchanged."""

    domain: Domain

    @cached_property
    def discrete(self) -> list[int]:
        """The positions of the discrete inputs."""
        return np.flatnonzero(self.domain.is_discrete).tolist()

    @cached_property
    def n_levels(self) -> dict[int, int]:
        """The number of levels of each factor, by position."""
        return {factor.position: len(factor) for factor in self.domain.columns.factors}

    @cached_property
    def is_unordered(self) -> Mask:
        """Which inputs have no slope to follow: factors and constants."""
        return np.array([values.is_factor or values.count == 1 for values in self.domain.inputs])

    @cached_property
    def strides(self) -> Vector:
        """Steps for finite differences, long enough to reach the next value of an ordered input."""
        strides = np.full(len(self.domain), STEP)
        for j in np.flatnonzero(self.domain.is_discrete & ~self.is_unordered).tolist():
            first = np.arange(min(self.count(j), round(1 / STEP)))  # more values lie closer
            strides[j] = max(np.diff(self.at(j, first)).max(), STEP)
        return strides

    def count(self, j: int) -> int:
        """Count the values of a discrete input."""
        return int(self.domain.inputs[j].count)

    def at(self, j: int, index: Indices) -> Vector:
        """Locate values of a discrete input, counted from its least."""
        values = self.domain.inputs[j]
        return values.encode(values.at(index))

    def index(self, j: int, u: Vector) -> Indices:
        """Undo `at`, by the nearest value."""
        values = self.domain.inputs[j]
        return values.index(values.decode(u))

    def snap(self, U: Matrix) -> Matrix:
        """Move each discrete input to its nearest value."""
        return np.where(self.domain.is_discrete, self.domain.encode(self.domain.decode(U)), U)

    def spread(self, U: Matrix) -> Matrix:
        """Turn uniform points into ones that take each value with its probability."""
        U = U.copy()
        for j in self.discrete:
            values = self.domain.inputs[j]
            U[:, j] = self.at(j, values.index(values.quantiles(U[:, j])))
        return U

    def with_random_levels(self, U: Matrix, rng: np.random.Generator) -> Matrix:
        """Draw the levels of the factors anew."""
        U = U.copy()
        for j, n_levels in self.n_levels.items():
            U[:, j] = self.at(j, rng.integers(n_levels, size=len(U)))
        return U

    def all_points(self) -> Matrix | None:
        """List the whole domain, if it is finite and small."""
        counts = [values.count for values in self.domain.inputs]
        if not self.domain.is_discrete.all() or math.prod(counts) * len(counts) > MOST_LISTED:
            return None
        rest = np.arange(math.prod(counts), dtype=int)
        columns = []
        for j in self.discrete:
            rest, index = np.divmod(rest, self.count(j))
            columns.append(self.at(j, index))
        return np.column_stack(columns)

    def neighbours(self, point: Vector, rng: np.random.Generator) -> Matrix:
        """Change one discrete input of a point: to the next values, and to a few others."""
        moves = []
        for j in self.discrete:
            count = self.count(j)
            jumps = (
                np.arange(count) if count <= MOST_JUMPS else rng.integers(count, size=MOST_JUMPS)
            )
            index = np.union1d(jumps, self.index(j, point[[j]]) + np.array([-1, 1]))
            moved = np.tile(point, (len(index), 1))
            moved[:, j] = self.at(j, index)
            moves.append(moved[moved[:, j] != point[j]])
        return np.vstack(moves)

    def embed(self, U: Matrix) -> Matrix:
        """Place any two levels of a factor as far apart as the ends of a range.

        The first columns of the result are those of U, with zeros for the factors.
        """
        return with_indicators(U, self.n_levels)

    def contrasts(self, U: Matrix) -> Matrix:
        """Code numbers from -1 to 1, and factors by orthogonal contrasts of mean square 1."""
        columns = [2 * U[:, [j]] - 1 for j in range(U.shape[1])]
        for j, n_levels in self.n_levels.items():
            columns[j] = np.sqrt(n_levels) * helmert(n_levels).T[self.index(j, U[:, j])]
        return np.hstack(columns)


@dataclass(frozen=True)
class Region:
    """The points of the unit cube where no column of `constraint` is positive or NaN.

    With a `grid`, they are only those at which each discrete input has one of its values.
    """

    n_inputs: int
    constraint: RowMap | None = None
    name: str = "constraint"  # for messages
    grid: Grid | None = None

    def also(self, constraint: RowMap, name: str) -> "Region":
        """Add constraints."""
        if (own := self.constraint) is None:
            return replace(self, constraint=constraint, name=name)
        both = f"{self.name} and {name}"
        return replace(self, constraint=lambda U: np.hstack([own(U), constraint(U)]), name=both)

    @property
    def has_factors(self) -> bool:
        """Whether distances and polynomials need other coordinates than the cube's."""
        return self.grid is not None and bool(self.grid.n_levels)

    @cached_property
    def all_points(self) -> Matrix | None:
        """The feasible points, if they are few enough to be listed."""
        points = None if self.grid is None else self.grid.all_points()
        return None if points is None else points[self.contains(points)]

    def snap(self, U: Matrix) -> Matrix:
        """Move each discrete input to its nearest value."""
        return U if self.grid is None else self.grid.snap(U)

    def embed(self, U: Matrix) -> Matrix:
        """Give points the coordinates in which distances are measured. See `Grid.embed`."""
        return U if self.grid is None else self.grid.embed(U)

    def neighbours(self, point: Vector, rng: np.random.Generator) -> Matrix:
        """List feasible points that differ from one in a single discrete input."""
        assert self.grid is not None
        moved = self.grid.neighbours(point, rng)
        return moved[self.contains(moved)]

    def check_room(self, n: int, fixed: Matrix) -> None:
        """Refuse more distinct points than a finite region has beside the `fixed` ones."""
        if self.all_points is None or not len(self.all_points):  # `sample` explains an empty one
            return
        taken = set(map(tuple, fixed.tolist()))
        room = sum(tuple(point) not in taken for point in self.all_points.tolist())
        if n > room:
            raise ValueError(
                f"{n:,} different points are needed, but only {room:,} feasible settings "
                f"{'are not yet run' if taken else 'exist'}. Ask for fewer, and replicate them."
            )

    def check_distinct(self, U: Matrix, fixed: Matrix) -> None:
        """Refuse new points that repeat, as they must once a discrete region has no more."""
        if self.grid is not None:
            n_new = len(np.unique(np.vstack([U, fixed]), axis=0)) - len(np.unique(fixed, axis=0))
            if n_new < len(U):
                raise ValueError(
                    f"{len(U):,} different points are needed, but only {n_new:,} feasible settings "
                    "were found. Ask for fewer, and replicate them."
                )

    def contains(self, U: Matrix) -> Mask:
        """Mark the feasible rows, among points of the cube."""
        if self.constraint is None or not len(U):
            return np.ones(len(U), dtype=bool)
        return self.constraint(self.snap(U)).max(axis=1) <= 0

    def excess(self, U: Matrix) -> Matrix:
        """Evaluate the constraints, each scaled to about the signed distance from its boundary."""
        assert self.constraint is not None
        distances = np.nan_to_num(self.constraint(U) / self._slopes, nan=1.0)
        return np.clip(distances, -FAR_OUTSIDE, FAR_OUTSIDE)

    def draw(self, n: int, rng: np.random.Generator) -> Matrix:
        """Spread n points evenly over the whole cube, feasible or not."""
        drawn = sobol(n, self.n_inputs, rng)
        return drawn if self.grid is None else self.grid.spread(drawn)

    def sample(self, n: int, rng: np.random.Generator) -> Matrix:
        """Draw n points, about uniformly."""
        if self.all_points is not None:
            if not len(self.all_points):
                raise self._emptiness()
            return rng.permutation(self.all_points)[np.arange(n) % len(self.all_points)]
        drawn = self.draw(n, rng)
        found = drawn[self.contains(drawn)]
        if len(found) < n:
            drawn = self.draw(max(n, min(MAX_DRAWS, 2 * n * n // (len(found) + 1))), rng)
            found = drawn[self.contains(drawn)]
        if len(found) >= n:
            return found[:n]
        if len(found) < FEW_HITS:
            nearest = np.argsort(self.excess(drawn).max(axis=1))[:N_PROJECTED]
            projected = self.snap(self._project(drawn[nearest], self._strides))
            found = np.vstack([found, projected[self.contains(projected)]])
        if len(found) and np.ptp(walked := self._walk(found, n, rng), axis=0).max() > LEAST_WIDTH:
            return walked
        raise self._emptiness()

    def outline(self, inside: Matrix, rng: np.random.Generator, n_levels: int = 3) -> Matrix:
        """Find points on the corners, edges and faces, at most as many as the points `inside`."""
        n = len(inside)
        corners = lattice(n_levels, self.n_inputs, n // 2, rng)
        if self.has_factors:  # so that each meets every level
            corners = corners[np.arange(n // 2) % len(corners)]
        faces = np.clip(2 * sobol(n - len(corners), self.n_inputs, rng) - 0.5, 0, 1)
        points = np.vstack([corners, faces])
        if self.grid is not None:
            points = self.grid.with_random_levels(points, rng)
        return np.unique(self.restore(points, KDTree(inside)), axis=0)

    def restore(self, U: Matrix, inside: KDTree) -> Matrix:
        """Project each row on the region, or failing that move it toward a point `inside`."""
        U = self.snap(np.clip(U, 0, 1))
        if self.constraint is None:
            return U
        U = self._project(U, STEP)
        if self.grid is not None:  # the discrete inputs move only if the others cannot help
            U = self.snap(self._project(U, self._strides))
        lost = ~self.contains(U)
        if lost.any():
            bad = U[lost]
            good = inside.data[inside.query(bad)[1]]
            for _ in range(N_BISECTIONS):
                middle = (good + bad) / 2
                feasible = self.contains(middle)[:, None]
                good = np.where(feasible, middle, good)
                bad = np.where(feasible, bad, middle)
            U[lost] = good
        return self.snap(U)

    def descend(self, loss: Loss, U: Matrix, stiffness: float, max_iter: int) -> Matrix:
        """Lower a smooth loss from the design U, with `stiffness` times a penalty on violations.

        The result may lie slightly outside the region, so `restore` it. Discrete inputs that have
        an order move freely at first. Once they are rounded, the others adapt to them.
        """
        if self.grid is None:
            return self._descend(loss, U, stiffness, max_iter, np.zeros(self.n_inputs, dtype=bool))
        is_discrete = self.grid.domain.is_discrete
        if (is_discrete & ~self.grid.is_unordered).any():
            U = self.snap(self._descend(loss, U, stiffness, max_iter, self.grid.is_unordered))
        return U if is_discrete.all() else self._descend(loss, U, stiffness, max_iter, is_discrete)

    def _descend(
        self, loss: Loss, U: Matrix, stiffness: float, max_iter: int, held: Mask
    ) -> Matrix:
        """Minimise the loss plus the quadratic penalty, over the inputs that are not `held`."""

        def penalized(flat: Matrix) -> tuple[float, Matrix]:
            points = np.clip(FIRST_STEP * flat.reshape(U.shape), 0, 1)
            value, gradient = loss(points)
            if self.constraint is not None:
                excess, slopes = linearize(self.excess, points)
                stretch = np.maximum(excess, 0)
                value += stiffness * np.sum(stretch**2) / 2
                gradient = gradient + stiffness * np.einsum("nm,nmd->nd", stretch, slopes)
            return value, FIRST_STEP * np.where(held, 0, gradient).ravel()

        result = minimize(
            penalized,
            U.ravel() / FIRST_STEP,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, 1 / FIRST_STEP),
            options={"maxiter": max_iter, "maxfun": 2 * max_iter, "ftol": 1e-10, "gtol": 1e-9},
        )
        return np.where(held, U, np.clip(FIRST_STEP * result.x.reshape(U.shape), 0, 1))

    def _emptiness(self) -> ValueError:
        return ValueError(
            f"The feasible region is empty, or has no volume, under {self.name}. Feasible rows "
            "have values <= 0: check the sign, loosen the constraint, or widen the bounds."
        )

    @property
    def _strides(self) -> float | Vector:
        return STEP if self.grid is None else self.grid.strides

    @cached_property
    def _slopes(self) -> Matrix:
        """The typical slope of each constraint where it is nearest to zero."""
        assert self.constraint is not None
        with np.errstate(invalid="ignore", over="ignore"):
            probes = sobol(256, self.n_inputs, np.random.default_rng(0))
            values, jacobians = linearize(self.constraint, probes, self._strides)
            slopes = np.linalg.norm(jacobians, axis=2)
        usable = np.isfinite(slopes) & (slopes > 0)
        nearest = np.argsort(np.where(usable, np.abs(values), np.inf), axis=0)[:15]
        return np.median(np.take_along_axis(np.where(usable, slopes, 1.0), nearest, 0), axis=0)

    def _project(self, U: Matrix, stride: float | Vector) -> Matrix:
        """Take Newton steps on the violated constraints, aiming ever further inside them."""
        U = U.copy()
        rows = np.arange(len(U))
        for margin in MARGINS:
            rows = rows[~self.contains(U[rows])]
            if not len(rows):
                break
            excess, slopes = linearize(self.excess, U[rows], stride)
            active = excess > -margin
            goal = (active * (excess + margin))[:, :, None]
            slopes = active[:, :, None] * slopes
            step = (np.linalg.pinv(slopes, rtol=PARALLEL) @ goal)[:, :, 0]
            # An input that is at a face of the cube cannot help, so step again without it.
            blocked = np.where(step > 0, U[rows] <= 0, U[rows] >= 1)
            step = (np.linalg.pinv(slopes * ~blocked[:, None], rtol=PARALLEL) @ goal)[:, :, 0]
            U[rows] = np.clip(U[rows] - step, 0, 1)
            rows = rows[step.any(axis=1)]
        return U

    def _walk(self, found: Matrix, n: int, rng: np.random.Generator) -> Matrix:
        """Spread copies of feasible points by Metropolis steps along the differences of others.

        Such steps take the shape of the region, however thin (ter Braak's differential evolution).
        """
        U = found[rng.permutation(max(n, len(found)))[:n] % len(found)]
        for step in range(N_WALKING_STEPS):
            length = 10 ** rng.uniform(-1.5, 0, (n, 1))
            jitter = 10 ** rng.uniform(-8, -1, (n, 1))
            # The first steps head for other points, as few random ones lead out of a corner.
            direction = U[rng.permutation(n)] - (U if step < 10 else U[rng.permutation(n)])
            moved = self.snap(U + length * direction + jitter * rng.normal(size=U.shape))
            rows = np.flatnonzero(((moved >= 0) & (moved <= 1)).all(axis=1))
            rows = rows[self.contains(moved[rows])]
            U[rows] = moved[rows]
        return U


def climb(
    U: Matrix,
    height: Callable[[Matrix], Vector],
    region: Region,
    rng: np.random.Generator,
    steps: Vector,
) -> Matrix:
    """Go uphill from each row without slopes, by the best of a few random steps of each length."""
    n, d = U.shape
    inside = KDTree(U)
    for step in steps:
        options = np.vstack([U, region.restore(random_steps(U, step, region, rng), inside)])
        U = options.reshape(-1, n, d)[height(options).reshape(-1, n).argmax(axis=0), np.arange(n)]
    return U


def random_steps(U: Matrix, step: float, region: Region, rng: np.random.Generator) -> Matrix:
    """Move all rows a few times over, each time by a normal step that may leave the region."""
    n, d = U.shape
    moved = np.tile(U, (N_RANDOM_STEPS, 1)) + step * rng.normal(size=(N_RANDOM_STEPS * n, d))
    if region.grid is not None:  # short steps would never change a discrete input
        jumps = region.grid.spread(rng.random((n, d)))
        moved[:n] = np.where(np.arange(d) == rng.choice(region.grid.discrete, (n, 1)), jumps, U)
    return moved
