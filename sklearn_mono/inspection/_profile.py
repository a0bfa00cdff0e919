"""Predictions along each input: drawn through one point, or searched for moves against a sign."""

import textwrap
from collections.abc import Mapping
from functools import partial
from itertools import cycle, product
from typing import Any, Self

import numpy as np

from sklearn_mono._inputs.cells import code_values, to_numbers
from sklearn_mono._inputs.columns import Columns, by_column, plain
from sklearn_mono._inputs.frames import column_of, is_frame, take_rows
from sklearn_mono._inputs.lines import (
    check_steps,
    describe_table,
    grid_along,
    has_numbers_as_levels,
    largest_falls,
    lines_through,
)
from sklearn_mono._inputs.outputs import read_signs_by_output
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.tables import in_order
from sklearn_mono._limits import LINE_PREDICTIONS, PANEL_ROWS
from sklearn_mono._prediction.surrogate import Surrogate, if_available
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.inspection._plotting import draw_legend, keep_in_legend, label_axis, pyplot

FIRST_ROW = np.zeros(1, dtype=np.intp)
MOST_LEVELS = 30  # of a factor that is drawn without being asked for
MOST_QUOTED = 12  # inputs in the caption
LETTERS_PER_INCH = 13  # of the caption
DASHES = ["-", "--", ":", "-."]  # of the models of a curve
CENTER_STYLE = {"color": "0.5", "linestyle": ":", "linewidth": 1}


def monotonicity_violation(
    estimator: Any, X: Table, monotonic_cst: Any, *, n_steps: int = 50
) -> Vector:
    """Measure, per input, the largest move of the predictions against its direction.

    Through each row of `X` runs a line on which one input crosses its range in `X`, and the others
    stay. The violation is the largest fall from any point of a line to any later one. Zero is
    evidence, not proof: the lines are finitely many.

    Parameters
    ----------
    estimator : fitted estimator or callable
        Any regressor, pipeline, search or function of a table. A binary classifier is judged by
        its probability.
    X : array-like of shape (n, n_features)
        The rows that the lines pass through. Columns may hold factors.
    monotonic_cst : int, sequence or dict
        1, -1 or 0 for each input, one sign for all, or a dict by column. An ordered category may
        have a sign, and one sign for all leaves the other factors free. A dict by output gives
        each output its own signs.
    n_steps : int, default=50
        The number of points on a line. A two-level input or a factor takes only its levels.

    Returns
    -------
    ndarray of shape (n_features,) or (n_outputs, n_features)
        The violations, in the units of the response. A free input has 0.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_mono.inspection import monotonicity_violation
    >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, -2, 1, -1]
    >>> monotonicity_violation(LinearRegression().fit(X, y), X, [1, 1]).round(6)
    array([0., 2.])
    """
    check_steps(n_steps)
    surrogate = _of_means(estimator)
    X, columns = describe_table(X, surrogate.factors(X))
    n_outputs = surrogate.means(take_rows(X, FIRST_ROW)).shape[1]
    signs = read_signs_by_output(monotonic_cst, columns, surrogate.output_names(n_outputs))
    n_lines = len(X) * int(signs.any(axis=0).sum())
    LINE_PREDICTIONS.check(n_lines * int(n_steps), "These lines need")
    falls = largest_falls(surrogate.means, X, np.arange(len(X)), columns, signs, n_steps)
    return falls[0] if n_outputs == 1 else falls


class ProfileDisplay:
    """One panel per input: the predictions as it varies and the others stay at a centre.

    Several models can be overlaid, with their intervals as bands. A reversal that an average over
    the other inputs would hide shows here. Make one with `from_estimator`.

    Named outputs have a row of panels each. A curve is drawn whole, with its band: each panel shows
    it at the centre and at both ends of one input.

    Parameters
    ----------
    grids : dict of str to ndarray of shape (n_steps,)
        The values of each input, by its name. An array of objects holds the levels of a factor.
    predictions : dict of str to list of ndarray of shape (n_steps,)
        By the name of a model, its predictions along each grid. Outputs add a second axis.
    intervals : dict of str to list of ndarray of shape (n_steps, 2), default=None
        The bands of those models that have them.
    center : dict of str to float or level, default=None
        The centre, which is marked in each panel and stated above a new figure.
    outputs : list of str, default=None
        The names of several outputs.
    positions : ndarray of shape (n_outputs,), default=None
        Their places, if they form a curve. It is drawn at each value in `grids`.

    Attributes
    ----------
    figure_ : matplotlib Figure
        What `plot` drew in.
    axes_ : ndarray of shape (n_panels,)
        The panels, row by row.
    lines_ : dict of str to list of matplotlib Line2D
        Each model's curves.

    References
    ----------
    F. A. Ahrens (2015). Monotonic response surface estimation by constrained coefficients. Winter
    Simulation Conference. Figures 3 and 4.

    Examples
    --------
    >>> from sklearn_mono import ConstrainedQuadraticRegressor
    >>> from sklearn_mono.datasets import load_ahrens
    >>> from sklearn_mono.inspection import ProfileDisplay
    >>> X, y = load_ahrens(return_X_y=True)
    >>> models = {
    ...     "free": ConstrainedQuadraticRegressor(None).fit(X, y),
    ...     "monotone": ConstrainedQuadraticRegressor([1, 1, 1, 0, 0]).fit(X, y),
    ... }
    >>> ProfileDisplay.from_estimator(models, X, features=[0, 1, 2]).axes_.shape
    (3,)
    """

    def __init__(
        self,
        grids: dict[str, Vector],
        predictions: dict[str, list[Vector]],
        *,
        intervals: dict[str, list[Matrix]] | None = None,
        center: dict[str, Any] | None = None,
        outputs: list[str] | None = None,
        positions: Vector | None = None,
    ) -> None:
        self.grids = grids
        self.predictions = predictions
        self.intervals = intervals
        self.center = center
        self.outputs = outputs
        self.positions = positions

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Table,
        *,
        features: Any = None,
        center: Any = None,
        coverage: float | None = 0.95,
        n_steps: int = 50,
        name: str | None = None,
        ax: Any = None,
        **line_kw: Any,
    ) -> Self:
        """Compute the profiles of fitted models, and plot them.

        Parameters
        ----------
        estimator : fitted estimator or callable, or dict of them by name
            Any regressors, pipelines, searches or functions of a table, with the same outputs. A
            binary classifier shows its probability.
        X : array-like of shape (n, n_features)
            Rows that give each input its range. Columns may hold factors.
        features : list of columns, default=None
            The inputs to draw; by default all that vary, but no factor of over 30 levels.
        center : sequence of shape (n_features,) or dict by column, default=None
            The point that the profiles pass through. An input that is not given takes its median
            level in `X`, or if it is text its most frequent one.
        coverage : float or None, default=0.95
            Of the bands for the mean, from `predict_interval` or `return_std`. None draws none.
        n_steps : int, default=50
            The number of points on a curve. A two-level input or a factor takes only its levels.
        name : str, default=None
            The label of a single model; by default its class.
        ax : matplotlib Axes or array of them, default=None
            One per panel, such as the `axes_` of another display; by default a new figure.
        **line_kw : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        ProfileDisplay
            The display.
        """
        check_steps(n_steps)
        check_number("coverage", coverage, low=0, high=1, strict=True, options=[None])
        if isinstance(estimator, Mapping):
            surrogates = {label: _of_means(model) for label, model in estimator.items()}
        else:
            surrogate = _of_means(estimator)
            surrogates = {name or surrogate.label: surrogate}
        X, columns = describe_table(X, [f for each in surrogates.values() for f in each.factors(X)])
        drawn = _read_features(features, X, columns, ax)
        middle = _read_center(center, X, columns)
        row = X
        for j, value in enumerate(middle):
            cell = np.array([value], dtype=object if columns.is_factor[j] else None)
            row = lines_through(row, FIRST_ROW, j, cell)
        grids = {columns.names[j]: grid_along(X, columns, j, n_steps) for j in drawn}
        positions = next((s.grid for s in surrogates.values() if s.grid is not None), None)
        marks = dict(zip(columns.names, middle, strict=True))
        for feature, grid in grids.items():
            if positions is not None and grid.dtype != object:
                grids[feature] = np.unique([grid[0], float(marks[feature]), grid[-1]])
        lines = [lines_through(row, FIRST_ROW, j, grids[columns.names[j]]) for j in drawn]

        outputs = _output_names(list(surrogates.values()), lines[0])
        predictions = {}
        intervals = {}
        for label, surrogate in surrogates.items():
            predictions[label] = list(map(surrogate.means if outputs else surrogate.mean, lines))
            if coverage is not None:
                compute = partial(_bands, surrogate, lines, coverage)
                if bands := if_available(compute, f"The bands of {label!r}"):
                    intervals[label] = bands
        display = cls(grids, predictions, intervals=intervals, center=marks, outputs=outputs)
        display.positions = positions
        return display.plot(ax=ax, **line_kw)

    def plot(self, *, ax: Any = None, n_cols: int = 4, **line_kw: Any) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None
            One per panel; by default a new figure.
        n_cols : int, default=4
            The most panels in a row of a new figure.
        **line_kw : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        self
            The display.
        """
        check_number("n_cols", n_cols, low=1, integer=True)
        rows = self.outputs if self.positions is None else None
        panels = list(product(range(len(rows or [""])), enumerate(self.grids)))
        self.axes_ = _new_axes(len(panels), n_cols, rows) if ax is None else np.ravel(ax)
        if len(self.axes_) != len(panels):
            raise ValueError(f"ax has {len(self.axes_)} axes. Give {len(panels)}, one per panel.")
        self.figure_ = self.axes_[0].figure
        self.lines_: dict[str, list[Any]] = {label: [] for label in self.predictions}
        for panel, (output, (k, feature)) in zip(self.axes_, panels, strict=True):
            if self.positions is None:
                self._draw_profiles(panel, k, feature, output, line_kw)
            else:
                self._draw_curves(panel, k, feature, line_kw)
        if self.positions is None:
            draw_legend(self.axes_[0], fontsize="small")
        if ax is None and self.center and len(self.center) > 1:
            width = int(LETTERS_PER_INCH * self.figure_.get_figwidth())
            caption = textwrap.fill(_caption(self.center), width)
            self.figure_.suptitle(caption, fontsize="small", parse_math=False)
        return self

    def _draw_profiles(
        self, panel: Any, k: int, feature: str, output: int, line_kw: dict[str, Any]
    ) -> None:
        """Draw lines with bands or, for a factor, points with bars."""
        grid = np.asarray(self.grids[feature])
        is_factor = grid.dtype.kind in "OU"
        x = np.arange(len(grid)) if is_factor else grid
        style = {"marker": "o" if is_factor or len(grid) <= 2 else ""}
        if is_factor and "ls" not in line_kw:
            style["linestyle"] = ""
        for label, curves in self.predictions.items():
            y = np.reshape(curves[k], (len(x), -1))[:, output]
            (line,) = panel.plot(x, y, **{"label": label, **style, **line_kw})
            self.lines_[label].append(line)
            if "label" not in line_kw:
                keep_in_legend(line)
            if self.intervals and label in self.intervals:
                band = np.reshape(self.intervals[label][k], (len(x), -1, 2))[:, output].T
                if is_factor:
                    panel.vlines(x, *band, color=line.get_color(), alpha=0.3, linewidth=5)
                else:
                    panel.fill_between(x, *band, color=line.get_color(), alpha=0.2, linewidth=0)
        if self.center:
            middle = self.center[feature]
            for mark in x[grid == middle] if is_factor else [middle]:
                panel.axvline(mark, **CENTER_STYLE)
        label_axis(panel.xaxis, feature, grid if is_factor else None)
        if is_factor:
            panel.set_xlim(-0.5, len(grid) - 0.5)

    def _draw_curves(self, panel: Any, k: int, feature: str, line_kw: dict[str, Any]) -> None:
        """Draw whole curves, with a colour for each value and a style for each model."""
        order = np.argsort(np.asarray(self.positions))
        x = np.asarray(self.positions)[order]
        for (label, curves), dashes in zip(self.predictions.items(), cycle(DASHES)):
            for i, value in enumerate(self.grids[feature]):
                name = f"{label}, " * (len(self.predictions) > 1) + _stated(feature, value)
                (line,) = panel.plot(x, curves[k][i, order], color=f"C{i}", ls=dashes, label=name)
                line.set(**line_kw)
                self.lines_[label].append(line)
                keep_in_legend(line)
                if self.intervals and label in self.intervals:
                    band = self.intervals[label][k][i, order].T
                    panel.fill_between(x, *band, color=line.get_color(), alpha=0.2, linewidth=0)
        label_axis(panel.xaxis, "Position")
        draw_legend(panel, fontsize="small")


def _stated(name: str, value: Any) -> str:
    return f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"


def _caption(center: dict[str, Any]) -> str:
    """Say where the other inputs are held."""
    held = [_stated(name, value) for name, value in center.items()]
    more = ", ..." * (len(held) > MOST_QUOTED)
    return f"Other inputs held at {', '.join(held[:MOST_QUOTED])}{more}"


def _new_axes(n_panels: int, n_cols: int, outputs: list[str] | None) -> Any:
    """Wrap the panels into rows that share their scale, or give each output a row of its own."""
    n_rows = len(outputs) if outputs else -(-n_panels // n_cols)
    PANEL_ROWS.check(len(outputs or ()), "This figure would have")
    n_cols = -(-n_panels // n_rows)
    size = (1 + 2.8 * n_cols, 0.4 + 2.6 * n_rows)
    shared = "row" if outputs else "all"
    figure, axes = pyplot().subplots(
        n_rows, n_cols, sharey=shared, squeeze=False, figsize=size, layout="constrained"
    )
    for spare in axes.ravel()[n_panels:]:
        spare.remove()
    for first, name in zip(axes[:, 0], outputs or (), strict=False):
        label_axis(first.yaxis, name)
    if not outputs:
        figure.supylabel("Prediction", fontsize="medium")
    return axes.ravel()[:n_panels]


def _output_names(surrogates: list[Surrogate], X: Table) -> list[str] | None:
    """Name the outputs as the first model does, unless there is only one."""
    counts = [surrogate.means(X).shape[1] for surrogate in surrogates]
    if len(set(counts)) > 1:
        raise ValueError(f"The models have {counts} outputs. Give models of the same outputs.")
    return surrogates[0].output_names(counts[0]) if counts[0] > 1 else None


def _typical_value(X: Table, columns: Columns, j: int) -> Any:
    """Take a value that occurs, since a two-level input has nothing between."""
    values = np.asarray(column_of(X, j))
    codes, missing = code_values(values)
    if missing.all():
        return np.nan
    factor = columns.factor(j)
    if factor is not None and not has_numbers_as_levels(factor):
        return values[np.argmax(codes == np.bincount(codes[~missing]).argmax())]
    present = values[~missing]
    present = np.sort(to_numbers(present, columns.label(j)) if factor is None else present)
    return present[(len(present) - 1) // 2]


def _read_center(center: Any, X: Table, columns: Columns) -> list[Any]:
    middle = [_typical_value(X, columns, j) for j in range(len(columns))]
    if is_frame(center):
        center = np.asarray(in_order(center, columns, "center"), dtype=object)
    if isinstance(center, Mapping) or (columns.named and by_column(center) is not None):
        for column, value in dict(center).items():
            middle[columns.position(column, "center")] = value
    elif center is not None:
        middle = np.ravel(np.asarray(center, dtype=object)).tolist()
        if len(middle) != len(columns):
            raise ValueError(
                f"center has {len(middle)} values for {len(columns)} inputs. Give one per input, "
                "or a dict of some."
            )
    for factor in columns.factors if center is not None else ():
        if plain(value := middle[factor.position]) not in factor.levels:
            raise ValueError(
                f"center holds {columns.label(factor.position)} at {value!r}. Give one of its "
                f"levels: {list(factor.levels)}."
            )
    return middle


def _read_features(features: Any, X: Table, columns: Columns, ax: Any) -> list[int]:
    """Find the inputs to draw. Given axes may leave room for those that hold numbers alone."""
    if features is None:
        crowded = {factor.position for factor in columns.factors if len(factor) > MOST_LEVELS}
        text = {f.position for f in columns.factors if not has_numbers_as_levels(f)}
        codes = (code_values(np.asarray(column_of(X, j)))[0] for j in range(len(columns)))
        varying = [j for j, column in enumerate(codes) if column.any()]
        features = [j for j in varying if j not in crowded & text]
        if ax is not None and np.size(ax) != len(features):
            features = [j for j in varying if j not in text] or features
    drawn = columns.positions(features, "features").tolist()
    if not drawn:
        raise ValueError("There is no input to draw. Give features, or an X whose columns vary.")
    return drawn


def _of_means(estimator: Any) -> Surrogate:
    surrogate = Surrogate(estimator)
    if len(surrogate.classes) > 2:
        raise ValueError(
            f"This {surrogate.label} has {len(surrogate.classes)} classes, and so no one response "
            "to follow along a line. Give a regressor, or a binary classifier."
        )
    return surrogate


def _bands(surrogate: Surrogate, lines: list[Table], coverage: float) -> list[Matrix]:
    return [surrogate.interval(line, coverage) for line in lines]
