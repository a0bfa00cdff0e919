"""Tables, targets, weights and labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector


@dataclass(frozen=True)
class Runs:
    """The rows of positive weight. The arrays may be the caller's own: never write to them."""

    X: Matrix
    y: Vector
    weights: Vector
    replication: Indices | None  # 0, 1, 2, ...
    columns: Columns


def read_runs(
    estimator: Any, X: Table, y: Table, sample_weight: Table = None, replication: Table = None
) -> Runs:
    """Validate the arguments of a regressor's `fit`, and record the columns on it."""
    X = read_inputs(estimator, X, reset=True)
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    y = read_vector(y, len(X), "y")
    weights = read_weights(sample_weight, len(X))
    labels = read_labels(replication, len(X), "replication")
    if not weights.all():
        kept = weights > 0
        X, y, weights = X[kept], y[kept], weights[kept]
        labels = None if labels is None else np.unique(labels[kept], return_inverse=True)[1]
    return Runs(X, y, weights, labels, Columns.of_estimator(estimator))


def read_inputs(estimator: Any, X: Table, *, reset: bool = False) -> Matrix:
    """Validate `X` for a fitted estimator, or with `reset` record its columns in `fit`."""
    if not reset:
        check_is_fitted(estimator)
    _refuse_text(X)
    values = validate_data(estimator, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
    _refuse_missing(values, X, "X")
    return values


def read_matrix(X: Table, name: str = "X") -> Matrix:
    """Validate a table of numbers that belongs to no estimator."""
    _refuse_text(X, name)
    values = check_array(X, dtype=np.float64, ensure_all_finite=False, input_name=name)
    _refuse_missing(values, X, name)
    return values


def read_vector(values: Table, n_rows: int | None, name: str) -> Vector:
    """Validate one finite number per row."""
    try:
        array = check_array(
            values, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name=name
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold one number per row: {error}") from error
    array = column_or_1d(array, input_name=name, warn=True)
    _check_length(len(array), n_rows, name)
    if not np.isfinite(array).all():
        row = np.argmin(np.isfinite(array))
        raise ValueError(f"Input {name} contains {_fault(array[row])} in row {row}. Drop that row.")
    return array


def read_weights(sample_weight: Table, n_rows: int) -> Vector:
    """Validate weights: ones by default, and one number stands for all rows."""
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights = read_vector(sample_weight, n_rows, "sample_weight")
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
    labels = np.asarray(labels)
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise ValueError(f"{name} must hold one label per row; got the shape {labels.shape}.")
    _check_length(len(labels), n_rows, name)
    codes, missing = code_values(labels)
    if missing.any():
        raise ValueError(
            f"{name} is missing in row {missing.argmax()}. Give a row that belongs with no other "
            "a label of its own."
        )
    return codes


def code_values(values: Table) -> tuple[Indices, Mask]:
    """Code an array of any type as 0, 1, 2, ..., and mark missing values, which share a code."""
    if values.dtype != object:
        return np.unique(values, return_inverse=True)[1], values != values
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(None if _is_missing(v) else v, len(seen)) for v in values])
    return codes, codes == seen.get(None, -1)


def _check_length(length: int, n_rows: int | None, name: str) -> None:
    if n_rows is not None and length != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {length} values for {n_rows} rows. "
            "Give one per row."
        )


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True


def _fault(value: float) -> str:
    return "NaN (a missing value)" if np.isnan(value) else "infinity"


def _refuse_missing(values: Matrix, table: Table, name: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        row, j = np.unravel_index(finite.argmin(), finite.shape)
        label = Columns.of_table(table if hasattr(table, "columns") else values).label(int(j))
        raise ValueError(
            f"Input {name} contains {_fault(values[row, j])} in {label}, row {row}. Drop the row, "
            "or fill it in with an imputer."
        )


def _refuse_text(X: Table, name: str = "X") -> None:
    """Name a column that is not numbers, before conversion fails on it or makes numbers of it."""
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        suspects = {
            j: np.asarray(X.iloc[:, j] if hasattr(X, "iloc") else X[:, j])
            for j, dtype in enumerate(X.dtypes)
            if getattr(dtype, "kind", "O") not in "biuf"
        }
    else:
        if isinstance(X, list | tuple):
            X = np.array(X, dtype=object)
        if not isinstance(X, np.ndarray) or X.ndim != 2 or X.dtype.kind not in "OSUTmM":
            return
        suspects = dict(enumerate(X.T))
    for j, column in suspects.items():
        objects = column if column.dtype == object else ()
        if column.dtype.kind in "mM":
            problem = "dates or durations. Convert them to numbers"
        elif column.dtype.kind in "SUT" or any(isinstance(item, str | bytes) for item in objects):
            problem = "text. Encode it first, with OneHotEncoder or OrdinalEncoder"
        elif any(_is_missing(item) for item in objects):
            problem = "NaN (a missing value). Drop the row, or fill it in with an imputer"
        else:
            continue
        raise ValueError(f"In {name}, {Columns.of_table(X).label(j)} holds {problem}.")
