"""Single columns of a user's table, and the kinds of their cells."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._typing import Indices, Mask, Table

DATES = (datetime.date, datetime.time, np.datetime64)
DURATIONS = (datetime.timedelta, np.timedelta64)


def is_frame(X: Table) -> bool:
    """Whether X is a frame of pandas, of polars or of a library like them."""
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def column_of(X: Table, j: int) -> Table:
    """Take one column of a frame or an array, with its own type."""
    return X.iloc[:, j] if hasattr(X, "iloc") else X[:, j]


def holds_numbers(dtype: Any) -> bool:
    """Whether a type of numpy, pandas or polars is a plain number or a flag."""
    if hasattr(dtype, "is_numeric"):
        return dtype.is_float() or dtype.is_integer() or str(dtype) == "Boolean"
    return getattr(dtype, "kind", "O") in "biufc"


def is_missing(value: Any) -> bool:
    """Whether a cell is None, NaN, NaT or NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True
    except ValueError:  # nor has an array
        return False


def is_text(value: Any) -> bool:
    """Whether a cell is text."""
    return isinstance(value, str | bytes)


def code_values(values: NDArray[Any]) -> tuple[Indices, Mask]:
    """Code an array of any type as 0, 1, 2, ..., and mark missing values, which share a code."""
    if values.dtype != object:
        return np.unique(values, return_inverse=True)[1], values != values
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(cell, len(seen)) for cell in values.tolist()], dtype=np.intp)
    absent = np.array([is_missing(cell) for cell in seen], dtype=bool)
    if not absent.any():
        return codes, absent[codes]
    merged = np.where(absent, absent.argmax(), np.arange(len(seen)))
    return np.unique(merged, return_inverse=True)[1][codes], absent[codes]


def distinct_cells(cells: NDArray[Any]) -> tuple[list[Any], Indices]:
    """List the distinct values of a column, and say which one each row has."""
    codes = code_values(cells)[0]
    return list(cells[np.unique(codes, return_index=True)[1]]), codes


def refuse_times(cells: NDArray[Any], where: str) -> None:
    """Refuse dates and durations, which numpy would read as counts of some tiny unit."""
    types = set(map(type, cells.ravel())) if cells.dtype == object else {cells.dtype.type}
    if any(issubclass(kind, DURATIONS) for kind in types):
        raise ValueError(
            f"{where} holds durations, which have no unit. Convert them to numbers, as with "
            ".dt.total_seconds()."
        )
    if any(issubclass(kind, DATES) for kind in types):
        raise ValueError(
            f"{where} holds dates or times. Convert them to numbers, such as days since the "
            "start, or drop the column."
        )


def describe_fault(value: float) -> str:
    """Name a number that is not finite."""
    return "NaN (a missing value)" if np.isnan(value) else "infinity"
