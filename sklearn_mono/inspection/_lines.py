"""Lines through the rows of a table, along which one input varies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.frames import (
    column_of,
    is_frame,
    take_rows,
    with_column,
)
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.runs import read_vector
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._typing import Indices, Table


def check_steps(n_steps: int) -> None:
    """Refuse a number of points on a line that is too small or too large."""
    check_number("n_steps", n_steps, low=2, integer=True)
    DENSE_ENTRIES.check(n_steps, "A line of n_steps points has")


def grid_along(X: Table, columns: Columns, j: int, n_steps: int) -> NDArray[Any]:
    """Span column j: by its levels if it has two or is a factor, else evenly.

    The levels of a factor come as objects, taken from the column itself.
    """
    column = column_of(X, j)
    if (factor := columns.factor(j)) is not None:
        cells = np.asarray(column)
        codes, first = np.unique(factor.encode(cells)[0], return_index=True)
        return cells[first[codes >= 0]].astype(object)
    levels = np.unique(read_vector(column, None, columns.label(j)))
    return levels if len(levels) <= 2 else np.linspace(levels[0], levels[-1], n_steps)


def lines_through(X: Table, rows: Indices, j: int, grid: NDArray[Any]) -> Table:
    """Repeat each of the rows for every value of `grid` in column j, in a table like `X`."""
    DENSE_ENTRIES.check(len(rows) * len(grid) * X.shape[1], "A line through X has")
    repeated = np.repeat(rows, len(grid))
    values = np.tile(grid, len(rows))
    are_levels = grid.dtype.kind != "f" or (len(grid) <= 2 and (grid % 1 == 0).all())
    if is_frame(X):
        return with_column(take_rows(X, repeated), j, values, keep_type=are_levels)
    lines = X[repeated].astype(float if X.dtype.kind in "biuf" else object)
    lines[:, j] = values
    return lines
