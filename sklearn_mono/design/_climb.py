"""A random search for higher points, which needs no slopes."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.design._region import Region

N_TRIES = 6  # for each point and step


def climb(
    U: Matrix,
    height: Callable[[Matrix], Vector],
    region: Region,
    rng: np.random.Generator,
    steps: Vector,
) -> Matrix:
    """Go uphill from each row by the best of a few random steps of each length in turn."""
    n, d = U.shape
    inside = KDTree(U)
    for step in steps:
        options = np.vstack([U, region.restore(random_steps(U, step, region, rng), inside)])
        U = options.reshape(-1, n, d)[height(options).reshape(-1, n).argmax(axis=0), np.arange(n)]
    return U


def random_steps(U: Matrix, step: float, region: Region, rng: np.random.Generator) -> Matrix:
    """Move all rows a few times over, each time by a normal step that may leave the region."""
    n, d = U.shape
    moved = np.tile(U, (N_TRIES, 1)) + step * rng.normal(size=(N_TRIES * n, d))
    if region.grid is not None:  # short steps would never change a discrete input
        jumps = region.grid.spread(rng.random((n, d)))
        moved[:n] = np.where(np.arange(d) == rng.choice(region.grid.discrete, (n, 1)), jumps, U)
    return moved
