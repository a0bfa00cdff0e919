"""Estimate the covariance of the means, and fit with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_mono._inputs.design_points import MIN_RESIDUAL_DF
from sklearn_mono._numerics.covariance import Covariance, Smoothing, smooth_covariance
from sklearn_mono._typing import Mask, Matrix
from sklearn_mono.regression._egls._experiment import Experiment
from sklearn_mono.regression._egls._gls import Solution, lack_of_fit_variance, solve_gls, widen


@dataclass(frozen=True)
class Model:
    """A fit, with all that its standard errors need."""

    data: Experiment
    kind: str
    covariance: Covariance  # of the means, with the lack of fit; up to a factor for "identity"
    smoothing: Smoothing | None
    lack_of_fit: float
    solution: Solution

    @cached_property
    def basis(self) -> Matrix:
        """Combine the regressors so that ``X' V^-1 X`` is the identity."""
        return self.data.design @ self.solution.root

    @cached_property
    def linked(self) -> Mask:
        """Mark the points that covary with others."""
        return np.asarray(self.covariance.factor.any(axis=1))


def fit_model(data: Experiment, covariance_type: str) -> Model:
    """Fit by EGLS. Where no replications differ, every type comes down to "identity"."""
    kind, X, y = covariance_type, data.design, data.points.mean
    if covariance_type == "auto":
        kind = "blended" if np.sum(data.replicates - 1) >= MIN_RESIDUAL_DF else "identity"
    ones = np.ones(len(data.deviation))
    covariance, smoothing = smooth_covariance(
        kind, data.points.index, data.deviation, ones, data.replication
    )
    extra = 0.0
    if smoothing is None:
        kind = "identity"
    elif covariance_type == "auto":
        kind, extra = "shrunk", lack_of_fit_variance(X, y, covariance)
        covariance = widen(covariance, extra)
    return Model(data, kind, covariance, smoothing, extra, solve_gls(X, y, covariance))
