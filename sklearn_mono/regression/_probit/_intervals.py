"""The law of a fitted probability: Student's t for its index, widened by any lack of fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._prediction.family_laws import LinkLaw
from sklearn_mono._prediction.lack_of_fit import Discrepancy
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix
from sklearn_mono.regression._probit._maximum import Maximum
from sklearn_mono.regression._probit._outcomes import Outcomes
from sklearn_mono.regression._probit._probability import ProbabilityModel
from sklearn_mono.regression._replicated_runs import (
    LinkResiduals,
    ReplicatedRuns,
    Widening,
    lack_of_fit,
    link_error,
)

LEAST_VARIANCE = 1e-12  # of a trial, where a residual is divided by its root
UNBOUNDED = 1e100  # an error of the index that leaves the probability anywhere


@saved
@dataclass(frozen=True)
class ProbabilityLaws:
    """What the intervals of a model need."""

    model: ProbabilityModel
    columns: Columns
    uncertainty: Uncertainty  # of `model.theta`
    runs: ReplicatedRuns | None  # with the share of successes as `y`; format 2 may have none

    @classmethod
    def of(
        cls, maximum: Maximum, outcomes: Outcomes, uncertainty: Uncertainty
    ) -> "ProbabilityLaws":
        """Keep the runs."""
        runs = outcomes.runs
        n_rows = len(maximum.joint.objective.likelihood.X)
        first = np.empty(n_rows, dtype=np.intp)
        first[maximum.rows] = outcomes.run
        row = np.empty(len(runs.X), dtype=np.intp)
        row[outcomes.run] = maximum.rows
        trials = outcomes.trials
        if trials is None:
            runs = replace(runs, y=outcomes.won.astype(float))
            trials = np.ones(len(row))
        kept = ReplicatedRuns.of(runs, first, row, trials)
        return cls(maximum.model, runs.columns, uncertainty, kept)

    def at(self, X: Matrix) -> LinkLaw:
        """Give the law of the second class's probability."""
        terms = self.columns.expand(X)
        eta, jacobian = self.model.linearise(terms)
        index = self.uncertainty.of_functions(jacobian)
        widening = self._widening
        root = np.column_stack([widening.factor * index.root, ~index.known * UNBOUNDED])
        error = link_error(self._used(X), root, widening.df, self._lack_of_fit)
        return LinkLaw(error, lambda errors: LINKS[self.model.link].cdf(eta[:, None] + errors))

    @cached_property
    def _lack_of_fit(self) -> Discrepancy | None:
        if self.runs is None:
            return None
        return lack_of_fit(self._residuals, is_scrutinised=self.runs.is_scrutinised)

    @cached_property
    def _widening(self) -> Widening:
        runs = self.runs
        df = float(self.uncertainty.df)
        if runs is None:
            return Widening(1.0, df)
        # A single trial cannot vary more than its chance says, and a sandwich has seen the rest.
        may_exceed = runs.trials.max() > 1 and self.uncertainty.method != "sandwich"
        return runs.widening(len(self.model.theta), df, may_exceed * self._residuals.residuals**2)

    @cached_property
    def _residuals(self) -> LinkResiduals:
        runs = self.runs
        assert runs is not None
        link = LINKS[self.model.link]
        eta, jacobian = self.model.linearise(self.columns.expand(runs.X))
        chance = link.cdf(eta)[runs.row]
        spread = np.sqrt(np.maximum(chance * (1 - chance), LEAST_VARIANCE) / runs.trials)
        return LinkResiduals(
            self._used(runs.X)[runs.row],
            self.columns,
            eta[runs.row],
            (runs.y - chance) / spread,
            link.density(eta)[0][runs.row] / spread,
            jacobian[runs.row],
            runs.weights,
            runs.replication,
            is_discrete=True,
        )

    def _used(self, X: Matrix) -> Matrix:
        """Blank the columns that form no term, and so do not tell design points apart."""
        terms = np.union1d(self.model.mean.terms, self.model.scale.terms)
        return X * np.isin(np.arange(X.shape[1]), self.columns.owners[terms])
