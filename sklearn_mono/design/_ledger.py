"""Which of the points that were asked for a table of results answers."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sklearn_mono._inputs.tables import read_with_gaps
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._typing import Indices, Mask, Matrix, Table

ROUNDING = 0.05  # how far a run may be from the point asked for, in each coded input
EQUAL = 1e-9


def match(U: Matrix, pending: Matrix, exact: Mask | bool = False) -> Indices:
    """Give each row of U a pending point of its own, or -1. `exact` rows allow no rounding."""
    DENSE_ENTRIES.check(len(U) * len(pending), "Matching these runs to the points asked for needs")
    distances = cdist(U, pending, "chebyshev")
    close = distances <= np.reshape(np.where(exact, 0, ROUNDING), (-1, 1)) + EQUAL
    rows, points = linear_sum_assignment(np.where(close, distances, 1.0))
    matched = np.full(len(U), -1)
    matched[rows] = np.where(close[rows, points], points, -1)
    return matched


def is_repeat(rows: Matrix, earlier: Matrix) -> Mask:
    """Mark the rows that are among the earlier ones."""
    seen = set(map(tuple, earlier.tolist()))
    return np.array([tuple(row) in seen for row in rows.tolist()], dtype=bool)


def read_results(Y: Table, n_rows: int, n_outputs: int) -> Matrix:
    """Read a row of outputs per run, with NaN for a failure. `n_outputs` is 0 if not yet known."""
    try:
        values = read_with_gaps(Y, "Y")
    except (TypeError, ValueError) as error:
        raise ValueError(f"Y must hold numbers, with NaN for a failed run: {error}") from error
    if values.ndim == 1:
        values = values[None] if n_rows == 1 else values[:, None]
    if len(values) != n_rows:
        raise ValueError(
            f"Y has {len(values)} rows for {n_rows} in X. Give one row of outputs per run, with "
            "NaN for one that failed."
        )
    if n_outputs and values.shape[1] != n_outputs and np.isfinite(values).any():
        raise ValueError(
            f"Y has {values.shape[1]} outputs, but the earlier runs have {n_outputs}. Give the "
            "same outputs for every run."
        )
    return values
