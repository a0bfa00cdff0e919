"""Expectation propagation for a Gaussian vector that must be positive, such as slopes.

Each constraint is replaced by a noisy Gaussian reading of its slope, chosen so that the slope's
mean and variance are those under the constraint itself: Riihimaki and Vehtari (2010).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from sklearn_mono._gp.algebra import cholesky, log_normal, solve, whiten
from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Matrix, Vector

SOFTNESS = 1e-6  # the probit's variance, over the slope's: it bounds the readings' precision
MAX_SWEEPS = 30
TOLERANCE = 1e-2  # the largest move of a sweep, in standard deviations
MAX_NOISE = 1e12  # of a reading that says nothing, over its blur


@dataclass(frozen=True)
class PseudoReadings:
    """Pseudo-observations of the slopes, and the log probability that all slopes are positive.

    They move the slopes' mean by their covariance times `force`.
    """

    value: Vector
    noise: Vector
    force: Vector
    log_probability: float


def propagate(
    mean: Vector,
    covariance: Matrix,
    start: PseudoReadings | None = None,
    tolerance: float = TOLERANCE,
) -> PseudoReadings:
    """Approximate N(mean, covariance) on the positive orthant, from a similar problem's result."""
    value = np.zeros(len(mean))
    noise = np.full(len(mean), np.inf)
    if not len(mean):
        return PseudoReadings(value, noise, value, 0.0)
    mu = mean.copy()
    sigma = covariance.copy()
    blur = SOFTNESS * covariance.diagonal()
    if start is not None:
        value = start.value.copy()
        noise = np.maximum(start.noise, blur)
        factor = cholesky(covariance, noise)
        gain = whiten(factor, covariance)
        mu += whiten(factor, value - mean) @ gain
        sigma -= gain.T @ gain

    cavity_mean = mean.copy()
    cavity_variance = covariance.diagonal().copy()
    _sweep(mu, sigma, blur, value, noise, cavity_mean, cavity_variance, tolerance)

    factor = cholesky(covariance, noise)
    spread = cavity_variance + noise
    normalizers = log_ndtr(cavity_mean / np.sqrt(cavity_variance + blur))
    normalizers += (np.log(2 * np.pi * spread) + (cavity_mean - value) ** 2 / spread) / 2
    log_probability = log_normal(factor, whiten(factor, value - mean)) + normalizers.sum()
    return PseudoReadings(
        value, noise, solve(factor, value - mean), min(float(log_probability), 0.0)
    )


@jit
def _sweep(
    mu: Vector,
    sigma: Matrix,
    blur: Vector,
    value: Vector,
    noise: Vector,
    cavity_mean: Vector,
    cavity_variance: Vector,
    tolerance: float,
) -> None:
    """Refit one reading after another, in place, with rank-one updates of the lower triangle."""
    n = len(mu)
    column = np.empty(n)
    for _ in range(MAX_SWEEPS):
        largest = 0.0
        for i in range(n):
            own = sigma[i, i]
            precision = 1 / own - 1 / noise[i]
            if not (own > 0 and precision > 0):  # lost to rounding
                noise[i] = min(noise[i], MAX_NOISE * blur[i])
                continue
            variance = 1 / precision
            center = variance * (mu[i] / own - value[i] / noise[i])
            cavity_mean[i] = center
            cavity_variance[i] = variance

            # With r = phi(z) / Phi(z): the tilted mean moves by r, and the variance keeps `kept`.
            total = variance + blur[i]
            z = min(center / math.sqrt(total), 6.0)
            if z > -30:
                r = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
                excess = z + r
                kept = 1 - r * (z + r)
            else:
                q = 1 / (z * z)
                excess = -(1 - 2 * q + 10 * q * q) / z
                kept = q * (1 - 6 * q + 50 * q * q)
            new_noise = (variance * kept + blur[i]) / (1 - kept)
            new_value = center + math.sqrt(total) / excess

            gain = 1 / new_noise - 1 / noise[i]
            pull = new_value / new_noise - value[i] / noise[i] - gain * mu[i]
            move = max(abs(gain) * own, abs(pull) * math.sqrt(own))
            largest = max(largest, move)
            if move < tolerance / 10 and noise[i] < np.inf:
                continue
            value[i] = new_value
            noise[i] = new_noise
            damping = 1 / (1 + gain * own)
            for k in range(n):
                column[k] = sigma[i, k] if k < i else sigma[k, i]
            for k in range(n):
                mu[k] += pull * damping * column[k]
                row = sigma[k]
                weight = gain * damping * column[k]
                for m in range(k + 1):
                    row[m] -= weight * column[m]
        if largest < tolerance:
            return
