"""The constrained least-squares quadratic."""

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


def fit_gaussian(
    points: DesignPoints, box: Box, terms: Terms, signs: Signs, alpha: float | None
) -> tuple[Surface, float]:
    """Minimise the sum of squares plus a ridge under condition (6). None chooses the ridge."""
    problem = reduce_rows(points, lambda X: terms.basis(box.encode(X)))
    if alpha is None:
        alpha = choose_ridge(problem, terms.is_second_order, points)

    varies = np.ptp(points.X, axis=0) > 0  # the terms of a constant input stay zero
    used = np.r_[varies, varies[terms.pairs].all(axis=1)]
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
    return Surface(box, terms, signs, problem.intercept(coef), coef), alpha
