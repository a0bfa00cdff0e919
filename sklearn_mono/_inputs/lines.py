"""Tables that go to any model as they are, and lines through their rows.

Their cells may be missing or hold anything, since another library's model may take that.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.cells import code_values, is_text
from sklearn_mono._inputs.columns import Columns, Factor, find_factor, holds_levels
from sklearn_mono._inputs.frames import column_of, is_frame, take_rows, with_column
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.runs import read_vector
from sklearn_mono._inputs.signs import parse_signs
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._limits import DENSE_ENTRIES, blocks
from sklearn_mono._typing import Indices, Matrix, Signs, Table, Vector

LEAST_WIDTH = 20  # a model needs memory for each point, however few inputs it has


def describe_table(X: Table, marked: Iterable[Factor] = ()) -> tuple[Table, Columns]:
    """Find the factors of a table: its text, its categories, and numbers that a model `marked`."""
    X = as_table(X)
    if len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(f"X must be a table with a row per point; got the shape {X.shape}.")
    is_ordered = {factor.position: factor.ordered for factor in marked}
    factors = []
    for j in range(X.shape[1]):
        column = column_of(X, j)
        if _holds_levels(column):
            factors.append(find_factor(column, j))
        elif j in is_ordered:
            factors.append(replace(find_factor(column, j), ordered=is_ordered[j]))
    return X, in_numeric_order(replace(Columns.of_table(X), factors=tuple(factors)))


def has_numbers_as_levels(factor: Factor) -> bool:
    """Whether the levels have an order of their own, declared or not."""
    return not any(map(is_text, factor.levels))


def in_numeric_order(columns: Columns) -> Columns:
    """Sort the levels that are numbers, unless their order was declared."""
    factors = (
        replace(f, levels=tuple(sorted(f.levels)))
        if has_numbers_as_levels(f) and not f.ordered
        else f
        for f in columns.factors
    )
    return replace(columns, factors=tuple(factors))


def read_signs(monotonic_cst: Any, columns: Columns) -> Signs:
    """Read signs as an estimator does, but let a factor of numbers be given one of its own."""
    if np.iterable(monotonic_cst):
        factors = (
            replace(f, ordered=f.ordered or has_numbers_as_levels(f)) for f in columns.factors
        )
        columns = replace(columns, factors=tuple(factors))
    return parse_signs(monotonic_cst, columns)


def sorting_codes(X: Table, columns: Columns) -> Matrix:
    """Replace the cells by numbers that sort as they do. Missing ones come last."""
    codes = np.empty(X.shape)
    for j in range(len(columns)):
        column = column_of(X, j)
        cells = np.asarray(column)
        if cells.dtype == object or columns.is_factor[j]:
            factor = columns.factor(j) or find_factor(column, j)
            codes[:, j] = np.nan_to_num(factor.encode(cells)[0], nan=len(factor))
        else:
            codes[:, j] = code_values(cells)[0]
    return codes


def _holds_levels(column: Table) -> bool:
    try:
        return holds_levels(column, "X")
    except ValueError:  # what our estimators refuse, another library's may take
        return True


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


def largest_falls(
    predict: Callable[[Table], Vector],
    X: Table,
    through: Indices,
    columns: Columns,
    signs: Signs,
    n_steps: int,
) -> Vector:
    """Measure each input's violation, on lines `through` some rows that cross the range of all.

    For several outputs, `signs` and the result have a row for each.
    """
    violation = np.zeros(signs.shape)
    for j in np.flatnonzero(np.atleast_2d(signs).any(axis=0)).tolist():
        grid = grid_along(X, columns, j, n_steps)
        for block in blocks(len(through), len(grid) * max(*signs.shape, LEAST_WIDTH)):
            predicted = predict(lines_through(X, through[block], j, grid))
            paths = signs[..., j] * predicted.reshape(-1, len(grid), *signs.shape[:-1])
            falls = np.maximum.accumulate(paths, axis=1) - paths
            violation[..., j] = np.maximum(violation[..., j], falls.max(axis=(0, 1)))
    return violation
