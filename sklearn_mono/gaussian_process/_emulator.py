"""What both emulators do alike: code the runs, store a posterior, and predict from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_mono._gp.algebra import threads_for
from sklearn_mono._gp.coding import Coding, Indicators
from sklearn_mono._gp.data import Observations, count_runs, observe
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._prediction.laws import NoisyLaw
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._prediction.noise_shape import NoiseShape
from sklearn_mono._typing import Indices, Matrix, Signs, Table, Vector

SMOOTHED_SHARE = 0.5  # of the design points' degrees of freedom, taken to go into the surface
FEW_ROWS = 50  # which take less time than it does to limit the threads


@dataclass(frozen=True)
class PosteriorLaw:
    """A posterior at coded rows, in the user's units."""

    posterior: Posterior
    coding: Coding
    X: Matrix

    @cached_property
    def _coded_mean(self) -> Vector:
        with one_blas_thread(len(self.X) > FEW_ROWS):
            return self.posterior.predict(self.X)

    def mean(self) -> Vector:
        """Predict."""
        return self.coding.decode(self._coded_mean)

    def std(self) -> Vector:
        """Find each row's standard deviation."""
        with threads_for(self.posterior.n_sites):
            return self.coding.y_span * self.posterior.std(self.X, self._coded_mean)

    def run_std(self) -> Vector:
        """Find that of one run about the mean."""
        return self.coding.y_span * self.posterior.run_std(self.X, self._coded_mean)

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find two quantiles."""
        with threads_for(self.posterior.n_sites):
            return self.coding.decode(self.posterior.interval(self.X, self._coded_mean, levels))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths."""
        first, index = group_rows(self.X)
        with threads_for(self.posterior.n_sites):
            return self.coding.decode(self.posterior.sample(self.X[first], n_samples, rng))[index]


class Emulator(RegressorMixin, RegressorWithIntervals):
    """A regressor that predicts from a `Posterior`, in memory that does not grow with the data."""

    _indicators: Indicators
    _noise_shape: NoiseShape

    def predict_noise(self, X: Table) -> Vector:
        """Estimate how far one run with fresh random numbers strays from the mean.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Any points.

        Returns
        -------
        ndarray of shape (n,)
            The standard deviation of one run.
        """
        query = self._read_query(X)
        return query.mean(self._mean_law(query.rows).run_std())

    def predict_gradient(self, X: Table) -> Matrix:
        """Differentiate `predict`.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Any points.

        Returns
        -------
        ndarray of shape (n, n_features)
            The slope in each input, and 0 for a factor.
        """
        query = self._read_query(X)
        slopes = self._posterior.gradient(self._encode(query.rows))
        gradient = np.zeros(query.rows.shape)
        gradient[:, self._indicators.owners] = slopes * (self._coding.y_span / self._coding.span)
        gradient[:, self._columns.is_factor] = 0
        return query.mean(gradient)

    def _predict(self, X: Matrix) -> Vector:
        return self._mean_law(X).mean()

    def _predict_with_std(self, X: Matrix) -> tuple[Vector, Vector]:
        law = self._mean_law(X)
        return law.mean(), law.std()

    def _mean_law(self, X: Matrix) -> PosteriorLaw:
        return PosteriorLaw(self._posterior, self._coding, self._encode(X))

    def _run_law(self, X: Matrix) -> NoisyLaw:
        law = self._mean_law(X)
        return NoisyLaw(law.mean(), law, law.run_std(), self._noise_shape, self._coding.y_range)

    def _observe(
        self, runs: Runs, signs: Signs, variances: Vector | None
    ) -> tuple[Coding, Observations, Indices]:
        """Code and pool the runs, and give one row of each design point."""
        inputs = self._indicators.expand(runs.X)
        noise_std = 0.0 if variances is None else math.sqrt(variances.max())
        coding = Coding.of(inputs, runs.y, signs[self._indicators.owners], noise_std)
        if variances is not None:
            variances = variances / coding.y_span / coding.y_span
        X, y = coding.inputs(inputs), coding.response(runs.y)
        return coding, *observe(X, y, runs.replication, variances, runs.weights)

    def _store(
        self,
        coding: Coding,
        posterior: Posterior,
        runs: Runs,
        y_range: tuple[float, float],
        is_given: bool,
    ) -> None:
        """Keep the posterior within its range, and the shape of the runs about it.

        `is_given` says whether the user stated the noise.
        """
        self.y_min_, self.y_max_ = y_range
        floor, ceiling = coding.response(np.array(y_range)).tolist()
        self._coding = replace(coding, y_range=y_range)
        self._posterior = posterior = replace(posterior, floor=floor, ceiling=ceiling)
        rows, counts = count_runs(runs.X, runs.y, runs.weights, runs.replication)
        first, index = group_rows(runs.X[rows])
        points = self._encode(runs.X[rows[first]])
        fitted = posterior.predict(points)
        with np.errstate(divide="ignore", invalid="ignore"):  # exact runs have no shape
            deviations = posterior.run_std(points, fitted)
            residuals = (coding.response(runs.y[rows]) - fitted[index]) / deviations[index]
        df = posterior.noise.df(counts.sum() - SMOOTHED_SHARE * len(first))
        self._noise_shape = NoiseShape.of(residuals, counts, math.inf if is_given else df)

    def _encode(self, X: Matrix) -> Matrix:
        return self._coding.inputs(self._indicators.expand(X))


def read_variances(noise_variance: Table, runs: Runs) -> Vector | None:
    """Validate the known variance of each run, if it is given."""
    if noise_variance is None:
        return None
    variances = runs.read(noise_variance, "noise_variance")
    if variances.min() < 0:
        row = np.flatnonzero(runs.kept)[variances.argmin()]
        raise ValueError(f"noise_variance is negative in row {row}. Use 0 for an exact run.")
    return variances
