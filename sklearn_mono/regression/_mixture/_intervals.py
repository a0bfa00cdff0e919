"""The laws of a mixture's mean, by the delta method, and of one run, whose class is not known."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._families import Parameters
from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._inputs.query import Query
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._prediction.family_laws import FamilyLaw, LinkLaw, RunClass, overdispersed_run
from sklearn_mono._prediction.lack_of_fit import Discrepancy
from sklearn_mono._prediction.run_noise import KeptRuns, MeasuredNoise
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._mixture._candidates import Candidate
from sklearn_mono.regression._mixture._cells import Rows
from sklearn_mono.regression._mixture._predictor import MixturePredictor
from sklearn_mono.regression._mixture._problem import Problem
from sklearn_mono.regression._replicated_runs import (
    LinkResiduals,
    ReplicatedRuns,
    Widening,
    lack_of_fit,
    link_error,
)

# The ends of a range, as near as their links are taken.
ALMOST_ZERO = 1e-300
ALMOST_ONE = 1 - 1e-15


@saved
@dataclass(frozen=True)
class ComponentErrors:
    """One root of the covariance of all components, which lie along the first axis of each part.

    A linear predictor has a row for its level at the centre, and then one for each term.
    """

    mean: Matrix
    odds: Matrix
    log_scale: Matrix
    df: float
    widening: Vector  # of each scale for a new run, since maximum likelihood leaves it too small
    is_sound: Mask

    @classmethod
    def of(
        cls, problem: Problem, order: Indices, fit: Candidate, free: Uncertainty
    ) -> "ComponentErrors":
        """Undo the coding, and charge fitted scales for the coefficients, as least squares does."""
        mixture = fit.mixture
        d = mixture.n_coef
        root = (mixture.spread @ free.root).reshape(*mixture.shape, -1)
        df = float(free.df)
        widening = np.ones(mixture.n_components)
        if problem.family.fits_dispersion:
            n_runs = problem.rows.weights.sum()
            n_spent = mixture.n_own + mixture.n_shared * fit.weights
            left = np.maximum(n_runs * fit.weights - n_spent, 1.0)
            # Given s on v degrees of freedom, log(sigma / s) has a mean of about 1 / (2 v).
            widening = np.sqrt(1 + n_spent / left) * np.exp(0.5 / left)
            if np.isinf(df):
                df = max(float(n_runs - n_spent.sum()), 1.0)
                root = root * np.sqrt(1 + n_spent.sum() / df)
        slopes = (problem.mean.rotation @ root[:, 1:d])[:, np.argsort(order)]
        odds_slopes = problem.concomitant.rotation @ root[:, d + 2 :]
        return cls(
            problem.scale * np.concatenate([root[:, :1], slopes], axis=1),
            np.concatenate([root[:, d + 1 : d + 2], odds_slopes], axis=1),
            problem.scale_power * root[:, d],
            df,
            widening,
            np.array(fit.status) == "ok",
        )


@saved
@dataclass(frozen=True)
class MixtureLaws:
    """What the intervals of a mixture need."""

    predictor: MixturePredictor
    errors: ComponentErrors
    trials: float  # of a new run
    runs: ReplicatedRuns | None  # None in some fits that were saved in format 2
    unit: Indices | None  # of each of those runs

    @classmethod
    def of(
        cls,
        predictor: MixturePredictor,
        problem: Problem,
        fit: Candidate,
        free: Uncertainty,
        runs: Runs,
    ) -> "MixtureLaws":
        """Keep the runs."""
        rows = problem.rows
        errors = ComponentErrors.of(problem, predictor.roles.order, fit, free)
        trials = 1.0
        if predictor.had_trials:
            trials = np.quantile(rows.trials, 0.5, weights=rows.weights, method="inverted_cdf")
        kept = ReplicatedRuns.of(runs, *problem.pooling.points, rows.trials)
        return cls(predictor, errors, float(trials), kept, rows.unit)

    def of_mean(self, X: Matrix) -> LinkLaw:
        """Give the law of the mixture's mean, on the scale of the family's link."""
        eta, root = self._linearise(X)
        widening = self._widening
        root *= widening.factor
        error = link_error(self._inputs(X), root, widening.df, self._lack_of_fit, self._lean)
        return LinkLaw.of_family(error, self.predictor.family, Parameters(eta))

    def of_run(self, X: Matrix) -> FamilyLaw:
        """Give the law of a run. A class in trouble has no errors, and is taken as fitted."""
        predictor = self.predictor
        family = predictor.family
        errors = self.errors
        widening = self._widening
        misfit = self._lack_of_fit
        if misfit and (family.fits_dispersion or widening.dispersion > 1):
            misfit = misfit.beyond_box()
        scales = predictor.components.scale * np.where(errors.is_sound, errors.widening, 1.0)
        scale_errors = errors.is_sound * np.linalg.norm(errors.log_scale, axis=1)
        shares = np.exp(predictor.log_prior(X))
        terms = self._centred_terms(X)[0]
        inputs = self._inputs(X)
        classes = []
        for j, eta in enumerate(predictor.eta(X).T):
            root = errors.is_sound[j] * terms @ errors.mean[j]
            error = link_error(inputs, widening.factor * root, widening.df, misfit)
            at = Parameters(eta, scales[j], trials=self.trials)
            run = RunClass(family, at, error, dispersion_error=scale_errors[j])
            if not family.fits_dispersion and widening.dispersion > 1:
                run = overdispersed_run(family, at, error, np.full(len(X), widening.dispersion))
            classes.append(replace(run, share=shares[:, j]))
        return FamilyLaw(classes)

    def _linearise(self, X: Matrix) -> tuple[Vector, Matrix]:
        """Find the link of the mixture's mean, and a root of its covariance."""
        predictor = self.predictor
        family = predictor.family
        shares = np.exp(predictor.log_prior(X))
        at = Parameters(predictor.eta(X))
        means = family.mean(at)
        mean = np.vecdot(shares, means)
        by_eta = shares * family.mean_slope(at)
        by_odds = shares * (means - mean[:, None])
        terms, concomitants = self._centred_terms(X)
        root = np.zeros((len(X), self.errors.mean.shape[-1]))
        for j in range(shares.shape[1]):
            root += by_eta[:, j, None] * terms @ self.errors.mean[j]
            root += by_odds[:, j, None] * concomitants @ self.errors.odds[j]
        eta, slope = self._link(mean)
        return eta, root / slope[:, None]

    def _link(self, mean: Vector) -> tuple[Vector, Vector]:
        """Find the link of a mean, and the slope of the mean in it."""
        family = self.predictor.family
        if family.nonnegative:
            mean = np.clip(mean, ALMOST_ZERO, ALMOST_ONE if family.has_trials else np.inf)
        eta = family.peak(mean)
        return eta, family.mean_slope(Parameters(eta))

    @cached_property
    def _widening(self) -> Widening:
        """Compare each run with the variance of the classes to which it may belong."""
        runs = self.runs
        if runs is None:
            return Widening(1.0, self.errors.df)
        predictor = self.predictor
        family = predictor.family
        n_terms = math.prod(self.errors.mean.shape[:2])
        if family.fits_dispersion:
            return runs.widening(n_terms, self.errors.df, None)
        _, score, curvature = family.kernel(runs.y[:, None], predictor.eta(runs.X)[runs.row])
        squares = runs.trials[:, None] * score**2 / np.maximum(-curvature, ALMOST_ZERO)
        may_exceed = not family.has_trials or runs.trials.max() > 1
        pearson = may_exceed * np.vecdot(self._membership, squares)
        return runs.widening(n_terms, self.errors.df, pearson)

    @cached_property
    def _lean(self) -> float:
        """Allow for skewed replications of a Gaussian mixture. Another link does so by itself."""
        runs = self.runs
        if runs is None or not runs.is_scrutinised or self.predictor.family.link != "identity":
            return 0.0
        mean = np.bincount(runs.row, runs.weights * runs.y) / np.bincount(runs.row, runs.weights)
        by_run = runs.row, runs.y - mean[runs.row], runs.weights, runs.replication
        kept = KeptRuns(runs.X, self.predictor.roles.columns, mean, *by_run, is_scrutinised=True)
        leverage = min(self.errors.mean.shape[1] / len(mean), 1.0)
        return MeasuredNoise(kept, self._linearise(runs.X)[0], leverage).lean

    @cached_property
    def _membership(self) -> Matrix:
        runs = self.runs
        assert runs is not None
        rows = Rows(runs.X[runs.row], runs.y, runs.weights, runs.trials, self.unit)
        return self.predictor.membership(Query(rows.X), rows)

    @cached_property
    def _lack_of_fit(self) -> Discrepancy | None:
        """Replicates that share a class are compared with the mean of that class."""
        runs = self.runs
        if runs is None:
            return None
        predictor = self.predictor
        X = runs.X[runs.row]
        is_alone = self.unit is None or (runs.is_scrutinised and len(runs.X) == len(X))
        shares = np.exp(predictor.log_prior(X)) if is_alone else self._membership
        mean = np.vecdot(shares, predictor.means(X))
        eta, slope = self._link(mean)
        gains = np.sqrt(np.abs(runs.trials * predictor.family.kernel(mean, eta)[2]))
        link, design = self._linearise(runs.X)
        if is_alone and runs.is_scrutinised:  # the classes' slopes fit the spread, and not the mean
            design = np.hstack(self._centred_terms(runs.X))
        link -= predictor.roles.counts.offset(runs.X)
        found = LinkResiduals(
            self._inputs(X),
            predictor.roles.columns,
            link[runs.row],
            (runs.y - mean) / slope * gains,
            gains,
            design[runs.row],
            runs.weights,
            runs.replication,
            predictor.family.is_discrete,
        )
        return lack_of_fit(found, is_scrutinised=runs.is_scrutinised)

    def _centred_terms(self, X: Matrix) -> tuple[Matrix, Matrix]:
        """Make the columns that multiply the errors of the means, and those of the log-odds."""
        roles = self.predictor.roles
        components = self.predictor.components
        terms = roles.columns.expand(X)
        ones = np.ones(len(X))
        return (
            np.column_stack([ones, terms[:, roles.mean] - components.mean.centre]),
            np.column_stack([ones, terms[:, roles.concomitant] - components.odds.centre]),
        )

    def _inputs(self, X: Matrix) -> Matrix:
        """Blank the exposure, which does not tell design points apart."""
        return np.where(np.isin(np.arange(X.shape[1]), self.predictor.roles.counts.inputs), X, 0.0)
