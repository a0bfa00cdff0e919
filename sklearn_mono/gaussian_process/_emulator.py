"""What both emulators do alike: code the runs, store a posterior, and predict from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sklearn_mono._families import is_nonnegative
from sklearn_mono._gp.algebra import threads_for
from sklearn_mono._gp.coding import Coding, Indicators
from sklearn_mono._gp.data import Observations, count_runs, observe
from sklearn_mono._gp.family_noise import FamilyNoise
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._gp.tallies import tally
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._prediction.laws import Law, NoisyLaw
from sklearn_mono._prediction.mixins import RegressorWithIntervals
from sklearn_mono._prediction.noise_shape import NoiseShape
from sklearn_mono._typing import Indices, Matrix, Signs, Table, Vector
from sklearn_mono.gaussian_process._family_laws import FamilyRun, ThroughLink
from sklearn_mono.gaussian_process._response import Response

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

    __metadata_request__fit = {"trials": True}

    family: str
    y_min: float | str | None
    y_max: float | str | None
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
        if isinstance(law := self._mean_law(query.rows), ThroughLink):
            slopes *= law.slope()[:, None]
        gradient = np.zeros(query.rows.shape)
        gradient[:, self._indicators.owners] = slopes * (self._coding.y_span / self._coding.span)
        gradient[:, self._columns.is_factor] = 0
        return query.mean(gradient)

    def _predict(self, X: Matrix) -> Vector:
        return self._mean_law(X).mean()

    def _predict_with_std(self, X: Matrix) -> tuple[Vector, Vector]:
        law = self._mean_law(X)
        return law.mean(), law.std()

    def _mean_law(self, X: Matrix) -> PosteriorLaw | ThroughLink:
        law = PosteriorLaw(self._posterior, self._coding, self._encode(X))
        if isinstance(noise := self._posterior.noise, FamilyNoise):
            return ThroughLink(law, law.mean(), noise, (self.y_min_, self.y_max_))
        return law

    def _run_law(self, X: Matrix) -> Law:
        law = self._mean_law(X)
        if isinstance(law, ThroughLink):
            return FamilyRun(law)
        return NoisyLaw(law.mean(), law, law.run_std(), self._noise_shape, self._coding.y_range)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = is_nonnegative(self.family)
        return tags

    def _observe(
        self, runs: Runs, signs: Signs, response: Response
    ) -> tuple[Coding, Observations, Indices]:
        """Code and pool the runs, and give one row of each design point."""
        inputs = self._indicators.expand(runs.X)
        variances = response.variances
        noise_std = 0.0 if variances is None else math.sqrt(variances.max())
        coding = Coding.of(inputs, runs.y, signs[self._indicators.owners], noise_std)
        X = coding.inputs(inputs)
        if not response.is_normal:
            labels = runs.replication
            data, rows = tally(X, runs.y, response.family, response.trials, labels, runs.weights)
            return replace(coding, y_origin=data.origin, y_span=data.scale / data.unit), data, rows
        if variances is not None:
            variances = variances / coding.y_span / coding.y_span
        y = coding.response(runs.y)
        return coding, *observe(X, y, runs.replication, variances, runs.weights)

    def _store(self, coding: Coding, posterior: Posterior, runs: Runs, response: Response) -> None:
        """Keep the posterior within its range, and the shape of normal runs about it."""
        self.y_min_, self.y_max_ = response.limits
        low, high = response.family.peak(np.array(response.limits)).tolist()
        floor, ceiling = coding.response(np.array([low, high])).tolist()
        self._coding = replace(coding, y_range=(low, high))
        self._posterior = posterior = replace(posterior, floor=floor, ceiling=ceiling)
        if not response.is_normal:
            return
        rows, counts = count_runs(runs.X, runs.y, runs.weights, runs.replication)
        first, index = group_rows(runs.X[rows])
        points = self._encode(runs.X[rows[first]])
        fitted = posterior.predict(points)
        with np.errstate(divide="ignore", invalid="ignore"):  # exact runs have no shape
            deviations = posterior.run_std(points, fitted)
            residuals = (coding.response(runs.y[rows]) - fitted[index]) / deviations[index]
        df = posterior.noise.df(counts.sum() - SMOOTHED_SHARE * len(first))
        is_given = response.variances is not None
        self._noise_shape = NoiseShape.of(residuals, counts, math.inf if is_given else df)

    def _encode(self, X: Matrix) -> Matrix:
        return self._coding.inputs(self._indicators.expand(X))
