"""Points at which a decision was evaluated, and their order from the best to the worst."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.design._decision.problem import Problem


@dataclass(frozen=True)
class Trials:
    """Points of the cube, with their costs and their room under each condition."""

    U: Matrix
    cost: Vector
    slack: Matrix  # a column for each constraint, then for each end of a limit; negative if broken
    excess: Vector  # over the constraints; 0 inside the region
    doubt: Vector  # by how much the log probability of the limits falls short; 0 if safe

    @classmethod
    def at(cls, problem: Problem, U: Matrix, ceiling: float | Vector = np.inf) -> "Trials":
        """Evaluate points. Those that cost `ceiling` or more are not worth a look at the limits."""
        region = problem.region
        room = np.empty((len(U), 0)) if region.constraint is None else -region.constraint(U)
        excess = np.fmin(np.maximum(-room, 0).sum(axis=1), np.inf)  # NaN is infeasible
        cost = _cost_anywhere(problem, U, excess == 0)

        is_open = cost < ceiling
        doubt = np.full(len(U), np.inf)
        slack = np.full((len(U), problem.n_ends), np.nan)
        if is_open.any():
            log_probability, slack[is_open] = problem.assess(U[is_open])
            doubt[is_open] = np.maximum(np.log(problem.confidence) - log_probability, 0)
        return cls(U, cost, np.hstack([room, slack]), excess, doubt)

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, rows: Any) -> "Trials":
        return Trials(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        """Put several together."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __add__(self, other: "Trials") -> "Trials":
        return self.joined([self, other])

    @property
    def is_safe(self) -> Mask:
        """Which points lie in the region, and keep the limits with enough confidence."""
        return (self.excess == 0) & (self.doubt == 0)

    @property
    def ceiling(self) -> float:
        """The cost that a point must beat to improve on these."""
        return float(self.cost[self.is_safe].min(initial=np.inf))

    def order(self) -> Indices:
        """Sort safe points by their cost, and after them the others by how far they fall short."""
        # Where a model is sure that a limit is broken, only the slack says by how much.
        shortfall = np.where(self.is_safe, 0, np.fmax(-self.slack, 0).sum(axis=1))
        return np.lexsort([self.cost, shortfall, self.doubt, self.excess])

    def best(self) -> "Trials":
        """Keep the best point, or the first of equals."""
        return self[self.order()[:1]]


def _cost_anywhere(problem: Problem, U: Matrix, is_inside: Mask) -> Vector:
    """Find the cost also outside the region, where it is infinite if it is not defined."""
    if is_inside.all():
        return problem.cost(U)
    try:
        with np.errstate(all="ignore"):
            return problem.cost(U)
    except Exception:  # the user's function may raise anything there
        cost = np.full(len(U), np.inf)
        if is_inside.any():
            cost[is_inside] = problem.cost(U[is_inside])
        return cost
