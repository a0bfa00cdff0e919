"""Conversions of the Gaussian processes."""

import math
from typing import Any

import numpy as np

from sklearn_mono._migrations.frame import State, Steps, not_kept
from sklearn_mono._typing import Matrix, Vector

# The profiles of format 2: the rate, and the coefficients that the compiled loop takes.
GAUSSIAN = (1.0, [2.0, 1.0, 0.0, 0.0, -1 / 2, 0.0])
MATERN52 = (math.sqrt(5), [1.0, 1.0, 1.0, 1 / 3, -1 / 6, -1 / 6])
NO_NOISE = {
    "class": "RunNoise",
    "low": 0.0,
    "high": 0.0,
    "shape": not_kept("Gaussian process", "the noise of a run"),
}


def _emulator_from_1(state: State) -> State:
    if "_coding" not in state:
        return state
    d = state["n_features_in_"]
    indicators = {"class": "Indicators", "owners": np.arange(d), "levels": np.full(d, -1)}
    coding = {"class": "Coding", **state["_coding"]}
    return {**state, "_coding": coding, "_indicators": indicators, "_noise_shape": None}


def _monotone_from_1(state: State) -> State:
    state = {**state, "kernel": "auto", "input_warping": "auto"}
    if "_posterior" not in state:
        return state
    old = state["_posterior"]
    processes = []
    for k, length_scale in enumerate(old["length_scale"]):
        variance = float(old["variance"][k])
        kernel = {"class": "SlopeKernel", "length_scale": length_scale, "variance": variance}
        names = ("bend", "power", "offset", "scale")
        link = {"class": "PowerLink", **dict(zip(names, old["warp"][k].tolist(), strict=True))}
        processes.append(process_state(kernel, old["X"], old["wrt"], old["weights"][k], link))
        processes[-1]["noise"] = old["noise"][k]
    return {**state, "_posterior": posterior_state(processes), "kernel_weights_": {"matern52": 1.0}}


def _kriging_from_1(state: State) -> State:
    state = {**state, "input_warping": "auto", "warping": "auto"}
    if "_posterior" not in state:
        return state
    old = state["_posterior"]
    profile = GAUSSIAN if old["kernel"] == "gaussian" else MATERN52
    lengths = old["length_scale"][0]
    kernel = kernel_state(profile, lengths, np.arange(1, len(lengths) + 1), old["variance"][0])
    process = process_state(kernel, old["X"], old["wrt"], old["weights"][0], {"class": "Link"})
    basis, coef = old["trend"]
    process["trend"] = {"class": "Trend", "basis": basis, "coef": coef, "flat": True}
    process["noise"] = old["noise"][0]
    process["shared"] = old["shared"]
    state["term_names_"] = np.array(state["_columns"]["names"], dtype=object)
    return {
        **state,
        "_posterior": posterior_state([process]),
        "kernel_weights_": {old["kernel"]: 1.0},
    }


def _emulator_from_2(state: State) -> State:
    """Format 2 had no limits and no family. Its doubt beyond the box grew linearly."""
    state = {**state, "family": "gaussian", "y_min": None, "y_max": None}
    if "_posterior" not in state:
        return state
    posterior = state["_posterior"]
    if state["_noise_shape"] is None:  # it came from format 1
        posterior = {**posterior, "noise": NO_NOISE}
        state["_noise_shape"] = NO_NOISE["shape"]
    if extension := posterior.get("extension"):
        posterior = {**posterior, "extension": {**extension, "growth": 0.0}}
    return {**state, "_posterior": posterior, "y_min_": -math.inf, "y_max_": math.inf}


def kernel_state(
    profile: tuple[float, list[float]], lengths: Vector, factor_ends: Any, variance: float
) -> State:
    """Describe a kernel of one term."""
    rate, coefficients = profile
    return {
        "class": "Kernel",
        "mixing": np.diag(rate / lengths),
        "factor_ends": factor_ends,
        "term_ends": np.array([len(factor_ends)]),
        "profile": np.array(coefficients),
        "variances": np.array([variance]),
    }


def process_state(kernel: State, X: Matrix, wrt: Any, weights: Vector, link: State) -> State:
    """Describe a process by its weights."""
    return {
        "class": "Process",
        "kernel": kernel,
        "sites": {"class": "Sites", "X": X, "wrt": wrt},
        "noise": np.zeros(len(X)),
        "weights": np.ascontiguousarray(weights),
        "link": link,
    }


def posterior_state(processes: list[State]) -> State:
    """Describe an even mixture of processes."""
    shares = np.full(len(processes), 1 / len(processes))
    mixture = {"class": "Mixture", "processes": processes, "shares": shares}
    return {"class": "Posterior", "mixture": mixture, "noise": NO_NOISE}


STEPS: Steps = {
    (1, "Emulator"): _emulator_from_1,
    (1, "MonotoneGPRegressor"): _monotone_from_1,
    (1, "StochasticKrigingRegressor"): _kriging_from_1,
    (2, "Emulator"): _emulator_from_2,
}
