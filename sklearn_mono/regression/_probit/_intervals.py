"""The law of a fitted probability: Student's t for its index, widened by any lack of fit."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._prediction.family_laws import LinkLaw
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix
from sklearn_mono.regression._probit._probability import ProbabilityModel
from sklearn_mono.regression._replicated_runs import (
    LinkIntervals,
    LinkResiduals,
    Widening,
)

LEAST_VARIANCE = 1e-12  # of a trial, where a residual is divided by its root
UNBOUNDED = 1e100  # an error of the index that leaves the probability anywhere


@saved
@dataclass(frozen=True)
class ProbabilityLaws(LinkIntervals):
    """What the intervals of a model need. The `y` of its runs is their share of successes."""

    model: ProbabilityModel
    columns: Columns
    uncertainty: Uncertainty  # of `model.theta`

    def at(self, X: Matrix) -> LinkLaw:
        """Give the law of the second class's probability: Student's t for its index."""
        eta, jacobian = self.model.linearise(self.columns.expand(X))
        index = self.uncertainty.of_functions(jacobian)
        root = np.column_stack([self._widening.factor * index.root, ~index.known * UNBOUNDED])
        cdf = LINKS[self.model.link].cdf
        return LinkLaw(self._link_error(X, root), lambda errors: cdf(eta[:, None] + errors))

    @property
    def _df(self) -> float:
        return self.uncertainty.df

    def _find_widening(self) -> Widening:
        # A single trial cannot vary more than its chance says, and a sandwich has seen the rest.
        may_exceed = self.runs.trials.max() > 1 and self.uncertainty.method != "sandwich"
        pearson = self._find_residuals().residuals ** 2 if may_exceed else None
        return self.runs.widening(len(self.model.theta), self._df, pearson=pearson)

    def _find_residuals(self) -> LinkResiduals:
        runs = self.runs
        columns = self.columns
        link = LINKS[self.model.link]
        eta, jacobian = self.model.linearise(columns.expand(runs.X))
        chance = link.cdf(eta)[runs.row]
        spread = np.sqrt(np.maximum(chance * (1 - chance), LEAST_VARIANCE) / runs.trials)
        return LinkResiduals(
            columns,
            is_input=np.isin(np.arange(len(columns)), columns.owners[self.model.terms]),
            link=eta,
            design=jacobian,
            residuals=(runs.y - chance) / spread,
            gains=link.density(eta)[0][runs.row] / spread,
            is_discrete=True,
        )
