"""Monotone and noise-aware metamodels for simulation output, as scikit-learn estimators.

Each family is imported when it is first used, so that a program pays only for its own.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sklearn_mono._prediction.surrogate import predict_interval
    from sklearn_mono.gaussian_process import MonotoneGPRegressor, StochasticKrigingRegressor
    from sklearn_mono.inverse import ForwardInverseRegressor
    from sklearn_mono.isotonic import IsotonicPartialOrderRegressor
    from sklearn_mono.quadratic import (
        BayesianQuadraticRegressor,
        ConstrainedBasisRegressor,
        ConstrainedQuadraticRegressor,
    )
    from sklearn_mono.regression import (
        CountRegressor,
        EGLSRegressor,
        FiniteMixtureGLM,
        HeteroskedasticProbit,
    )

__version__ = "0.1.0"

__all__ = [
    "BayesianQuadraticRegressor",
    "ConstrainedBasisRegressor",
    "ConstrainedQuadraticRegressor",
    "CountRegressor",
    "EGLSRegressor",
    "FiniteMixtureGLM",
    "ForwardInverseRegressor",
    "HeteroskedasticProbit",
    "IsotonicPartialOrderRegressor",
    "MonotoneGPRegressor",
    "StochasticKrigingRegressor",
    "predict_interval",
]

_EXPORTS = {
    "_prediction.surrogate": ["predict_interval"],
    "datasets": [],
    "design": [],
    "gaussian_process": ["MonotoneGPRegressor", "StochasticKrigingRegressor"],
    "inspection": [],
    "inverse": ["ForwardInverseRegressor"],
    "isotonic": ["IsotonicPartialOrderRegressor"],
    "model_selection": [],
    "quadratic": [
        "BayesianQuadraticRegressor",
        "ConstrainedBasisRegressor",
        "ConstrainedQuadraticRegressor",
    ],
    "regression": ["CountRegressor", "EGLSRegressor", "FiniteMixtureGLM", "HeteroskedasticProbit"],
}


def __getattr__(name: str) -> Any:
    for home, names in _EXPORTS.items():
        if name == home or name in names:
            module = importlib.import_module(f"{__name__}.{home}")
            globals()[name] = module if name == home else getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *(home for home in _EXPORTS if home[0] != "_")})
