"""The parameters and the checks of data that only the monotone process has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_mono._gp.coding import Coding, snap
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._inputs.columns import Columns, by_column
from sklearn_mono._inputs.design_points import group_rows, pool_runs
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._inputs.tables import read_rows
from sklearn_mono._limits import GIVEN_SLOPES, HELD_BY_DRAWS, REPEATED_RUNS, blocks
from sklearn_mono._typing import Indices, Matrix, Signs, Vector

DRAW_OVERHEAD = 1000  # values' worth of memory
ROUNDING = 1e-9  # a smaller fall, as a share of the range, is none


def read_length_scale(length_scale: Any, columns: Columns) -> Vector:
    """Read None, one number for all inputs, one per input or a dict. NaN marks one to learn."""
    lengths = np.full(len(columns), np.nan)
    if length_scale is None:
        return lengths
    given: Indices = np.arange(len(columns))
    values = length_scale
    if (named := by_column(length_scale)) is not None:
        given = columns.positions(named, "length_scale")
        values = list(named.values())
    try:
        lengths[given] = values
    except (TypeError, ValueError):
        lengths[given] = np.nan
    if not (lengths[given] > 0).all():
        raise ValueError(
            f"length_scale must be None, a positive number, one for each of the {len(columns)} "
            f"inputs, or a dict of them by column; got {length_scale!r}."
        )
    return lengths


def read_derivative_points(points: Any, columns: Columns, signs: Signs) -> Sites | None:
    """Read one table for all constrained inputs or a dict of tables. "auto" gives None."""
    if is_option(points, ["auto"]):
        return None
    if points is None or isinstance(points, str):
        raise ValueError(
            'derivative_points must be "auto", a table with a row per point, or a dict of such '
            f"tables by column; got {points!r}. For no constraint, use monotonic_cst=None."
        )
    if isinstance(points, Mapping):
        inputs = columns.positions(points, "derivative_points")
        tables = list(points.values())
    else:
        inputs = np.flatnonzero(signs)
        tables = [points] * len(inputs)

    sites = Sites.at(np.empty((0, len(columns))))
    for j, table in zip(inputs.tolist(), tables, strict=True):
        if not signs[j]:
            raise ValueError(
                f"derivative_points has points for {columns.label(j)}, which is free. Give it a "
                "sign in monotonic_cst, or leave it out."
            )
        sites += Sites.at(_read_table(table, columns), j)
    GIVEN_SLOPES.check(len(sites), "derivative_points constrains")
    return sites


def _read_table(table: Any, columns: Columns) -> Matrix:
    """Read distinct points. A frame's columns are matched to the inputs by name."""
    shape = np.shape(table)
    if len(shape) != 2 or shape[1] != len(columns):
        raise ValueError(
            f"derivative_points must have a row per point and {len(columns)} columns, like X; "
            f"got the shape {shape}."
        )
    if not shape[0]:
        return np.empty(shape)
    own = Columns.of_table(table)
    if own.named and columns.named:
        columns.positions(own.names, "derivative_points")  # which refuses other names
        table = table[list(columns.names)]
    X = Query.of(read_rows(table, columns, "derivative_points"), columns).rows
    return X[np.sort(group_rows(X)[0])]


def check_draws(n_draws: int, size: int) -> None:
    """Refuse more draws than fit, if each holds `size` values and some more."""
    HELD_BY_DRAWS.check(n_draws * (size + DRAW_OVERHEAD), f"{n_draws:,} particles would hold")


def repeat_runs(runs: Runs) -> Runs:
    """Replace weights by copies of the rows, for the published model."""
    if (runs.weights != np.round(runs.weights)).any():
        raise ValueError(
            "The published model takes sample_weight as a number of repeats, which must be whole. "
            "Round the weights, or use the default model."
        )
    REPEATED_RUNS.check(runs.weights.sum(), "With these weights the published model has")
    rows = np.repeat(np.arange(len(runs.y)), runs.weights.astype(np.intp))
    return replace(runs, X=runs.X[rows], y=runs.y[rows], weights=np.ones(len(rows)))


def refuse_contradiction(runs: Runs, signs: Signs) -> None:
    """Name the two rows that most clearly rule out a monotone interpolant."""
    X = runs.X
    y = runs.y
    coding = Coding.of(X, y, signs)  # in which every constrained input rises
    points = pool_runs(snap(coding.inputs(X)), coding.response(y), np.ones(len(y)))
    worst = ROUNDING
    pair = None
    for rows in blocks(len(points), len(points)):
        falls = points.mean[rows, None] - points.mean
        for column, sign in zip(points.X.T, signs, strict=True):
            falls *= column[rows, None] <= column if sign else column[rows, None] == column
        if falls.max() > worst:
            before, after = np.unravel_index(falls.argmax(), falls.shape)
            worst = falls.max()
            pair = (rows.start + before, after)
    if pair is not None:
        as_given = np.flatnonzero(runs.kept)
        high, low = (int(as_given[np.argmax(points.index == point)]) for point in pair)
        raise ValueError(
            f"The data contradict monotonic_cst: by its signs, y in row {low} cannot be below y in "
            f"row {high}, but it is. No monotone function passes through rows {min(low, high)} and "
            f'{max(low, high)}, as noise=0 demands. Use noise="auto", or correct the signs.'
        )
