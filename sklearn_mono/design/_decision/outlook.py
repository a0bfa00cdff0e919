"""What runs at some points may gain over today's choice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import cauchy

from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.design._decision.knowledge import N_IMAGINED, Band, Choice, Scores
from sklearn_mono.design._decision.misfit import Doubt, Misfit
from sklearn_mono.design._decision.outcomes import DecisionOutcome
from sklearn_mono.design._decision.problem import DecisionProblem, Trials

NODES = np.linspace(-5, 5, 41)  # normal scores, for the improvement of a single run
LEAST_GAIN = 1e-12  # of the cost's range, so that probabilities still rank hopeless points


@dataclass(frozen=True)
class Outlook:
    """What runs may gain over today's choice, with an allowance for each model's misfit."""

    problem: DecisionProblem
    today: Trials
    spread: Matrix  # points all over the region

    @cached_property
    def misfit(self) -> Misfit:
        """The allowance."""
        return Misfit.about(self.today.U[0], self.problem.region, self.spread)

    @cached_property
    def outcomes(self) -> list[DecisionOutcome]:
        """All that a run tells of: the limits, and last the objective if that is uncertain."""
        objective = self.problem.objective
        own = [objective] if objective.has_intervals(self.today.U) else []
        return [required.outcome for required in self.problem.requirements] + own

    @cached_property
    def costs(self) -> Vector:
        """The costs all over the region."""
        return self.problem.cost(self.spread)

    @property
    def span(self) -> float:
        """The range of the cost."""
        return float(np.ptp(self.costs)) or 1.0

    @property
    def worst(self) -> float:
        """The cost of having no safe setting, on which any setting improves."""
        return float(self.costs.max()) + self.span

    @property
    def standard(self) -> float:
        """The cost to improve on."""
        return min(self.today.ceiling, self.worst)

    def doubts(self, U: Matrix) -> list[Doubt]:
        """Read what is known of each outcome."""
        return [self.misfit.doubt(outcome, U, self.problem.reach) for outcome in self.outcomes]

    def log_improvement(self, U: Matrix, doubts: list[Doubt] | None = None) -> Vector:
        """Find the log of each row's expected improvement, times its chance to keep the limits."""
        problem = self.problem
        beliefs = [doubt.beliefs for doubt in doubts or self.doubts(U)]
        if len(beliefs) > len(problem.requirements):
            costs = problem.sign * beliefs.pop().at(NODES)
            gains = np.maximum(self.standard - costs, 0) @ softmax(-(NODES**2) / 2)
        else:
            gains = np.maximum(self.standard - problem.cost(U), 0)
        return np.log(gains + LEAST_GAIN * self.span) + problem.log_probability(beliefs)

    def plausibility(self, U: Matrix, doubts: list[Doubt]) -> Vector:
        """Find each row's chance to be feasible and better, were the models' errors Cauchy's."""
        problem = self.problem
        scores = []
        for limit, doubt in zip(problem.requirements, doubts, strict=False):
            own = doubt.beliefs
            scores.append(np.minimum(own.score_above(limit.low), own.score_below(limit.high)))
        if len(doubts) > len(problem.requirements):
            costs = doubts[-1].beliefs if problem.sign > 0 else doubts[-1].beliefs.mirrored()
            scores.append(costs.score_below(self.standard))
        else:
            scores.append(np.where(problem.cost(U) < self.standard, np.inf, -np.inf))
        return cauchy.cdf(scores).prod(axis=0)

    def choice_among(self, U: Matrix, doubts: list[Doubt], rng: np.random.Generator) -> Choice:
        """Describe the choice among rows, of which the first is today's."""
        problem = self.problem
        scores = [
            Scores(
                self.misfit.correlation(doubt, outcome.correlation(U, rng), U),
                doubt.run_variance,
                np.zeros((len(U), N_IMAGINED)),
            )
            for outcome, doubt in zip(self.outcomes, doubts, strict=True)
        ]
        bands = [
            Band(own, -doubt.beliefs.score_above(limit.low), doubt.beliefs.score_below(limit.high))
            for limit, doubt, own in zip(problem.requirements, doubts, scores, strict=False)
        ]
        is_uncertain = len(scores) > len(bands)
        return Choice(
            problem.cost(U),
            doubts[-1].beliefs.std * is_uncertain,
            scores[-1] if is_uncertain else None,
            bands,
            float(ndtri(problem.confidence)),
            fallback=self.worst,
            keeps_first=bool(self.today.is_safe[0]),
        )
