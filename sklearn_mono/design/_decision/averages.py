"""Decisions whose outcomes are averaged over inputs that the user cannot choose.

A precise average with its interval takes too long for each of the thousands of settings that a
search tries. So it is found at one setting, the *anchor*. Elsewhere a short sum follows the change
of the average, and a shorter one the change of its interval. The anchor then moves to the search's
result, until that is safe by the precise average, as in the sequential optimisation and reliability
assessment of Du and Chen (2004).

The averaged inputs keep their columns of the cube, where they are constant.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.settings import table_for
from sklearn_mono._limits import UNCERTAIN_INPUTS, blocks
from sklearn_mono._numerics.parallel import draw_seed
from sklearn_mono._prediction.integrals import Integral
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono.design._decision.earlier import SAME_POINT, EarlierRuns
from sklearn_mono.design._decision.knowledge import Scores
from sklearn_mono.design._decision.optimum import find_optimum, improve
from sklearn_mono.design._decision.outcomes import Beliefs, DecisionOutcome
from sklearn_mono.design._decision.problem import N_PROBES, DecisionProblem, Trials

N_NODES = 128  # of the short sum
N_DOUBTED = 8  # of the shorter one
BATCH_SIZE = 2048  # of the precise average
MOST_REACH = 2.0  # the normal score up to which those draws are enough for a quantile
CAUTION = 1.05  # by which a search widens the intervals, and again after each result that fails
TIGHT = 1.25  # times the needed normal score, up to which a safe result has nothing left to gain
SETTLED = 1e-3  # a move in the cube after which no further round is made
EFFORT = 0.3  # a short sum is too rough for the last digits of an optimum
MAX_ROUNDS = 8


@dataclass(frozen=True)
class Averaging:
    """The `whole` domain, and that of the search, in which the inputs at `positions` are held."""

    whole: Domain
    held: Domain
    positions: Indices
    seed: int

    @cached_property
    def uncertain(self) -> Domain:
        """The averaged inputs alone."""
        inputs = tuple(self.whole.inputs[j] for j in self.positions)
        return Domain(inputs, tuple(self.whole.names[j] for j in self.positions), self.whole.named)

    def settings(self, U: Matrix, values: Matrix) -> Matrix:
        """Combine each point of the search with each row of values of the averaged inputs."""
        X = np.repeat(self.held.decode(U), len(values), axis=0)
        X[:, self.positions] = np.tile(values, (len(U), 1))
        return X


@dataclass(frozen=True)
class AveragedOutcome(DecisionOutcome):
    """An outcome's average. Its `table` takes points of the whole domain's cube."""

    averaging: Averaging
    anchor: Matrix  # one point of the search
    integral: Integral  # there
    caution: float = 1.0
    # By the reach: the anchor's spreads below and above, and its pointwise spread.
    _anchored: dict[float, tuple[Vector, float]] = field(default_factory=dict)

    @classmethod
    def at(cls, outcome: DecisionOutcome, averaging: Averaging, point: Vector) -> "AveragedOutcome":
        """Anchor an outcome."""
        surrogate, uncertain = outcome.surrogate, averaging.uncertain

        def table(scores: Matrix) -> Table:
            X = averaging.settings(point[None], uncertain.at_scores(scores))
            return table_for(surrogate.columns, averaging.whole, X)

        n_inputs = int(uncertain.varies.sum())
        integral = Integral.of(surrogate, table, n_inputs, BATCH_SIZE, averaging.seed)
        return cls(surrogate, outcome.table, averaging, point[None], integral)

    @property
    def pointwise(self) -> DecisionOutcome:
        """The outcome itself, on the whole domain."""
        return DecisionOutcome(self.surrogate, self.table)

    def values(self, U: Matrix) -> Vector:
        return self._sum(self.surrogate.mean, U, N_NODES) + self._offset

    def beliefs(self, U: Matrix, reach: float, limits: tuple[float, ...] = ()) -> Beliefs:
        """Scale the anchor's interval by the pointwise ones, with a floor for those that vanish."""
        if reach not in self._anchored:
            near = min(reach, MOST_REACH)
            ends = self.integral.mean_interval((ndtr(-near), ndtr(near)))
            spreads = np.abs(ends - self.integral.mean) / near
            self._anchored[reach] = spreads, self._pointwise_spread(self.anchor, near)[0]
        spreads, at_anchor = self._anchored[reach]
        pointwise, floor = self._pointwise_spread(U, reach), spreads.mean()
        if not floor:  # the model is sure of the average at the anchor
            return Beliefs(self.values(U), pointwise, pointwise)
        growth = self.caution * (pointwise + floor) / (at_anchor + floor)
        return Beliefs(self.values(U), *np.outer(spreads, growth))

    def correlation(self, U: Matrix, rng: np.random.Generator) -> Matrix:
        """Correlate the settings at the weightiest value of the averaged inputs."""
        values = self.nodes[[self.integral.weights[:N_NODES].argmax()]]
        averaging = self.averaging
        return self.pointwise.correlation(
            averaging.whole.encode(averaging.settings(U, values)), rng
        )

    def noise_std(self, U: Matrix, beliefs: Beliefs) -> Vector:
        """Count as noise also the model's error at one value that the average does not share."""

        def variance(X: Table) -> Vector:
            std = self.surrogate.std(X)[:, 0]
            return std**2 + self.surrogate.noise_std(X, self.surrogate.mean(X), std) ** 2

        total = self._sum(variance, U, N_DOUBTED)
        return np.sqrt(np.maximum(total - beliefs.std**2, total / N_DOUBTED))

    @cached_property
    def nodes(self) -> Matrix:
        """The values of the averaged inputs in the short sum."""
        return self.averaging.uncertain.at_scores(self.integral.scores[:N_NODES])

    @cached_property
    def _offset(self) -> float:
        return self.integral.mean - self._sum(self.surrogate.mean, self.anchor, N_NODES)[0]

    def _pointwise_spread(self, U: Matrix, reach: float) -> Vector:
        def width(X: Table) -> Vector:
            ends = self.surrogate.interval(X, 2 * ndtr(reach) - 1)
            return np.ptp(self.surrogate.finite(ends, X), axis=1)

        return self._sum(width, U, N_DOUBTED) / (2 * reach)

    def _sum(self, function: Callable[[Table], Vector], U: Matrix, n_nodes: int) -> Vector:
        """Average a function of the surrogate's tables over the first nodes."""
        averaging, parts = self.averaging, []
        for rows in blocks(len(U), n_nodes * U.shape[1]):
            X = averaging.settings(U[rows], self.nodes[:n_nodes])
            parts.append(function(table_for(self.surrogate.columns, averaging.whole, X)))
        values = np.concatenate(parts).reshape(len(U), n_nodes)
        return np.average(values, axis=1, weights=self.integral.weights[:n_nodes])


def read_averaging(
    problem: DecisionProblem, average_over: Any, rng: np.random.Generator
) -> Averaging | None:
    """Find the averaged inputs, and hold them at their medians."""
    whole = problem.space.domain
    named = () if average_over is None else average_over
    positions = whole.columns.positions(named, "average_over")
    if not len(positions):
        return None
    UNCERTAIN_INPUTS.check(len(positions), "average_over names")
    if len(positions) == len(whole):
        raise ValueError(
            "average_over names every input, which leaves nothing to choose. For the average "
            "alone, call inspection.propagate."
        )
    medians = {}
    for j in positions.tolist():
        if not whole.varies[j]:
            raise ValueError(
                f"average_over names {whole.columns.label(j)}, which has one value. Give it a "
                "distribution in bounds, and leave it out of fixed."
            )
        medians[j] = whole.inputs[j].cells(whole.inputs[j].quantiles(np.full(1, 0.5))).tolist()[0]
    if (constraint := problem.region.constraint) is not None:
        U = problem.region.draw(N_PROBES, rng)
        moved = U.copy()
        moved[:, positions] = rng.permutation(U[:, positions])
        if not np.array_equal(constraint(U), constraint(moved), equal_nan=True):
            raise ValueError(
                "constraint depends on an input of average_over, which cannot be chosen. Write it "
                "for the worst value of that input that you plan for."
            )
    return Averaging(whole, whole.holding(medians), positions, draw_seed(rng))


def averaged_problem(
    problem: DecisionProblem, averaging: Averaging, constraint: Any, rng: np.random.Generator
) -> DecisionProblem:
    """Search only the inputs that can be chosen, with the anchor at a rough optimum."""
    space = replace(problem.space, domain=averaging.held)
    problem = replace(problem, space=space, region=space.region(constraint), most_effort=EFFORT)
    problem = _anchored(problem, averaging, problem.region.sample(1, rng)[0])
    return _anchored(problem, averaging, find_optimum(problem, rng, is_rough=True).U[0])


def find_averaged_optimum(
    problem: DecisionProblem, averaging: Averaging, rng: np.random.Generator
) -> tuple[DecisionProblem, Trials]:
    """Search and check in turn. Give the best result, and the problem that is anchored there."""
    caution = CAUTION
    optimum = find_optimum(_with_caution(problem, caution), rng)
    checked: list[tuple[DecisionProblem, Trials]] = []
    for _ in range(MAX_ROUNDS):
        problem = _anchored(problem, averaging, optimum.U[0])
        checked.append((problem, here := Trials.at(problem, optimum.U)))
        if here.is_safe[0] and problem.assess(here.U)[0] <= log_ndtr(TIGHT * problem.reach):
            break
        caution *= 1 if here.is_safe[0] else CAUTION
        optimum = improve(_with_caution(problem, caution), here.U[0], rng)
        if optimum.is_safe == here.is_safe and np.abs(optimum.U - here.U).max() < SETTLED:
            break
    return checked[Trials.joined([trials for _, trials in checked]).order()[0]]


def _anchored(problem: DecisionProblem, averaging: Averaging, point: Vector) -> DecisionProblem:
    requirements = [
        replace(each, outcome=AveragedOutcome.at(each.outcome, averaging, point))
        for each in problem.requirements
    ]
    objective = AveragedOutcome.at(problem.objective, averaging, point)
    return replace(problem, objective=objective, requirements=requirements)


def _with_caution(problem: DecisionProblem, caution: float) -> DecisionProblem:
    requirements = []
    for each in problem.requirements:
        assert isinstance(each.outcome, AveragedOutcome)
        requirements.append(replace(each, outcome=replace(each.outcome, caution=caution)))
    return replace(problem, requirements=requirements)


def complete_runs(
    U: Matrix,
    outcomes: list[DecisionOutcome],
    averaging: Averaging,
    earlier: EarlierRuns,
    rng: np.random.Generator,
) -> Matrix:
    """Give each proposed setting the values of the averaged inputs at which to run it.

    The outcomes take turns. Each picks the node at which a run would most reduce the variance of
    its average at the anchor, given its picks so far.
    """
    whole = averaging.whole
    X = np.empty((len(U), len(whole)))
    for turn, outcome in enumerate(outcomes[: len(U)]):
        assert isinstance(outcome, AveragedOutcome)
        nodes = np.clip(outcome.nodes, *averaging.uncertain.bounds.T)
        V = whole.encode(averaging.settings(outcome.anchor, nodes))
        beliefs = outcome.pointwise.beliefs(V, 1.0)
        unit = np.where(beliefs.std > 0, beliefs.std, np.inf)
        noise = (outcome.pointwise.noise_std(V, beliefs) / unit) ** 2
        scores = Scores(outcome.pointwise.correlation(V, rng), noise, np.zeros((len(V), 1)))
        weights = outcome.integral.weights[:N_NODES] * beliefs.std
        n_picks = np.zeros(len(V))
        for k in range(turn, len(U), len(outcomes)):
            options = averaging.settings(U[[k]], nodes)
            is_barred = (earlier.gaps(whole.encode(options)) <= SAME_POINT) & (noise == 0)
            if earlier.failed is not None:
                is_barred |= earlier.danger(whole.encode(options))[:, 0] > 0
            gains = np.abs(scores.loadings(slice(None)) @ weights)
            pick = np.lexsort([-gains, n_picks, is_barred])[0]
            X[k] = options[pick]
            scores.observe(pick, np.zeros(1))
            n_picks[pick] += 1
    return X
