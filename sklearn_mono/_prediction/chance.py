"""The probability that a run keeps its limits, as a model of its own. Pickles name this module."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.utils.metaestimators import available_if

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.parameters import check_number, check_option
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._numerics.parallel import draw_seed, spawn_generators
from sklearn_mono._prediction.draws import mean_ends, trial_ends
from sklearn_mono._prediction.mixins import KINDS, read_coverage
from sklearn_mono._prediction.scatter import Scatter, scatter_of
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Matrix, Table, Vector

ANGLES = np.linspace(0, np.pi, 7)  # between the error of the mean and that of the noise's size
MOST_DOUBT = 0.5  # the mean's error over the noise, beyond which it no longer counts the runs


class Chance:
    """The probability that one run lies from `low` to `high`, as a model of its own.

    As a limit, ``(Chance(wait, high=2), 0.9, None)`` asks for a wait of at most 2 in 90% of runs.
    Propagated over uncertain inputs, it is a failure probability. It serves wherever a fitted
    model does.

    `predict` puts the model's distribution of a run about its predicted mean, so for exact runs it
    is 0 or 1. Intervals and draws move that mean by the model's error. They also doubt the size of
    the noise, as a tolerance limit does for as many runs as the mean is worth.

    Parameters
    ----------
    model : fitted model
        Any model of one output with intervals, also in a pipeline or a search, or a `Combined`. A
        classifier's run is 1 for `classes_[1]`, and else 0. Without intervals for a run, runs count
        as exact, as do the values of a function.
    low, high : float, default=None
        The limits, which belong to the range. None leaves an end open.

    References
    ----------
    K. Krishnamoorthy and T. Mathew (2009). Statistical Tolerance Regions. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono import CountRegressor
    >>> from sklearn_mono.design import Chance
    >>> load = np.linspace(0, 2, 400)[:, None]
    >>> faults = CountRegressor().fit(load, np.random.default_rng(0).poisson(np.exp(load[:, 0])))
    >>> Chance(faults, high=2).predict([[0], [2]]).round(1)
    array([0.9, 0. ])
    """

    y_min_, y_max_ = 0.0, 1.0

    def __init__(self, model: Any, low: float | None = None, high: float | None = None) -> None:
        self.model = model
        self.low = low
        self.high = high
        Surrogate(model, "The model of a Chance")
        for name, end, open_end in [("low", low, -math.inf), ("high", high, math.inf)]:
            if not (isinstance(end, float) and end == open_end):
                check_number(name, end, options=[None])
        least, most = self._ends
        if least > most or not (math.isfinite(least) or math.isfinite(most)):
            raise ValueError(
                f"Chance needs low, high, or both with low <= high; got low={low} and high={high}."
            )

    def __repr__(self) -> str:
        return f"Chance({self._surrogate.label}, low={self.low}, high={self.high})"

    def predict(self, X: Table) -> Vector:
        """Estimate the probability at each point.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points, as the model takes them.

        Returns
        -------
        ndarray of shape (n,)
            The probability that a run there keeps the limits.
        """
        _, prediction, scatter = self._read(X)
        return self._within(self._scores(scatter, prediction[:, None]))[:, 0]

    def predict_interval(self, X: Table, coverage: float = 0.95, *, kind: str = "mean") -> Matrix:
        """Bound the probability at each point.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        coverage : float, default=0.95
            The probability with which each interval should hold its value.
        kind : {"mean", "run"}, default="mean"
            "mean" is the probability. "run" is 1 if a new run keeps the limits, and else 0.

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and the upper ends.
        """
        check_option("kind", kind, KINDS)
        reach = ndtri(read_coverage(coverage)[1])
        X, prediction, scatter = self._read(X)
        lower, upper = mean_ends(self._surrogate, X, prediction, coverage).T

        # The extremes over an ellipse of the two errors. Within it, a band's middle may be best.
        along = np.cos(ANGLES).round(12)
        moves = np.outer(np.ones(len(X)), along)
        moves *= np.where(along > 0, (upper - prediction)[:, None], (prediction - lower)[:, None])
        middle = np.clip(sum(self._ends) / 2, lower, upper)
        scores = self._scores(scatter, np.column_stack([prediction[:, None] + moves, middle]))
        doubt = _size_error(scatter, (upper - lower) / (2 * reach))
        across = reach * np.outer(doubt, np.r_[np.sin(ANGLES), 0])
        chances = np.hstack([self._within(scores * np.exp(side * across)) for side in (-1, 1)])
        ends = np.column_stack([chances.min(axis=1), chances.max(axis=1)])
        return ends if kind == "mean" else trial_ends(ends, coverage)

    def predict_noise(self, X: Table) -> Vector:
        """Find the standard deviation of the 0 or 1 that says whether a run keeps the limits.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.

        Returns
        -------
        ndarray of shape (n,)
            It is 0 for exact runs.
        """
        chance = self.predict(X)
        return np.sqrt(chance * (1 - chance))

    @available_if(lambda self: self._surrogate.has_draws)
    def sample_y(
        self, X: Table, n_samples: int = 1, random_state: Any = None, *, kind: str = "mean"
    ) -> Matrix:
        """Draw the probability at all points jointly, if the model draws surfaces.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The points.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws.
        kind : {"mean", "run"}, default="mean"
            "mean" is the probability. "run" is 1 if a new run keeps the limits, and else 0.

        Returns
        -------
        ndarray of shape (n, n_samples)
            One surface per column.
        """
        check_option("kind", kind, KINDS)
        X, _, scatter = self._read(X)
        # An integer goes on as it is, so that a Combined can draw one surface for two of its parts.
        seed = random_state if isinstance(random_state, int) else draw_seed(random_state)
        means = self._surrogate.draws(X, n_samples, seed).reshape(len(X), -1)
        rng = spawn_generators(seed, 2)[1]
        doubt = _size_error(scatter, self._surrogate.std(X)[:, 0])
        stretch = np.exp(np.outer(doubt, rng.standard_normal(n_samples)))
        chances = self._within(self._scores(scatter, means) * stretch)
        return chances if kind == "mean" else rng.binomial(1, chances).astype(float)

    def _margins(self, X: Table, coverage: float | None = None) -> Matrix:
        """Find the least and the greatest distance of the mean inside the limits, or its one."""
        ends = self._surrogate.mean(X)[:, None]
        if coverage is not None:
            ends = mean_ends(self._surrogate, X, ends[:, 0], coverage)
        low, high = self._ends
        return np.sort(np.minimum(ends - low, high - ends))[:, [0, -1]]

    def _read(self, X: Table) -> tuple[Table, Vector, Scatter]:
        X, surrogate = as_table(X), self._surrogate
        prediction = surrogate.mean(X)
        surrogate.require_intervals(X)
        return X, prediction, scatter_of(surrogate, X, prediction)

    def _scores(self, scatter: Scatter, means: Matrix) -> Matrix:
        """Stack the normal scores of the two limits among the runs."""
        low, high = self._ends
        return ndtri([scatter.below(low, means, strict=True), scatter.below(high, means)])

    @staticmethod
    def _within(scores: Matrix) -> Matrix:
        return np.maximum(ndtr(scores[1]) - ndtr(scores[0]), 0)

    @property
    def _ends(self) -> tuple[float, float]:
        low, high = self.low, self.high
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)

    # The model may be fitted again, so nothing of it is kept.

    @property
    def _surrogate(self) -> Surrogate:
        return Surrogate(self.model, "The model of a Chance")

    @property
    def _columns(self) -> Columns | None:
        return self._surrogate.columns

    @property
    def _inputs_of_models(self) -> list[Columns | None]:
        return self._surrogate.inputs_of_models


def _size_error(scatter: Scatter, mean_std: Vector) -> Vector:
    """Find the relative error of the noise's size, from the n runs that the mean is worth.

    A mean of n runs errs by 1 / sqrt(n) of their deviation, and their deviation by 1 / sqrt(2 n).
    """
    if scatter.limits == (0, 1) and np.all(scatter.step == 1):  # one trial, fixed by its mean
        return np.zeros(len(mean_std))
    ratio = mean_std / np.where(scatter.std > 0, scatter.std, np.inf)
    return np.minimum(ratio, MOST_DOUBT) / math.sqrt(2)
