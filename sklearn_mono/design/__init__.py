"""Designs of experiments: where to run the simulator, and running it there."""

from sklearn_mono._inputs.levels import Levels
from sklearn_mono._prediction.chance import Chance
from sklearn_mono._prediction.combined import Combined
from sklearn_mono.design._decision import best_setting, next_runs
from sklearn_mono.design._functions import (
    max_variance_points,
    maximin_design,
    minimax_design,
    optimal_design,
)
from sklearn_mono.design._rank import rank_settings
from sklearn_mono.design._running.simulate import simulate
from sklearn_mono.design._two_phase import ForwardInverseDesign

__all__ = [
    "Chance",
    "Combined",
    "ForwardInverseDesign",
    "Levels",
    "best_setting",
    "max_variance_points",
    "maximin_design",
    "minimax_design",
    "next_runs",
    "optimal_design",
    "rank_settings",
    "simulate",
]
