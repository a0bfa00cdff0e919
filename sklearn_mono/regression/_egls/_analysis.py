"""From runs to coefficients, errors and tests, in the user's units."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sklearn_mono._inference.coding import ROUNDING, TermCoding
from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, column_terms
from sklearn_mono._inference.uncertainty import PSEUDO_VALUES, Uncertainty
from sklearn_mono._inputs.design_points import DesignPoints, pool_runs
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._limits import LINEAR_TERMS
from sklearn_mono._prediction.run_noise import KeptRuns
from sklearn_mono._typing import Vector
from sklearn_mono.regression._egls._diagnostics import Diagnostics
from sklearn_mono.regression._egls._evidence import judge
from sklearn_mono.regression._egls._experiment import Experiment
from sklearn_mono.regression._egls._jackknife import obstacle, refit
from sklearn_mono.regression._egls._prediction_error import LinearPredictionError
from sklearn_mono.regression._egls._weighting import WeightedFit, fit_weighted


@dataclass(frozen=True)
class Analysis:
    """The results. The intercept, if there is one, is the first of the coefficients."""

    coefficients: Coefficients
    diagnostics: Diagnostics
    covariance_type: str
    lack_of_fit_scale: float
    prediction_error: LinearPredictionError


def analyse(runs: Runs, covariance: str, std_errors: str, intercept: bool) -> Analysis:
    """Fit on orthonormal columns and a response of about unit size, and convert back."""
    LINEAR_TERMS.check(len(runs.columns.owners), "This model has")
    unit = np.ldexp(1.0, np.frexp(np.abs(runs.y).max())[1] - 1)
    y = runs.y / unit
    origin = float(np.median(y)) if intercept else 0.0
    points = pool_runs(runs.X, y - origin, runs.weights)

    X = runs.columns.expand(points.X)
    centred = TermCoding.of(X, points.weight)
    coding = centred if intercept else TermCoding.of(X, points.weight, centred=False)
    design = coding.columns(X, intercept=intercept)
    data = Experiment(
        points, design, _deviations(y, origin, points), runs.weights, runs.replication
    )
    fit = fit_weighted(data, covariance)
    coded, uncertainty = _estimate(fit, std_errors)
    diagnostics = Diagnostics.of(data, centred.columns(X, intercept=False))

    to_user = unit * coding.to_user(intercept=intercept)
    estimate = to_user @ coded
    estimate[:1] += unit * origin
    rejection = diagnostics.rejection
    size = f"{data.n_runs:,.10g} runs at {len(points):,} design points"
    coefficients = Coefficients(
        [INTERCEPT] * intercept + column_terms(range(X.shape[1]), coding.kept),
        estimate,
        uncertainty.of_functions(to_user @ fit.solution.root),
        f"EGLS with {fit.kind} covariance: {size}",
        [f"The model only approximates the true means ({rejection})."] if rejection else [],
    )
    root = fit.solution.root
    error = LinearPredictionError(
        KeptRuns.of(runs, replace(points, mean=unit * (origin + points.mean))),
        coding,
        intercept,
        fitted=unit * (origin + design @ coded),
        uncertainty=uncertainty.of_functions(unit * root),
        influence=None if fit.kind == "identity" else fit.solution.weighted @ (root @ root.T),
    )
    lack_of_fit_scale = float(unit * np.sqrt(fit.lack_of_fit))
    return Analysis(coefficients, diagnostics, fit.kind, lack_of_fit_scale, error)


def _deviations(y: Vector, origin: float, points: DesignPoints) -> Vector:
    """Subtract the means. A point whose runs differ by rounding must not get a weight of 1e30."""
    deviation = y - origin - points.mean[points.index]
    is_noisy = np.bincount(points.index, np.abs(deviation) > ROUNDING * np.abs(y)) > 0
    return deviation * is_noisy[points.index]


def _estimate(fit: WeightedFit, std_errors: str) -> tuple[Vector, Uncertainty]:
    """Give the coefficients of the design, and the uncertainty of those of `fit.basis`."""
    refits = cache(lambda: refit(fit))
    uncertainty = judge(fit, std_errors, lambda: refits().leave_outs)
    if fit.kind != "blended" or obstacle(fit):
        return fit.solution.coef, uncertainty
    cross_fit = refits().cross_fit
    assert cross_fit is not None
    # The cross-fit has removed the bias for which the jackknife would move the intervals.
    note = uncertainty.note.replace(PSEUDO_VALUES, "")
    centred = replace(uncertainty, offset=np.zeros(len(cross_fit)), note=note)
    return fit.solution.coef + fit.solution.root @ cross_fit, centred
