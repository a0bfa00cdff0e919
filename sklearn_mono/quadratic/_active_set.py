"""A convex quadratic objective, and its exact optimum over a cone by a primal-dual active set.

On a face of the cone some slopes are zero, some coefficients are zero, and the others have known
signs, so the optimum there solves one linear system. Whatever then breaks a Karush-Kuhn-Tucker
condition changes sides, all at once. This ends in a few steps from a fair guess at the face, but it
can cycle, so the search gives up when it stops gaining.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_solve, get_blas_funcs, get_lapack_funcs
from scipy.linalg.blas import dsyrk

from sklearn_mono._numerics.cone import SlopeCone, Sparse
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

MAX_STEPS = 30
MAX_SETBACKS = 3  # steps that leave no fewer violations than the one before
MAX_REFINEMENTS = 12  # of the solution of one linear system
REFINEMENT_GAIN = 10  # the least fall of its residual that is worth another round
SETTLED = 1e-6  # the most that a last refinement may move a coefficient, in a sound system

# Rounding, in a problem of order one.
SLOPE_ROUNDING = 1e-13
GRADIENT_ROUNDING = 1e-15
ZERO_SLOPE = 1e-10  # the greatest slope that a guess takes to be zero
JITTER = 1e-13  # of the diagonal, which keeps a matrix positive definite in spite of rounding

WIDE = 2  # columns per row, beyond which a system in the rows is the cheaper
# A barrier this large conditions the system so well that single precision, which is faster,
# gives a good step. Residuals are always in double precision, so the optimum loses nothing.
STIFF_BARRIER = 1e-5

# Solves K x = top + G' y with G x + slack @ y = bottom, for x and y.
SaddleSolver: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector]]


class QuadraticObjective(ABC):
    """A convex quadratic in the coefficients, whose Hessian H includes a diagonal `ridge`."""

    ridge: Vector

    @abstractmethod
    def gradient(self, coef: Vector) -> Vector:
        """Differentiate the objective."""

    @abstractmethod
    def with_barrier(self, barrier: Sparse, G: Matrix, slack: Matrix) -> SaddleSolver:
        """Factor the system whose K is H plus a matrix in coordinate format."""

    @abstractmethod
    def on_subset(self, subset: Indices, G: Matrix) -> SaddleSolver:
        """Factor the system without slack whose K is the block of H for some coefficients."""


@dataclass(frozen=True)
class GramObjective(QuadraticObjective):
    """``(a @ gram @ a + ridge @ a**2) / 2 - moment @ a``."""

    gram: Matrix
    moment: Vector
    ridge: Vector

    def gradient(self, coef: Vector) -> Vector:
        return self.gram @ coef + self.ridge * coef - self.moment

    def with_barrier(self, barrier: Sparse, G: Matrix, slack: Matrix) -> SaddleSolver:
        if _is_diagonal(barrier) and barrier.nnz and barrier.data.min() > STIFF_BARRIER:
            with suppress(np.linalg.LinAlgError):
                diagonal = self.ridge + barrier.diagonal()
                return _by_columns(self._single_precision.copy(), diagonal, G, slack)
        K = self.gram.copy()
        K[barrier.row, barrier.col] += barrier.data
        return _by_columns(K, self.ridge, G, slack)

    def on_subset(self, subset: Indices, G: Matrix) -> SaddleSolver:
        K = self.gram.take(subset, axis=0).take(subset, axis=1)
        return _by_columns(K, self.ridge[subset], G, 0.0)

    @cached_property
    def _single_precision(self) -> Matrix:
        return self.gram.astype(np.float32)


@dataclass(frozen=True)
class WideObjective(QuadraticObjective):
    """``(|root @ a - target|**2 + ridge @ a**2) / 2``, with systems solved among the few rows."""

    root: Matrix
    target: Vector
    ridge: Vector

    def gradient(self, coef: Vector) -> Vector:
        return (self.root @ coef - self.target) @ self.root + self.ridge * coef

    def with_barrier(self, barrier: Sparse, G: Matrix, slack: Matrix) -> SaddleSolver:
        if _is_diagonal(barrier):
            return _by_rows(self.root, self.ridge + barrier.diagonal(), G, slack)
        return self.by_columns.with_barrier(barrier, G, slack)

    def on_subset(self, subset: Indices, G: Matrix) -> SaddleSolver:
        columns = self.root.take(subset, axis=1)
        if len(subset) > WIDE * len(columns):
            return _by_rows(columns, self.ridge[subset], G, 0.0)
        return _by_columns(columns.T @ columns, self.ridge[subset], G, 0.0)

    @cached_property
    def by_columns(self) -> GramObjective:
        """The same objective, by its Gram matrix."""
        return GramObjective(self.root.T @ self.root, self.target @ self.root, self.ridge)


def objective_of_rows(root: Matrix, target: Vector, ridge: Vector) -> QuadraticObjective:
    """State ridge regression in the form that is cheaper to solve."""
    objective = WideObjective(root, target, ridge)
    return objective if len(ridge) > WIDE * len(root) else objective.by_columns


@dataclass(frozen=True)
class Face:
    """The `active` slopes, which are zero, and the sign of each coefficient, which may be 0."""

    active: Mask
    signs: Vector

    @classmethod
    def near(cls, coef: Vector, cone: SlopeCone) -> "Face":
        """Guess from a point outside the cone, or from the optimum of a similar problem."""
        return cls(cone.min_slopes(coef) <= ZERO_SLOPE, np.sign(coef))


def search_faces(objective: QuadraticObjective, cone: SlopeCone, face: Face) -> Vector | None:
    """Find the optimum over a cone without corners, or None."""
    last_violations = np.inf
    setbacks = 0
    for _ in range(MAX_STEPS):
        is_bound = cone.radius[face.active].any(axis=0)
        is_zero = is_bound & (face.signs == 0)
        try:
            coef, multipliers, is_settled = _optimum_on(face, ~is_zero, objective, cone)
        except np.linalg.LinAlgError:
            return None
        # As in the lasso, a zero coefficient is freed if its gradient exceeds its penalty.
        descent = multipliers @ cone.center - objective.gradient(coef)
        penalty = np.maximum(multipliers, 0) @ cone.radius
        freed = is_zero & (np.abs(descent) > penalty + GRADIENT_ROUNDING)
        crossed = is_bound & (coef * face.signs < 0)
        released = multipliers < -GRADIENT_ROUNDING
        broken = ~face.active & (cone.min_slopes(coef) < -SLOPE_ROUNDING)
        n_violations = freed.sum() + crossed.sum() + released.sum() + broken.sum()
        if n_violations == 0:
            return coef if is_settled else None
        setbacks += n_violations >= last_violations
        if setbacks == MAX_SETBACKS:
            break
        last_violations = n_violations
        signs = np.where(freed, np.sign(descent), np.sign(coef) * ~crossed)
        face = Face(face.active & ~released | broken, signs)
    return None


def unconstrained_optimum(objective: QuadraticObjective, cone: SlopeCone) -> tuple[Vector, bool]:
    """Find the optimum without any constraint, and say whether that succeeded."""
    signs = np.ones(len(objective.ridge))
    face = Face(np.zeros(len(cone), dtype=bool), signs)
    try:
        return _optimum_on(face, signs > 0, objective, cone)[0], True
    except np.linalg.LinAlgError:
        return np.zeros(len(signs)), False


def _optimum_on(
    face: Face, is_open: Mask, objective: QuadraticObjective, cone: SlopeCone
) -> tuple[Vector, Vector, bool]:
    """Solve for the open coefficients and the slopes' multipliers, and say if they settled."""
    coef = np.zeros(len(is_open))
    multipliers = np.zeros(len(cone))
    subset = np.flatnonzero(is_open)
    if not len(subset):
        return coef, multipliers, False
    G = (cone.center[face.active] - cone.radius[face.active] * face.signs)[:, subset]
    solve = objective.on_subset(subset, G)
    last_size = np.inf
    for _ in range(MAX_REFINEMENTS):
        residual = multipliers[face.active] @ G - objective.gradient(coef)[subset]
        step, multiplier_step = solve(residual, -G @ coef[subset])
        coef[subset] += step
        multipliers[face.active] += multiplier_step
        size = np.abs(residual).max()
        if size < GRADIENT_ROUNDING or size > last_size / REFINEMENT_GAIN:
            break
        last_size = size
    return coef, multipliers, bool(np.abs(step).max() < SETTLED)


def _is_diagonal(matrix: Sparse) -> bool:
    return bool((matrix.row == matrix.col).all())


def _by_columns(K: Matrix, ridge: Vector, G: Matrix, slack: Matrix | float) -> SaddleSolver:
    """Overwrite K. The rows of G may have huge weights, so they stay in a Schur complement."""
    K.flat[:: len(K) + 1] += ridge
    lower = _cholesky(K.T)
    trsm, trsv = get_blas_funcs(["trsm", "trsv"], [lower])
    whitened = trsm(1.0, lower, G.T, lower=True).astype(float, copy=False) if len(G) else G.T
    schur = whitened.T @ whitened + slack  # rounding can make it indefinite

    def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        free = trsv(lower, top, lower=True)
        y = np.linalg.solve(schur, bottom - free @ whitened)
        return trsv(lower, free + whitened @ y, lower=True, trans=1).astype(float, copy=False), y

    return solve


def _by_rows(root: Matrix, diagonal: Vector, G: Matrix, slack: Matrix | float) -> SaddleSolver:
    """Use Woodbury's identity, with the rows of G beneath those of the root."""
    scale = np.sqrt(diagonal)
    rows = np.vstack([root, G])
    rows /= scale
    normal = dsyrk(1.0, rows.T, trans=1, lower=True)
    normal[range(len(root)), range(len(root))] += 1
    normal[len(root) :, len(root) :] += slack
    lower = _cholesky(normal, jitter=0.0)

    def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        free = top / scale
        duals = cho_solve(
            (lower, True), np.r_[np.zeros(len(root)), bottom] - rows @ free, check_finite=False
        )
        return (free + duals @ rows) / scale, duals[len(root) :]

    return solve


def _cholesky(matrix: Matrix, jitter: float = JITTER) -> Matrix:
    """Overwrite the lower triangle with its factor."""
    matrix.flat[:: len(matrix) + 1] *= 1 + jitter
    lower, failed = get_lapack_funcs("potrf", [matrix])(
        matrix, lower=True, overwrite_a=True, clean=False
    )
    if failed:
        raise np.linalg.LinAlgError
    return lower
