"""Response surfaces that constraints on their coefficients keep monotone, after Ahrens (2015)."""

from sklearn_mono.quadratic._basis import ConstrainedBasisRegressor
from sklearn_mono.quadratic._bayesian import BayesianQuadraticRegressor
from sklearn_mono.quadratic._constrained import ConstrainedQuadraticRegressor

__all__ = [
    "BayesianQuadraticRegressor",
    "ConstrainedBasisRegressor",
    "ConstrainedQuadraticRegressor",
]
