"""Held-out runs against what a model predicted for them."""

from functools import partial
from typing import Any, Self

import numpy as np

from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._prediction.held_out import HeldOut, read_folds
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.inspection._plotting import pyplot

NOMINAL = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
N_PANELS = 3
IDEAL_STYLE = {"color": "0.4", "linestyle": "--", "linewidth": 1}
MISS_COLOR = "tab:red"


class ValidationDisplay:
    """Three panels on held-out runs: predictions with intervals, residuals, and coverage.

    The intervals are those for one run. A bend in the residuals shows lack of fit, and a funnel
    uneven noise. A coverage curve below the diagonal shows intervals that are too narrow. Make one
    with `from_estimator`.

    Parameters
    ----------
    y_true, y_pred : ndarray of shape (n_runs,)
        The held-out responses, and their predictions.
    intervals : ndarray of shape (n_runs, 2), default=None
        The interval for each run.
    coverage : float, default=0.95
        The level of those intervals.
    nominal_coverage, real_coverage : ndarray of shape (n_levels,), default=None
        Several levels, and the share of the runs that their intervals held.

    Attributes
    ----------
    figure_ : matplotlib Figure
        What `plot` drew in.
    axes_ : ndarray of shape (3,)
        The panels.
    scatters_ : list of matplotlib PathCollection
        The runs in the first two panels.
    line_ : matplotlib Line2D or None
        The coverage curve, if the model has intervals.

    Examples
    --------
    >>> from sklearn_mono import StochasticKrigingRegressor
    >>> from sklearn_mono.datasets import make_mm1_queue
    >>> from sklearn_mono.inspection import ValidationDisplay
    >>> runs = make_mm1_queue(n_replications=5, random_state=0)
    >>> model = StochasticKrigingRegressor(random_state=0)
    >>> display = ValidationDisplay.from_estimator(model, runs.data, runs.target)
    >>> display.intervals.shape == (len(runs.target), 2)
    True
    """

    def __init__(
        self,
        y_true: Vector,
        y_pred: Vector,
        *,
        intervals: Matrix | None = None,
        coverage: float = 0.95,
        nominal_coverage: Vector | None = None,
        real_coverage: Vector | None = None,
    ) -> None:
        self.y_true = y_true
        self.y_pred = y_pred
        self.intervals = intervals
        self.coverage = coverage
        self.nominal_coverage = nominal_coverage
        self.real_coverage = real_coverage

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Table,
        y: Table,
        cv: Any = None,
        *,
        params: Any = None,
        coverage: float = 0.95,
        n_jobs: int | None = None,
        ax: Any = None,
        **scatter_kw: Any,
    ) -> Self:
        """Cross-validate a model, and plot the held-out runs.

        Parameters
        ----------
        estimator : estimator, pipeline or search
            A regressor of one output, of which clones are fitted. A classifier shows its
            probability.
        X : array-like of shape (n_runs, n_features)
            One row per run. Columns may hold factors.
        y : array-like of shape (n_runs,)
            The response.
        cv : int, splitter, iterable of (train, test) or None, default=None
            As in `model_selection.compare`: by default five folds of whole design points.
        params : dict, default=None
            Arguments of `fit`, such as "replication", as in `model_selection.compare`.
        coverage : float, default=0.95
            The level of the intervals in the first two panels.
        n_jobs : int, default=None
            The number of fits at once, through joblib.
        ax : array of three matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        **scatter_kw : dict
            Passed to matplotlib's `scatter`.

        Returns
        -------
        ValidationDisplay
            The display, with the runs in the order of `X`.
        """
        pyplot()  # if it is missing, say so before the work
        _check_axes(ax)
        check_number("coverage", coverage, low=0, high=1, strict=True)
        runs, [learner] = read_folds({"The estimator": estimator}, X, y, cv, params)
        nominal = sorted({*NOMINAL, float(coverage)})
        validate = partial(runs.validate, learner, coverages=nominal)
        fits = parallel_map(validate, runs.folds, n_jobs=n_jobs)
        held_out = HeldOut.join([part for _, part in fits])
        for note in held_out.notes:
            warn(note)

        order = np.argsort(runs.held_out, kind="stable")
        display = cls(runs.y[runs.held_out[order]], held_out.prediction[order], coverage=coverage)
        if held_out.intervals is not None:
            display.intervals = held_out.intervals[nominal.index(float(coverage)), order]
            display.nominal_coverage = np.array(nominal)
            display.real_coverage = runs.shares_covered(held_out.intervals)
        return display.plot(ax=ax, **scatter_kw)

    def plot(self, *, ax: Any = None, **scatter_kw: Any) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : array of three matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        **scatter_kw : dict
            Passed to matplotlib's `scatter`.

        Returns
        -------
        self
            The display.
        """
        _check_axes(ax)
        if ax is None:
            ax = pyplot().subplots(1, N_PANELS, figsize=(11, 3.6), layout="constrained")[1]
        self.axes_ = np.ravel(ax)
        self.figure_ = self.axes_[0].figure
        runs, residuals, coverages = self.axes_
        predicted = np.asarray(self.y_pred, dtype=float)
        self.scatters_ = [
            self._draw_runs(runs, np.zeros(len(predicted)), scatter_kw),
            self._draw_runs(residuals, predicted, scatter_kw),
        ]
        span = [predicted.min(), predicted.max()]
        runs.plot(span, span, **IDEAL_STYLE)
        runs.set_ylabel("Held-out run")
        if self.intervals is not None:
            runs.legend(loc="upper left", fontsize="small")
        residuals.axhline(0, **IDEAL_STYLE)
        residuals.set_ylabel("Run minus prediction")
        self.line_ = self._draw_coverage(coverages)
        return self

    def _draw_runs(self, panel: Any, baseline: Vector, scatter_kw: dict[str, Any]) -> Any:
        """Draw the runs and their intervals above a baseline, and ring the misses."""
        predicted = np.asarray(self.y_pred, dtype=float)
        heights = np.asarray(self.y_true, dtype=float) - baseline
        scatter = panel.scatter(predicted, heights, **{"s": 9, "zorder": 2, **scatter_kw})
        panel.set_xlabel("Prediction")
        if self.intervals is not None:
            lower, upper = np.transpose(self.intervals) - baseline
            bars = np.unique([predicted, lower, upper], axis=1)
            label = f"{100 * self.coverage:.10g}% interval"
            panel.vlines(*bars, color="0.8", linewidth=1.5, zorder=1, label=label)
            missed = (heights < lower) | (heights > upper)
            ring = {"s": 30, "facecolors": "none", "edgecolors": MISS_COLOR, "label": "Outside it"}
            panel.scatter(predicted[missed], heights[missed], **ring)
        return scatter

    def _draw_coverage(self, panel: Any) -> Any:
        limits = (0, 1.02)
        panel.set(xlabel="Nominal coverage", ylabel="Real coverage", xlim=limits, ylim=limits)
        if self.real_coverage is None:
            panel.text(0.5, 0.5, "This model gives no\nintervals for a run", ha="center")
            return None
        panel.plot([0, 1], [0, 1], **IDEAL_STYLE)
        return panel.plot(self.nominal_coverage, self.real_coverage, marker="o", markersize=4)[0]


def _check_axes(ax: Any) -> None:
    if ax is not None and np.size(ax) != N_PANELS:
        raise ValueError(f"ax has {np.size(ax)} axes. Give {N_PANELS}, one per panel.")
