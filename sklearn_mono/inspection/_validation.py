"""Held-out runs against what a model predicted for them."""

from functools import partial
from typing import Any, Self

import numpy as np

from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._limits import PANEL_ROWS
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
    with `from_estimator`. Named outputs have a row of panels each, and the values of a curve share
    one.

    Parameters
    ----------
    y_true, y_pred : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        The held-out responses, and their predictions.
    intervals : ndarray of shape (n_runs, 2) or (n_runs, n_outputs, 2), default=None
        The interval for each run.
    coverage : float, default=0.95
        The level of those intervals.
    nominal_coverage, real_coverage : ndarray of shape (n_levels,), default=None
        Several levels, and the share of the runs that their intervals held. With `outputs`, the
        shares have a row for each.
    outputs : list of str, default=None
        The names of the outputs, if each is to have a row of panels.

    Attributes
    ----------
    figure_ : matplotlib Figure
        What `plot` drew in.
    axes_ : ndarray of shape (3 * n_rows,)
        The panels, row by row.
    scatters_ : list of matplotlib PathCollection
        The runs in the first two panels of each row.
    line_ : matplotlib Line2D or None
        The last row's coverage curve, if the model has intervals.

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
        outputs: list[str] | None = None,
    ) -> None:
        self.y_true = y_true
        self.y_pred = y_pred
        self.intervals = intervals
        self.coverage = coverage
        self.nominal_coverage = nominal_coverage
        self.real_coverage = real_coverage
        self.outputs = outputs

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
            A regressor, of which clones are fitted. A classifier shows its probability.
        X : array-like of shape (n_runs, n_features)
            One row per run. Columns may hold factors.
        y : array-like of shape (n_runs,) or (n_runs, n_outputs)
            The response.
        cv : int, splitter, iterable of (train, test) or None, default=None
            As in `model_selection.compare`: by default five folds of whole design points.
        params : dict, default=None
            Arguments of `fit`, such as "replication", as in `model_selection.compare`.
        coverage : float, default=0.95
            The level of the intervals in the first two panels.
        n_jobs : int, default=None
            The number of fits at once, through joblib.
        ax : array of matplotlib Axes, default=None
            Three for each row of panels; by default they are in a new figure.
        **scatter_kw : dict
            Passed to matplotlib's `scatter`.

        Returns
        -------
        ValidationDisplay
            The display, with the runs in the order of `X`.
        """
        pyplot()  # if it is missing, say so before the work
        check_number("coverage", coverage, low=0, high=1, strict=True)
        runs, [learner] = read_folds({"The estimator": estimator}, X, y, cv, params)
        _check_axes(ax, 1, len(runs.names))
        nominal = sorted({*NOMINAL, float(coverage)})
        validate = partial(runs.validate, learner, coverages=nominal)
        fits = parallel_map(validate, runs.folds, n_jobs=n_jobs)
        held_out = HeldOut.join([part for _, part in fits])
        for note in held_out.notes:
            warn(note)

        order = np.argsort(runs.held_out, kind="stable")
        shown = 0 if len(runs.names) == 1 else slice(None)
        y_true, y_pred = runs.y[runs.held_out[order], shown], held_out.prediction[order, shown]
        display = cls(y_true, y_pred, coverage=coverage)
        if len(runs.names) > 1 and held_out.grid is None:
            display.outputs = runs.names
        if (intervals := held_out.intervals) is not None:
            display.intervals = intervals[nominal.index(float(coverage))][order, shown]
            display.nominal_coverage = np.array(nominal)
            by_row = [
                runs.shares_covered(intervals, [k]) for k in range(len(display.outputs or ()))
            ]
            display.real_coverage = np.array(by_row) if by_row else runs.shares_covered(intervals)
        return display.plot(ax=ax, **scatter_kw)

    def plot(self, *, ax: Any = None, **scatter_kw: Any) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : array of matplotlib Axes, default=None
            Three for each row of panels; by default they are in a new figure.
        **scatter_kw : dict
            Passed to matplotlib's `scatter`.

        Returns
        -------
        self
            The display.
        """
        names = self.outputs or [""]
        _check_axes(ax, len(names))
        if ax is None:
            PANEL_ROWS.check(len(names), "This figure would have")
            size = (11, 0.4 + 3.2 * len(names))
            ax = pyplot().subplots(len(names), N_PANELS, figsize=size, layout="constrained")[1]
        self.axes_ = np.ravel(ax)
        self.figure_ = self.axes_[0].figure
        self.scatters_ = []
        for k, (runs, residuals, coverages) in enumerate(self.axes_.reshape(-1, N_PANELS)):
            y_true, y_pred, ends = self._values_of_row(k)
            self.scatters_ += [
                self._draw_runs(runs, y_pred, y_true, ends, scatter_kw),
                self._draw_runs(residuals, y_pred, y_true - y_pred, ends - y_pred, scatter_kw),
            ]
            span = [y_pred.min(), y_pred.max()]
            runs.plot(span, span, **IDEAL_STYLE)
            runs.set_ylabel("Held-out run")
            runs.set_title(names[k], loc="left", parse_math=False)
            if self.intervals is not None:
                runs.legend(loc="upper left", fontsize="small")
            residuals.axhline(0, **IDEAL_STYLE)
            residuals.set_ylabel("Run minus prediction")
            self.line_ = self._draw_coverage(coverages, k)
        return self

    def _values_of_row(self, k: int) -> tuple[Vector, Vector, Matrix]:
        """Take the runs of one row of panels, their predictions, and a row for each end."""
        shape = np.shape(self.y_true)
        ends = np.full((*shape, 2), np.nan) if self.intervals is None else self.intervals
        table = np.concatenate([np.stack([self.y_true, self.y_pred], axis=-1), ends], axis=-1)
        table = table[:, k] if self.outputs else table.reshape(-1, 4)
        table = table[~np.isnan(table[:, 0])].T
        return table[0], table[1], table[2:]

    def _draw_runs(
        self, panel: Any, x: Vector, heights: Vector, ends: Matrix, scatter_kw: dict[str, Any]
    ) -> Any:
        """Draw the runs and their intervals, and ring the misses."""
        scatter = panel.scatter(x, heights, **{"s": 9, "zorder": 2, **scatter_kw})
        panel.set_xlabel("Prediction")
        if self.intervals is not None:
            bars = np.unique([x, *ends], axis=1)
            label = f"{100 * self.coverage:.10g}% interval"
            panel.vlines(*bars, color="0.8", linewidth=1.5, zorder=1, label=label)
            missed = (heights < ends[0]) | (heights > ends[1])
            ring = {"s": 30, "facecolors": "none", "edgecolors": MISS_COLOR, "label": "Outside it"}
            panel.scatter(x[missed], heights[missed], **ring)
        return scatter

    def _draw_coverage(self, panel: Any, k: int) -> Any:
        limits = (0, 1.02)
        panel.set(xlabel="Nominal coverage", ylabel="Real coverage", xlim=limits, ylim=limits)
        if self.real_coverage is None:
            panel.text(0.5, 0.5, "This model gives no\nintervals for a run", ha="center")
            return None
        panel.plot([0, 1], [0, 1], **IDEAL_STYLE)
        shares = np.atleast_2d(self.real_coverage)[k]
        return panel.plot(self.nominal_coverage, shares, marker="o", markersize=4)[0]


def _check_axes(ax: Any, *n_rows: int) -> None:
    """Refuse axes that fit none of the possible numbers of rows."""
    if ax is not None and np.size(ax) / N_PANELS not in n_rows:
        raise ValueError(f"ax has {np.size(ax)} axes. Give {N_PANELS * n_rows[-1]}, one per panel.")
