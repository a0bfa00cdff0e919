"""Runs of one design point that say nothing new: copies, and those that differ by rounding."""

from dataclasses import replace

import numpy as np

from sklearn_mono._inputs.design_points import DesignPoints, group_rows, pool_runs
from sklearn_mono._inputs.runs import Runs
from sklearn_mono.isotonic._guide import TIED


def pool_distinct_runs(runs: Runs) -> tuple[Runs, DesignPoints]:
    """Pool the runs without their copies, and make equal those that only rounding keeps apart."""
    points = pool_runs(runs.X, runs.y, runs.weights)
    if len(points) == len(runs.y):
        return runs, points
    rounding = TIED * np.ptp(runs.y)
    distinct = _without_copies(runs, points, rounding)
    if distinct is not runs:
        runs = distinct
        points = pool_runs(runs.X, runs.y, runs.weights)
    is_exact = np.bincount(points.index, np.abs(runs.y - points.mean[points.index]) > rounding) == 0
    y = np.where(is_exact[points.index], points.mean[points.index], runs.y)
    return replace(runs, y=y), replace(points, scatter=points.scatter * ~is_exact)


def _without_copies(runs: Runs, points: DesignPoints, rounding: float) -> Runs:
    """Keep one run of each design point in each replication, with the greatest of their weights.

    If some such runs differ, a label stands for a batch, in which equal results are no copies.
    """
    if runs.replication is None:
        return runs
    first, cell = group_rows(np.column_stack([points.index, runs.replication]))
    if len(first) == len(cell) or np.abs(runs.y - runs.y[first][cell]).max() > rounding:
        return runs
    weights = np.zeros(len(first))
    np.maximum.at(weights, cell, runs.weights)
    labels = runs.replication[first]
    return replace(runs, X=runs.X[first], y=runs.y[first], weights=weights, replication=labels)
