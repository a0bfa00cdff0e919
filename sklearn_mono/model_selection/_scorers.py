"""Scorers of means, likelihoods and intervals. Each reaches through pipelines and searches."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy.special import stdtrit
from sklearn.metrics import root_mean_squared_error

from sklearn_mono._inputs.design_points import pool_runs
from sklearn_mono._inputs.runs import read_vector, read_weights
from sklearn_mono._inputs.tables import points_as_they_appear
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._prediction.training import request_for_score
from sklearn_mono._typing import Table, Vector

Scorer = TypeVar("Scorer", bound=Callable[..., float])


def _requests(*names: str) -> Callable[[Scorer], Scorer]:
    """Let a scorer receive `sample_weight`, and under metadata routing these parameters too."""

    def decorate(scorer: Scorer) -> Scorer:
        request_for_score(scorer, names)
        # Without routing, a search with several scorers asks each of them this.
        vars(scorer)["_accept_sample_weight"] = lambda: True
        return scorer

    return decorate


@_requests("sample_weight")
def neg_point_rmse_scorer(
    estimator: Any, X: Table, y: Table, *, sample_weight: Table = None
) -> float:
    """Score a model by minus its RMSE against the means of design points. Greater is better.

    The RMSE of single runs is mostly their noise, which hides the differences between metamodels.
    Use `DesignPointKFold`, which keeps the runs of a point together. A classifier's probability is
    compared with each point's share of successes.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        A model of one output.
    X : array-like of shape (n_runs, n_features)
        The held-out runs. Equal rows are one design point.
    y : array-like of shape (n_runs,)
        Their responses.
    sample_weight : array-like of shape (n_runs,), default=None
        How many runs each row stands for. Each design point still counts once.

    Returns
    -------
    float
        Minus the RMSE, in the units of the response.

    References
    ----------
    F. A. Ahrens (2015). Monotonic response surface estimation by constrained coefficients. Winter
    Simulation Conference. Table 3.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> from sklearn_mono.model_selection import neg_point_rmse_scorer
    >>> X, y = [[0], [0], [1], [1]], [0, 4, 2, 6]  # the means are 2 and 4
    >>> neg_point_rmse_scorer(DummyRegressor().fit(X, y), X, y)
    -1.0
    """
    surrogate = Surrogate(estimator)
    runs = _HeldOutRuns(surrogate, X, y, sample_weight)
    return -float(root_mean_squared_error(runs.points.mean, surrogate.mean(X)[runs.first]))


@_requests("sample_weight", "trials", "unit", "censored")
def log_likelihood_scorer(
    estimator: Any,
    X: Table,
    y: Table,
    *,
    sample_weight: Table = None,
    trials: Table = None,
    unit: Table = None,
    censored: Table = None,
) -> float:
    """Score a likelihood model by its log-likelihood per held-out run. Greater is better.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        A model with the method `log_likelihood`.
    X : array-like of shape (n_runs, n_features)
        The held-out runs.
    y : array-like of shape (n_runs,)
        Their responses.
    sample_weight, trials, unit, censored : array-like of shape (n_runs,), default=None
        As in `fit`. Under metadata routing a search sends them by itself.

    Returns
    -------
    float
        The log-likelihood over the number of runs.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_mono import CountRegressor
    >>> from sklearn_mono.model_selection import log_likelihood_scorer
    >>> X, y = [[0], [1]] * 20, [0, 1, 9, 0, 1, 25, 0, 4] * 5
    >>> grid = {"family": ["poisson", "negative_binomial"]}
    >>> GridSearchCV(CountRegressor(), grid, scoring=log_likelihood_scorer).fit(X, y).best_params_
    {'family': 'negative_binomial'}
    """
    given = {"sample_weight": sample_weight, "trials": trials, "unit": unit, "censored": censored}
    given = {name: value for name, value in given.items() if value is not None}
    total = Surrogate(estimator).log_likelihood(X, y, **given)
    return total / float(read_weights(sample_weight, len(y)).sum())


@_requests()
def neg_bic_scorer(estimator: Any, X: Table, y: Table = None, sample_weight: Table = None) -> float:
    """Score a likelihood model by minus the BIC of its own fit. Greater is better.

    BIC needs no held-out runs. To choose by it on all the data, give a search one split that trains
    on every row.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        A model with the attribute `bic_`.
    X : array-like of shape (n_runs, n_features)
        Any runs; they do not affect the score.
    y, sample_weight : object, default=None
        Unused.

    Returns
    -------
    float
        ``-bic_``.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_mono import CountRegressor
    >>> from sklearn_mono.model_selection import neg_bic_scorer
    >>> X, y, rows = [[0], [1]] * 20, [0, 1, 9, 0, 1, 25, 0, 4] * 5, list(range(40))
    >>> grid = {"family": ["poisson", "negative_binomial"]}
    >>> search = GridSearchCV(CountRegressor(), grid, scoring=neg_bic_scorer, cv=[(rows, rows)])
    >>> search.fit(X, y).best_params_
    {'family': 'negative_binomial'}
    """
    return -Surrogate(estimator).bic


@_requests("sample_weight")
def interval_coverage_scorer(
    estimator: Any, X: Table, y: Table, *, coverage: float = 0.95, sample_weight: Table = None
) -> float:
    """Find the share of held-out design points whose mean response lies in the model's interval.

    Intervals describe the mean response, so they are compared with each design point's mean, and
    widened by its standard error. A single run is taken as exact: if it is noisy, the share is too
    low. The best share is `coverage`, not 1, so report it, and choose by
    `neg_interval_score_scorer`.

    A TransformedTargetRegressor is judged by its intervals for a run. Those are compared with the
    runs themselves, so its scores are comparable only with those of its own kind.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        Anything that `sklearn_mono.predict_interval` takes.
    X : array-like of shape (n_runs, n_features)
        The held-out runs.
    y : array-like of shape (n_runs,)
        Their responses.
    coverage : float, default=0.95
        The nominal coverage. Set another with `functools.partial`. For a weighted search with
        several scorers, pass the result through `functools.update_wrapper`.
    sample_weight : array-like of shape (n_runs,), default=None
        How many runs each row stands for. Each design point still counts once.

    Returns
    -------
    float
        The share covered.

    Examples
    --------
    >>> from sklearn_mono import StochasticKrigingRegressor
    >>> from sklearn_mono.model_selection import interval_coverage_scorer
    >>> model = StochasticKrigingRegressor(random_state=0)
    >>> model = model.fit([[0], [1], [2], [3], [4]], [0.1, 0.8, 2.2, 2.9, 4.1])
    >>> interval_coverage_scorer(model, [[1.5], [2.5]], [1.5, 9.0])
    0.5
    """
    value, lower, upper, shares = _held_out_intervals(estimator, X, y, coverage, sample_weight)
    return float(np.average((lower <= value) & (value <= upper), weights=shares))


@_requests("sample_weight")
def neg_interval_score_scorer(
    estimator: Any, X: Table, y: Table, *, coverage: float = 0.95, sample_weight: Table = None
) -> float:
    """Score intervals by their width and their misses together. Greater is better.

    The interval score is the width, plus ``2 / (1 - coverage)`` times the distance by which the
    interval misses. Honest intervals minimise it. Design points are treated as in
    `interval_coverage_scorer`.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        Anything that `sklearn_mono.predict_interval` takes.
    X : array-like of shape (n_runs, n_features)
        The held-out runs.
    y : array-like of shape (n_runs,)
        Their responses.
    coverage : float, default=0.95
        The nominal coverage. Set another with `functools.partial`.
    sample_weight : array-like of shape (n_runs,), default=None
        How many runs each row stands for. Each design point still counts once.

    Returns
    -------
    float
        Minus the mean interval score, in the units of the response.

    Examples
    --------
    >>> from sklearn_mono import StochasticKrigingRegressor
    >>> from sklearn_mono.model_selection import neg_interval_score_scorer as scorer
    >>> model = StochasticKrigingRegressor(random_state=0)
    >>> model = model.fit([[0], [1], [2], [3], [4]], [0.1, 0.8, 2.2, 2.9, 4.1])
    >>> scorer(model, [[1.5]], [1.5]) > scorer(model, [[1.5]], [9.0])
    True
    """
    value, lower, upper, shares = _held_out_intervals(estimator, X, y, coverage, sample_weight)
    miss = np.abs(value - np.clip(value, lower, upper))
    return -float(np.average(upper - lower + 2 / (1 - coverage) * miss, weights=shares))


class _HeldOutRuns:
    """The `rows` that have weight, their design `points`, and the `first` row of each point."""

    def __init__(self, surrogate: Surrogate, X: Table, y: Table, sample_weight: Table) -> None:
        index = points_as_they_appear(X)
        weights = read_weights(sample_weight, len(index))
        self.rows = np.flatnonzero(weights)
        self.y = read_vector(surrogate.as_response(y), len(index), "y")[self.rows]
        self.weights = weights[self.rows]
        self.points = pool_runs(index[self.rows, None].astype(float), self.y, self.weights)
        self.first = self.rows[np.unique(self.points.index, return_index=True)[1]]


def _held_out_intervals(
    estimator: Any, X: Table, y: Table, coverage: float, sample_weight: Table
) -> tuple[Vector, Vector, Vector, Vector]:
    """Give the values to be covered, the ends for them, and weights that count each point once."""
    surrogate = Surrogate(estimator)
    runs = _HeldOutRuns(surrogate, X, y, sample_weight)
    points = runs.points
    if surrogate.is_transformed:
        lower, upper = surrogate.interval(X, coverage, "run")[runs.rows].T
        return runs.y, lower, upper, runs.weights / points.weight[points.index]
    lower, upper = surrogate.interval(X, coverage)[runs.first].T
    df = np.maximum(points.weight - 1, 1)
    noise = stdtrit(df, (1 + coverage) / 2) * np.sqrt(points.scatter / df / points.weight)
    half = (upper - lower) / 2
    extra = np.hypot(half, noise) - half
    return points.mean, lower - extra, upper + extra, np.ones(len(points))
