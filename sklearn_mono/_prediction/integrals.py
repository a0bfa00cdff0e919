"""The mean of a surrogate over uncertain inputs, with the errors of the model and of the integral.

The inputs are written as standard normal scores, and sampled with weights at Sobol' points. For
most responses the points are only spread a little wider than the inputs, to fill the tails. For a
Chance they gather where its rarer outcome happens, which the cross-entropy method finds (Kurtz and
Song 2013). The scatter of independent batches measures the error of the integral, and joint draws
at a few hundred of the points measure that of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from sklearn_mono._numerics.cube import sobol
from sklearn_mono._numerics.normal_mixture import NormalMixture, cluster, effective_size, resample
from sklearn_mono._prediction.chance import Chance
from sklearn_mono._prediction.draws import joint_draws
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Indices, Matrix, Table, Vector

N_BATCHES = 8
DRAWN = 8  # surfaces are drawn at one in so many points of the first batch
FURTHEST = 5.0  # the normal score at which the inputs of an ordinary response are cut off
N_DRAWS = 1000

# The search for a rare outcome
STAGE_SIZE = 2048
POINTS_PER_INPUT = 200  # of a stage, if that makes more
MAX_STAGES = 10  # each goes about one deviation further out
ELITE = 0.1  # the share of a stage's points that lead the next one
ENOUGH = 0.05  # the effective share of its points that must have the outcome
MOST_CENTRES = 16
SHRINKAGE = 1.5  # times the noise of a mean, since clustering finds groups even in noise
WIDE = 2.0  # the deviation of the points that look out for regions which the others miss
DOUBTED = 0.99  # the coverage of the intervals within which the outcome may happen


@dataclass(frozen=True)
class Integral:
    """A surrogate's `values` at weighted points, which come batch after batch."""

    surrogate: Surrogate
    table: Callable[[Matrix], Table]  # from scores to the surrogate's inputs
    scores: Matrix
    weights: Vector  # which sum to 1
    values: Vector
    seed: int

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        table: Callable[[Matrix], Table],
        n_inputs: int,
        batch_size: int,
        seed: int,
    ) -> "Integral":
        """Sample the inputs, and predict there."""
        rng = np.random.default_rng(seed)
        U = np.vstack([sobol(batch_size, n_inputs + 1, rng) for _ in range(N_BATCHES)])
        if isinstance(surrogate.source, Chance):
            proposal = _RareOutcome(surrogate.source, table, n_inputs, rng).proposal()
            scores = proposal.at(U)
            logs = proposal.log_ratio(scores)
        else:
            std = 1 + 1 / max(n_inputs, 1)
            tail = ndtr(-FURTHEST / std)
            scores = std * ndtri(tail + (1 - 2 * tail) * U[:, :-1])
            logs = np.vecdot(scores, scores) * (std**-2 - 1) / 2
        values = surrogate.mean(table(scores))
        return cls(surrogate, table, scores, softmax(logs), values, seed)

    @cached_property
    def mean(self) -> float:
        """The estimate."""
        return _average(self.values, self.weights)

    @property
    def batches(self) -> list[tuple[Vector, Vector]]:
        """The values and the weights of each batch."""
        pairs = zip(
            np.split(self.values, N_BATCHES), np.split(self.weights, N_BATCHES), strict=True
        )
        return list(pairs)

    def integration_errors(self, by_batch: Matrix) -> Matrix:
        """Draw errors of estimates that each batch has made, along a new last axis."""
        std_error = np.std(by_batch, axis=0, ddof=1) / np.sqrt(N_BATCHES)
        student = np.random.default_rng([self.seed, 1]).standard_t(N_BATCHES - 1, N_DRAWS)
        return np.multiply.outer(std_error, student)

    def mean_interval(self, levels: tuple[float, float]) -> Vector:
        """Bound the mean. The prediction at the drawn points takes out most of their own error."""
        rows, weights, draws = self.drawn
        errors = weights @ (draws - self.values[rows, None])
        errors += self.integration_errors(np.array([_average(*batch) for batch in self.batches]))
        ends = self.mean + np.quantile(errors, levels)
        if isinstance(self.surrogate.source, Chance) and not np.ptp(self.values):
            # No point had the other outcome. Take the rule of three, by the weight of a typical
            # point, which is tiny if the search for that outcome went far.
            ends += np.log(levels[0]) * np.median(self.weights) * np.array([1, -1])
        ends = np.clip(ends, *self.surrogate.limits)
        return np.array([min(ends[0], self.mean), max(ends[1], self.mean)])

    @cached_property
    def drawn(self) -> tuple[Indices, Vector, Matrix]:
        """Some of the points, weights with which they stand for all, and surfaces drawn there."""
        rng = np.random.default_rng([self.seed, 2])
        n_drawn = len(self.values) // N_BATCHES // DRAWN
        rows = np.arange(n_drawn)
        weights = self.weights[rows] / self.weights[rows].sum()
        if isinstance(self.surrogate.source, Chance) and self.surrogate.source._surrogate.is_model:
            # Only points whose chance is in doubt can change the mean.
            doubt = np.ptp(self.surrogate.interval(self.table(self.scores), DOUBTED), axis=1)
            odds = self.weights * (0.1 + 0.9 * doubt / (self.weights @ doubt or 1.0))
            order = np.lexsort([rng.random(len(odds)), self.values])  # each outcome gets its due
            rows, counts = np.unique(order[resample(odds[order], n_drawn, rng)], return_counts=True)
            weights = self.weights[rows] * counts * odds.sum() / (n_drawn * odds[rows])
        X = self.table(self.scores[rows])
        return rows, weights, joint_draws(self.surrogate, X, N_DRAWS, rng, for_sums=True)


def _average(values: Vector, weights: Vector) -> float:
    """Average, so that equal values give exactly that value."""
    return float(np.clip(np.average(values, weights=weights), values.min(), values.max()))


class _RareOutcome:
    """Finds where runs keep the limits of a Chance or, if that is the rarer outcome, break them."""

    def __init__(
        self,
        chance: Chance,
        table: Callable[[Matrix], Table],
        n_inputs: int,
        rng: np.random.Generator,
    ) -> None:
        self.chance, self.table, self.n_inputs, self.rng = chance, table, n_inputs, rng
        self.inputs, self.wide = (
            NormalMixture.of_balls(np.ones(1), np.zeros((1, n_inputs)), std) for std in (1, WIDE)
        )
        pilot = self.inputs.at(sobol(STAGE_SIZE // 8, n_inputs + 1, rng))
        self.is_inside = chance.predict(table(pilot)).mean() < 0.5

    def proposal(self) -> NormalMixture:
        """Cover where the outcome is predicted, where it may happen, and thinly all the rest."""
        predicted, possible = (self._search(partial(self._measure, c)) for c in (None, DOUBTED))
        parts = [(0.5, predicted), (0.25, possible), (0.15, self.inputs), (0.1, self.wide)]
        return NormalMixture.blend(parts)

    def _measure(self, coverage: float | None, scores: Matrix) -> tuple[Vector, Vector]:
        """Find the outcome's probability, and how far the mean leans to it: at most, or as seen."""
        X = self.table(scores)
        if coverage is None:
            chances = self.chance.predict(X)[:, None]
        else:
            chances = self.chance.predict_interval(X, coverage)
        margins = self.chance._margins(X, coverage)
        if self.is_inside:
            return chances[:, -1], margins[:, -1]
        return 1 - chances[:, 0], -margins[:, 0]

    def _search(self, measure: Callable[[Matrix], tuple[Vector, Vector]]) -> NormalMixture:
        """Move a few unit normal components toward the outcome, until enough points have it."""
        found = self.inputs
        size = max(STAGE_SIZE, POINTS_PER_INPUT * self.n_inputs)
        for _ in range(MAX_STAGES):
            proposal = NormalMixture.blend([(0.8, found), (0.2, self.wide)])
            scores = proposal.at(sobol(size, self.n_inputs + 1, self.rng))
            weights = softmax(proposal.log_ratio(scores))
            chances, leanings = measure(scores)
            masses = weights * chances
            if effective_size(masses) >= ENOUGH * size:
                return self._about(scores, masses)
            elite = np.lexsort([leanings, chances])[-int(ELITE * size) :]
            found = self._about(scores[elite], weights[elite])
            if masses.any():  # the few hits may lie where the leanings do not lead
                found = NormalMixture.blend([(0.7, found), (0.3, self._about(scores, masses))])
        return found

    def _about(self, scores: Matrix, masses: Vector) -> NormalMixture:
        """Put a component on each cluster of points. Minor ones get more than their share.

        In many inputs, the noise in a centre would spoil the weights. So no few points may
        dominate, and centres are shrunk toward their mean as James and Stein's estimate is.
        """
        scores, masses = scores[masses > 0], masses[masses > 0]
        masses = np.minimum(masses, np.sort(masses)[-1 - min(len(masses) // 2, 2 * self.n_inputs)])
        centres, labels = cluster(scores, masses, MOST_CENTRES, self.rng)
        sizes = np.array([effective_size(masses[labels == k]) for k in range(len(centres))])
        mean = np.average(scores, axis=0, weights=masses)
        noise = SHRINKAGE * self.n_inputs / sizes
        kept = 1 - noise / np.maximum(np.sum((centres - mean) ** 2, axis=1), noise)
        shares = np.sqrt(np.bincount(labels, masses))
        return NormalMixture.of_balls(shares, mean + kept[:, None] * (centres - mean))
