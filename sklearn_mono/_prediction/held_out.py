"""Folds of runs, and what a model predicts for the runs that it did not see."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import GroupKFold, KFold, check_cv

from sklearn_mono._inputs.cells import is_text
from sklearn_mono._inputs.frames import take_rows
from sklearn_mono._inputs.outputs import has_several, read_outputs
from sklearn_mono._inputs.runs import check_length, read_labels, read_vector, read_weights
from sklearn_mono._inputs.tables import as_table, materialised, points_as_they_appear
from sklearn_mono._prediction.surrogate import Surrogate, if_available
from sklearn_mono._prediction.training import Learner, is_estimator
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono._warn import warn

N_FOLDS = 5
PER_RUN = ("sample_weight", "replication", "groups")

Fold = tuple[Indices, Indices]  # the rows to train on, and those held out


@dataclass(frozen=True)
class HeldOut:
    """Predictions for held-out runs, and the intervals for one run at several coverages."""

    prediction: Matrix  # with a column for each output
    intervals: NDArray[np.float64] | None  # of shape (n_coverages, n_runs, n_outputs, 2)
    fit_time: float
    notes: tuple[str, ...]  # why something is missing
    grid: Vector | None  # of a model of a curve

    @classmethod
    def join(cls, parts: Sequence["HeldOut"]) -> "HeldOut":
        """Put the folds end to end. Intervals count only if every fold has them."""
        intervals = [part.intervals for part in parts if part.intervals is not None]
        return cls(
            np.concatenate([part.prediction for part in parts]),
            np.concatenate(intervals, axis=1) if len(intervals) == len(parts) else None,
            float(np.mean([part.fit_time for part in parts])),
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            parts[0].grid,
        )


@dataclass(frozen=True)
class FoldedRuns:
    """Runs, the further arguments of `fit`, and folds that leave out the rows of no weight."""

    X: Table
    y: Matrix  # with a column for each output, and NaN where a run lacks one of several
    names: list[str]  # of the outputs
    labels: NDArray[Any]  # for a classifier: y itself, or the two labels that y codes as 0 and 1
    weights: Vector
    point: Indices  # the design point of each run
    params: dict[str, Any]
    folds: list[Fold]

    @property
    def held_out(self) -> Indices:
        """The held-out rows, fold after fold."""
        return np.concatenate([test for _, test in self.folds])

    def validate(
        self, learner: Learner, fold: Fold, coverages: Sequence[float]
    ) -> tuple[Surrogate, HeldOut]:
        """Fit a clone to one side of a fold, and predict each design point of the other once."""
        train, test = fold
        if len(self.names) > 1:
            y = pd.DataFrame(self.y[train], columns=self.names)
        else:
            y = self.labels[train] if learner.is_classifier else self.y[train, 0]
        params = _of_rows(self.params, train, len(self.y))
        start = time.perf_counter()
        surrogate = Surrogate(learner.fit(take_rows(self.X, train), y, params))
        fit_time = time.perf_counter() - start

        _, first, index = np.unique(self.point[test], return_index=True, return_inverse=True)
        points = take_rows(self.X, test[first])

        def run_intervals() -> NDArray[np.float64]:
            ends = [surrogate.interval(points, each, "run")[index] for each in coverages]
            return np.reshape(ends, (len(coverages), *prediction.shape, 2))

        prediction = self.expected(surrogate, points)[index]
        notes: list[str] = []
        intervals = None
        if not surrogate.classes:
            intervals = if_available(run_intervals, "The intervals", notes.append)
        return surrogate, HeldOut(prediction, intervals, fit_time, tuple(notes), surrogate.grid)

    def expected(self, surrogate: Surrogate, X: Table) -> Matrix:
        """Predict the mean of `y`. A fold may have shown a classifier only some of the classes."""
        if len(self.names) > 1:
            return surrogate.means(X).reshape(len(X), len(self.names))
        if not surrogate.classes:
            return surrogate.mean(X)[:, None]
        code = dict(zip(self.labels.tolist(), self.y[:, 0], strict=True))
        return surrogate.outputs(X) @ [[code.get(label, label)] for label in surrogate.classes]

    def shares_covered(self, intervals: NDArray[np.float64], outputs: Any = slice(None)) -> Vector:
        """Find the share of the held-out values that lie in their intervals, at each coverage."""
        y, ends = self.y[self.held_out][:, outputs], intervals[:, :, outputs]
        weights = self.weights[self.held_out, None] * ~np.isnan(y)
        is_inside = (ends[..., 0] <= y) & (y <= ends[..., 1])
        return np.sum(is_inside * weights, axis=(1, 2)) / weights.sum()


def read_folds(
    estimators: Mapping[str, Any], X: Table, y: Table, cv: Any, params: Any
) -> tuple[FoldedRuns, list[Learner]]:
    """Validate the runs, and split them once. Each estimator's key is its subject in a message."""
    for subject, estimator in estimators.items():
        if not is_estimator(estimator):
            raise ValueError(
                f"{subject} is {estimator!r}. Give an instance of an estimator, such as "
                "EGLSRegressor()."
            )
    X = as_table(X)
    point = points_as_they_appear(X)
    params = _read_params(params, len(point))
    weights = read_weights(params.get("sample_weight"), len(point))
    if "sample_weight" in params:
        params["sample_weight"] = weights
    learners = [Learner(estimator, params) for estimator in estimators.values()]
    unused = set(params) - {"sample_weight"}
    has_classifier = False
    lost = {}
    for subject, learner in zip(estimators, learners, strict=True):
        with suppress(Exception):  # a broken estimator fails again in its fits, and stops no other
            has_classifier |= learner.is_classifier
            lost[subject] = learner.lost
            unused -= learner.taken | learner.lost
    if has_several(y):
        outputs = read_outputs(y, len(point))
        Y = y = labels = outputs.values
        names = outputs.names
    else:
        y, labels = _read_response(y, len(point), has_classifier)
        Y, names = y[:, None], ["y"]

    groups = read_labels(params.get("groups"), len(point), "groups")
    if cv is not None and not isinstance(cv, Integral):
        folds = _weighted_rows(check_cv(cv).split(X, y, params.get("groups")), weights)
    else:
        folds = _numbered_folds(cv, point, groups, np.flatnonzero(weights))

    if groups is not None and not any(np.isin(groups[b], groups[a]).any() for a, b in folds):
        unused.discard("groups")  # the folds keep them whole
    _warn_of_dropped(unused, lost)
    return FoldedRuns(X, Y, names, labels, weights, point, params, folds), learners


def split_points(point: Indices, splitter: KFold) -> Iterator[Fold]:
    """Hold out whole design points, which are numbered from 0."""
    n_points = point.max() + 1
    if n_points < splitter.n_splits:
        raise ValueError(
            f"n_splits={splitter.n_splits} is more than the {n_points} design points (distinct "
            "rows of X). Use fewer folds."
        )
    for _, held_out in splitter.split(np.arange(n_points)):
        is_test = np.isin(point, held_out)
        yield np.flatnonzero(~is_test), np.flatnonzero(is_test)


def _warn_of_dropped(unused: set[str], lost: Mapping[str, set[str]]) -> None:
    for subject, names in lost.items():
        if names:
            warn(
                f"{subject} is fitted, wholly or in part, without {sorted(names)}: a model or a "
                "wrapper in it takes no such argument. Choose one that does."
            )
    if "groups" in unused:
        warn("cv ignores groups, and splits some of them. Give a number of folds, or GroupKFold.")
    if misspelt := unused - {"groups"}:
        warn(f"No fit takes the params {sorted(misspelt)}. Check the spelling, or drop them.")


def _read_response(y: Table, n_rows: int, has_classifier: bool) -> tuple[Vector, NDArray[Any]]:
    """Read numbers, or two labels as 0 and 1. Also give what a classifier is fitted to."""
    cells = np.asarray(materialised(y, "y"))
    if cells.ndim == 1 and all(map(is_text, cells)) and len(set(cells)) == 2:
        return read_vector(np.unique(cells, return_inverse=True)[1], n_rows, "y"), cells
    numbers = read_vector(y, n_rows, "y")
    values, codes = np.unique(numbers, return_inverse=True)
    if has_classifier and len(values) == 2 and (values % 1 == 0).all():  # and so no shares
        return codes.astype(float), numbers
    return numbers, numbers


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


def _numbered_folds(
    n_folds: Any, point: Indices, groups: Indices | None, rows: Indices
) -> list[Fold]:
    """Hold out whole groups, or else design points, shuffled since a grid's come in order."""
    units = (point if groups is None else groups)[rows]
    _, first, index = np.unique(units, return_index=True, return_inverse=True)
    if n_folds is None and len(first) < 2:
        subject = "X has one design point" if groups is None else "groups has one label"
        raise ValueError(f"{subject}, so none can be held out. Add runs that differ in it.")
    n_folds = min(N_FOLDS, len(first)) if n_folds is None else n_folds
    if groups is None:
        in_turn = first.argsort().argsort()[index]  # numbered as they appear among these rows
        splits = split_points(in_turn, KFold(n_folds, shuffle=True, random_state=0))
    else:
        splits = GroupKFold(n_folds).split(rows, groups=units)
    return [(rows[train], rows[test]) for train, test in splits]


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


def _of_rows(value: Any, rows: Indices, n_rows: int) -> Any:
    """Take some rows of whatever has one for each run, also within a dict."""
    if isinstance(value, dict):
        return {name: _of_rows(entry, rows, n_rows) for name, entry in value.items()}
    return take_rows(value, rows) if _length(value) == n_rows else value


def _length(value: Any) -> int | None:
    """Count the rows of a list, an array or a series."""
    if isinstance(value, list | tuple | range):
        return len(value)
    return value.shape[0] if getattr(value, "shape", ()) else None
