"""The covariance of estimates, from the information and from the scores of single rows."""

import numpy as np
from scipy import sparse

from sklearn_mono._typing import Indices, Mask, Matrix, Vector

SINGULAR = 1e-11  # an eigenvalue of the information, scaled to a unit diagonal


def invert_information(information: Matrix) -> tuple[Matrix, Mask]:
    """Invert minus a Hessian where it is positive, and mark the parameters that this leaves out.

    A marked parameter moves along a direction in which the likelihood is flat, or not at a
    maximum. The inverse is finite, but gives it no meaningful error.
    """
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale < 1e-100] = 1.0
    values, axes = np.linalg.eigh(information / np.outer(scale, scale))
    curved = values > SINGULAR
    root = axes[:, curved] / np.sqrt(values[curved]) / scale[:, None]
    return root @ root.T, np.sum(axes[:, ~curved] ** 2, axis=1) > 1e-8


def sandwich(bread: Matrix, scores: Matrix, weights: Vector) -> Matrix:
    """Estimate the covariance from independent rows, each repeated `weights` times.

    `bread` is the inverse information, and `scores` holds each row's unweighted gradient.
    """
    influence = scores @ bread.T
    return (influence.T * weights) @ influence


def clustered(
    bread: Matrix, scores: Matrix, weights: Vector, clusters: Indices, rows: Indices | None = None
) -> tuple[Matrix, int]:
    """Estimate the covariance from m independent clusters, and give its m - 1 degrees of freedom.

    Run i is in `clusters[i]`, coded from 0, and has the gradient ``weights[i] * scores[rows[i]]``;
    without `rows`, each run has its own row of scores. The factor m / (m - 1) is included. One
    cluster says nothing of the covariance, and gives NaN.
    """
    rows = np.arange(len(scores)) if rows is None else rows
    m = int(clusters.max()) + 1
    if m < 2:
        return np.full((len(bread), len(bread)), np.nan), 0
    totals = sparse.coo_array((weights, (clusters, rows)), shape=(m, len(scores))).tocsr() @ scores
    influence = (totals - totals.mean(axis=0)) @ bread.T
    return m / (m - 1) * influence.T @ influence, m - 1


def standard_errors(
    covariance: Matrix, jacobian: Matrix, undetermined: Mask | None = None
) -> Vector:
    """Apply the delta method to functions of the parameters, one per row of `jacobian`.

    The error is NaN for a function of an `undetermined` parameter, and for a function of none, such
    as the coefficient of a collinear column.
    """
    size = np.abs(jacobian).max(axis=1, initial=0.0)
    unit = jacobian / np.where(size > 0, size, 1.0)[:, None]  # extreme units must not be squared
    variance = np.sum(unit @ covariance * unit, axis=1)
    known = size > 0
    if undetermined is not None:
        known &= (np.abs(unit[:, undetermined]) < 1e-10).all(axis=1)
    return np.where(known, size * np.sqrt(np.maximum(variance, 0.0)), np.nan)
