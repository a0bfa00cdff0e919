"""The laws of the mean and of one run, for a fitted count model.

Both follow from the delta method. The error of the mean is taken in its log, or under a limit in
the logit of its share of the limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_mono._families import Parameters, Poisson
from sklearn_mono._families.jets import ETA, D, Z
from sklearn_mono._families.special import capped_log
from sklearn_mono._prediction.family_laws import FamilyLaw, LinkLaw, RunClass, StandIn, range_slope
from sklearn_mono._prediction.lack_of_fit import Discrepancy
from sklearn_mono._prediction.laws import MeanLaw
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.regression._count._joint_uncertainty import MOVES
from sklearn_mono.regression._count._precision import CountPrecision
from sklearn_mono.regression._count._predictor import CountPredictor
from sklearn_mono.regression._count._refit import Refit
from sklearn_mono.regression._replicated_runs import (
    LinkResiduals,
    Widening,
    lack_of_fit,
    link_error,
)

STEP = 1e-5  # of a central difference in the log of the dispersion
UNFELT = 1e-8  # a relative slope of the mean that such a difference cannot tell from 0
VAGUE = 2.5  # the error of a linear predictor, or of a standardised slope, that has no bound
LEAST_SUPPORT = 1e-6  # of all the runs, behind an endless direction
LOGISTIC_SCALE = np.pi / 8  # expit(z) is close to ndtr(z * sqrt(this))


@saved
@dataclass(frozen=True)
class CountIntervals:
    """A fitted model with its precision."""

    predictor: CountPredictor
    precision: CountPrecision
    alpha: float = 0.0  # the ridge penalty
    in_doubt: float = 1.0  # the share of the variance that a fitted dispersion has estimated

    def mean_law(self, X: Matrix) -> MeanLaw:
        """Describe the expected count at each row."""
        near = self._linearise(X)
        if (safer := self._stand_in) is not None:
            return StandIn(safer.mean_law(X), Linearised(safer.predictor, X).mean, near.mean)
        changes = near.changes(self._root)
        root = np.sum([near.link_slope(part)[:, None] * changes[part] for part in changes], axis=0)
        error = link_error(self._settings(X), root, self._widening.df, self._lack_of_fit)
        law = LinkLaw.in_range(error, near.mean, near.highest)
        if not self._has_endless:
            return law
        step = np.where(near.mean > near.highest / 2, -1.0, self._positive_count(near))
        return SettledLaw(law, step * self._rarity(near), near.highest)

    def run_law(self, X: Matrix) -> FamilyLaw:
        """Describe one new count at each row."""
        if self._stand_in is not None:
            return self._stand_in.run_law(X)
        near = self._linearise(X)
        family = self.predictor.family
        changes = near.changes(self._root)
        # The dispersion varies about a fixed mean below, so its effect on the mean goes to eta.
        at = family.stable_form(near.at)[1] if family.anchored else near.at
        root = changes[ETA]
        if D in changes:
            root = root + near.ratio(near.slope(D), near.slope(ETA))[:, None] * changes[D]
        if Z in changes:  # a run depends only on the mean of the zero part's probability
            variance = np.sum(changes[Z] ** 2, axis=1)
            at = replace(at, zero=at.zero / np.sqrt(1 + LOGISTIC_SCALE * variance))

        misfit = self._lack_of_fit
        if family.dispersion is not None:
            misfit = misfit and misfit.beyond_box()
            if family.dispersion.null == 0:  # maximum likelihood leaves a variance too small
                unbiased = self._widening.dispersion**family.dispersion.power
                at = replace(at, dispersion=at.dispersion * unbiased)
        error = link_error(self._settings(X), root, self._widening.df, misfit)
        fitted = RunClass(
            self.predictor.distribution, at, error, dispersion_error=self.precision.dispersion_error
        )
        if not self._has_endless:
            return FamilyLaw([fitted])
        # After n runs that all agree, the next differs with a chance of about 1 / (n + 1).
        share = 1 / (1 + self._rarity(near))
        other = Parameters(capped_log(self._positive_count(near)), limits=at.limits)
        surprise = RunClass(Poisson(), other, link_error(X, root[:, :0], np.inf, None), 1 - share)
        return FamilyLaw([replace(fitted, share=share), surprise])

    def _linearise(self, X: Matrix) -> "Linearised":
        if self.predictor.family.anchored and np.isinf(self.precision.dispersion_error):
            raise ValueError(
                "The runs do not determine the dispersion, on which the mean of this family "
                'depends, so it has no intervals. Add replications, or use family="quasi_poisson".'
            )
        return Linearised(self.predictor, X)

    @property
    def _has_endless(self) -> bool:
        return bool(self.precision.endless[ETA].size)

    @cached_property
    def _root(self) -> dict[int, Matrix]:
        roots, endless = self.precision.root, self.precision.endless
        factor = self._widening.factor
        return {k: np.hstack([factor * roots[k], VAGUE * endless[k]]) for k in roots}

    @cached_property
    def _stand_in(self) -> "CountIntervals | None":
        """Fit again, if a slope ran to infinity or the counts vary more than Poisson counts."""
        record = self.precision.record
        if record is None or not record.is_scrutinised:
            return None
        if not self.alpha and record.y.any() and self._has_endless_slope(record.X):
            fit = Refit(self.predictor, record, VAGUE**-2).with_prior()
            return CountIntervals(fit.predictor, fit.precision, VAGUE**-2)
        if self.predictor.family.dispersion is not None:
            return None
        if (found := Refit(self.predictor, record, self.alpha).overdispersed()) is None:
            return None
        fit, excess = found
        return CountIntervals(fit.predictor, fit.precision, self.alpha, excess)

    def _has_endless_slope(self, X: Matrix) -> bool:
        """Whether a term of three or more values is endless. Others only set whole groups apart."""
        terms = self.predictor.roles.columns.expand(X)[:, self.predictor.mean.indices]
        moves = np.abs(self.precision.endless[ETA][1:]).max(axis=1, initial=0.0)
        moved = terms[:, moves * np.ptp(terms, axis=0) > MOVES]
        return any(len(np.unique(term)) > 2 for term in moved.T)

    @cached_property
    def _widening(self) -> Widening:
        precision = self.precision
        record = precision.record
        if record is None or not record.is_scrutinised:
            return Widening(1.0, precision.df)
        runs = record.point, record.y, record.weights, record.replication
        n_terms = 1 + int(np.count_nonzero(self.predictor.mean.linear.coef))
        estimated = self.in_doubt * (precision.dispersion_error > 0)
        return Widening.of(*runs, n_terms, precision.df, estimated=estimated)

    def _settings(self, X: Matrix) -> Matrix:
        """Blank the exposure, which does not tell design points apart."""
        return X * (np.arange(X.shape[1]) != self.predictor.roles.exposure)

    def _positive_count(self, near: "Linearised") -> Vector:
        """Expect a count that is not 0. A zero part may hide counts as large as those elsewhere."""
        mean = self.predictor.family.tail_mean(np.minimum(near.highest, 1.0), near.at)
        record = self.precision.record
        if record is None or near.at.zero is None:
            return mean
        elsewhere = np.average(record.y, weights=record.weights * (record.y > 0))
        return np.minimum(np.maximum(mean, elsewhere), near.highest)

    def _rarity(self, near: "Linearised") -> Vector:
        """Find one over the number of runs that settled each row at infinity; elsewhere 0."""
        moves = near.moves(self.precision.endless)
        exposure = np.exp(self.predictor.roles.offset(near.X))
        return exposure * np.sum((moves @ self._inverse_support) * moves, axis=1)

    @cached_property
    def _inverse_support(self) -> Matrix:
        record = self.precision.record
        assert record is not None
        moves = Linearised(self.predictor, record.X).moves(self.precision.endless)
        exposure = np.exp(self.predictor.roles.offset(record.X))
        weight = exposure * np.bincount(record.point, record.weights)
        floor = LEAST_SUPPORT * weight.sum() * np.eye(moves.shape[1])
        return np.linalg.inv((moves.T * weight) @ moves + floor)

    @cached_property
    def _lack_of_fit(self) -> Discrepancy | None:
        """Compare the runs with the fitted means. A censored run counts as its expected value."""
        record = self.precision.record
        if record is None:
            return None
        settings = self._settings(record.X)
        columns = self.predictor.roles.columns
        if record.is_scrutinised and record.y[0] > 0 and not np.ptp(record.y):
            return Discrepancy.of_equal_runs(settings, columns, 1.0)
        near = Linearised(self.predictor, record.X)
        point = record.point
        y = record.y.copy()
        if record.censored is not None:
            bounds = record.censored & (y > 0)
            y[record.censored & ~bounds] = near.mean[point[record.censored & ~bounds]]
            if bounds.any():
                at = near.at[point[bounds]]
                y[bounds] = self.predictor.family.tail_mean(np.ceil(y[bounds]), at)

        residuals = y - near.mean[point]
        slope = range_slope(near.mean, near.highest)[point]
        deviation = _rough_deviation(residuals, slope, record.weights)
        designs = near.designs(self.precision.root)
        design = np.hstack([near.link_slope(k)[:, None] * rows for k, rows in designs.items()])
        link = near.at.eta - self.predictor.roles.offset(record.X)
        runs = LinkResiduals(
            settings[point],
            columns,
            link[point],
            residuals / deviation,
            slope / deviation,
            design[point],
            record.weights,
            record.replication,
            is_discrete=True,
        )
        return lack_of_fit(runs, is_scrutinised=record.is_scrutinised)


class Linearised:
    """The mean at some rows, and how it depends on the parts of the model."""

    def __init__(self, predictor: CountPredictor, X: Matrix) -> None:
        self.predictor = predictor
        self.X = X
        self.at = predictor.at(X)
        self.mean = predictor.distribution.mean(self.at)
        self.highest = np.full(len(X), np.inf) if self.at.limits is None else self.at.limits

    def designs(self, parts: dict[int, Matrix]) -> dict[int, Matrix]:
        """Differentiate each of these linear predictors in its level and its coefficients."""
        predictor = self.predictor
        fitted = {ETA: predictor.mean, Z: predictor.zero, D: predictor.log_dispersion}
        terms = predictor.roles.columns.expand(self.X)
        ones = np.ones((len(terms), 1))
        return {k: ones if (part := fitted[k]) is None else part.design(terms) for k in parts}

    def changes(self, directions: dict[int, Matrix]) -> dict[int, Matrix]:
        """Find how each linear predictor changes along some directions of the parameters."""
        return {k: design @ directions[k] for k, design in self.designs(directions).items()}

    def moves(self, directions: dict[int, Matrix]) -> Matrix:
        """Find how the log of the rate, times the chance to pass the zero part, changes."""
        changes = self.changes(directions)
        if self.at.zero is None:
            return changes[ETA]
        return changes[ETA] - special.expit(self.at.zero)[:, None] * changes[Z]

    def slope(self, part: int) -> Vector:
        """Differentiate the mean in one linear predictor."""
        distribution = self.predictor.distribution
        if part == ETA:
            return distribution.mean_slope(self.at)
        if part == Z:
            assert self.at.zero is not None
            return -special.expit(self.at.zero) * self.mean
        up, down = (
            distribution.mean(replace(self.at, dispersion=self.at.dispersion * np.exp(step)))
            for step in (STEP, -STEP)
        )
        return (up - down) / (2 * STEP)

    def link_slope(self, part: int) -> Vector:
        """Differentiate the link of the mean in one linear predictor."""
        return self.ratio(self.slope(part), range_slope(self.mean, self.highest))

    def ratio(self, slope: Vector, other: Vector) -> Vector:
        """Divide two slopes of the mean, or give 0 where it no longer feels the second."""
        return slope / np.where(other > UNFELT * self.mean, other, np.inf)


@dataclass(frozen=True)
class SettledLaw:
    """A mean that may lie at an end of its range, plus `reach` times an exponential variable.

    The delta method gives such a mean no error. Yet n counts of 0 leave a Poisson mean as high as
    an exponential variable over n, which is the exact bound of Garwood (1936).
    """

    law: MeanLaw
    reach: Vector  # negative at the upper end
    highest: Vector

    def std(self) -> Vector:
        """Find each row's standard deviation."""
        return np.hypot(self.law.std(), self.reach)

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Extend the end that points into the range."""
        reach = -np.log(levels[0]) * self.reach
        extension = np.column_stack([np.minimum(reach, 0.0), np.maximum(reach, 0.0)])
        return np.clip(self.law.interval(levels) + extension, 0.0, self.highest[:, None])

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw all rows jointly, once for each column."""
        extension = np.outer(self.reach, rng.standard_exponential(n_samples))
        return np.clip(self.law.sample(n_samples, rng) + extension, 0.0, self.highest[:, None])


def _rough_deviation(residuals: Vector, poisson: Vector, weights: Vector) -> Vector:
    """Fit the variance ``v + c v^2`` by moments, where v is about that of Poisson counts."""
    if not poisson.any():
        return np.ones_like(poisson)
    excess = np.maximum(weights @ (residuals**2 - poisson), 0.0) / (weights @ poisson**2)
    return np.sqrt(np.where(poisson > 0, poisson + excess * poisson**2, np.inf))
