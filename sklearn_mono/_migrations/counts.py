"""Conversions of count regressions and mixtures."""

import re
from functools import partial

import numpy as np

from sklearn_mono._migrations.frame import State, Steps, not_kept
from sklearn_mono._migrations.shared import errors_alone, laws_from_2, no_runs, term
from sklearn_mono._typing import Matrix, Vector


def _count_from_1(state: State) -> State:
    """Format 1 had no zero part, one dispersion, and every input in the mean."""
    state = state | {"mean_features": None, "zeros": None}
    state |= {"zero_features": (), "dispersion_features": ()}
    if "coef_" not in state:
        return state
    state |= {"zero_intercept_": None, "zero_coef_": np.empty(0), "dispersion_coef_": np.empty(0)}
    state["_had_censored"] = False
    state["_intervals"] = None
    family = state.pop("_family")
    roles = _count_columns(state)
    linear = _linear((state.pop("_centre"), state.pop("_level")), state["coef_"])
    names = state["_columns"]["names"]
    inputs = [j for j in range(len(names)) if j not in (roles["exposure"], roles["limit"])]
    state["term_names_"] = np.array([names[j] for j in inputs], dtype=object)
    state["_predictor"] = {
        "class": "CountPredictor",
        "family_name": family,
        "roles": roles,
        "mean": {"class": "CountPart", "indices": np.array(inputs, np.intp), "linear": linear},
        "dispersion": state["dispersion_"],
        "gain": state.pop("_gain"),
    }

    errors = state.pop("_errors")
    terms = [term("intercept"), *(term(index=j) for j in inputs), term("dispersion")]
    estimate = np.r_[state["intercept_"], state["coef_"], state["dispersion_"]]
    table = {
        "estimate": estimate[: len(errors)],
        "std_error": errors,
        "df": state.pop("_df"),
        "notes": state.pop("_notes"),
    }
    title = _title(f"Count regression, {family}", state)
    state["_coefficients"] = _coefficients(terms[: len(errors)], table, title, {})
    return state


def _mixture_from_1(state: State) -> State:
    if "coef_" not in state:
        return state
    state = dict(state)
    family = state.pop("_family")
    mean, shared, concomitant = state.pop("_roles")
    state["term_names_"] = np.array([state["_columns"]["names"][j] for j in mean], dtype=object)
    state["_predictor"] = {
        "class": "MixturePredictor",
        "family_name": family,
        "link": state.pop("_link"),
        "roles": {
            "class": "MixtureRoles",
            "counts": _count_columns(state),
            "mean": mean,
            "shared": shared,
            "concomitant": concomitant,
        },
        "components": {
            "class": "Components",
            "mean": _linear(state.pop("_mean"), state["coef_"]),
            "odds": _linear(state.pop("_odds"), state["concomitant_coef_"]),
            "scale": state["scale_"],
        },
        "latent_unit": state.pop("_latent_unit"),
        "had_unit": state.pop("_had_unit"),
        "had_trials": state.pop("_had_trials"),
    }

    state["_laws"] = None

    table = state.pop("_table")
    terms = [_term_of_template(template) for template in table["terms"]]
    title = _title(f"{state['n_components_']} {family} components", state)
    state["_coefficients"] = _coefficients(terms, table, title, {"component": table["component"]})
    return state


def _count_columns(state: State) -> State:
    """Take the exposure and the limit out of `state`."""
    roles = {name: state.pop(f"_{name}", None) for name in ("exposure", "limit", "max_count")}
    return {"class": "CountColumns", "columns": state["_columns"], **roles}


def _linear(centre_and_level: tuple[Vector, Vector], coef: Matrix) -> State:
    centre, level = centre_and_level
    return {"class": "CentredLinear", "centre": centre, "level": level, "coef": coef}


def _term_of_template(template: str) -> State:
    """Format 1 wrote "{j}" for the name of column j."""
    match = re.fullmatch(r"(.*)\{(\d+)\}", template)
    return term(template) if match is None else term(match[1], int(match[2]))


def _title(name: str, state: State) -> str:
    if "aic_" not in state:
        return name
    figures = "log-likelihood {log_likelihood_:.2f}, AIC {aic_:.2f}, BIC {bic_:.2f}"
    return f"{name}: {figures.format_map(state)}"


def _coefficients(terms: list[State], table: State, title: str, extra: State) -> State:
    note, *notes = table["notes"]
    method = "clustered" if note.startswith("Errors are clustered") else "observed"
    return {
        "class": "Coefficients",
        "terms": terms,
        "estimate": table["estimate"],
        "uncertainty": errors_alone(method, note, table["std_error"], table["df"]),
        "title": title,
        "notes": notes,
        "extra": extra,
    }


def _count_from_2(state: State) -> State:
    """Format 2 kept the runs within the precision, in a class of their own."""
    if "coef_" not in state:
        return state
    if (intervals := state["_intervals"]) is None:
        return state | {"_intervals": not_kept("CountRegressor", "intervals")}
    precision = dict(intervals["precision"])
    runs = no_runs()
    if (record := precision.pop("record")) is not None:
        runs |= {name: record[name] for name in ("X", "y", "weights", "replication", "censored")}
        runs |= {"row": record["point"], "trials": np.ones(len(record["y"]))}
    return state | {"_intervals": intervals | {"precision": precision, "runs": runs}}


STEPS: Steps = {
    (1, "CountRegressor"): _count_from_1,
    (1, "FiniteMixtureGLM"): _mixture_from_1,
    (2, "CountRegressor"): _count_from_2,
    (2, "FiniteMixtureGLM"): partial(laws_from_2, "FiniteMixtureGLM"),
}
