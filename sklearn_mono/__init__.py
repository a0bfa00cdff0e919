"""Monotone and noise-aware metamodels for simulation output, as scikit-learn estimators."""

from sklearn_mono.isotonic import IsotonicPartialOrderRegressor
from sklearn_mono.quadratic import ConstrainedBasisRegressor, ConstrainedQuadraticRegressor

__version__ = "0.1.0"

__all__ = [
    "ConstrainedBasisRegressor",
    "ConstrainedQuadraticRegressor",
    "IsotonicPartialOrderRegressor",
]
