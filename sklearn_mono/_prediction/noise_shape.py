"""The shape of a run's noise, apart from its size.

Its quantiles are those of the standardised residuals, as in a residual bootstrap, wherever enough
of them lie beyond. Further out they give way to those of a gamma law with the residuals' skewness,
and for few residuals to the normal law's. All are widened as Student's t is, for the error in the
estimated size.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_mono._numerics.roots import find_roots
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector

SCORES = np.linspace(-6, 6, 121)  # the normal scores at which the quantiles are tabulated
FINE_SCORES = np.linspace(-6, 6, 961)
ANGLES = np.linspace(0, np.pi / 2, 33)  # from noise alone to a normal error alone
HALF_TRUST = 10.0  # residuals beyond a quantile, at which they count as much as the gamma law
LEAST_SKEWNESS = 1e-3  # a gamma law with less is normal
MAX_SKEWNESS = 3.0  # beyond it, a gamma law is next to an atom at its floor
LEAST_DF = 2.0
LEAST_RESIDUALS = 8
ROUNDING = 1e-6  # in noise deviations: smaller residuals belong to exact runs


@saved
@dataclass(frozen=True)
class NoiseShape:
    """Quantiles of the noise over its estimated standard deviation, at the normal SCORES."""

    table: Vector

    @classmethod
    def of(cls, residuals: Vector, weights: Vector, df: float = math.inf) -> "NoiseShape":
        """Take the shape of residuals over their deviations, which rest on `df` degrees of freedom.

        Their own mean and variance do not matter, so a fit may have shrunk them. `weights` count
        repeats.
        """
        kept = np.isfinite(residuals)
        residuals = residuals[kept]
        residuals[np.abs(residuals) < ROUNDING] = 0  # so that runs on a floor tie
        weights = weights[kept]
        table = SCORES
        if weights.sum() >= LEAST_RESIDUALS and np.ptp(residuals) > ROUNDING:
            table = _standard_quantiles(residuals, weights)
        return cls(np.sort(table * _student_widening(max(df, LEAST_DF))))

    def quantiles(self, levels: Vector) -> Vector:
        """Find the quantiles at these probabilities."""
        return np.interp(special.ndtri(levels), SCORES, self.table)

    def quantile_of_sum(self, level: float, noise_std: Vector, normal_std: Vector) -> Vector:
        """Find a quantile of this noise plus a normal error, for each pair of their sizes."""
        if level not in self._sums:
            side = 1 if level <= 0.5 else -1  # in the lower tail, a probability keeps its digits
            table = side * self.table[::side]
            self._sums[level] = side * _quantiles_of_sums(table, min(level, 1 - level))
        angles = np.arctan2(normal_std, noise_std)
        return np.hypot(noise_std, normal_std) * np.interp(angles, ANGLES, self._sums[level])

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Matrix:
        """Draw independent values."""
        return np.interp(rng.standard_normal(shape), SCORES, self.table)

    @cached_property
    def _sums(self) -> dict[float, Vector]:
        """The quantiles at all ANGLES, for each level that has been asked for."""
        return {}


def _quantiles_of_sums(table: Vector, level: float) -> Vector:
    """Find a lower quantile of ``cos(angle) * noise + sin(angle) * normal``, at all ANGLES."""
    nodes = np.interp(FINE_SCORES, SCORES, table)
    weights = special.softmax(-(FINE_SCORES**2) / 2)
    cosines, sines = np.cos(ANGLES[1:]), np.sin(ANGLES[1:])
    score = special.ndtri(level)

    def excess(quantiles: Vector, which: Indices) -> Vector:
        """Compare normal scores, which are nearly linear in the quantile."""
        left = quantiles[:, None] - cosines[which, None] * nodes
        return special.ndtri(special.ndtr(left / sines[which, None]) @ weights) - score

    def sum_of_quantiles(each: float) -> Vector:
        node = nodes[np.searchsorted(np.cumsum(weights), each)]
        return cosines * node + sines * special.ndtri(each)

    # For the sum to be low, it is necessary that one term is low, and enough that both are.
    mixed = find_roots(excess, sum_of_quantiles(level / 2), sum_of_quantiles(math.sqrt(level)))
    return np.r_[np.interp(score, SCORES, table), mixed]


def _standard_quantiles(residuals: Vector, weights: Vector) -> Vector:
    values, which = np.unique(residuals, return_inverse=True)
    counts = np.bincount(which, weights)
    n = float(counts.sum())
    values = values - counts @ values / n
    values /= math.sqrt(counts @ values**2 / n)

    # The sample skewness is shrunk by its variance under normal noise, which is 6 / n.
    skewness = float(counts @ values**3 / n)
    skewness *= skewness**2 / (skewness**2 + 6 / n)
    smooth = _gamma_quantiles(float(np.clip(skewness, -MAX_SKEWNESS, MAX_SKEWNESS)))

    # A new residual falls below the k-th of n with the probability k / (n + 1).
    ranks = np.cumsum(counts) - (counts - 1) / 2
    empirical = np.interp(special.ndtr(SCORES) * (n + 1), ranks, values)
    beyond = n * special.ndtr(-np.abs(SCORES))
    trust = beyond / (beyond + HALF_TRUST)
    table = trust * empirical + (1 - trust) * smooth
    # A gamma law has a floor, and its skewness is in doubt: no far quantile stops short of a run.
    unseen = beyond < 1
    return np.where(unseen & (np.abs(empirical) > np.abs(table)), empirical, table)


def _gamma_quantiles(skewness: float) -> Vector:
    """Tabulate the gamma law of mean 0 and variance 1, mirrored for a negative skewness."""
    if abs(skewness) < LEAST_SKEWNESS:
        return SCORES
    shape = 4 / skewness**2
    quantiles = (special.gammainccinv(shape, special.ndtr(-SCORES)) - shape) / math.sqrt(shape)
    return quantiles if skewness > 0 else -quantiles[::-1]


def _student_widening(df: float) -> Vector:
    """Divide Student's quantiles by the normal ones."""
    scores = np.maximum(np.abs(SCORES), SCORES[1] - SCORES[0])
    return special.stdtrit(df, special.ndtr(-scores)) / -scores
