"""Minimax designs: no point of the region is far from a run.

A finite set of *witnesses* stands for the region. The largest distance from a witness to its
nearest run is smoothed to a power norm, which is minimised for ever higher powers.
"""

from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sklearn_mono._limits import COVERING_COORDINATES
from sklearn_mono._numerics.cube import lattice
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.design._maximin import fill_holes, gaps_to
from sklearn_mono.design._region import Region

ROUGH_POWERS = (4, 16, 48)  # of the norm, in the trials
MAX_TRIALS = 24
WORK = 6e6  # trials x witnesses x points x inputs
N_FINALISTS = 3
N_ROUNDS = 6
NEGLIGIBLE_LOG = 60  # a witness whose term is smaller than the largest by this log adds nothing
STEP_WORK = 2e7  # points x witnesses, in the sweeps that change discrete inputs
MAX_SWEEPS = 4
CACHED_WITNESSES = 256  # that meet every point in turn


def cover(n: int, region: Region, fixed: Matrix, rng: np.random.Generator) -> Matrix:
    """Minimise the largest distance from a point of the region to its nearest run.

    Trials start from several designs, with evenly spread witnesses. The best few are tightened in
    rounds, each of which adds the deepest holes of the design so far to the witnesses.
    """
    d = region.n_inputs
    embed = region.embed
    COVERING_COORDINATES.check(n * embed(fixed).shape[1], "This minimax design has")
    inside = region.sample(int(np.clip(20 * n * d, 1024, 16384)), rng)
    corners = lattice(2, d, 4096, rng)
    if region.grid is not None:
        corners = region.snap(region.grid.with_random_levels(corners, rng))
    witnesses = np.vstack([inside, region.outline(inside, rng), corners[region.contains(corners)]])
    n_trials = int(np.clip(WORK / (witnesses.size * n), 1, MAX_TRIALS))

    def gaps(witnesses: Matrix, U: Matrix) -> Vector:
        return gaps_to(embed(witnesses), embed(np.vstack([U, fixed])))

    def relax(U: Matrix, witnesses: Matrix, powers: tuple[int, ...]) -> Matrix:
        embedded = embed(witnesses)
        to_fixed = gaps(witnesses, U[:0])

        def loss(power: float, U: Matrix) -> tuple[float, Matrix]:
            value, gradient = remoteness(embedded, to_fixed, power, embed(U))
            return value, gradient[:, :d]

        for power in powers:
            U = region.descend(partial(loss, power), U, 300 * power, max_iter=30)
        U = region.restore(U, KDTree(inside))
        if region.grid is not None:
            U = _step_discrete_inputs(U, region, embedded, to_fixed, powers[-1], rng)
        return U

    def radius(witnesses: Matrix, U: Matrix) -> float:
        return gaps(witnesses, U).max()

    trials = []
    for trial in range(n_trials):  # in turn from the largest holes, and from random points
        U = inside[rng.permutation(len(inside))[: n if trial % 2 else int(not len(fixed))]]
        U = np.vstack([U, inside[fill_holes(n - len(U), [embed(inside)], gaps(inside, U))]])
        trials.append(relax(U, witnesses, ROUGH_POWERS))

    finalists = []
    holes = [witnesses]
    for U in sorted(trials, key=partial(radius, witnesses))[: min(N_FINALISTS, 1 + n_trials // 4)]:
        own = witnesses
        for power in np.geomspace(64, 1024, N_ROUNDS):
            own = np.vstack([own, _deepest_holes(np.vstack([U, fixed]), own, region, rng)])
            U = relax(U, own, (power,))
        finalists.append(U)
        holes.append(_deepest_holes(np.vstack([U, fixed]), own, region, rng))
    best = min(finalists, key=partial(radius, np.vstack(holes)))
    if region.grid is None:
        return best
    # Rounding may have merged points. Those go to the largest holes.
    runs = np.vstack([fixed, best])
    first = np.unique(runs, axis=0, return_index=True)[1]
    best = runs[np.sort(first[first >= len(fixed)])]
    spare = witnesses if region.all_points is None else region.all_points
    best = np.vstack([best, spare[fill_holes(n - len(best), [embed(spare)], gaps(spare, best))]])
    region.check_distinct(best, fixed)
    return best


def _step_discrete_inputs(
    U: Matrix,
    region: Region,
    witnesses: Matrix,
    to_fixed: Vector,
    power: float,
    rng: np.random.Generator,
) -> Matrix:
    """Give points in turn the values of their discrete inputs that lower `remoteness` most.

    The witnesses are in the coordinates of `Region.embed`. A large design gets only as many steps
    as `STEP_WORK` allows.
    """
    U = U.copy()
    n_steps = int(STEP_WORK / (len(witnesses) * (len(U) + 20 * U.shape[1])))
    n_idle = 0
    for i in np.tile(rng.permutation(len(U)), MAX_SWEEPS)[:n_steps]:
        to_others = np.minimum(to_fixed, gaps_to(witnesses, region.embed(np.delete(U, i, axis=0))))
        options = np.vstack([U[i], region.neighbours(U[i], rng)])
        gaps = np.minimum(to_others, cdist(region.embed(options), witnesses))
        least = gaps.max(axis=1).min()
        with np.errstate(over="ignore", under="ignore"):
            best = np.sum((gaps / (least or 1.0)) ** min(power, ROUGH_POWERS[-1]), axis=1).argmin()
        U[i] = options[best]
        n_idle = 0 if best else n_idle + 1
        if n_idle == len(U):
            break
    return U


def _deepest_holes(
    runs: Matrix, witnesses: Matrix, region: Region, rng: np.random.Generator
) -> Matrix:
    """Climb away from the runs by shrinking random steps, from the remotest witnesses."""
    tree = KDTree(region.embed(runs))
    gaps = tree.query(region.embed(witnesses))[0]
    remote = np.argsort(-gaps)[: len(gaps) // 4]
    count = min(len(remote), 100 + 10 * len(runs), 1000)
    rows = remote[fill_holes(count, [region.embed(witnesses[remote])], gaps[remote])]
    holes = witnesses[rows]
    gaps = gaps[rows]
    for step in gaps.max() * np.geomspace(0.2, 0.002, 60):
        moved = region.snap(np.clip(holes + step * rng.standard_normal(holes.shape), 0, 1))
        new = tree.query(region.embed(moved))[0]
        better = (new > gaps) & region.contains(moved)
        holes[better] = moved[better]
        gaps[better] = new[better]
    return holes


def remoteness(
    witnesses: Matrix, to_fixed: Vector, power: float, U: Matrix
) -> tuple[float, Matrix]:
    """Compute ``log(sum(gap**power)) / power`` over the witnesses' gaps to their nearest runs."""
    squares = to_fixed**2
    nearest = np.full(len(witnesses), len(U))
    _assign(np.ascontiguousarray(witnesses.T), np.ascontiguousarray(U), squares, nearest)
    largest = squares.max()
    if not largest:  # every point of a finite region is a run
        return -NEGLIGIBLE_LOG, np.zeros(U.shape)
    rows = np.flatnonzero(squares > largest * np.exp(-NEGLIGIBLE_LOG / power))
    terms = (squares[rows] / largest) ** (power / 2)
    total = terms.sum()
    pull = terms / squares[rows]
    nearest = nearest[rows]
    mass, *moments = (
        np.bincount(nearest, weights, len(U) + 1)[:-1]
        for weights in [pull, *(pull * witnesses[rows].T)]
    )
    gradient = (mass[:, None] * U - np.transpose(moments)) / total
    return np.log(largest) / 2 + np.log(total) / power, gradient


@jit
def _assign(columns: Matrix, U: Matrix, squares: Vector, nearest: Indices) -> None:
    """Give a witness to a row of U that is nearer than its squared gap so far."""
    d, size = columns.shape
    square = np.empty(CACHED_WITNESSES)
    for start in range(0, size, CACHED_WITNESSES):
        least = squares[start : start + CACHED_WITNESSES]
        owner = nearest[start : start + CACHED_WITNESSES]
        for i in range(len(U)):
            for j in range(len(least)):
                square[j] = 0.0
            for k in range(d):
                coordinate, column = U[i, k], columns[k, start:]
                for j in range(len(least)):
                    square[j] += (column[j] - coordinate) ** 2
            for j in range(len(least)):  # without a branch, which lets the loop be vectorised
                owner[j] = i if square[j] < least[j] else owner[j]
                least[j] = min(square[j], least[j])
