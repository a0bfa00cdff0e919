"""The methods of uncertainty, written once. An estimator supplies a law for each kind."""

from typing import Any

from sklearn_mono._base import Estimator
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._limits import SAMPLED_VALUES
from sklearn_mono._numerics.parallel import spawn_generators
from sklearn_mono._prediction.laws import Law, MeanLaw
from sklearn_mono._typing import Matrix, Table, Vector

KINDS = ("mean", "run")


def read_coverage(coverage: Any) -> tuple[float, float]:
    """Find the levels of the quantiles that bound a central interval."""
    check_number("coverage", coverage, low=0, high=1, strict=True)
    return (1 - float(coverage)) / 2, (1 + float(coverage)) / 2


class WithIntervals(Estimator):
    """An estimator with intervals and draws. Its laws take valid rows, which have seen levels."""

    def predict_interval(self, X: Table, coverage: float = 0.95, *, kind: str = "mean") -> Matrix:
        """Bound the mean response, or one new run, by a central interval at each point.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        coverage : float, default=0.95
            The probability with which each interval should hold its value.
        kind : {"mean", "run"}, default="mean"
            "mean" is the expected response; for a classifier, the probability of `classes_[1]`.
            "run" is one new run with fresh random numbers, which a classifier refuses.

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and the upper ends.
        """
        levels = read_coverage(coverage)
        query = self._read_query(X)
        return query.envelope(self._law(query.rows, kind).interval(levels))

    def sample_y(
        self, X: Table, n_samples: int = 1, random_state: Any = None, *, kind: str = "mean"
    ) -> Matrix:
        """Draw surfaces that the data allow, or runs about them.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        n_samples : int, default=1
            The number of surfaces.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws.
        kind : {"mean", "run"}, default="mean"
            "mean" draws the expected response; for a classifier, the probability of `classes_[1]`.
            "run" adds fresh noise to each value, which a classifier refuses.

        Returns
        -------
        ndarray of shape (n, n_samples)
            One surface per column.
        """
        check_number("n_samples", n_samples, low=1, integer=True)
        query = self._read_query(X)
        subject = f"{n_samples:,} samples at {len(query):,} rows are"
        SAMPLED_VALUES.check(int(n_samples) * len(query.rows), subject)
        rng = spawn_generators(random_state, 1)[0]
        return query.choose(self._law(query.rows, kind).sample(int(n_samples), rng), rng)

    def _mean_law(self, X: Matrix) -> MeanLaw:
        raise NotImplementedError

    def _run_law(self, X: Matrix) -> Law:
        raise NotImplementedError

    def _law(self, X: Matrix, kind: str) -> Law:
        check_option("kind", kind, KINDS)
        return self._mean_law(X) if kind == "mean" else self._run_law(X)


class RegressorWithIntervals(WithIntervals):
    """A regressor whose `predict` can also give the standard deviation of the mean response."""

    def predict(self, X: Table, return_std: bool = False) -> Vector | tuple[Vector, Vector]:
        """Estimate the mean of the runs at each point.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        return_std : bool, default=False
            Whether to say how uncertain the estimate is.

        Returns
        -------
        prediction : ndarray of shape (n,)
            The expected response.
        std : ndarray of shape (n,)
            Only with `return_std`: the standard deviation of the mean response given the data. It
            leaves out the noise of a new run.
        """
        query = self._read_query(X)
        if not return_std:
            return query.mean(self._predict(query.rows))
        prediction, std = self._predict_with_std(query.rows)
        return query.mean(prediction), query.std(prediction, std)

    def _predict_with_std(self, X: Matrix) -> tuple[Vector, Vector]:
        return self._predict(X), self._mean_law(X).std()

    def _predict(self, X: Matrix) -> Vector:
        raise NotImplementedError
