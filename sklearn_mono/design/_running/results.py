"""The long frame of a simulator's runs."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_mono._inputs.frames import (
    column_labels,
    column_of,
    column_of_objects,
    library_of,
    make_table,
    take_rows,
)
from sklearn_mono._typing import Table
from sklearn_mono.design._running.outputs import ONLY_OUTPUT, Printout
from sklearn_mono.design._running.schedule import ScheduledRun

SCALARS = (str, datetime.date, datetime.time, datetime.timedelta)  # that frames have a type for


class RunResult(NamedTuple):
    """The outputs of a run, or its error."""

    outputs: dict[str, Any]
    error: str | None = None


def long_frame(
    X: Table, finished: Sequence[tuple[ScheduledRun, RunResult]]
) -> tuple[Table, list[str]]:
    """Give each run a row: its inputs, replication and seed, its outputs, and any error.

    With the frame come remarks on any output that it does not hold as it was returned.
    """
    rows = np.array([run.row for run, _ in finished], dtype=np.intp)
    inputs = take_rows(X, rows)
    columns = {name: column_of(inputs, j) for j, name in enumerate(column_labels(X))}
    columns["replication"] = np.array([run.replication for run, _ in finished], dtype=np.int64)
    columns["seed"] = np.array([run.seed for run, _ in finished], dtype=np.int64)

    errors = [result.error for _, result in finished]
    names = dict.fromkeys(name for _, result in finished for name in result.outputs)
    remarks = []
    for name in names or [ONLY_OUTPUT]:
        values = [result.outputs.get(name) for _, result in finished]
        if name == "seed" and all(_echoes_seed(*pair) for pair in finished):
            continue
        label = name
        while (
            label in columns
            or (label != name and label in names)
            or (label == "error" and any(errors))
        ):
            label += "_output"
        if label != name:
            remarks.append(
                f"The output {name!r} has the name of another column, so it is called {label!r}."
            )
        if any(isinstance(value, Printout) for value in values):
            remarks.append(
                f"The output {name!r} is an object of which only the text is kept. Return its "
                "numbers, arrays or dates instead."
            )
        columns[label] = _column(values, library_of(X))
    if any(errors):
        columns["error"] = errors
    return make_table(columns, library_of(X)), remarks


def _echoes_seed(run: ScheduledRun, result: RunResult) -> bool:
    return np.array_equal(result.outputs.get("seed", run.seed), run.seed)


def _column(values: list[Any], library: str | None) -> Any:
    """Hold numbers in an array, with NaN for a missing one, and anything else whole in its cell."""
    if all(value.size == 1 for value in values if isinstance(value, np.ndarray)):
        values = [value.item() if isinstance(value, np.ndarray) else value for value in values]
    present = [value for value in values if value is not None]
    if all(isinstance(value, int | float) for value in present):
        return np.array([math.nan if value is None else value for value in values])

    kinds = {(type(value), getattr(value, "tzinfo", None)) for value in present}
    if len(kinds) == 1 and isinstance(present[0], SCALARS):
        return [str(value) if isinstance(value, Printout) else value for value in values]
    return column_of_objects(values, library)
