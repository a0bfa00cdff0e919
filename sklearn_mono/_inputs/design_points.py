"""Equal rows of X are one design point, and equal runs under one label are one run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._typing import Indices, Mask, Matrix, Vector

MIN_RESIDUAL_DF = 4
ROUNDING = 1e-7  # of the range of the response, by which a copy may differ after a trip to a file


@dataclass(frozen=True)
class DesignPoints:
    """Runs pooled by design point, in lexicographic order.

    Whatever is computed from these is the same for shuffled rows, and for weights as for repeats.
    """

    X: Matrix
    mean: Vector
    weight: Vector  # the number of runs
    scatter: Vector  # the sum of squares about the mean
    index: Indices  # the design point of each row

    def __len__(self) -> int:
        return len(self.X)

    def pure_error(self, residual_df: float) -> tuple[float, float]:
        """Give the scatter and its degrees of freedom, if a model of the means has too few itself.

        Otherwise give zeros, since residuals of the means are the better measure of noise: they
        include lack of fit, and do not count runs under common random numbers as independent.
        """
        if residual_df >= MIN_RESIDUAL_DF:
            return 0.0, 0.0
        return float(self.scatter.sum()), float(np.maximum(self.weight - 1, 0).sum())


def pool_runs(X: Matrix, y: Vector, weights: Vector) -> DesignPoints:
    """Average the runs of each design point."""
    first, index = group_rows(X)
    if len(first) == len(X):
        return DesignPoints(X[first], y[first], weights[first], np.zeros(len(X)), index)
    mean, weight = group_means(first, index, y, weights)
    scatter = np.bincount(index, weights * (y - mean[index]) ** 2).astype(float, copy=False)
    return DesignPoints(X[first], mean, weight, scatter, index)


def group_means(
    first: Indices, index: Indices, y: Vector, weights: Vector
) -> tuple[Vector, Vector]:
    """Weighted mean and total weight of each group. Equal values give exactly their value."""
    origin = y[first]
    total = np.bincount(index, weights).astype(float, copy=False)
    moment = np.bincount(index, weights * (y - origin[index]))
    return origin + moment / np.where(total > 0, total, 1), total


def group_copies(point: Indices, y: Vector, replication: Indices | None) -> tuple[Indices, Indices]:
    """Find one row of each distinct run, and the run of every row. `point` numbers the inputs.

    Rows with the same inputs, label and output are copies of one run. Without labels there are no
    copies. Nor are there any if some rows with the same inputs and label differ: a label then
    stands for a batch of runs, in which results such as counts may well be equal.
    """
    if replication is not None:
        first, run = group_rows(np.column_stack([point, replication]))
        if len(first) < len(y) and np.abs(y - y[first][run]).max() <= ROUNDING * np.ptp(y):
            return first, run
    return np.arange(len(y)), np.arange(len(y))


def group_rows(X: Matrix | Indices) -> tuple[Indices, Indices]:
    """Find one row of each distinct value, in lexicographic order, and the group of every row.

    This is ``np.unique(X, axis=0)`` by one sort per column, and only while ties are left.
    """
    order, is_new = _sort(X[:, 0])
    for j in range(1, X.shape[1]):
        if is_new.all():
            break
        column = X[order, j]
        if ((column[1:] != column[:-1]) & ~is_new[1:]).any():
            within, is_new = _sort(np.cumsum(is_new) * len(X) + dense_ranks(column))
            order = order[within]
    return order[is_new], _ranks(order, is_new)


def dense_ranks(values: Vector | Indices) -> Indices:
    """Replace the distinct values by 0, 1, 2, ... in increasing order."""
    return _ranks(*_sort(values))


def _sort(values: NDArray[Any]) -> tuple[Indices, Mask]:
    """Sort, and mark where in that order a new value starts."""
    if (values[1:] >= values[:-1]).all():
        order = np.arange(len(values))
    elif (values[1:] <= values[:-1]).all():
        order = np.arange(len(values))[::-1]
        values = values[::-1]
    else:
        values = np.ascontiguousarray(values)
        order = np.argsort(values)
        values = values[order]
    is_new = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return order, is_new


def _ranks(order: Indices, is_new: Mask) -> Indices:
    ranks = np.empty(len(order), dtype=np.intp)
    ranks[order] = np.cumsum(is_new) - 1
    return ranks
