"""Checks and pictures of fitted metamodels."""

from sklearn_mono.inspection._violation import monotonicity_violation

__all__ = ["monotonicity_violation"]
