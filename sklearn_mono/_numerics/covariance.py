"""The covariance of the design points' means, estimated from their replications."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from sklearn_mono._typing import Indices, Matrix, Vector

KINDS = ("identity", "diagonal", "full", "shrunk")
MAX_ENTRIES = 10_000**2  # of a dense factor


@dataclass(frozen=True)
class Covariance:
    """The matrix ``diag(diagonal) + factor @ factor.T``. The factor has at most as many columns."""

    diagonal: Vector
    factor: Matrix

    @classmethod
    def independent(cls, variances: Vector) -> "Covariance":
        """Make a diagonal covariance."""
        return cls(variances, np.empty((len(variances), 0)))

    def dense(self) -> Matrix:
        """Form the matrix."""
        return np.diag(self.diagonal) + self.factor @ self.factor.T


def estimate_covariance(
    kind: str, index: Indices, residual: Vector, weights: Vector, replication: Indices | None
) -> Covariance:
    """Estimate the covariance of the means from each run's `residual` about the mean `index`.

    With m balanced replications "full" is S / m, and "diagonal" its diagonal. Otherwise each pair
    of means covaries through the replications that it shares. "shrunk" moderates the variances and
    shrinks the correlations, and is never singular. "identity" is one over the number of runs, and
    stands in wherever no replications differ.
    """
    total = np.bincount(index, weights).astype(float)
    if kind == "identity":
        return Covariance.independent(1 / total)
    if replication is None:
        if kind == "full":
            raise ValueError(
                'covariance="full" must know which runs shared their random numbers. Pass '
                'replication to fit, or use covariance="diagonal" for independent runs.'
            )
        runs, deviations = total, None
        variance = np.bincount(index, weights * residual**2) / np.where(runs > 1, runs - 1, np.inf)
    else:
        runs, deviations = _deviations(index, residual, weights / total[index], replication)
        variance = runs * deviations.power(2).sum(axis=1)

    df = np.where(runs > 1 + 1e-9, runs - 1, 0.0)
    if kind != "shrunk" and not df.any():
        raise ValueError(
            f'covariance="{kind}" is estimated from replications, but no design point has more '
            'than one. Use covariance="identity".'
        )
    noisy = variance > 0
    if not noisy.any():
        return Covariance.independent(1 / total)
    if kind == "shrunk":
        smoothed = moderate_variances(variance, df)
    else:
        unseen = np.where(df > 0, variance[noisy].min(), df @ variance / df.sum())
        smoothed = np.where(noisy, variance, unseen)
    if kind == "diagonal" or deviations is None:
        return Covariance.independent(smoothed / runs)

    scores = sparse.diags_array(np.sqrt(runs / np.where(noisy, variance, np.inf))) @ deviations
    own, shared = _correlation(kind, sparse.csc_array(scores), int(noisy.sum()))
    of_mean = smoothed / runs
    return Covariance(of_mean * np.where(noisy, own, 1.0), np.sqrt(of_mean)[:, None] * shared)


def moderate_variances(variance: Vector, df: Vector) -> Vector:
    """Pull sample variances toward a common value, as far as their spread is sampling noise.

    This is the posterior under a scaled inverse chi-squared prior, whose two parameters match the
    moments of the log variances. Zeros become positive, and a point with one run gets the prior.
    """
    half = df[variance > 0] / 2
    logs = np.log(variance[variance > 0]) - digamma(half) + np.log(half)
    excess = logs.var(ddof=1) - polygamma(1, half).mean() if len(logs) > 1 else 0.0
    if excess < 1e-6:
        return np.full(len(df), df @ variance / df.sum())
    prior_half = brentq(lambda x: polygamma(1, x) - excess, 1e-4, 1e7, rtol=1e-14)
    prior = np.exp(logs.mean() + digamma(prior_half) - np.log(prior_half))
    return (2 * prior_half * prior + df * variance) / (2 * prior_half + df)


def _deviations(
    index: Indices, residual: Vector, share: Vector, replication: Indices
) -> tuple[Vector, sparse.csr_array]:
    """Effective numbers of runs, and a matrix U by point and replication with covariance UU'."""
    cells = (index, replication)
    runs = 1 / sparse.csr_array((share, cells)).power(2).sum(axis=1)
    unbias = np.sqrt(runs / np.where(runs > 1 + 1e-9, runs - 1, np.inf))
    U = sparse.csr_array((share * residual * unbias[index], cells))
    # Rows that merged into one cell may cancel, up to rounding.
    size = np.bincount(index, share * np.abs(residual))
    U.data[np.abs(U.data) < 1e-14 * np.repeat(size, np.diff(U.indptr))] = 0
    return runs, U


def _correlation(kind: str, scores: sparse.csc_array, n_noisy: int) -> tuple[Vector, Matrix]:
    """Split the correlation of unit rows of `scores` into a diagonal and a dense factor."""
    n, m = scores.shape
    scores.eliminate_zeros()
    is_shared = np.diff(scores.indptr) > 1
    own, shared = scores[:, ~is_shared].power(2).sum(axis=1), scores[:, is_shared]
    if n * min(shared.shape) > MAX_ENTRIES:
        raise ValueError(
            f"A covariance of {n:,} design points from {m:,} replications is over the limit of "
            f'{MAX_ENTRIES:,} entries. Use covariance="diagonal".'
        )
    if kind == "full" and m <= n_noisy:
        raise ValueError(
            f'covariance="full" needs more replications than design points, and has {m} for '
            f'{n_noisy}. Use covariance="shrunk".'
        )
    if shared.shape[1] <= n:
        factor = shared.toarray()
    else:
        dense = shared.toarray() if n * shared.shape[1] <= 4 * shared.nnz else None
        gram = (shared @ shared.T).toarray() if dense is None else dense @ dense.T
        values, vectors = np.linalg.eigh(gram)
        factor = vectors * np.sqrt(np.maximum(values, 0))
    if kind == "full":
        correlation = Covariance(own, factor).dense()
        noisy = np.diag(correlation) > 0.5
        if np.linalg.eigvalsh(correlation[np.ix_(noisy, noisy)])[0] < 1e-12 * n:
            raise ValueError(
                "The sample covariance is singular: across the replications, some design points "
                'move in lockstep. Use covariance="shrunk".'
            )
        return own, factor
    intensity = _shrinkage(shared, factor, m)
    # Under a singular sample, a few replications that agree by chance would be trusted in full.
    intensity = max(intensity, 1 / (m - 1) if m <= n_noisy else 1e-6)
    if intensity >= 1:
        return np.ones(n), np.empty((n, 0))
    return intensity + (1 - intensity) * own, np.sqrt(1 - intensity) * factor


def _shrinkage(scores: sparse.csc_array, factor: Matrix, m: int) -> float:
    """Divide the sampling variance of the correlations by their sum of squares."""
    squares = scores.power(2)
    signal = np.sum((factor.T @ factor) ** 2) - np.sum(squares.sum(axis=1) ** 2)
    products = np.sum(squares.sum(axis=0) ** 2) - squares.power(2).sum()
    return (m * products / signal - 1) / (m - 1) if signal > 1e-12 else 1.0
