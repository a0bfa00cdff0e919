"""Tables of outputs: those of the runs, and the targets that a user asks for."""

from collections.abc import Mapping

import numpy as np

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.frames import (
    is_frame,
    is_indexed_series,
)
from sklearn_mono._inputs.runs import read_vector
from sklearn_mono._inputs.tables import as_table, in_order, materialised, read_matrix
from sklearn_mono._typing import Matrix, Table, Vector

ROUNDING = 1e-14  # of an output, relative to its size


def read_outputs(Y: Table, n_rows: int, name: str = "Y") -> Matrix:
    """Read a row of outputs per run. A vector stays one."""
    table = as_table(Y, name)
    if len(table.shape) < 2:
        return read_vector(Y, n_rows, name)
    values = read_matrix(table, name)
    if len(values) != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {len(values)} rows for {n_rows} "
            "in X. Give one row of outputs per run."
        )
    return values


def output_columns(Y: Table, values: Matrix) -> Columns:
    """Name the outputs as the frame or the Series that held them does."""
    if values.ndim == 2:
        return Columns.of_table(Y if is_frame(Y) else values)
    name = getattr(Y, "name", None)
    return Columns(("".join(name),)) if name and isinstance(name, str) else Columns.numbered(1)


def read_targets(Y: Table, outputs: Columns, is_vector: bool) -> Matrix:
    """Read a row of wanted outputs per target. Named ones are matched by name.

    If the outputs were a vector, a single column is that output, whatever its labels.
    """
    Y = materialised(Y, "Y")
    if len(outputs) == 1 and is_indexed_series(Y) and outputs.names[0] not in Y.index:
        Y = np.asarray(Y)  # its index names targets
    elif is_vector and is_frame(Y) and Y.shape[1] == 1:
        outputs = Columns.numbered(1)
    elif not outputs.named and len(outputs) == 1 and isinstance(Y, Mapping) and len(Y) == 1:
        Y = next(iter(Y.values()))
    Y = as_table(in_order(Y, outputs, "Y"), "Y")
    if len(Y.shape) < 2:
        if len(outputs) > 1:
            raise ValueError(
                f"Y must have a row of {len(outputs)} outputs per target. For one target, pass [Y]."
            )
        return read_vector(np.atleast_1d(Y), None, "Y")[:, None]
    if Y.shape[1] != len(outputs):
        raise ValueError(
            f"Y has {Y.shape[1]} columns, but the model was fitted to {len(outputs)} "
            "outputs. Give a target for each."
        )
    return read_matrix(Y, "Y")


def output_units(Y: Matrix) -> Vector:
    """Take each output's range as its unit or, if it is constant to rounding, its size."""
    span = np.ptp(Y, axis=0)
    size = np.abs(Y).max(axis=0)
    return np.where(span > ROUNDING * size, span, np.where(size > 0, size, 1.0))
