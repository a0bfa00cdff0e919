"""What an EGLS fit gives to the methods for standard errors, and the choice among those."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_mono._inference.uncertainty import (
    EstimatingEquations,
    LeaveOuts,
    RunScores,
    Uncertainty,
    estimate_uncertainty,
)
from sklearn_mono._typing import Vector
from sklearn_mono.regression._egls._jackknife import obstacle
from sklearn_mono.regression._egls._weighting import WeightedFit

STD_ERRORS = ("auto", "jackknife", "plugin", "HC0", "HC1", "HC2", "HC3")
LEAST_DF = 1e-9  # below this, degrees of freedom are the rounding of a sum of weights

CLASSICAL = "Classical errors: they assume independent runs of equal variance."
NO_RESIDUALS = "There are as many terms as runs, which leaves nothing to estimate errors from."
LIGHT_WEIGHTS = (
    "The weights, which count runs, sum to no more than the number of terms. That leaves nothing "
    "to estimate errors from."
)


def judge(fit: WeightedFit, method: str, leave_out: Callable[[], LeaveOuts]) -> Uncertainty:
    """Judge the coefficients of `fit.basis`, whose information is the identity."""
    data = fit.data
    q = fit.basis.shape[1]
    residual_df = data.n_runs - q if data.n_runs - q > LEAST_DF else 0.0
    n_rows = len(data.weights)
    labels = data.replication if data.shares_numbers else None
    evidence = EstimatingEquations(
        np.eye(q), partial(_scores, fit), labels, df=residual_df, leave_out=leave_out
    )
    if fit.kind == "identity":
        variance = _squared_residuals(fit).sum() / (residual_df or max(n_rows - q, 1))
        evidence = replace(evidence, dispersion=variance)

    reason = obstacle(fit)
    if method == "jackknife" and reason:
        raise ValueError(f'{reason} Use std_errors="plugin" to fit without it.')
    if method == "auto" and fit.kind == "identity" and labels is None:
        method = "HC3"
    elif method == "auto" and reason:
        plugin = _plugin(fit, evidence)
        return replace(plugin, note=f"{reason} {plugin.note}")
    elif method == "auto":
        method = "jackknife"
    # A jackknife over replications does not depend on the size of the weights.
    counts_replications = method == "jackknife" and labels is not None and n_rows > q
    if method == "plugin" or not (residual_df or counts_replications):
        return _plugin(fit, evidence)
    return estimate_uncertainty(evidence, method)


def _plugin(fit: WeightedFit, evidence: EstimatingEquations) -> Uncertainty:
    """Take V as known. For "identity" it is so up to the residual variance."""
    data = fit.data
    if fit.kind != "identity":
        df = data.n_replications - 1 if data.shares_numbers else data.pure_error_df
        return estimate_uncertainty(replace(evidence, df=df), "plugin")
    note = CLASSICAL
    if not evidence.df:
        note = LIGHT_WEIGHTS if data.weights.min() < 1 else NO_RESIDUALS
    return replace(estimate_uncertainty(evidence, "plugin"), note=note)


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
