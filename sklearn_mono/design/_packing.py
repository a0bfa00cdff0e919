"""Maximin designs: points as far as possible from each other, in one space or in several.

The points are the centres of elastic balls, which push each other away where they overlap. At a
diameter just above the largest that fits, the arrangement of least energy is the maximin design.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sklearn_mono._limits import DESIGN_DISTANCES
from sklearn_mono._numerics.cube import RowMap, linearize
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.design._region import FIRST_STEP, Region

# By how much each round's balls are larger than those that fit.
INFLATING = (0.2, 0.2, 0.1, 0.1, 0.05, 0.02, 0.01)
TIGHTENING = (0.01, 0.003, 1e-3, 1e-3, 1e-4, 1e-4, 1e-5)
HOPPING = 0.02
MAX_HOPS = 400
UPHILL = 1.3  # the growth in energy that a hop may bring
WORK = 5e6  # hops x pairs x inputs
ITERATION_WORK = 2e9  # iterations x pairs x inputs
LEAST_SQUARE = 1e-24  # a squared distance that keeps equal points from dividing by zero
TREE_SIZE = 64  # the number of points from which a tree finds the nearest one faster
# Steps of the discrete inputs.
MAX_SWEEPS = 10
MOST_STEPPED = 200  # the most crowded points, which a sweep tries to move
N_LEAPS = 64  # the points of the pool that each may also move to
N_KICKED = 3  # the points that are drawn anew before further steps
HOPS_PER_KICK = 3
CROWDING_POWER = 24
TOUCHING = 1e-9  # of the smallest distance
SPRING = 1 / FIRST_STEP**2  # which makes the optimiser's first step about a Newton step


@dataclass(frozen=True)
class Space:
    """Where distances are measured: among the images of the new points, and to `fixed` images."""

    fixed: Matrix
    image: RowMap | None = None  # None is the cube itself

    @classmethod
    def of_inputs(cls, region: Region, fixed: Matrix) -> "Space":
        """Measure distances among the inputs themselves."""
        return cls(region.embed(fixed), region.embed if region.has_factors else None)

    def __call__(self, U: Matrix) -> Matrix:
        return U if self.image is None else self.image(U)


@dataclass(frozen=True)
class Balls:
    """The moves of a search for one design."""

    region: Region
    spaces: Sequence[Space]
    inside: KDTree  # of feasible points
    pool: Matrix  # of feasible points, some on the boundary
    images: list[Matrix]  # of the pool
    room: Vector  # from the pool to the fixed points

    @classmethod
    def build(
        cls, n: int, region: Region, spaces: Sequence[Space], rng: np.random.Generator
    ) -> "Balls":
        """Draw the pool for a design of n points."""
        n_taken = (
            0 if region.all_points is None else min(len(spaces[0].fixed), len(region.all_points))
        )
        inside = region.sample(max(1024, 2 * (n + n_taken)), rng)
        pool = rng.permutation(np.vstack([inside, region.outline(inside, rng)]))
        images = [space(pool) for space in spaces]
        room = [gaps_to(Z, space.fixed) for Z, space in zip(images, spaces, strict=True)]
        return cls(region, spaces, KDTree(inside), pool, images, np.min(room, axis=0))

    def add(self, n: int, U: Matrix, appeal: Vector | float = 1.0) -> Matrix:
        """Add n points of the pool to U, in the holes of largest size times `appeal`."""
        gaps = self.room
        for Z, space in zip(self.images, self.spaces, strict=True):
            gaps = np.minimum(gaps, gaps_to(Z, space(U))) if len(U) else gaps
        return np.vstack([U, self.pool[fill_holes(n, self.images, gaps * appeal)]])

    def relax(self, U: Matrix, diameter: float, max_iter: int) -> Matrix:
        """Let balls of one diameter settle."""
        U = self.region.descend(partial(energy, self.spaces, diameter), U, 30 * SPRING, max_iter)
        return self.region.restore(U, self.inside)

    def squeeze(self, U: Matrix, excesses: Sequence[float], max_iter: int) -> Matrix:
        """Relax in rounds, each with balls larger than fitted before. Return the best round."""
        rounds = [U]
        diameter = separation(self.spaces, U)
        for excess in excesses:
            diameter *= 1 + excess
            rounds.append(self.relax(rounds[-1], diameter, max_iter))
            diameter -= mean_overlap(self.spaces, diameter, rounds[-1])
        return max(rounds, key=partial(separation, self.spaces))

    def hop(self, U: Matrix, n_hops: int, rng: np.random.Generator) -> Matrix:
        """Look for a better arrangement: move a point to a hole or shake them all, and relax."""
        best = U
        widest = separation(self.spaces, U)
        for hop in range(n_hops):
            diameter = widest * (1 + HOPPING)
            if hop % 2:
                shaken = U + 0.3 * widest * rng.standard_normal(U.shape)
                start = self.region.restore(shaken, self.inside)
            else:
                start = self.add(1, rng.permutation(U)[1:], rng.uniform(0.6, 1, len(self.pool)))
            for trial in (start, self.relax(start, diameter, max_iter=30)):
                old, new = (_overlaps(self.spaces, diameter, V)[1] for V in (U, trial))
                if new < UPHILL * old:
                    U = trial
                    if (width := separation(self.spaces, U)) > widest:
                        best = U
                        widest = width
        return best

    def step(self, U: Matrix, rng: np.random.Generator) -> Matrix:
        """Give crowded points other values of their discrete inputs, which no spring can do."""
        sweeps = [U]
        for _ in range(MAX_SWEEPS):
            U = U.copy()
            images = [np.vstack([space(U), space.fixed]) for space in self.spaces]
            gaps = np.min([KDTree(Z).query(Z[: len(U)], [2])[0][:, 0] for Z in images], axis=0)
            for i in np.argsort(gaps)[:MOST_STEPPED]:
                leaps = self.pool[rng.integers(len(self.pool), size=N_LEAPS)]
                options = np.vstack([U[i], self.region.neighbours(U[i], rng), leaps])
                moved = [space(options) for space in self.spaces]
                distances = np.hstack(
                    [
                        cdist(new, np.delete(Z, i, axis=0))
                        for new, Z in zip(moved, images, strict=True)
                    ]
                )
                relative = np.maximum(distances / (gaps.max() or 1.0), TOUCHING)
                best = np.sum(relative**-CROWDING_POWER, axis=1).argmin()
                U[i] = options[best]
                for new, Z in zip(moved, images, strict=True):
                    Z[i] = new[best]
            if np.array_equal(U, sweeps[-1]):
                break
            sweeps.append(U)
        return max(reversed(sweeps), key=partial(separation, self.spaces))


def check_distances(n: int, fixed: Matrix) -> None:
    """Refuse a design whose distances, to itself and to the `fixed` points, take too long."""
    DESIGN_DISTANCES.check(float(n) * (n + len(fixed)) * fixed.shape[1], "This design has")


def pack(n: int, region: Region, spaces: Sequence[Space], rng: np.random.Generator) -> Matrix:
    """Maximise the smallest distance, in any of the spaces, from a new point to any other."""
    check_distances(n, spaces[0].fixed)
    balls = Balls.build(n, region, spaces, rng)
    if n + len(spaces[0].fixed) == 1:  # there is no distance: take the middle
        return region.restore(np.full((1, region.n_inputs), 0.5), balls.inside)
    work = n * (n + len(spaces[0].fixed)) * region.n_inputs
    max_iter = int(np.clip(ITERATION_WORK / work, 5, 60))
    n_hops = int(min(WORK / work, MAX_HOPS, 10 + n * (n + len(spaces[0].fixed))))
    # A second space calls a metamodel, whose error dwarfs what hops gain. A constraint on discrete
    # inputs is as dear, since it gets frames.
    if len(spaces) > 1 or (region.constraint is not None and region.grid is not None):
        n_hops = min(n_hops, MAX_HOPS // 20)
    elif region.constraint is not None or region.grid is not None:
        n_hops = min(n_hops, MAX_HOPS // 4)
    U = balls.squeeze(balls.add(n, balls.pool[:0]), INFLATING, max_iter)
    if region.grid is None:
        return balls.squeeze(balls.hop(U, n_hops, rng), TIGHTENING, 2 * max_iter)
    U = balls.step(balls.hop(balls.step(U, rng), n_hops, rng), rng)
    if region.grid.domain.is_discrete.all():  # springs do little, so kick and step instead
        for _ in range(n_hops // HOPS_PER_KICK):
            kept = rng.permutation(U)[N_KICKED:]
            kicked = balls.add(n - len(kept), kept, rng.random(len(balls.pool)))
            U = max(balls.step(kicked, rng), U, key=partial(separation, spaces))
    U = balls.squeeze(U, TIGHTENING, 2 * max_iter)
    region.check_distinct(spaces[0](U), spaces[0].fixed)
    return U


def fill_holes(n: int, images: Sequence[Matrix], gaps: Vector) -> Indices:
    """Pick n rows of a pool in turn, each with the largest gap to all that came before."""
    picked = np.empty(n, dtype=np.intp)
    for i in range(n):
        picked[i] = row = gaps.argmax()
        for Z in images:
            gaps = np.minimum(gaps, cdist(Z[row : row + 1], Z)[0])
    return picked


def gaps_to(Z: Matrix, others: Matrix) -> Vector:
    """Measure the distance from each row of Z to the nearest of `others`, if there are any."""
    if len(others) > TREE_SIZE:
        return KDTree(others).query(Z)[0]
    return cdist(others, Z).min(axis=0, initial=np.inf)


def separation(spaces: Sequence[Space], U: Matrix) -> float:
    """Find the smallest distance from a row of U to another row or to a fixed point."""
    images = [(space(U), space.fixed) for space in spaces]
    return min(KDTree(np.vstack([Z, fixed])).query(Z, [2])[0].min() for Z, fixed in images)


def energy(spaces: Sequence[Space], diameter: float, U: Matrix) -> tuple[float, Matrix]:
    """Compute the springs' energy, which goes with the squared overlaps, and its gradient."""
    total = 0.0
    gradient = np.zeros(U.shape)
    for space in spaces:
        Z, jacobians = (U, None) if space.image is None else linearize(space.image, U)
        slope = np.zeros(Z.shape)
        total += _collide(np.ascontiguousarray(Z), space.fixed, diameter, slope)[1]
        gradient += slope if jacobians is None else np.einsum("np,npd->nd", slope, jacobians)
    return SPRING * total / 2, SPRING * gradient


def mean_overlap(spaces: Sequence[Space], diameter: float, U: Matrix) -> float:
    """Weigh each overlap by itself. For settled balls, that is Newton's estimate of the excess."""
    total, squares = _overlaps(spaces, diameter, U)
    return squares / total if total else 0.0


def _overlaps(spaces: Sequence[Space], diameter: float, U: Matrix) -> Vector:
    images = [(np.ascontiguousarray(space(U)), space.fixed) for space in spaces]
    return np.sum([_collide(Z, fixed, diameter, np.zeros(Z.shape)) for Z, fixed in images], axis=0)


@jit
def _collide(Z: Matrix, fixed: Matrix, diameter: float, gradient: Matrix) -> tuple[float, float]:
    """Sum the overlaps and their squares, and add the gradient of half the latter."""
    n, d = Z.shape
    total = squares = 0.0
    for i in range(n):
        for j in range(i + 1, n + len(fixed)):
            other = Z[j] if j < n else fixed[j - n]
            square = LEAST_SQUARE
            for k in range(d):
                square += (Z[i, k] - other[k]) ** 2
            if square < diameter**2:
                distance = np.sqrt(square)
                overlap = diameter - distance
                total += overlap
                squares += overlap**2
                for k in range(d):
                    force = overlap * (Z[i, k] - other[k]) / distance
                    gradient[i, k] -= force
                    if j < n:
                        gradient[j, k] += force
    return total, squares
