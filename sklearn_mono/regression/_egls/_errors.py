"""Standard errors of EGLS: plug-in, heteroskedasticity-consistent, and by the jackknife."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._inference.errors import standard_errors
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.regression._egls._jackknife import LOST, leave_out_changes, obstacle
from sklearn_mono.regression._egls._model import Model

STD_ERRORS = ("auto", "jackknife", "plugin", "HC0", "HC1", "HC2", "HC3")


@dataclass(frozen=True)
class Errors:
    """Per term: the error, its degrees of freedom, and the interval's offset from the estimate."""

    kind: str
    std_error: Vector
    df: Vector
    offset: Vector
    unjudged: Mask  # the term rests on one run or replication, and has its plug-in error
    note: str


def estimate_errors(model: Model, kind: str, to_user: Matrix) -> Errors:
    """Judge the coefficients ``to_user @ model.solution.coef``."""
    jacobian = to_user @ model.solution.root
    plugin = _plugin(model, jacobian)
    is_plain = model.kind == "identity" and not model.data.shares_numbers
    if kind == "auto":
        kind = "HC3" if is_plain else "jackknife"
        if not is_plain and (reason := obstacle(model)):
            return replace(plugin, note=f"{reason} {plugin.note}")
    elif kind == "jackknife" and (reason := obstacle(model)):
        raise ValueError(f'{reason} Use std_errors="plugin" to fit without it.')
    if kind == "plugin" or not plugin.df.any():
        return plugin

    if kind == "jackknife":
        errors, lost = _jackknife(model, jacobian)
    else:
        errors, lost = _robust(model, jacobian, kind)
    unjudged = standard_errors(lost, jacobian) > 1e-5 * standard_errors(np.eye(len(lost)), jacobian)
    return Errors(
        kind,
        np.where(unjudged, plugin.std_error, errors.std_error),
        np.where(unjudged, plugin.df, errors.df),
        np.where(unjudged, 0.0, errors.offset),
        unjudged,
        errors.note,
    )


def _errors(kind: str, covariance: Matrix, jacobian: Matrix, df: float, note: str) -> Errors:
    zeros = np.zeros(len(jacobian))
    return Errors(kind, standard_errors(covariance, jacobian), zeros + df, zeros, zeros > 0, note)


def _plugin(model: Model, jacobian: Matrix) -> Errors:
    """Invert ``X' V^-1 X``, with the residual variance as the factor that "identity" lacks."""
    data, identity = model.data, np.eye(jacobian.shape[1])
    if model.kind != "identity":
        df = data.n_replications - 1 if data.shares_numbers else np.sum(data.replicates - 1)
        note = "Plug-in errors: they take the estimated covariance as known, and so run small."
        return _errors("plugin", identity, jacobian, float(df), note)
    df = len(data.deviation) - len(identity)
    if df == 0:
        note = "There are as many terms as runs, which leaves nothing to estimate errors from."
        return _errors("plugin", np.nan * identity, jacobian, 0, note)
    variance = _squared_residuals(model).sum() / df
    note = "Classical errors: they assume independent runs of equal variance."
    return _errors("plugin", variance * identity, jacobian, df, note)


def _robust(model: Model, jacobian: Matrix, kind: str) -> tuple[Errors, Matrix]:
    """Sum each run's squared influence on the coefficients, as the estimate is linear in y."""
    points, q = model.data.points, jacobian.shape[1]
    n_runs = len(points.index)
    influence = model.solution.weighted @ model.solution.root / points.weight[:, None]
    squares = _squared_residuals(model)
    power = {"HC2": 1, "HC3": 2}.get(kind, 0)
    remaining = np.abs(1 - np.sum(influence * model.basis, axis=1))  # one minus the leverage
    is_lost = (remaining <= LOST) & (power > 0)
    squares /= np.where(is_lost, np.inf, remaining**power)
    if kind == "HC1":
        squares *= n_runs / (n_runs - q)
    note = f"{kind} errors: they allow for unequal variances, and assume independent runs."
    errors = _errors(kind, (influence.T * squares) @ influence, jacobian, n_runs - q, note)
    return errors, influence[is_lost].T @ model.basis[is_lost]


def _jackknife(model: Model, jacobian: Matrix) -> tuple[Errors, Matrix]:
    """Take the mean of the pseudo-values ``m b - (m - 1) b(-r)``, and the error of that mean."""
    changes, lost = leave_out_changes(model)
    m, mean = len(changes), changes.mean(axis=0)
    changes -= mean
    units = "replications" if model.data.shares_numbers else "independent runs"
    note = f"Jackknife errors over {m:,} {units}; intervals are centred on the mean pseudo-value."
    errors = _errors("jackknife", (m - 1) / m * changes.T @ changes, jacobian, m - 1, note)
    return replace(errors, offset=(1 - m) * jacobian @ mean), lost


def _squared_residuals(model: Model) -> Vector:
    """Sum the squared residuals of the runs at each point."""
    return model.data.points.scatter + model.data.points.weight * model.solution.residual**2
