"""A decision: an objective, limits on other outcomes, a region, and how points fare in it.

A point is *safe* if it lies in the region, and all limits hold there with the asked confidence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.parameters import check_flag
from sklearn_mono._inputs.settings import read_domain, table_for
from sklearn_mono._prediction.surrogate import Surrogate, is_model
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.design._arguments import DesignSpace
from sklearn_mono.design._decision.outcomes import Beliefs, DecisionOutcome
from sklearn_mono.design._region import Region

LEAST_REACH = 0.5  # a normal score; a shorter interval says little of the spread
MOST_NEEDED = -1e-6  # the log probability asked of one end, where the others leave no room
N_PROBES = 64  # settings at which an input is tried for any effect


@dataclass(frozen=True)
class Requirement:
    """An outcome whose mean must lie from `low` to `high`."""

    outcome: DecisionOutcome
    low: float
    high: float

    def beliefs(self, U: Matrix, reach: float) -> Beliefs:
        """Read what the model says of each row."""
        return self.outcome.beliefs(U, reach, limits=(self.low, self.high))


@dataclass(frozen=True)
class DecisionProblem:
    """Minimise `sign` times the objective, where all requirements hold with some `confidence`."""

    objective: DecisionOutcome
    sign: float
    requirements: list[Requirement]
    confidence: float
    space: DesignSpace
    region: Region
    most_effort: float = 1.0  # the share of its usual steps that following the slopes may take

    @property
    def reach(self) -> float:
        """The normal score at which intervals are read, so that one limit is met exactly."""
        return max(abs(float(ndtri(self.confidence))), LEAST_REACH)

    def cost(self, U: Matrix) -> Vector:
        """Evaluate what is minimised."""
        return self.sign * self.objective.values(U)

    @property
    def has_models(self) -> bool:
        """Whether an evaluation asks a model, which takes far longer than a function."""
        return bool(self.requirements) or self.objective.surrogate.is_model

    @property
    def n_settings(self) -> float:
        """The number of settings within the bounds, feasible or not."""
        return math.prod(values.count for values in self.space.domain.inputs)

    @property
    def n_ends(self) -> int:
        """The number of finite ends of all requirements."""
        return sum(math.isfinite(r.low) + math.isfinite(r.high) for r in self.requirements)

    def log_probability(self, beliefs: list[Beliefs]) -> Vector | float:
        """Find the log probability that all requirements hold, taking models as independent."""
        pairs = zip(self.requirements, beliefs, strict=True)
        return sum((own.log_within(required.low, required.high) for required, own in pairs), 0.0)

    def assess(self, U: Matrix) -> tuple[Vector, Matrix]:
        """Find that log probability, and the slack at each finite end in its outcome's units.

        An end must hold with as much probability as the others leave to be made up. So there is
        slack at all ends just where the probability reaches the confidence, but unlike that, the
        slack changes gently where a model is very sure.
        """
        beliefs = [required.beliefs(U, self.reach) for required in self.requirements]
        total = np.zeros(len(U)) + self.log_probability(beliefs)
        columns = []
        for required, own in zip(self.requirements, beliefs, strict=True):
            for side, end in [(own, required.high), (own.mirrored(), -required.low)]:
                if math.isfinite(end):
                    others = total - log_ndtr(side.score_below(end))
                    needed = ndtri_exp(np.minimum(math.log(self.confidence) - others, MOST_NEEDED))
                    spread = np.where(needed > 0, side.above, side.below)
                    columns.append(end - side.median - needed * spread)
        return total, np.reshape(columns, (-1, len(U))).T


def read_problem(
    objective: Any,
    bounds: Any,
    limits: Any,
    confidence: float,
    maximize: bool,
    fixed: Any,
    constraint: Any,
    as_frame: bool | None,
) -> DecisionProblem:
    """Validate a decision. With `as_frame=None`, named inputs come in frames."""
    check_flag("maximize", maximize)
    goal = Surrogate(objective, "objective")
    ranges = _read_limits(limits)
    surrogates = [goal, *(surrogate for surrogate, _, _ in ranges)]
    known = [columns for each in surrogates if each.is_model for columns in each.inputs_of_models]
    domain = read_domain(bounds, fixed, known)
    framed = DesignSpace(domain, "pandas" if domain.named else None)
    space = _space_for(constraint, framed) if as_frame is None else DesignSpace.of(domain, as_frame)

    def outcome(surrogate: Surrogate) -> DecisionOutcome:
        return DecisionOutcome(
            surrogate, lambda U: table_for(surrogate.columns, domain, domain.decode(U))
        )

    requirements = [Requirement(outcome(surrogate), low, high) for surrogate, low, high in ranges]
    problem = DecisionProblem(
        outcome(goal),
        -1.0 if maximize else 1.0,
        requirements,
        confidence,
        space,
        space.region(constraint),
    )
    _refuse_unused_inputs(problem, known)
    return problem


def _read_limits(limits: Any) -> list[tuple[Surrogate, float, float]]:
    """Read triples. Limits on one model become one range, as they are not independent."""
    is_list = np.iterable(limits) and not isinstance(limits, str)
    listed = list(limits) if is_list else [] if limits is None else [limits]
    if listed and is_model(listed[0]):  # one limit needs no list around it
        listed = [listed]
    ranges: dict[int, tuple[Any, float, float]] = {}
    for limit in listed:
        is_triple = isinstance(limit, list | tuple) and len(limit) == 3
        if not (is_triple and is_model(limit[0]) and all(map(_is_end, limit[1:]))):
            raise ValueError(
                "limits must be a list of (model, low, high), with a fitted model and with None "
                f"for an open end; got {limit!r}. Give a known condition as constraint."
            )
        model, low, high = limit
        _, least, most = ranges.get(id(model), (model, -math.inf, math.inf))
        least = least if low is None else max(least, float(low))
        most = most if high is None else min(most, float(high))
        if least >= most:
            raise ValueError(
                f"A limit asks for a mean from {least:g} to {most:g}, which has no probability. "
                "Give low < high."
            )
        ranges[id(model)] = (model, least, most)
    name = "The model of a limit"
    return [(Surrogate(model, name), low, high) for model, low, high in ranges.values()]


def _is_end(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and not math.isnan(value))


def _space_for(constraint: Any, framed: DesignSpace) -> DesignSpace:
    """Give a constraint frames, unless it was written for the arrays of a design function."""
    if not callable(constraint) or framed.library is None or framed.domain.has_text:
        return framed
    try:
        with np.errstate(all="ignore"):
            constraint(framed.points(np.full((2, len(framed.domain)), 0.5)))
    except KeyError:  # it does read columns by name, and the error says which one is wrong
        raise
    except Exception:  # each library of frames has its own error for X[:, 0]
        return replace(framed, library=None)
    return framed


def _refuse_unused_inputs(problem: DecisionProblem, known: list[Columns | None]) -> None:
    """Refuse an input that no model has, and that changes neither function: it is misspelt."""
    domain = problem.space.domain
    if not known or not all(columns is not None and columns.named for columns in known):
        return
    used = {name for columns in known if columns is not None for name in columns.names}
    rng = np.random.default_rng(0)
    region, objective = problem.region, problem.objective
    is_function = not objective.surrogate.is_model

    def answers(U: Matrix) -> Matrix:
        parts = [np.empty((len(U), 0))]
        if is_function:
            parts.append(objective.surrogate.outputs(objective.table(U), finite=False))
        if region.constraint is not None:
            parts.append(region.constraint(U))
        return np.column_stack(parts)

    for j, name in enumerate(domain.names):
        if name in used or (domain.inputs[j].count == 1 and is_function):
            continue
        U = region.sample(N_PROBES, rng)
        moved = U.copy()
        moved[:, j] = rng.random(N_PROBES)
        with np.errstate(all="ignore"):
            is_unused = np.array_equal(answers(U), answers(region.snap(moved)), equal_nan=True)
        if is_unused:
            raise ValueError(
                f"bounds names {name!r}, which is no column of a model and changes neither "
                f"objective nor constraint. Correct or drop it. The columns are {sorted(used)}."
            )


@dataclass(frozen=True)
class Trials:
    """Points of the cube, with their costs and their room under each condition."""

    U: Matrix
    cost: Vector
    slack: Matrix  # a column for each constraint, then for each end of a limit; negative if broken
    excess: Vector  # over the constraints; 0 inside the region
    doubt: Vector  # by how much the log probability of the limits falls short; 0 if safe

    @classmethod
    def at(cls, problem: DecisionProblem, U: Matrix, ceiling: float | Vector = np.inf) -> "Trials":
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


def _cost_anywhere(problem: DecisionProblem, U: Matrix, is_inside: Mask) -> Vector:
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
