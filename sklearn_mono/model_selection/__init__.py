"""Folds, scorers and comparisons of models, for replicated simulation runs."""

from sklearn_mono.model_selection._compare import compare
from sklearn_mono.model_selection._scorers import (
    interval_coverage_scorer,
    log_likelihood_scorer,
    neg_bic_scorer,
    neg_interval_score_scorer,
    neg_point_rmse_scorer,
)
from sklearn_mono.model_selection._split import DesignPointKFold

__all__ = [
    "DesignPointKFold",
    "compare",
    "interval_coverage_scorer",
    "log_likelihood_scorer",
    "neg_bic_scorer",
    "neg_interval_score_scorer",
    "neg_point_rmse_scorer",
]
