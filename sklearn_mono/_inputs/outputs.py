"""The outputs of runs: named columns, cells that hold arrays, and gaps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sklearn_mono._inputs.cells import to_numbers
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.frames import column_arrays, column_labels
from sklearn_mono._inputs.lines import read_signs
from sklearn_mono._inputs.runs import check_length
from sklearn_mono._inputs.tables import as_table
from sklearn_mono._typing import Matrix, Signs, Table, Vector

ROUNDING = 1e-9  # of a position, as a share of the length of its grid


@dataclass(frozen=True)
class OutputTable:
    """A column of numbers for each output, with NaN where a run lacks it.

    A column "cases" whose cells hold arrays becomes "cases[0]", "cases[1]" and so on. Columns
    without a label are called "0", "1" and so on.
    """

    values: Matrix
    names: list[str]
    is_vector: bool

    def in_order_of(self, names: list[str]) -> Matrix:
        """Match the columns to a model's outputs: by name if they have the same, else in turn."""
        if len(names) != len(self.names):
            raise ValueError(
                f"y has {len(self.names)} outputs, but the model was fitted to {len(names)}."
            )
        if names == self.names or set(names) != set(self.names):
            return self.values
        return self.values[:, [self.names.index(name) for name in names]]

    def share_out(self, argument: Table, parameter: str) -> list[Any]:
        """Give each output its part of an argument: the whole, a column, or an entry by name."""
        if argument is None or np.isscalar(argument):
            return [argument] * len(self.names)
        if isinstance(argument, Mapping):
            return pick(argument, self.names, parameter)
        table = read_outputs(argument, len(self.values), parameter)
        if column_labels(argument) and set(table.names) <= set(self.names):
            return pick(dict(zip(table.names, table.values.T, strict=True)), self.names, parameter)
        if len(table.names) not in (1, len(self.names)):
            raise ValueError(
                f"{parameter} has {len(table.names)} columns for {len(self.names)} outputs. Give "
                "one for all, one for each, or a frame whose columns are named as outputs are."
            )
        return list(np.broadcast_to(table.values, self.values.shape).T)


def read_outputs(y: Table, n_rows: int, name: str = "y") -> OutputTable:
    """Read a vector, a table or a dict of columns. A cell may hold an array, or be missing."""
    table = _as_table(y, name)
    if len(table.shape) not in (1, 2) or 0 in table.shape:
        raise ValueError(f"{name} must have a row of outputs per run; got the shape {table.shape}.")
    check_length(len(table), n_rows, name)
    is_column = len(table.shape) == 1
    columns = [table] if is_column else column_arrays(table)
    labels = [getattr(y, "name", None) or name] if is_column else column_labels(table)

    blocks, names = [], []
    for label, cells in zip(map(str, labels or range(len(columns))), columns, strict=True):
        block = _read_column(cells, f"Input {name}" if is_column else f"In {name}, {label!r}")
        blocks.append(block)
        names += [label] if block.ndim == 1 else [f"{label}[{k}]" for k in range(block.shape[1])]
    values = np.column_stack(blocks)
    if np.isinf(values).any():
        row, k = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"Input {name} contains infinity in row {row} of the output {names[k]!r}. Write NaN "
            "for an output that a run did not give."
        )
    return OutputTable(values, names, is_column and blocks[0].ndim == 1)


def has_several(y: Table) -> bool:
    """Whether a response has more than one column, or cells that hold arrays."""
    table = _as_table(y, "y")
    if len(table.shape) == 2 and table.shape[1] != 1:
        return True
    cells = np.ravel(table)
    return cells.dtype.kind in "OUT" and any(np.size(_unprinted(cell, "y")) > 1 for cell in cells)


def pick(by_name: Mapping[Any, Any], names: Sequence[str], parameter: str) -> list[Any]:
    """Find each output's entry in a dict: its own, that of its column of arrays, or None."""
    entries = {str(name): entry for name, entry in by_name.items()}
    labels = [name.partition("[")[0] for name in names]
    if unknown := sorted(entries.keys() - {*names, *labels}):
        raise ValueError(
            f"{parameter} names the outputs {unknown}, which y does not have. Its columns are "
            f"{list(dict.fromkeys(labels))}."
        )
    pairs = zip(names, labels, strict=True)
    return [entries.get(name, entries.get(label)) for name, label in pairs]


def find_output(output: Any, names: Sequence[str], grid: Vector | None) -> int:
    """Find an output by its name or its index or, on a curve, by its name or its position."""
    if grid is not None and isinstance(output, Real):
        is_it = np.abs(grid - float(output)) <= ROUNDING * np.ptp(grid)
    elif str(output) in names:
        is_it = np.array(names) == str(output)
    else:
        is_it = np.array([k == output for k in range(len(names))])
    if not is_it.any():
        known = np.array(names) if grid is None else grid
        raise KeyError(f"There is no output {output!r}. Choose among {known}.")
    return int(is_it.argmax())


def read_signs_by_output(monotonic_cst: Any, columns: Columns, names: Sequence[str]) -> Signs:
    """Read a row of signs for each output: the same for all, or by a dict that names outputs."""
    keys = monotonic_cst if isinstance(monotonic_cst, Mapping) else ()
    if not any(key in names and key not in columns.names for key in keys):
        return np.tile(read_signs(monotonic_cst, columns), (len(names), 1))
    stated = pick(monotonic_cst, names, "monotonic_cst")
    return np.array([read_signs(own, columns) for own in stated])


def _as_table(y: Table, name: str) -> Table:
    if isinstance(y, Mapping):
        return pd.DataFrame({label: list(column) for label, column in y.items()})
    if isinstance(y, list | tuple):  # whose rows may be missing or ragged, which numpy refuses
        y = np.array(y, dtype=object)
    return as_table(y, name)


def _read_column(cells: NDArray[Any], where: str) -> Matrix:
    """Read numbers as a vector, and cells that hold arrays as the rows of a matrix."""
    if cells.ndim == 1 and cells.dtype.kind not in "OUT":
        return to_numbers(cells, where)
    arrays = [np.asarray(_unprinted(cell, where)) for cell in cells]
    shapes = {array.shape: row for row, array in enumerate(arrays) if array.ndim and array.size}
    if not shapes:
        return to_numbers(cells, where)
    shape, first = shapes.popitem()
    values = np.full((len(arrays), shape[0]), np.nan)
    for row, array in enumerate(arrays):
        if array.shape == shape[:1]:
            values[row] = to_numbers(array, f"{where}, row {row},")
        elif array.size and (array.ndim or not np.isnan(to_numbers(array[None], where)[0])):
            raise ValueError(
                f"{where} has the shape {array.shape} in row {row}, and {shape} in row {first}. "
                "Give every run a vector of one length, with NaN where it has no value."
            )
    return values


def _unprinted(cell: Any, where: str) -> Any:
    """Split an array that was saved as text, such as "[1, 2]" or "[1. 2.]"."""
    if not (isinstance(cell, str) and cell.startswith("[") and cell.endswith("]")):
        return cell
    if "..." in cell:
        raise ValueError(
            f'{where} holds arrays that were saved as text, with "..." for most of their values. '
            "Save the runs as Parquet, or with a column for each value."
        )
    return cell[1:-1].replace(",", " ").replace("None", "nan").split()
