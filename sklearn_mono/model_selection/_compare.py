"""Several models on the same folds."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_mono._inference.summary import PrintedTable
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._prediction.surrogate import if_available
from sklearn_mono._typing import Indices, Signs, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.inspection._tables import describe, read_signs
from sklearn_mono.inspection._violation import largest_falls
from sklearn_mono.model_selection._held_out import (
    Fold,
    FoldedRuns,
    HeldOut,
    check_estimator,
    expected_response,
)

COVERAGE = 0.95
LINES_PER_FOLD = 40  # along each signed input
STEPS_PER_LINE = 50
QUOTED_LETTERS = 200  # of an error, below the printed table
STYLES = {
    "rmse": ".4g",
    "rmse_difference": ".3g",
    "std_error": ".3g",
    "coverage": ".3f",
    "violation": ".3g",
    "fit_time": ".3g",
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """A table with one row per estimator. It prints as text, and as HTML in a notebook.

    What is not known is NaN, and prints as a dash.

    Attributes
    ----------
    names : tuple of str
        The estimators, in the order given.
    best_ : str or None
        The name with the least `rmse`, or None if all failed.
    rmse : ndarray
        The root mean squared error of the held-out runs, which includes their noise.
    rmse_difference, std_error : ndarray
        The excess over the least `rmse`, and its standard error, paired by design point.
    coverage : ndarray
        The share of the held-out runs that lie in their 95% intervals.
    violation : ndarray
        The largest move against a stated sign, in the units of the response.
    fit_time : ndarray
        The mean seconds of one fit.
    error : ndarray of str or None
        What an estimator that failed raised.
    """

    names: tuple[str, ...]
    best_: str | None
    rmse: Vector
    rmse_difference: Vector
    std_error: Vector
    coverage: Vector
    violation: Vector
    fit_time: Vector
    error: NDArray[np.object_]

    def to_frame(self) -> pd.DataFrame:
        """Convert the table to a pandas frame, indexed by name."""
        index = pd.Index(list(self.names), name="name")
        frame = pd.DataFrame({name: getattr(self, name) for name in STYLES}, index)
        return frame.assign(error=pd.Series(self.error, index, dtype=object))  # which keeps None

    def __repr__(self) -> str:
        return self._printed().text()

    def _repr_html_(self) -> str:
        return self._printed().html()

    def _printed(self) -> PrintedTable:
        formats = {heading: f"{{:{style}}}".format for heading, style in STYLES.items()}
        notes = [
            f"{name} failed. {textwrap.shorten(error, QUOTED_LETTERS)}"
            for name, error in zip(self.names, self.error, strict=True)
            if error is not None
        ]
        verdict = "all failed" if self.best_ is None else f"the best is {self.best_}"
        return PrintedTable(f"On held-out runs, {verdict}", self.to_frame(), formats, notes)


def compare(
    estimators: Mapping[str, Any],
    X: Table,
    y: Table,
    *,
    cv: Any = None,
    monotonic_cst: Any = None,
    params: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Comparison:
    """Cross-validate several models on the same folds, for accuracy, honesty and signs.

    An estimator that fails in any fold gets its `error` and a warning, and stops nothing.

    Parameters
    ----------
    estimators : dict of estimators by name
        Regressors of one output, pipelines or searches, of which clones are fitted. A classifier
        is judged by its probabilities.
    X : array-like of shape (n_runs, n_features)
        One row per run. Columns may hold factors.
    y : array-like of shape (n_runs,)
        The response. Two labels of text count as 0 and 1, in their sorted order.
    cv : int, splitter, iterable of (train, test) or None, default=None
        A number of folds holds out whole design points, shuffled the same way in every call. None
        is five such folds, or one per point if there are fewer.
    monotonic_cst : int, sequence, dict or None, default=None
        The signs that `violation` checks, along lines through held-out points. They are not
        passed to the estimators.
    params : dict, default=None
        Arguments of `fit`, such as "replication". Each goes to every fit that takes it, also
        inside pipelines and searches. "sample_weight" also weighs the held-out runs, and "groups"
        goes to the splitter.
    n_jobs : int, default=None
        The number of fits at once, through joblib.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    Comparison
        A table that prints, with `best_` (a name) and `to_frame()`. Its columns are `rmse`,
        `rmse_difference` from the best and its paired `std_error`, the `coverage` of 95% intervals
        for a run, `violation`, `fit_time` and `error`.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> from sklearn_mono import ConstrainedQuadraticRegressor
    >>> from sklearn_mono.datasets import make_mm1_queue
    >>> from sklearn_mono.model_selection import compare
    >>> runs = make_mm1_queue(n_replications=5, random_state=0)
    >>> models = {"constant": DummyRegressor(), "quadratic": ConstrainedQuadraticRegressor(-1)}
    >>> compare(models, runs.data, runs.target, monotonic_cst=-1).best_
    'quadratic'
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError(
            'estimators must be a dict of them by name, such as {"plane": EGLSRegressor()}; got '
            f"{estimators!r}."
        )
    for name, estimator in estimators.items():
        check_estimator(estimator, f"The estimator {name!r}")
    runs = FoldedRuns.read(X, y, cv, params)
    runs.warn_of_unused(estimators.values())
    trials = parallel_map(
        partial(_try_fold, runs, _SignCheck.read(monotonic_cst, runs.X)),
        [(estimator, fold) for estimator in estimators.values() for fold in runs.folds],
        n_jobs=n_jobs,
        verbose=verbose,
        description="Fits",
    )
    n_folds = len(runs.folds)
    by_name = {
        name: _join_folds(name, trials[k * n_folds : (k + 1) * n_folds])
        for k, name in enumerate(estimators)
    }
    return _tabulate(by_name, runs)


@dataclass(frozen=True)
class _Trial:
    """How an estimator did, in one fold or in all. One that failed has only its `error`."""

    held_out: HeldOut | None = None
    violation: float = np.nan
    error: str | None = None


@dataclass(frozen=True)
class _SignCheck:
    """Stated signs, and the columns that they belong to."""

    columns: Columns
    signs: Signs

    @classmethod
    def read(cls, monotonic_cst: Any, X: Table) -> "_SignCheck | None":
        if monotonic_cst is None:
            return None
        columns = describe(X)[1]
        return cls(columns, read_signs(monotonic_cst, columns))

    def violation(self, model: Any, runs: FoldedRuns, test: Indices) -> float:
        """Cross the range of all the runs, on lines through some held-out points."""
        points = test[np.unique(runs.point[test], return_index=True)[1]]
        rows = points[:: -(-len(points) // LINES_PER_FOLD)]
        predict = partial(expected_response, model)
        return largest_falls(predict, runs.X, rows, self.columns, self.signs, STEPS_PER_LINE).max()


def _try_fold(runs: FoldedRuns, check: _SignCheck | None, task: tuple[Any, Fold]) -> _Trial:
    """Validate on one fold. Troubles are returned, since a worker's warnings may be lost."""
    estimator, fold = task
    try:
        model, held_out = runs.validate(estimator, fold, [COVERAGE])
        if check is None:
            return _Trial(held_out)
        notes = list(held_out.notes)
        measure = partial(check.violation, model, runs, fold[1])
        violation = if_available(measure, "The violation", notes.append)
    except Exception as error:
        return _Trial(error=f"{type(error).__name__}: {error}")
    return _Trial(replace(held_out, notes=tuple(notes)), np.nan if violation is None else violation)


def _join_folds(name: str, trials: list[_Trial]) -> _Trial:
    """Gather an estimator's folds, and warn of what went wrong in them."""
    parts = []
    for trial in trials:
        if trial.held_out is None:
            warn(f"The estimator {name!r} failed, and has no scores. {trial.error}")
            return trial
        parts.append(trial.held_out)
    held_out = HeldOut.join(parts)
    for note in held_out.notes:
        warn(f"The estimator {name!r} lacks a score. {note}")
    return _Trial(held_out, np.max([trial.violation for trial in trials]))


def _tabulate(trials: dict[str, _Trial], runs: FoldedRuns) -> Comparison:
    rows = runs.held_out
    weights = runs.weights[rows] / runs.weights[rows].sum()
    point = np.unique(runs.point[rows], return_inverse=True)[1]
    columns = {heading: np.full(len(trials), np.nan) for heading in STYLES}
    influence = np.full((len(trials), point.max() + 1), np.nan)
    for k, trial in enumerate(trials.values()):
        if (held_out := trial.held_out) is None:
            continue
        errors = runs.y[rows] - held_out.prediction
        columns["rmse"][k], influence[k] = _rmse_and_influence(errors, weights, point)
        columns["violation"][k] = trial.violation
        columns["fit_time"][k] = held_out.fit_time
        if held_out.intervals is not None:
            columns["coverage"][k] = runs.shares_covered(held_out.intervals)[0]

    names = tuple(trials)
    failures = np.array([trial.error for trial in trials.values()], dtype=object)
    if np.isnan(columns["rmse"]).all():
        return Comparison(names, None, error=failures, **columns)
    best = int(np.nanargmin(columns["rmse"]))
    columns["rmse_difference"] = columns["rmse"] - columns["rmse"][best]
    if (n_points := influence.shape[1]) > 1:
        spread = np.hypot.reduce(influence - influence[best], axis=1)
        columns["std_error"] = spread * np.sqrt(n_points / (n_points - 1))
    return Comparison(names, names[best], error=failures, **columns)


def _rmse_and_influence(errors: Vector, weights: Vector, point: Indices) -> tuple[float, Vector]:
    """Find the RMSE, and how far each design point moves it, by the delta method.

    The runs of a point share the model's error there, so they are not independent.
    """
    rmse = float(np.hypot.reduce(np.sqrt(weights) * np.abs(errors)))
    relative = errors / (rmse or 1.0)
    return rmse, np.bincount(point, weights * (relative**2 - 1)) / 2 * rmse
