"""Estimated generalized least squares on the means of the design points.

The replications give the covariance V of those means. Any lack of fit adds a variance tau^2 to
each, and the means are weighted by the inverse of the sum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import minimize_scalar

from sklearn_mono._inputs.design_points import MIN_RESIDUAL_DF, DesignPoints, group_rows
from sklearn_mono._numerics.covariance import CANCELLED, Covariance, Smoothing, estimate_covariance
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._replicated_runs import sum_by

# The variance function looks at the inputs only where that can pay: they are few enough to search,
# and the points have too few runs to know their own variances.
MOST_INPUTS = 20
MOST_DF = 30  # per point

# The search for tau^2: from a share of the least variance to a multiple of all that is unexplained.
LEAST_SHARE = 1e-3
MOST_MULTIPLE = 10.0
GRID_SIZE = 10
LOG_TOLERANCE = 1e-6  # in the log of tau^2
LEAST_OWN_SHARE = 1e-7  # of a variance: if less is unshared, the shortcuts lose their digits


class ReplicationCells(NamedTuple):
    """The runs of one point in one replication are a cell. Cells are sorted by replication.

    Without labels each run is a cell, and a row stands for `repeats` equal ones.
    """

    replication: Indices
    point: Indices
    size: Vector  # one, unless rows have weights or a transformer merged design points
    total: Vector  # the sum of the deviations from the point's mean
    repeats: Vector

    @property
    def taken(self) -> Vector:
        """How much of a cell the jackknife leaves out: all, unless a row is less than one run."""
        return np.minimum(self.repeats, 1.0)


@dataclass(frozen=True)
class Experiment:
    """Design points with their regressors, and each row's deviation from its point's mean.

    A weight repeats a row with its label: the repeats are independent runs only without labels.
    """

    points: DesignPoints
    design: Matrix  # one row per point; orthonormal over the runs
    deviation: Vector
    weights: Vector
    replication: Indices | None

    @cached_property
    def n_runs(self) -> float:
        """The sum of the weights."""
        return float(self.weights.sum())

    @cached_property
    def n_replications(self) -> int:
        """The number of labels, or without any the number of rows."""
        return len(self.deviation) if self.replication is None else int(self.replication.max()) + 1

    @cached_property
    def shares_numbers(self) -> bool:
        """Whether any label stands for other than a single run."""
        if self.replication is None:
            return False
        return self.n_replications < len(self.deviation) or bool((self.weights != 1).any())

    @cached_property
    def cells(self) -> ReplicationCells:
        """Sum the runs of each cell."""
        index = self.points.index
        if self.replication is None:
            rows = np.arange(len(index))
            return ReplicationCells(rows, index, np.ones(len(index)), self.deviation, self.weights)
        first, cell = group_rows((self.replication * len(self.points) + index)[:, None])
        weighted = self.weights * self.deviation
        total = sum_by(cell, weighted)
        total[np.abs(total) < CANCELLED * sum_by(cell, np.abs(weighted))] = 0
        size = sum_by(cell, self.weights)
        return ReplicationCells(
            self.replication[first], index[first], size, total, np.ones(len(first))
        )

    @cached_property
    def replicates(self) -> Vector:
        """Count the replications of each point."""
        return sum_by(self.cells.point, self.cells.repeats)

    @property
    def pure_error_df(self) -> float:
        """The degrees of freedom between the replications of the same points."""
        return float(np.maximum(self.replicates - 1, 0).sum())

    @cached_property
    def ols_residual(self) -> Vector:
        """What ordinary least squares on the runs leaves of each point's mean."""
        share = self.points.weight / self.n_runs
        residual = self.points.mean
        for _ in range(2):  # the second pass removes the rounding of the first
            residual = residual - self.design @ (share * residual @ self.design)
        return residual


@dataclass(frozen=True)
class GLSSolution:
    """A fit of y = X coef + noise of covariance V."""

    coef: Vector
    residual: Vector
    root: Matrix  # root @ root.T is the inverse of X' V^-1 X
    weighted: Matrix  # V^-1 X
    deviance: float  # -2 times the restricted log-likelihood, less a constant


@dataclass(frozen=True)
class WeightedFit:
    """Generalized least squares on the means, with all that it takes to leave a replication out."""

    data: Experiment
    kind: str
    covariance: Covariance  # of the means, with the lack of fit; up to a factor for "identity"
    smoothing: Smoothing | None
    lack_of_fit: float  # its variance
    solution: GLSSolution

    @cached_property
    def basis(self) -> Matrix:
        """Combine the regressors so that ``X' V^-1 X`` is the identity."""
        return self.data.design @ self.solution.root

    @cached_property
    def linked(self) -> Mask:
        """Mark the points that covary with others."""
        return np.asarray(self.covariance.factor.any(axis=1))


def fit_weighted(data: Experiment, kind: str) -> WeightedFit:
    """Fit by EGLS. Where no replications differ, every kind comes down to "identity"."""
    if kind == "auto":
        kind = "blended" if data.pure_error_df >= MIN_RESIDUAL_DF else "identity"
    points = data.points
    level = points.mean - data.ols_residual if kind == "blended" else None
    uses_inputs = points.X.shape[1] <= MOST_INPUTS and data.pure_error_df <= MOST_DF * len(points)
    covariance, smoothing = estimate_covariance(
        kind,
        points.index,
        data.deviation,
        data.weights,
        data.replication,
        level=level,
        X=points.X if uses_inputs else None,
    )
    lack_of_fit = 0.0
    if smoothing is None:
        kind = "identity"
    elif kind == "blended":
        lack_of_fit = lack_of_fit_variance(data.design, points.mean, covariance)
        covariance = covariance.widened(lack_of_fit)
    solution = solve_gls(data.design, points.mean, covariance)
    return WeightedFit(data, kind, covariance, smoothing, lack_of_fit, solution)


def solve_gls(X: Matrix, y: Vector, covariance: Covariance) -> GLSSolution:
    """Minimise ``e' V^-1 e``, for X of full column rank."""
    q = X.shape[1]
    white, weighted, log_det = _whiten(covariance, np.column_stack([X, y]))
    triangle = np.asarray(np.linalg.qr(white, mode="r"))
    root = linalg.solve_triangular(triangle[:q, :q], np.eye(q))
    coef = root @ triangle[:q, q]
    deviance = log_det - 2 * np.log(np.abs(np.diag(root))).sum() + np.sum(triangle[q:, q] ** 2)
    return GLSSolution(coef, y - X @ coef, root, weighted[:, :q], float(deviance))


def lack_of_fit_variance(X: Matrix, y: Vector, covariance: Covariance) -> float:
    """Find the tau^2 >= 0 for which ``V + tau^2 I`` has the greatest restricted likelihood.

    GLS leans on the contrasts that the noise leaves precise. Where the model is wrong by more than
    their noise, tau^2 takes that precision back, and the fit moves toward OLS on the means.
    """
    n, q = X.shape
    if n == q:
        return 0.0
    low = LEAST_SHARE * covariance.diagonal.min()
    residual = solve_gls(X, y, covariance).residual
    high = MOST_MULTIPLE * (residual @ residual) / (n - q)
    if high <= low:
        return 0.0
    deviance = _restricted_deviance(X, residual, covariance)
    grid = np.geomspace(low, high, GRID_SIZE)
    best = int(np.argmin([deviance(variance) for variance in grid]))
    if best == 0:
        return 0.0
    found = minimize_scalar(
        lambda log_variance: deviance(np.exp(log_variance)),
        bounds=np.log(grid[[best - 1, min(best + 1, GRID_SIZE - 1)]]),
        options={"xatol": LOG_TOLERANCE},
    )
    return float(np.exp(found.x)) if found.fun < deviance(0.0) else 0.0


def _restricted_deviance(X: Matrix, y: Vector, covariance: Covariance) -> Callable[[float], float]:
    """Make the deviance of ``V + tau^2 I``, up to a constant, as a function of tau^2.

    It is read off the Cholesky factor of Henderson's mixed-model equations, bordered by y.
    """
    if covariance.diagonal.min() < LEAST_OWN_SHARE * covariance.variances.max():
        return lambda variance: solve_gls(X, y, covariance.widened(variance)).deviance
    columns = np.vstack([covariance.factor.T, X.T, y])
    # The one at y adds a constant, and keeps the equations positive definite.
    ridge = np.diag(np.r_[np.ones(covariance.factor.shape[1]), np.zeros(X.shape[1]), 1.0])

    def deviance(variance: float) -> float:
        own = covariance.diagonal + variance
        white = columns / np.sqrt(own)
        pivots = np.linalg.cholesky(white @ white.T + ridge).diagonal()
        return float(np.log(own).sum() + 2 * np.log(pivots[:-1]).sum() + pivots[-1] ** 2)

    return deviance


def _whiten(covariance: Covariance, Z: Matrix) -> tuple[Matrix, Matrix, float]:
    """Find a W with ``W'W = Z' V^-1 Z``, as well as ``V^-1 Z`` and log det V."""
    linked = covariance.factor.any(axis=1)
    variance = np.where(linked, 1.0, covariance.diagonal)[:, None]
    white = Z / np.sqrt(variance)
    weighted = Z / variance
    log_det = np.log(variance).sum()
    if not linked.any():
        return white, weighted, log_det
    block = Covariance(covariance.diagonal[linked], covariance.factor[linked])
    n, rank = block.factor.shape
    is_thin = rank < n and (block.diagonal > LEAST_OWN_SHARE * block.variances).all()
    rows, weighted[linked], more = (_by_woodbury if is_thin else _by_cholesky)(block, Z[linked])
    return np.vstack([white[~linked], rows]), weighted, log_det + more


def _by_cholesky(covariance: Covariance, Z: Matrix) -> tuple[Matrix, Matrix, float]:
    lower = np.linalg.cholesky(covariance.dense())
    white = linalg.solve_triangular(lower, Z, lower=True)
    return white, linalg.solve_triangular(lower.T, white), 2 * np.log(np.diag(lower)).sum()


def _by_woodbury(covariance: Covariance, Z: Matrix) -> tuple[Matrix, Matrix, float]:
    """Treat the factor's columns as random effects: W is what they leave, above their values."""
    deviation = np.sqrt(covariance.diagonal)[:, None]
    factor = covariance.factor / deviation
    scaled = Z / deviation
    lower = np.linalg.cholesky(np.eye(factor.shape[1]) + factor.T @ factor)
    effects = linalg.cho_solve((lower, True), factor.T @ scaled)
    rest = scaled - factor @ effects
    log_det = 2 * (np.log(deviation).sum() + np.log(np.diag(lower)).sum())
    return np.vstack([rest, effects]), rest / deviation, log_det
