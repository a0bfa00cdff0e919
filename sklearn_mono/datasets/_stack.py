"""From one column per replication to one row per run."""

import numpy as np

from sklearn_mono._inputs.frames import (
    take_rows,
)
from sklearn_mono._inputs.tables import as_table, read_with_gaps
from sklearn_mono._limits import DENSE_ENTRIES
from sklearn_mono._typing import Indices, Table, Vector


def stack_replications(X: Table, Y: Table) -> tuple[Table, Vector, Indices]:
    """Turn a table with one column per replication into the long form that estimators take.

    Parameters
    ----------
    X : array-like of shape (n_points, n_features)
        The design points. A frame stays a frame.
    Y : array-like of shape (n_points, n_replications)
        The responses. A missing one is a run that was not made, and gets no row.

    Returns
    -------
    X : array-like of shape (n_runs, n_features)
        Each design point, once per run.
    y : ndarray of shape (n_runs,)
        The responses.
    replication : ndarray of shape (n_runs,)
        The column of `Y` that each came from. Pass it to `fit` if the runs of a column shared their
        random numbers.

    Examples
    --------
    >>> from sklearn_mono.datasets import stack_replications
    >>> X, y, replication = stack_replications([[0], [1]], [[1.0, 1.2], [2.0, 2.1]])
    >>> X.ravel(), y, replication
    (array([0, 0, 1, 1]), array([1. , 1.2, 2. , 2.1]), array([0, 1, 0, 1]))
    """
    X = as_table(X)
    Y = read_with_gaps(Y, "Y")
    if np.isinf(Y).any():
        raise ValueError("Input Y contains infinity. Mark a run that has no result by NaN.")
    if len(X.shape) != 2 or Y.ndim != 2 or len(X) != len(Y):
        raise ValueError(
            f"X and Y must be tables with one row per design point; got the shapes {X.shape} and "
            f"{Y.shape}."
        )
    point, replication = np.nonzero(~np.isnan(Y))
    DENSE_ENTRIES.check(len(point) * X.shape[1], "With a row for each run, X has")
    return take_rows(X, point), Y[point, replication], replication
