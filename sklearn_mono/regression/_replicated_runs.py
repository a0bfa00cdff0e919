"""The runs that a fit keeps, to check its form and variance when an interval is first wanted."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._prediction.widening import Widening
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector


@saved
@dataclass(frozen=True)
class ReplicatedRuns:
    """Runs in arrays that are not the caller's. Run i was made at ``X[row[i]]``."""

    X: Matrix
    row: Indices
    y: Vector
    weights: Vector
    trials: Vector
    replication: Indices | None
    is_scrutinised: bool = False  # a fit saved in format 2 keeps the intervals that it had

    @classmethod
    def of(cls, runs: Runs, first: Indices, row: Indices, trials: Vector) -> "ReplicatedRuns":
        """Keep the inputs of the runs `first` alone, which stand for all."""
        labels = None if runs.replication is None else runs.replication.copy()
        by_run = row, runs.y.copy(), runs.weights.copy(), trials.copy(), labels
        return cls(runs.X[first], *by_run, is_scrutinised=True)

    def widening(self, n_parameters: int, df: float, pearson: Vector | None) -> Widening:
        """Correct a fit's errors. Without a fitted scale, give the squared Pearson residuals."""
        if not self.is_scrutinised:
            return Widening(1.0, df)
        runs = group_rows(self.X)[1][self.row], self.y, self.weights, self.replication
        if pearson is None:
            return Widening.of(*runs, n_parameters, df, estimated=1.0)
        typical = float(np.average(pearson, weights=self.weights))
        return Widening.of(*runs, n_parameters, df, pearson=typical)
