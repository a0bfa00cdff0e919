"""Conversions of what the quadratics and the basis model store."""

import numpy as np

from sklearn_mono._migrations.frame import State, Steps, not_kept


def _constrained_from_1(state: State) -> State:
    """Format 1 kept the intercept and the coded coefficients in one vector."""
    state = {**state, "exposure_feature": None}
    if "_coded" not in state:
        return state
    coded = state.pop("_coded")
    inputs = _inputs(state)
    signs = state["monotonic_cst_"][inputs]
    low, high = state["bounds_"][inputs].T
    central = coded[1 : 1 + len(inputs)] / np.where(high > low, high / 2 - low / 2, 1.0)
    surface = {
        "class": "QuadraticSurface",
        "intercept": float(coded[0]),
        "coef": coded[1:],
        "outer_slopes": np.where(signs == 0, central, signs * state["min_slope_"][inputs]),
    }
    return _with_surface(state, surface)


def _bayesian_from_1(state: State) -> State:
    """Format 1 kept a row for each draw: its intercept, coefficients and outer slopes."""
    if "_coded" not in state:
        return state
    state = dict(state)
    coded = state.pop("_coded")
    n_inputs = len(_inputs(state))
    surface = {
        "class": "SurfaceDraws",
        "intercept": coded[:, 0].copy(),
        "coef": coded[:, 1:-n_inputs].copy(),
        "outer_slopes": coded[:, -n_inputs:].copy(),
    }
    return _with_surface(state, surface)


def _basis_from_1(state: State) -> State:
    if "coef_" not in state:
        return state
    return {**state, "term_names_": np.array(state["_columns"]["names"], dtype=object)}


def _constrained_from_2(state: State) -> State:
    """Format 1 kept no runs, so a fit that comes from it has no intervals."""
    if "_fit" not in state or state["_error"] is not None:
        return state
    return {**state, "_error": not_kept("ConstrainedQuadraticRegressor", "intervals")}


def _bayesian_from_2(state: State) -> State:
    """Format 1 kept no runs, so a fit that comes from it has only the posterior's intervals."""
    if "_fit" not in state or state["_error"] is not None:
        return state
    stand_in = not_kept("BayesianQuadraticRegressor", 'kind="run"')
    return {**state, "_error": {**stand_in, "class": "PosteriorOnly"}}


def _inputs(state: State) -> list[int]:
    return [j for j in range(state["n_features_in_"]) if j != state["_limit_column"]]


def _with_surface(state: State, surface: State) -> State:
    """Gather the scattered private attributes in one fit. Format 1 kept no runs."""
    inputs = _inputs(state)
    columns = state["_columns"]
    own = {**columns, "names": tuple(columns["names"][j] for j in inputs)}
    space = {
        "class": "SurfaceSpace",
        "box": {"class": "Box", "bounds": state["bounds_"][inputs]},
        "terms": {"class": "Terms", "inputs": own, "pairs": state.pop("_pairs")},
        "signs": state["monotonic_cst_"][inputs],
    }
    counts = {
        "class": "CountColumns",
        "columns": columns,
        "exposure": None,
        "limit": state.pop("_limit_column"),
        "max_count": state.pop("_max_count"),
    }
    state["_fit"] = {
        "class": "FittedQuadratic",
        "family_name": state.pop("_family"),
        "counts": counts,
        "surface": {**surface, "space": space},
        "has_trials": state.pop("_has_trials", False),
    }
    state["_error"] = None
    return state


STEPS: Steps = {
    (1, "ConstrainedQuadraticRegressor"): _constrained_from_1,
    (1, "BayesianQuadraticRegressor"): _bayesian_from_1,
    (1, "ConstrainedBasisRegressor"): _basis_from_1,
    (2, "ConstrainedQuadraticRegressor"): _constrained_from_2,
    (2, "BayesianQuadraticRegressor"): _bayesian_from_2,
}
