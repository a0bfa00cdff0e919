"""Regression for counts."""

from sklearn_mono.regression._count._estimator import CountRegressor

__all__ = ["CountRegressor"]
