"""Where a map of the unit cube fails to be one to one."""

from typing import NamedTuple

import numpy as np

from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.inverse._solve import SOLVED, CubeMap, least_squares

N_SEARCHES = 8  # for the least singular value, from the probes where it is least
N_PAIRS = 64  # of far probes with near images, from which an overlap is sought
N_BISECTIONS = 20
N_COMPASS_STEPS = 30
FIRST_STEP = 0.1
APART = 0.1  # the distance at which two solutions count as different


class Invertibility(NamedTuple):
    """Whether a map is one to one, its Jacobian's least singular value, and the worst point."""

    invertible: bool
    min_singular_value: float
    where: Vector


def check_map(forward: CubeMap, tol: float) -> Invertibility:
    """Search for a singular Jacobian, and then for two far points with one image."""
    d = forward.n_inputs
    probes = forward.probes
    if forward.images.m < d:
        return Invertibility(False, 0.0, np.full(d, 0.5))
    jacobians = forward.linearize(probes)[1]
    starts = probes[np.argsort(_least_singular_values(jacobians))[:N_SEARCHES]]
    if forward.images.m == d:
        fold = _between_orientations(forward, np.linalg.det(jacobians))
        if fold is not None:
            return Invertibility(False, 0.0, fold)
    where, least = _flattest(forward, starts)
    twin = _overlap(forward) if least > tol else None
    return Invertibility(least > tol and twin is None, least, where if twin is None else twin)


def _least_singular_values(jacobians: Matrix) -> Vector:
    return np.linalg.svdvals(jacobians)[:, -1].astype(float)


def _between_orientations(forward: CubeMap, determinants: Vector) -> Vector | None:
    """Bisect between determinants of opposite signs, if there are any: a fold lies between."""
    if not determinants.min() < 0 < determinants.max():
        return None
    negative, positive = forward.probes[[determinants.argmin(), determinants.argmax()]]
    for _ in range(N_BISECTIONS):
        middle = (negative + positive) / 2
        if np.linalg.det(forward.linearize(middle[None])[1][0]) < 0:
            negative = middle
        else:
            positive = middle
    return middle


def _flattest(forward: CubeMap, U: Matrix) -> tuple[Vector, float]:
    """Lower the least singular value from each row, by a compass search."""
    n, d = U.shape
    compass = np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
    steps = np.full(n, FIRST_STEP)
    for _ in range(N_COMPASS_STEPS):
        options = np.clip(U + steps[:, None] * compass[:, None], 0, 1)
        jacobians = forward.linearize(options.reshape(-1, d))[1]
        values = _least_singular_values(jacobians).reshape(-1, n)
        best = values.argmin(axis=0)
        U = options[best, np.arange(n)]
        steps = np.where(best == 0, steps / 3, steps)
    return U[values.min(axis=0).argmin()], float(values.min())


def _overlap(forward: CubeMap) -> Vector | None:
    """Find a point whose image a far point shares. A map can do that without folding: a spiral."""
    probes = forward.probes
    images = forward.images.data
    neighbours = forward.images.query(images, 8)[1]
    distances = np.linalg.norm(probes[neighbours] - probes[:, None], axis=2)
    rows = np.argsort(-distances.max(axis=1))[:N_PAIRS]
    starts = probes[neighbours[rows, distances[rows].argmax(axis=1)]]
    twins, misses = least_squares(forward, images[rows], starts)
    found = (misses < SOLVED) & (np.linalg.norm(twins - probes[rows], axis=1) > APART)
    return twins[found.argmax()] if found.any() else None
