"""Ways to examine runs and fitted models."""

from sklearn_mono.inspection._answers import CalibrationDisplay, PropagationDisplay, RankingDisplay
from sklearn_mono.inspection._correlation import CorrelationDisplay
from sklearn_mono.inspection._forward_inverse import ForwardInverseDisplay
from sklearn_mono.inspection._monotonicity_test import monotonicity_test
from sklearn_mono.inspection._profile import ProfileDisplay, monotonicity_violation
from sklearn_mono.inspection._propagate import propagate
from sklearn_mono.inspection._sensitivity import SensitivityDisplay
from sklearn_mono.inspection._sobol import sobol_indices
from sklearn_mono.inspection._validation import ValidationDisplay

__all__ = [
    "CalibrationDisplay",
    "CorrelationDisplay",
    "ForwardInverseDisplay",
    "ProfileDisplay",
    "PropagationDisplay",
    "RankingDisplay",
    "SensitivityDisplay",
    "ValidationDisplay",
    "monotonicity_test",
    "monotonicity_violation",
    "propagate",
    "sobol_indices",
]
