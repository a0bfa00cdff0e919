"""The batch of runs that most improves a decision.

Most runs trust the models. They are picked in turn from a shortlist by their knowledge gradient,
which allows for noise and for the runs before, and so replicates where that pays.

The others explore. A model of few runs is often too sure, and runs that crowd about today's choice
cannot correct it. So these fill the gaps between the runs, wherever a better setting is plausible.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import golden
from scipy.spatial import KDTree
from scipy.special import ndtri

from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.design._decision.earlier import SAME_POINT, EarlierRuns
from sklearn_mono.design._decision.knowledge import N_IMAGINED
from sklearn_mono.design._decision.misfit import Doubt
from sklearn_mono.design._decision.optimum import MAX_LISTED, find_optimum
from sklearn_mono.design._decision.outlook import LEAST_GAIN, Outlook
from sklearn_mono.design._decision.problem import DecisionProblem
from sklearn_mono.design._region import climb

N_SPREAD = 384  # candidates all over the region, and as many on its faces
N_NEARBY = 384  # candidates about the best setting
NEARBY_STEPS = (1e-3, 0.3)  # their least and greatest typical distance
N_CLIMBERS = 12
CLIMBING_STEPS = np.geomspace(0.1, 0.003, 6)
N_SHORTLISTED = 200
EXPLORING = 0.4  # the greatest share of the runs
UNEXPLORED = 0.7  # times the deviation of a run, above which that of a mean marks a point so
EXACT = 1e-4  # of an outcome's spread over the region; a smaller deviation is rounding


@dataclass(frozen=True)
class Candidates:
    """Points of the cube, and what is known there. Deviations are shares of an outcome's spread."""

    U: Matrix
    doubts: list[Doubt]
    gaps: Vector  # to the nearest earlier run
    noise: Vector  # the deviation of a run, in the noisiest outcome
    ignorance: Vector  # that of the mean, in the outcome that is least known
    is_run: Mask  # exactly, so that another run would tell nothing
    allure: Vector  # for exploring, which counts that times the square of the gap


class Planner:
    """Proposes runs for one decision."""

    def __init__(
        self, problem: DecisionProblem, earlier: EarlierRuns, rng: np.random.Generator
    ) -> None:
        self.problem, self.region, self.earlier, self.rng = problem, problem.region, earlier, rng
        self.is_finite = math.isfinite(problem.n_settings)
        inside = self.region.sample(N_SPREAD, rng)
        spread = np.unique(np.vstack([inside, self.region.outline(inside, rng)]), axis=0)
        self.outlook = Outlook(problem, find_optimum(problem, rng, is_rough=True), spread)

        U = self._pool()
        doubts = self.outlook.doubts(U)
        beliefs = [doubt.beliefs for doubt in doubts]
        self.units = np.array([max(own.median.std(), own.std.max()) or 1.0 for own in beliefs])
        # Without a list of the runs, they are the points that the models know best, and exactly.
        least = self._deviations(doubts)[1].min()
        self.known = -1.0 if earlier.n_runs else min(EXACT, 2 * least)
        self.pool = self._describe(U, doubts)

    def propose(self, n: int) -> Matrix:
        """Give n points, in the order in which they are picked."""
        pool = self.pool
        n_left = int((~pool.is_run).sum())
        if not (n_left or self.earlier.n_runs):
            raise ValueError(
                "The models are sure of the result at every setting, so they cannot tell which "
                "were already run. Pass the runs as existing, and new points will fill their gaps."
            )
        if self.is_finite and n_left < n and pool.noise.max() <= EXACT:
            raise ValueError(
                f"The runs are exact, so {n:,} different points are needed, but only {n_left:,} "
                "feasible settings were found whose results are not already known. Ask for fewer, "
                "or call best_setting."
            )
        # The turns shift as the study grows, so that batches of one run explore too.
        phase = self.earlier.n_runs * golden % 1
        explores = np.diff(np.floor(phase + EXPLORING * np.arange(n + 1))) > 0
        # A run at today's choice, or near it, may make a slightly bolder one safe.
        parts = [self.outlook.today.U, self._shortlist(N_SHORTLISTED + n), self._gap_fillers(n)]
        U = np.vstack(parts)
        return U[self._pick_in_turn(self._describe(U, self.outlook.doubts(U)), explores)]

    def _pool(self) -> Matrix:
        if self.problem.n_settings <= MAX_LISTED and self.region.all_points is not None:
            return self.region.all_points
        steps = np.geomspace(*NEARBY_STEPS, N_NEARBY)[:, None]
        shifts = steps * self.rng.normal(size=(N_NEARBY, self.region.n_inputs))
        nearby = self.region.restore(self.outlook.today.U + shifts, KDTree(self.outlook.spread))
        return np.unique(np.vstack([self.outlook.spread, nearby]), axis=0)

    def _deviations(self, doubts: list[Doubt]) -> Matrix:
        deviations = np.array([[doubt.noise, doubt.beliefs.std] for doubt in doubts])
        return (deviations / self.units[:, None, None]).max(axis=0)

    def _describe(self, U: Matrix, doubts: list[Doubt]) -> Candidates:
        noise, ignorance = self._deviations(doubts)
        gaps = np.minimum(self.earlier.gaps(U), math.sqrt(U.shape[1]))
        is_run = (noise <= EXACT) & ((gaps <= SAME_POINT) | (ignorance <= self.known))
        is_unexplored = np.any([d.own.std > UNEXPLORED * d.noise for d in doubts], axis=0)
        allure = self.outlook.plausibility(U, doubts) * (is_unexplored & ~is_run)
        if not self.earlier.n_runs:  # the gaps are unknown, but widest where a model is least sure
            allure *= ignorance
        return Candidates(U, doubts, gaps, noise, ignorance, is_run, allure)

    def _gap_fillers(self, n: int) -> Matrix:
        """Take n points in turn, each far from all runs and plausibly better than today's."""
        points, gaps = self.region.embed(self.pool.U), self.pool.gaps
        rows = []
        for _ in range(n):
            rows.append((self.pool.allure * gaps**2).argmax())
            gaps = np.minimum(gaps, np.linalg.norm(points - points[rows[-1]], axis=1))
        return self.pool.U[np.unique(rows)]

    def _shortlist(self, count: int) -> Matrix:
        """Choose points by the improvement that each promises by itself."""
        U, heights = self.pool.U, self.outlook.log_improvement(self.pool.U, self.pool.doubts)
        heights[self.pool.is_run] = -np.inf
        if self.problem.n_settings > MAX_LISTED:
            starts = U[_sample_by(heights, N_CLIMBERS, self.rng)]
            peaks = climb(
                starts, self.outlook.log_improvement, self.region, self.rng, CLIMBING_STEPS
            )
            U, first = np.unique(np.vstack([U, peaks]), axis=0, return_index=True)
            heights = np.r_[heights, self.outlook.log_improvement(peaks)][first]
        return U[_sample_by(heights, count, self.rng)]

    def _pick_in_turn(self, rows: Candidates, explores: Mask) -> Indices:
        """Explore, or add the row after which the choice is expected to cost least.

        The first row is today's choice. Where no run would change the choice, rows count by their
        own promise, their distance and their uncertainty.
        """
        choice = self.outlook.choice_among(rows.U, rows.doubts, self.rng)
        heights = self.outlook.log_improvement(rows.U, rows.doubts)
        promise = (rows.ignorance + LEAST_GAIN) / (1 + heights.max() - heights)
        standard = ndtri((np.arange(N_IMAGINED) + 0.5) / N_IMAGINED)
        points, gaps = self.region.embed(rows.U), rows.gaps
        is_free = np.ones(len(points), dtype=bool)
        picked = np.empty(len(explores), dtype=np.intp)
        for k, is_exploring in enumerate(explores):
            surprises = self.rng.permuted(np.tile(standard, (len(choice.outcomes), 1)), axis=1)
            # A model that is sure of everything makes every row look as if it had been run.
            is_open = is_free & ~rows.is_run if (is_free & ~rows.is_run).any() else is_free
            gains = rows.allure * gaps**2 * (gaps > SAME_POINT)
            if not (is_exploring and gains.any()):
                gains = -choice.expected_costs(surprises)
                if np.ptp(gains[is_open]) <= LEAST_GAIN * np.ptp(choice.costs):
                    gains = promise * (gaps + SAME_POINT)
            picked[k] = np.where(is_open, gains, -np.inf).argmax()
            choice.observe(picked[k], surprises)
            distances = np.linalg.norm(points - points[picked[k]], axis=1)
            is_free &= (distances > SAME_POINT) | (self.is_finite & (rows.noise > EXACT))
            gaps = np.minimum(gaps, distances)
        return picked


def _sample_by(log_weights: Vector, count: int, rng: np.random.Generator) -> Indices:
    """Take the best few, and draw others in proportion to their weights, which keeps variety."""
    keys = log_weights + rng.gumbel(size=len(log_weights))
    keys[np.argsort(-log_weights, kind="stable")[: math.ceil(count / 10)]] += np.finfo(float).max
    return np.argsort(-keys, kind="stable")[:count]
