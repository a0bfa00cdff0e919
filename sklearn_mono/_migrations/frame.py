"""Conversions of what every estimator stores."""

from collections.abc import Callable
from typing import Any, TypeAlias

State: TypeAlias = dict[str, Any]
Steps: TypeAlias = dict[tuple[int, str], Callable[[State], State]]


def not_kept(model: str, wanted: str) -> State:
    """Describe the stand-in for a part that was not saved, which asks for a new fit when used."""
    return {"class": "NotKept", "model": model, "wanted": wanted}


def _estimator_from_1(state: State) -> State:
    """Format 1 had no factors."""
    state = {**state, "categorical_features": "from_dtype"}
    if "n_features_in_" not in state:
        return state
    named = "feature_names_in_" in state
    numbered = [f"x{j}" for j in range(state["n_features_in_"])]
    names = tuple(state["feature_names_in_"] if named else numbered)
    return {**state, "_columns": {"class": "Columns", "names": names, "named": named}}


STEPS: Steps = {(1, "Estimator"): _estimator_from_1}
