"""A local search for any mixture of inputs, which tries one kind of move after another."""

import math
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from sklearn_mono._typing import Mask, Matrix
from sklearn_mono.design._decision.moves import (
    MOST_TRIED,
    Effects,
    magnitudes,
    pair_moves,
    single_moves,
)
from sklearn_mono.design._decision.polish import compensated, polish
from sklearn_mono.design._decision.problem import Problem
from sklearn_mono.design._decision.trials import Trials

MAX_ROUNDS = 50
N_SWEEPS = 2  # before other kinds of move get their turn
N_SPREAD = 12  # values all over an input's range, in a sweep
N_SCANNED = 1024  # the same for all inputs together, in a scan
N_PAIRS = 1024
# The calls for polishing after changes of discrete inputs
SWITCHING_CALLS, SWITCHING_CALLS_OF_MODELS = 100, 10
N_SHAKES, N_SHAKEN, N_ELITE = 5, 128, 16
KICKED = 0.5  # the share of the choices that a kick draws anew
KICKING_ROWS, KICKING_ROWS_OF_MODELS = 2048, 256  # that each step after a kick evaluates
LEAST_GAIN = 1e-4  # of the cost, or of an input's magnitude, for which the search goes on


@dataclass(frozen=True)
class Descent:
    """Each kind of move takes one evaluated point, and gives the best that it has met."""

    problem: Problem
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
        effort = (
            effort if here.is_safe[0] else min(effort, 0.2)
        )  # there may be nothing safe to converge to
        return (here + polish(self.problem, here.U[0], ~self.is_discrete, effort).best).best()

    def _sweep(self, here: Trials) -> Trials:
        """Move each input by itself, and then many at once."""
        if (key := here.U.tobytes()) not in self.swept:
            singles = Trials.at(self.problem, self._single_moves(here))
            joint = Effects(here, singles).joint_moves(self.is_discrete)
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
        """Move all counts a little at random, ever more as the best such moves went.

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
