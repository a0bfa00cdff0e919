"""What a fit keeps for its intervals: the errors of its parts, and the runs that can check them."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.runs import Runs
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._count._likelihood import Frequencies


@saved
@dataclass(frozen=True)
class CountRecord:
    """The training runs, by design point."""

    X: Matrix  # the design points
    point: Indices  # of each run
    y: Vector
    weights: Vector
    replication: Indices | None
    censored: Mask | None
    is_scrutinised: bool = False  # a fit saved in format 2 keeps the intervals that it had

    @classmethod
    def of(cls, table: Frequencies, runs: Runs) -> "CountRecord":
        """Copy the runs of a table."""
        cell = table.cell
        censored = None if table.censored is None else table.censored[cell]
        by_run = table.point[cell], table.y[cell], np.array(runs.weights), runs.replication
        return cls(table.X, *by_run, censored, is_scrutinised=True)


@saved
@dataclass(frozen=True)
class CountPrecision:
    """How far each fitted part may be off.

    The parts are keyed by their row of a jet, and the dispersion is in logs. A matrix has a row for
    the level of its part and one for each coefficient. Its columns are shared by all parts.
    """

    root: dict[int, Matrix]  # of the covariance
    endless: dict[int, Matrix]  # directions in which the likelihood has no finite maximum
    df: float
    dispersion_error: float  # the typical standard error of its log; infinite if it is undetermined
    record: CountRecord | None  # None in some fits that were saved in format 2
