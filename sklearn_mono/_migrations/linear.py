"""Conversions of what EGLSRegressor and HeteroskedasticProbit store."""

from functools import partial

import numpy as np

from sklearn_mono._migrations.frame import State, Steps, not_kept
from sklearn_mono._migrations.shared import errors_alone, laws_from_2, term
from sklearn_mono._typing import Indices

REJECTION_LEVEL = 0.01


def _egls_from_1(state: State) -> State:
    """Format 1 kept standard errors but no covariance, and made its notes when asked."""
    if "coef_" not in state:
        return state
    state = dict(state)
    errors = state.pop("_errors")
    n_runs, n_points = state.pop("_size")
    tests = {
        name: test if isinstance(test, str) else {"class": "HypothesisTest", **test}
        for name, test in state.pop("_tests").items()
    }
    columns = [term("", j, not kept) for j, kept in enumerate(state.pop("_kept"))]
    size = len(errors["df"])
    uncertainty = errors_alone(errors["kind"], errors["note"], errors["std_error"], errors["df"])
    uncertainty["offset"] = errors["offset"]
    uncertainty["borrowed"] = uncertainty["root"] * errors["unjudged"][:, None]
    state["_coefficients"] = {
        "class": "Coefficients",
        "terms": [term("intercept"), *columns][-size:],
        "estimate": np.r_[state["intercept_"], state["coef_"]][-size:],
        "uncertainty": uncertainty,
        "title": (
            f"EGLS with {state['covariance_type_']} covariance: {n_runs:,} runs at {n_points:,} "
            "design points"
        ),
        "notes": _rejection_notes(tests["lack_of_fit"]),
    }
    state["_error"] = None
    state["_diagnostics"] = {"class": "Diagnostics", **tests}
    state["term_names_"] = np.array(state["_columns"]["names"], dtype=object)
    return state


def _rejection_notes(test: State | str) -> list[str]:
    if isinstance(test, str) or test["pvalue"] >= REJECTION_LEVEL:
        return []
    df = ", ".join(f"{value:.6g}" for value in test["df"])
    result = f"statistic {test['statistic']:.4g} on {df} df, p = {test['pvalue']:.3g}"
    return [f"The model only approximates the true means ({test['name']}: {result})."]


def _probit_from_1(state: State) -> State:
    """Format 1 had no factors or trials, and kept the covariance itself."""
    if "coef_" not in state:
        return state
    state = dict(state)
    surface = state.pop("_surface")
    specification = surface["specification"]
    errors = state.pop("_errors")
    notes = list(state.pop("_notes"))
    is_penalised = state.pop("_is_penalised")
    if is_penalised:
        notes.append("The information includes the penalty, and the intervals ignore its bias.")
    if errors["undetermined"].any():
        notes.append("A term has no error where the likelihood is flat, or not at a maximum.")
    state["_report"] = {
        "class": "ProbitReport",
        "model": {
            "class": "ProbabilityModel",
            "link": specification["link"],
            "scale_link": specification["scale_link"],
            "mean": _coded_terms(surface["mean"], specification["mean_columns"]),
            "scale": _coded_terms(surface["scale"], specification["scale_columns"]),
            "theta": surface["theta"],
        },
        "uncertainty": _whole_uncertainty(errors),
        "notes": notes,
        "scale_gain": state["log_likelihood_"] - state.pop("_null_log_likelihood"),
        "is_gain_penalised": is_penalised,
        "has_trials": False,
    }
    state["_laws"] = None
    names = np.array(state["_columns"]["names"], dtype=object)
    state["term_names_"] = names[specification["mean_columns"]]
    return state


def _coded_terms(coding: State, columns: Indices) -> State:
    """Only a new fit would need the spreads, which were not kept."""
    spread = np.full(len(columns), np.nan)
    return {"class": "CodedTerms", **coding, "spread": spread, "terms": columns}


def _whole_uncertainty(errors: State) -> State:
    scale = np.sqrt(np.abs(np.diag(errors["covariance"])))
    scale[scale == 0] = 1.0
    values, axes = np.linalg.eigh(errors["covariance"] / np.outer(scale, scale))
    return {
        **errors_alone(errors["kind"], errors["note"], scale, float(errors["df"])),
        "root": scale[:, None] * axes * np.sqrt(np.maximum(values, 0)),
        "known": ~errors["undetermined"],
        "is_whole": True,
    }


def _egls_from_2(state: State) -> State:
    """Format 2 kept the fields of the coding in a plain dict."""
    if "coef_" not in state:
        return state
    if state["_error"] is None:
        return state | {"_error": not_kept("EGLSRegressor", "intervals")}
    error = dict(state["_error"])
    error["coding"] = {"class": "TermCoding", **error.pop("coding_fields")}
    return state | {"_error": error}


STEPS: Steps = {
    (1, "EGLSRegressor"): _egls_from_1,
    (1, "HeteroskedasticProbit"): _probit_from_1,
    (2, "EGLSRegressor"): _egls_from_2,
    (2, "HeteroskedasticProbit"): partial(laws_from_2, "HeteroskedasticProbit"),
}
