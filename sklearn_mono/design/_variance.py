"""The points at which a model is least sure of its prediction."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono.design._region import Region, climb

N_CANDIDATES = 1024
N_SHORTLISTED = 300
N_DRAWS = 1000  # of a model, from which its correlations are estimated
LEAST_DRAWS = 250  # of many outputs, whose correlations are averaged
CLIMBING_STEPS = np.geomspace(0.1, 0.001, 20)
# Distances from a picked point, in units of that from a typical point to a space-filling batch.
LEAST_GAP = 0.25  # within which a variance does not count
FULL_GAP = 0.5  # beyond which it counts in full
EXHAUSTED = 1e-8  # a share of the greatest variance that may be mere rounding


def most_uncertain(
    surrogate: Surrogate,
    n: int,
    region: Region,
    as_inputs: Callable[[Matrix], Table],
    rng: np.random.Generator,
) -> Matrix:
    """Pick n points in turn, each of greatest variance given the responses at those before."""
    inside = region.sample(max(N_CANDIDATES, 2 * n), rng)
    pool = np.vstack([inside, region.outline(inside, rng)])
    units = surrogate.std(as_inputs(pool)).max(axis=0)
    n_draws = max(N_DRAWS // len(units), LEAST_DRAWS)
    if surrogate.grid is not None:  # the values of a curve share their unit
        units[:] = units.max()

    def deviation(U: Matrix) -> Vector:
        relative = surrogate.std(as_inputs(U)) / np.where(units > 0, units, 1)
        return np.sqrt(np.sum(relative**2, axis=1))

    embed = region.embed
    gaps = KDTree(embed(inside[: n + 1])).query(embed(inside[n + 1 :]))[0]
    spacing = np.median(gaps[gaps > 0]) if gaps.any() else 1.0
    if region.grid is not None:
        pool = np.unique(pool, axis=0)
    count = min(len(pool), N_SHORTLISTED + n)
    pool = pool[_pivots(count, embed(pool), deviation(pool), None, spacing)]
    pool = np.vstack(
        [climb(pool[: min(n + 10, 100)], deviation, region, rng, CLIMBING_STEPS), pool]
    )

    correlation = surrogate.correlation(as_inputs(pool), n_draws, rng) if n > 1 else None
    points = pool[_pivots(n, embed(pool), deviation(pool), correlation, spacing)]
    region.check_distinct(points, points[:0])
    return points


def _pivots(
    n: int, U: Matrix, deviation: Vector, correlation: Matrix | None, spacing: float
) -> Indices:
    """Run n steps of a pivoted Cholesky factorisation: each takes the largest variance left.

    A model's covariance may be zero, of low rank, mostly noise, or spoilt by rounding. So variance
    close to a picked point is discounted, and once none is left the farthest point is taken.
    Without a correlation, it falls with distance (Matern 3/2).
    """
    variance = (deviation / (deviation.max() or 1.0)) ** 2
    left = np.ones(len(U))  # as a share of the variance
    gap = np.full(len(U), np.inf)  # to the nearest point picked, in spacings
    factor = np.zeros((n, len(U)))
    picked = np.empty(n, dtype=np.intp)
    for i in range(n):
        scores = variance * left * np.clip((gap - LEAST_GAP) / (FULL_GAP - LEAST_GAP), 0, 1)
        is_exhausted = scores.max() <= EXHAUSTED
        picked[i] = row = int(gap.argmax() if is_exhausted else scores.argmax())
        distance = cdist(U[row : row + 1], U)[0] / spacing
        gap = np.minimum(gap, distance)
        if is_exhausted:
            continue
        column = (1 + distance) * np.exp(-distance) if correlation is None else correlation[row]
        explained = (column - factor[:i, row] @ factor[:i]) / np.sqrt(left[row])
        limit = np.sqrt(left)  # which only a matrix that is no covariance exceeds
        factor[i] = np.clip(explained, -limit, limit)
        left = np.maximum(left - factor[i] ** 2, 0)
    return picked
