"""Gaussian-process emulators, after Golchi et al. (2014) and Ahrens (2015)."""

from sklearn_mono.gaussian_process._classifier import MonotoneGPClassifier
from sklearn_mono.gaussian_process._kriging import StochasticKrigingRegressor
from sklearn_mono.gaussian_process._monotone import MonotoneGPRegressor

__all__ = ["MonotoneGPClassifier", "MonotoneGPRegressor", "StochasticKrigingRegressor"]
