"""Maximum likelihood under condition (6): Newton's method, with each step solved in the cone."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono._numerics.newton import FLAT, Derivatives, maximize, runs_off
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.quadratic._compression import Root
from sklearn_mono.quadratic._cone_solver import (
    MAX_SMALL_TERMS,
    least_squares_in_cone,
    minimize_in_cone,
)
from sklearn_mono.quadratic._likelihoods import Likelihood
from sklearn_mono.quadratic._objective import GramObjective
from sklearn_mono.quadratic._ridge import choose_ridge_at_unit_variance

MAX_STEPS = 200
MAX_RIDGE_ROUNDS = 6
SETTLED_RIDGE = 0.2  # a relative change of the ridge that is not worth another round
TOLERANCE = 1e-11  # on the mean square of a step in the linear predictor, weighted by information
LEAST_INFORMATION = 1e-200
DAMPING = 1e-10  # of the steps among many terms, which keeps flat directions put
DAMPING_SHARE = 0.01  # the most that it may add to the curvature along a step


@dataclass(frozen=True)
class Maximum:
    """The last point reached. If `unbounded`, the likelihood still creeps up as it runs off."""

    theta: Vector
    gradient: Vector  # over the information in the intercept, so of order one
    n_iter: int
    converged: bool
    unbounded: bool


def maximize_in_cone(
    likelihood: Likelihood, cone: SlopeCone, penalty: Vector, start: Vector | None = None
) -> Maximum:
    """Maximise the log-likelihood less ``penalty @ theta**2 / 2``.

    The cone is convex, so every point of the line search is within it.
    """
    level = likelihood.start()
    unit = max(likelihood.information(level)[0, 0], LEAST_INFORMATION)  # whatever the weights

    def objective(theta: Vector) -> tuple[float, Derivatives]:
        value, gradient = likelihood.evaluate(theta)

        def derivatives() -> tuple[Vector, Matrix]:
            information = likelihood.information(theta) + np.diag(penalty)
            return (gradient - penalty * theta) / unit, -information / unit

        return (value - float(penalty @ theta**2) / 2) / unit, derivatives

    def stepper(theta: Vector, gradient: Vector, hessian: Matrix) -> Vector:
        return newton_target(theta, gradient, -hessian, cone) - theta

    start = level if start is None else start
    optimum = maximize(objective, start, max_iter=MAX_STEPS, tol=TOLERANCE / 2, stepper=stepper)
    design = likelihood.design
    unbounded = runs_off(optimum, lambda step: design.times(step[: design.width]))
    return Maximum(optimum.x, optimum.gradient, optimum.n_iter, optimum.converged, unbounded)


def newton_target(theta: Vector, gradient: Vector, information: Matrix, cone: SlopeCone) -> Vector:
    """Maximise the second-order expansion about `theta` in the cone. Flat directions stay put."""
    if len(theta) > MAX_SMALL_TERMS:
        target = _damped_target(theta, gradient, information, cone)
        if target is not None:
            return target
    R, z, scale = _square_root(theta, gradient, information)
    unit = float(np.abs(z).max()) or 1.0
    near = _as_guess(scale * theta / unit, cone)
    return unit * least_squares_in_cone(Root(R), z / unit, cone.scaled(scale), near=near) / scale


def maximize_with_ridge(
    likelihood: Likelihood, cone: SlopeCone, penalized: Mask, alpha: float | None
) -> tuple[Maximum, float]:
    """Add a ridge to the deviance. None chooses it by Laplace's approximation at the last fit."""
    if alpha is not None:
        return maximize_in_cone(likelihood, cone, np.where(penalized, alpha, 0.0)), alpha
    theta = likelihood.start()
    alpha = 0.0
    for _ in range(MAX_RIDGE_ROUNDS):
        information = likelihood.information(theta)
        R, z, scale = _square_root(theta, likelihood.evaluate(theta)[1], information)
        unit = np.sqrt(information[0, 0])
        last = alpha
        alpha = choose_ridge_at_unit_variance(unit * R * scale, unit * z, penalized)
        maximum = maximize_in_cone(likelihood, cone, np.where(penalized, alpha, 0.0), theta)
        theta = maximum.theta
        if abs(alpha - last) <= SETTLED_RIDGE * alpha or maximum.unbounded:
            break
    return maximum, alpha


def _damped_target(
    theta: Vector, gradient: Vector, information: Matrix, cone: SlopeCone
) -> Vector | None:
    """Find Newton's target without eigenvectors, unless the damping would hold the step back."""
    gram, pull, scale = _equilibrate(gradient, information)
    start = scale * theta
    moment = gram @ start + DAMPING * start + pull
    unit = float(np.abs(moment).max()) or 1.0
    objective = GramObjective(gram, moment / unit, np.full(len(theta), DAMPING))
    coef, is_solved = minimize_in_cone(objective, cone.scaled(scale), _as_guess(start / unit, cone))
    step = unit * coef - start
    curvature = max(float(step @ gram @ step), TOLERANCE)
    is_held_back = DAMPING * (step @ step) > DAMPING_SHARE * curvature
    return unit * coef / scale if is_solved and not is_held_back else None


def _as_guess(theta: Vector, cone: SlopeCone) -> Vector | None:
    """Offer a point as near the next one, unless it is the level surface at the cone's apex."""
    return theta if (cone.center @ theta).any() else None


def _equilibrate(gradient: Vector, information: Matrix) -> tuple[Matrix, Vector, Vector]:
    """Rewrite the information and the gradient for ``scale * x``, with a diagonal of at most 1."""
    level = max(information[0, 0], LEAST_INFORMATION)
    scale = np.sqrt(np.maximum(np.diag(information) / level, 1.0))
    return information / np.outer(level * scale, scale), gradient / level / scale, scale


def _square_root(
    theta: Vector, gradient: Vector, information: Matrix
) -> tuple[Matrix, Vector, Vector]:
    """Write the expansion as ``|R @ (scale * x) - z|**2``, with columns of order one at most."""
    gram, pull, scale = _equilibrate(gradient, information)
    values, axes = np.linalg.eigh(gram)
    floor = FLAT * max(values[-1], 1.0)
    roots = np.sqrt(np.maximum(values, floor))
    R = roots[:, None] * axes.T
    return R, R @ (scale * theta) + np.where(values > floor, pull @ axes / roots, 0.0), scale
