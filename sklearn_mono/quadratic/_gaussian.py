"""The constrained least-squares quadratic."""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._inputs.bounds import Box
from sklearn_mono._inputs.design_points import DesignPoints
from sklearn_mono._typing import Signs
from sklearn_mono.quadratic._cone import SlopeCone, least_squares_in_cone
from sklearn_mono.quadratic._least_squares import choose_ridge, reduce_rows
from sklearn_mono.quadratic._surface import Surface, lift
from sklearn_mono.quadratic._terms import Terms

# Among equally good fits a linear term costs this much of a product, so a plane is preferred.
LINEAR_COST = 1e-2
EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Fit:
    """A constrained optimum, with its ridge and the likeliest deviation of the normal noise."""

    surface: Surface
    alpha: float
    sigma: float
    n_iter: int = 1
    converged: bool = True


def fit_gaussian(
    points: DesignPoints, box: Box, terms: Terms, signs: Signs, alpha: float | None
) -> Fit:
    """Minimise the sum of squares plus a ridge under condition (6). None chooses the ridge."""
    problem = reduce_rows(points, lambda X: terms.basis(box.encode(X)))
    if alpha is None:
        alpha = choose_ridge(problem, terms.is_second_order, points)

    used = terms.of_varying_inputs(points.X)
    R, z, is_product = problem.R[:, used], problem.z, terms.is_second_order[used]
    scale = np.ones(used.sum())
    if alpha > 0:
        ridge = np.sqrt(alpha / points.weight.sum())
        scale[is_product] = max(ridge, 1.0)  # keeps the columns of order one under any ridge
        R = np.vstack([R, ridge * np.eye(len(scale))[is_product]])
        z = np.r_[z, np.zeros(is_product.sum())]
    cone = terms.cone(signs)
    cone = SlopeCone(cone.center[:, used] / scale, cone.radius[:, used] / scale)

    coef = np.zeros(len(terms))
    cost = np.where(is_product, 1.0, LINEAR_COST)
    coef[used] = problem.unit * least_squares_in_cone(R / scale, z, cone, cost) / scale
    coef = lift(terms, coef, signs)
    misfit = problem.unit * np.linalg.norm(problem.R @ (coef / problem.unit) - problem.z)
    sigma = float(np.hypot(misfit, np.sqrt(points.scatter.sum() / points.weight.sum())))
    sigma = max(sigma, EPSILON * (problem.unit + abs(problem.y_mean)))  # an exact fit stays finite
    return Fit(Surface(box, terms, signs, problem.intercept(coef), coef), alpha, sigma)
