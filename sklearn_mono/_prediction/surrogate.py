"""A user's fitted model or function, as every tool sees it.

No other code asks what a fitted model is or what it can do. A tool that is written against
`Surrogate` therefore takes every model, however it is wrapped.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri
from sklearn import config_context
from sklearn.base import is_classifier, is_regressor
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_mono._inputs.columns import Columns, Factor
from sklearn_mono._inputs.parameters import check_option
from sklearn_mono._inputs.tables import in_order
from sklearn_mono._prediction.copula import normal_scores
from sklearn_mono._prediction.laws import Law, NoIntervalsError
from sklearn_mono._prediction.mixins import KINDS, WithIntervals, read_coverage
from sklearn_mono._prediction.wrappers import (
    SCALERS,
    columns_of,
    factors_of_chain,
    factors_shown_by,
    take_apart,
)
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono._warn import warn

T = TypeVar("T")

ANSWERS = ("predict", "predict_interval", "log_likelihood", "bic_")  # of which a model has some
N_AVERAGED = 10  # outputs at most, evenly spaced, whose draws give a correlation
NOISE_COVERAGE = 0.9  # of the interval for a run from which its noise is read


def predict_interval(
    estimator: Any, X: Table, coverage: float = 0.95, *, kind: str = "mean"
) -> Matrix:
    """Give the intervals of a model, wherever it sits.

    A Pipeline or a search passes on `predict`, but hides the other methods of its model. This
    function looks through them, and through a FrozenEstimator and a TransformedTargetRegressor,
    nested in any order.

    Parameters
    ----------
    estimator : fitted estimator
        A model with the method `predict_interval`, or one of those wrappers around it. A regressor
        that has only ``predict(X, return_std=True)`` gets a normal interval for the mean.
    X : array-like of shape (n, n_features)
        The points, as `estimator.predict` takes them.
    coverage : float, default=0.95
        The probability with which each interval should hold its value.
    kind : {"mean", "run"}, default="mean"
        The expected response, or one new run. Unless its transformer is a scaler, a
        TransformedTargetRegressor has run intervals only: a monotone transform keeps quantiles,
        but it does not keep the mean.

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
    return Surrogate(estimator).interval(X, coverage, kind)


def is_model(source: Any) -> bool:
    """Whether something is a model, as opposed to a function or a value."""
    return hasattr(source, "predict") and not isinstance(source, type)


def if_available(
    compute: Callable[[], T], what: str, report: Callable[[str], None] = warn
) -> T | None:
    """Compute `what`, or give None. A refusal is reported, unless the model offers no intervals."""
    try:
        return compute()
    except NoIntervalsError:
        return None
    except ValueError as error:
        report(f"{what} could not be computed. {error}")
        return None


class Surrogate:
    """A fitted model inside any wrappers, or a function of a table. Messages call it `name`.

    Methods take rows as the user's own object does. What a model cannot say of its error, whatever
    its data, raises NoIntervalsError. Several outputs lie along the second axis of a result.
    """

    def __init__(self, source: Any, name: str = "estimator") -> None:
        self.source = source
        self.name = name
        self.is_model = is_model(source)
        self._steps, self._model, self._target_transformers = take_apart(source)
        package = type(self._model).__module__.partition(".")[0]
        # A user's own model may store no fitted state.
        if package in ("sklearn", "sklearn_mono") and hasattr(self._model, "fit"):
            check_is_fitted(self._model)
        can_answer = callable(source) or any(hasattr(self._model, each) for each in ANSWERS)
        if isinstance(source, type) or not can_answer:
            raise ValueError(
                f"{name} must be a fitted model with predict, or a function of a table of "
                f"settings; got {source!r}. A search needs refit=True."
            )

    # What it is

    @property
    def label(self) -> str:
        """The name of the model's class, or of the function."""
        if self.is_transformed:
            return TransformedTargetRegressor.__name__
        return getattr(self._model, "__name__", type(self._model).__name__)

    @property
    def is_transformed(self) -> bool:
        """Whether the model was fitted to a transform of the response."""
        return bool(self._target_transformers)

    @cached_property
    def classes(self) -> list[Any]:
        """The labels of a classifier. Anything else has none."""
        model = self._model
        has_tags = hasattr(model, "__sklearn_tags__")
        if hasattr(model, "predict_proba") and not (has_tags and is_regressor(model)):
            return list(getattr(model, "classes_", (0, 1)))
        return list(model.classes_) if has_tags and is_classifier(model) else []

    @cached_property
    def columns(self) -> Columns | None:
        """The inputs that it was fitted to, if it recorded them, with the known levels."""
        chain = [*self._steps, self._model]
        columns = columns_of(chain[0])
        known = tuple(factor for factor in factors_of_chain(chain, []) if factor.levels)
        return None if columns is None else replace(columns, factors=known)

    @property
    def inputs_of_models(self) -> list[Columns | None]:
        """The `columns` of each model that it is made of, with None for a part that takes any."""
        return getattr(self._model, "_inputs_of_models", [self.columns])

    def own_inputs(self, X: Table, name: str = "X") -> Table:
        """Take the columns that it was fitted to from a table that may have more."""
        if (columns := self.columns) is None:
            return X
        return in_order(X, columns, name) if columns.named else np.asarray(X)

    @property
    def grid(self) -> Vector | None:
        """The positions of its outputs, if they are the values of one curve."""
        return self._model.grid_ if hasattr(self._model, "output_names_") else None

    def output_names(self, n_outputs: int) -> list[str]:
        """Name its outputs as they were named in `fit`, or else number them."""
        return [str(name) for name in getattr(self._model, "output_names_", range(n_outputs))]

    @property
    def limits(self) -> tuple[float, float]:
        """The floor and the ceiling of its response, as far as it says."""
        model = self._model
        if self.is_transformed:
            return -np.inf, np.inf
        if self.classes:
            return 0.0, 1.0
        is_positive = (
            hasattr(model, "__sklearn_tags__") and get_tags(model).target_tags.positive_only
        )
        floor = getattr(model, "y_min_", 0.0 if is_positive else -np.inf)
        return floor, getattr(model, "y_max_", np.inf)

    def factors(self, X: Table) -> list[Factor]:
        """Find the columns of X that it takes as factors. Levels that are not known are empty."""
        return factors_shown_by(X, [*self._steps, self._model])

    # What it predicts

    def outputs(self, X: Table, *, finite: bool = True) -> Matrix:
        """Predict a column for each output or, for a classifier, for each class's probability."""
        if not self.classes:
            values = np.asarray(self.source.predict(X) if self.is_model else self.source(X))
        elif hasattr(self.source, "predict_proba"):
            values = np.asarray(self.source.predict_proba(X))
        else:
            values = np.asarray(self.source.predict(X))[:, None] == np.asarray(self.classes)
        if values.shape[:1] != (len(X),) or values.dtype.kind in "SU":
            raise self._not_one_number(values, X)
        values = values.astype(float).reshape(len(X), -1)
        return self.finite(values, X) if finite else values

    def means(self, X: Table) -> Matrix:
        """Predict a column for each output. A classifier's is the probability of `classes_[1]`."""
        return self.outputs(X)[:, 1:2] if self.classes else self.outputs(X)

    def mean(self, X: Table) -> Vector:
        """Predict the one mean response."""
        values = self.means(X)
        if values.shape[1] != 1:
            raise self._not_one_number(values, X)
        return values[:, 0]

    def as_response(self, y: Table) -> Table:
        """Turn a classifier's labels into the 0 and 1 of which `mean` is the mean."""
        labels = np.ravel(y).tolist() if self.classes else []
        if not labels or not set(labels) <= set(self.classes):  # shares of trials stay as they are
            return y
        return np.array([float(label == self.classes[1]) for label in labels])

    def finite(self, values: Matrix, X: Table) -> Matrix:
        """Pass on what was computed at some rows, or name a row at which it is not finite."""
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise ValueError(
                f"{self.name} is not finite at {np.asarray(X, dtype=object)[row].tolist()}. Narrow "
                "the bounds, or add a constraint, to where it is defined."
            )
        return values

    # How sure it is

    def has_intervals(self, X: Table) -> bool:
        """Whether it has intervals for the mean. Some models tell only when asked at a few rows."""
        return self._keeps_the_mean and (
            hasattr(self._model, "predict_interval")
            or self._predict_with("return_std", self._rows(X)) is not None
        )

    def require_intervals(self, X: Table) -> None:
        """Refuse a model that cannot say how wrong its mean may be. A function is exact."""
        if self.is_model and not self.has_intervals(X):
            self.interval(X, NOISE_COVERAGE)  # which names the cause

    @property
    def has_runs(self) -> bool:
        """Whether it has intervals for a run."""
        return self._knows_runs and not self.classes

    @property
    def has_draws(self) -> bool:
        """Whether it draws surfaces."""
        return hasattr(self._model, "sample_y")

    def run_law(self, X: Table) -> Law | None:
        """Give the very law of a run at each row, if it is one of our regressors."""
        if not isinstance(self._model, WithIntervals) or self.is_transformed or self.classes:
            return None
        query = self._model._read_query(self._rows(X))
        return self._model._run_law(query.rows) if query.counts is None else None

    def interval(self, X: Table, coverage: float, kind: str = "mean") -> Matrix:
        """Bound the mean response, or one new run, by a central interval at each row."""
        check_option("kind", kind, KINDS)
        if kind == "mean":
            self._require_the_mean()
        rows = self._rows(X)
        ends = self._own_interval(rows, coverage, kind)
        if not self.is_transformed:
            return ends
        center = np.reshape(self._model.predict(rows), ends.shape[:-1])
        points = np.stack([ends[..., 0], center, ends[..., 1]], axis=-1)
        back = self._transformed_back(points)
        if np.isnan(back).any() or (_is_monotone(points) & ~_is_monotone(back)).any():
            raise ValueError(
                "An interval reaches values at which the inverse transform is undefined or turns "
                "back. Lower the coverage, or use a transform whose inverse takes any number, such "
                "as log."
            )
        return np.sort(back[..., ::2])

    def std(self, X: Table) -> Matrix:
        """Find the standard deviation of the prediction, with a column for each output."""
        rows = self._rows(X)
        moments = self._predict_with("return_std", rows)
        if moments is not None and not self.is_transformed:
            return self.finite(moments[1].reshape(len(X), -1), X)
        if moments is None:
            ends = self._own_interval(rows, 2 * ndtr(1) - 1, "mean")
        else:
            ends = _about(*moments, np.array([-1, 1]))
        return self.finite(np.ptp(self._transformed_back(ends), axis=-1).reshape(len(X), -1) / 2, X)

    def noise_std(self, X: Table, mean: Matrix, mean_std: Matrix) -> Matrix:
        """Find the deviation of a run about this mean. Without run intervals, it is taken as 0."""
        if self.classes:
            return np.sqrt(mean * (1 - mean))
        if not self._knows_runs:
            return np.zeros(mean.shape)
        if hasattr(self._model, "predict_noise") and not self.is_transformed:
            return np.reshape(self._model.predict_noise(self._rows(X)), mean.shape)
        width = np.diff(self.interval(X, NOISE_COVERAGE, "run")).reshape(mean.shape)
        std = width / (2 * ndtri((1 + NOISE_COVERAGE) / 2))
        return np.sqrt(np.maximum(std**2 - mean_std**2, 0))

    def draws(self, X: Table, n_draws: int, seed: Any, kind: str = "mean") -> Matrix:
        """Draw the mean response, or runs, jointly at all rows. Draws lie along the last axis."""
        check_option("kind", kind, KINDS)
        if kind == "mean":
            self._require_the_mean()
        if not hasattr(self._model, "sample_y"):
            raise NoIntervalsError(f"{self.label} has no sample_y.")
        if kind == "run" and not self._knows_runs:
            raise NoIntervalsError(f'{self.label} draws no runs. Ask for kind="mean".')
        keywords = {"kind": kind} if kind == "run" else {}
        draws = self._model.sample_y(self._rows(X), n_draws, random_state=seed, **keywords)
        return self._transformed_back(np.asarray(draws))

    def correlation(self, X: Table, n_draws: int, rng: np.random.Generator) -> Matrix | None:
        """Correlate the errors at the rows, on average over the outputs, if the model can.

        Draws are correlated by their normal scores, which a long tail cannot sway.
        """
        rows, n = self._rows(X), len(X)
        if (moments := self._predict_with("return_cov", rows)) is not None:
            covariances = np.moveaxis(moments[1].reshape(n, n, -1), -1, 0)
        elif hasattr(self._model, "sample_y"):
            draws = self._model.sample_y(rows, n_draws, random_state=int(rng.integers(2**31)))
            by_output = np.reshape(draws, (n, -1, n_draws)).swapaxes(0, 1)
            scores = normal_scores(by_output[:: 1 + len(by_output) // N_AVERAGED])
            covariances = scores @ scores.swapaxes(1, 2)
        else:
            return None
        # An output that is known exactly adds nothing to the sum, and so must not count.
        return _as_correlations(_as_correlations(covariances).sum(axis=0))

    # Its likelihood

    def log_likelihood(self, X: Table, y: Table, **given: Table) -> float:
        """Find the log-likelihood of some runs, with further arguments such as `trials`."""
        method = self._of_likelihood("log_likelihood")
        if unknown := set(given) - set(inspect.signature(method).parameters):
            raise ValueError(
                f"The likelihood of {self.label} takes no {' or '.join(sorted(unknown))}. "
                "Compare it with other models in a search without them."
            )
        return float(method(self._rows(X), y, **given))

    @property
    def bic(self) -> float:
        """The Bayesian information criterion of the fit."""
        return float(self._of_likelihood("bic_"))

    # The model inside the wrappers

    def _rows(self, X: Table) -> Table:
        """Transform rows as they are on their way to the model."""
        for step in self._steps:
            X = step.transform(X)
        return X

    def _transformed_back(self, values: Matrix) -> Matrix:
        """Undo the transforms of the response. Each row and output may have many values."""
        by_output = values.reshape(len(values), -1, values.shape[-1]).swapaxes(1, 2)
        table = by_output.reshape(-1, by_output.shape[-1])
        for transformer in reversed(self._target_transformers):
            with np.errstate(invalid="ignore"):
                table = np.asarray(transformer.inverse_transform(table), dtype=float)
        return table.reshape(by_output.shape).swapaxes(1, 2).reshape(values.shape)

    def _predict_with(self, keyword: str, rows: Table) -> tuple[Matrix, Matrix] | None:
        """Ask `predict` for a second result. A signature with **kwargs would not tell if it can."""
        if not is_model(self._model):
            return None
        try:
            with config_context(enable_metadata_routing=False):  # so that a stack passes it on
                result = self._model.predict(rows, **{keyword: True})
        except (TypeError, ValueError) as error:
            if keyword not in str(error):
                raise
            return None
        if not isinstance(result, tuple):
            return None
        return np.asarray(result[0], dtype=float), np.asarray(result[1], dtype=float)

    def _own_interval(self, rows: Table, coverage: float, kind: str) -> Matrix:
        """Find the interval on the scale on which the model was fitted."""
        model, name = self._model, type(self._model).__name__
        if kind == "run" and self._knows_runs:
            return np.asarray(model.predict_interval(rows, coverage, kind=kind))
        if kind == "mean" and hasattr(model, "predict_interval"):
            return np.asarray(model.predict_interval(rows, coverage))
        if hasattr(model, "predict_interval"):
            raise NoIntervalsError(
                f'The predict_interval of {name} takes no kind. Ask for kind="mean".'
            )
        if (moments := self._predict_with("return_std", rows)) is None:
            raise NoIntervalsError(
                f"{name} has no predict_interval, and no predict(X, return_std=True). Use a model "
                "with intervals, such as MonotoneGPRegressor or ConstrainedQuadraticRegressor."
            )
        if kind == "run":
            raise NoIntervalsError(
                f"{name} has only return_std, which does not tell the noise of a run from the "
                'error of the mean. Ask for kind="mean", or use a model with predict_interval.'
            )
        return _about(*moments, ndtri(read_coverage(coverage)))

    @cached_property
    def _knows_runs(self) -> bool:
        """Whether `predict_interval` takes a kind, which a user's own need not."""
        if not hasattr(self._model, "predict_interval"):
            return False
        parameters = inspect.signature(self._model.predict_interval).parameters.values()
        return any(p.name == "kind" or p.kind == p.VAR_KEYWORD for p in parameters)

    @property
    def _keeps_the_mean(self) -> bool:
        return all(isinstance(transformer, SCALERS) for transformer in self._target_transformers)

    def _require_the_mean(self) -> None:
        if not self._keeps_the_mean:
            raise NoIntervalsError(
                "A TransformedTargetRegressor has no interval for the mean, since the inverse of a "
                'mean is not the mean of the inverse. Ask for kind="run", or fit the response as '
                "it is with a model that learns its own transform, such as MonotoneGPRegressor."
            )

    def _of_likelihood(self, attribute: str) -> Any:
        if self.is_transformed or not hasattr(self._model, attribute):
            raise ValueError(
                f"This scorer needs a fitted likelihood model, and this {self.label} has no "
                f'{attribute}. Use a scorer of predictions, such as "neg_root_mean_squared_error".'
            )
        return getattr(self._model, attribute)

    def _not_one_number(self, values: NDArray[Any], X: Table) -> ValueError:
        several = ' Take one of its outputs, as in model["wait"].'
        return ValueError(
            f"For {len(X):,} settings, {self.name} gave the shape {values.shape} and the type "
            f"{values.dtype}. Give a model or a function that returns one number for each row."
            + several
            * hasattr(self._model, "output_names_")
        )


def _about(mean: Matrix, std: Matrix, scores: Vector) -> Matrix:
    """Find normal quantiles, along a new last axis. One output in a column becomes a vector."""
    quantiles = mean[..., None] + std.reshape(mean.shape)[..., None] * scores
    return quantiles.reshape(len(mean), -1) if mean.size == len(mean) else quantiles


def _as_correlations(covariances: Matrix) -> Matrix:
    """Standardise the last two axes. A variable without variance gets zeros."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    stds = np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.clip(covariances / stds[..., None] / stds[..., None, :], -1, 1)


def _is_monotone(points: Matrix) -> NDArray[np.bool_]:
    """Whether the middle one of three values lies between the others."""
    return np.sort(points)[..., 1] == points[..., 1]
