"""Concave log-likelihoods of counts and proportions, in the coefficients of a quadratic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from types import EllipsisType
from typing import Protocol

import numpy as np

from sklearn_mono._families import ExponentialFamily, Family, LogitNormal, Parameters
from sklearn_mono._inputs.design_points import DesignPoints, group_rows
from sklearn_mono._inputs.terms import Terms
from sklearn_mono._limits import MEMORY_BLOCK, blocks
from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono._numerics.jit import jit
from sklearn_mono._numerics.links import log_density, log_interval
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.quadratic._least_squares import Root, triangulate

KEPT_ENTRIES = 4 * MEMORY_BLOCK  # of a design matrix; further rows are computed for each product
UNDERFLOW = 1e-290  # a probability below this has lost digits


class DesignMatrix:
    """A column of ones, then the terms in use, at the coded points `Z`.

    The terms of a constant input are not in use, and their coefficients stay zero. Memory does not
    grow with rows times terms.
    """

    def __init__(self, Z: Matrix, terms: Terms) -> None:
        self.Z = Z
        self.terms = terms
        self.used = terms.made_of(np.ptp(Z, axis=0) > 0)
        self.is_second_order = np.r_[False, terms.is_second_order[self.used]]
        self.width = len(self.is_second_order)
        self._kept = self.rows(Z[: KEPT_ENTRIES // (1 + len(terms))])  # mostly all the rows

    def rows(self, Z: Matrix) -> Matrix:
        """Evaluate the columns at any coded points."""
        return np.column_stack([np.ones(len(Z)), self.terms.basis(Z)[:, self.used]])

    def times(self, coef: Vector) -> Vector:
        """Multiply by the coefficients."""
        if len(self._kept) == len(self.Z):
            return self._kept @ coef
        return np.concatenate([block @ coef for _, block in self._blocks()])

    def totals(self, values: Vector) -> Vector:
        """Multiply the transpose by a value per point."""
        if len(self._kept) == len(self.Z):
            return values @ self._kept
        return sum((values[rows] @ block for rows, block in self._blocks()), np.zeros(self.width))

    def gram(self, weights: Vector) -> Matrix:
        """Sum the outer products of the rows, with weights that are negative only by rounding."""
        roots = np.sqrt(np.maximum(weights, 0))[:, None]
        gram = np.zeros((self.width, self.width))
        for rows, block in self._blocks():
            weighted = block * roots[rows]
            gram += weighted.T @ weighted
        return gram

    def rank(self, columns: Mask | EllipsisType = ...) -> int:
        """Count the coefficients, of all or of some columns, that the points tell apart."""
        first = self._kept[:, columns]
        if len(first) == len(self.Z):
            return Root(first).rank
        row_blocks = (block[:, columns] for _, block in self._blocks())
        return Root(triangulate(row_blocks, first.shape[1])).rank

    def restrict(self, cone: SlopeCone, size: int) -> SlopeCone:
        """Rewrite a cone on all terms for `size` parameters, of which the columns' come first."""
        return cone.select(self.used, before=1, after=size - self.width)

    def all_terms(self, coef: Vector) -> Vector:
        """Drop the intercept along the last axis, and put in zeros for the terms not in use."""
        full = np.zeros((*coef.shape[:-1], len(self.terms)))
        full[..., self.used] = coef[..., 1 : self.width]
        return full

    def _blocks(self) -> Iterator[tuple[slice, Matrix]]:
        for rows in blocks(len(self.Z), 1 + len(self.terms), KEPT_ENTRIES):
            yield rows, self.rows(self.Z[rows]) if rows.start else self._kept


class ConcaveLikelihood(Protocol):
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
    """The likelihood of a family without a dispersion. A point's weight includes its trials."""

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
class IntervalCensored:
    """The likelihood of normal values that are known only to lie in intervals.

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
    ) -> "IntervalCensored":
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
        log_probability, slopes = _log_interval_slopes(self._standardized_ends(theta))
        slopes *= self.weight
        by_h = np.vdot(slopes, _finite(self.ends)) + self.power / h - self.rate
        value = self.weight @ log_probability + self.power * np.log(h) - self.rate * h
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
        z = self._standardized_ends(theta)
        slopes = _log_interval_slopes(z)[1]
        ends = _finite(self.ends)
        curvatures = _finite(z) * slopes
        by_level = -slopes.sum(axis=0)
        by_h = (slopes * ends).sum(axis=0)
        level, mixed, h = self.weight * np.array(
            [
                by_level**2 + curvatures.sum(axis=0),
                by_level * by_h - (curvatures * ends).sum(axis=0),
                by_h**2 + (curvatures * ends**2).sum(axis=0),
            ]
        )
        information = np.pad(self.design.gram(self._pool(level)), (0, 1))
        information[-1, :-1] = information[:-1, -1] = self.design.totals(self._pool(mixed))
        information[-1, -1] = h.sum() + max(self.power, 0) / theta[-1] ** 2
        return information

    def _standardized_ends(self, theta: Vector) -> Matrix:
        return theta[-1] * self.ends - self.design.times(theta[:-1])[self.point]

    def _pool(self, values: Vector) -> Vector:
        """Sum over the intervals of each design point."""
        return np.bincount(self.point, values).astype(float, copy=False)


def score_and_information(family: Family, y: Vector, at: Parameters) -> tuple[Vector, Vector]:
    """Find the slope of each run's log-likelihood in eta, and minus its curvature."""
    if isinstance(family, ExponentialFamily):
        _, slope, curvature = family.kernel(y, at.eta)
        return at.trials * slope, -at.trials * curvature
    assert at.limits is not None
    z = (LogitNormal().interval(y, at.limits) - at.eta) / at.dispersion
    slopes = _log_interval_slopes(z)[1]
    score = -slopes.sum(axis=0)
    information = score**2 + (_finite(z) * slopes).sum(axis=0)
    return score / at.dispersion, information / at.dispersion**2


def _log_interval_slopes(z: Matrix) -> tuple[Vector, Matrix]:
    """Find the log-probability of standard normal intervals, and its slopes in their two ends."""
    log_probability = log_interval(z[0], z[1])
    slopes = np.exp(log_density(z) - log_probability)
    slopes[0] *= -1
    return log_probability, slopes


@jit
def _sum_intervals(
    eta: Vector, h: float, point: Indices, ends: Matrix, weight: Vector, by_eta: Vector
) -> tuple[float, float]:
    """Find the log-likelihood (-inf on underflow) and its slope in h, and fill in `by_eta`."""
    value = 0.0
    by_h = 0.0
    for i in range(len(point)):
        low = h * ends[0, i] - eta[point[i]]
        high = h * ends[1, i] - eta[point[i]]
        near, far = (low, high) if low > -high else (-high, -low)  # erfc keeps the upper tail
        probability = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
        if not probability > UNDERFLOW:
            return -math.inf, 0.0
        value += weight[i] * math.log(probability)
        for side, z in enumerate((low, high)):
            if math.isfinite(z):
                density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
                slope = (2 * side - 1) * density / probability
                by_eta[point[i]] -= weight[i] * slope
                by_h += weight[i] * slope * ends[side, i]
    return value, by_h


def _finite(ends: Matrix) -> Matrix:
    """Replace infinite ends, at which the density is zero, so that products with it are too."""
    return np.where(np.isinf(ends), 0.0, ends)
