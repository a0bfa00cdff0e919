"""The part of the noise that the runs of one replication have in common.

A run's noise is its own part plus a smooth field that belongs to its replication. The average of
those fields is one more smooth surface, which no fit can tell from the response. So it stays out of
the fit, and goes into the intervals. Only where design points were run in different replications
does the common part move them against each other, and that much enters the fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from sklearn_mono._gp.algebra import pivoted_root, whiten
from sklearn_mono._gp.coding import snap
from sklearn_mono._numerics.covariance import row_products
from sklearn_mono._typing import Indices, Matrix, Vector

MAX_COMPARED = 300  # design points whose pairs measure the correlation
MAX_LOADINGS = 2**25
MAX_CORRELATION = 0.999
LENGTHS = 2.0 ** np.arange(2, -2.1, -0.2)  # of the fields, over the typical distance of two points
DECAY_COST = 10.0  # the chi-squared that a correlation must gain by fading with distance
LEAST_PAIR_DF = 0.25
BALANCED = 1e-12  # a smaller variance of the points' shares of the replications is none


@dataclass(frozen=True)
class CommonNumbers:
    """What the labels and the replicates say of the common part.

    Its variance is `odds` times that of a run's own part. If no replicates `measured` that, the
    evidence learns it. In units of that variance, the means' errors have the covariance
    loadings @ loadings.T about their average error, whose variance is 1 / n_replications.
    """

    loadings: Matrix
    n_replications: float = np.inf
    odds: float = 0.0
    measured: bool = True
    length_scale: float = np.inf

    @classmethod
    def absent(cls, n_points: int) -> "CommonNumbers":
        """Describe independent runs."""
        return cls(np.empty((n_points, 0)))


def measure_common_numbers(
    X: Matrix, index: Indices, residual: Vector, replication: Indices, weights: Vector
) -> CommonNumbers:
    """Measure the common part from each run's residual about the mean of its design point."""
    _, first, labels = np.unique(replication, return_index=True, return_inverse=True)
    cells = (index, np.argsort(np.argsort(first))[labels])
    runs = sparse.csr_array((weights, cells))
    if np.bincount(runs.indices).max() < 2:
        return CommonNumbers.absent(len(X))

    shares = sparse.csr_array(sparse.diags_array(1 / runs.sum(axis=1)) @ runs)
    average = snap(shares.mean(axis=0))
    n_replications = float(average.sum() ** 2 / (average @ average))
    found = _correlation(X, runs, sparse.csr_array((np.sqrt(weights) * residual, cells)))
    if found is None:
        loadings = _loadings(shares)
        return CommonNumbers(loadings, n_replications, measured=not loadings.size)
    correlation, length_scale = found
    if not correlation:
        return CommonNumbers.absent(len(X))
    odds = correlation / (1 - correlation)
    return CommonNumbers(_loadings(shares), n_replications, odds, True, length_scale)


def _loadings(shares: sparse.csr_array) -> Matrix:
    """Factor the covariance of the points' averages of the fields, about the average of all."""
    n, m = shares.shape
    if n * min(n, m) > MAX_LOADINGS:  # so many replications shift the points as own noise does
        return np.empty((n, 0))
    if m <= n:
        centred = shares.toarray() - shares.mean(axis=0)
        return snap(centred[:, (centred**2).max(axis=0) > BALANCED])
    covariance = row_products(shares)
    covariance -= covariance.mean(axis=0)
    covariance -= covariance.mean(axis=1)[:, None]
    kept, root = pivoted_root(snap(covariance), BALANCED * n**2)
    return snap(whiten(root, covariance[kept]).T) if len(kept) else np.empty((n, 0))


def _correlation(
    X: Matrix, runs: sparse.csr_array, sums: sparse.csr_array
) -> tuple[float, float] | None:
    """Fit rho exp(-r**2 / (2 l**2)) to the sample correlations of pairs of points at distance r.

    Return rho and l, or None if no two points that vary share replications.
    """
    squares = sums.power(2).sum(axis=1)
    noisy = np.flatnonzero((squares > 0) & (np.diff(runs.indptr) > 1))
    noisy = noisy[:: 1 + len(noisy) // MAX_COMPARED]
    if len(noisy) < 2:
        return None
    present = sparse.csr_array((runs[noisy] > 0).astype(float))
    counts = present.sum(axis=1)
    scores = sparse.diags_array(np.sqrt((counts - 1) / squares[noisy])) @ sums[noisy]

    # A pair's sum of products has the mean rho times df, and about the variance df.
    a, b = np.triu_indices(len(noisy), 1)
    together = row_products(present)[a, b]
    df = together * (1 - 1 / counts[a] - 1 / counts[b] + together / counts[a] / counts[b])
    products = row_products(scores)[a, b]
    if df.max() < LEAST_PAIR_DF:
        return None

    distances = pdist(X[noisy])
    lengths = np.r_[np.inf, LENGTHS * np.median(distances)]
    decay = np.exp(-((distances / lengths[:, None]) ** 2) / 2)
    information = np.maximum(decay**2 @ df, LEAST_PAIR_DF)
    correlations = np.clip(decay @ products / information, 0, MAX_CORRELATION)
    # Twice the normal log likelihood of each pair. Near 1, a correlation is measured closely.
    rho = correlations[:, None] * decay
    products = np.clip(products, -df, df)
    gains = -np.log1p(-(rho**2)) @ df - (2 * (df - rho * products) / (1 - rho**2)).sum(axis=1)
    best = np.argmax(gains - DECAY_COST * np.isfinite(lengths))
    return float(snap(correlations)[best]), float(lengths[best])
