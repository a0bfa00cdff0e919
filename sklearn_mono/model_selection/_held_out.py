"""Folds of runs, and what a model predicts for the runs that it did not see."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv

from sklearn_mono._inputs.cells import is_text
from sklearn_mono._inputs.frames import (
    take_rows,
)
from sklearn_mono._inputs.routing import fit_keywords, fit_with, requested_names
from sklearn_mono._inputs.runs import check_length, read_vector, read_weights
from sklearn_mono._inputs.tables import as_table, materialised, points_as_they_appear
from sklearn_mono._prediction.surrogate import if_available, predict_interval
from sklearn_mono._typing import Indices, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.model_selection._split import DesignPointKFold

N_FOLDS = 5
PER_RUN = ("sample_weight", "replication", "groups")

Fold = tuple[Indices, Indices]  # the rows to train on, and those held out


@dataclass(frozen=True)
class HeldOut:
    """Predictions for held-out runs, and the intervals for one run at several coverages."""

    prediction: Vector
    intervals: NDArray[np.float64] | None  # of shape (n_coverages, n_runs, 2)
    fit_time: float
    notes: tuple[str, ...]  # why something is missing

    @classmethod
    def join(cls, parts: Sequence["HeldOut"]) -> "HeldOut":
        """Put the folds end to end. Intervals count only if every fold has them."""
        intervals = [part.intervals for part in parts if part.intervals is not None]
        return cls(
            np.concatenate([part.prediction for part in parts]),
            np.concatenate(intervals, axis=1) if len(intervals) == len(parts) else None,
            float(np.mean([part.fit_time for part in parts])),
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        )


@dataclass(frozen=True)
class FoldedRuns:
    """Runs, the further arguments of `fit`, and folds that leave out the rows of no weight."""

    X: Table
    y: Vector
    weights: Vector
    point: Indices  # the design point of each run
    params: dict[str, Any]
    folds: list[Fold]

    @classmethod
    def read(cls, X: Table, y: Table, cv: Any, params: Any) -> "FoldedRuns":
        """Validate the runs, and split them once."""
        X = as_table(X)
        point = points_as_they_appear(X)
        y = _read_response(y, len(point))
        params = _read_params(params, len(point))
        weights = read_weights(params.get("sample_weight"), len(point))
        if "sample_weight" in params:
            params["sample_weight"] = weights
        if cv is None or isinstance(cv, Integral):
            folds = _whole_points(point, np.flatnonzero(weights), cv)
        else:
            folds = _weighted_rows(check_cv(cv).split(X, y, params.get("groups")), weights)
        return cls(X, y, weights, point, params, folds)

    @property
    def held_out(self) -> Indices:
        """The held-out rows, fold after fold."""
        return np.concatenate([test for _, test in self.folds])

    def warn_of_unused(self, estimators: Iterable[Any]) -> None:
        """Name the `params` that reach nothing, as a misspelt one does."""
        unused = set(self.params) - {"sample_weight", "groups"}
        for estimator in estimators:
            unused -= set(fit_keywords(estimator, self.params).values())
            unused -= requested_names(estimator, self.params)
        if unused:
            warn(f"No fit takes the params {sorted(unused)}. Check the spelling, or drop them.")

    def validate(
        self, estimator: Any, fold: Fold, coverages: Sequence[float]
    ) -> tuple[Any, HeldOut]:
        """Fit a clone to one side of a fold, and predict each design point of the other once."""
        train, test = fold
        model = clone(estimator)
        params = {
            name: take_rows(value, train) if _length(value) == len(self.y) else value
            for name, value in self.params.items()
        }
        start = time.perf_counter()
        fit_with(model, take_rows(self.X, train), self.y[train], params)
        fit_time = time.perf_counter() - start

        _, first, index = np.unique(self.point[test], return_index=True, return_inverse=True)
        points = take_rows(self.X, test[first])
        prediction = expected_response(model, points)[index]
        notes: list[str] = []
        ends = _run_intervals(model, points, coverages, notes.append)
        intervals = None if ends is None else ends[:, index]
        return model, HeldOut(prediction, intervals, fit_time, tuple(notes))

    def shares_covered(self, intervals: NDArray[np.float64]) -> Vector:
        """Find the share of the held-out runs that lie in their intervals, at each coverage."""
        rows = self.held_out
        is_inside = (intervals[..., 0] <= self.y[rows]) & (self.y[rows] <= intervals[..., 1])
        return np.average(is_inside, axis=1, weights=self.weights[rows])


def check_estimator(estimator: Any, subject: str) -> None:
    """Refuse what cannot be cloned and fitted."""
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise ValueError(
            f"{subject} is {estimator!r}. Give an instance of an estimator, such as "
            "EGLSRegressor()."
        )


def expected_response(model: Any, X: Table) -> Vector:
    """Predict the mean of the runs. For a classifier of 0 and 1, that is the probability of 1."""
    if is_classifier(model) and hasattr(model, "predict_proba"):
        predicted = model.predict_proba(X) @ np.asarray(model.classes_, dtype=float)
    else:
        predicted = np.asarray(model.predict(X), dtype=float)
    if predicted.size != len(X) or not np.isfinite(predicted).all():
        raise ValueError(
            "predict did not return one finite number per row. Use a model of one output that is "
            "defined over the range of X."
        )
    return predicted.ravel()


def _run_intervals(
    model: Any, X: Table, coverages: Sequence[float], report: Callable[[str], None]
) -> NDArray[np.float64] | None:
    if is_classifier(model):
        return None
    return if_available(
        lambda: np.array([predict_interval(model, X, level, kind="run") for level in coverages]),
        "The intervals",
        report,
    )


def _read_response(y: Table, n_rows: int) -> Vector:
    """Read numbers, or two labels as 0 and 1."""
    cells = np.asarray(materialised(y, "y"))
    if cells.ndim == 1 and all(map(is_text, cells)) and len(set(cells)) == 2:
        y = np.unique(cells, return_inverse=True)[1]
    return read_vector(y, n_rows, "y")


def _read_params(params: Any, n_rows: int) -> dict[str, Any]:
    if params is None:
        return {}
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise ValueError(
            'params must be a dict of arguments of fit, such as {"replication": labels}; got a '
            f"{type(params).__name__}."
        )
    for name in PER_RUN:
        if (length := _length(params.get(name))) is not None:
            check_length(length, n_rows, name)
    return {name: value for name, value in params.items() if value is not None}


def _whole_points(point: Indices, rows: Indices, n_folds: Any) -> list[Fold]:
    """Shuffle the design points, since those of a grid come in order."""
    if n_folds is None:
        n_points = len(np.unique(point[rows]))
        if n_points < 2:
            raise ValueError("X has one design point, so none can be held out. Run more settings.")
        n_folds = min(N_FOLDS, n_points)
    splitter = DesignPointKFold(n_folds, shuffle=True, random_state=0)
    return [(rows[train], rows[test]) for train, test in splitter.split(point[rows])]


def _weighted_rows(splits: Iterable[Any], weights: Vector) -> list[Fold]:
    rows = np.arange(len(weights))
    folds = []
    for split in splits:
        try:
            train, test = (rows[side][weights[side] > 0] for side in split)
        except IndexError as error:
            raise ValueError(f"cv must give positions among the {len(rows)} rows of X.") from error
        if len(test):
            folds.append((train, test))
    if not folds:
        raise ValueError("cv holds out no run. Give a number of folds, or a splitter.")
    return folds


def _length(value: Any) -> int | None:
    """Count the rows of a list, an array or a series."""
    if isinstance(value, list | tuple | range):
        return len(value)
    return value.shape[0] if getattr(value, "shape", ()) else None
