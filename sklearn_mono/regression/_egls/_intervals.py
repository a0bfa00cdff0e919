"""The error of an EGLS prediction: that of the coefficients, and any lack of fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._prediction.laws import Law, NoisyLaw
from sklearn_mono._prediction.run_noise import KeptRuns, MeasuredNoise
from sklearn_mono._prediction.smoother import FormError, LinearSmoother, dot_rows
from sklearn_mono._prediction.surface_error import CoefficientError, ErrorPart, SurfaceError
from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.regression._replicated_runs import Widening

CONSTANT = 1e-12  # a column's spread, as a share of its size


@saved
@dataclass(frozen=True)
class LinearPredictionError:
    """What a fit keeps for its intervals, in coded columns and the units of the response."""

    runs: KeptRuns
    coding: TermCoding
    has_intercept: bool
    fitted: Vector
    uncertainty: Uncertainty
    influence: Matrix | None  # of each point's mean on the coefficients; None for OLS

    def at(self, X: Matrix, prediction: Vector) -> SurfaceError:
        """Describe the error at some rows."""
        uncertainty = self.uncertainty
        if not (uncertainty.df and uncertainty.known.all()):
            raise ValueError(
                "This fit leaves nothing to estimate its errors from: the runs, counted by their "
                "weights, are no more than the terms. For intervals, fit more runs or fewer terms."
            )
        parts = [self._of_coefficients.at(X, self._basis)]
        if uncertainty.offset.any():
            parts.append(ErrorPart.of_bias(self._basis(X) @ uncertainty.offset))
        if self._form_error is not None:
            parts += self._form_error.at(X, prediction, self._basis)
        if self._is_aliased.any():
            parts.append(self._of_aliased.at(X, self._beyond_aliases))
        return SurfaceError(parts)

    def run_law(self, X: Matrix, prediction: Vector, mean: Law) -> NoisyLaw:
        """Add the noise of a run to the law of the mean."""
        form = self._form_error
        return self.noise.law(prediction, X, mean, 0.0 if form is None else form.share)

    @cached_property
    def noise(self) -> MeasuredNoise:
        """The noise of a run."""
        return MeasuredNoise(self.runs, self.fitted, dot_rows(*self._design_and_influence()))

    @cached_property
    def _of_coefficients(self) -> CoefficientError:
        runs = self.runs
        root, df = self.uncertainty.root, self.uncertainty.df
        if runs.is_scrutinised and runs.replication is not None and not runs.replication.any():
            cells = runs.index, runs.deviation, runs.weights, runs.replication
            widening = Widening.of(*cells, len(root), df, estimated=1.0)
            root, df = widening.factor * root, widening.df
        return CoefficientError(root, df, self.noise.lean)

    @cached_property
    def _form_error(self) -> FormError | None:
        noise = self.noise
        design, influence = self._design_and_influence()
        if noise.is_pure:
            found = LinearSmoother(design, influence, noise, noise.variances, noise.df).form_error()
        else:
            found = FormError.of_neighbours(design, noise)
        return found or FormError.of_equal_runs(self.runs)

    @cached_property
    def _is_aliased(self) -> Mask:
        """Mark the terms that vary, but that the design cannot tell from earlier ones."""
        return ~self.coding.kept & (self.coding.spread > CONSTANT * np.abs(self.coding.centre))

    @cached_property
    def _of_aliased(self) -> CoefficientError:
        """Allow that each such term may move the response as much as the whole design does."""
        spread = np.hypot.reduce(self.runs.mean - self.runs.mean.mean()) / len(self.fitted) ** 0.5
        return CoefficientError(np.diag(spread / self.coding.spread[self._is_aliased]), np.inf)

    @cached_property
    def _aliases(self) -> Matrix:
        terms = self.runs.columns.expand(self.runs.X)[:, self._is_aliased]
        return np.linalg.lstsq(self._basis(self.runs.X), terms)[0].astype(float)

    def _beyond_aliases(self, X: Matrix) -> Matrix:
        """Measure how far rows break the collinearity of the design."""
        return self.runs.columns.expand(X)[:, self._is_aliased] - self._basis(X) @ self._aliases

    def _basis(self, X: Matrix) -> Matrix:
        return self.coding.columns(self.runs.columns.expand(X), intercept=self.has_intercept)

    def _design_and_influence(self) -> tuple[Matrix, Matrix]:
        design = self._basis(self.runs.X)
        if self.influence is not None:
            return design, self.influence
        totals = self.runs.totals
        return design, design * (totals / totals.sum())[:, None]
