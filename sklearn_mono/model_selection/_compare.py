"""Several models on the same folds."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_mono._inference.summary import PrintedTable
from sklearn_mono._inputs.lines import describe_table, largest_falls
from sklearn_mono._inputs.outputs import find_output, read_signs_by_output
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._prediction.held_out import Fold, FoldedRuns, HeldOut, read_folds
from sklearn_mono._prediction.surrogate import Surrogate, if_available
from sklearn_mono._prediction.training import Learner
from sklearn_mono._typing import Indices, Signs, Table, Vector
from sklearn_mono._warn import warn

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
    """The result of `compare`. It prints as text, and as HTML in a notebook.

    What is not known is NaN, and prints as a dash. For several outputs the table sums up all of
    them, and ``comparison["wait"]`` is the table of one.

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
    by_output : dict of Comparison or None
        The table of each of several outputs, by name.
    grid : ndarray of shape (n_outputs,) or None
        Their positions, if some estimator took them as a curve. Otherwise the table over all
        measures each output in its own standard deviations.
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
    by_output: dict[str, "Comparison"] | None = None
    grid: Vector | None = None

    def __getitem__(self, output: Any) -> "Comparison":
        """Take the table of one output, as `MultiOutputEmulator` gives its model."""
        tables = self.by_output or {}
        return list(tables.values())[find_output(output, list(tables), self.grid)]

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
        if self.by_output and self.grid is None:
            notes.append(
                f"Each of the {len(self.by_output)} outputs is in its standard deviations."
            )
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
        Regressors, pipelines or searches, of which clones are fitted. A classifier is judged by
        its probabilities.
    X : array-like of shape (n_runs, n_features)
        One row per run. Columns may hold factors.
    y : array-like of shape (n_runs,) or (n_runs, n_outputs)
        The response. Two labels count as 0 and 1, in their sorted order, if they are text or if
        some estimator is a classifier. Several outputs are as `MultiOutputEmulator` takes them.
    cv : int, splitter, iterable of (train, test) or None, default=None
        A number of folds holds out whole design points, shuffled the same way in every call. None
        is five such folds, or one per point if there are fewer.
    monotonic_cst : int, sequence, dict or None, default=None
        The signs that `violation` checks, along lines through held-out points. They are not
        passed to the estimators. A dict by output gives each its own signs.
    params : dict, default=None
        Arguments of `fit`, such as "replication". Each goes to every fit that takes it, also
        inside pipelines, searches and ensembles. "sample_weight" also weighs the held-out runs.
        "groups" goes to the splitter, and a number of folds then holds out whole groups.
    n_jobs : int, default=None
        The number of fits at once, through joblib.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    Comparison
        A table that prints, with `best_` (a name) and `to_frame()`. Its columns are `rmse`,
        `rmse_difference` from the best and its paired `std_error`, the `coverage` of 95% intervals
        for a run, `violation`, `fit_time` and `error`. Index it by an output for that one's table.

    Notes
    -----
    `params` travel by scikit-learn's metadata routing, which you need not enable, and follow
    `set_fit_request`. You get a warning for an entry that no fit takes, for one that a wrapper
    cannot pass on, and for a model that takes no weights.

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
    by_subject = {f"The estimator {name!r}": each for name, each in estimators.items()}
    runs, learners = read_folds(by_subject, X, y, cv, params)
    signs = None
    if monotonic_cst is not None:
        signs = read_signs_by_output(monotonic_cst, describe_table(runs.X)[1], runs.names)
    results = parallel_map(
        partial(_try_fold, runs, signs),
        [(learner, fold) for learner in learners for fold in runs.folds],
        n_jobs=n_jobs,
        verbose=verbose,
        description="Fits",
    )
    n_folds = len(runs.folds)
    by_name = {
        name: _join_folds(name, results[k * n_folds : (k + 1) * n_folds])
        for k, name in enumerate(estimators)
    }
    tables = [_tabulate(by_name, runs, [k], 1.0) for k in range(len(runs.names))]
    if len(tables) == 1:
        return tables[0]
    grids = [each.held_out.grid for each in by_name.values() if each.held_out is not None]
    grid = next((grid for grid in grids if grid is not None), None)
    units = _deviations(runs) if grid is None else 1.0
    overall = _tabulate(by_name, runs, list(range(len(tables))), units)
    return replace(overall, by_output=dict(zip(runs.names, tables, strict=True)), grid=grid)


@dataclass(frozen=True)
class _Performance:
    """How an estimator did, in one fold or in all. One that failed has only its `error`."""

    held_out: HeldOut | None = None
    violation: Vector | None = None  # of each output
    error: str | None = None


def _violation(surrogate: Surrogate, runs: FoldedRuns, test: Indices, signs: Signs) -> Vector:
    """Cross the range of all the runs, on lines through some held-out points."""
    points = test[np.unique(runs.point[test], return_index=True)[1]]
    rows = points[:: math.ceil(len(points) / LINES_PER_FOLD)]
    columns = describe_table(runs.X, surrogate.factors(runs.X))[1]
    predict = partial(runs.expected, surrogate)
    return largest_falls(predict, runs.X, rows, columns, signs, STEPS_PER_LINE).max(axis=1)


def _try_fold(runs: FoldedRuns, signs: Signs | None, task: tuple[Learner, Fold]) -> _Performance:
    """Validate on one fold. Troubles are returned, since a worker's warnings may be lost."""
    learner, fold = task
    try:
        surrogate, held_out = runs.validate(learner, fold, [COVERAGE])
        if signs is None:
            return _Performance(held_out)
        notes = list(held_out.notes)
        measure = partial(_violation, surrogate, runs, fold[1], signs)
        violation = if_available(measure, "The violation", notes.append)
    except Exception as error:
        return _Performance(error=f"{type(error).__name__}: {error}")
    held_out = replace(held_out, notes=tuple(notes))
    return _Performance(held_out, violation)


def _join_folds(name: str, results: list[_Performance]) -> _Performance:
    """Gather an estimator's folds, and warn of what went wrong in them."""
    parts = []
    for result in results:
        if result.held_out is None:
            warn(f"The estimator {name!r} failed, and has no scores. {result.error}")
            return result
        parts.append(result.held_out)
    held_out = HeldOut.join(parts)
    for note in held_out.notes:
        warn(f"The estimator {name!r} lacks a score. {note}")
    violations = [result.violation for result in results if result.violation is not None]
    return _Performance(held_out, np.max(violations, 0) if len(violations) == len(parts) else None)


def _deviations(runs: FoldedRuns) -> Vector:
    """Find each output's standard deviation. It is infinite for a constant, which so drops out."""
    Y = np.ma.masked_invalid(runs.y[runs.weights > 0])
    weights = runs.weights[runs.weights > 0]
    squares = (Y - np.ma.average(Y, axis=0, weights=weights)) ** 2
    deviations = np.sqrt(np.ma.average(squares, axis=0, weights=weights))
    return np.ma.masked_where(Y.min(axis=0) == Y.max(axis=0), deviations).filled(np.inf)


def _tabulate(
    results: dict[str, _Performance], runs: FoldedRuns, outputs: list[int], units: Vector | float
) -> Comparison:
    """Score the held-out values of some outputs together, each in its unit."""
    Y = runs.y[runs.held_out][:, outputs]
    is_known = ~np.isnan(Y)
    rows = runs.held_out[is_known.nonzero()[0]]
    weights = runs.weights[rows] / runs.weights[rows].sum()
    points, point = np.unique(runs.point[rows], return_inverse=True)
    columns: dict[str, Any] = {heading: np.full(len(results), np.nan) for heading in STYLES}
    influence = np.full((len(results), len(points)), np.nan)
    for k, result in enumerate(results.values()):
        if (held_out := result.held_out) is None or not len(rows):
            continue
        errors = ((Y - held_out.prediction[:, outputs]) / units)[is_known]
        columns["rmse"][k], influence[k] = _rmse_and_influence(errors, weights, point)
        columns["fit_time"][k] = held_out.fit_time
        if result.violation is not None:
            columns["violation"][k] = np.max(result.violation[outputs] / units)
        if held_out.intervals is not None:
            columns["coverage"][k] = runs.shares_covered(held_out.intervals, outputs)[0]

    names = tuple(results)
    failures = np.array([result.error for result in results.values()], dtype=object)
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
