"""Isotonic regression in any number of inputs, after Lim and Glynn (2006)."""

from sklearn_mono.isotonic._estimator import IsotonicPartialOrderRegressor
from sklearn_mono.isotonic._projection import isotonic_projection

__all__ = ["IsotonicPartialOrderRegressor", "isotonic_projection"]
