"""Slow and obvious isotonic regression."""

import itertools

import numpy as np
from scipy.optimize import lsq_linear, nnls


def ordered_pairs(X, signs=1):
    signs = np.broadcast_to(signs, X.shape[1])
    steps = X[None] - X[:, None]
    below = np.where(signs == 0, steps == 0, signs * steps >= 0).all(axis=2)
    return np.argwhere(below & ~np.eye(len(X), dtype=bool))


def by_duality(y, pairs, covariance, low=None, high=None):
    identity = np.eye(len(y))
    A, b = identity[pairs[:, 1]] - identity[pairs[:, 0]], np.zeros(len(pairs))
    if low is not None:
        A, b = np.vstack([A, identity, -identity]), np.r_[b, [low] * len(y), [-high] * len(y)]
    # Lawson and Hanson's least distance programme, in whitened coordinates.
    root = np.linalg.cholesky(covariance)
    system = np.vstack([(A @ root).T, b - A @ y])
    last = np.eye(len(system))[-1]
    residual = system @ nnls(system, last, maxiter=10**5)[0] - last if len(A) else -last
    # nnls can miss the optimum where ties repeat a column, so check both of its conditions.
    if (residual @ system < -1e-9).any() or abs(residual @ (residual + last)) > 1e-12:
        residual = lsq_linear(system, last, (0, np.inf), method="bvls", tol=1e-14).fun
    return y - root @ residual[:-1] / residual[-1]


def by_min_max(y, weights, pairs):
    """Formula (7) of Lim and Glynn: the largest over upper sets of the least over lower sets."""
    subsets = np.array(list(itertools.product([False, True], repeat=len(y))))
    uppers = subsets[(subsets[:, pairs[:, 0]] <= subsets[:, pairs[:, 1]]).all(axis=1)]
    return [
        max(
            min(np.average(y[U & L], weights=weights[U & L]) for L in ~uppers if L[i])
            for U in uppers
            if U[i]
        )
        for i in range(len(y))
    ]
