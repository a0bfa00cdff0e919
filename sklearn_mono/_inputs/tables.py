"""Tables as users have them, read into a matrix with one column for each of theirs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sklearn_mono._inputs.cells import (
    code_spellings,
    column_of,
    describe_fault,
    holds_numbers,
    is_frame,
    is_text,
    to_numbers,
)
from sklearn_mono._inputs.columns import Columns, find_factor, holds_levels
from sklearn_mono._inputs.design_points import dense_ranks, group_rows
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._typing import Indices, Matrix, Table
from sklearn_mono._warn import warn

MAX_QUOTED_LEVELS = 5


def materialised(values: Table, name: str) -> Table:
    """Refuse a query that has not been run. Masked cells become missing ones."""
    if hasattr(type(values), "collect"):
        raise ValueError(f"{name} is a lazy frame, which holds no rows yet. Pass {name}.collect().")
    if np.ma.is_masked(values):
        return values.astype(float if holds_numbers(values.dtype) else object).filled(np.nan)
    return values


def as_table(X: Table, name: str = "X") -> Table:
    """Make a frame or a dense array of whatever holds rows."""
    X = materialised(X, name)
    if sparse.issparse(X):
        DENSE_ENTRIES.check(math.prod(X.shape), f"A sparse {name} of shape {X.shape} has")
        return X.toarray()
    if is_frame(X) and hasattr(X, "sparse") and "sparse" not in X.columns:
        return as_table(X.sparse.to_dense(), name)
    if isinstance(X, list | tuple):
        cells = np.array(X, dtype=object)  # which keeps numbers beside text
        return cells if any(map(is_text, cells.ravel())) else np.asarray(X)
    if not is_frame(X):
        return X if hasattr(X, "columns") or isinstance(X, np.ndarray) else np.asarray(X)
    # scikit-learn would take a subclass of str, such as numpy's, for no name at all.
    if any(isinstance(label, str) and type(label) is not str for label in X.columns):
        return X.rename(columns=lambda label: "".join(label) if isinstance(label, str) else label)
    return X


def read_table(
    X: Table, categorical_features: Any = "from_dtype", name: str = "X"
) -> tuple[Matrix, Columns]:
    """Find the factors of a table, and code their levels as 0, 1, 2, ..."""
    X = as_table(X, name)
    if len(getattr(X, "shape", ())) != 2 or not all(X.shape):
        values = _read_numbers(X, name)  # which explains a wrong shape
        return values, Columns.numbered(values.shape[1])

    columns = Columns.of_table(X)
    positions = []
    if categorical_features is not None:
        positions = _marked(categorical_features, columns)
        for j in set(_other_than_numbers(X)) - set(positions):
            if holds_levels(column_of(X, j), f"In {name}, {columns.label(j)}"):
                positions.append(j)
    factors = tuple(find_factor(column_of(X, j), j) for j in sorted(positions))
    columns = replace(columns, factors=factors)
    return read_rows(X, columns, name), columns


def read_rows(X: Table, columns: Columns, name: str = "X") -> Matrix:
    """Read a table whose factors are known. An unseen level gets a warning, and the code UNSEEN."""
    X = as_table(X, name)
    if len(getattr(X, "shape", ())) != 2 or not all(X.shape):
        return _read_numbers(X, name)
    others = set(_other_than_numbers(X)) | {factor.position for factor in columns.factors}
    if not others:
        return _read_numbers(X, name)

    values = np.empty(X.shape)
    for j in range(X.shape[1]):
        cells = np.asarray(column_of(X, j))
        where = f"In {name}, {columns.label(j)}"
        if (factor := columns.factor(j)) is not None:
            values[:, j], unseen = factor.encode(cells)
            _warn_of_unseen(unseen, where)
        else:
            values[:, j] = to_numbers(cells, where)
    _refuse_missing(values, columns, name)
    return values


def read_matrix(X: Table, name: str = "X") -> Matrix:
    """Validate a table of numbers."""
    return read_table(X, None, name)[0]


def points_as_they_appear(X: Table) -> Indices:
    """Give each row the number of its design point. Columns may hold anything."""
    X = as_table(X)
    values = X if is_frame(X) else np.asarray(X)
    if len(values.shape) not in (1, 2) or not all(values.shape):
        raise ValueError(f"X must be a table with a row per run; got the shape {values.shape}.")
    if len(values.shape) == 1:
        values = values[:, None]
    codes = [code_spellings(np.asarray(column_of(values, j))) for j in range(values.shape[1])]
    index = group_rows(np.column_stack(codes))[1]
    return dense_ranks(np.unique(index, return_index=True)[1])[index]


def _marked(categorical_features: Any, columns: Columns) -> list[int]:
    """Read names, positions, or a flag for each column."""
    if is_option(categorical_features, ["from_dtype"]):
        return []
    flags = np.asarray(categorical_features, dtype=object)
    if flags.shape == (len(columns),) and all(isinstance(f, bool | np.bool_) for f in flags):
        return np.flatnonzero(flags).tolist()
    return columns.positions(categorical_features, "categorical_features").tolist()


def _other_than_numbers(X: Table) -> list[int]:
    if is_frame(X):
        return [j for j, dtype in enumerate(X.dtypes) if not holds_numbers(dtype)]
    is_other = isinstance(X, np.ndarray) and not holds_numbers(X.dtype)
    return list(range(X.shape[1])) if is_other else []


def _read_numbers(X: Table, name: str) -> Matrix:
    values = check_array(X, dtype=np.float64, ensure_all_finite=False, input_name=name)
    if not np.isfinite(values).all():
        _refuse_missing(values, Columns.of_table(X if is_frame(X) else values), name)
    return values


def _refuse_missing(values: Matrix, columns: Columns, name: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        row, j = np.unravel_index(finite.argmin(), finite.shape)
        raise ValueError(
            f"Input {name} contains {describe_fault(values[row, j])} in {columns.label(int(j))}, "
            f"row {row}. Drop the row, or fill it in with an imputer."
        )


def _warn_of_unseen(levels: list[Any], where: str) -> None:
    if levels:
        quoted = ", ".join(map(repr, levels[:MAX_QUOTED_LEVELS]))
        more = ", ..." * (len(levels) > MAX_QUOTED_LEVELS)
        warn(
            f"{where} has levels that training did not see: {quoted}{more}. Such rows are "
            "predicted as the mean over the levels that it saw."
        )


def read_with_gaps(Y: Table, name: str) -> Matrix:
    """Read a vector or a table of numbers, with NaN for a missing one. Durations are refused."""
    Y = as_table(Y, name)
    if len(Y.shape) not in (1, 2) or not all(Y.shape):
        raise ValueError(f"{name} must have a row of numbers per run; got the shape {Y.shape}.")
    if len(Y.shape) == 1:
        return read_with_gaps(Y[:, None], name)[:, 0]
    values = np.empty(Y.shape)
    for j in range(Y.shape[1]):
        cells = np.asarray(column_of(Y, j))
        if cells.dtype.kind == "c":
            raise ValueError(f"{name} holds complex numbers. Give their real parts.")
        values[:, j] = to_numbers(cells, name)
    return values
