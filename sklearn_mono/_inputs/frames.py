"""Between arrays and frames, for a model that knows its columns by name."""

import importlib
import importlib.util
from collections.abc import Sequence

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._typing import Matrix, Table

LIBRARIES = ("pandas", "polars")


def library_of(X: Table) -> str | None:
    """Name the library of a frame whose columns have names."""
    if not hasattr(X, "columns") or not all(isinstance(name, str) for name in X.columns):
        return None
    library = type(X).__module__.partition(".")[0]
    return library if library in LIBRARIES else installed_library()


def installed_library() -> str | None:
    """Name a library of frames that can be imported, if there is one."""
    return next((name for name in LIBRARIES if importlib.util.find_spec(name)), None)


def as_frame(X: Matrix, names: Sequence[str], library: str | None) -> Table:
    """Name the columns of X in a frame of the library. Without one, X stays an array."""
    if library is None:
        return X
    frame = importlib.import_module(library).DataFrame
    if library == "pandas":
        return frame(X, columns=list(names))
    return frame(X, schema=list(names), orient="row")


def in_order(X: Table, columns: Columns, name: str) -> Table:
    """Take `columns` from a frame by name. Where either side has no names, leave X as it is."""
    if not (columns.named and hasattr(X, "columns") and Columns.of_table(X).named):
        return X
    if missing := [column for column in columns.names if column not in X.columns]:
        raise ValueError(f"{name} lacks the columns {missing}. It must have {list(columns.names)}.")
    return X[list(columns.names)]
