"""What the loaders and simulators take and return."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sklearn_mono._inputs.frames import (
    column_labels,
    take_columns,
)
from sklearn_mono._inputs.parameters import check_number
from sklearn_mono._inputs.tables import read_matrix
from sklearn_mono._limits import DATASET_ARRIVALS, RUN_LENGTH, SIMULATED_RUNS
from sklearn_mono._typing import Matrix, Table


def bundle(
    X: Matrix,
    y: Matrix,
    features: Sequence[str],
    target: str | list[str],
    return_X_y: bool,
    as_frame: bool,
    **extras: Any,
) -> Any:
    """Return ``(X, y)`` or a Bunch with the `extras`. A list of targets names the columns of y."""
    frame = None
    if as_frame:
        frame = pd.DataFrame(X, columns=list(features))
        frame[target] = y
        X = frame[list(features)]
        y = frame[target]
    if return_X_y:
        return X, y
    return Bunch(
        data=X, target=y, frame=frame, feature_names=list(features), target_name=target, **extras
    )


def check_size(n_points: int, n_replications: int, run_lengths: Any = 0) -> None:
    """Refuse more runs, or longer ones, than can be simulated at once."""
    check_number("n_replications", n_replications, low=1, integer=True)
    n_runs = int(n_points) * int(n_replications)
    SIMULATED_RUNS.check(n_runs, "This simulation has")
    RUN_LENGTH.check(np.max(run_lengths), "A run has")
    DATASET_ARRIVALS.check(n_runs * float(np.mean(run_lengths)), "This simulation has")


def read_settings(X: Table, features: Sequence[str], bounds: Table) -> Matrix:
    """Read the points at which to simulate, within a (low, high) per input."""
    if set(column_labels(X)) >= set(features):
        X = take_columns(X, features)
    X = read_matrix(X).copy()
    if X.shape[1] != len(features):
        raise ValueError(
            f"X has {X.shape[1]} columns. Give one for each input: {', '.join(features)}."
        )
    for name, column, (low, high) in zip(features, X.T, bounds, strict=True):
        if column.min() < low or column.max() > high:
            raise ValueError(
                f"The input {name!r} runs from {column.min():g} to {column.max():g}. Keep it "
                f"between {low:g} and {high:g}."
            )
    return X
