"""The search for the least cost at which the requirements hold with enough confidence.

It samples the region, climbs at random from the best few points, which copes with steps and
discrete inputs, and then follows slopes in the continuous inputs.

Where runs crowd, a model is sure of a pocket that a sample may miss, and that is safe although its
surroundings are not. So a second climb looks for safety among the points that would be cheaper.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree

from sklearn_mono._numerics.cube import linearize
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.design._climb import climb
from sklearn_mono.design._decision.problem import Problem

N_CANDIDATES = 512
MAX_LISTED = 10_000  # settings of a finite region that are all tried
N_CLIMBERS = 16
CLIMBER_GAP = 0.1  # between two starts, in the cube
CLIMBING_STEPS = np.geomspace(0.15, 0.01, 8)
N_POLISHED = 3
MAX_POLISHING_STEPS = 20
POLISHING_TOLERANCE = 1e-6  # in deviations of the cost over the region
SAFETY = 1e-5  # the slack that the polish aims for, so that rounding keeps it on the safe side
N_SCALING = 64  # points that give the slack its units
RETREATS = np.r_[0, np.geomspace(1e-6, 1, 30)]  # from a polished point toward its start


@dataclass(frozen=True)
class Optimum:
    """The best point found, and others from all over the region."""

    point: Vector
    is_safe: bool  # if not, the point is the likeliest to meet the requirements
    candidates: Matrix
    costs: Vector  # of the candidates


@dataclass(frozen=True)
class Merit:
    """One number that ranks safe points by their cost, above all others by their margin."""

    problem: Problem
    center: float
    unit: float
    ceiling: float = math.inf  # points whose `cost` is not below it rank last

    def __call__(self, U: Matrix) -> Vector:
        margin = self.problem.margin(U)
        cost = self.cost(U)
        heights = np.where(margin >= 0, np.pi / 2 - np.arctan(cost), margin)
        return np.where(cost < self.ceiling, heights, -np.inf)

    def cost(self, U: Matrix) -> Vector:
        """Find the cost, in units of its spread over the region."""
        return (self.problem.cost(U) - self.center) / self.unit


def find_optimum(problem: Problem, rng: np.random.Generator, polish: bool = True) -> Optimum:
    """Search the region. One that is small and finite is searched whole."""
    region = problem.region
    inside = region.sample(N_CANDIDATES, rng)
    is_listed = region.all_points is not None and len(region.all_points) <= MAX_LISTED
    pool = region.all_points if is_listed else np.vstack([inside, region.outline(inside, rng)])
    assert pool is not None
    pool = np.unique(pool, axis=0)
    costs = problem.cost(pool)
    merit = Merit(problem, float(np.median(costs)), float(costs.std()) or 1.0)

    points = pool
    heights = merit(pool)
    if not is_listed:
        points = _climb_from_best(pool, heights, merit, rng)
        points = np.vstack([points, _cheaper_pockets(pool, heights, points, merit, rng)])
        heights = merit(points)
    if polish and not problem.space.domain.is_discrete.all():
        best = points[_apart(region.embed(points), heights, N_POLISHED)]
        units = problem.slack(inside[:N_SCALING]).std(axis=0)
        points = np.array([_polish(point, merit, np.where(units > 0, units, 1)) for point in best])
        heights = merit(points)
    return Optimum(points[heights.argmax()], bool(heights.max() >= 0), pool, costs)


def _climb_from_best(U: Matrix, heights: Vector, merit: Merit, rng: np.random.Generator) -> Matrix:
    region = merit.problem.region
    starts = U[_apart(region.embed(U), heights, N_CLIMBERS)]
    return climb(starts, merit, region, rng, CLIMBING_STEPS)


def _cheaper_pockets(
    pool: Matrix, heights: Vector, peaks: Matrix, merit: Merit, rng: np.random.Generator
) -> Matrix:
    """Climb from the likeliest points that cost less than the best of the `peaks`, and stay so."""
    ceiling = merit.cost(peaks)[merit(peaks).argmax()]
    is_cheaper = merit.cost(pool) < ceiling
    if not (merit.problem.requirements and is_cheaper.any()):
        return pool[:0]
    bounded = replace(merit, ceiling=ceiling)
    return _climb_from_best(pool[is_cheaper], heights[is_cheaper], bounded, rng)


def _apart(U: Matrix, heights: Vector, count: int) -> Indices:
    """Take the highest points in turn, each at some distance from those before."""
    order = np.argsort(-heights, kind="stable")
    taken: list[int] = []
    while len(order) and len(taken) < count:
        taken.append(order[0])
        order = order[np.linalg.norm(U[order] - U[order[0]], axis=1) > CLIMBER_GAP]
    return np.array(taken, dtype=np.intp)


def _polish(start: Vector, merit: Merit, slack_units: Vector) -> Vector:
    """Move the continuous inputs by sequential quadratic programming, and never for the worse."""
    region = merit.problem.region
    free = ~merit.problem.space.domain.is_discrete
    known: dict[bytes, tuple[Vector, Matrix]] = {}

    def whole(moved: Matrix) -> Matrix:
        U = np.tile(start, (len(moved), 1))
        U[:, free] = np.clip(moved, 0, 1)
        return U

    def functions(moved: Matrix) -> Matrix:
        """List the cost, and then what must not be negative."""
        U = whole(moved)
        parts = np.column_stack([merit.cost(U), merit.problem.slack(U) / slack_units - SAFETY])
        return parts if region.constraint is None else np.hstack([parts, -region.excess(U)])

    def local(x: Vector) -> tuple[Vector, Matrix]:
        if x.tobytes() not in known:
            values, slopes = linearize(functions, np.clip(x, 0, 1)[None])
            known[x.tobytes()] = (values[0], np.ascontiguousarray(slopes[0]))
        return known[x.tobytes()]

    try:
        result = minimize(
            lambda x: (local(x)[0][0], local(x)[1][0]),
            start[free],
            jac=True,
            method="SLSQP",
            bounds=Bounds(0, 1),
            constraints={
                "type": "ineq",
                "fun": lambda x: local(x)[0][1:],
                "jac": lambda x: local(x)[1][1:],
            },
            options={"maxiter": MAX_POLISHING_STEPS, "ftol": POLISHING_TOLERANCE},
        )
    except ValueError:
        if region.constraint is None:
            raise
        return start  # a step left the region, where the objective need not be defined
    path = whole(result.x + RETREATS[:, None] * (start[free] - result.x))
    path = np.vstack([region.restore(path, KDTree(start[None])), start])
    return path[merit(path).argmax()]
