"""Minimax designs: no point of the region is far from a run."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._numerics.cube import lattice
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.design._packing import fill_holes, gaps_to
from sklearn_mono.design._region import Region

ROUGH_POWERS = (4, 16, 48)
MAX_TRIALS = 24
WORK = 6e6  # trials x witnesses x points x inputs
N_FINALISTS = 3
N_ROUNDS = 6


def cover(n: int, region: Region, fixed: Matrix, rng: np.random.Generator) -> Matrix:
    """Minimise the largest distance from a point of the region to its nearest run.

    Witnesses stand for the region. Trials use an even sample of them. The best few are tightened
    in rounds, each of which adds the deepest holes of the design so far.
    """
    d = region.n_inputs
    inside = region.sample(int(np.clip(20 * n * d, 1024, 16384)), rng)
    corners = lattice(2, d, 4096, rng)
    witnesses = np.vstack([inside, region.outline(inside, rng), corners[region.contains(corners)]])
    n_trials = int(np.clip(WORK / (witnesses.size * n), 1, MAX_TRIALS))

    def relax(U: Matrix, witnesses: Matrix, powers: tuple[int, ...]) -> Matrix:
        loss = partial(remoteness, witnesses, gaps_to(witnesses, fixed))
        for power in powers:
            U = region.descend(partial(loss, power), U, 300 * power, max_iter=30)
        return region.restore(U, KDTree(inside))

    def radius(witnesses: Matrix, U: Matrix) -> float:
        return gaps_to(witnesses, np.vstack([U, fixed])).max()

    trials = []
    for trial in range(n_trials):
        U = inside[rng.permutation(len(inside))[: n if trial % 2 else int(not len(fixed))]]
        gaps = gaps_to(inside, np.vstack([U, fixed]))
        U = np.vstack([U, inside[fill_holes(n - len(U), [inside], gaps)]])
        trials.append(relax(U, witnesses, ROUGH_POWERS))

    finalists, holes = [], [witnesses]
    for U in sorted(trials, key=partial(radius, witnesses))[: min(N_FINALISTS, 1 + n_trials // 4)]:
        own = witnesses
        for power in np.geomspace(64, 1024, N_ROUNDS):
            own = np.vstack([own, deepest_holes(np.vstack([U, fixed]), own, region, rng)])
            U = relax(U, own, (power,))
        finalists.append(U)
        holes.append(deepest_holes(np.vstack([U, fixed]), own, region, rng))
    return min(finalists, key=partial(radius, np.vstack(holes)))


def deepest_holes(
    runs: Matrix, witnesses: Matrix, region: Region, rng: np.random.Generator
) -> Matrix:
    """Climb away from the runs by shrinking random steps, from the remotest witnesses."""
    tree = KDTree(runs)
    gaps = tree.query(witnesses)[0]
    remote = np.argsort(-gaps)[: len(gaps) // 4]
    count = min(len(remote), 100 + 10 * len(runs), 1000)
    rows = remote[fill_holes(count, [witnesses[remote]], gaps[remote])]
    holes, gaps = witnesses[rows], gaps[rows]
    for step in gaps.max() * np.geomspace(0.2, 0.002, 60):
        moved = np.clip(holes + step * rng.standard_normal(holes.shape), 0, 1)
        new = tree.query(moved)[0]
        better = (new > gaps) & region.contains(moved)
        holes[better], gaps[better] = moved[better], new[better]
    return holes


def remoteness(
    witnesses: Matrix, to_fixed: Vector, power: float, U: Matrix
) -> tuple[float, Matrix]:
    """Compute ``log(sum(gap**power)) / power`` over the witnesses' gaps to their nearest runs."""
    squares, nearest = to_fixed**2, np.full(len(witnesses), len(U))
    _assign(np.ascontiguousarray(witnesses.T), np.ascontiguousarray(U), squares, nearest)
    largest = squares.max()
    rows = np.flatnonzero(squares > largest * np.exp(-60 / power))
    terms = (squares[rows] / largest) ** (power / 2)
    total, pull, nearest = terms.sum(), terms / squares[rows], nearest[rows]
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
    square = np.empty(size)
    for i in range(len(U)):
        for j in range(size):
            square[j] = 0.0
        for k in range(d):
            coordinate = U[i, k]
            for j in range(size):
                square[j] += (columns[k, j] - coordinate) ** 2
        for j in range(size):
            if square[j] < squares[j]:
                squares[j], nearest[j] = square[j], i
