"""The methods that both emulators offer once fitted."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_mono._base import Estimator
from sklearn_mono._inputs.data import read_inputs
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.posterior import check_n_samples, read_coverage
from sklearn_mono._numerics.parallel import one_blas_thread, spawn_generators
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.gaussian_process._coding import Coding
from sklearn_mono.gaussian_process._posterior import Posterior

MAX_SMALL_POINTS = 1000  # up to here, BLAS is faster on one thread


class Emulator(RegressorMixin, Estimator):
    """A regressor that predicts from a `Posterior`, in memory that does not grow with the data."""

    def predict(self, X: Table, return_std: bool = False) -> Vector | tuple[Vector, Vector]:
        """Predict the response, without the noise of a run.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Any points.
        return_std : bool, default=False
            Whether to return the posterior standard deviation too.

        Returns
        -------
        prediction : ndarray of shape (n,)
            The posterior mean. Under a warp it is the median given the hyperparameters, averaged
            over those.
        std : ndarray of shape (n,)
            Only with `return_std`.
        """
        X, coding, posterior = self._query(X)
        with self._threads():
            prediction = coding.y_origin + coding.y_span * posterior.predict(X)
            return (prediction, coding.y_span * posterior.std(X)) if return_std else prediction

    def predict_interval(self, X: Table, coverage: float = 0.95) -> Matrix:
        """Bound the response, without the noise of a run, by a central credible interval.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Any points.
        coverage : float, default=0.95
            The posterior probability of each interval.

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and the upper ends.
        """
        X, coding, posterior = self._query(X)
        with self._threads():
            ends = posterior.quantiles(X, read_coverage(coverage))
        return coding.y_origin + coding.y_span * np.sort(ends, axis=1)

    def predict_gradient(self, X: Table) -> Matrix:
        """Differentiate `predict`.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Any points.

        Returns
        -------
        ndarray of shape (n, n_features)
            The slope in each input.
        """
        X, coding, posterior = self._query(X)
        return posterior.gradient(X) * (coding.y_span / coding.span)

    def sample_y(self, X: Table, n_samples: int = 1, random_state: Any = None) -> Matrix:
        """Draw paths of the response, without the noise of a run, from the posterior.

        The joint law is exact for up to 2,000 distinct rows. Further rows are drawn given 2,000 of
        them, each with its exact marginal law.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            Any points.
        n_samples : int, default=1
            The number of paths.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws.

        Returns
        -------
        ndarray of shape (n, n_samples)
            One path per column.
        """
        X, coding, posterior = self._query(X)
        check_n_samples(n_samples, len(X))
        first, index = group_rows(X)
        with self._threads():
            paths = posterior.sample(X[first], n_samples, spawn_generators(random_state, 1)[0])
        return (coding.y_origin + coding.y_span * paths)[index]

    def _store(self, coding: Coding, posterior: Posterior) -> None:
        self._coding, self._posterior = dict(vars(coding)), posterior.to_arrays()

    def _query(self, X: Table) -> tuple[Matrix, Coding, Posterior]:
        X = read_inputs(self, X)
        coding = Coding(**self._coding)
        return coding.inputs(X), coding, Posterior.from_arrays(self._posterior)

    def _threads(self) -> Any:
        return one_blas_thread(len(self._posterior["X"]) <= MAX_SMALL_POINTS)
