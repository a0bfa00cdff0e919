"""The knowledge gradient: what runs would add to the choice that is made after them.

The choice is the least predicted cost among the rows that are then safe. Each uncertain outcome is
taken as jointly normal on the scale of its normal scores, so a run moves all predictions in
proportion to its own surprise. The gain is averaged over imagined surprises.

Today's choice stays available whatever the runs show. It lies at the very edge of safety, so any
run that bears on it might otherwise seem to do harm, and the runs would avoid the decision.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._typing import Matrix, Vector

N_IMAGINED = 128  # results of the batch
LEAST_VARIANCE = 1e-9  # of a score whose variance began at 1; less is rounding
BLOCK_ENTRIES = 16 * CACHE_BLOCK


@dataclass
class Scores:
    """One outcome at all rows, each in units of its present deviation about its prediction.

    `means` has a column for each imagined result of the runs so far.
    """

    covariance: Matrix
    noise: Vector  # the variance of a run
    means: Matrix

    def loadings(self, runs: slice) -> Matrix:
        """Find how far a standard surprise at each of these runs moves each row, in a row each."""
        variance = self.covariance.diagonal()[runs] + self.noise[runs] + LEAST_VARIANCE
        return self.covariance[runs] / np.sqrt(variance)[:, None]

    def after(self, runs: slice, surprises: Vector) -> tuple[Matrix, Matrix]:
        """Find the means and the deviations after each run, by run, row and imagined result."""
        loadings = self.loadings(runs)[:, :, None]
        left = self.covariance.diagonal()[:, None] - loadings**2
        return self.means + loadings * surprises, np.sqrt(np.maximum(left, 0))

    def observe(self, run: int, surprises: Vector) -> None:
        """Imagine the results of one run."""
        [loadings] = self.loadings(slice(run, run + 1))
        self.means = self.means + np.outer(loadings, surprises)
        self.covariance = self.covariance - np.outer(loadings, loadings)
        np.fill_diagonal(self.covariance, np.maximum(self.covariance.diagonal(), 0))


@dataclass(frozen=True)
class Band:
    """An outcome that must lie from `low` to `high`, both as scores of each row."""

    scores: Scores
    low: Vector
    high: Vector


@dataclass(frozen=True)
class Choice:
    """Rows to choose from. A row is safe where each band holds by `reach` deviations."""

    costs: Vector
    cost_std: Vector
    cost_scores: Scores | None  # None if the costs are known
    bands: list[Band]
    reach: float
    fallback: float  # the cost if no row is safe
    keeps_first: bool  # whether the first row is today's choice, which stays safe

    @property
    def outcomes(self) -> list[Scores]:
        """All that a run measures, the cost last."""
        own = [] if self.cost_scores is None else [self.cost_scores]
        return [band.scores for band in self.bands] + own

    def expected_costs(self, surprises: Matrix) -> Vector:
        """Average the cost of the choice after a run at each row. Each outcome has surprises."""
        n = len(self.costs)
        expected = np.empty(n)
        for runs in blocks(n, n * surprises.shape[1], BLOCK_ENTRIES):
            costs = self.costs[:, None]
            if self.cost_scores is not None:
                shifts = self.cost_scores.after(runs, surprises[-1])[0]
                costs = costs + self.cost_std[:, None] * shifts
            for band, own in zip(self.bands, surprises, strict=False):
                means, stds = band.scores.after(runs, own)
                margins = self.reach * stds
                is_safe = (means >= band.low[:, None] + margins) & (
                    means <= band.high[:, None] - margins
                )
                is_safe[:, 0] |= self.keeps_first
                costs = np.where(is_safe, costs, self.fallback)
            expected[runs] = costs.min(axis=1).mean(axis=1)
        return expected

    def observe(self, run: int, surprises: Matrix) -> None:
        """Imagine the results of one run."""
        for scores, own in zip(self.outcomes, surprises, strict=True):
            scores.observe(run, own)
