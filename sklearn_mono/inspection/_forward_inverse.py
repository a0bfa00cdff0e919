"""The runs of a design, among the inputs and among the outputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.lines import describe_table
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.tables import read_matrix, read_rows
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._numerics.cube import ranges, to_cube, with_indicators
from sklearn_mono._typing import Matrix, Table, Vector
from sklearn_mono.inspection._plotting import draw_legend, label_axis, pyplot

PHASE_STYLES = [{"marker": "o", "color": "C0"}, {"marker": "^", "color": "C1"}]


class ForwardInverseDisplay:
    """The runs of a design in the space of the inputs, beside their images among the outputs.

    Runs that are even among the inputs may crowd among the outputs, which leaves an inverse
    metamodel without data elsewhere. Each title gives the smallest distance between two runs, over
    all columns, with each column's range coded from -1 to 1. Two levels of a factor are as far
    apart as the ends of a range. Make one with `from_design` or `from_runs`.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_features)
        The inputs, which may hold factors.
    Y : ndarray of shape (n_runs, n_outputs)
        The outputs.
    n_initial : int, default=None
        The number of leading runs that form the first phase, if there are two.
    feature_names, output_names : sequence of str, default=None
        The names of the columns.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of two matplotlib Axes
        The inputs, then the outputs.
    scatters_ : ndarray of shape (2, n_phases)
        The matplotlib PathCollection of each space and phase.

    References
    ----------
    R. R. Barton. DOE for fitting forward and inverse simulation metamodels. Slides, The
    Pennsylvania State University.

    Examples
    --------
    >>> from sklearn_mono.inspection import ForwardInverseDisplay
    >>> X, Y = [[0, 0], [0, 1], [1, 0]], [[0, 0], [0.1, 0], [1, 1]]
    >>> display = ForwardInverseDisplay.from_runs(X, Y)
    >>> [ax.get_title() for ax in display.axes_]
    ['Inputs: smallest distance 2', 'Outputs: smallest distance 0.2']
    """

    def __init__(
        self,
        X: Table,
        Y: Matrix,
        *,
        n_initial: int | None = None,
        feature_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        self.X = X
        self.Y = Y
        self.n_initial = n_initial
        self.feature_names = feature_names
        self.output_names = output_names

    @classmethod
    def from_design(cls, design: Any, **plot_kw: Any) -> Self:
        """Plot the runs that a design has been told so far.

        Parameters
        ----------
        design : ForwardInverseDesign
            The design.
        **plot_kw : dict
            Passed to `plot`.

        Returns
        -------
        ForwardInverseDisplay
            The display.
        """
        if not len(getattr(design, "X_", ())):
            raise ValueError(
                "design must be a ForwardInverseDesign with results. Call its run or tell first, "
                "or plot arrays with from_runs."
            )
        return cls(
            design.X_,
            design.Y_,
            n_initial=design.n_initial_,
            feature_names=design.feature_names_,
            output_names=design.output_names_,
        ).plot(**plot_kw)

    @classmethod
    def from_runs(cls, X: Table, Y: Table, *, n_initial: int | None = None, **plot_kw: Any) -> Self:
        """Plot any runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The inputs.
        Y : array-like of shape (n_runs, n_outputs) or (n_runs,)
            The outputs.
        n_initial : int, default=None
            The number of leading runs that form the first phase, if there are two.
        **plot_kw : dict
            Passed to `plot`.

        Returns
        -------
        ForwardInverseDisplay
            The display.
        """
        check_number("n_initial", n_initial, low=1, integer=True, options=[None])
        Y = np.reshape(np.asarray(Y), (-1, 1)) if np.ndim(Y) == 1 else Y
        outputs = read_matrix(Y, "Y")
        X, features = describe_table(X)
        inputs = read_rows(X, features)
        if len(inputs) != len(outputs):
            raise ValueError(f"Y has {len(outputs)} rows for {len(inputs)} in X. Give one per run.")
        targets = Columns.of_table(Y)
        return cls(
            X if features.factors else inputs,
            outputs,
            n_initial=n_initial,
            feature_names=features.names if features.named else None,
            output_names=targets.names if targets.named else None,
        ).plot(**plot_kw)

    def plot(
        self, *, ax: Any = None, features: Any = None, outputs: Any = None, **scatter_kw: Any
    ) -> Self:
        """Draw both spaces.

        Parameters
        ----------
        ax : two matplotlib Axes, default=None
            Where to draw; by default in a new figure.
        features, outputs : one or two columns, default=None
            What to show, by name or position; by default the first two. A single column is drawn
            against the number of the run.
        **scatter_kw : dict
            Passed to `scatter`.

        Returns
        -------
        self
            The display.
        """
        panels = [
            _read_panel("Inputs", self.X, self.feature_names, "x", features, "features"),
            _read_panel("Outputs", self.Y, self.output_names, "y", outputs, "outputs"),
        ]
        if ax is None:
            ax = pyplot().subplots(1, 2, figsize=(8, 4), layout="constrained")[1]
        if np.size(ax) != 2:
            raise ValueError("ax must be two Axes, for the inputs and the outputs: subplots(1, 2).")
        self.axes_ = np.ravel(ax)
        self.figure_ = self.axes_[0].figure

        runs = np.arange(len(self.X))
        phases = [rows for rows in np.split(runs, [self.n_initial or len(runs)]) if len(rows)]
        self.scatters_ = np.empty((2, len(phases)), dtype=object)
        for i, (axes, (title, shown)) in enumerate(zip(self.axes_, panels, strict=True)):
            x, y = [*shown, _Axis("Run", (runs + 1).astype(float), None)][:2]
            for k, rows in enumerate(phases):
                style = {**PHASE_STYLES[k], "label": f"Phase {k + 1}", **scatter_kw}
                if "c" in scatter_kw:
                    del style["color"]
                self.scatters_[i, k] = axes.scatter(x.values[rows], y.values[rows], **style)
            axes.set_title(title)
            label_axis(axes.xaxis, x.name, x.levels)
            label_axis(axes.yaxis, y.name, y.levels)
        if len(phases) > 1:
            draw_legend(self.axes_[1])
        return self


class _Axis(NamedTuple):
    name: str
    values: Vector
    levels: list[str] | None


def _read_panel(
    title: str, table: Table, names: Sequence[str] | None, letter: str, chosen: Any, parameter: str
) -> tuple[str, list[_Axis]]:
    """Complete the title of a space, and find the columns to show."""
    table, columns = describe_table(table)
    values = read_rows(table, columns)
    if names is not None:
        columns = replace(columns, names=tuple(names), named=True)
    elif not columns.named:
        columns = replace(
            columns, names=tuple(f"{letter}{j}" for j in range(len(columns))), named=True
        )
    positions = columns.positions(range(len(columns))[:2] if chosen is None else chosen, parameter)
    if len(positions) not in (1, 2):
        raise ValueError(f"{parameter} must give one or two columns; got {chosen!r}.")
    if len(values) > 1:
        title += f": smallest distance {_smallest_distance(values, columns):.2g}"
    levels = {factor.position: factor.level_names for factor in columns.factors}
    return title, [_Axis(columns.names[j], values[:, j], levels.get(j)) for j in positions]


def _smallest_distance(values: Matrix, columns: Columns) -> float:
    n_levels = {factor.position: len(factor) for factor in columns.factors}
    n_coordinates = len(columns) + sum(n_levels.values())
    DENSE_ENTRIES.check(len(values) * n_coordinates, "With a column for each level, X has")
    coded = 2 * with_indicators(to_cube(values, ranges(values)), n_levels)
    if len(group_rows(coded)[0]) < len(coded):  # a tree is slow on many equal rows
        return 0.0
    return KDTree(coded).query(coded, [2])[0].min()
