"""The runs that a model is fitted to, or scored on: their responses, weights and labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array
from sklearn.utils.validation import column_or_1d

from sklearn_mono._inputs.cells import (
    code_spellings,
    code_values,
    describe_fault,
    has_text,
    refuse_doubtful_spellings,
    refuse_times,
    to_numbers,
)
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import dense_ranks
from sklearn_mono._inputs.tables import materialised
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector

# From what the caller gave, the number of rows and the argument's name, to an array of those rows.
ResponseReader: TypeAlias = Callable[[Table, int, str], NDArray[Any]]


@dataclass(frozen=True)
class Runs:
    """The rows of positive weight. The arrays may be the caller's own: never write to them.

    A factor's column of `X` holds the numbers of its levels.
    """

    X: Matrix
    y: Vector
    weights: Vector
    replication: Indices | None  # 0, 1, 2, ...
    columns: Columns
    kept: Mask  # which of the caller's rows these are

    def read(self, values: Table, name: str) -> Vector:
        """Validate another argument with a number per row, or one for all, and take these rows."""
        return read_per_row(values, len(self.kept), name)[self.kept]


def read_runs(
    X: Matrix, columns: Columns, y: NDArray[Any], sample_weight: Table, replication: Table
) -> Runs:
    """Add weights and labels to valid rows, and drop the rows and levels that have no weight."""
    weights = read_weights(sample_weight, len(X))
    labels = read_labels(replication, len(X), "replication")
    kept = weights > 0
    if kept.all():
        return Runs(X, y, weights, labels, columns, kept)

    X = X[kept]
    factors = []
    for factor in columns.factors:
        codes = X[:, factor.position]
        factors.append(factor.among(np.isin(np.arange(len(factor)), codes)))
        X[:, factor.position] = dense_ranks(codes)
    labels = None if labels is None else dense_ranks(labels[kept])
    return Runs(X, y[kept], weights[kept], labels, replace(columns, factors=tuple(factors)), kept)


def read_vector(values: Table, n_rows: int | None, name: str) -> Vector:
    """Validate one finite number per row."""
    array = _as_numbers(materialised(values, name), name)
    if array.ndim != 1:
        array = column_or_1d(array, input_name=name, warn=True)
    array = np.ascontiguousarray(array)
    check_length(len(array), n_rows, name)
    if not np.isfinite(array).all():
        row = np.argmin(np.isfinite(array))
        fault = describe_fault(array[row])
        raise ValueError(f"Input {name} contains {fault} in row {row}. Drop that row.")
    return array


def read_per_row(values: Table, n_rows: int, name: str) -> Vector:
    """Validate one finite number per row, or one number that stands for all rows."""
    return read_vector(np.full(n_rows, values) if np.isscalar(values) else values, n_rows, name)


def read_weights(sample_weight: Table, n_rows: int) -> Vector:
    """Validate weights, which are ones by default."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = read_per_row(sample_weight, n_rows, "sample_weight")
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight is negative in row {weights.argmin()}. A weight counts repeats of a "
            "row; use 0 to leave it out."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")
    return weights


def read_labels(labels: Table, n_rows: int, name: str) -> Indices | None:
    """Code one label of any type per row as 0, 1, 2, ..."""
    if labels is None:
        return None
    if isinstance(labels, list | tuple):  # numpy would unpack tuples, and confuse 1 with "1"
        labels = np.fromiter(labels, dtype=object, count=len(labels))
    labels = np.asarray(materialised(labels, name))
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(f"{name} must hold one label per row; got the shape {labels.shape}.")
    check_length(len(labels), n_rows, name)
    codes, missing = code_values(labels)
    if missing.any():
        raise ValueError(
            f"{name} is missing in row {missing.argmax()}. Give a row that belongs with no other "
            "a label of its own."
        )
    if not has_text(labels):
        return codes
    refuse_doubtful_spellings(labels, name, "number the labels, as with pandas.factorize")
    return code_spellings(labels)


def check_length(length: int, n_rows: int | None, name: str) -> None:
    """Refuse another number of values than of rows."""
    if n_rows is not None and length != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {length} values for {n_rows} rows. "
            "Give one per row."
        )


def _as_numbers(values: Table, name: str) -> NDArray[np.float64]:
    """Read numbers, also those that are written as text. Refuse dates and durations."""
    cells = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if cells.dtype.kind in "biuf" and cells.ndim == 1 and len(cells):
        return cells.astype(np.float64, copy=False)
    refuse_times(cells, name)
    if has_text(cells.ravel()):
        values = to_numbers(cells.ravel(), name).reshape(cells.shape)
    try:
        return check_array(
            values, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name=name
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold one number per row: {error}") from error
