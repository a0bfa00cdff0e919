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
from sklearn_mono._families.negative_binomial import NegativeBinomial
from sklearn_mono._families.special import capped_log
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._prediction.family_laws import FamilyLaw, LinkLaw, RunClass, StandIn, range_slope
from sklearn_mono._prediction.lack_of_fit import Discrepancy
from sklearn_mono._prediction.laws import MeanLaw
from sklearn_mono._prediction.surface_error import ErrorPart, SurfaceError
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._count._estimation import MOVES, CountEstimates, estimate_counts
from sklearn_mono.regression._count._maximum import LEAST_MEAN, Solver
from sklearn_mono.regression._count._model import CountPrecision, CountPredictor, CountRoles
from sklearn_mono.regression._replicated_runs import (
    LinkIntervals,
    LinkResiduals,
    Widening,
)

STEP = 1e-5  # of a central difference in the log of the dispersion
UNFELT = 1e-8  # a relative slope of the mean that such a difference cannot tell from 0
VAGUE = 2.5  # the error of a linear predictor, or of a standardised slope, that has no bound
LEAST_SUPPORT = 1e-6  # of all the runs, behind an endless direction
LOGISTIC_SCALE = np.pi / 8  # expit(z) is close to ndtr(z * sqrt(this))
REFIT_SOLVER = Solver(max_iter=200, tol=1e-10)


@saved
@dataclass(frozen=True)
class CountIntervals(LinkIntervals):
    """A fitted model with its precision."""

    predictor: CountPredictor
    precision: CountPrecision
    alpha: float = 0.0  # the ridge penalty
    in_doubt: float = 1.0  # the share of the variance that a fitted dispersion has estimated

    def mean_law(self, X: Matrix) -> MeanLaw:
        """Describe the expected count at each row."""
        near = self._linearise(X)
        if (safer := self._safer_fit) is not None:
            return StandIn(safer.mean_law(X), _Linearised(safer.predictor, X).mean, near.mean)
        changes = near.changes(self._root)
        root = np.sum([near.link_slope(part)[:, None] * changes[part] for part in changes], axis=0)
        law = LinkLaw.in_range(self._link_error(X, root), near.mean, near.highest)
        if not self._has_endless:
            return law
        step = np.where(near.mean > near.highest / 2, -1.0, self._positive_count(near))
        return _SettledLaw(law, step * self._rarity(near), near.highest)

    def run_law(self, X: Matrix) -> FamilyLaw:
        """Describe one new count at each row."""
        if self._safer_fit is not None:
            return self._safer_fit.run_law(X)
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
        if family.dispersion is not None and family.dispersion.null == 0:
            # Maximum likelihood leaves a variance too small.
            correction = self._widening.dispersion**family.dispersion.power
            at = replace(at, dispersion=at.dispersion * correction)

        error = self._link_error(X, root, has_dispersion=family.dispersion is not None)
        fitted = RunClass(
            self.predictor.distribution, at, error, dispersion_error=self.precision.dispersion_error
        )
        if not self._has_endless:
            return FamilyLaw([fitted])
        # After n runs that all agree, the next differs with a chance of about 1 / (n + 1).
        share = 1 / (1 + self._rarity(near))
        other = Parameters(capped_log(self._positive_count(near)), limits=at.limits)
        no_error = SurfaceError([ErrorPart.of_root(root[:, :0])])
        surprise = RunClass(Poisson(), other, no_error, 1 - share)
        return FamilyLaw([replace(fitted, share=share), surprise])

    def _linearise(self, X: Matrix) -> "_Linearised":
        if self.predictor.family.anchored and np.isinf(self.precision.dispersion_error):
            raise ValueError(
                "The runs do not determine the dispersion, on which the mean of this family "
                'depends, so it has no intervals. Add replications, or use family="quasi_poisson".'
            )
        return _Linearised(self.predictor, X)

    @cached_property
    def _root(self) -> dict[int, Matrix]:
        roots, endless = self.precision.root, self.precision.endless
        factor = self._widening.factor
        return {k: np.hstack([factor * roots[k], VAGUE * endless[k]]) for k in roots}

    # What the runs say of the variance and of the form.

    @property
    def _df(self) -> float:
        return self.precision.df

    def _find_widening(self) -> Widening:
        n_terms = 1 + int(np.count_nonzero(self.predictor.mean.linear.coef))
        estimated = self.in_doubt * (self.precision.dispersion_error > 0)
        return self.runs.widening(n_terms, self._df, estimated=estimated)

    @cached_property
    def _discrepancy(self) -> Discrepancy | None:
        runs = self.runs
        if runs.is_scrutinised and runs.y[0] > 0 and not np.ptp(runs.y):
            inputs = runs.X * self._is_input
            return Discrepancy.of_equal_runs(inputs, self.predictor.roles.columns, 1.0)
        return super()._discrepancy

    def _find_residuals(self) -> LinkResiduals:
        """Compare the runs with the fitted means. A censored run counts as its expected value."""
        runs = self.runs
        roles = self.predictor.roles
        near = _Linearised(self.predictor, runs.X)
        mean = near.mean[runs.row]
        y = runs.y
        if runs.censored is not None:
            y = np.where(runs.censored, mean, y)
            if (bounds := runs.censored & (runs.y > 0)).any():
                at = near.at[runs.row[bounds]]
                y[bounds] = self.predictor.family.tail_mean(np.ceil(runs.y[bounds]), at)

        slope = range_slope(near.mean, near.highest)[runs.row]
        deviation = _rough_deviation(y - mean, slope, runs.weights)
        designs = near.designs(self.precision.root)
        return LinkResiduals(
            roles.columns,
            self._is_input,
            link=near.at.eta - roles.offset(runs.X),
            design=np.hstack([near.link_slope(k)[:, None] * rows for k, rows in designs.items()]),
            residuals=(y - mean) / deviation,
            gains=slope / deviation,
            is_discrete=True,
        )

    @property
    def _is_input(self) -> Mask:
        roles = self.predictor.roles
        return np.arange(len(roles.columns)) != roles.exposure

    # The fits that take over the intervals, where this one would claim too much.

    @cached_property
    def _safer_fit(self) -> "CountIntervals | None":
        """Fit again, if a slope ran to infinity or the counts vary more than Poisson counts."""
        if not self.runs.is_scrutinised:
            return None
        if not self.alpha and self.runs.y.any() and self._has_endless_slope():
            return self._with_prior(VAGUE**-2)
        return self._with_dispersion() if self.predictor.family.dispersion is None else None

    def _with_prior(self, alpha: float) -> "CountIntervals":
        """Read a ridge as a prior. Clustered errors lack its part, so add the posterior's."""
        family = self.predictor.family_name
        labels = self.runs.replication
        fit = self._refit(family, alpha, labels)
        precision = fit.precision
        if labels is not None and labels.any():
            posterior = self._refit(family, alpha, None).precision.root
            root = {k: np.hstack([own, posterior[k]]) for k, own in precision.root.items()}
            precision = replace(precision, root=root)
        return CountIntervals(self.runs, fit.predictor, precision, alpha)

    def _with_dispersion(self) -> "CountIntervals | None":
        """Give a Poisson model a dispersion, if the runs show one.

        The variance may grow as the mean or as its square. Plain counts choose between the two by
        the likelihood of a negative binomial law.
        """
        runs = self.runs
        at = self.predictor.at(runs.X)[runs.row]
        law = NegativeBinomial()
        mean = np.maximum(law.untruncated_mean(at), LEAST_MEAN)
        linear = None
        if self.predictor.zeros is None and runs.censored is None and at.limits is None:
            linear = self._refit("quasi_poisson", self.alpha, runs.replication)
            if not _exceeds(linear, 1.0):
                return None
        square = self._refit("negative_binomial", self.alpha, runs.replication)
        if linear is not None:
            phi = linear.predictor.dispersion
            densities = law.log_density(runs.y, replace(at, dispersion=(phi - 1) / mean))
            if not _exceeds(square, 0.0) or runs.weights @ densities > square.log_likelihood:
                share = 1 - 1 / phi
                return CountIntervals(runs, linear.predictor, linear.precision, self.alpha, share)
        if not _exceeds(square, 0.0):
            return None
        excess = square.predictor.dispersion * float(np.average(mean, weights=runs.weights))
        share = excess / (1 + excess)
        return CountIntervals(runs, square.predictor, square.precision, self.alpha, share)

    def _refit(self, family: str, alpha: float, labels: Indices | None) -> CountEstimates:
        kept = self.runs
        predictor = self.predictor
        parts = predictor.mean, predictor.zero, predictor.log_dispersion
        terms = (np.arange(0) if part is None else part.indices for part in parts)
        roles = CountRoles(predictor.roles, predictor.zeros, *terms)
        rows = kept.X[kept.row], kept.y, kept.weights, labels
        runs = Runs(*rows, predictor.roles.columns, np.ones(len(kept.y), dtype=bool))
        return estimate_counts(runs, kept.censored, roles, family, alpha, REFIT_SOLVER)

    # Endless directions, which have settled some means at an end of their range.

    @property
    def _has_endless(self) -> bool:
        return bool(self.precision.endless[ETA].size)

    def _has_endless_slope(self) -> bool:
        """Whether a term of three or more values is endless. Others only set whole groups apart."""
        terms = self.predictor.roles.columns.expand(self.runs.X)[:, self.predictor.mean.indices]
        moves = np.abs(self.precision.endless[ETA][1:]).max(axis=1, initial=0.0)
        moved = terms[:, moves * np.ptp(terms, axis=0) > MOVES]
        return any(len(np.unique(term)) > 2 for term in moved.T)

    def _positive_count(self, near: "_Linearised") -> Vector:
        """Expect a count that is not 0. A zero part may hide counts as large as those elsewhere."""
        mean = self.predictor.family.tail_mean(np.minimum(near.highest, 1.0), near.at)
        if near.at.zero is None:
            return mean
        elsewhere = np.average(self.runs.y, weights=self.runs.weights * (self.runs.y > 0))
        return np.minimum(np.maximum(mean, elsewhere), near.highest)

    def _rarity(self, near: "_Linearised") -> Vector:
        """Find one over the number of runs that settled each row at infinity; elsewhere 0."""
        moves = near.moves(self.precision.endless)
        exposure = np.exp(self.predictor.roles.offset(near.X))
        return exposure * np.sum((moves @ self._inverse_support) * moves, axis=1)

    @cached_property
    def _inverse_support(self) -> Matrix:
        """Invert the runs' exposure along the endless directions, as for a leverage."""
        runs = self.runs
        moves = _Linearised(self.predictor, runs.X).moves(self.precision.endless)
        weight = np.exp(self.predictor.roles.offset(runs.X)) * np.bincount(runs.row, runs.weights)
        floor = LEAST_SUPPORT * weight.sum() * np.eye(moves.shape[1])
        return np.linalg.inv((moves.T * weight) @ moves + floor)


class _Linearised:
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
class _SettledLaw:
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


def _exceeds(fit: CountEstimates, poisson: float) -> bool:
    """Whether a fit has found a dispersion above that of Poisson counts."""
    return fit.converged and not fit.lacks_dispersion and fit.predictor.dispersion > poisson
