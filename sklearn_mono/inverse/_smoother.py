"""The default metamodel: a process with a radial Matern 5/2 kernel, at its likeliest parameters.

Warps of the inputs and of the output let it follow a steep rise. It interpolates exact runs.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_mono._gp.coding import Coding, Indicators
from sklearn_mono._gp.data import observe
from sklearn_mono._gp.fit import fit_posterior
from sklearn_mono._gp.likelihood import NormalLikelihood
from sklearn_mono._gp.plan import Plan
from sklearn_mono._gp.posterior import Posterior
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._limits import SMOOTHER_POINTS
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector

MAX_TUNING_POINTS = 300


@saved
@dataclass(frozen=True)
class Smoother:
    """A process of one output, and its units."""

    coding: Coding
    posterior: Posterior
    indicators: Indicators | None = None  # if the inputs have factors


def fit_smoother(
    X: Matrix, y: Vector, weights: Vector | None = None, indicators: Indicators | None = None
) -> Smoother:
    """Fit the means of the design points. The scatter about them informs the noise."""
    if indicators is not None:
        X = indicators.expand(X)
    SMOOTHER_POINTS.check(len(group_rows(X)[0]), "The default metamodel would have")
    coding = Coding.of(X, y, np.zeros(X.shape[1], dtype=int))
    plan = Plan(
        np.random.default_rng(0),  # which only picks the points for tuning
        "radial_matern52",
        likelihood=NormalLikelihood(uneven=False),
        averaged=False,
        factors=() if indicators is None else indicators.groups,
        max_tuned=MAX_TUNING_POINTS,
    )
    fit = fit_posterior(observe(coding.inputs(X), coding.response(y), weights=weights)[0], plan)
    return Smoother(coding, fit.posterior, indicators)


def predict_smoother(model: Smoother, X: Matrix) -> Vector:
    """Evaluate a fitted smoother."""
    if model.indicators is not None:
        X = model.indicators.expand(X)
    coding = model.coding
    return coding.y_origin + coding.y_span * model.posterior.predict(coding.inputs(X))
