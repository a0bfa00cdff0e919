"""What is said of a fitted mixture: its estimates and their errors, and warnings."""

from functools import partial

import numpy as np
from scipy import linalg, special
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, Term, column_terms
from sklearn_mono._inference.uncertainty import (
    EstimatingEquations,
    RunScores,
    Uncertainty,
    estimate_uncertainty,
)
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono._warn import warn
from sklearn_mono.regression._linear import CentredLinear
from sklearn_mono.regression._mixture._likelihood import describe
from sklearn_mono.regression._mixture._model import Components, MixtureRoles, varies_within_units
from sklearn_mono.regression._mixture._problem import MixtureProblem
from sklearn_mono.regression._mixture._search import Candidate

SCALE = Term("scale", low=0.0, null=None)
WEIGHT = Term("weight", low=0.0, high=1.0, null=None)

# The test for an input that the classes follow.
FALSE_ALARMS = 1e-3  # the chance of naming any input where the classes follow none
LEAST_SHARE = 0.1  # of the variance of a membership: less would hardly change the predictions


def decode(problem: MixtureProblem, roles: MixtureRoles, fit: Candidate) -> Components:
    """Restate the components in the user's units."""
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


def free_uncertainty(
    problem: MixtureProblem, fit: Candidate, replication: Indices | None
) -> Uncertainty:
    """Find the errors of the free parameters. A component in trouble is at a bound and has none."""
    mixture = fit.mixture
    _, derivatives = mixture(mixture.free(fit.peak.parameters))
    information = -problem.repeats * derivatives()[1]
    equations = EstimatingEquations(
        information, partial(_scores, problem, fit, replication), replication
    )
    troubled = np.zeros(mixture.shape, dtype=bool)
    troubled[np.array(fit.status) != "ok", : mixture.n_coef + 1] = True
    return estimate_uncertainty(equations).without(~troubled.ravel() @ mixture.from_free == 0)


def tabulate(
    problem: MixtureProblem,
    roles: MixtureRoles,
    fit: Candidate,
    free: Uncertainty,
    title: str,
    notes: list[str],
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
    jacobian = _jacobian(problem, roles, fit, parts)[rows] @ fit.mixture.from_free
    notes = [*notes, *describe(fit.status)]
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


def describe_choice(candidates: list[Candidate], best: Candidate, criterion: str) -> list[str]:
    """Write a sentence if the guard against spurious classes has overruled the criterion."""
    lowest = min(candidates, key=lambda fit: fit.figures[criterion])
    if lowest is best:
        return []
    return [
        f"{criterion.upper()} is lowest with {lowest.mixture.n_components} components, but chance "
        "could make such classes, so they were passed over. See selection_."
    ]


def warn_of_trouble(
    problem: MixtureProblem, roles: MixtureRoles, best: Candidate, most: int
) -> None:
    """Warn of what is wrong with the best of candidates that had at `most` so many components."""
    single_trials = problem.family.has_trials and problem.cells.most_trials() <= 1 and most > 1
    if single_trials:
        warn(
            "Single binary rows do not identify a mixture: any mix of their probabilities is one "
            'probability. Group them with latent_unit="design_point" or unit, or pass trials.',
            ConvergenceWarning,
        )
    if troubles := describe(best.status):
        warn(
            f"{' '.join(troubles)} See status_. Try fewer components or a sequence of "
            "n_components, share coefficients with shared_features, or use a discrete family if y "
            "has many ties.",
            ConvergenceWarning,
        )
    elif not best.peak.converged:
        warn(
            "FiniteMixtureGLM did not converge. The classes may overlap too much to be told apart: "
            "try fewer components, or raise max_iter.",
            ConvergenceWarning,
        )
    if not single_trials and len(followed := _overlooked_concomitants(problem, roles, best)):
        warn(
            f"The classes follow {' and '.join(map(roles.columns.label, followed))}, but the model "
            "gives them the same probabilities at every value, so predict blends classes where "
            "they do not occur. List such columns in concomitant_features."
        )


def _own_terms(problem: MixtureProblem, roles: MixtureRoles, k: int) -> Mask:
    """Mark the terms that are listed under each component."""
    has_odds = np.full(1 + len(roles.concomitant), len(roles.concomitant) > 0)
    own = np.tile(
        np.r_[True, ~roles.shared, problem.family.fits_dispersion, has_odds, k > 1], (k, 1)
    )
    own[0, len(roles.mean) + 2 : -1] = False  # the log-odds are against this component
    return own


def _jacobian(
    problem: MixtureProblem, roles: MixtureRoles, fit: Candidate, parts: Components
) -> Matrix:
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


def _scores(problem: MixtureProblem, fit: Candidate, replication: Indices | None) -> RunScores:
    """Divide the gradient among the replications.

    Where each unit lies in one replication, this is the units' scores. A design point lies in all
    of them: then a run counts by how its weight would change the score of its unit, and the draw of
    the unit's class, which is independent of the replications, adds its own variance.
    """
    assert replication is not None
    rows = problem.rows
    pooling = problem.pooling
    cells = problem.cells
    d = fit.mixture.n_coef
    from_free = fit.mixture.movable(fit.peak.parameters)
    complete = fit.mixture.complete_scores(fit.peak.parameters, fit.posterior)
    by_unit = fit.posterior.membership[:, None] * complete
    by_unit[:, d + 1 :] -= fit.posterior.prior[:, None] * cells.concomitant
    if rows.unit is None:
        sensitivity = _sensitivity(fit, from_free, cells.weight, slice(None))
        return RunScores(_free(by_unit, from_free), sensitivity, rows.weights, pooling.cell)

    unit = pooling.unit[pooling.cell]
    home = np.empty(cells.n_units, dtype=np.intp)
    home[unit] = replication
    if (home[unit] == replication).all():
        by_cell = np.zeros((len(cells.y), from_free.shape[1]))
        by_cell[pooling.heads] = _free(by_unit, from_free)
        sensitivity = _sensitivity(fit, from_free, cells.weight, slice(None))
        return RunScores(by_cell, sensitivity, np.ones(len(cells.y)), clusters=home[cells.unit])

    by_unit[:, : d + 1] = 0
    draws = _free(by_unit, from_free)
    by_run = _free(_influence_of_runs(problem, fit, complete), from_free)
    sensitivity = _sensitivity(fit, from_free, rows.trials, pooling.cell)
    return RunScores(by_run, sensitivity, rows.weights, beyond=draws.T @ draws)


def _influence_of_runs(problem: MixtureProblem, fit: Candidate, complete: Matrix) -> Matrix:
    """Differentiate the score of each run's unit in the weight of that run."""
    rows = problem.rows
    cells = problem.cells
    cell = problem.pooling.cell
    unit = cells.unit[cell]
    d = fit.mixture.n_coef
    dispersion = fit.mixture.dispersion(fit.peak.parameters)
    eta = (fit.peak.parameters[:, :d] @ cells.design + cells.offset)[:, cell]
    kernel, first, _ = (rows.trials * a / dispersion for a in problem.family.kernel(rows.y, eta))
    normaliser, slope, _ = problem.family.normaliser(dispersion)
    scores = np.zeros((*fit.mixture.shape, len(cell)))
    scores[:, :d] = first[:, None] * cells.design[:, cell]
    scores[:, d] = slope - kernel

    membership = fit.posterior.membership[:, unit]
    log_density = kernel + normaliser
    support = log_density - np.sum(membership * log_density, axis=0)
    scores += support[:, None] * complete[..., unit]
    scores *= membership[:, None]
    # A replication that lacks some units must not differ from the others by their lack of fit.
    totals = np.apply_along_axis(lambda row: np.bincount(unit, row), -1, scores * rows.weights)
    return scores - (totals / cells.runs)[..., unit]


def _sensitivity(
    fit: Candidate, from_free: Matrix, trials: Vector, cell: Indices | slice
) -> Matrix:
    """Find the root of what some trials at each `cell` tell each class of its coefficients."""
    mixture = fit.mixture
    cells = mixture.cells
    curvature = cells.by_cell(fit.posterior.membership) * -fit.posterior.second
    root = np.sqrt(trials * curvature[:, cell] / mixture.dispersion(fit.peak.parameters))
    to_free = from_free.reshape(*mixture.shape, -1)[:, : mixture.n_coef]
    return (root[..., None] * cells.design.T[cell]) @ to_free


def _free(scores: Matrix, from_free: Matrix) -> Matrix:
    """Turn scores by component into one row of free parameters per unit or run."""
    return scores.reshape(len(from_free), -1).T @ from_free


def _overlooked_concomitants(
    problem: MixtureProblem, roles: MixtureRoles, fit: Candidate
) -> Indices:
    """Find the columns that should be concomitant, by a score test for each term and class.

    Under the model, a unit's membership less its prior probability has the mean 0 at any input.
    """
    columns = roles.columns
    unused = np.setdiff1d(columns.terms_of(roles.counts.inputs), roles.concomitant)
    if fit.mixture.n_components == 1 or set(fit.status) != {"ok"} or not len(unused):
        return unused[:0]
    pooling = problem.pooling
    terms = columns.expand(problem.rows.X[pooling.first])[:, unused]
    span = np.ptp(terms, axis=0)
    usable = span > 0
    if problem.rows.unit is not None:
        usable &= ~varies_within_units(terms, pooling.unit)
        terms = terms[pooling.heads]
    terms = terms[:, usable]

    weight = problem.repeats * problem.cells.repeats
    z = (terms - weight @ terms / weight.sum()) / span[usable]
    surprise = fit.posterior.membership - fit.posterior.prior
    squared_score = ((surprise * weight) @ z) ** 2
    variance = (surprise**2 * weight) @ z**2
    critical = special.chdtri(1, FALSE_ALARMS / max(squared_score.size, 1))
    total = np.outer(surprise**2 @ weight, weight @ z**2)
    followed = (squared_score > critical * variance) & (squared_score > LEAST_SHARE * total)
    return np.unique(columns.owners[unused[usable][followed.any(axis=0)]])
