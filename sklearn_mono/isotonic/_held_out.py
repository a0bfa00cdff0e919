"""Cross-validation of the smooth surface over the design points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._inputs.design_points import DesignPoints
from sklearn_mono._limits import GUIDE_TERMS
from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.isotonic._guide import fit_guide
from sklearn_mono.isotonic._interpolant import Interpolant
from sklearn_mono.isotonic._layout import Layout
from sklearn_mono.isotonic._order import PointOrder, rank_points
from sklearn_mono.isotonic._terms import GuideTerms

MOST_FOLDS = 20  # with fewer, a small design would lose enough points to overstate its errors
LEAST_FOLDS = 3
REFITTED_POINTS = 50_000  # over all folds: a larger design has fewer of them


@saved
@dataclass(frozen=True)
class Recipe:
    """How a model is refitted. It is saved with the model, whose intervals then never change."""

    scales: Matrix  # of the guide
    is_symmetric: bool  # and of its terms
    direction: float  # of added noise: -1 for the mirror image of a fit that has 1


def folds(n_points: int) -> Iterator[Mask]:
    """Mark the points of each fold. They are in lexicographic order, whatever that of the rows."""
    n_folds = min(max(REFITTED_POINTS // n_points, LEAST_FOLDS), MOST_FOLDS, n_points)
    labels = np.random.default_rng(0).permutation(n_points) % n_folds
    return (labels == fold for fold in range(n_folds))


def predict_held_out(model: Interpolant, means: Vector, weights: Vector, recipe: Recipe) -> Vector:
    """Predict each design point of `model` from the means at the points of the other folds."""
    predictions = np.empty(len(means))
    for held in folds(len(means)):
        points = model.points[~held]
        layout = Layout.of(points, model.layout.signs, model.layout.is_factor)
        order = PointOrder(rank_points(layout.rising(points), layout.groups))
        values = np.clip(order.project(means[~held], weights[~held]), model.floor, model.ceiling)
        refit = Interpolant(points, values, layout, None, model.floor, model.ceiling)
        refit = with_guide(refit, means[~held], weights[~held], recipe)
        predictions[held] = refit.predict(model.points[held], "auto")
    return predictions


def with_guide(model: Interpolant, means: Vector, weights: Vector, recipe: Recipe) -> Interpolant:
    """Add the smooth surface to a model that has none, where one can be fitted."""
    if model.guide is not None or np.ptp(means) == 0:
        return model
    terms = GuideTerms.of(model.points, model.layout, recipe.is_symmetric)
    if len(terms) > GUIDE_TERMS.most:
        return model
    points = DesignPoints(model.points, means, weights, np.zeros(len(means)), np.arange(len(means)))
    return replace(model, guide=fit_guide(terms, points, model.values, recipe.scales))
