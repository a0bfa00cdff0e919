"""Least squares over a `SlopeCone`, by the solver that suits its size and conditioning.

The primal-dual active set is the fastest, but it can cycle. It then hands over to a dual active
set, which is exact however collinear the terms are, or for many terms to the interior-point method.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, qr_delete
from scipy.linalg.blas import dtrsv
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono._warn import warn
from sklearn_mono.quadratic._active_set import (
    Face,
    GramObjective,
    QuadraticObjective,
    objective_of_rows,
    search_faces,
    unconstrained_optimum,
)
from sklearn_mono.quadratic._interior_point import follow_central_path
from sklearn_mono.quadratic._least_squares import RANK_TOLERANCE, Root

MAX_SMALL_TERMS = 300  # beyond it the interior-point method is much faster than the dual active set
FAINT = 1e-4  # the penalty that breaks ties, relative to the least singular value that is not zero
LEAST_RIDGE = 1e-12  # a fainter one is lost in the rounding of a Gram matrix
SLOPE_TOLERANCE = 1e-10
DEPENDENT = 1e-14  # a unit normal with a shorter part outside the span of others lies in that span
ROUNDING = 1e-15  # of a violation, relative to the length of the target


def least_squares_in_cone(
    root: Root,
    z: Vector,
    cone: SlopeCone,
    *,
    ridge: Vector | None = None,
    cost: Vector | None = None,
    near: Vector | None = None,
) -> Vector:
    """Minimise ``|R a - z|**2 + ridge @ a**2`` over the cone, with z and R's columns of order one.

    Among equally good fits, the one with the least ``|cost * a|`` is taken. The optimum of a
    similar problem, given as `near`, saves time.
    """
    R = root.matrix
    n_terms = R.shape[1]
    if not R.any():
        return np.zeros(n_terms)
    cost = np.ones(n_terms) if cost is None else cost
    ridge = np.zeros(n_terms) if ridge is None else ridge

    scale = np.sqrt(np.maximum(ridge, 1.0))  # keeps the columns of order one under any ridge
    if n_terms > MAX_SMALL_TERMS and root.is_wide and root.cholesky is not None:
        faint = max(FAINT**2 * _least_eigenvalue(root.cholesky), LEAST_RIDGE)
        objective = objective_of_rows(R / scale, z, ridge / scale**2 + faint * cost**2)
        coef, is_solved = minimize_in_cone(objective, cone.scaled(scale), near)
        if is_solved:
            return coef / scale
    if not ridge.any():
        return _solve(root, z, cone, cost, near)
    stacked = np.vstack([R, np.diag(np.sqrt(ridge))[ridge > 0]]) / scale
    padded = np.r_[z, np.zeros(len(stacked) - len(z))]
    return _solve(Root(stacked), padded, cone.scaled(scale), cost, None) / scale


def minimize_in_cone(
    objective: QuadraticObjective, cone: SlopeCone, near: Vector | None = None
) -> tuple[Vector, bool]:
    """Minimise a strictly convex objective of order one, and say whether that succeeded."""
    cone = cone.normalized()
    if not len(cone):
        return unconstrained_optimum(objective, cone)
    if near is not None and cone.corners is None:
        coef = search_faces(objective, cone, Face.near(near, cone))
        if coef is not None:
            return coef, True
    return follow_central_path(objective, cone)


def _solve(root: Root, z: Vector, cone: SlopeCone, cost: Vector, near: Vector | None) -> Vector:
    """Try the unconstrained optimum, then the faces near it, then a solver that cannot cycle."""
    R = root.matrix
    moment = z @ R
    cone = cone.normalized()
    whitened = None
    if root.is_wide or root.cholesky is None:
        whitened = _whiten(R, z, cost)
        coef = whitened.unwhiten @ whitened.target
    else:
        coef = cho_solve((root.cholesky, True), moment, check_finite=False)
        # One refinement wins back the digits that the normal equations lose.
        coef += cho_solve((root.cholesky, True), (z - R @ coef) @ R, check_finite=False)
    if (cone.min_slopes(coef) >= 0).all():
        return coef

    no_ridge = np.zeros(len(coef))
    if whitened is None and cone.corners is None:
        face = Face.near(coef if near is None else near, cone)
        found = search_faces(GramObjective(root.gram, moment, no_ridge), cone, face)
        if found is not None:
            return found
    if len(coef) <= MAX_SMALL_TERMS:
        coef, is_solved = _dual_active_set(whitened or _whiten(R, z, cost), cone)
    else:
        gram = root.gram if whitened is None else R.T @ R + whitened.ties.T @ whitened.ties
        coef, is_solved = follow_central_path(GramObjective(gram, moment, no_ridge), cone)
    if not is_solved:
        warn(
            "The constrained fit stopped short of its optimum, probably because terms are nearly "
            "collinear. Use fewer terms, narrower bounds, or a ridge penalty.",
            ConvergenceWarning,
        )
    return coef


def _least_eigenvalue(lower: Matrix) -> float:
    """Estimate it from a Cholesky factor, by inverse iteration."""
    vector = np.ones(len(lower))
    for _ in range(4):
        vector = cho_solve((lower, True), vector / np.linalg.norm(vector), check_finite=False)
    return 1 / float(np.linalg.norm(vector))


@dataclass(frozen=True)
class _Whitened:
    """With ``a = unwhiten @ v`` the objective is ``|v - target|``. It includes ``|ties @ a|``."""

    unwhiten: Matrix
    target: Vector
    ties: Matrix


def _whiten(R: Matrix, z: Vector, cost: Vector) -> _Whitened:
    """Whiten, with a faint penalty on the directions that the data leave open and on no others."""
    U, values, Vt = np.linalg.svd(R / cost)
    rank = int((values > RANK_TOLERANCE * values[0]).sum())
    weakest = min(values[rank - 1], 1.0)  # a low cost raises the values, but not the order of R
    faint = max(FAINT * weakest, RANK_TOLERANCE * values[0])
    n_open = len(Vt) - rank
    scales = np.r_[values[:rank], np.full(n_open, faint)]
    target = np.r_[z @ U[:, :rank], np.zeros(n_open)]
    return _Whitened(Vt.T / scales / cost[:, None], target, faint * Vt[rank:] * cost)


def _dual_active_set(problem: _Whitened, cone: SlopeCone) -> tuple[Vector, bool]:
    """Project the whitened target on the cone, and say whether that succeeded.

    The cone has a face for each slope at each vertex of the box, which are too many to list. The
    dual is non-negative least squares over their normals. It is solved by Lawson and Hanson's
    active set, which adds the most violated face at each step and updates a QR factorisation.
    """
    target = problem.target
    Q = np.empty((len(target), 0), order="F")
    R = np.empty((0, 0))
    multipliers = np.empty(0)
    point = target
    for _ in range(1000 + 100 * len(target)):
        coef = problem.unwhiten @ point
        slopes = cone.min_slopes(coef)
        if slopes.min() >= -SLOPE_TOLERANCE:
            return coef, True
        normal = cone.worst_face(coef, int(slopes.argmin())) @ problem.unwhiten
        normal /= np.linalg.norm(normal)
        fresh = _orthogonalize(normal, Q)
        length = np.linalg.norm(fresh)
        if length < DEPENDENT or fresh @ point >= -ROUNDING * length * np.linalg.norm(target):
            return coef, True  # what is left of the violation is rounding
        Q, R = _append(Q, R, Q.T @ normal, fresh / length, float(length))
        multipliers = np.append(multipliers, 0.0)
        while len(R) and ((trial := dtrsv(R, -(Q.T @ target))) < 0).any():
            negative = np.flatnonzero(trial < 0)
            steps = multipliers[negative] / (multipliers[negative] - trial[negative])
            leaving = negative[steps.argmin()]
            multipliers = np.delete(multipliers + steps.min() * (trial - multipliers), leaving)
            Q, R = qr_delete(Q, R, leaving, which="col", overwrite_qr=True, check_finite=False)
            Q, R = Q[:, : len(multipliers)], R[: len(multipliers)]
        multipliers = trial[: len(R)]
        point = _orthogonalize(target, Q)
    return problem.unwhiten @ point, False


def _orthogonalize(vector: Vector, Q: Matrix) -> Vector:
    for _ in range(2):  # the second pass removes the rounding of the first
        vector = vector - Q @ (Q.T @ vector)
    return vector


def _append(
    Q: Matrix, R: Matrix, known: Vector, direction: Vector, length: float
) -> tuple[Matrix, Matrix]:
    """Add to a QR factorisation the column ``Q @ known + length * direction``."""
    k = len(R)
    larger = np.zeros((k + 1, k + 1), order="F")
    larger[:k, :k] = R
    larger[:k, k] = known
    larger[k, k] = length
    return np.vstack([Q.T, direction]).T, larger
