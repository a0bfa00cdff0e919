"""The methods that both emulators offer once fitted."""

import math
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_mono._gp.algebra import threads_for
from sklearn_mono._gp.coding import Coding
from sklearn_mono._gp.indicators import Indicators
from sklearn_mono._gp.observations import read_repeats
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._prediction.laws import NoisyLaw
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._prediction.noise_shape import NoiseShape
from sklearn_mono._typing import Matrix, Table, Vector

SMOOTHED_SHARE = 0.5  # of the design points' degrees of freedom, taken to go into the surface


@dataclass(frozen=True)
class PosteriorLaw:
    """A posterior at coded rows, in the user's units."""

    posterior: Posterior
    coding: Coding
    X: Matrix

    def std(self) -> Vector:
        """Find each row's standard deviation."""
        with threads_for(self.posterior.n_sites):
            return self.coding.y_span * self.posterior.std(self.X)

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find two quantiles."""
        with threads_for(self.posterior.n_sites):
            return self.coding.decode(self.posterior.interval(self.X, levels))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths."""
        first, index = group_rows(self.X)
        with threads_for(self.posterior.n_sites):
            return self.coding.decode(self.posterior.sample(self.X[first], n_samples, rng))[index]


class Emulator(RegressorMixin, RegressorWithIntervals):
    """A regressor that predicts from a `Posterior`, in memory that does not grow with the data."""

    _indicators: Indicators
    _noise_shape: NoiseShape | None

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
        return query.mean(self._run_std(query.rows))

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
        with threads_for(self._posterior.n_sites):
            return self._coding.decode(self._posterior.predict(self._encode(X)))

    def _mean_law(self, X: Matrix) -> PosteriorLaw:
        return PosteriorLaw(self._posterior, self._coding, self._encode(X))

    def _run_law(self, X: Matrix) -> NoisyLaw:
        noise_std = self._run_std(X)
        assert self._noise_shape is not None
        mean = self._mean_law(X)
        return NoisyLaw(self._predict(X), mean, noise_std, self._noise_shape, self._coding.y_range)

    def _run_std(self, X: Matrix) -> Vector:
        if self._posterior.noise is None:
            self._ask_for_refit("the noise of a run")
        return self._coding.y_span * self._posterior.run_std(self._encode(X))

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
        assert posterior.noise is not None
        first, index = group_rows(runs.X)
        points = self._encode(runs.X[first])
        fitted = posterior.predict(points)
        with np.errstate(divide="ignore", invalid="ignore"):  # exact runs have no shape
            deviations = posterior.run_std(points, fitted)
            residuals = (coding.response(runs.y) - fitted[index]) / deviations[index]
        counts = read_repeats(runs.weights)[1]
        if runs.replication is not None:  # a run and its copies count once
            twin = group_rows(np.column_stack([index, runs.y, runs.replication]))[1]
            counts = counts / np.bincount(twin, counts)[twin]
        df = posterior.noise.df(counts.sum() - SMOOTHED_SHARE * len(first))
        self._noise_shape = NoiseShape.of(residuals, counts, math.inf if is_given else df)

    def _encode(self, X: Matrix) -> Matrix:
        return self._coding.inputs(self._indicators.expand(X))
