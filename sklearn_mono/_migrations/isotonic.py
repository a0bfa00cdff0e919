"""Conversions of saved isotonic regressions."""

import numpy as np

from sklearn_mono._migrations.frame import State, Steps, not_kept
from sklearn_mono._typing import Matrix, Vector


def _regressor_from_1(state: State) -> State:
    """Format 1 stored only the public attributes, and laid out the points at each prediction."""
    if "fitted_values_" not in state:
        return state
    points = state["design_points_"]
    signs = state["monotonic_cst_"]
    varies = (points != points[0]).any(axis=0)
    free = np.flatnonzero(varies & (signs == 0))
    settings, groups = np.unique(points[:, free], axis=0, return_inverse=True)
    layout = {
        "class": "Layout",
        "ordered": np.flatnonzero(varies & (signs != 0)),
        "free": free,
        "signs": signs,
        "is_factor": np.zeros(len(signs), dtype=bool),
        "groups": groups.ravel() if len(free) else None,
        "settings": settings,
    }
    interpolant = {
        "class": "Interpolant",
        "points": points,
        "values": state["fitted_values_"],
        "layout": layout,
    }
    return {**state, "_interpolant": interpolant, "_uncertainty": None}


def _regressor_from_2(state: State) -> State:
    """Format 2 had four scales for the guide, as signed offsets. Its intervals refit on them."""
    if "_interpolant" not in state:
        return state
    uncertainty = state["_uncertainty"]
    if uncertainty is None:  # the fit comes from format 1
        uncertainty = not_kept("IsotonicPartialOrderRegressor", "intervals and draws")
    else:
        model = _convert_guide(uncertainty["model"])
        scales = _scales(np.array([0.0, 0.3, 0.03, -0.3]))
        recipe = {"class": "Recipe", "scales": scales, "is_symmetric": False, "direction": 1.0}
        uncertainty = {**uncertainty, "model": model, "recipe": recipe}
    interpolant = _convert_guide(state["_interpolant"])
    limits = {
        "y_min_": interpolant.get("floor", -np.inf),
        "y_max_": interpolant.get("ceiling", np.inf),
    }
    return {**state, **limits, "_interpolant": interpolant, "_uncertainty": uncertainty}


def _convert_guide(interpolant: State) -> State:
    if interpolant.get("guide") is None:
        return interpolant
    guide = dict(interpolant["guide"])
    guide["scales"] = _scales(guide.pop("offsets"))
    guide["terms"] = {**guide["terms"], "is_symmetric": False}
    return {**interpolant, "guide": guide}


def _scales(offsets: Vector) -> Matrix:
    return np.maximum(np.column_stack([offsets, -offsets]), 0.0)


STEPS: Steps = {
    (1, "IsotonicPartialOrderRegressor"): _regressor_from_1,
    (2, "IsotonicPartialOrderRegressor"): _regressor_from_2,
}
