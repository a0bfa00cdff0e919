"""What modifies any count family: a logit model of its zeros, and censoring."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from sklearn_mono._families.base import Family, Parameters
from sklearn_mono._families.counts import CountFamily
from sklearn_mono._families.jets import ETA, JET_SIZE, VALUE, Z_Z, ZERO_JET_SIZE, Jet, Z, log_sum
from sklearn_mono._numerics.links import LINKS, MAX_EXPONENT
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

MAGNIFIES = 2.0  # the log of a factor on probabilities that costs them a digit


class WithZeros(Family):
    """A run is 0 with the probability expit(zero), and else comes from a second distribution.

    That is the distribution of `counts`, given that the count is at least `least`.
    """

    is_discrete = True
    least: float

    def __init__(self, counts: CountFamily) -> None:
        super().__init__(counts.link)
        self.counts = counts

    @abstractmethod
    def expand(self, y: Vector, at: Parameters, rows: Indices) -> Jet:
        """Expand the log-probability of each count, under the distribution of its row."""

    @abstractmethod
    def _split(self, at: Parameters) -> tuple[Parameters, Jet]:
        """Restate `at`, and expand the log of the factor on the probability of a positive count."""

    def check(self, y: Vector, limits: Vector | None = None) -> None:
        self.counts.check(y, limits)
        if len(fractions := y[(y > 0) & (y < self.least)]):
            raise ValueError(
                f"Beyond a hurdle a count is at least 1, but y has the value {fractions[0]:g}. "
                "Give whole counts; for rates, give the counts and an exposure_feature."
            )

    def expand_tail(self, least: Vector, at: Parameters) -> Jet:
        """Expand the log-probability of a count of `least` or more, which is positive."""
        at, jet = self._split(at)
        jet[:JET_SIZE] += self.counts.expand_tail(least, at)
        return jet

    def mean(self, at: Parameters) -> Vector:
        passable, factor = self._split(at)
        mean = self.counts.mean(passable) * np.exp(factor[VALUE])
        return mean if at.limits is None else np.minimum(mean, at.limits)

    def mean_slope(self, at: Parameters) -> Vector:
        at, factor = self._split(at)
        slope = self.counts.mean_slope(at) + factor[ETA] * self.counts.mean(at)
        return slope * np.exp(factor[VALUE])

    def cdf(self, y: Vector, at: Parameters) -> Vector:
        passable, factor = self._split(at)
        above = 1 - self.counts.cdf(y, passable)
        # A hurdle can magnify a tail that is far smaller than the rounding of that difference.
        rows = np.flatnonzero(factor[VALUE] > MAGNIFIES)
        if passable.limits is not None:
            rows = rows[y[rows] < passable.limits[rows]]
        if len(rows):
            above[rows] = np.exp(self.counts.expand_tail(y[rows] + 1, passable[rows])[VALUE])
        return np.maximum(1 - above * np.exp(factor[VALUE]), 0.0)

    def log_density(self, y: Vector, at: Parameters) -> Vector:
        return self.expand(y, at, np.arange(len(y)))[VALUE]

    def pmf(self, counts: Vector, at: Parameters) -> Matrix:
        """Compute the probability of each count (column) under each distribution (row)."""
        passable, factor = self._split(at)
        probabilities = self.counts.pmf(counts, passable) * np.exp(factor[VALUE])[:, None]
        probabilities[:, counts == 0] = np.exp(self.log_density(np.zeros(len(at.eta)), at))[:, None]
        return probabilities


class ZeroInflated(WithZeros):
    """Structural zeros join those that the count family gives by itself (Lambert 1992)."""

    least = 0.0

    def expand(self, y: Vector, at: Parameters, rows: Indices) -> Jet:
        jets = _logit_jet(at, is_zero=False)[:, rows]
        jets[:JET_SIZE] += self.counts.expand(y, at, rows)
        zeros = y == 0
        jets[:, zeros] = log_sum(jets[:, zeros], _logit_jet(at[rows[zeros]], is_zero=True))
        return jets

    def _split(self, at: Parameters) -> tuple[Parameters, Jet]:
        return at, _logit_jet(at, is_zero=False)


class Hurdle(WithZeros):
    """The logit gives all the zeros, and the count family is truncated at 0 (Mullahy 1986)."""

    least = 1.0

    def expand(self, y: Vector, at: Parameters, rows: Indices) -> Jet:
        jets = _logit_jet(_passable(at), is_zero=True)[:, rows]
        positive = y > 0
        if positive.any():
            passed, places = np.unique(rows[positive], return_inverse=True)
            at, factor = self._split(at[passed])
            jets[:, positive] = factor[:, places]
            jets[:JET_SIZE, positive] += self.counts.expand(y[positive], at, places)
        return jets

    def _split(self, at: Parameters) -> tuple[Parameters, Jet]:
        at = _passable(at)
        # Far enough down every positive count is 1, and the factor would only overflow.
        anchored = 0.0 if at.anchor is None else at.dispersion * at.anchor
        at = replace(at, eta=np.maximum(at.eta, -MAX_EXPONENT - anchored))
        jet = _logit_jet(at, is_zero=False)
        jet[:JET_SIZE] -= self.counts.expand_tail(np.ones(len(at.eta)), at)
        return at, jet


ZERO_PARTS: dict[str, type[WithZeros]] = {"inflated": ZeroInflated, "hurdle": Hurdle}


def with_zeros(counts: CountFamily, zeros: str | None) -> CountFamily | WithZeros:
    """Wrap a family in the zero part of that name, if any."""
    return counts if zeros is None else ZERO_PARTS[zeros](counts)


def expand_censored(
    family: CountFamily | WithZeros, y: Vector, censored: Mask | None, at: Parameters, rows: Indices
) -> Jet:
    """Do as `family.expand`, for counts of which the `censored` ones are lower bounds."""
    if censored is None:
        return family.expand(y, at, rows)
    jets = np.zeros((JET_SIZE if at.zero is None else ZERO_JET_SIZE, len(y)))
    exact = ~censored
    if exact.any():
        jets[:, exact] = family.expand(y[exact], at, rows[exact])
    bounds = censored & (y > 0)  # that a count is at least 0 is certain
    if bounds.any():
        jets[:, bounds] = family.expand_tail(np.ceil(y[bounds]), at[rows[bounds]])
    return jets


def _logit_jet(at: Parameters, *, is_zero: bool) -> Jet:
    """Expand the log-probability that the zero part gives a zero, or that it does not."""
    assert at.zero is not None
    logit = LINKS["logit"]
    jet = np.zeros((ZERO_JET_SIZE, len(at.zero)))
    jet[[VALUE, Z, Z_Z]] = logit.success(at.zero) if is_zero else logit.failure(at.zero)
    return jet


def _passable(at: Parameters) -> Parameters:
    """Restate a limit of 0 as a hurdle that no run passes, with room for a count beyond it."""
    if at.limits is None or at.limits.all():
        return at
    assert at.zero is not None
    zero = np.where(at.limits == 0, MAX_EXPONENT, at.zero)
    return replace(at, zero=zero, limits=np.maximum(at.limits, 1.0))
