"""Regression under uneven and correlated noise."""

from sklearn_mono.regression._count import CountRegressor
from sklearn_mono.regression._egls import EGLSRegressor
from sklearn_mono.regression._mixture import FiniteMixtureGLM
from sklearn_mono.regression._probit import HeteroskedasticProbit

__all__ = [
    "CountRegressor",
    "EGLSRegressor",
    "FiniteMixtureGLM",
    "HeteroskedasticProbit",
]
