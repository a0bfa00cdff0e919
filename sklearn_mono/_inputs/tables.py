"""Tables as users have them, read into a matrix with one column for each of theirs, and back."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array

from sklearn_mono._inputs.cells import code_spellings, describe_fault, is_text, to_numbers
from sklearn_mono._inputs.columns import Columns, find_factor, holds_levels
from sklearn_mono._inputs.design_points import dense_ranks, group_rows
from sklearn_mono._inputs.frames import (
    as_floats,
    column_arrays,
    column_labels,
    column_of,
    column_of_levels,
    is_frame,
    library_of,
    make_table,
    name_columns,
    other_than_numbers,
    take_columns,
    with_plain_labels,
)
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._typing import Indices, Matrix, Table
from sklearn_mono._warn import warn

MAX_QUOTED_LEVELS = 5


def as_table(X: Table, name: str = "X") -> Table:
    """Make a frame or a dense array of whatever holds rows."""
    if is_frame(X):
        return with_plain_labels(X)
    X = materialised(X, name)
    if sparse.issparse(X):
        DENSE_ENTRIES.check(math.prod(X.shape), f"A sparse {name} of shape {X.shape} has")
        return X.toarray()
    if isinstance(X, list | tuple):
        cells = np.array(X, dtype=object)  # which keeps numbers beside text
        return cells if any(map(is_text, cells.ravel())) else np.asarray(X)
    return X if isinstance(X, np.ndarray) else np.asarray(X)


def materialised(values: Table, name: str) -> Table:
    """Refuse a lazy frame. Masked cells become missing ones."""
    if hasattr(type(values), "collect"):
        raise ValueError(f"{name} is a lazy frame, which holds no rows yet. Pass {name}.collect().")
    if np.ma.is_masked(values):
        return values.astype(float if values.dtype.kind in "biuf" else object).filled(np.nan)
    return values


def read_table(
    X: Table, categorical_features: Any = "from_dtype", name: str = "X"
) -> tuple[Matrix, Columns]:
    """Find the factors of a table, and code their levels as 0, 1, 2, ..."""
    X = as_table(X, name)
    _check_shape(X, name)
    columns = Columns.of_table(X)
    positions = []
    if categorical_features is not None:
        positions = _marked(categorical_features, columns)
        for j in set(other_than_numbers(X)) - set(positions):
            if holds_levels(column_of(X, j), f"In {name}, {columns.label(j)}"):
                positions.append(j)
    factors = tuple(find_factor(column_of(X, j), j) for j in sorted(positions))
    columns = replace(columns, factors=factors)
    return read_rows(X, columns, name), columns


def read_rows(X: Table, columns: Columns, name: str = "X") -> Matrix:
    """Read a table whose factors are known. An unseen level gets a warning, and the code UNSEEN."""
    X = as_table(X, name)
    _check_shape(X, name)
    if columns.factors or other_than_numbers(X):
        values = _read_by_column(X, columns, name)
    else:
        values = as_floats(X)
    if not (finite := np.isfinite(values)).all():
        row, j = np.unravel_index(finite.argmin(), finite.shape)
        raise ValueError(
            f"Input {name} contains {describe_fault(values[row, j])} in {columns.label(int(j))}, "
            f"row {row}. Drop the row, or fill it in with an imputer."
        )
    return values


def read_matrix(X: Table, name: str = "X") -> Matrix:
    """Validate a table of numbers."""
    return read_table(X, None, name)[0]


def read_with_gaps(Y: Table, name: str) -> Matrix:
    """Read a vector or a table of numbers, with NaN for a missing one."""
    Y = as_table(Y, name)
    if len(Y.shape) == 1 and len(Y):
        return to_numbers(Y, name)
    if not _has_cells(Y):
        raise ValueError(f"{name} must have a row of numbers per run; got the shape {Y.shape}.")
    return np.column_stack([to_numbers(cells, name) for cells in column_arrays(Y)])


def points_as_they_appear(X: Table) -> Indices:
    """Give each row the number of its design point. Columns may hold anything."""
    X = as_table(X)
    table = X[:, None] if len(X.shape) == 1 else X
    if not _has_cells(table):
        raise ValueError(f"X must be a table with a row per run; got the shape {X.shape}.")
    codes = [code_spellings(cells) for cells in column_arrays(table)]
    index = group_rows(np.column_stack(codes))[1]
    return dense_ranks(np.unique(index, return_index=True)[1])[index]


def write_table(X: Matrix, columns: Columns, library: str | None) -> Table:
    """Undo `read_table`: name the columns, and give each factor its levels."""
    if not columns.factors:
        return name_columns(X, columns.names, library)
    cells = dict(zip(columns.names, X.T, strict=True))
    for factor in columns.factors:
        name = columns.names[factor.position]
        codes = cells[name].astype(np.intp)
        cells[name] = column_of_levels(codes, factor.levels, factor.ordered, library)
    return make_table(cells, library)


def _marked(categorical_features: Any, columns: Columns) -> list[int]:
    """Read names, positions, or a flag for each column."""
    if is_option(categorical_features, ["from_dtype"]):
        return []
    flags = np.asarray(categorical_features, dtype=object)
    if flags.shape == (len(columns),) and all(isinstance(f, bool | np.bool_) for f in flags):
        return np.flatnonzero(flags).tolist()
    return columns.positions(categorical_features, "categorical_features").tolist()


def _has_cells(X: Table) -> bool:
    return len(X.shape) == 2 and all(X.shape)


def _check_shape(X: Table, name: str) -> None:
    """Refuse what is no table with cells, in the words that scikit-learn's checks expect."""
    if not _has_cells(X):
        check_array(np.asarray(X), dtype=None, ensure_all_finite=False, input_name=name)


def _read_by_column(X: Table, columns: Columns, name: str) -> Matrix:
    DENSE_ENTRIES.check(math.prod(X.shape), f"{name} has")  # its columns may be sparse
    values = np.empty(X.shape)
    for j, cells in enumerate(column_arrays(X)):
        where = f"In {name}, {columns.label(j)}"
        if (factor := columns.factor(j)) is None:
            values[:, j] = to_numbers(cells, where)
        else:
            values[:, j], unseen = factor.encode(cells)
            _warn_of_unseen(unseen, where)
    return values


def _warn_of_unseen(levels: list[Any], where: str) -> None:
    if levels:
        quoted = ", ".join(map(repr, levels[:MAX_QUOTED_LEVELS]))
        more = ", ..." * (len(levels) > MAX_QUOTED_LEVELS)
        warn(
            f"{where} has levels that training did not see: {quoted}{more}. Such rows are "
            "predicted as the mean over the levels that it saw."
        )


# Rows that name their cells


def in_order(X: Table, columns: Columns, name: str) -> Table:
    """Take `columns` by name from a frame or from named rows. Other tables stay as they are."""
    X = materialised(X, name)
    cells = named_cells(X)
    if not columns.named:
        if isinstance(X[0] if cells and isinstance(X, list | tuple) else X, Mapping):
            raise ValueError(
                f"{name} names its columns, but they have no names to match. Give rows of "
                "values in order, or name the columns from the start."
            )
        return X
    if cells is None and library_of(X) is None:
        return X
    present = column_labels(X) if cells is None else cells
    if missing := [column for column in columns.names if column not in present]:
        raise ValueError(f"{name} lacks the columns {missing}. It must have {list(columns.names)}.")
    if cells is None:
        return take_columns(X, columns.names)
    return np.array([list(cells[column]) for column in columns.names], dtype=object).T


def named_cells(rows: Table) -> dict[str, NDArray[Any]] | None:
    """Read rows that name their cells: a dict, a Series, or a list of those. Else give None."""
    if _names_its_cells(rows):
        cells = [np.atleast_1d(value) for _, value in rows.items()]
        if any(column.ndim > 1 for column in cells) or len({len(c) for c in cells} - {1}) > 1:
            raise ValueError("A dict of rows must give each name one value, or equally many.")
        return dict(zip(rows.keys(), np.broadcast_arrays(*cells), strict=True))
    if not (isinstance(rows, list | tuple) and rows and all(map(_names_its_cells, rows))):
        return None
    names = [name for name, _ in rows[0].items() if all(name in row for row in rows)]
    return {name: np.array([row[name] for row in rows]) for name in names}


def _names_its_cells(row: Any) -> bool:
    if is_frame(row) or not hasattr(row, "items") or not len(row):
        return False
    return all(isinstance(label, str) for label, _ in row.items())
