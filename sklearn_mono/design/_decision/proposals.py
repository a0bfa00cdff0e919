"""The batch of runs that most improves a decision.

Points are shortlisted by the improvement that each promises by itself. Runs are then picked from
that list in turn, by their knowledge gradient, which allows for noise and for the runs before.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri, softmax

from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.design._climb import climb
from sklearn_mono.design._decision.knowledge import Band, Choice, Scores
from sklearn_mono.design._decision.misfit import Misfit
from sklearn_mono.design._decision.optimum import find_optimum
from sklearn_mono.design._decision.outcomes import Beliefs, Outcome
from sklearn_mono.design._decision.problem import Problem

N_NEARBY = 512  # candidates about the best setting
NEARBY_STEPS = (1e-3, 0.3)  # their least and greatest typical distance
N_CLIMBERS = 12
CLIMBING_STEPS = np.geomspace(0.1, 0.003, 6)
N_SHORTLISTED = 200
N_IMAGINED = 128  # results of the batch
NODES = np.linspace(-5, 5, 41)  # normal scores, for the improvement of a single run
LEAST_GAIN = 1e-12  # of the cost's range, so that probabilities still rank hopeless points
SAME_POINT = 1e-6  # a distance in the cube


@dataclass(frozen=True)
class Optimum:
    """The best point found, and others from all over the region."""

    point: Vector
    is_safe: bool  # if not, the point is the likeliest to meet the requirements
    candidates: Matrix
    costs: Vector  # of the candidates


@dataclass(frozen=True)
class Outlook:
    """What runs may gain over today's `optimum`, with an allowance for each model's misfit."""

    problem: Problem
    optimum: Optimum
    misfit: Misfit

    @cached_property
    def span(self) -> float:
        """The range of the cost."""
        return float(np.ptp(self.optimum.costs)) or 1.0

    @property
    def worst(self) -> float:
        """The cost of having no safe setting, on which any setting improves."""
        return float(self.optimum.costs.max()) + self.span

    @cached_property
    def standard(self) -> float:
        """The cost to improve on."""
        if not self.optimum.is_safe:
            return self.worst
        return float(self.problem.cost(self.optimum.point[None])[0])

    @cached_property
    def cost_is_uncertain(self) -> bool:
        """Whether runs also tell of the objective."""
        return self.problem.objective.has_intervals(self.optimum.point[None])

    def log_improvement(self, U: Matrix) -> Vector:
        """Find the log of each row's expected improvement, times its chance to keep the limits."""
        problem = self.problem
        if self.cost_is_uncertain:
            costs = problem.sign * self._beliefs(problem.objective, U).at(NODES)
            gains = np.maximum(self.standard - costs, 0) @ softmax(-(NODES**2) / 2)
        else:
            gains = np.maximum(self.standard - problem.cost(U), 0)
        total = np.log(gains + LEAST_GAIN * self.span)
        return total + problem.log_probability(
            [self._beliefs(r.outcome, U) for r in problem.requirements]
        )

    def choice_among(self, U: Matrix, rng: np.random.Generator) -> Choice:
        """Describe the choice among rows, of which the first is today's optimum."""
        problem = self.problem
        bands = []
        for required in problem.requirements:
            beliefs = self._beliefs(required.outcome, U)
            low, high = -beliefs.score_above(required.low), beliefs.score_below(required.high)
            bands.append(Band(self._scores(required.outcome, U, rng), low, high))
        cost_std = np.zeros(len(U))
        cost_scores = None
        if self.cost_is_uncertain:
            cost_std = self._beliefs(problem.objective, U).std
            cost_scores = self._scores(problem.objective, U, rng)
        return Choice(
            problem.cost(U),
            cost_std,
            cost_scores,
            bands,
            problem.reach,
            fallback=self.worst,
            keeps_first=self.optimum.is_safe,
        )

    def _beliefs(self, outcome: Outcome, U: Matrix) -> Beliefs:
        return self.misfit.beliefs(outcome, U, self.problem.reach)

    def _scores(self, outcome: Outcome, U: Matrix, rng: np.random.Generator) -> Scores:
        correlation, noise = self.misfit.moments(outcome, U, self.problem.reach, rng)
        return Scores(correlation, noise, np.zeros((len(U), N_IMAGINED)))


def most_improving(problem: Problem, n: int, rng: np.random.Generator) -> Matrix:
    """Shortlist points by their own expected improvement, and pick from them in turn."""
    region = problem.region
    best, inside = find_optimum(problem, rng), region.sample(N_NEARBY, rng)
    spread = np.unique(np.vstack([inside, region.outline(inside, rng)]), axis=0)
    optimum = Optimum(best.U[0], bool(best.is_safe[0]), spread, problem.cost(spread))
    outlook = Outlook(problem, optimum, Misfit.about(optimum.point, region, optimum.candidates))

    pool = _candidates(problem, optimum, n, rng)
    heights = outlook.log_improvement(pool)
    if region.all_points is None:
        starts = pool[_sample_by(heights, N_CLIMBERS, rng)]
        peaks = climb(starts, outlook.log_improvement, region, rng, CLIMBING_STEPS)
        pool, first = np.unique(np.vstack([peaks, pool]), axis=0, return_index=True)
        heights = np.r_[outlook.log_improvement(peaks), heights][first]
    shortlist = _sample_by(heights, N_SHORTLISTED + n, rng)
    # A run at today's choice, or near it, may make a slightly bolder one safe.
    U = np.vstack([optimum.point, pool[shortlist]])
    heights = np.r_[outlook.log_improvement(U[:1]), heights[shortlist]]
    return U[_pick_in_turn(n, outlook.choice_among(U, rng), region.embed(U), heights, rng)]


def _candidates(problem: Problem, optimum: Optimum, n: int, rng: np.random.Generator) -> Matrix:
    region = problem.region
    steps = np.geomspace(*NEARBY_STEPS, N_NEARBY)[:, None]
    nearby = optimum.point + steps * rng.normal(size=(N_NEARBY, region.n_inputs))
    nearby = region.restore(nearby, KDTree(optimum.candidates))
    return np.unique(np.vstack([optimum.candidates, nearby, region.sample(n, rng)]), axis=0)


def _sample_by(log_weights: Vector, count: int, rng: np.random.Generator) -> Indices:
    """Take the best few, and draw others in proportion to their weights, which keeps variety."""
    keys = log_weights + rng.gumbel(size=len(log_weights))
    keys[np.argsort(-log_weights, kind="stable")[: math.ceil(count / 10)]] = np.inf
    return np.argsort(-keys, kind="stable")[:count]


def _pick_in_turn(
    n: int, choice: Choice, U: Matrix, log_improvement: Vector, rng: np.random.Generator
) -> Indices:
    """Add the row after which the choice is expected to cost least.

    Where no run would change the choice, rows count by their own promise and their distance.
    """
    standard = ndtri((np.arange(N_IMAGINED) + 0.5) / N_IMAGINED)
    gaps = np.full(len(U), math.sqrt(U.shape[1]))
    picked = np.empty(n, dtype=np.intp)
    for k in range(n):
        surprises = rng.permuted(np.tile(standard, (len(choice.outcomes), 1)), axis=1)
        is_new = gaps > SAME_POINT
        expected = choice.expected_costs(surprises)
        if np.ptp(expected[is_new]) > LEAST_GAIN * np.ptp(choice.costs):
            row = int(np.where(is_new, expected, np.inf).argmin())
        else:
            promise = gaps / (1 + log_improvement.max() - log_improvement)
            row = int(promise.argmax())
        picked[k] = row
        choice.observe(row, surprises)
        gaps = np.minimum(gaps, np.linalg.norm(U - U[row], axis=1))
    return picked
