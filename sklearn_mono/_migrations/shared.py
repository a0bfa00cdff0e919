"""Conversions of what several estimators store alike: coefficient tables, and kept runs."""

from typing import Any

import numpy as np

from sklearn_mono._migrations.frame import State, Steps, not_kept
from sklearn_mono._typing import Vector


def term(label: str = "", index: int | None = None, is_collinear: bool = False) -> State:
    """Describe a row that is unbounded and tested against 0, as all were in format 1."""
    index = None if index is None else int(index)
    return {"class": "Term", "label": label, "index": index, "is_collinear": bool(is_collinear)}


def errors_alone(method: str, note: str, std_error: Vector, df: float | Vector) -> State:
    """Describe an uncertainty of which only the standard errors were kept."""
    known = ~np.isnan(std_error)
    return {
        "class": "Uncertainty",
        "method": method,
        "note": note,
        "root": np.where(known, std_error, 0.0)[:, None],
        "known": known,
        "df": df,
        "borrowed": np.empty((len(known), 0)),
        "offset": np.zeros(len(known)),
        "is_whole": False,
    }


def no_runs() -> State:
    """Stand in for runs that format 2 dropped, because no replicates were among them."""
    return {
        "class": "ReplicatedRuns",
        "X": np.empty((0, 0)),
        "row": np.arange(0),
        "y": np.empty(0),
        "weights": np.empty(0),
        "trials": np.empty(0),
        "replication": None,
        "is_scrutinised": False,
    }


def laws_from_2(model: str, state: State) -> State:
    """Fill in what the intervals of a mixture or a probit lack."""
    if "coef_" not in state:
        return state
    if (laws := state["_laws"]) is None:
        return state | {"_laws": not_kept(model, "intervals")}
    return state | {"_laws": laws | {"runs": laws["runs"] or no_runs()}}


def _shared_from_2(state: State) -> State:
    """Convert the shared classes, wherever the private state holds them."""
    return {name: _converted(item) if name[0] == "_" else item for name, item in state.items()}


def _converted(value: Any) -> Any:
    if type(value) is not dict:
        return value
    value = {name: _converted(item) for name, item in value.items()}
    if value.get("class") in ("KeptRuns", "ReplicatedRuns"):
        return value | {"is_scrutinised": False}  # so that the intervals stay what they were
    return _uncertainty_from_2(value) if value.get("class") == "Uncertainty" else value


def _uncertainty_from_2(uncertainty: State) -> State:
    """One that came from format 1 has its standard errors as the only column of its root."""
    if uncertainty.pop("is_whole"):
        return uncertainty
    return {
        "class": "ErrorsAlone",
        **{name: uncertainty[name] for name in ("method", "note", "df", "offset")},
        "std_error": np.where(uncertainty["known"], uncertainty["root"][:, 0], np.nan),
        "leans_on_model": uncertainty["borrowed"].any(axis=1),
    }


STEPS: Steps = {(2, "WithIntervals"): _shared_from_2}
