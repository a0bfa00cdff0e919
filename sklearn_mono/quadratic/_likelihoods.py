"""Concave log-likelihoods of counts and proportions, in the coefficients of a `DesignMatrix`."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sklearn_mono._families import ExponentialFamily, LogitNormal
from sklearn_mono._inputs.design_points import DesignPoints, group_rows
from sklearn_mono._numerics.jit import jit
from sklearn_mono._numerics.links import log_density, log_interval
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.quadratic._design_matrix import DesignMatrix

UNDERFLOW = 1e-290  # a chance below this has lost digits


class Likelihood(Protocol):
    """A log-likelihood up to a constant. Its parameters start with the design's coefficients."""

    @property
    def design(self) -> DesignMatrix:
        """The model matrix."""

    def start(self) -> Vector:
        """Find parameters for a level surface."""

    def evaluate(self, theta: Vector) -> tuple[float, Vector]:
        """Compute the value, which is -inf outside the domain, and the gradient."""

    def information(self, theta: Vector) -> Matrix:
        """Compute minus the Hessian."""


@dataclass(frozen=True)
class GeneralizedLinear:
    """The `Likelihood` of a family without a dispersion. A point's weight includes its trials."""

    design: DesignMatrix
    family: ExponentialFamily
    points: DesignPoints

    def start(self) -> Vector:
        mean = np.average(self.points.mean, weights=self.points.weight, keepdims=True)
        level = self.family.start(mean, np.array([float(len(self.points))]))
        return np.r_[level, np.zeros(self.design.width - 1)]

    def evaluate(self, theta: Vector) -> tuple[float, Vector]:
        value, slope, _ = self.family.kernel(self.points.mean, self.design.times(theta))
        return float(self.points.weight @ value), self.design.totals(self.points.weight * slope)

    def information(self, theta: Vector) -> Matrix:
        curvature = self.family.kernel(self.points.mean, self.design.times(theta))[2]
        return self.design.gram(-self.points.weight * curvature)


@dataclass(frozen=True)
class Censored:
    """The `Likelihood` of normal values that are known only to lie in intervals.

    It is concave in the coefficients over sigma, followed by h = 1 / sigma. It includes the term
    ``power * log(h) - rate * h``, which a prior on sigma needs.
    """

    design: DesignMatrix
    point: Indices  # of each interval
    ends: Matrix  # a row of lower ends and one of upper ends
    weight: Vector
    power: float = 0.0
    rate: float = 0.0

    @classmethod
    def of_counts(
        cls, design: DesignMatrix, point: Indices, y: Vector, limits: Vector, weights: Vector
    ) -> "Censored":
        """Merge the equal runs of bounded counts."""
        first, index = group_rows(np.column_stack([point, y, limits]))
        ends = LogitNormal().interval(y[first], limits[first])
        return cls(design, point[first], ends, np.bincount(index, weights).astype(float))

    def start(self) -> Vector:
        return np.r_[np.zeros(self.design.width), 1.0]

    def evaluate(self, theta: Vector) -> tuple[float, Vector]:
        h = theta[-1]
        if not h > 0:
            return -np.inf, np.zeros(len(theta))
        _, log_chance, slopes = self._expand(theta)
        slopes *= self.weight
        by_h = np.vdot(slopes, _finite(self.ends)) + self.power / h - self.rate
        value = self.weight @ log_chance + self.power * np.log(h) - self.rate * h
        return float(value), np.append(self.design.totals(self._pool(-slopes.sum(axis=0))), by_h)

    def evaluate_compiled(self, theta: Vector) -> tuple[float, Vector]:
        """Do as `evaluate` several times as fast, for the sampler. Far tails are left to it."""
        h = float(theta[-1])
        gradient = np.empty(len(theta))
        eta = self.design.times(theta[:-1])
        slopes = np.zeros(len(eta))
        value, by_h = _sum_intervals(eta, h, self.point, self.ends, self.weight, slopes)
        if not (h > 0 and value > -math.inf):
            with np.errstate(all="ignore"):
                return self.evaluate(theta)
        gradient[:-1] = self.design.totals(slopes)
        gradient[-1] = by_h + self.power / h - self.rate
        return value + self.power * math.log(h) - self.rate * h, gradient

    def information(self, theta: Vector) -> Matrix:
        """Leave out the upward curvature of a negative `power`, so as to stay positive."""
        z, _, slopes = self._expand(theta)
        ends = _finite(self.ends)
        bends = _finite(z) * slopes
        by_level = -slopes.sum(axis=0)
        by_h = (slopes * ends).sum(axis=0)
        level, mixed, h = self.weight * np.array(
            [
                by_level**2 + bends.sum(axis=0),
                by_level * by_h - (bends * ends).sum(axis=0),
                by_h**2 + (bends * ends**2).sum(axis=0),
            ]
        )
        information = np.pad(self.design.gram(self._pool(level)), (0, 1))
        information[-1, :-1] = information[:-1, -1] = self.design.totals(self._pool(mixed))
        information[-1, -1] = h.sum() + max(self.power, 0) / theta[-1] ** 2
        return information

    def _expand(self, theta: Vector) -> tuple[Matrix, Vector, Matrix]:
        """Standardise the ends, and find each interval's log-chance with its slopes in them."""
        z = theta[-1] * self.ends - self.design.times(theta[:-1])[self.point]
        log_chance = log_interval(z[0], z[1])
        slopes = np.exp(log_density(z) - log_chance)
        slopes[0] *= -1
        return z, log_chance, slopes

    def _pool(self, values: Vector) -> Vector:
        return np.bincount(self.point, values).astype(float, copy=False)


@jit
def _sum_intervals(
    eta: Vector, h: float, point: Indices, ends: Matrix, weight: Vector, by_eta: Vector
) -> tuple[float, float]:
    """Find the log-likelihood, or -inf on underflow, and its slope in h. Add up `by_eta` too."""
    value = 0.0
    by_h = 0.0
    for i in range(len(point)):
        low = h * ends[0, i] - eta[point[i]]
        high = h * ends[1, i] - eta[point[i]]
        near, far = (low, high) if low > -high else (-high, -low)
        chance = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
        if not chance > UNDERFLOW:
            return -math.inf, 0.0
        value += weight[i] * math.log(chance)
        for side, z in enumerate((low, high)):
            if math.isfinite(z):
                slope = (2 * side - 1) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chance
                by_eta[point[i]] -= weight[i] * slope
                by_h += weight[i] * slope * ends[side, i]
    return value, by_h


def _finite(ends: Matrix) -> Matrix:
    """Replace infinite ends, at which the density is zero, so that products with it are too."""
    return np.where(np.isinf(ends), 0.0, ends)
