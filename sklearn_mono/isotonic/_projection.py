"""The isotonic projection of independent or of correlated values.

That of correlated means is the quadratic programme (4) of Lim and Glynn (2006).
"""

import signal
import threading
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._inputs.runs import read_vector, read_weights
from sklearn_mono._inputs.tables import read_matrix
from sklearn_mono._limits import CORRELATED_POINTS
from sklearn_mono._numerics.covariance import Covariance
from sklearn_mono._typing import Indices, Matrix, Table, Vector
from sklearn_mono._warn import warn
from sklearn_mono.isotonic._order import GraphOrder, Order, PointOrder

ASYMMETRY = 1e-6  # of a covariance, relative to its largest entry: what single precision may leave
SINGULAR = 1e-13  # the least eigenvalue of a correlation matrix, for each of its rows
OWN_SHARE = 0.999  # of the least eigenvalue, which is split off as independent noise
QP_TOLERANCE = 1e-7
QP_WORK = 1e9  # entries of the precision matrix that OSQP may visit

# Newton's method stops at a step that is small relative to the range of y, or lost in rounding.
MAX_STEPS = 500
STEP_TOLERANCE = 1e-11
ROUNDING = 1e-14
LEAST_DESCENT = 1e-22
OVERSHOOT = 1e-3  # a line search follows if a step ends uphill by this share of its first slope

# While it solves, OSQP replaces the process's handler of Ctrl-C, and keeps the old one in a global.
# Two solves at once would leave its own handler in place for good.
_solving = threading.Lock()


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
    return PointOrder(X)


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


def project_dense(
    order: Order, y: Vector, covariance: Matrix, low: float = -np.inf, high: float = np.inf
) -> Vector:
    """Minimise (y - z)' inv(covariance) (y - z) over ordered z from `low` to `high`.

    OSQP comes within its tolerance. Newton steps from there make the pools and the order exact.
    """
    deviation = np.sqrt(np.abs(np.diag(covariance)))
    deviation[deviation == 0] = 1
    values, vectors = np.linalg.eigh(covariance / deviation / deviation[:, None])
    if values[0] < SINGULAR * len(y):
        raise ValueError(
            "The covariance is singular or not positive definite. Add a little to its diagonal, or "
            'let IsotonicPartialOrderRegressor estimate it with covariance="shrunk".'
        )
    root = vectors / np.sqrt(values) / deviation[:, None]
    precision = root @ root.T

    edges = order.edges()
    identity = sparse.eye_array(len(y), format="csr")
    gaps = identity[edges[:, 1]] - identity[edges[:, 0]]
    unit = np.ptp(y) or 1.0
    change = solve_qp(
        precision / np.median(np.diag(precision)),
        np.zeros(len(y)),
        sparse.vstack([gaps, identity]),
        np.r_[-gaps @ y, low - y] / unit,
        np.r_[np.full(len(edges), np.inf), high - y] / unit,
        tol=QP_TOLERANCE,
        max_iter=int(np.clip(QP_WORK / len(y) ** 2, 100, 4000)),
    )
    own = OWN_SHARE * values[0]
    split = Covariance(own * deviation**2, deviation[:, None] * vectors * np.sqrt(values - own))
    start = -unit * split.factor.T @ (precision @ change)
    return project_factored(order, y, split, low, high, start)


def project_factored(
    order: Order,
    y: Vector,
    covariance: Covariance,
    low: float = -np.inf,
    high: float = np.inf,
    start: Vector | None = None,
) -> Vector:
    """Do the same for a covariance D + FF', by Newton's method on the common noise u.

    Given u the errors are independent, and z is the weighted projection of y - Fu. What is left,
    |u|^2 + |y - Fu - z|^2 / D, is convex in u and quadratic while the pools stay as they are. So a
    full step that keeps them is the last.
    """
    F = covariance.factor
    weights = 1 / covariance.diagonal

    def evaluate(u: Vector) -> tuple[Vector, Vector]:
        shifted = y - F @ u
        fitted = np.clip(order.project(shifted, weights), low, high)
        return fitted, u - F.T @ (weights * (shifted - fitted))

    def slope(length: float, u: Vector, step: Vector) -> float:
        return float(step @ evaluate(u + length * step)[1])

    if not F.shape[1]:
        return np.clip(order.project(y, weights), low, high)
    u = np.zeros(F.shape[1]) if start is None else start
    fitted, gradient = evaluate(u)
    tolerance = STEP_TOLERANCE * np.ptp(y) + ROUNDING * np.abs(y).max()
    for _ in range(MAX_STEPS):
        within = _within_pools(F, weights, fitted, low, high)
        step = -np.linalg.solve(np.eye(len(u)) + within.T @ (weights[:, None] * within), gradient)
        descent = step @ gradient
        if np.abs(F @ step).max() <= tolerance or descent >= -LEAST_DESCENT * (u @ u):
            return fitted
        fitted, gradient = evaluate(u + step)
        if step @ gradient > -OVERSHOOT * descent:  # new pools formed: stop at the minimum
            step *= brentq(slope, 0, 1, (u, step), xtol=ROUNDING, rtol=0.01, disp=False)
            fitted, gradient = evaluate(u + step)
        u = u + step
    warn(
        "The isotonic fit is monotone but may not be optimal, because the covariance is nearly "
        'singular. Use covariance="shrunk", or add a little to its diagonal.',
        ConvergenceWarning,
    )
    return fitted


def _within_pools(F: Matrix, weights: Vector, fitted: Vector, low: float, high: float) -> Matrix:
    """Subtract from F its mean over each pool that is free to move."""
    levels, pool = np.unique(fitted, return_inverse=True)
    members = sparse.csr_array((weights, (pool, np.arange(len(pool)))))
    movable = (levels > low) & (levels < high)
    return F - (members @ F * (movable / members.sum(axis=1))[:, None])[pool]


def solve_qp(
    P: Matrix | Any,
    q: Vector,
    A: Matrix | Any,
    lower: Vector,
    upper: Vector,
    *,
    tol: float,
    max_iter: int,
) -> Vector:
    """Minimise x'Px / 2 + q'x subject to lower <= Ax <= upper, with dense or sparse matrices.

    The result is OSQP's last iterate. The tolerance is absolute, so scale the problem to order one.
    """
    import osqp

    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sparse.csc_matrix(sparse.triu(sparse.coo_array(P))),  # OSQP misreads a lower triangle
        np.array(q),
        sparse.csc_matrix(A),
        np.array(lower),
        np.array(upper),
        eps_abs=tol,
        eps_rel=tol,
        max_iter=max_iter,
        polishing=False,  # it mostly fails on these degenerate problems, and prints
        verbose=False,
    )
    while True:
        with _solving:
            result = solver.solve(raise_error=False)
        if result.info.status_val != osqp.SolverStatus.OSQP_SIGINT:
            return np.array(result.x)
        # Pass on the Ctrl-C that OSQP took. If the program's handler lets this thread go on, so
        # does the solve.
        signal.raise_signal(signal.SIGINT)
