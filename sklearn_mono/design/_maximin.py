"""Maximin designs: points as far as possible from each other, freely or in a Latin hypercube.

Free points are the centres of elastic balls, which push each other away where they overlap. At a
diameter just above the largest that fits, the arrangement of least energy is the maximin design.
Basin hopping looks for better arrangements. A Latin hypercube is improved by simulated annealing of
swaps within a column.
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
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.design._region import FIRST_STEP, Grid, Region

# Shares by which the balls are larger than those that fit: in the first rounds, in hops, and last.
INFLATING = (0.2, 0.2, 0.1, 0.1, 0.05, 0.02, 0.01)
HOPPING = 0.02
TIGHTENING = (0.01, 0.003, 1e-3, 1e-3, 1e-4, 1e-4, 1e-5)
SPRING = 1 / FIRST_STEP**2  # the balls' stiffness, which makes the first step about a Newton step
UPHILL = 1.3  # the growth in energy that a hop may bring
MAX_HOPS = 400
HOP_WORK = 5e6  # hops x pairs x inputs
ITERATION_WORK = 2e9  # iterations x pairs x inputs
LEAST_SQUARE = 1e-24  # a squared distance that keeps equal points from dividing by zero
TREE_SIZE = 64  # the number of points from which a tree finds the nearest one faster

# Exchanges of the values of discrete inputs
MAX_SWEEPS = 10
MOST_STEPPED = 200  # the most crowded points, which a sweep tries to move
N_LEAPS = 64  # the points of the pool that each may also move to
N_KICKED = 3  # the points that are drawn anew before further sweeps
HOPS_PER_KICK = 3  # that cost as much
CROWDING_POWER = 24  # a point's crowding is the sum of its distances to minus this power
LEAST_RATIO = 1e-9  # of two distances, which keeps that sum finite

# Annealing. Temperatures are divided by the squared number of inputs, as swaps then matter less.
HOT = 10
COLD = 0.1
N_STAGES = 100
SWAPS_PER_ENTRY = 3000
SWAP_WORK = 4e9  # swaps x points x inputs
MAX_ROUNDS = 10_000  # calls of the constraint
MAX_MIXED_ROUNDS = 1_500  # with discrete inputs, whose frames make each call far dearer
TINY_SQUARE = 1e-12  # as LEAST_SQUARE, for distances that are raised to the power -16


@dataclass(frozen=True)
class Metric:
    """Euclidean distances between images of points, such as their predicted outputs.

    `fixed` holds the images of earlier runs, from which new points also keep away.
    """

    fixed: Matrix
    image: RowMap | None = None  # None is the cube itself

    @classmethod
    def of_inputs(cls, region: Region, fixed: Matrix) -> "Metric":
        """Measure distances among the inputs themselves."""
        return cls(region.embed(fixed), region.embed if region.has_factors else None)

    def __call__(self, U: Matrix) -> Matrix:
        return U if self.image is None else self.image(U)


def _separation(metrics: Sequence[Metric], U: Matrix) -> float:
    """Find the smallest distance from a row of U to another row or to a fixed point."""
    images = [(metric(U), metric.fixed) for metric in metrics]
    return min(KDTree(np.vstack([Z, fixed])).query(Z, [2])[0].min() for Z, fixed in images)


def gaps_to(Z: Matrix, others: Matrix) -> Vector:
    """Measure the distance from each row of Z to the nearest of `others`, if there are any."""
    if len(others) > TREE_SIZE:
        return KDTree(others).query(Z)[0]
    return cdist(others, Z).min(axis=0, initial=np.inf)


def fill_holes(n: int, images: Sequence[Matrix], gaps: Vector) -> Indices:
    """Pick n rows of a pool in turn, each with the largest gap to all that came before."""
    picked = np.empty(n, dtype=np.intp)
    for i in range(n):
        picked[i] = row = gaps.argmax()
        for Z in images:
            gaps = np.minimum(gaps, cdist(Z[row : row + 1], Z)[0])
    return picked


def _check_size(n: int, fixed: Matrix) -> None:
    """Refuse a design whose distances, to itself and to the `fixed` points, take too long."""
    DESIGN_DISTANCES.check(float(n) * (n + len(fixed)) * fixed.shape[1], "This design has")


# Free points


def pack(n: int, region: Region, metrics: Sequence[Metric], rng: np.random.Generator) -> Matrix:
    """Maximise the smallest distance, by any of the metrics, from a new point to any other."""
    _check_size(n, metrics[0].fixed)
    packing = _Packing.build(n, region, metrics, rng)
    if n + len(metrics[0].fixed) == 1:  # there is no distance: take the middle
        return region.restore(np.full((1, region.n_inputs), 0.5), packing.inside)
    work = n * (n + len(metrics[0].fixed)) * region.n_inputs
    max_iter = int(np.clip(ITERATION_WORK / work, 5, 60))
    n_hops = int(min(HOP_WORK / work, MAX_HOPS, 10 + n * (n + len(metrics[0].fixed))))
    # Hop less where it is costly: a second metric calls a metamodel, whose error also dwarfs what
    # hops gain, and a constraint on discrete inputs gets frames.
    if len(metrics) > 1 or (region.constraint is not None and region.grid is not None):
        n_hops = min(n_hops, MAX_HOPS // 20)
    elif region.constraint is not None or region.grid is not None:
        n_hops = min(n_hops, MAX_HOPS // 4)
    U = packing.squeeze(packing.add(n, packing.pool[:0]), INFLATING, max_iter)
    if region.grid is None:
        return packing.squeeze(packing.hop(U, n_hops, rng), TIGHTENING, 2 * max_iter)
    U = packing.step(packing.hop(packing.step(U, rng), n_hops, rng), rng)
    if region.grid.domain.is_discrete.all():  # descent does little, so redraw some points and step
        for _ in range(n_hops // HOPS_PER_KICK):
            kept = rng.permutation(U)[N_KICKED:]
            kicked = packing.add(n - len(kept), kept, rng.random(len(packing.pool)))
            U = max(packing.step(kicked, rng), U, key=partial(_separation, metrics))
    U = packing.squeeze(U, TIGHTENING, 2 * max_iter)
    region.check_distinct(metrics[0](U), metrics[0].fixed)
    return U


@dataclass(frozen=True)
class _Packing:
    """The moves by which balls are packed into a region."""

    region: Region
    metrics: Sequence[Metric]
    inside: KDTree  # of feasible points
    pool: Matrix  # of feasible points, some on the boundary
    images: list[Matrix]  # of the pool
    room: Vector  # the distance from each point of the pool to the fixed ones

    @classmethod
    def build(
        cls, n: int, region: Region, metrics: Sequence[Metric], rng: np.random.Generator
    ) -> "_Packing":
        """Draw the pool for a design of n points."""
        n_taken = 0  # of a finite region's points, which the pool holds beside the free ones
        if region.all_points is not None:
            n_taken = min(len(metrics[0].fixed), len(region.all_points))
        inside = region.sample(max(1024, 2 * (n + n_taken)), rng)
        pool = rng.permutation(np.vstack([inside, region.outline(inside, rng)]))
        images = [metric(pool) for metric in metrics]
        room = [gaps_to(Z, metric.fixed) for Z, metric in zip(images, metrics, strict=True)]
        return cls(region, metrics, KDTree(inside), pool, images, np.min(room, axis=0))

    def add(self, n: int, U: Matrix, appeal: Vector | float = 1.0) -> Matrix:
        """Add n points of the pool to U, in the holes of largest size times `appeal`."""
        gaps = self.room
        for Z, metric in zip(self.images, self.metrics, strict=True):
            gaps = np.minimum(gaps, gaps_to(Z, metric(U))) if len(U) else gaps
        return np.vstack([U, self.pool[fill_holes(n, self.images, gaps * appeal)]])

    def relax(self, U: Matrix, diameter: float, max_iter: int) -> Matrix:
        """Let balls of one diameter settle."""
        U = self.region.descend(partial(energy, self.metrics, diameter), U, 30 * SPRING, max_iter)
        return self.region.restore(U, self.inside)

    def squeeze(self, U: Matrix, excesses: Sequence[float], max_iter: int) -> Matrix:
        """Relax in rounds, each with balls larger than fitted before. Return the best round."""
        rounds = [U]
        diameter = _separation(self.metrics, U)
        for excess in excesses:
            diameter *= 1 + excess
            rounds.append(self.relax(rounds[-1], diameter, max_iter))
            diameter -= _mean_overlap(self.metrics, diameter, rounds[-1])
        return max(rounds, key=partial(_separation, self.metrics))

    def hop(self, U: Matrix, n_hops: int, rng: np.random.Generator) -> Matrix:
        """Look for a better arrangement: move a point to a hole or shake them all, and relax."""
        best = U
        widest = _separation(self.metrics, U)
        for hop in range(n_hops):
            diameter = widest * (1 + HOPPING)
            if hop % 2:
                shaken = U + 0.3 * widest * rng.standard_normal(U.shape)
                start = self.region.restore(shaken, self.inside)
            else:
                start = self.add(1, rng.permutation(U)[1:], rng.uniform(0.6, 1, len(self.pool)))
            for trial in (start, self.relax(start, diameter, max_iter=30)):
                old, new = (_overlaps(self.metrics, diameter, V)[1] for V in (U, trial))
                if new < UPHILL * old:
                    U = trial
                    if (width := _separation(self.metrics, U)) > widest:
                        best = U
                        widest = width
        return best

    def step(self, U: Matrix, rng: np.random.Generator) -> Matrix:
        """Give crowded points other values of their discrete inputs, which no descent can do."""
        sweeps = [U]
        for _ in range(MAX_SWEEPS):
            U = U.copy()
            images = [np.vstack([metric(U), metric.fixed]) for metric in self.metrics]
            gaps = np.min([KDTree(Z).query(Z[: len(U)], [2])[0][:, 0] for Z in images], axis=0)
            for i in np.argsort(gaps)[:MOST_STEPPED]:
                leaps = self.pool[rng.integers(len(self.pool), size=N_LEAPS)]
                options = np.vstack([U[i], self.region.neighbours(U[i], rng), leaps])
                moved = [metric(options) for metric in self.metrics]
                distances = np.hstack(
                    [
                        cdist(new, np.delete(Z, i, axis=0))
                        for new, Z in zip(moved, images, strict=True)
                    ]
                )
                relative = np.maximum(distances / (gaps.max() or 1.0), LEAST_RATIO)
                best = np.sum(relative**-CROWDING_POWER, axis=1).argmin()
                U[i] = options[best]
                for new, Z in zip(moved, images, strict=True):
                    Z[i] = new[best]
            if np.array_equal(U, sweeps[-1]):
                break
            sweeps.append(U)
        return max(reversed(sweeps), key=partial(_separation, self.metrics))


def energy(metrics: Sequence[Metric], diameter: float, U: Matrix) -> tuple[float, Matrix]:
    """Compute the balls' energy, which goes with the squared overlaps, and its gradient."""
    total = 0.0
    gradient = np.zeros(U.shape)
    for metric in metrics:
        Z, jacobians = (U, None) if metric.image is None else linearize(metric.image, U)
        slope = np.zeros(Z.shape)
        total += _collide(np.ascontiguousarray(Z), metric.fixed, diameter, slope)[1]
        gradient += slope if jacobians is None else np.einsum("np,npd->nd", slope, jacobians)
    return SPRING * total / 2, SPRING * gradient


def _mean_overlap(metrics: Sequence[Metric], diameter: float, U: Matrix) -> float:
    """Estimate by how much settled balls are too large, as their overlaps' self-weighted mean."""
    total, squares = _overlaps(metrics, diameter, U)
    return squares / total if total else 0.0


def _overlaps(metrics: Sequence[Metric], diameter: float, U: Matrix) -> Vector:
    images = [(np.ascontiguousarray(metric(U)), metric.fixed) for metric in metrics]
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


# Latin hypercubes


def latin_hypercube(n: int, region: Region, fixed: Matrix, rng: np.random.Generator) -> Matrix:
    """Place n points in slices that no `fixed` point occupies, as far apart as possible.

    A discrete input takes its values equally often, or as its distribution says.
    """
    _check_size(n, fixed)
    grid = region.grid
    U = np.empty((n, region.n_inputs))
    for j, taken in enumerate(fixed.T):
        if grid is not None and j in grid.discrete:
            U[:, j] = rng.permutation(_balanced_values(n, grid, j, taken, rng))
        else:
            U[:, j] = rng.permutation(_free_slices(n, taken))
    if region.constraint is not None:
        U = _make_feasible(U, region, rng)
    if n == 1 or region.n_inputs == 1:
        return U
    columns = np.vstack([U, fixed]).T.copy()
    n_swaps = min(SWAPS_PER_ENTRY * U.size, SWAP_WORK / columns.size)
    metrics = [Metric.of_inputs(region, fixed)]
    best = U
    widest = _separation(metrics, U)
    for temperature in np.geomspace(HOT, COLD, N_STAGES) / region.n_inputs**2:
        _anneal(columns, n, region, int(n_swaps / N_STAGES) + 1, temperature, rng)
        U = columns[:, :n].T.copy()
        if (width := _separation(metrics, U)) >= widest:
            best = U
            widest = width
    return best


def _free_slices(n: int, taken: Vector) -> Vector:
    """Cut [0, 1] into a slice per point, old or new, and take the middles of n empty slices."""
    taken = taken[(taken >= 0) & (taken <= 1)]
    total = n + len(taken)
    occupied = np.minimum(taken * total, total - 1).astype(int)
    levels = (np.setdiff1d(np.arange(total), occupied) + 0.5) / total
    if len(levels) == n:
        return levels
    gaps = gaps_to(levels[:, None], np.unique(taken)[:, None])
    return levels[fill_holes(n, [levels[:, None]], gaps)]


def _balanced_values(n: int, grid: Grid, j: int, taken: Vector, rng: np.random.Generator) -> Vector:
    """Choose n values of a discrete input: those that the `taken` ones use least."""
    values = grid.domain.inputs[j]
    if values.distribution is not None:  # a value has as many slices as its probability fills
        return grid.at(j, values.index(values.quantiles(_free_slices(n, taken))))
    count = grid.count(j)
    used = grid.index(j, taken[(taken >= 0) & (taken <= 1)])
    if count > n + len(used):  # a slice holds several values
        return grid.at(j, (_free_slices(n, (used + 0.5) / count) * count).astype(int))
    uses = np.bincount(used, minlength=count) + rng.random(count)  # which breaks ties
    index = np.empty(n, dtype=int)
    for i in range(n):
        index[i] = uses.argmin()
        uses[index[i]] += 1
    return grid.at(j, index)


def _make_feasible(U: Matrix, region: Region, rng: np.random.Generator) -> Matrix:
    """Keep the swaps that do not add to the squared violation, until none is left."""
    region.sample(128, rng)  # an empty region has its own error

    def violation(points: Matrix) -> Vector:
        return np.sum(np.maximum(region.excess(points), 0) ** 2, axis=1)

    current = violation(U)
    for round_ in range(MAX_ROUNDS if len(U) > 1 else 0):
        if not current.any():
            break
        swaps, swapped = _disjoint_swaps(U, rng)
        rows = swaps[:, :2].T.ravel()
        proposed = violation(swapped)
        change = (proposed - current[rows]).reshape(2, -1).sum(axis=0)
        # In a tenth of the rounds a swap may go uphill, to leave a local minimum.
        slack = current.mean() * rng.standard_exponential(len(change)) * (round_ % 100 < 10)
        kept = np.tile(change <= slack, 2)
        U[rows[kept]] = swapped[kept]
        current[rows[kept]] = proposed[kept]
    if current.any():
        raise ValueError(
            "No feasible Latin hypercube was found: it needs a point in every slice of every "
            "input. Narrow the bounds to the feasible region, or use latin=False."
        )
    return U


def _anneal(
    columns: Matrix,
    n: int,
    region: Region,
    n_swaps: int,
    temperature: float,
    rng: np.random.Generator,
) -> None:
    """Try swaps among the first n points, in place. Under a constraint they come in rounds."""
    most = (MAX_ROUNDS if region.grid is None else MAX_MIXED_ROUNDS) // N_STAGES
    n_rounds = 1 if region.constraint is None else min(1 + n_swaps // n, most)
    is_factor = np.zeros(len(columns), bool) if region.grid is None else region.grid.is_unordered
    swaps: Indices
    for _ in range(n_rounds):
        if region.constraint is None:
            swaps = rng.integers([n, n, len(columns)], size=(n_swaps, 3))
        else:
            swaps, swapped = _disjoint_swaps(columns[:, :n].T, rng)
            swaps = swaps[region.contains(swapped).reshape(2, -1).all(axis=0)]
        slack = 1 + temperature * rng.standard_exponential(len(swaps))
        _try_swaps(columns, swaps, slack, is_factor)


def _disjoint_swaps(U: Matrix, rng: np.random.Generator) -> tuple[Indices, Matrix]:
    """Propose (row, row, column) swaps that share no row, so that one call can check them all."""
    first, second = rng.permutation(len(U))[: len(U) // 2 * 2].reshape(2, -1)
    column = rng.integers(U.shape[1], size=len(first))
    swapped = U.copy()
    swapped[first, column], swapped[second, column] = U[second, column], U[first, column]
    return np.column_stack([first, second, column]), swapped[np.r_[first, second]]


@jit
def _try_swaps(columns: Matrix, swaps: Indices, slack: Vector, is_factor: Mask) -> None:
    """Make each swap that raises its two rows' sum of distance**-16 by a factor below `slack`."""
    d, size = columns.shape
    to_first = np.empty(size)  # squared distances in the columns that are not swapped
    to_second = np.empty(size)
    for s in range(len(swaps)):
        first, second, column = swaps[s, 0], swaps[s, 1], swaps[s, 2]
        for j in range(size):
            to_first[j] = to_second[j] = TINY_SQUARE
        for k in range(d):
            a, b = columns[k, first], columns[k, second]
            if k != column and is_factor[k]:
                for j in range(size):
                    to_first[j] += columns[k, j] != a
                    to_second[j] += columns[k, j] != b
            elif k != column:
                for j in range(size):
                    to_first[j] += (columns[k, j] - a) ** 2
                    to_second[j] += (columns[k, j] - b) ** 2
        to_first[first] = to_first[second] = to_second[first] = to_second[second] = 1 / TINY_SQUARE
        a, b = columns[column, first], columns[column, second]
        has_levels = is_factor[column]
        before = after = 0.0
        for j in range(size):
            from_a = (columns[column, j] - a) ** 2
            from_b = (columns[column, j] - b) ** 2
            if has_levels:
                from_a = 1.0 if from_a else 0.0
                from_b = 1.0 if from_b else 0.0
            before += 1 / (to_first[j] + from_a) ** 8 + 1 / (to_second[j] + from_b) ** 8
            after += 1 / (to_first[j] + from_b) ** 8 + 1 / (to_second[j] + from_a) ** 8
        if after < slack[s] * before:
            columns[column, first], columns[column, second] = b, a
