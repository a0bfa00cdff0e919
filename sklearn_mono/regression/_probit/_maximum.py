"""Fit the homoskedastic model, then the scale, and keep both finite where the data do not."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._limits import LINEAR_TERMS
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._numerics.newton import Optimum
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.regression._probit._likelihood import Likelihood
from sklearn_mono.regression._probit._objective import Objective
from sklearn_mono.regression._probit._outcomes import Outcomes
from sklearn_mono.regression._probit._probability import CodedTerms, ProbabilityModel, coded_origin
from sklearn_mono.regression._probit._scale import SCALE_LINKS
from sklearn_mono.regression._probit._scale_prior import JointFit, fit_jointly

NULL_ITERATIONS = 100
NULL_TOL = 1e-11
LEAST_RATE = 1e-15  # of either outcome, at the start
SEPARATION_RIDGE = 1e-6  # per trial
LEADING_SHARE = 0.05  # of the greatest reach, for a term to be named as separating the classes
EVEN_ODDS = 1e-8  # an index that no scale can change
SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Specification:
    """The model to fit, and how. An `alpha` of None lets the data choose a prior on the scale."""

    link: str
    scale_link: str
    mean_terms: Indices
    scale_terms: Indices
    alpha: float | None
    max_iter: int
    tol: float


@dataclass(frozen=True)
class Maximum:
    """A fitted model, the objective that it maximises, and what stood in the way."""

    model: ProbabilityModel
    joint: JointFit
    rows: Indices  # the row of the likelihood, for each of the outcomes
    null_log_likelihood: float  # per trial
    separating: Mask | None  # per mean term, if the classes are separated
    is_complete: bool  # whether they are in every row
    absorbed: Mask  # per scale term: the mean can do all that it does


def find_maximum(outcomes: Outcomes, specification: Specification) -> Maximum:
    """Maximise the likelihood, with the ridge `alpha` on standardised terms."""
    mean_terms = specification.mean_terms
    scale_terms = specification.scale_terms
    LINEAR_TERMS.check(len(mean_terms) + len(scale_terms), "This model has")
    terms, won, weights, rows = _pool(outcomes, np.union1d(mean_terms, scale_terms))
    is_same = np.array_equal(mean_terms, scale_terms)
    X = terms[:, mean_terms]
    Z = X if is_same else terms[:, scale_terms]
    total = float(weights.sum())
    share = weights / total
    ridge = (specification.alpha or 0.0) / total

    mean = TermCoding.of(X, share, penalised=ridge > 0)
    links = LINKS[specification.link], SCALE_LINKS[specification.scale_link]
    likelihood = Likelihood(mean.columns(X), Z[:, :0], won, share, *links)
    objective, null, runaway = _fit_null(likelihood, ridge * mean.ridge())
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
            Objective(
                replace(likelihood, Z=scale.columns(Z, intercept=False)),
                coded_origin(scale),
                linalg.block_diag(objective.ridge, ridge * scale.ridge(intercept=False)),
            ),
            np.r_[null.x, np.zeros(scale.rank)],
            total,
            specification.max_iter,
            specification.tol,
            chooses_prior=specification.alpha is None,
        )
    model = ProbabilityModel(
        specification.link,
        specification.scale_link,
        CodedTerms.select(mean_terms, mean),
        CodedTerms.select(scale_terms, scale),
        joint.optimum.x,
    )
    null_value = objective.log_likelihood(null)
    return Maximum(model, joint, rows, null_value, separating, is_complete, absorbed)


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


def _fit_null(likelihood: Likelihood, ridge: Matrix) -> tuple[Objective, Optimum, Vector | None]:
    """Fit with sigma = 1. Under separation add a faint ridge, and also say where the fit ran to."""
    is_slope = np.r_[0.0, np.ones(likelihood.X.shape[1] - 1)]
    rate = np.clip(likelihood.share[None] @ likelihood.won, LEAST_RATE, 1 - LEAST_RATE)
    start = np.where(is_slope, 0.0, likelihood.link.quantile(rate))
    objective = Objective(likelihood, np.empty(0), ridge)
    optimum = objective.climb(start, NULL_ITERATIONS, NULL_TOL)
    if objective.is_finite_maximum(optimum):
        return objective, optimum, None
    objective = replace(objective, ridge=ridge + SEPARATION_RIDGE * np.diag(is_slope))
    return objective, objective.climb(start, NULL_ITERATIONS, 0.0), optimum.x


def _leading(coding: TermCoding, X: Matrix, direction: Vector) -> Mask:
    """Mark the terms that carry a direction of the coded coefficients."""
    reach = np.abs(coding.rotation @ direction[1:]) * np.ptp(X, axis=0)
    return reach > LEADING_SHARE * reach.max(initial=0.0)


def _absorbed(likelihood: Likelihood, b: Vector, Z: Matrix, scale: TermCoding) -> Mask:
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
