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
from sklearn_mono._prediction.run_noise import KeptRuns, MeasuredNoise
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._mixture._model import MixturePredictor, MixtureRuns
from sklearn_mono.regression._mixture._problem import MixtureProblem
from sklearn_mono.regression._mixture._search import Candidate
from sklearn_mono.regression._replicated_runs import (
    LinkIntervals,
    LinkResiduals,
    ReplicatedRuns,
    Widening,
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
        cls, problem: MixtureProblem, order: Indices, fit: Candidate, free: Uncertainty
    ) -> "ComponentErrors":
        """Undo the coding, and charge fitted scales for the coefficients, as least squares does."""
        mixture = fit.mixture
        d = mixture.n_coef
        root = (mixture.from_free @ free.root).reshape(*mixture.shape, -1)
        df = free.df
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
        return cls(
            problem.scale
            * problem.mean.to_centred(root[:, :d])[:, np.r_[0, 1 + np.argsort(order)]],
            problem.concomitant.to_centred(root[:, d + 1 :]),
            problem.scale_power * root[:, d],
            df,
            widening,
            np.array(fit.status) == "ok",
        )


@saved
@dataclass(frozen=True)
class MixtureLaws(LinkIntervals):
    """What the intervals of a mixture need."""

    predictor: MixturePredictor
    errors: ComponentErrors
    trials: float  # of a new run
    unit: Indices | None  # of each of the runs

    @classmethod
    def of(
        cls,
        predictor: MixturePredictor,
        problem: MixtureProblem,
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
        first, point = problem.pooling.points
        kept = ReplicatedRuns.of(runs, runs.X[first], point, rows.trials)
        return cls(kept, predictor, errors, float(trials), rows.unit)

    def of_mean(self, X: Matrix) -> LinkLaw:
        """Give the law of the mixture's mean, on the scale of the family's link."""
        eta, root = self._linearise(X)
        error = self._link_error(X, self._widening.factor * root, lean=self._lean)
        return LinkLaw.of_family(error, self.predictor.family, Parameters(eta))

    def of_run(self, X: Matrix) -> FamilyLaw:
        """Give the law of a run. A class in trouble has no errors, and is taken as fitted."""
        predictor = self.predictor
        family = predictor.family
        errors = self.errors
        widening = self._widening
        has_dispersion = family.fits_dispersion or widening.dispersion > 1
        scales = predictor.components.scale * np.where(errors.is_sound, errors.widening, 1.0)
        scale_errors = errors.is_sound * np.linalg.norm(errors.log_scale, axis=1)
        shares = np.exp(predictor.log_prior(X))
        terms = self._centred_terms(X)[0]
        classes = []
        for j, eta in enumerate(predictor.eta(X).T):
            root = errors.is_sound[j] * terms @ errors.mean[j]
            error = self._link_error(X, widening.factor * root, has_dispersion=has_dispersion)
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

    @property
    def _df(self) -> float:
        return self.errors.df

    def _find_widening(self) -> Widening:
        """Compare each run with the variance of the classes to which it may belong."""
        runs = self.runs
        predictor = self.predictor
        family = predictor.family
        n_terms = math.prod(self.errors.mean.shape[:2])
        if family.fits_dispersion:
            return runs.widening(n_terms, self._df, estimated=1.0)
        _, score, curvature = family.kernel(runs.y[:, None], predictor.eta(runs.X)[runs.row])
        squares = runs.trials[:, None] * score**2 / np.maximum(-curvature, ALMOST_ZERO)
        may_exceed = not family.has_trials or runs.trials.max() > 1
        pearson = may_exceed * np.vecdot(self._membership, squares)
        return runs.widening(n_terms, self._df, pearson=pearson)

    @cached_property
    def _lean(self) -> float:
        """Allow for skewed replications of a Gaussian mixture. Another link does so by itself."""
        runs = self.runs
        if not runs.is_scrutinised or self.predictor.family.link != "identity":
            return 0.0
        mean = np.bincount(runs.row, runs.weights * runs.y) / np.bincount(runs.row, runs.weights)
        by_run = runs.row, runs.y - mean[runs.row], runs.weights, runs.replication
        kept = KeptRuns(runs.X, self.predictor.roles.columns, mean, *by_run)
        leverage = min(self.errors.mean.shape[1] / len(mean), 1.0)
        return MeasuredNoise(kept, self._linearise(runs.X)[0], leverage).lean

    @cached_property
    def _membership(self) -> Matrix:
        runs = self.runs
        rows = MixtureRuns(runs.X[runs.row], runs.y, runs.weights, runs.trials, self.unit)
        return self.predictor.membership(Query(rows.X), rows)

    def _find_residuals(self) -> LinkResiduals:
        """Replicates that share a class are compared with the mean of that class."""
        runs = self.runs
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
        counts = predictor.roles.counts
        return LinkResiduals(
            counts.columns,
            is_input=np.arange(len(counts.columns)) != counts.exposure,
            link=link - counts.offset(runs.X),
            design=design,
            residuals=(runs.y - mean) / slope * gains,
            gains=gains,
            is_discrete=predictor.family.is_discrete,
        )

    def _centred_terms(self, X: Matrix) -> tuple[Matrix, Matrix]:
        """Make the columns that multiply the errors of the means, and those of the log-odds."""
        roles = self.predictor.roles
        components = self.predictor.components
        terms = roles.columns.expand(X)
        of_means = components.mean.design(terms[:, roles.mean])
        return of_means, components.odds.design(terms[:, roles.concomitant])
