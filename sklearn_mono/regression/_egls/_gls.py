"""Generalized least squares for a given covariance, and the variance of the lack of fit."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import minimize_scalar

from sklearn_mono._numerics.covariance import Covariance
from sklearn_mono._typing import Matrix, Vector


@dataclass(frozen=True)
class Solution:
    """A fit of y = X coef + noise of covariance V."""

    coef: Vector
    residual: Vector
    root: Matrix  # root @ root.T is the inverse of X' V^-1 X
    weighted: Matrix  # V^-1 X
    deviance: float  # -2 times the restricted log-likelihood, less a constant


def solve_gls(X: Matrix, y: Vector, covariance: Covariance) -> Solution:
    """Minimise ``e' V^-1 e``, for X of full column rank."""
    q = X.shape[1]
    white, weighted, log_det = _whiten(covariance, np.column_stack([X, y]))
    triangle = np.asarray(np.linalg.qr(white, mode="r"))
    root = linalg.solve_triangular(triangle[:q, :q], np.eye(q))
    coef = root @ triangle[:q, q]
    deviance = log_det - 2 * np.log(np.abs(np.diag(root))).sum() + np.sum(triangle[q:, q] ** 2)
    return Solution(coef, y - X @ coef, root, weighted[:, :q], float(deviance))


def lack_of_fit_variance(X: Matrix, y: Vector, covariance: Covariance) -> float:
    """Find the tau^2 >= 0 for which ``V + tau^2 I`` has the greatest restricted likelihood.

    GLS leans on the contrasts that the noise leaves precise. Where the model is wrong by more than
    their noise, tau^2 takes that precision back, and the fit moves toward OLS on the means.
    """

    def deviance(log_variance: float) -> float:
        return solve_gls(X, y, widen(covariance, np.exp(log_variance))).deviance

    n, q = X.shape
    plain = solve_gls(X, y, covariance)
    # Below `low` the term changes nothing, and above `high` it exceeds all that is unexplained.
    low, high = 1e-3 * covariance.diagonal.min(), 10 * np.sum(plain.residual**2) / max(n - q, 1)
    if n == q or high <= low:
        return 0.0
    grid = np.linspace(np.log(low), np.log(high), 10)
    best = int(np.argmin([deviance(value) for value in grid]))
    if best == 0:
        return 0.0
    bracket = grid[best - 1], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(deviance, bounds=bracket, options={"xatol": 1e-6})
    return float(np.exp(found.x)) if found.fun < plain.deviance else 0.0


def widen(covariance: Covariance, variance: float) -> Covariance:
    """Add a multiple of the identity."""
    return Covariance(covariance.diagonal + variance, covariance.factor)


def _whiten(covariance: Covariance, Z: Matrix) -> tuple[Matrix, Matrix, float]:
    """Find a W with ``W'W = Z' V^-1 Z``, as well as ``V^-1 Z`` and log det V."""
    linked = covariance.factor.any(axis=1)
    variance = np.where(linked, 1.0, covariance.diagonal)[:, None]
    white, weighted, log_det = Z / np.sqrt(variance), Z / variance, np.log(variance).sum()
    if not linked.any():
        return white, weighted, log_det
    block = Covariance(covariance.diagonal[linked], covariance.factor[linked])
    n, rank = block.factor.shape
    is_thin = rank < n and (block.diagonal > 1e-7 * np.sum(block.factor**2, axis=1)).all()
    rows, weighted[linked], more = (_by_woodbury if is_thin else _by_cholesky)(block, Z[linked])
    return np.vstack([white[~linked], rows]), weighted, log_det + more


def _by_cholesky(covariance: Covariance, Z: Matrix) -> tuple[Matrix, Matrix, float]:
    lower = np.linalg.cholesky(covariance.dense())
    white = linalg.solve_triangular(lower, Z, lower=True)
    return white, linalg.solve_triangular(lower.T, white), 2 * np.log(np.diag(lower)).sum()


def _by_woodbury(covariance: Covariance, Z: Matrix) -> tuple[Matrix, Matrix, float]:
    """Treat the factor's columns as random effects: W is what they leave, above their values."""
    deviation = np.sqrt(covariance.diagonal)[:, None]
    factor, scaled = covariance.factor / deviation, Z / deviation
    lower = np.linalg.cholesky(np.eye(factor.shape[1]) + factor.T @ factor)
    effects = linalg.cho_solve((lower, True), factor.T @ scaled)
    rest = scaled - factor @ effects
    log_det = 2 * (np.log(deviation).sum() + np.log(np.diag(lower)).sum())
    return np.vstack([rest, effects]), rest / deviation, log_det
