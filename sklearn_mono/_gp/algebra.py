"""Cholesky factors that always exist, through LAPACK directly: most of our matrices are tiny."""

import math
from contextlib import AbstractContextManager

import numpy as np
from scipy.linalg import blas, lapack

from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._typing import Indices, Matrix, Vector

JITTER = 2e-15  # of the diagonal, per row: a few times the rounding error of a factorisation
MAX_SMALL_POINTS = 1000  # up to here, BLAS is faster on one thread


def cholesky(covariance: Matrix, noise: Vector | float = 0.0) -> Matrix:
    """Find the lower factor of covariance + diag(noise), with the least jitter that it needs.

    Only the upper triangle of `covariance` is read.
    """
    n = len(covariance)
    jitter = JITTER * n
    while jitter < 100:
        work = covariance.copy()
        diagonal = work.ravel()[:: n + 1]
        diagonal += noise + jitter * diagonal
        factor, failed = lapack.dpotrf(work.T, lower=1, overwrite_a=1)
        if not failed:
            return factor
        jitter *= 10
    raise ValueError(
        "A covariance matrix is not finite. Leave length_scale, variance and noise to be learned, "
        "or give them in the units of the data."
    )


def whiten(factor: Matrix, values: Matrix) -> Matrix:
    """Solve L x = values."""
    if values.ndim == 1:
        return blas.dtrsv(factor, values, lower=1) if len(values) else values
    return blas.dtrsm(1.0, factor, values, lower=1)


def whiten_columns(factor: Matrix, values: Matrix) -> Matrix:
    """Solve L x = values for many columns, which it may overwrite, without transposing them."""
    return blas.dtrsm(1.0, factor, values.T, side=1, lower=1, trans_a=1, overwrite_b=1).T


def unwhiten(factor: Matrix, values: Vector) -> Vector:
    """Solve L' x = values."""
    return blas.dtrsv(factor, values, lower=1, trans=1)


def solve(factor: Matrix, values: Vector) -> Vector:
    """Solve L L' x = values."""
    return lapack.dpotrs(factor, values, lower=1)[0]


def invert(factor: Matrix) -> Matrix:
    """Invert L L'."""
    lower = lapack.dpotri(factor, lower=1)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def log_normal(factor: Matrix, white: Vector) -> float:
    """Evaluate the log density of N(0, L L') at L @ white."""
    log_determinant = np.log(factor.diagonal()).sum()
    return float(-white @ white / 2 - log_determinant - len(white) * math.log(2 * math.pi) / 2)


def pivoted_root(
    covariance: Matrix, tolerance: float, whole: bool = False
) -> tuple[Indices, Matrix]:
    """Factor a singular covariance: return the rows that span it, and their lower factor.

    With `whole`, the other rows follow in both.
    """
    if covariance.diagonal().max() <= tolerance:
        return np.empty(0, dtype=np.intp), np.empty((0, 0))
    factor, order, rank, _ = lapack.dpstrf(covariance, tol=tolerance, lower=1)
    n_rows = len(order) if whole else rank
    return order[:n_rows] - 1, np.tril(factor[:n_rows, :rank])


def threads_for(n_points: int) -> AbstractContextManager[None]:
    """Give BLAS the threads that suit covariance matrices of this size."""
    return one_blas_thread(n_points <= MAX_SMALL_POINTS)
