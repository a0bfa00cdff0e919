"""Results of runs, of which some may be missing."""

import numpy as np

from sklearn_mono._inputs.cells import column_of
from sklearn_mono._inputs.numerals import to_numbers
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._typing import Matrix, Table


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
