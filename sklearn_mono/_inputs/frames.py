"""Frames of pandas and polars, through narwhals. No other file tells the libraries apart.

A *library* is "pandas" or "polars", or None for a numpy array. What narwhals has no notion of is
done here in pandas itself: an index, a name that occurs twice, and categories that are no text.
So is the reading of its columns, since narwhals's wrapper would cost more than a prediction.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_mono._typing import Indices, Matrix, Table

# Reading


def is_frame(X: Table) -> bool:
    """Whether X is a frame that holds its rows, which a lazy one does not."""
    if isinstance(X, pd.DataFrame) or nw.dependencies.is_polars_dataframe(X):
        return True  # the general test is far slower
    return hasattr(type(X), "columns") and nw.dependencies.is_into_dataframe(X)


def is_indexed_series(values: Table) -> bool:
    """Whether values are a Series of pandas, whose index may name them."""
    return isinstance(values, pd.Series)


def column_labels(X: Table) -> list[Any]:
    """List the labels of a frame's columns, which need not be text. Other tables have none."""
    if isinstance(X, pd.DataFrame):
        return X.columns.tolist()
    return nw.from_native(X).columns if is_frame(X) else []


def library_of(X: Table) -> str | None:
    """Name the library in which to answer a frame whose columns have names."""
    if not is_frame(X) or not all(isinstance(label, str) for label in column_labels(X)):
        return None
    return "polars" if nw.dependencies.is_polars_dataframe(X) else "pandas"


def with_plain_labels(X: Table) -> Table:
    """Turn labels such as numpy's text into `str`. scikit-learn would take them for no names."""
    labels = column_labels(X) if isinstance(X, pd.DataFrame) else []
    odd = [label for label in labels if isinstance(label, str) and type(label) is not str]
    return X.rename(columns={label: "".join(label) for label in odd}) if odd else X


def other_than_numbers(X: Table) -> list[int]:
    """Find the columns of a frame or an array whose type is no plain number or flag."""
    if not is_frame(X):
        return [] if X.dtype.kind in "biuf" else list(range(X.shape[1]))
    dtypes = X.dtypes if isinstance(X, pd.DataFrame) else nw.from_native(X).schema.dtypes()
    return [j for j, dtype in enumerate(dtypes) if not _is_number(dtype)]


def as_floats(X: Table) -> Matrix:
    """Convert a table of plain numbers and flags at once. A missing cell becomes NaN."""
    if isinstance(X, pd.DataFrame):  # numpy would make objects of flags beside numbers
        return X.to_numpy(np.float64, na_value=np.nan)
    return np.asarray(X, dtype=np.float64)


def column_of(X: Table, j: int) -> Table:
    """Take one column of a frame or an array, with its own type."""
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, j]
    return nw.from_native(X)[:, j].to_native() if is_frame(X) else X[:, j]


def column_arrays(X: Table) -> list[NDArray[Any]]:
    """Split a frame or an array into one array for each column."""
    if not is_frame(X):
        return list(np.asarray(X).T)
    if isinstance(X, pd.DataFrame):
        return [np.asarray(column.array) for _, column in X.items()]
    # For one row of polars, a wrapper around each column would cost more than the prediction.
    if nw.dependencies.is_polars_dataframe(X):
        return [column.to_numpy() for column in X.get_columns()]
    return [np.asarray(column.to_native()) for column in nw.from_native(X).iter_columns()]


def column_values(X: Table, name: str) -> list[Any]:
    """List the cells of a frame's column, as Python's own numbers where they are numbers."""
    return nw.from_native(X).get_column(name).to_list()


def is_category(column: Table) -> bool:
    """Whether the type of a column says that it holds levels."""
    if isinstance(column, np.ndarray):
        return False
    return nw.from_native(column, series_only=True).dtype in (nw.Categorical, nw.Enum)


def declared_levels(column: Table) -> tuple[list[Any], bool] | None:
    """Give the levels that a column's type lists, if any, and whether they are ordered."""
    if isinstance(column, np.ndarray):
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):  # narwhals would turn 10 into "10"
        return list(column.dtype.categories), bool(column.dtype.ordered)
    dtype = nw.from_native(column, series_only=True).dtype
    return (list(dtype.categories), True) if isinstance(dtype, nw.Enum) else None


def _is_number(dtype: Any) -> bool:
    if isinstance(dtype, nw.dtypes.DType):
        return dtype.is_float() or dtype.is_integer() or isinstance(dtype, nw.Boolean)
    return dtype.kind in ("b", "i", "u", "f") and not isinstance(dtype, pd.SparseDtype)


# Selecting


def take_columns(X: Table, names: Sequence[str]) -> Table:
    """Take columns of a frame by name."""
    return nw.from_native(X).select(list(names)).to_native()


def take_rows(X: Table, rows: Indices) -> Table:
    """Take rows of a frame, a Series, an array or a list. An index starts again from 0."""
    if isinstance(X, list | tuple | range):
        return [X[row] for row in rows]
    wrapped = nw.from_native(X, allow_series=True, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame | nw.Series):
        return X[rows]
    return nw.maybe_reset_index(wrapped[rows]).to_native()


def with_column(X: Table, j: int, cells: NDArray[Any], *, keep_type: bool) -> Table:
    """Copy a frame with other cells in column j, which may keep its type and its categories."""
    old = column_of(X, j)
    if isinstance(X, pd.DataFrame):
        new = pd.Series(cells, X.index)
        X = X.copy(deep=False)
        X.isetitem(j, new.astype(old.dtype) if keep_type else new)
        return X
    frame = nw.from_native(X, eager_only=True)
    name = frame.columns[j]
    values = cells.tolist() if cells.dtype == object else cells
    new = nw.new_series(name, values, backend=frame.implementation)
    return frame.with_columns(new.cast(frame.schema[name]) if keep_type else new).to_native()


# Writing


def make_table(columns: Mapping[str, Any], library: str | None) -> Table:
    """Join columns in a frame of the library or, without one, in an array."""
    if library is None:
        has_text = any(column.dtype.kind in "OU" for column in columns.values())
        return np.column_stack([c.astype(object if has_text else float) for c in columns.values()])
    if library == "pandas":  # searches make thousands, and narwhals would nearly double the cost
        return pd.DataFrame(dict(columns))
    return nw.from_dict(columns, backend="polars").to_native()


def name_columns(X: Matrix, names: Sequence[str], library: str | None) -> Table:
    """Put a matrix in a frame of the library, if there is one."""
    if library is None:
        return X
    if library == "pandas":
        return pd.DataFrame(X, columns=list(names))
    return nw.from_numpy(X, list(names), backend="polars").to_native()


def level_array(levels: tuple[Any, ...]) -> NDArray[Any]:
    """Hold levels in an array, without turning numbers beside text into text."""
    is_mixed = len({isinstance(level, str) for level in levels}) > 1
    return np.array(levels, dtype=object if is_mixed else None)


def column_of_levels(
    codes: Indices, levels: tuple[Any, ...], ordered: bool, library: str | None
) -> Any:
    """Write a factor in a type from which its levels and their order can be read again."""
    cells = level_array(levels)[codes]
    is_text = cells.dtype.kind == "U"
    if library is None or (is_text and not ordered and list(levels) == sorted(levels)):
        return cells
    if library == "pandas":
        return pd.Categorical.from_codes(codes, list(levels), ordered=ordered)
    if is_text and ordered:
        return nw.new_series("", cells, nw.Enum(levels), backend="polars").to_native()
    return cells


def column_of_objects(cells: list[Any], library: str | None) -> Any:
    """Keep each value whole in its cell. In polars, vectors of numbers form a column of lists."""
    if library != "polars":
        return np.fromiter(cells, dtype=object, count=len(cells))
    present = [cell for cell in cells if cell is not None]
    if not all(map(_is_vector, present)):
        return nw.new_series("", cells, nw.Object, backend="polars").to_native()
    numbers = np.concatenate(present)
    lists = [None if cell is None else np.asarray(cell, numbers.dtype).tolist() for cell in cells]
    dtype = nw.List(nw.new_series("", numbers, backend="polars").dtype)
    return nw.new_series("", lists, dtype, backend="polars").to_native()


def _is_vector(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype.kind in "biuf"
    return isinstance(value, list | tuple) and all(isinstance(v, int | float) for v in value)
