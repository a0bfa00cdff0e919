"""What a fitted probit keeps, and the tables that it makes of that."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, Term, column_terms
from sklearn_mono._inference.hypothesis import HypothesisTest, chi2_test
from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._probit._probability import ProbabilityModel


@saved
@dataclass(frozen=True)
class ProbitReport:
    """A fitted model, with all that is said about it."""

    model: ProbabilityModel
    uncertainty: Uncertainty  # of `model.theta`
    notes: list[str]
    scale_gain: float  # in log-likelihood, over the homoskedastic model
    is_gain_penalised: bool
    has_trials: bool

    def coefficients(self, title: str) -> Coefficients:
        """List the intercept, the mean terms and the scale terms."""
        mean = self.model.mean
        terms = [INTERCEPT, *column_terms(mean.terms, mean.kept)]
        terms += column_terms(self.model.scale.terms, label="scale:")
        return self._tabulate(terms, *self.model.in_user_units(), title)

    def effects(
        self, X: Matrix, share: Vector, discrete: list[Indices], title: str
    ) -> Coefficients:
        """List the average effect of each term in use. `discrete` has the terms of some columns."""
        effects, jacobian = self.model.average_slopes(X, share)
        used = self.model.terms
        for terms in discrete:
            if np.isin(terms, used).any():
                effects[terms], jacobian[terms] = self.model.average_changes(X, share, terms)
        rows = column_terms(used, np.count_nonzero(jacobian[used], axis=1) > 0)
        return self._tabulate(rows, effects[used], jacobian[used], title)

    def lr_test(self) -> HypothesisTest:
        """Test against the homoskedastic model."""
        if self.model.scale.rank == 0:
            raise ValueError(
                "This model has no scale coefficient to test: scale_features is empty, or none of "
                "its columns is identified."
            )
        name = "Likelihood-ratio test" + ", of penalised fits" * self.is_gain_penalised
        return chi2_test(name, 2 * self.scale_gain, self.model.scale.rank)

    def _tabulate(
        self, terms: list[Term], estimate: Vector, jacobian: Matrix, title: str
    ) -> Coefficients:
        uncertainty = self.uncertainty.of_functions(jacobian)
        return Coefficients(terms, estimate, uncertainty, title, self.notes)
