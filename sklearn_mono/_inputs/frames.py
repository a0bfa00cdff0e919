"""Between arrays and frames, for a model that knows its columns by name."""

import importlib
import importlib.util
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._inputs.cells import is_frame
from sklearn_mono._inputs.columns import Columns, Factor
from sklearn_mono._inputs.tables import materialised
from sklearn_mono._typing import Matrix, Table

LIBRARIES = ("pandas", "polars")


def library_of(X: Table) -> str | None:
    """Name the library of a frame whose columns have names."""
    if not is_frame(X) or not all(isinstance(name, str) for name in X.columns):
        return None
    library = type(X).__module__.partition(".")[0]
    return library if library in LIBRARIES else installed_library()


def installed_library() -> str | None:
    """Name a library of frames that can be imported, if there is one."""
    return next((name for name in LIBRARIES if importlib.util.find_spec(name)), None)


def required_library(purpose: str) -> str:
    """Name a library of frames, or say how to get one."""
    if (library := installed_library()) is None:
        raise ImportError(f"{purpose} needs pandas: pip install pandas.")
    return library


def make_table(columns: Mapping[str, Any], library: str | None) -> Table:
    """Join columns in a frame of the library or, without one, in an array."""
    if library is not None:
        return importlib.import_module(library).DataFrame(dict(columns))
    has_text = any(column.dtype.kind in "OU" for column in columns.values())
    return np.column_stack([c.astype(object if has_text else float) for c in columns.values()])


def write_table(X: Matrix, columns: Columns, library: str | None) -> Table:
    """Undo `read_table`: name the columns, and give each factor its levels."""
    if columns.factors:
        cells = dict(zip(columns.names, X.T, strict=True))
        for factor in columns.factors:
            codes = X[:, factor.position].astype(np.intp)
            cells[columns.names[factor.position]] = _factor_column(codes, factor, library)
        return make_table(cells, library)
    if library is None:
        return X
    frame = importlib.import_module(library).DataFrame
    if library == "pandas":
        return frame(X, columns=list(columns.names))
    return frame(X, schema=list(columns.names), orient="row")


def level_array(levels: tuple[Any, ...]) -> NDArray[Any]:
    """Hold levels in an array, without turning numbers beside text into text."""
    is_mixed = len({isinstance(level, str) for level in levels}) > 1
    return np.array(levels, dtype=object if is_mixed else None)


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
    if cells is None and not (hasattr(X, "columns") and Columns.of_table(X).named):
        return X
    present = X.columns if cells is None else cells
    if missing := [column for column in columns.names if column not in present]:
        raise ValueError(f"{name} lacks the columns {missing}. It must have {list(columns.names)}.")
    if cells is None:
        return X[list(columns.names)]
    return np.array([list(cells[column]) for column in columns.names], dtype=object).T


def _names_its_cells(row: Any) -> bool:
    if is_frame(row) or not hasattr(row, "items") or not len(row):
        return False
    return all(isinstance(label, str) for label, _ in row.items())


def _factor_column(codes: NDArray[Any], factor: Factor, library: str | None) -> Any:
    """Choose a type from which the levels and their order can be read again."""
    cells = level_array(factor.levels)[codes]
    is_text = cells.dtype.kind == "U"
    if library is None or (is_text and not factor.ordered and _is_sorted(factor.levels)):
        return cells
    module = importlib.import_module(library)
    if library == "pandas":
        return module.Categorical.from_codes(codes, list(factor.levels), ordered=factor.ordered)
    if is_text and factor.ordered:
        return module.Series(cells, dtype=module.Enum(factor.levels))
    return cells


def _is_sorted(levels: tuple[str, ...]) -> bool:
    return list(levels) == sorted(levels)
