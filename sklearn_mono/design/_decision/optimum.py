"""The search for the least cost at which the requirements hold with enough confidence.

It samples the bounds, and climbs at random from the best few points. Where runs crowd, a model is
sure of a pocket that a sample may miss, and that is safe although its surroundings are not. So a
second climb looks for safety among the points that would be cheaper. A descent then starts from the
best peaks. Points are only ever compared by their order, so a cost may span any number of decades.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.design._decision.moves import (
    MOST_TRIED,
    MoveEffects,
    magnitudes,
    origin,
    pair_moves,
    single_moves,
)
from sklearn_mono.design._decision.polish import compensated, polish
from sklearn_mono.design._decision.problem import DecisionProblem, Trials
from sklearn_mono.design._region import random_steps

MAX_LISTED = 10_000  # settings of a finite domain that are all tried
N_CANDIDATES = 512
SHRINKAGES = np.geomspace(1e-6, 0.5, 64)  # of some candidates toward zero, for generous bounds
FIRST_BLOCK = 256  # of the cheapest points, at which the models of the limits are asked
N_CLIMBERS = 16
CLIMBER_GAP = 0.1  # between two starts, in the cube
CLIMBING_STEPS = np.geomspace(0.15, 0.01, 8)
N_DESCENTS = 3
GENEROUS = 0.005  # the magnitude of a typical input, in the cube, under which bounds count as that

# The descent
MAX_ROUNDS = 50
N_SWEEPS = 2  # before other kinds of move get their turn
N_SPREAD = 12  # values all over an input's range, in a sweep
N_SCANNED = 1024  # the same for all inputs together, in a scan
N_PAIRS = 1024  # moves of two inputs at once
SWITCHING_CALLS = 100  # evaluations for polishing after changes of discrete inputs
SWITCHING_CALLS_OF_MODELS = 10  # the same where models are asked, which take longer
N_SHAKES, N_SHAKEN, N_ELITE = 5, 128, 16  # generations of random moves, their size, and those kept
KICKED = 0.5  # the share of the choices that a kick draws anew
KICKING_ROWS, KICKING_ROWS_OF_MODELS = 2048, 256  # that each step after a kick evaluates
LEAST_GAIN = 1e-4  # of the cost, or of an input's magnitude, for which the search goes on


def find_optimum(
    problem: DecisionProblem, rng: np.random.Generator, is_rough: bool = False
) -> Trials:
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


def improve(problem: DecisionProblem, point: Vector, rng: np.random.Generator) -> Trials:
    """Descend from the optimum of a slightly different problem."""
    if problem.n_settings <= MAX_LISTED:
        return find_optimum(problem, rng)
    here = Trials.at(problem, point[None])
    return _Descent(problem, float(here.cost[0]), rng).descend(here, effort=0.25)


def _candidates(problem: DecisionProblem, rng: np.random.Generator) -> Matrix:
    """Spread points over the bounds, their faces, and all orders of magnitude."""
    box = replace(problem.region, constraint=None)
    inside = box.draw(N_CANDIDATES, rng)
    zero = origin(problem.space.domain)
    shrunk = zero + SHRINKAGES[:, None] * (inside[: len(SHRINKAGES)] - zero)
    if box.grid is not None:
        shrunk = box.grid.with_random_levels(box.snap(shrunk), rng)
    return np.vstack([inside, box.outline(inside, rng), shrunk])


def _search_from(
    problem: DecisionProblem, U: Matrix, rng: np.random.Generator, is_rough: bool
) -> Trials:
    """Climb from the best of these points, and descend from the best peaks."""
    pool = _cheapest_first(problem, U, 4 * N_CLIMBERS)
    steps = CLIMBING_STEPS[::2] if is_rough else CLIMBING_STEPS
    peaks = _climb(problem, pool, steps, rng)
    is_cheaper = pool.cost < peaks.ceiling
    if peaks.is_safe.any() and is_cheaper.any():
        peaks += _climb(problem, pool[is_cheaper], steps, rng, peaks.ceiling)
    typical_cost = float(np.quantile(pool.cost, 0.5, method="lower"))
    descent = _Descent(problem, typical_cost, rng)
    if is_rough:
        return descent.descend(peaks.best(), effort=0.1)
    best = descent.from_all(_apart(problem, peaks, N_DESCENTS))

    # Under bounds far wider than the result, starts near it were dropped as too close together.
    sizes = magnitudes(problem.space.domain, best.U[0])
    if np.median(sizes) < GENEROUS:
        nearby = best.U + 2 * sizes * rng.normal(size=(N_DESCENTS, len(sizes)))
        starts = Trials.at(problem, problem.region.snap(nearby.clip(0, 1)))
        best = (best + descent.from_all(starts)).best()
    return best


def _cheapest_first(problem: DecisionProblem, U: Matrix, n_safe: int) -> Trials:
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
    problem: DecisionProblem,
    pool: Trials,
    steps: Vector,
    rng: np.random.Generator,
    ceiling: float = np.inf,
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


def _apart(problem: DecisionProblem, trials: Trials, count: int) -> Trials:
    """Take the best points in turn, each at some distance from those before."""
    U = problem.region.embed(trials.U)
    order = trials.order()
    taken: list[int] = []
    while len(order) and len(taken) < count:
        taken.append(order[0])
        order = order[np.linalg.norm(U[order] - U[order[0]], axis=1) > CLIMBER_GAP]
    return trials[taken]


@dataclass(frozen=True)
class _Descent:
    """A variable neighbourhood search, for any mixture of inputs.

    Each kind of move takes one evaluated point, and gives the best that it has met.
    """

    problem: DecisionProblem
    typical_cost: float
    rng: np.random.Generator
    swept: dict[bytes, Trials] = field(default_factory=dict)  # where a sweep led from each point

    @property
    def is_discrete(self) -> Mask:
        """Which inputs take only some values."""
        return self.problem.space.domain.is_discrete

    def from_all(self, starts: Trials) -> Trials:
        """Descend from each start, and go on from the best end until no kind of move gains."""
        ends = [self.descend(starts[[k]]) for k in range(len(starts))]
        here = Trials.joined(ends).best()
        kinds = [self._switch, self._trade, self._scan, self._relax, self._shake, self._kick]
        kinds.append(self.descend)
        n_idle = 0
        for kind in kinds * MAX_ROUNDS:
            before, here = here, (here + kind(here)).best()
            n_idle = 0 if self._has_gained(before, here) else n_idle + 1
            if n_idle == len(kinds):
                break
        return here

    def descend(self, here: Trials, effort: float = 1) -> Trials:
        """Sweep over the inputs, and then follow the slopes in the continuous ones."""
        for _ in range(N_SWEEPS):
            before, here = here, self._sweep(here)
            if (before.U == here.U)[0, self.is_discrete].all() and before.is_safe[0]:
                break
        if self.is_discrete.all():
            return here
        effort = min(effort, self.problem.most_effort)
        if not here.is_safe[0]:  # there may be nothing safe to converge to
            effort = min(effort, 0.2)
        return (here + polish(self.problem, here.U[0], ~self.is_discrete, effort).best).best()

    def _sweep(self, here: Trials) -> Trials:
        """Move each input by itself, and then many at once."""
        if (key := here.U.tobytes()) not in self.swept:
            singles = Trials.at(self.problem, self._single_moves(here))
            joint = MoveEffects(here, singles).joint_moves(self.is_discrete)
            self.swept[key] = self._best_with((here + singles).best(), joint)
        return self.swept[key]

    def _scan(self, here: Trials) -> Trials:
        """Look along each input for a narrow valley that a sweep may have missed."""
        if all(values.count <= MOST_TRIED for values in self.problem.space.domain.inputs):
            return here
        return self._best_with(here, self._single_moves(here, N_SCANNED // here.U.shape[1]))

    def _trade(self, here: Trials) -> Trials:
        """Move two inputs at once."""
        pairs = pair_moves(here.U[0], self._single_moves(here), N_PAIRS, self.rng)
        return self._best_with(here, pairs)

    def _switch(self, here: Trials) -> Trials:
        """Change discrete inputs, even for the worse, and let the continuous ones adapt."""
        if self.is_discrete.all() or not np.isfinite(here.slack).all() or here.cost[0] == np.inf:
            return here
        point, singles = here.U[0], self._single_moves(here)
        singles = singles[(singles != point)[:, self.is_discrete].any(axis=1)]
        if not len(singles):
            return here
        switches = np.vstack([singles, pair_moves(point, singles, N_PAIRS // 4, self.rng)])
        calls_left = SWITCHING_CALLS_OF_MODELS if self.problem.has_models else SWITCHING_CALLS
        for start in compensated(self.problem, point, switches):
            met, _, n_calls = polish(self.problem, start, ~self.is_discrete, effort=0.2)
            here = (here + met).best()
            if (calls_left := calls_left - n_calls) <= 0:
                break
        return here

    def _relax(self, here: Trials) -> Trials:
        """Follow the slopes as if integers were continuous, and descend from the rounded end."""
        if (grid := self.problem.region.grid) is None or self._n_lattice_points <= MOST_TRIED:
            return here
        met, end, _ = polish(self.problem, here.U[0], ~grid.is_unordered, effort=0.25)
        if (end == here.U[0])[self.is_discrete].all():
            return met
        return (met + self.descend(Trials.at(self.problem, end[None]))).best()

    def _shake(self, here: Trials) -> Trials:
        """Move all counts at random, with the covariance of the best such moves before.

        This finds the way along a valley that lies askew to the lattice of the integers.
        """
        if (grid := self.problem.region.grid) is None or self._is_count.sum() < 3:
            return here
        steps = 2 * np.diag(grid.strides * self._is_count)  # a root of the moves' covariance
        for _ in range(N_SHAKES):
            moved = here.U + self.rng.normal(size=(N_SHAKEN, len(steps))) @ steps
            trials = Trials.at(self.problem, grid.snap(np.clip(moved, 0, 1)), here.ceiling)
            steps = (trials.U[trials.order()[:N_ELITE]] - here.U) / np.sqrt(N_ELITE)
            here = (here + trials).best()
        return here

    def _kick(self, here: Trials) -> Trials:
        """Draw many choices anew in many copies, and improve each copy one choice at a time.

        Choices among levels that interact have local optima from which no pair of moves leads out.
        """
        inputs, grid = self.problem.space.domain.inputs, self.problem.region.grid
        is_choice = np.array(
            [own.count > 1 and bool(own.levels or own.count == 2) for own in inputs]
        )
        if grid is None or is_choice.sum() < 3:
            return here
        choices = np.flatnonzero(is_choice).tolist()
        changed = np.repeat(choices, list(map(grid.count, choices)))
        values = np.concatenate([grid.at(j, np.arange(grid.count(j))) for j in choices])
        n = (KICKING_ROWS_OF_MODELS if self.problem.has_models else KICKING_ROWS) // len(values) + 1
        is_drawn = is_choice & (self.rng.random((n, len(inputs))) < KICKED)
        U = np.where(is_drawn, grid.spread(self.rng.random(is_drawn.shape)), here.U)
        for _ in choices:
            moved = np.repeat(U[:, None], len(values), axis=1)
            moved[:, np.arange(len(values)), changed] = values
            trials = Trials.at(self.problem, moved.reshape(-1, len(inputs)))
            here = (here + trials).best()
            best = moved[
                np.arange(len(U)), np.argsort(trials.order()).reshape(len(U), -1).argmin(1)
            ]
            if not len(U := np.unique(best[(best != U).any(axis=1)], axis=0)):
                break
        return here

    @property
    def _is_count(self) -> Mask:
        """Which inputs are discrete, and have an order."""
        grid = self.problem.region.grid
        return self.is_discrete if grid is None else self.is_discrete & ~grid.is_unordered

    @property
    def _n_lattice_points(self) -> float:
        """How many combinations those inputs have."""
        inputs = compress(self.problem.space.domain.inputs, self._is_count)
        return math.prod(values.count for values in inputs)

    def _single_moves(self, here: Trials, n_spread: int = N_SPREAD) -> Matrix:
        domain, region = self.problem.space.domain, self.problem.region
        return single_moves(here.U[0], domain, region, n_spread, self.rng)

    def _best_with(self, here: Trials, U: Matrix) -> Trials:
        return (here + Trials.at(self.problem, U, here.ceiling)).best() if len(U) else here

    def _has_gained(self, before: Trials, after: Trials) -> bool:
        shift = np.abs(after.U[0] - before.U[0])
        if shift[self.is_discrete].any() or before.is_safe[0] != after.is_safe[0]:
            return True
        if (shift < LEAST_GAIN * magnitudes(self.problem.space.domain, after.U[0])).all():
            return False
        if not after.is_safe[0]:
            shortfalls = [(own.excess + own.doubt)[0] for own in (before, after)]
            return bool(shortfalls[1] < (1 - LEAST_GAIN) * shortfalls[0])
        size = min(abs(after.cost[0]), abs(self.typical_cost - after.cost[0]))
        return bool(before.cost[0] - after.cost[0] > LEAST_GAIN * size)
