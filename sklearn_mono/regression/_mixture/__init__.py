"""Finite mixtures of generalised linear models."""

from sklearn_mono.regression._mixture._estimator import FiniteMixtureGLM

__all__ = ["FiniteMixtureGLM"]
