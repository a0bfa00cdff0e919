"""Heavier tails for a strongly warped response.

A response that needs a strong warp is far from stationary, and the warp removes only part of that:
the size of the errors still varies over the box. A Gaussian process then has the right 50%
intervals but too short 95% ones. So the deviation of each process is multiplied by a log-normal
factor with median 1, whose spread grows with the bend. Predictions do not change, and without a
warp nothing does.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sklearn_mono.gaussian_process._posterior import Posterior, Process

# Chosen for the coverage on polynomials like those of the paper's section 7.
LOG_SPREAD = 0.75
STRONG_BEND = 8.0


def widen(posterior: Posterior, rng: np.random.Generator) -> Posterior:
    """Deal the quantiles of the factor out to the processes."""
    count = len(posterior.processes)
    scores = ndtri((rng.permutation(count) + 0.5) / count)
    return Posterior([_scaled(*pair) for pair in zip(posterior.processes, scores, strict=True)])


def _scaled(process: Process, score: float) -> Process:
    """Scale the prior and the noise alike, which scales the covariance and keeps the mean."""
    square = math.exp(2 * score * LOG_SPREAD * math.tanh(abs(process.warp.bend) / STRONG_BEND))
    kernel = replace(process.kernel, variance=process.kernel.variance * square)
    noise, weights = process.noise * square, process.weights / square
    return replace(process, kernel=kernel, noise=noise, weights=weights)
