"""The settings that a study has run, and those at which its simulator failed."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._inputs.cells import is_missing
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.frames import (
    column_arrays,
    column_labels,
    column_values,
    other_than_numbers,
    take_columns,
)
from sklearn_mono._inputs.tables import read_rows
from sklearn_mono._typing import Mask, Matrix, Table, Vector
from sklearn_mono.design._running.schedule import RESERVED

SAME_POINT = 1e-6  # a distance, in units of the inputs' ranges


@dataclass(frozen=True)
class EarlierRuns:
    """The distinct settings that were run. A setting has failed if all its runs have."""

    domain: Domain
    n_runs: int
    units: (
        Vector  # of distance in each input of the cube; infinite for one that the runs do not name
    )
    finished: KDTree | None
    failed: KDTree | None

    @classmethod
    def read(cls, existing: Table | None, domain: Domain) -> "EarlierRuns":
        """Read a frame of runs, or a table of their settings alone."""
        if existing is None or (hasattr(existing, "__len__") and not len(existing)):
            return cls(domain, 0, np.ones(len(domain)), None, None)
        X, is_named = _read_settings(existing, domain)
        # The runs may lie beyond the bounds, as they do in an input that is fixed.
        spans = np.ptp(domain.encode(np.vstack([X, domain.bounds.T])), axis=0)
        units = np.where(is_named, np.where(spans > 0, spans, 1), np.inf)
        first, index = group_rows(X)
        has_finished = np.bincount(index, ~_failures(existing, domain)) > 0
        points = _coordinates(X[first], domain, units)
        finished, failed = (
            KDTree(points[rows]) if rows.any() else None for rows in (has_finished, ~has_finished)
        )
        return cls(domain, len(X), units, finished, failed)

    def gaps(self, U: Matrix) -> Vector:
        """Find how far each point of the cube is from the nearest finished run."""
        return self._distances(self.finished, U)

    def danger(self, U: Matrix) -> Matrix:
        """Give a constraint: no point is nearer to a failed setting than to a finished one."""
        to_finished = SAME_POINT if self.finished is None else self.gaps(U)
        return (to_finished - self._distances(self.failed, U))[:, None]

    def _distances(self, runs: KDTree | None, U: Matrix) -> Vector:
        if runs is None:
            return np.full(len(U), np.inf)
        return runs.query(_coordinates(self.domain.decode(U), self.domain, self.units))[0]


def _coordinates(X: Matrix, domain: Domain, units: Vector) -> Matrix:
    """Scale the numbers, and put any two levels of a factor as far apart as the ends of a range."""
    columns = np.hsplit(domain.encode(X) / units, len(domain))
    for factor in domain.columns.factors:
        if np.isfinite(units[j := factor.position]):  # -1 is any level that bounds leaves out
            columns[j] = (X[:, [j]] == np.arange(-1, len(factor))) / np.sqrt(2)
    return np.hstack(columns)


def _read_settings(existing: Table, domain: Domain) -> tuple[Matrix, Mask]:
    """Give the inputs of each run, and say which of the domain's inputs the runs have."""
    is_named = np.array([name in column_labels(existing) for name in domain.names])
    if not is_named.any():
        if domain.named or np.shape(existing)[1:] != (len(domain),):
            raise ValueError(
                f"existing must be the frame of earlier runs, with the inputs {list(domain.names)} "
                "among its columns."
            )
        return domain.rows(existing, "existing"), ~is_named
    X = np.zeros((len(existing), len(domain)))
    for j in np.flatnonzero(is_named).tolist():
        name = domain.names[j]
        if (factor := domain.columns.factor(j)) is None:
            X[:, [j]] = read_rows(take_columns(existing, [name]), Columns((name,)), "existing")
        else:
            X[:, j] = factor.encode(column_arrays(take_columns(existing, [name]))[0])[0]
    return X, is_named


def _failures(existing: Table, domain: Domain) -> Mask:
    """Mark the runs that have an error, or no number among their outputs."""
    names = column_labels(existing)
    others = other_than_numbers(existing) if names else []
    outputs = [
        column_values(existing, name)
        for j, name in enumerate(names)
        if name not in (*domain.names, *RESERVED) and j not in others
    ]
    has_failed = np.full(len(existing), bool(outputs))
    for cells in outputs:
        has_failed &= list(map(is_missing, cells))
    if "error" in names:
        errors = column_values(existing, "error")
        has_failed |= [isinstance(cell, str) and bool(cell) for cell in errors]
    return has_failed
