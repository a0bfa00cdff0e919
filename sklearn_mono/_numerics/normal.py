"""The standard normal distribution, accurate far into its tails."""

import math

import numpy as np
from scipy.special import log_ndtr

from sklearn_mono._typing import Vector

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def log_density(z: Vector) -> Vector:
    """Evaluate log phi(z)."""
    return -z * z / 2 - LOG_ROOT_TWO_PI


def log_interval(lower: Vector, upper: Vector) -> Vector:
    """Evaluate log(Phi(upper) - Phi(lower)) for lower < upper, either of which may be infinite."""
    mirror = lower > -upper  # the left tail keeps its digits
    near = log_ndtr(np.where(mirror, -lower, upper))
    far = log_ndtr(np.where(mirror, -upper, lower))
    return near + np.log(-np.expm1(far - near))
