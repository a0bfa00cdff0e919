"""Estimated generalized least squares."""

from sklearn_mono.regression._egls._estimator import EGLSRegressor

__all__ = ["EGLSRegressor"]
