"""Fit the homoskedastic model, then the scale, and keep both finite where the data do not.

Separated classes get a faint ridge. A scale of which the runs say too little gets a prior on log
sigma.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import linalg

from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._inference.uncertainty import invert_information
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._limits import LINEAR_TERMS
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._numerics.newton import Derivatives, Optimum, ascent_direction, maximize, runs_off
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._probit._likelihood import SCALE_LINKS, BinaryLikelihood, Outcomes
from sklearn_mono.regression._probit._model import CodedTerms, ProbabilityModel, coded_origin

# Newton's method.
AT_REST = 1e-7  # a step of the coded parameters that moves no row
CERTAIN = 10.0  # beyond this size of eta, a step counts by its ratio to eta
PILOT_ROWS = 12_000  # the sample that takes the first steps on many rows
LEAST_STRIDE = 4  # the rows for each one sampled, from which such a sample saves time
PATIENCE = 25  # steps without a prior, after which the climb goes on only if the fit needs it

# The homoskedastic fit.
NULL_ITERATIONS = 100
NULL_TOL = 1e-11
LEAST_RATE = 1e-15  # of either outcome, at the start
SEPARATION_RIDGE = 1e-6  # per trial
LEADING_SHARE = 0.05  # of the greatest effect on eta, for a term to be named as separating
EVEN_ODDS = 1e-8  # an eta so near 0 that no scale can change it
SAMPLE_ROWS = 1000  # on which the scale terms are first checked for being identified

# The prior on log sigma.
ORIGIN_SHARE = 0.1  # the weight of z = 0, beside 1 for all rows
WEAK_PRIOR = (1e-5, 0.05)  # its precision per trial; between these it is a standard normal
PRIOR_MULTIPLES = (256.0, 64.0, 16.0, 4.0, 1.0)  # of the weak prior's precision, to choose from
TYPICAL_SPREAD = 0.5  # of log sigma over the runs: the mean of an exponential prior on it
# The root mean square error of log sigma over the runs, up to which the likelihood is left alone.
# Its 95% interval then holds sigma within a factor of 2.
WELL_DETERMINED = np.log(2) / 1.96


@dataclass(frozen=True)
class ProbitSettings:
    """The model to fit, and how. An `alpha` of None lets the data choose a prior on the scale."""

    link: str
    scale_link: str
    mean_terms: Indices
    scale_terms: Indices
    alpha: float | None
    max_iter: int
    tol: float


@dataclass(frozen=True)
class PenalisedLikelihood:
    """The log-likelihood per trial, less ``theta @ ridge @ theta / 2`` and a prior on the scale.

    The prior is `scale_prior` times half the mean square of log sigma. It keeps sigma from both 0
    and infinity, under any scale link.
    """

    likelihood: BinaryLikelihood
    origin: Vector  # the coded scale columns at z = 0
    ridge: Matrix
    scale_prior: float = 0.0

    def climb(self, start: Vector, max_iter: int, tol: float) -> Optimum:
        """Find a maximum near `start`. With many rows, a sample of them takes the first steps."""
        stride = len(self.likelihood.X) // PILOT_ROWS
        if stride >= LEAST_STRIDE:
            # An odd stride takes both outcomes, where they alternate in the rows.
            sample = replace(self, likelihood=self.likelihood.thinned(stride | 1))
            pilot = sample._newton(start, max_iter, tol)
            if sample.is_finite_maximum(pilot) and self._allows(pilot.x):
                optimum = self._newton(pilot.x, max_iter, tol)
                if self.is_finite_maximum(optimum):
                    return optimum
        return self._newton(start, max_iter, tol)

    def __call__(self, theta: Vector) -> tuple[float, Derivatives]:
        """Evaluate for Newton's method."""
        if not self._allows(theta):
            return -np.inf, lambda: self.penalty(theta)[1:]
        value, gradient, hessian = self.likelihood.expand(theta)
        cost, slope, curvature = self.penalty(theta)
        return value - cost, lambda: (gradient - slope, hessian - curvature)

    def penalty(self, theta: Vector) -> tuple[float, Vector, Matrix]:
        """Compute the ridge and the prior, with their gradient and Hessian."""
        gradient = self.ridge @ theta
        value = gradient @ theta / 2
        hessian = self.ridge.copy()
        if self.scale_prior:
            scale_link = self.likelihood.scale_link
            q = self.likelihood.X.shape[1]
            Z = np.vstack([self.likelihood.Z, self.origin])
            of_origin = 0.0 if scale_link.power is None else ORIGIN_SHARE
            weights = self.scale_prior * np.append(self.likelihood.share, of_origin)
            log_scale, first, second = scale_link.expand(Z @ theta[q:])
            value += weights @ log_scale**2 / 2
            gradient[q:] += (weights * log_scale * first) @ Z
            hessian[q:, q:] += (Z.T * (weights * (first**2 + log_scale * second))) @ Z
        return float(value), gradient, hessian

    def log_likelihood(self, optimum: Optimum) -> float:
        """Take the penalties out of the objective's value."""
        return optimum.value + self.penalty(optimum.x)[0]

    def is_finite_maximum(self, optimum: Optimum) -> bool:
        """Whether Newton's steps have died out, as well as their gains, at a strict maximum."""
        if not optimum.converged or invert_information(-optimum.hessian)[1].any():
            return False
        following = ascent_direction(optimum.gradient, optimum.hessian)[0]
        if np.abs(following).max() < AT_REST:
            return True
        if not self._allows(optimum.x + following):  # it stopped at the edge of a power link
            return False
        eta, precision, first, _ = self.likelihood.index(optimum.x)
        q = self.likelihood.X.shape[1]

        def moves(step: Vector) -> Vector:
            of_log_scale = first * (self.likelihood.Z @ step[q:])
            of_eta = precision * (self.likelihood.X @ step[:q]) - eta * of_log_scale
            return np.abs(of_log_scale) + np.abs(of_eta) / np.maximum(np.abs(eta) / CERTAIN, 1)

        return not runs_off(replace(optimum, step=following), moves)

    def _newton(self, start: Vector, max_iter: int, tol: float) -> Optimum:
        # The likelihood may also rise without end far away, where long steps would land.
        max_step = max(1.0, np.abs(start).max()) if len(self.origin) else np.inf
        return maximize(self, start, max_iter=max_iter, tol=tol, max_step=max_step)

    def _allows(self, theta: Vector) -> bool:
        """Whether sigma is positive in every row, and at z = 0 where it is defined to be 1."""
        if not len(self.origin):
            return True
        scale_link = self.likelihood.scale_link
        g = theta[-len(self.origin) :]
        at_origin = scale_link.power is None or scale_link.allows(self.origin[None] @ g)
        return at_origin and scale_link.allows(self.likelihood.Z @ g)


@dataclass(frozen=True)
class JointFit:
    """The maximum of an objective, which has the prior that was chosen."""

    objective: PenalisedLikelihood
    optimum: Optimum
    highest: float  # the log-likelihood per trial, without a prior if that has a finite maximum
    is_finite: bool = True  # whether it has
    is_runaway: bool = False  # whether only the prior keeps sigma from 0 or infinity

    @property
    def is_highest_penalised(self) -> bool:
        """Whether `highest` is not the plain maximum of the likelihood."""
        return not self.is_finite or bool(self.objective.ridge.any())


@dataclass(frozen=True)
class ProbitFit:
    """A fitted model, the objective that it maximises, and what stood in the way."""

    model: ProbabilityModel
    joint: JointFit
    rows: Indices  # the row of the likelihood, for each of the outcomes
    null: Vector  # the coded coefficients of the homoskedastic fit
    null_log_likelihood: float  # per trial
    separating: Mask | None  # per mean term, if the classes are separated
    is_complete: bool  # whether they are in every row
    absorbed: Mask  # per scale term: the mean can do all that it does


def find_maximum(outcomes: Outcomes, settings: ProbitSettings) -> ProbitFit:
    """Maximise the likelihood, with the ridge `alpha` on standardised terms."""
    mean_terms = settings.mean_terms
    scale_terms = settings.scale_terms
    LINEAR_TERMS.check(len(mean_terms) + len(scale_terms), "This model has")
    terms, won, weights, rows = _pool(outcomes, np.union1d(mean_terms, scale_terms))
    is_same = np.array_equal(mean_terms, scale_terms)
    X = terms[:, mean_terms]
    Z = X if is_same else terms[:, scale_terms]
    total = float(weights.sum())
    share = weights / total
    ridge = (settings.alpha or 0.0) / total

    mean = TermCoding.of(X, share, penalised=ridge > 0)
    links = LINKS[settings.link], SCALE_LINKS[settings.scale_link]
    likelihood = BinaryLikelihood(mean.columns(X), Z[:, :0], won, share, *links)
    objective, null, runaway = fit_null(likelihood, ridge * mean.ridge())
    eta = likelihood.X @ (null.x if runaway is None else runaway)
    is_complete = runaway is not None and bool(eta[won].min() > eta[~won].max())
    separating = None if runaway is None else _leading(mean, X, runaway - null.x)

    scale = mean if is_same else TermCoding.of(Z, share, penalised=ridge > 0)
    absorbed = scale.kept & is_complete  # a scale has nothing to add to a perfect fit
    if not (is_complete or ridge):
        absorbed = _absorbed(likelihood, null.x, Z, scale)
    if absorbed.any():
        scale = TermCoding.of(Z * (scale.kept & ~absorbed), share, penalised=ridge > 0)

    joint = JointFit(objective, null, objective.log_likelihood(null))
    if scale.rank:
        joint = fit_jointly(
            PenalisedLikelihood(
                replace(likelihood, Z=scale.columns(Z, intercept=False)),
                coded_origin(scale),
                linalg.block_diag(objective.ridge, ridge * scale.ridge(intercept=False)),
            ),
            np.r_[null.x, np.zeros(scale.rank)],
            total,
            settings.max_iter,
            settings.tol,
            chooses_prior=settings.alpha is None,
        )
    model = ProbabilityModel(
        settings.link,
        settings.scale_link,
        CodedTerms.select(mean_terms, mean),
        CodedTerms.select(scale_terms, scale),
        joint.optimum.x,
    )
    null_value = objective.log_likelihood(null)
    return ProbitFit(model, joint, rows, null.x, null_value, separating, is_complete, absorbed)


def _pool(outcomes: Outcomes, used: Indices) -> tuple[Matrix, Mask, Vector, Indices]:
    """Merge the outcomes that are equal, and agree in every column used. Give their terms."""
    runs = outcomes.runs
    inputs = np.unique(runs.columns.owners[used])
    X = runs.X if outcomes.trials is None else runs.X[outcomes.run]
    first, rows = group_rows(np.vstack([X.T[inputs], outcomes.won]).T)
    if len(first) == len(rows):
        return runs.columns.expand(X), outcomes.won, outcomes.weights, np.arange(len(rows))
    weights = np.bincount(rows, outcomes.weights).astype(float)
    return runs.columns.expand(X[first]), outcomes.won[first], weights, rows


def fit_null(
    likelihood: BinaryLikelihood, ridge: Matrix
) -> tuple[PenalisedLikelihood, Optimum, Vector | None]:
    """Fit with sigma = 1. Under separation add a faint ridge, and also say where the fit ran to."""
    is_slope = np.r_[0.0, np.ones(likelihood.X.shape[1] - 1)]
    rate = np.clip(likelihood.share[None] @ likelihood.won, LEAST_RATE, 1 - LEAST_RATE)
    start = np.where(is_slope, 0.0, likelihood.link.quantile(rate))
    objective = PenalisedLikelihood(likelihood, np.empty(0), ridge)
    optimum = objective.climb(start, NULL_ITERATIONS, NULL_TOL)
    if objective.is_finite_maximum(optimum):
        return objective, optimum, None
    objective = replace(objective, ridge=ridge + SEPARATION_RIDGE * np.diag(is_slope))
    return objective, objective.climb(start, NULL_ITERATIONS, 0.0), optimum.x


def _leading(coding: TermCoding, X: Matrix, direction: Vector) -> Mask:
    """Mark the terms that carry a direction of the coded coefficients."""
    reach = np.abs(coding.rotation @ direction[1:]) * np.ptp(X, axis=0)
    return reach > LEADING_SHARE * reach.max(initial=0.0)


def _absorbed(likelihood: BinaryLikelihood, b: Vector, Z: Matrix, scale: TermCoding) -> Mask:
    """Mark the scale terms whose effect on eta is one that the mean terms can have too."""
    X = likelihood.X
    eta = X @ b
    if np.abs(eta).max() < EVEN_ODDS:
        return scale.kept
    # Full rank on a sample of the rows settles it, and is the usual case.
    for rows in (slice(None, None, 1 + len(X) // SAMPLE_ROWS), slice(None)):
        effects = eta[rows, None] * (Z[rows] - scale.centre) * scale.kept
        joint = TermCoding.of(np.hstack([X[rows], effects]), likelihood.share[rows], centred=False)
        absorbed = scale.kept & ~joint.kept[X.shape[1] :]
        if joint.kept[: X.shape[1]].all() and not absorbed.any():
            break
    return absorbed


def fit_jointly(
    objective: PenalisedLikelihood,
    start: Vector,
    n_trials: float,
    max_iter: int,
    tol: float,
    *,
    chooses_prior: bool,
) -> JointFit:
    """Climb from the homoskedastic fit.

    The scale gets a weak prior if there is no finite maximum. With `chooses_prior` it gets the one
    of most evidence instead, and also where a finite maximum leaves sigma in much doubt.

    On few runs the plain climb often has no end. It is given up early if sigma is still in doubt
    and the evidence favours more than the weak prior, since the fit is then that prior's anyway.
    """
    weak = float(np.clip(1 / n_trials, *WEAK_PRIOR))
    priors = [weak * multiple for multiple in PRIOR_MULTIPLES] if chooses_prior else [weak]
    with_prior = cache(lambda: _of_most_evidence(objective, start, priors, n_trials, max_iter, tol))
    is_power = objective.likelihood.scale_link.power is not None

    def is_determined(optimum: Optimum) -> bool:
        return _log_scale_error(objective, optimum, n_trials) <= WELL_DETERMINED

    n_steps = min(max_iter, PATIENCE) if chooses_prior and not is_power else max_iter
    plain = objective.climb(start, n_steps, tol)
    is_cut_short = not plain.converged and plain.n_iter == n_steps < max_iter
    if is_cut_short and (is_determined(plain) or with_prior()[0].scale_prior == weak):
        plain = objective.climb(start, max_iter, tol)
    is_finite = objective.is_finite_maximum(plain)
    if is_finite and (not chooses_prior or is_determined(plain)):
        return JointFit(objective, plain, objective.log_likelihood(plain))

    chosen, optimum = with_prior()
    if is_finite:
        return JointFit(chosen, optimum, objective.log_likelihood(plain))
    # Under a power link it may be the origin, and not the runs, that holds sigma back.
    is_runaway = chosen.scale_prior == weak or is_power
    return JointFit(chosen, optimum, chosen.log_likelihood(optimum), False, is_runaway)


def _log_scale_error(objective: PenalisedLikelihood, optimum: Optimum, n_trials: float) -> float:
    """Estimate the root mean square error of log sigma. The scale's columns are orthonormal."""
    variances = np.diag(invert_information(-optimum.hessian)[0])[-len(objective.origin) :]
    slope = objective.likelihood.scale_link.power or 1.0
    return float(slope * np.sqrt(variances.sum() / n_trials))


def _of_most_evidence(
    objective: PenalisedLikelihood,
    start: Vector,
    priors: list[float],
    n_trials: float,
    max_iter: int,
    tol: float,
) -> tuple[PenalisedLikelihood, Optimum]:
    """Go from the strongest prior to the weakest, and compare them by Laplace's approximation."""
    rank = len(objective.origin)
    fits = []
    evidence = []
    for prior in priors:
        candidate = replace(objective, scale_prior=prior)
        optimum = candidate.climb(start, max_iter, tol)
        start = optimum.x
        sign, log_det = np.linalg.slogdet(-optimum.hessian)
        value = n_trials * optimum.value + (rank * np.log(prior) - log_det) / 2
        value -= np.sqrt(rank / (prior * n_trials)) / TYPICAL_SPREAD
        fits.append((candidate, optimum))
        evidence.append(value if optimum.converged and sign > 0 else -np.inf)
    return fits[int(np.argmax(evidence))]
