"""Mehrotra's interior-point method for a quadratic objective over a `SlopeCone`.

Its few dozen steps do not depend on the conditioning. An absolute value, like a factor, is the
greatest of a group of linear forms, and each group gets a bound t. The slacks are ``t + F a`` for
the forms and ``C a - L t`` for the slopes. The bounds are eliminated, which leaves one system in
the coefficients a for each step. Once the steps show on which face the optimum lies, the active set
finds it there (a crossover).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sklearn_mono._numerics.cone import SlopeCone, Sparse
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.quadratic._active_set import Face, QuadraticObjective, search_faces

MAX_STEPS = 100
TOLERANCE = 1e-14  # of the error; steps go on while they gain, as faint penalties need the digits
LEAST_ERROR = 1e-22  # at which they stop in any case
MAX_STALLS = 3  # steps in a row, within the tolerance, that do not halve the error
RESIDUAL_WEIGHT = 1e-10  # of the residuals in the error, relative to the duality gap
LEAST_CENTERING = 0.1  # the least ratio of gaps that the predictor is believed to reach
TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go
START = 1e-3  # every slack and dual: one of hundreds of products, in a problem of order one
UNDECIDED = 0.025  # a face is tried once a step changes a smaller share of the signs than this


@dataclass(frozen=True)
class _Constraints:
    """The cone as linear inequalities. The groups of absolute values come first."""

    center: Matrix
    loads: Matrix  # of each group's bound on each slope
    forms: Sparse
    groups: Indices  # of each form
    bounded: Indices  # the coefficients whose absolute values count

    @classmethod
    def of(cls, cone: SlopeCone) -> "_Constraints":
        bounded = np.flatnonzero(cone.radius.any(axis=0))
        pick = sparse.eye_array(cone.center.shape[1], format="csr")[bounded]
        loads = [cone.radius[:, bounded]]
        forms = [-pick, pick]
        groups: list[Indices] = [np.arange(len(bounded))] * 2
        if cone.corners is not None:
            loads.append(np.eye(len(cone))[:, cone.corners.rows])
            forms.append(cone.corners.forms)
            groups.append(len(bounded) + cone.corners.groups)
        return cls(
            cone.center,
            np.hstack(loads),
            sparse.vstack(forms, format="csr"),
            np.concatenate(groups),
            bounded,
        )

    def slacks(self, coef: Vector, bounds: Vector) -> Vector:
        of_forms = bounds[self.groups] + self.forms @ coef
        return np.concatenate([of_forms, self.center @ coef - self.loads @ bounds])

    def split(self, values: Vector) -> tuple[Vector, Vector]:
        """Separate the values of the forms from those of the slopes."""
        return values[: len(self.groups)], values[len(self.groups) :]

    def combine(self, values: Vector) -> Vector:
        """Add up the forms, each times its value."""
        return self._columns @ values

    @cached_property
    def _columns(self) -> Sparse:
        return self.forms.T.tocsr()

    def by_group(self, values: Vector) -> Vector:
        return np.bincount(self.groups, values).astype(float, copy=False)


@dataclass(frozen=True)
class _Iterate:
    """The primal and dual variables, or a step in them."""

    coef: Vector
    bounds: Vector
    slack: Vector
    dual: Vector

    @property
    def gap(self) -> float:
        """The duality gap, per constraint."""
        return float(self.slack @ self.dual) / len(self.slack)

    def moved(self, step: "_Iterate", share: float = 1.0) -> "_Iterate":
        """Go a `share` of the longest way, up to the whole step, that keeps all signs."""
        overshoot = max((-step.slack / self.slack).max(), (-step.dual / self.dual).max())
        length = share / max(1.0, overshoot)
        return _Iterate(
            self.coef + length * step.coef,
            self.bounds + length * step.bounds,
            self.slack + length * step.slack,
            self.dual + length * step.dual,
        )


class _NewtonSystem:
    """The conditions of optimality at a point, and their linearisation."""

    def __init__(
        self, objective: QuadraticObjective, constraints: _Constraints, point: _Iterate
    ) -> None:
        self.objective = objective
        self.constraints = constraints
        self.point = point
        of_forms, of_slopes = constraints.split(point.dual)
        normal = of_slopes @ constraints.center + constraints.combine(of_forms)
        self.coef_residual = objective.gradient(point.coef) - normal
        self.bounds_residual = of_slopes @ constraints.loads - constraints.by_group(of_forms)
        self.slack_residual = constraints.slacks(point.coef, point.bounds) - point.slack

    @property
    def error(self) -> float:
        residuals = np.concatenate([self.coef_residual, self.bounds_residual, self.slack_residual])
        return max(self.point.gap, RESIDUAL_WEIGHT * np.abs(residuals).max())

    def advance(self) -> _Iterate:
        """Predict, correct, and step."""
        point = self.point
        self._factor()
        products = point.slack * point.dual
        predictor = self._step(-products)
        shrinkage = max(point.moved(predictor).gap / point.gap, LEAST_CENTERING)
        centering = point.gap * shrinkage**3 - products - predictor.slack * predictor.dual
        return point.moved(self._step(centering), TO_BOUNDARY)

    def _factor(self) -> None:
        """Eliminate the bounds, and factor the system that is left for the coefficients."""
        constraints = self.constraints
        groups = constraints.groups
        weights, self.slope_weights = constraints.split(self.point.dual / self.point.slack)
        self.totals = constraints.by_group(weights)
        self.shares = weights / self.totals[groups]
        means = sparse.csr_array(
            (self.shares, (groups, np.arange(len(groups)))),
            shape=(len(self.totals), len(groups)),
        )
        self.mean_forms = means @ constraints.forms  # weighted, in each group
        spread = constraints.forms - self.mean_forms[groups]
        barrier = (spread.T @ (spread * weights[:, None])).tocoo()
        G = constraints.center + constraints.loads @ self.mean_forms
        of_bounds = constraints.loads / self.totals @ constraints.loads.T
        slack = of_bounds + np.diag(1 / self.slope_weights)
        self.solve = self.objective.with_barrier(barrier, G, slack)

    def _step(self, centering: Vector) -> _Iterate:
        """Find the Newton step that changes each slack times its dual by `centering`."""
        constraints = self.constraints
        point = self.point
        on_forms, on_slopes = constraints.split(
            (centering - point.dual * self.slack_residual) / point.slack
        )
        on_bounds = constraints.by_group(on_forms) - self.bounds_residual
        centred = on_forms - self.shares * on_bounds[constraints.groups]
        coef, slope_duals = self.solve(
            constraints.combine(centred) - self.coef_residual,
            on_slopes / self.slope_weights + constraints.loads @ (on_bounds / self.totals),
        )
        bounds = (on_bounds - slope_duals @ constraints.loads) / self.totals
        bounds -= self.mean_forms @ coef
        slack = self.slack_residual + constraints.slacks(coef, bounds)
        dual = (centering - point.dual * slack) / point.slack
        dual[len(on_forms) :] = slope_duals
        return _Iterate(coef, bounds, slack, dual)


def follow_central_path(objective: QuadraticObjective, cone: SlopeCone) -> tuple[Vector, bool]:
    """Minimise a strictly convex objective of order one. The flag says whether that succeeded."""
    constraints = _Constraints.of(cone)
    n_slacks = len(constraints.groups) + len(cone)
    point = _Iterate(
        np.zeros(len(objective.ridge)),
        np.full(constraints.loads.shape[1], START),
        np.full(n_slacks, START),
        np.full(n_slacks, START),
    )
    best = point.coef
    least_error = np.inf
    stalls = 0
    face = None
    undecided = UNDECIDED
    for _ in range(MAX_STEPS):
        system = _NewtonSystem(objective, constraints, point)
        error = system.error
        stalls = stalls + 1 if least_error < min(TOLERANCE, 2 * error) else 0
        if error < least_error:
            best = point.coef
            least_error = error
        if error < LEAST_ERROR or stalls == MAX_STALLS:
            break
        last = point
        try:
            point = system.advance()
        except np.linalg.LinAlgError:  # rounding has made the system indefinite
            break
        if cone.corners is None:
            last_face = face
            face = _guess_face(constraints, last, point)
            changed = 1.0 if last_face is None else float(np.mean(last_face.signs != face.signs))
            if changed < undecided:
                if (coef := search_faces(objective, cone, face)) is not None:
                    return coef, True
                undecided = changed / 2
    return best, least_error < TOLERANCE


def _guess_face(constraints: _Constraints, last: _Iterate, point: _Iterate) -> Face:
    """Take a constraint to be active if its slack falls faster than its dual."""
    indicators = point.dual / last.dual - point.slack / last.slack
    of_forms, of_slopes = constraints.split(indicators)
    signs = np.sign(point.coef)
    signs[constraints.bounded[of_forms.reshape(2, -1).min(axis=0) > 0]] = 0
    return Face(of_slopes > 0, signs)
