"""Intervals of a model that sits inside other estimators."""

import inspect
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._inputs.parameters import check_option
from sklearn_mono._inputs.pipelines import unwrap
from sklearn_mono._prediction.laws import NoIntervalsError
from sklearn_mono._prediction.mixins import KINDS
from sklearn_mono._typing import Matrix, Table


def predict_interval(
    estimator: Any, X: Table, coverage: float = 0.95, *, kind: str = "mean"
) -> Matrix:
    """Call `predict_interval` on a model, wherever it sits.

    A Pipeline or a search passes on `predict`, but hides the other methods of its model. This
    function looks through them, and through a TransformedTargetRegressor, nested in any order.

    Parameters
    ----------
    estimator : fitted estimator
        A model with the method `predict_interval`, or one of those wrappers around it.
    X : array-like of shape (n, n_features)
        The points, as `estimator.predict` takes them.
    coverage : float, default=0.95
        The probability with which each interval should hold its value.
    kind : {"mean", "run"}, default="mean"
        The expected response, or one new run. A TransformedTargetRegressor has run intervals only:
        a monotone transform keeps quantiles, but it does not keep the mean.

    Returns
    -------
    ndarray of shape (n, 2)
        The lower and the upper ends.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_mono import StochasticKrigingRegressor, predict_interval
    >>> X, y = [[0], [1], [2], [3]] * 2, [0.1, 1.0, 2.2, 2.9, -0.1, 1.2, 1.9, 3.1]
    >>> model = make_pipeline(StandardScaler(), StochasticKrigingRegressor(random_state=0))
    >>> [[low, high]] = predict_interval(model.fit(X, y), [[1.5]], kind="run")
    >>> bool(0.8 < low < 1.5 < high < 2.3)
    True
    """
    check_option("kind", kind, KINDS)
    if hasattr(estimator, "fit") and hasattr(estimator, "__sklearn_tags__"):
        check_is_fitted(estimator)
    model, X = unwrap(estimator, X)
    if isinstance(model, TransformedTargetRegressor):
        return _transformed_back(model, X, coverage, kind)
    if not hasattr(model, "predict_interval"):
        raise NoIntervalsError(
            f"{type(model).__name__} has no predict_interval. Use a model with intervals, such as "
            "MonotoneGPRegressor or ConstrainedQuadraticRegressor, and refit=True in a search."
        )
    if kind == "mean":  # a user's own model may know no kinds
        return model.predict_interval(X, coverage)
    try:
        inspect.signature(model.predict_interval).bind(X, coverage, kind=kind)
    except TypeError:
        raise NoIntervalsError(
            f'The predict_interval of {type(model).__name__} takes no kind. Ask for kind="mean".'
        ) from None
    return model.predict_interval(X, coverage, kind=kind)


def _transformed_back(model: Any, X: Table, coverage: float, kind: str) -> Matrix:
    if kind == "mean":
        raise NoIntervalsError(
            "A TransformedTargetRegressor has no interval for the mean, since the inverse of a "
            'mean is not the mean of the inverse. Ask for kind="run", or fit the response as it is '
            "with a model that learns its own transform, such as MonotoneGPRegressor."
        )
    ends = predict_interval(model.regressor_, X, coverage, kind=kind)
    fitted = np.reshape(model.regressor_.predict(X), (-1, 1))
    with np.errstate(invalid="ignore"):
        back = [model.transformer_.inverse_transform(end[:, None]) for end in ends.T]
        center = np.asarray(model.transformer_.inverse_transform(fitted), dtype=float)
    lower, upper = (np.asarray(end, dtype=float) for end in back)
    is_between = (np.minimum(lower, upper) <= center) & (center <= np.maximum(lower, upper))
    inside = (ends[:, :1] <= fitted) & (fitted <= ends[:, 1:])
    if np.isnan([lower, upper]).any() or (inside & ~is_between).any():
        raise ValueError(
            "An interval reaches values at which the inverse transform is undefined or turns back. "
            "Lower the coverage, or use a transform whose inverse takes any number, such as log."
        )
    return np.sort(np.hstack([lower, upper]), axis=1)
