"""Maximin Latin hypercubes, by annealing swaps within a column."""

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.design._packing import Space, fill_holes, separation
from sklearn_mono.design._region import Region

N_STAGES = 100
MAX_WORK = 4e9  # swaps x points x inputs
MAX_ROUNDS = 10_000  # calls of the constraint
HOT, COLD = 10, 0.1  # over the square of the inputs: with more, a swap changes distances less


def latin_hypercube(n: int, region: Region, fixed: Matrix, rng: np.random.Generator) -> Matrix:
    """Place n points in slices that no `fixed` point occupies, as far apart as possible."""
    U = np.column_stack([rng.permutation(free_levels(n, taken)) for taken in fixed.T])
    if region.constraint is not None:
        U = _make_feasible(U, region, rng)
    if n == 1 or region.n_inputs == 1:
        return U
    columns = np.vstack([U, fixed]).T.copy()
    n_swaps = min(3000 * U.size, MAX_WORK / columns.size)
    spaces = [Space(fixed)]
    best, widest = U, separation(spaces, U)
    for temperature in np.geomspace(HOT, COLD, N_STAGES) / region.n_inputs**2:
        _anneal(columns, n, region, int(n_swaps / N_STAGES) + 1, temperature, rng)
        U = columns[:, :n].T.copy()
        if (width := separation(spaces, U)) >= widest:
            best, widest = U, width
    return best


def free_levels(n: int, taken: Vector) -> Vector:
    """Cut [0, 1] into a slice per point, old or new, and take the middles of n empty slices."""
    taken = taken[(taken >= 0) & (taken <= 1)]
    total = n + len(taken)
    occupied = np.minimum(taken * total, total - 1).astype(int)
    levels = (np.setdiff1d(np.arange(total), occupied) + 0.5) / total
    if len(levels) == n:
        return levels
    gaps = np.abs(levels[:, None] - np.unique(taken)).min(axis=1)
    return levels[fill_holes(n, [levels[:, None]], gaps)]


def _anneal(
    columns: Matrix,
    n: int,
    region: Region,
    n_swaps: int,
    temperature: float,
    rng: np.random.Generator,
) -> None:
    """Try swaps among the first n points, in place. Under a constraint they come in rounds."""
    n_rounds = 1 if region.constraint is None else min(1 + n_swaps // n, MAX_ROUNDS // N_STAGES)
    swaps: Indices
    for _ in range(n_rounds):
        if region.constraint is None:
            swaps = rng.integers([n, n, len(columns)], size=(n_swaps, 3))
        else:
            swaps, swapped = _disjoint_swaps(columns[:, :n].T, rng)
            swaps = swaps[region.contains(swapped).reshape(2, -1).all(axis=0)]
        _try_swaps(columns, swaps, 1 + temperature * rng.standard_exponential(len(swaps)))


def _disjoint_swaps(U: Matrix, rng: np.random.Generator) -> tuple[Indices, Matrix]:
    """Propose (row, row, column) swaps that share no row, so that one call can check them all."""
    first, second = rng.permutation(len(U))[: len(U) // 2 * 2].reshape(2, -1)
    column = rng.integers(U.shape[1], size=len(first))
    swapped = U.copy()
    swapped[first, column], swapped[second, column] = U[second, column], U[first, column]
    return np.column_stack([first, second, column]), swapped[np.r_[first, second]]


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
        rows, proposed = swaps[:, :2].T.ravel(), violation(swapped)
        change = (proposed - current[rows]).reshape(2, -1).sum(axis=0)
        slack = current.mean() * rng.standard_exponential(len(change)) * (round_ % 100 < 10)
        kept = np.tile(change <= slack, 2)
        U[rows[kept]], current[rows[kept]] = swapped[kept], proposed[kept]
    if current.any():
        raise ValueError(
            "No feasible Latin hypercube was found: it needs a point in every slice of every "
            "input. Narrow the bounds to the feasible region, or use latin=False."
        )
    return U


@jit
def _try_swaps(columns: Matrix, swaps: Indices, slack: Vector) -> None:
    """Make each swap that raises its two rows' sum of distance**-16 by a factor below `slack`."""
    d, size = columns.shape
    to_first, to_second = np.empty(size), np.empty(size)
    for s in range(len(swaps)):
        first, second, column = swaps[s, 0], swaps[s, 1], swaps[s, 2]
        for j in range(size):
            to_first[j] = to_second[j] = 1e-12
        for k in range(d):
            if k != column:
                a, b = columns[k, first], columns[k, second]
                for j in range(size):
                    to_first[j] += (columns[k, j] - a) ** 2
                    to_second[j] += (columns[k, j] - b) ** 2
        to_first[first] = to_first[second] = to_second[first] = to_second[second] = 1e12
        a, b = columns[column, first], columns[column, second]
        before = after = 0.0
        for j in range(size):
            from_a, from_b = (columns[column, j] - a) ** 2, (columns[column, j] - b) ** 2
            before += 1 / (to_first[j] + from_a) ** 8 + 1 / (to_second[j] + from_b) ** 8
            after += 1 / (to_first[j] + from_b) ** 8 + 1 / (to_second[j] + from_a) ** 8
        if after < slack[s] * before:
            columns[column, first], columns[column, second] = b, a
