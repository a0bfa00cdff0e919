"""The search for the least cost at which the requirements hold with enough confidence.

It samples the bounds, and climbs at random from the best few points. Where runs crowd, a model is
sure of a pocket that a sample may miss, and that is safe although its surroundings are not. So a
second climb looks for safety among the points that would be cheaper. A descent then starts from the
best peaks. Points are only ever compared by their order, so a cost may span any number of decades.
"""

from dataclasses import replace

import numpy as np

from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.design._climb import random_steps
from sklearn_mono.design._decision.descent import Descent
from sklearn_mono.design._decision.moves import magnitudes, origin
from sklearn_mono.design._decision.problem import Problem
from sklearn_mono.design._decision.trials import Trials

MAX_LISTED = 10_000  # settings of a finite domain that are all tried
N_CANDIDATES = 512
SHRINKAGES = np.geomspace(1e-6, 0.5, 64)  # of some candidates toward zero, for generous bounds
FIRST_BLOCK = 256  # of the cheapest points, at which the models of the limits are asked
N_CLIMBERS = 16
CLIMBER_GAP = 0.1  # between two starts, in the cube
CLIMBING_STEPS = np.geomspace(0.15, 0.01, 8)
N_DESCENTS = 3
GENEROUS = 0.005  # the magnitude of a typical input, in the cube, under which bounds count as that


def find_optimum(problem: Problem, rng: np.random.Generator, is_rough: bool = False) -> Trials:
    """Find the cheapest safe point, or else the likeliest. A small domain is searched whole.

    A rough search takes fewer steps, and makes only one short descent.
    """
    region = problem.region
    if problem.n_settings <= MAX_LISTED and region.all_points is not None:
        return _cheapest_first(problem, region.sample(len(region.all_points), rng), 1).best()
    best = _search_from(problem, _candidates(problem, rng), rng, is_rough)
    if best.excess[0] > 0:  # the region is hard to find, or empty
        best = _search_from(problem, region.sample(N_CANDIDATES, rng), rng, is_rough)
    return best


def _candidates(problem: Problem, rng: np.random.Generator) -> Matrix:
    """Spread points over the bounds, their faces, and all orders of magnitude."""
    box = replace(problem.region, constraint=None)
    inside = box.draw(N_CANDIDATES, rng)
    zero = origin(problem.space.domain)
    shrunk = zero + SHRINKAGES[:, None] * (inside[: len(SHRINKAGES)] - zero)
    if box.grid is not None:
        shrunk = box.grid.with_random_levels(box.snap(shrunk), rng)
    return np.vstack([inside, box.outline(inside, rng), shrunk])


def _search_from(problem: Problem, U: Matrix, rng: np.random.Generator, is_rough: bool) -> Trials:
    pool = _cheapest_first(problem, U, 4 * N_CLIMBERS)
    steps = CLIMBING_STEPS[::2] if is_rough else CLIMBING_STEPS
    peaks = _climb(problem, pool, steps, rng)
    is_cheaper = pool.cost < peaks.ceiling
    if peaks.is_safe.any() and is_cheaper.any():
        peaks += _climb(problem, pool[is_cheaper], steps, rng, peaks.ceiling)
    typical_cost = float(np.quantile(pool.cost, 0.5, method="lower"))
    descent = Descent(problem, typical_cost, rng)
    if is_rough:
        return descent.descend(peaks.best(), effort=0.1)
    best = descent.from_all(_apart(problem, peaks, N_DESCENTS))

    # Bounds far wider than the result have given all starts near it the look of one.
    sizes = magnitudes(problem.space.domain, best.U[0])
    if np.median(sizes) < GENEROUS:
        nearby = best.U + 2 * sizes * rng.normal(size=(N_DESCENTS, len(sizes)))
        starts = Trials.at(problem, problem.region.snap(nearby.clip(0, 1)))
        best = (best + descent.from_all(starts)).best()
    return best


def _cheapest_first(problem: Problem, U: Matrix, n_safe: int) -> Trials:
    """Evaluate points in the order of their cost, until so many are safe."""
    trials = Trials.at(replace(problem, requirements=[]), U)
    if not problem.requirements:
        return trials
    U = U[trials.order()]
    trials = Trials.at(problem, U[:FIRST_BLOCK])
    while trials.is_safe.sum() < n_safe and len(trials) < len(U):
        trials += Trials.at(problem, U[len(trials) : 2 * len(trials)])
    return trials


def _climb(
    problem: Problem, pool: Trials, steps: Vector, rng: np.random.Generator, ceiling: float = np.inf
) -> Trials:
    """Move the best points by the best of a few random steps, and keep costs below `ceiling`."""
    here = _apart(problem, pool, N_CLIMBERS)
    n = len(here)
    grid = problem.region.grid
    shortest = 0 if grid is None else grid.strides.min() / 3  # below which nothing would move
    for step in steps[steps >= min(shortest, steps[2])]:
        moved = problem.region.snap(np.clip(random_steps(here.U, step, problem.region, rng), 0, 1))
        ceilings = np.resize(np.where(here.is_safe, here.cost, ceiling), len(moved))
        options = here + Trials.at(problem, moved, ceilings)
        ranks = np.argsort(options.order()).astype(float)
        if np.isfinite(ceiling):
            ranks[options.cost >= ceiling] = np.inf
        here = options[n * ranks.reshape(-1, n).argmin(axis=0) + np.arange(n)]
    return here


def _apart(problem: Problem, trials: Trials, count: int) -> Trials:
    """Take the best points in turn, each at some distance from those before."""
    U = problem.region.embed(trials.U)
    order = trials.order()
    taken: list[int] = []
    while len(order) and len(taken) < count:
        taken.append(order[0])
        order = order[np.linalg.norm(U[order] - U[order[0]], axis=1) > CLIMBER_GAP]
    return trials[taken]
