"""Folds and scorers for replicated simulation runs."""

from sklearn_mono.model_selection._scorers import (
    interval_coverage_scorer,
    log_likelihood_scorer,
    neg_bic_scorer,
    neg_interval_score_scorer,
)
from sklearn_mono.model_selection._split import DesignPointKFold

__all__ = [
    "DesignPointKFold",
    "interval_coverage_scorer",
    "log_likelihood_scorer",
    "neg_bic_scorer",
    "neg_interval_score_scorer",
]
