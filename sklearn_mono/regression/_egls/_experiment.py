"""The runs, by design point and by replication."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklearn_mono._inputs.design_points import DesignPoints, group_rows
from sklearn_mono._typing import Indices, Matrix, Vector


class Cells(NamedTuple):
    """The runs of one point in one replication are a cell. Cells are sorted by replication."""

    replication: Indices
    point: Indices
    size: Vector  # one, unless a transformer merged design points
    total: Vector  # the sum of the deviations from the point's mean


@dataclass(frozen=True)
class Experiment:
    """Design points with their regressors, and each run's deviation from its point's mean."""

    points: DesignPoints
    design: Matrix  # one row per point; orthonormal over the runs
    deviation: Vector
    replication: Indices | None

    @cached_property
    def n_replications(self) -> int:
        """Count the labels. Without any, each run is a replication of its own."""
        return len(self.deviation) if self.replication is None else int(self.replication.max()) + 1

    @property
    def shares_numbers(self) -> bool:
        """Whether any two runs have the same label."""
        return self.n_replications < len(self.deviation)

    @cached_property
    def cells(self) -> Cells:
        """Sum the runs of each cell."""
        index, n_runs = self.points.index, len(self.deviation)
        if self.replication is None:
            return Cells(np.arange(n_runs), index, np.ones(n_runs), self.deviation)
        first, cell = group_rows((self.replication * len(self.points) + index)[:, None])
        size, total = np.bincount(cell).astype(float), sum_by(cell, self.deviation)
        total[np.abs(total) < 1e-14 * sum_by(cell, np.abs(self.deviation))] = 0
        return Cells(self.replication[first], index[first], size, total)

    @cached_property
    def replicates(self) -> Indices:
        """Count the replications of each point."""
        return np.bincount(self.cells.point)

    def table(self, values: Vector) -> sparse.csr_array:
        """Arrange one value per cell by point and replication."""
        return sparse.csr_array((values, (self.cells.point, self.cells.replication)))

    def ols_residual(self) -> Vector:
        """Find what ordinary least squares on the runs leaves of each point's mean."""
        runs, mean = self.points.weight, self.points.mean
        residual = mean
        for _ in range(2):  # the second pass removes the rounding of the first
            residual = residual - self.design @ (runs * residual @ self.design / runs.sum())
        return residual


def sum_by(groups: Indices, values: Vector) -> Vector:
    """Add up the values of each group."""
    return np.bincount(groups, values).astype(float, copy=False)
