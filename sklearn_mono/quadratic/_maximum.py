"""Maximum likelihood under condition (6): Newton's method, with each step solved in the cone."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.quadratic._cone import SlopeCone, least_squares_in_cone
from sklearn_mono.quadratic._least_squares import choose_ridge_at_unit_variance
from sklearn_mono.quadratic._likelihoods import Likelihood

MAX_STEPS = 200
MAX_HALVINGS = 40
MAX_RIDGE_ROUNDS = 6
FLAT = 1e-12  # the least curvature trusted, as a share of the greatest
TOLERANCE = 1e-11  # on the mean square of a step in the linear predictor, weighted by information
STILL_MOVING = 0.02  # a last step this long gained nothing, so the maximum is at infinity


@dataclass(frozen=True)
class Maximum:
    """The last point reached. If `unbounded`, the likelihood still creeps up as it runs off."""

    theta: Vector
    n_iter: int
    converged: bool
    unbounded: bool


def maximize_in_cone(
    likelihood: Likelihood, cone: SlopeCone, penalty: Vector, start: Vector | None = None
) -> Maximum:
    """Maximise the log-likelihood less ``penalty @ theta**2 / 2``.

    The cone is convex, so every point of the line search is within it.
    """

    def objective(theta: Vector) -> tuple[float, Vector]:
        with np.errstate(all="ignore"):  # a trial may overflow, and is then refused
            value, gradient = likelihood.evaluate(theta)
        return value - float(penalty @ theta**2) / 2, gradient - penalty * theta

    design = likelihood.design
    negligible = TOLERANCE * likelihood.information(likelihood.start())[0, 0]
    theta = likelihood.start() if start is None else start
    value, gradient = objective(theta)
    for n_iter in range(1, MAX_STEPS + 1):
        information = likelihood.information(theta) + np.diag(penalty)
        step = newton_target(theta, gradient, information, cone) - theta
        size = step @ information @ step
        for length in 0.5 ** np.arange(MAX_HALVINGS):
            trial = objective(theta + length * step)
            # The cone holds only to a tolerance, which the value feels before the step does.
            if trial[0] > value - 1e3 * negligible * (size < 1e3 * negligible):
                theta, (value, gradient) = theta + length * step, trial
                break
        else:
            return Maximum(theta, n_iter, False, False)
        if size <= negligible:
            moved = np.abs(design.times(step[: design.width])).max()
            return Maximum(theta, n_iter, True, bool(moved > STILL_MOVING))
    return Maximum(theta, MAX_STEPS, False, False)


def newton_target(theta: Vector, gradient: Vector, information: Matrix, cone: SlopeCone) -> Vector:
    """Maximise the second-order expansion about `theta` in the cone. Flat directions stay put."""
    R, z, scale = _square_root(theta, gradient, information)
    unit = float(np.abs(z).max()) or 1.0
    scaled = SlopeCone(cone.center / scale, cone.radius / scale)
    return unit * least_squares_in_cone(R, z / unit, scaled) / scale


def maximize_with_ridge(
    likelihood: Likelihood, cone: SlopeCone, penalized: Mask, alpha: float | None
) -> tuple[Maximum, float]:
    """Add a ridge to the deviance. None chooses it by Laplace's approximation at the last fit."""
    if alpha is not None:
        return maximize_in_cone(likelihood, cone, np.where(penalized, alpha, 0.0)), alpha
    theta, alpha = likelihood.start(), 0.0
    for _ in range(MAX_RIDGE_ROUNDS):
        information = likelihood.information(theta)
        R, z, scale = _square_root(theta, likelihood.evaluate(theta)[1], information)
        unit = np.sqrt(information[0, 0])
        last, alpha = alpha, choose_ridge_at_unit_variance(unit * R * scale, unit * z, penalized)
        maximum = maximize_in_cone(likelihood, cone, np.where(penalized, alpha, 0.0), theta)
        theta = maximum.theta
        if abs(alpha - last) <= 0.2 * alpha or maximum.unbounded:
            break
    return maximum, alpha


def _square_root(
    theta: Vector, gradient: Vector, information: Matrix
) -> tuple[Matrix, Vector, Vector]:
    """Write the expansion as ``|R @ (scale * x) - z|**2``, with columns of order one at most."""
    level = max(information[0, 0], 1e-200)
    scale = np.sqrt(np.maximum(np.diag(information) / level, 1.0))
    values, axes = np.linalg.eigh(information / level / np.outer(scale, scale))
    floor = FLAT * max(values[-1], 1.0)
    roots = np.sqrt(np.maximum(values, floor))
    R = roots[:, None] * axes.T
    pull = np.where(values > floor, gradient / level / scale @ axes / roots, 0.0)
    return R, R @ (scale * theta) + pull, scale
