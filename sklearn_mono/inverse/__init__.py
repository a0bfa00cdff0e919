"""Metamodels that answer which inputs give these outputs."""

from sklearn_mono.inverse._calibrate import calibrate
from sklearn_mono.inverse._estimator import ForwardInverseRegressor

__all__ = ["ForwardInverseRegressor", "calibrate"]
