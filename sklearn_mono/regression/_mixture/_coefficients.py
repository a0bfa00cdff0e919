"""A mixture's estimates in the user's units, and the rows of its summary."""

import numpy as np
from scipy import linalg

from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, Term, column_terms
from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._typing import Mask, Matrix
from sklearn_mono.regression._linear import CentredLinear
from sklearn_mono.regression._mixture._candidates import Candidate
from sklearn_mono.regression._mixture._health import describe
from sklearn_mono.regression._mixture._predictor import Components
from sklearn_mono.regression._mixture._problem import Problem
from sklearn_mono.regression._mixture._roles import MixtureRoles

SCALE = Term("scale", low=0.0, null=None)
WEIGHT = Term("weight", low=0.0, high=1.0, null=None)


def decode(problem: Problem, roles: MixtureRoles, fit: Candidate) -> Components:
    """Undo the coding."""
    parameters = fit.peak.parameters
    d = fit.mixture.n_coef
    back = np.argsort(roles.order)
    mean = problem.scale * parameters[:, :d]
    coef = (mean[:, 1:] @ problem.mean.rotation.T)[:, back]
    odds = parameters[:, d + 1 :]
    coding = problem.concomitant
    return Components(
        CentredLinear(problem.mean.centre[back], problem.origin + mean[:, 0], coef),
        CentredLinear(coding.centre, odds[:, 0].copy(), odds[:, 1:] @ coding.rotation.T),
        problem.scale * np.exp(problem.scale_power * parameters[:, d]),
    )


def tabulate(
    problem: Problem, roles: MixtureRoles, fit: Candidate, free: Uncertainty, title: str
) -> Coefficients:
    """List each component's coefficients, scale, log-odds and weight, and then the shared terms."""
    terms = [
        INTERCEPT,
        *column_terms(roles.mean, problem.mean.kept[np.argsort(roles.order)]),
        SCALE,
        Term("membership:intercept"),
        *column_terms(roles.concomitant, problem.concomitant.kept, "membership:"),
        WEIGHT,
    ]
    parts = decode(problem, roles, fit)
    estimate = np.column_stack([parts.mean.estimate, parts.scale, parts.odds.estimate, fit.weights])

    own = _own_terms(problem, roles, fit.mixture.n_components)
    shared = 1 + np.flatnonzero(roles.shared)
    rows = np.r_[np.flatnonzero(own), shared]
    component = np.r_[np.nonzero(own)[0], np.full(len(shared), np.nan)]
    jacobian = _jacobian(problem, roles, fit, parts)[rows] @ fit.mixture.spread
    notes = describe(fit.status)
    if not free.known.all():
        notes.append("Terms that the data do not determine have no error.")
    return Coefficients(
        [terms[row % len(terms)] for row in rows],
        estimate.ravel()[rows],
        free.of_functions(jacobian),
        title,
        notes,
        {"component": component},
    )


def _own_terms(problem: Problem, roles: MixtureRoles, k: int) -> Mask:
    """Mark the terms that are listed under each component."""
    has_odds = np.full(1 + len(roles.concomitant), len(roles.concomitant) > 0)
    own = np.tile(
        np.r_[True, ~roles.shared, problem.family.fits_dispersion, has_odds, k > 1], (k, 1)
    )
    own[0, len(roles.mean) + 2 : -1] = False  # the log-odds are against this component
    return own


def _jacobian(problem: Problem, roles: MixtureRoles, fit: Candidate, parts: Components) -> Matrix:
    """Differentiate every term of every component in the rows of parameters, flattened."""
    k, width = fit.mixture.shape
    to_mean = problem.scale * problem.mean.to_user()[np.r_[0, 1 + np.argsort(roles.order)]]
    to_odds = problem.concomitant.to_user()
    jacobian = np.zeros((k, len(to_mean) + len(to_odds) + 2, k, width))
    for j, scale in enumerate(parts.scale):
        jacobian[j, :-1, j] = linalg.block_diag(to_mean, problem.scale_power * scale, to_odds)
    # The slopes of the mean class probabilities are a row of the multinomial logit's information.
    information = fit.mixture.odds_information(fit.posterior.prior)
    jacobian[:, -1, :, fit.mixture.n_coef + 1 :] = information[:, 0] / problem.cells.repeats.sum()
    return jacobian.reshape(-1, k * width)
