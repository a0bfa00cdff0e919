"""How one run scatters about its true mean, apart from the model's doubt about that mean.

A model's law of a run holds both. Our own laws are taken apart here: each is a `NoisyLaw` or a
`FamilyLaw`, or has one as its `core`. Of any other model, the intervals are.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logit, ndtr, ndtri, softmax

from sklearn_mono._families import Parameters
from sklearn_mono._families.binomial import Binomial
from sklearn_mono._prediction.family_laws import FamilyLaw, RunClass, range_slope
from sklearn_mono._prediction.laws import NoisyLaw
from sklearn_mono._prediction.noise_shape import SCORES
from sklearn_mono._prediction.surface_error import SurfaceError
from sklearn_mono._prediction.surrogate import Surrogate
from sklearn_mono._typing import Matrix, Table, Vector

RUNGS = np.array([0.1, 1.0, 2.0, 3.5])  # the normal scores at which intervals are read
NO_NOISE = 1e-3  # by which a run's interval may be wider than the mean's, and the run still exact
EFFECT_SCORES = np.linspace(-4, 4, 17)  # of a run's own effect on eta
ROUNDING = 1e-9  # of a step of the lattice
TINY = 1e-15  # of a mean, or of the room above it, under which its link is cut off
DECILE = 0.1


@dataclass(frozen=True)
class Scatter(ABC):
    """The distribution of a run at some rows, given its mean. No run passes the `limits`."""

    limits: tuple[float, float]

    @property
    @abstractmethod
    def std(self) -> Vector:
        """About the standard deviation of a run."""

    @property
    def step(self) -> Vector | float:
        """The distance between the values of a discrete run, or 0."""
        return 0.0

    def below(self, values: Vector | float, means: Matrix, *, strict: bool = False) -> Matrix:
        """Find the probability of at most each row's value, or of less, for several means a row."""
        ends = np.broadcast_to(values, len(means))
        if not np.isfinite(ends).any():
            return np.broadcast_to((ends > 0)[:, None], means.shape).astype(float)
        if np.any(self.step):
            steps = ends / self.step
            whole = np.ceil(steps - ROUNDING) - 1 if strict else np.floor(steps + ROUNDING)
            ends = whole * self.step
        elif strict:
            ends = np.nextafter(ends, -np.inf)
        floor, ceiling = self.limits
        found = np.clip(self._below(ends, means), 0, 1)
        return np.where(ends[:, None] < floor, 0.0, np.where(ends[:, None] >= ceiling, 1.0, found))

    @abstractmethod
    def _below(self, values: Vector, means: Matrix) -> Matrix: ...


def scatter_of(surrogate: Surrogate, X: Table, prediction: Vector) -> Scatter:
    """Describe the runs of any model. Those of a model without intervals for a run are exact."""
    law = surrogate.run_law(X)
    law = getattr(law, "core", law)
    if surrogate.classes:
        at = Parameters(logit(np.clip(prediction, TINY, 1 - TINY)))
        law = FamilyLaw([RunClass(Binomial(), at, SurfaceError([]))])
    if isinstance(law, NoisyLaw):
        return AddedNoise(surrogate.limits, law)
    if isinstance(law, FamilyLaw):
        return FamilyScatter(surrogate.limits, law, prediction)
    return TabulatedNoise(surrogate.limits, _noise_quantiles(surrogate, X))


@dataclass(frozen=True)
class AddedNoise(Scatter):
    """Noise of a known size and shape, which is added to the mean."""

    law: NoisyLaw

    @property
    def std(self) -> Vector:
        return self.law.noise_std

    def _below(self, values: Vector, means: Matrix) -> Matrix:
        noise = _over(values[:, None] - means, self.std[:, None])
        return ndtr(np.interp(noise, self.law.shape.table, SCORES, left=-np.inf, right=np.inf))


@dataclass(frozen=True)
class TabulatedNoise(Scatter):
    """Added noise, with a column of `quantiles` for minus and plus each of the RUNGS, in order."""

    quantiles: Matrix

    @property
    def std(self) -> Vector:
        return (self.quantiles[:, -2] - self.quantiles[:, 1]) / (2 * RUNGS[-2])

    def _below(self, values: Vector, means: Matrix) -> Matrix:
        """Join the normal scores of the quantiles by lines, of which the outer two go on."""
        rises = np.diff(np.r_[-RUNGS[::-1], RUNGS])
        scores = np.full(means.shape, -RUNGS[-1])
        for k, rise in enumerate(rises):
            start, stop = self.quantiles[:, [k]], self.quantiles[:, [k + 1]]
            part = _over(values[:, None] - means - start, stop - start)
            scores += rise * np.clip(part, 0 if k else -np.inf, 1 if k + 1 < len(rises) else np.inf)
        return ndtr(scores)


def _noise_quantiles(surrogate: Surrogate, X: Table) -> Matrix:
    """Take the reach of the mean's intervals out of that of a run's, in squares."""

    def ends(kind: str, rungs: Vector) -> Matrix:
        pairs = [surrogate.interval(X, 2 * ndtr(rung) - 1, kind) for rung in rungs]
        return np.sort(np.hstack(pairs), axis=1)

    none = np.zeros((len(X), 2 * len(RUNGS)))
    if not surrogate.has_runs:
        return none
    of_run, of_mean = (np.diff(ends(kind, RUNGS[2:3])) for kind in ("run", "mean"))
    if not (is_noisy := of_run > (1 + NO_NOISE) * of_mean).any():
        return none
    both = np.array([ends("run", RUNGS), ends("mean", RUNGS)])
    medians = np.median(both, axis=2, keepdims=True)
    of_run, of_mean = both - medians
    reach = np.sign(of_run) * np.sqrt(np.maximum(of_run**2 - of_mean**2, 0))
    return is_noisy * np.sort(medians[0] - medians[1] + reach, axis=1)


def _over(gaps: Matrix, widths: Matrix) -> Matrix:
    """Divide, where a width of 0 is a step that a gap of 0 has taken."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((gaps == 0) & (widths == 0), np.inf, gaps / widths)


@dataclass(frozen=True)
class FamilyScatter(Scatter):
    """Runs of a family. Another mean than the `prediction` moves the eta of all classes alike."""

    law: FamilyLaw
    prediction: Vector

    @property
    def step(self) -> Vector | float:
        first = self.law.classes[0]
        return first.family.is_discrete / np.ceil(first.at.trials)

    @cached_property
    def std(self) -> Vector:
        """Read each class's deviation from its deciles, unless those of a rare event coincide."""
        variance = np.zeros(len(self.prediction))
        for each in self.law.classes:
            family, at, ones = each.family, each.at, np.ones(len(variance))
            width = family.quantile(ones - DECILE, at) - family.quantile(ones * DECILE, at)
            slope = family.mean_slope(at)
            within = np.where(width > 0, (width / (2 * ndtri(DECILE))) ** 2, slope * self.step)
            between = (family.mean(at) - self.prediction) ** 2 * (len(self.law.classes) > 1)
            variance += each.share * (within + (slope * each.own_std) ** 2 + between)
        return np.sqrt(variance)

    def _below(self, values: Vector, means: Matrix) -> Matrix:
        rows = np.repeat(np.arange(len(means)), means.shape[1])
        shifts = self._shifts(means)
        total = np.zeros(means.shape)
        for each in self.law.classes:
            least = 0 if each.family.nonnegative else -np.inf
            y, at = np.maximum(values, least)[rows], each.at[rows]
            scores = EFFECT_SCORES if np.any(each.own_std) else np.zeros(1)
            share = np.reshape(each.share * (values >= least), (-1, 1))
            for score, weight in zip(scores, softmax(-(scores**2) / 2), strict=True):
                moved = shifts + score * np.reshape(each.own_std, (-1, 1))
                there = replace(at, eta=at.eta + moved.ravel()).unanchored()
                total += share * weight * each.family.cdf(y, there).reshape(means.shape)
        return total

    def _shifts(self, means: Matrix) -> Matrix:
        """Move eta in step with the log of the mean, or its logit where it has a ceiling."""
        classes = self.law.classes
        family, at = classes[0].family, classes[0].at
        slope = sum(each.share * each.family.mean_slope(each.at) for each in classes)
        if not family.nonnegative:
            return (means - self.prediction[:, None]) / np.reshape(slope, (-1, 1))
        high = 1.0 if family.has_trials else np.inf if at.limits is None else at.limits
        both = np.column_stack([self.prediction, means])
        room = 1 - both / np.maximum(np.reshape(high, (-1, 1)), TINY)
        links = np.log(np.maximum(both, TINY) / np.maximum(room, TINY))
        fitted = np.asarray(sum(each.share * each.family.mean(each.at) for each in classes))
        rate = np.maximum(range_slope(fitted, high), TINY) / np.maximum(slope, TINY)
        return (links[:, 1:] - links[:, :1]) * rate[:, None]
