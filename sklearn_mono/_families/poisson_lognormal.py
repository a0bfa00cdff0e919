"""The Poisson-lognormal distribution, by adaptive quadrature.

The probability of y is the mean of ``Poisson(y; exp(eta + sigma u))`` over a standard normal u.
The integrand is log-concave but, for a small count and a large sigma, far from normal. So each
count gets a trapezoidal rule fitted to the mode, the tails and the curvature of its own integrand,
which converges geometrically where Gauss-Hermite nodes would miss the long tail.
"""

import numpy as np
from scipy import special

from sklearn_mono._families.base import Dispersion, Parameters
from sklearn_mono._families.jets import ETA, JET_SIZE, VALUE, Jet
from sklearn_mono._families.poisson import MixedPoisson, Poisson
from sklearn_mono._families.special import TINY
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.links import capped_exp, log_density
from sklearn_mono._typing import Indices, Matrix, Vector

DEPTH = 34.0  # the rule ends where the log of the integrand has fallen by this much
STEP = 0.7  # the widest spacing, in standard deviations at the mode
LOG_RATE_STEP = 0.3  # and in the log of the rate
MAX_NODES = 600  # enough for the largest dispersion
USUAL_NODES = 32
# The rules of the distribution function, in standard deviations. They keep about five digits.
RATE_SCORES = np.linspace(-4.8, 4.8, 17)
RATE_WEIGHTS = special.softmax(-(RATE_SCORES**2) / 2)
TIME_SCORES = np.linspace(-13.2, 4.8, 31)  # the log of a time has a long lower tail
PINNED = 0.1  # sigma^2 times the rate, from which a count says more of the rate than u does


class PoissonLognormal(MixedPoisson):
    """The log of a Poisson rate is normal, with mean eta and standard deviation sigma."""

    # At the largest, rates span 17 decades. Under a limit a fit can drift that way for ever.
    dispersion = Dispersion("sigma", power=0.5, null=0.0, largest=10.0)

    def terms(self, y: Vector, at: Parameters) -> Jet:
        shape = np.broadcast_shapes(y.shape, at.eta.shape)
        arrays = (y, at.eta, np.maximum(at.dispersion, TINY))
        y, eta, sigma = (np.broadcast_to(array, shape).ravel() for array in arrays)
        centre = _mode(y, eta, sigma)
        log_rate = eta + sigma * centre
        rate = capped_exp(log_rate)
        peak = Poisson().terms(y, Parameters(log_rate))
        low, high, n_nodes = _span(rate, sigma)

        log_area = np.empty(len(y))
        slopes = np.empty((4, len(y)))
        order = np.argsort(n_nodes)
        for block in blocks(len(y), USUAL_NODES, CACHE_BLOCK):
            rows = order[block]
            nodes = np.linspace(low[rows], high[rows], n_nodes[rows[-1]])
            log_area[rows], slopes[:, rows] = _integrate(
                nodes, centre[rows], rate[rows], peak[ETA, rows], sigma[rows]
            )
        value = peak[VALUE] + log_density(centre) + log_area
        return _by_heat_equation(value, *slopes).reshape(JET_SIZE, *shape)

    def mode(self, at: Parameters) -> Vector:
        return capped_exp(at.eta - at.dispersion**2)

    def untruncated_mean(self, at: Parameters) -> Vector:
        return capped_exp(at.eta + at.dispersion**2 / 2)

    def untruncated_cdf(self, y: Vector, at: Parameters) -> Vector:
        """Find the chance that event y + 1 of a unit Poisson process comes after the rate.

        The logs of that time and of the rate both vary. The rule runs over the narrower.
        """
        shape, eta, sigma = np.broadcast_arrays(y + 1, at.eta, at.dispersion)
        chance = np.empty(len(shape))
        rows = sigma**2 * shape < 1
        rates = capped_exp(eta[rows] + sigma[rows] * RATE_SCORES[:, None])
        chance[rows] = RATE_WEIGHTS @ special.gammaincc(shape[rows], rates)

        rows = ~rows
        steps = TIME_SCORES[:, None] / np.sqrt(shape[rows])
        weights = special.softmax(shape[rows] * (steps - np.expm1(steps)), axis=0)
        below = special.ndtr((np.log(shape[rows]) + steps - eta[rows]) / sigma[rows])
        chance[rows] = np.sum(weights * below, axis=0)
        return chance


def _mode(y: Vector, eta: Vector, sigma: Vector) -> Vector:
    """Solve ``sigma (y - exp(eta + sigma u)) = u``, by Wright's omega function."""
    log_variance = 2 * np.log(sigma)
    omega = special.wrightomega(log_variance + eta + sigma**2 * y)  # sigma^2 times the rate
    from_rate = (np.log(np.maximum(omega, 1.0)) - log_variance - eta) / sigma
    return np.where(omega > 1, from_rate, sigma * y - omega / sigma)


def _span(rate: Vector, sigma: Vector) -> tuple[Vector, Vector, Indices]:
    """Find how far the integrand reaches below and above its mode, and the nodes that it needs."""
    width = 1 / np.sqrt(1 + sigma**2 * rate)
    reach = np.sqrt(2 * DEPTH) * width
    # The fall is convex, so Newton's method is never short of an end after its first step.
    steep = np.log(2 + 2 * DEPTH / np.maximum(rate, TINY)) / sigma
    ends = np.array([-reach, np.minimum(reach, np.maximum(steep, 2 / sigma))])
    for _ in range(3):
        excess = np.expm1(sigma * ends)
        fall = rate * (excess - sigma * ends) + ends**2 / 2
        ends -= (fall - DEPTH) / (sigma * rate * excess + ends)
    n_steps = (ends[1] - ends[0]) / np.minimum(STEP * width, LOG_RATE_STEP / sigma)
    return ends[0], ends[1], np.fmin(np.abs(n_steps) + 2, MAX_NODES).astype(np.intp)


def _integrate(
    nodes: Matrix, centre: Vector, rate: Vector, residual: Vector, sigma: Vector
) -> tuple[Vector, Matrix]:
    """Integrate relative to the mode, and differentiate the log four times in eta.

    The derivatives are cumulants, given y, of either the rate or u. The first cancel where the
    count pins the rate down, and the second where it says little.
    """
    growth = rate * np.expm1(sigma * nodes)
    mass = np.exp((sigma * (residual + rate) - centre - nodes / 2) * nodes - growth)
    total = mass.sum(axis=0)
    pinned = sigma**2 * np.maximum(rate, 1.0) > PINNED
    k1, k2, k3, k4 = _cumulants(np.where(pinned, nodes / sigma, growth), mass / total)
    mean = rate + k1
    slopes = np.where(
        pinned,
        [centre / sigma + k1, k2 - 1 / sigma**2, k3, k4],
        [residual - k1, k2 - mean, 3 * k2 - k3 - mean, 7 * k2 - 6 * k3 + k4 - mean],
    )
    return np.log(total * (nodes[1] - nodes[0])), slopes


def _cumulants(values: Matrix, probabilities: Matrix) -> tuple[Vector, Vector, Vector, Vector]:
    mean = np.einsum("ij,ij->j", probabilities, values)
    deviation = values - mean
    square = deviation * deviation
    weighted = probabilities * square
    variance = weighted.sum(axis=0)
    third, fourth = (np.einsum("ij,ij->j", weighted, power) for power in (deviation, square))
    return mean, variance, third, fourth - 3 * variance**2


def _by_heat_equation(value: Vector, d1: Vector, d2: Vector, d3: Vector, d4: Vector) -> Jet:
    """Complete a jet from derivatives in eta: the probability P has dP/dvariance = P'' / 2."""
    mixed = d3 / 2 + d1 * d2
    twice = (d4 / 2 + d2**2 + d1 * d3) / 2 + d1 * mixed
    return np.array([value, d1, (d2 + d1**2) / 2, d2, mixed, twice])
