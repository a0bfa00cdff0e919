"""Families on 0, 1, 2, ...: each states its terms, and truncation and sums follow from them.

A sum over all counts, or all up to a limit, has a cost that does not grow with the counts. Only a
window about the mode matters. A short one is summed term by term. In a long one the terms vary
slowly, so their sum is an integral with corrections at its ends (Euler-Maclaurin).
"""

import functools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from sklearn_mono._families.base import MAX_COUNT, ExponentialFamily, Family, Parameters
from sklearn_mono._families.jets import (
    D_D,
    ETA,
    ETA_D,
    ETA_ETA,
    JET_SIZE,
    VALUE,
    D,
    Jet,
    log_complement,
)
from sklearn_mono._families.special import TINY, capped_log, tabulated
from sklearn_mono._inputs.counts import check_counts
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.links import MAX_EXPONENT, capped_exp
from sklearn_mono._typing import Indices, Matrix, Vector

SMALL_TAIL = 1e-4  # a smaller tail probability is summed, since 1 - cdf would lose its digits
DEPTH = 40.0  # a sum leaves out the terms whose log is this far below the largest
NARROW = 3  # no window is searched for more finely
FEW = 24  # under a limit this low, all counts are summed
SHORT = 200  # the longest window that is summed term by term
HEAD = 32  # the terms taken singly before an integral, as log y! bends sharply near 0
N_GAUSS = 80  # nodes of that integral
N_CORRECTIONS = 12  # terms at each of its ends, which turn it into a sum


@dataclass(frozen=True)
class Pilot:
    """What simple fits say of some counts, for a family with a dispersion to start from."""

    poisson: Vector  # the coefficients of the Poisson fit
    untruncated: Vector  # the same, had there been no limit
    pearson: float  # the variance over the mean
    rate_variance: float  # that of the log of a random rate, which would explain it
    of_logs: Vector  # the coefficients of least squares on the log counts
    log_variance: float  # the variance that those leave


class CountFamily(Family):
    """The probability of a count is its term over the sum of the terms up to the limit."""

    is_discrete = True
    normalised: ClassVar[bool] = True  # whether the terms of all counts sum to 1
    # Whether `terms` reads eta as the excess of the linear predictor over dispersion * anchor.
    anchored: ClassVar[bool] = False
    exposure_scales_mean: ClassVar[bool] = True

    @abstractmethod
    def terms(self, y: Vector, at: Parameters) -> Jet:
        """Expand the log of the term at `y`, whose last axis is the rows. It is smooth in `y`."""

    @abstractmethod
    def mode(self, at: Parameters) -> Vector:
        """Locate the largest term, roughly. The terms fall away on either side of it."""

    def untruncated_mean(self, at: Parameters) -> Vector:
        """Compute the mean without a limit, if the terms are normalised."""
        return capped_exp(at.eta)

    def untruncated_cdf(self, y: Vector, at: Parameters) -> Vector:
        """Compute `cdf` for parameters without a limit. A family may know a closed form."""
        return self._summed_cdf(y, at)

    def observed(self, y: Vector, at: Parameters) -> Jet:
        """Expand the log of the term of an observation, which may not be a whole number."""
        return self.terms(y, at)

    def stable_form(self, at: Parameters) -> tuple["CountFamily", Parameters]:
        """Restate the same distributions in the form whose terms are the most accurate."""
        return self, at

    def starts(self, pilot: Pilot) -> list[Vector]:
        """Suggest coefficients, each followed by a working dispersion, from which to climb."""
        return [np.append(pilot.poisson, pilot.rate_variance)]

    def caution(self, at: Parameters) -> str | None:
        """Say why the means of these distributions should not be trusted, if so."""
        return None

    def log_total(self, at: Parameters) -> Jet:
        """Expand the log of the sum of the terms."""
        if self.normalised and at.limits is None:
            return np.zeros((JET_SIZE, len(at.eta)))
        return _log_sum_of_terms(self, at)

    def check(self, y: Vector, limits: Vector | None = None) -> None:
        check_counts(y, limits)

    def mean(self, at: Parameters) -> Vector:
        family, at = self.stable_form(at)
        if family.normalised and at.limits is None:
            return family.untruncated_mean(at)
        return _expected_count(family, at)

    def tail_mean(self, least: Vector, at: Parameters) -> Vector:
        """Compute the mean, given a count of `least` or more."""
        return _expected_count(*self.stable_form(at), least)

    def mean_slope(self, at: Parameters) -> Vector:
        family, at = self.stable_form(at)
        if family.normalised and at.limits is None:
            return family.untruncated_mean(at)
        return _expected_slope(family, at)

    def log_density(self, y: Vector, at: Parameters) -> Vector:
        return self.expand(y, at, np.arange(len(y)))[VALUE]

    def expand(self, y: Vector, at: Parameters, rows: Indices) -> Jet:
        """Expand the log-probability of each count, under the distribution of its row."""
        family, at = self.stable_form(at)
        jets = np.empty((JET_SIZE, len(y)))
        for block in blocks(len(y), entries=CACHE_BLOCK):
            jets[:, block] = family.observed(y[block], at[rows[block]])
        if at.limits is not None or not family.normalised:
            jets -= family.log_total(at)[:, rows]
        return jets

    def expand_tail(self, least: Vector, at: Parameters) -> Jet:
        """Expand the log-probability of a count of `least` or more, which is positive."""
        family, at = self.stable_form(at)
        total = family.log_total(at)
        if (least == 1).all():
            below = family.terms(least - 1, at) - total
        else:
            below = family.log_total(replace(at, limits=least - 1)) - total
        is_small = below[VALUE] > -SMALL_TAIL
        below[VALUE] = np.clip(below[VALUE], -MAX_EXPONENT, -SMALL_TAIL)
        jets = log_complement(below)
        if len(rows := np.flatnonzero(is_small)):
            jets[:, rows] = _log_sum_of_terms(family, at[rows], least[rows]) - total[:, rows]
        return jets

    def pmf(self, counts: Vector, at: Parameters) -> Matrix:
        """Compute the probability of each count (column) under each distribution (row)."""
        family, at = self.stable_form(at)
        total = family.log_total(at)[VALUE]
        limits = np.inf if at.limits is None else at.limits
        possible = np.flatnonzero((counts >= 0) & (counts == np.floor(counts)))
        probabilities = np.zeros((len(counts), len(total)))
        for block in blocks(len(possible), len(total), CACHE_BLOCK):
            column = counts[possible[block], None]
            logs = family.terms(column, at)[VALUE] - total
            probabilities[possible[block]] = np.exp(np.where(column <= limits, logs, -np.inf))
        return probabilities.T

    def cdf(self, y: Vector, at: Parameters) -> Vector:
        return self.untruncated_cdf(y, at) if at.limits is None else self._summed_cdf(y, at)

    def _summed_cdf(self, y: Vector, at: Parameters) -> Vector:
        family, at = self.stable_form(at)
        cut = replace(at, limits=y if at.limits is None else np.minimum(y, at.limits))
        total = family.log_total(at)[VALUE]
        below = np.minimum(family.log_total(cut)[VALUE], total)
        return np.exp(np.where(np.isfinite(total), below, 0.0) - total)


class ExponentialCountFamily(ExponentialFamily, CountFamily):
    """Counts with the mean exp(eta) and no dispersion. `kernel` and `saturated` define them."""

    def start(self, y: Vector, weight: Vector) -> Vector:
        return np.log(y + 0.5 * min(np.average(y, weights=weight), 1.0) + TINY)

    def peak(self, y: Vector) -> Vector:
        return capped_log(y)

    def terms(self, y: Vector, at: Parameters) -> Jet:
        value, first, second = self.kernel(y, at.eta)
        jet = np.zeros((JET_SIZE, *value.shape))
        jet[VALUE] = value + tabulated(lambda counts: self.saturated(counts, 1.0, 1.0), y)
        jet[ETA] = first
        jet[ETA_ETA] = second
        return jet

    def log_density(self, y: Vector, at: Parameters) -> Vector:
        if at.limits is None:
            return super().log_density(y, at)
        return CountFamily.log_density(self, y, at)


def _log_sum_of_terms(family: CountFamily, at: Parameters, least: Vector | float = 0.0) -> Jet:
    """Expand the log of the sum of the terms, from the count `least` on."""
    total = np.zeros((JET_SIZE, len(at.eta)))
    total[VALUE] = np.inf  # stays so where the mode is out of reach
    for rows, _, terms, probabilities, log_sum in _distributions(family, at, least):
        mean = np.einsum("jmn,mn->jn", terms, probabilities)
        eta = terms[ETA] - mean[ETA]
        d = terms[D] - mean[D]
        for k, left, right in [(ETA_ETA, eta, eta), (ETA_D, eta, d), (D_D, d, d)]:
            mean[k] += np.einsum("mn,mn,mn->n", left, right, probabilities)
        mean[VALUE] = log_sum
        total[:, rows] = mean
    return total


def _expected_count(family: CountFamily, at: Parameters, least: Vector | float = 0.0) -> Vector:
    """Compute the mean of each distribution, given a count of `least` or more."""
    mean = family.mode(at)  # stays so where the mode is out of reach, and as good as the mean
    for rows, counts, _, probabilities, _ in _distributions(family, at, least):
        mean[rows] = np.einsum("mn,mn->n", counts, probabilities)
    return mean if at.limits is None else np.minimum(mean, at.limits)


def _expected_slope(family: CountFamily, at: Parameters) -> Vector:
    """Differentiate the mean in eta, as the covariance of the count with its score."""
    slope = np.full(len(at.eta), np.inf)  # stays so where the mode is out of reach
    for rows, counts, terms, probabilities, _ in _distributions(family, at):
        deviations = counts - np.einsum("mn,mn->n", counts, probabilities)
        slope[rows] = np.einsum("mn,mn,mn->n", deviations, terms[ETA], probabilities)
    return slope


def _window(
    family: CountFamily, at: Parameters, least: Vector | float = 0.0
) -> tuple[Vector, Vector]:
    """Find the first and last count whose term matters, from `least` on."""
    zeros = np.zeros(len(at.eta))
    limits = zeros + MAX_COUNT if at.limits is None else np.minimum(at.limits, MAX_COUNT)
    if limits.max() <= FEW:
        return zeros + least, limits
    mode = np.maximum(np.floor(np.fmin(family.mode(at), limits)), least)
    floor = family.terms(mode, at)[VALUE] - DEPTH
    return (
        mode - _reach(family, at, mode, floor, -1, np.where(mode < MAX_COUNT, mode - least, 0)),
        mode + _reach(family, at, mode, floor, 1, limits - mode),
    )


def _distributions(
    family: CountFamily, at: Parameters, least: Vector | float = 0.0
) -> Iterator[tuple[Indices, Matrix, Jet, Matrix, Vector]]:
    """Yield blocks of rows with their nodes, the terms and probabilities there, and the log sum."""
    low, high = _window(family, at, least)
    width = high - low
    order = np.argsort(width)
    order = order[low[order] < MAX_COUNT / 2]
    n_short = np.count_nonzero(width[order] < SHORT)
    for group, rule in [(order[:n_short], _every_count), (order[n_short:], _euler_maclaurin)]:
        n_nodes = int(np.max(width[group], initial=0).clip(max=SHORT) + 1)
        for block in blocks(len(group), n_nodes, CACHE_BLOCK):
            rows = group[block]
            counts, weights = rule(low[rows], high[rows])
            terms = family.terms(counts, at[rows])
            top = terms[VALUE].max(axis=0)
            mass = weights * np.exp(terms[VALUE] - top)
            total = mass.sum(axis=0)
            yield rows, counts, terms, mass / total, top + np.log(total)


def _reach(
    family: CountFamily, at: Parameters, mode: Vector, floor: Vector, side: int, room: Vector
) -> Vector:
    """Bracket the distance at which the terms fall below `floor`, and narrow it to a tenth."""
    near = np.zeros(len(mode))
    far = room.copy()
    trial = np.minimum(np.ceil(4 * np.sqrt(mode)) + NARROW, room)
    rows = np.flatnonzero(room > NARROW)
    while len(rows):
        matters = family.terms(mode[rows] + side * trial[rows], at[rows])[VALUE] > floor[rows]
        near[rows[matters]] = trial[rows[matters]]
        far[rows[~matters]] = trial[rows[~matters]]
        rows = rows[far[rows] - near[rows] > np.maximum(far[rows] / 10, NARROW)]
        trial = np.minimum(np.floor((near + far) / 2), np.where(near > 0, 4 * near, np.inf))
    return far


def _every_count(low: Vector, high: Vector) -> tuple[Matrix, Matrix]:
    counts = low + np.arange((high - low).max() + 1)[:, None]
    return np.minimum(counts, high), (counts <= high).astype(float)


def _euler_maclaurin(low: Vector, high: Vector) -> tuple[Matrix, Matrix]:
    """Make nodes and weights that sum a smooth function from `low` to `high`.

    The integral is in log y, which serves a narrow peak and a tail of many decades alike.
    """
    nodes, weights, corrections = _unit_rules()
    start = low + HEAD - 0.5
    length = np.log1p((high + 0.5 - start) / start)
    inner = start + start * np.expm1(nodes[:, None] * length)
    ends = np.r_[np.ones(HEAD), corrections]
    ends[HEAD - N_CORRECTIONS : HEAD] -= corrections[::-1]
    counts = [low + np.arange(HEAD)[:, None], high - np.arange(N_CORRECTIONS)[:, None], inner]
    return np.vstack(counts), np.vstack(
        [np.repeat(ends[:, None], len(low), axis=1), weights[:, None] * length * inner]
    )


@functools.cache
def _unit_rules() -> tuple[Vector, Vector, Vector]:
    """Make Gauss's rule on [0, 1], and the weights of the last terms that turn it into a sum.

    With the backward difference t, the sum up to n exceeds the integral up to n + 1/2 by
    ``1 / t + (1 - t)^(-1/2) / log(1 - t)`` applied to the term n.
    """
    nodes, weights = special.roots_legendre(N_GAUSS)
    k = np.arange(N_CORRECTIONS + 1)
    root = special.binom(k - 0.5, k)  # the series of (1 - t)^(-1/2)
    log = 1 / (k + 1)  # and of -log(1 - t) / t
    quotient = np.linalg.solve(np.tril(log[np.abs(k[:, None] - k)]), root)
    differences = (-1.0) ** k[:-1, None] * special.binom(k[:-1], k[:-1, None])
    return (nodes + 1) / 2, weights / 2, -differences @ quotient[1:]
