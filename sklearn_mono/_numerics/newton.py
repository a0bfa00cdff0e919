"""Newton's method for every likelihood of the package, and the diagnosis of an infinite maximum.

Where a model can fit some responses perfectly, such as a group of zero counts, the likelihood
creeps up for ever along the directions that move only those. Newton's method stops there because
the gain is negligible, not because its steps are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sklearn_mono._typing import Matrix, Vector

# An objective returns its value, and a function that finishes the gradient and the Hessian there.
# A rejected trial thus costs no derivatives, and an accepted one repeats no work.
Derivatives: TypeAlias = Callable[[], tuple[Vector, Matrix]]
Objective: TypeAlias = Callable[[Vector], tuple[float, Derivatives]]

# From a point, the gradient and the Hessian there, to a step within a convex region.
Stepper: TypeAlias = Callable[[Vector, Vector, Matrix], Vector]

FLAT = 1e-12  # the least curvature trusted, where the Hessian has a unit diagonal
SADDLE = 1e-6  # upward curvature that is more than rounding, on the same scale
NO_SCALE = 1e-100  # a diagonal entry with a smaller root counts as 0
ROUNDING = 1e-13  # the relative rounding error of the objective's value
ARMIJO = 1e-4  # the share of its promised gain that a step must deliver
MAX_HALVINGS = 50  # of a step, in the line search
SADDLE_HALVINGS = 10  # of a step off a saddle
STILL_MOVING = 0.02  # in a linear predictor: a longer last step is on its way to infinity


@dataclass(frozen=True)
class Optimum:
    """The last point reached, with the objective and its derivatives there."""

    x: Vector
    value: float
    gradient: Vector
    hessian: Matrix
    n_iter: int
    converged: bool
    step: Vector | None = None  # the last that was proposed


def maximize(
    objective: Objective,
    start: Vector,
    *,
    max_iter: int = 100,
    tol: float = 1e-10,
    max_step: float = np.inf,
    stepper: Stepper | None = None,
) -> Optimum:
    """Climb from `start` until a step promises a gain under `tol`, and take that step too.

    The objective need not be concave. Outside its domain it returns -inf or NaN, and it may
    overflow freely at trial points. No step moves a coordinate by more than `max_step`. A
    `stepper` keeps the climb of a concave objective within a convex region that holds `start`.
    """
    x = np.array(start, dtype=float)
    point = _evaluate(objective, x, -np.inf)
    if point is None:
        raise ValueError(
            "The likelihood is not finite at the starting values. Look for extreme values in the "
            "data."
        )
    n_iter = 0
    converged = len(x) == 0
    step = None
    while n_iter < max_iter and not converged:
        n_iter += 1
        value, gradient, hessian = point
        if stepper is None:
            step, upward = ascent_direction(gradient, hessian)
            slope = float(gradient @ step)
        else:  # a region holds only to a tolerance, which the gradient would feel
            step = stepper(x, gradient, hessian)
            upward = None
            slope = float(-step @ hessian @ step)
        slack = tol + ROUNDING * abs(value)
        converged = slope / 2 <= slack
        found = None
        if converged and upward is not None:
            found = _search(objective, x, upward, value + slack, 0.0, max_step, SADDLE_HALVINGS)
            converged = found is None
        if converged:
            found = _search(objective, x, step, value - slack, 0.0, max_step, 1)
        elif found is None:
            found = _search(objective, x, step, value, slope, max_step, MAX_HALVINGS)
        if found is None or (not converged and found[1][0] <= value):
            # A sum of large terms that cancel is noisier than its value suggests.
            converged = converged or slope / 2 <= slack**0.5
            break
        x, point = found
    return Optimum(x, *point, n_iter, converged, step)


def ascent_direction(gradient: Vector, hessian: Matrix) -> tuple[Vector, Vector | None]:
    """Find Newton's step with every curvature turned downward, and the way off a saddle if any."""
    scale = np.sqrt(np.abs(hessian.diagonal()))
    scale[scale < NO_SCALE] = 1.0
    curvature, axes = np.linalg.eigh(hessian / (-scale[:, None] * scale))
    slope = axes.T @ (gradient / scale)
    step = axes @ (slope / np.maximum(np.abs(curvature), FLAT)) / scale
    if curvature[0] >= -SADDLE:
        return step, None
    return step, np.copysign(1.0, slope[0]) * axes[:, 0] / scale


def runs_off(optimum: Optimum, predictor: Callable[[Vector], Vector]) -> bool:
    """Whether the maximum is at infinity: the last step, mapped by `predictor`, was still long."""
    if not optimum.converged or optimum.step is None:
        return False
    return bool(np.abs(predictor(optimum.step)).max() > STILL_MOVING)


def split_directions(information: Matrix, least: float) -> tuple[Matrix, Matrix]:
    """Find orthonormal directions with more information than `least`, and the rest.

    The rest are called *endless*: along them the likelihood is flat, or rises without a maximum.
    """
    values, axes = np.linalg.eigh(information)
    finite = values > least
    return axes[:, finite], axes[:, ~finite]


def _search(
    objective: Objective,
    x: Vector,
    step: Vector,
    floor: float,
    slope: float,
    max_step: float,
    n_trials: int,
) -> tuple[Vector, tuple[float, Vector, Matrix]] | None:
    """Halve `step` until the value is above `floor` by a share of what `slope` promises."""
    longest = np.abs(step).max()
    length = max_step / longest if longest > max_step else 1.0
    for _ in range(n_trials):
        trial = x + length * step
        point = _evaluate(objective, trial, floor + ARMIJO * length * slope)
        if point is not None:
            return trial, point
        length /= 2
    return None


def _evaluate(objective: Objective, x: Vector, floor: float) -> tuple[float, Vector, Matrix] | None:
    """Compute the value and derivatives, if they are finite and the value reaches `floor`."""
    with np.errstate(all="ignore"):
        value, derivatives = objective(x)
        if not (math.isfinite(value) and value >= floor):
            return None
        gradient, hessian = derivatives()
    if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        return None
    return float(value), gradient, hessian
