"""From runs to coefficients, errors and tests, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from sklearn_mono._inference.coding import ROUNDING, TermCoding
from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, column_terms
from sklearn_mono._inference.uncertainty import (
    PSEUDO_VALUES,
    EstimatingEquations,
    LeaveOuts,
    RunScores,
    Uncertainty,
    estimate_uncertainty,
)
from sklearn_mono._inputs.design_points import DesignPoints, pool_runs
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._limits import LINEAR_TERMS
from sklearn_mono._prediction.run_noise import KeptRuns
from sklearn_mono._typing import Vector
from sklearn_mono.regression._egls._diagnostics import Diagnostics
from sklearn_mono.regression._egls._gls import Experiment, WeightedFit, fit_weighted
from sklearn_mono.regression._egls._intervals import LinearPredictionError
from sklearn_mono.regression._egls._jackknife import jackknife, jackknife_obstacle

STD_ERRORS = ("auto", "jackknife", "plugin", "HC0", "HC1", "HC2", "HC3")
LEAST_DF = 1e-9  # below this, degrees of freedom are the rounding of a sum of weights

CLASSICAL = "Classical errors: they assume independent runs of equal variance."
NO_RESIDUALS = "There are as many terms as runs, which leaves nothing to estimate errors from."
LIGHT_WEIGHTS = (
    "The weights, which count runs, sum to no more than the number of terms. That leaves nothing "
    "to estimate errors from."
)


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
    refits = cache(lambda: jackknife(fit))
    uncertainty = _standard_errors(fit, std_errors, lambda: refits().leave_outs)
    if fit.kind != "blended" or jackknife_obstacle(fit):
        return fit.solution.coef, uncertainty
    cross_fit = refits().cross_fit
    assert cross_fit is not None
    # The cross-fit has removed the bias for which the jackknife would move the intervals.
    note = uncertainty.note.replace(PSEUDO_VALUES, "")
    centred = replace(uncertainty, offset=np.zeros(len(cross_fit)), note=note)
    return fit.solution.coef + fit.solution.root @ cross_fit, centred


def _standard_errors(
    fit: WeightedFit, method: str, leave_out: Callable[[], LeaveOuts]
) -> Uncertainty:
    """Choose a method for the errors of `fit.basis`, whose information is the identity."""
    data = fit.data
    q = fit.basis.shape[1]
    residual_df = data.n_runs - q if data.n_runs - q > LEAST_DF else 0.0
    n_rows = len(data.weights)
    labels = data.replication if data.shares_numbers else None
    equations = EstimatingEquations(
        np.eye(q), partial(_scores, fit), labels, df=residual_df, leave_out=leave_out
    )
    if fit.kind == "identity":
        variance = _squared_residuals(fit).sum() / (residual_df or max(n_rows - q, 1))
        equations = replace(equations, dispersion=variance)

    reason = jackknife_obstacle(fit)
    if method == "jackknife" and reason:
        raise ValueError(f'{reason} Use std_errors="plugin" to fit without it.')
    if method == "auto" and fit.kind == "identity" and labels is None:
        method = "HC3"
    elif method == "auto" and reason:
        plugin = _plugin(fit, equations)
        return replace(plugin, note=f"{reason} {plugin.note}")
    elif method == "auto":
        method = "jackknife"
    # A jackknife over replications does not depend on the size of the weights.
    counts_replications = method == "jackknife" and labels is not None and n_rows > q
    if method == "plugin" or not (residual_df or counts_replications):
        return _plugin(fit, equations)
    return estimate_uncertainty(equations, method)


def _plugin(fit: WeightedFit, equations: EstimatingEquations) -> Uncertainty:
    """Take V as known. For "identity" it is so up to the residual variance."""
    data = fit.data
    if fit.kind != "identity":
        df = data.n_replications - 1 if data.shares_numbers else data.pure_error_df
        return estimate_uncertainty(replace(equations, df=df), "plugin")
    note = CLASSICAL
    if not equations.df:
        note = LIGHT_WEIGHTS if data.weights.min() < 1 else NO_RESIDUALS
    return replace(estimate_uncertainty(equations, "plugin"), note=note)


def _scores(fit: WeightedFit) -> RunScores:
    """Describe the runs point by point. The estimate is linear in y, for a given covariance."""
    runs = fit.data.points.weight
    influence = fit.solution.weighted @ fit.solution.root / runs[:, None]
    return RunScores(
        values=influence * np.sqrt(_squared_residuals(fit) / runs)[:, None],
        sensitivity=fit.basis / np.sqrt(runs * fit.covariance.variances)[:, None],
        weights=runs,
        leverage=np.sum(influence * fit.basis, axis=1) * np.minimum(runs, 1.0),
    )


def _squared_residuals(fit: WeightedFit) -> Vector:
    """Sum the squared residuals of the runs at each point."""
    return fit.data.points.scatter + fit.data.points.weight * fit.solution.residual**2
