"""The isotonic projection as a function."""

import numpy as np

from sklearn_mono._inputs.runs import read_vector, read_weights
from sklearn_mono._inputs.tables import read_matrix
from sklearn_mono._limits import CORRELATED_POINTS
from sklearn_mono._typing import Indices, Table, Vector
from sklearn_mono.isotonic._correlated import project_dense
from sklearn_mono.isotonic._order import GraphOrder, Order, PointOrder, rank_points

ASYMMETRY = 1e-6  # of a covariance, beside its largest entry: what single precision may leave


def isotonic_projection(
    y: Table,
    *,
    X: Table = None,
    edges: Table = None,
    sample_weight: Table = None,
    covariance: Table = None,
) -> Vector:
    """Find the non-decreasing vector nearest to `y`, in any partial order.

    The result z minimises ``sum(sample_weight * (y - z)**2)``, or ``(y - z)' inv(covariance)
    (y - z)``, exactly. With neither `X` nor `edges`, the order is that of the entries.

    Parameters
    ----------
    y : array-like of shape (n,)
        The values to project.
    X : array-like of shape (n, n_features) or (n,), default=None
        Requires ``z[i] <= z[j]`` wherever ``X[i] <= X[j]`` in every column. Equal rows get one
        value. Negate a column in which z falls.
    edges : array-like of shape (n_edges, 2), default=None
        Instead of `X`, the pairs ``(i, j)`` with ``z[i] <= z[j]``. A cycle gets one value.
    sample_weight : array-like of shape (n,), default=None
        Non-negative weights. An entry of weight zero gets a value that respects the order.
    covariance : array-like of shape (n, n), default=None
        Instead of weights, the positive definite covariance of `y`.

    Returns
    -------
    ndarray of shape (n,)
        The projection.

    References
    ----------
    E. Lim and P. W. Glynn (2006). Simulation-based response surface computation in the presence of
    monotonicity. Winter Simulation Conference.

    Examples
    --------
    >>> from sklearn_mono.isotonic import isotonic_projection
    >>> isotonic_projection([3, 1, 5], edges=[(0, 1), (0, 2)])
    array([2., 2., 5.])

    With strongly correlated errors the pooled value may lie outside the data:

    >>> isotonic_projection([2, 1], covariance=[[1, 1.5], [1.5, 4]])
    array([2.25, 2.25])
    """
    y = read_vector(y, None, "y")
    order = _read_order(len(y), X, edges)
    if covariance is None:
        return order.project(y, read_weights(sample_weight, len(y)))
    if sample_weight is not None:
        raise ValueError("Give sample_weight or covariance, not both: a weight is 1 / variance.")
    covariance = read_matrix(covariance, "covariance")
    if covariance.shape != (len(y), len(y)):
        raise ValueError(
            f"covariance must have the shape {(len(y), len(y))}; got {covariance.shape}."
        )
    variances = np.diag(covariance)
    if variances.min() > 0 and np.count_nonzero(covariance) == len(y):
        return order.project(y, 1 / variances)
    CORRELATED_POINTS.check(len(y), "This full covariance has")
    if np.abs(covariance - covariance.T).max() > ASYMMETRY * np.abs(covariance).max():
        raise ValueError("covariance is not symmetric. Pass the whole matrix, not a factor of it.")
    return project_dense(order, y, (covariance + covariance.T) / 2)


def _read_order(n: int, X: Table, edges: Table) -> Order:
    if edges is not None:
        if X is not None:
            raise ValueError("Give the order by X or by edges, not both.")
        return GraphOrder(_read_edges(n, edges))
    if X is None:
        X = np.arange(n)
    X = read_matrix(np.asarray(X)[:, None] if np.ndim(X) == 1 else X)
    if len(X) != n:
        raise ValueError(f"X has {len(X)} rows for {n} values of y. Give one row per value.")
    return PointOrder(rank_points(X))


def _read_edges(n: int, edges: Table) -> Indices:
    pairs = np.asarray(edges if hasattr(edges, "shape") else list(edges))
    if pairs.size == 0:
        return np.empty((0, 2), dtype=np.intp)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise ValueError(
            f"edges must be pairs of integer positions in y; got {pairs.dtype} in the shape "
            f"{pairs.shape}."
        )
    if pairs.min() < 0 or pairs.max() >= n:
        raise ValueError(
            f"edges must hold positions from 0 to {n - 1}; got {pairs.min()} to {pairs.max()}."
        )
    return pairs[pairs[:, 0] != pairs[:, 1]].astype(np.intp)
