"""What a mixture's likelihood says of the precision of its free parameters."""

from functools import partial

import numpy as np

from sklearn_mono._inference.uncertainty import (
    EstimatingEquations,
    RunScores,
    Uncertainty,
    estimate_uncertainty,
)
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._mixture._candidates import Candidate
from sklearn_mono.regression._mixture._problem import Problem


def assess(problem: Problem, fit: Candidate, replication: Indices | None) -> Uncertainty:
    """Weigh the evidence. A component in trouble gets no errors, as it lies on a boundary."""
    mixture = fit.mixture
    _, derivatives = mixture(mixture.free(fit.peak.parameters))
    information = -problem.repeats * derivatives()[1]
    evidence = EstimatingEquations(
        information, partial(_scores, problem, fit, replication), replication
    )
    troubled = np.zeros(mixture.shape, dtype=bool)
    troubled[np.array(fit.status) != "ok", : mixture.n_coef + 1] = True
    return estimate_uncertainty(evidence).without(~troubled.ravel() @ mixture.spread == 0)


def _scores(problem: Problem, fit: Candidate, replication: Indices | None) -> RunScores:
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
    spread = fit.mixture.movable(fit.peak.parameters)
    complete = fit.mixture.complete_scores(fit.peak.parameters, fit.posterior)
    by_unit = fit.posterior.membership[:, None] * complete
    by_unit[:, d + 1 :] -= fit.posterior.prior[:, None] * cells.concomitant
    if rows.unit is None:
        sensitivity = _sensitivity(fit, spread, cells.weight, slice(None))
        return RunScores(_free(by_unit, spread), sensitivity, rows.weights, pooling.cell)

    unit = pooling.unit[pooling.cell]
    home = np.empty(cells.n_units, dtype=np.intp)
    home[unit] = replication
    if (home[unit] == replication).all():
        by_cell = np.zeros((len(cells.y), spread.shape[1]))
        by_cell[pooling.heads] = _free(by_unit, spread)
        sensitivity = _sensitivity(fit, spread, cells.weight, slice(None))
        return RunScores(by_cell, sensitivity, np.ones(len(cells.y)), clusters=home[cells.unit])

    by_unit[:, : d + 1] = 0
    draws = _free(by_unit, spread)
    by_run = _free(_influence_of_runs(problem, fit, complete), spread)
    sensitivity = _sensitivity(fit, spread, rows.trials, pooling.cell)
    return RunScores(by_run, sensitivity, rows.weights, beyond=draws.T @ draws)


def _influence_of_runs(problem: Problem, fit: Candidate, complete: Matrix) -> Matrix:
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


def _sensitivity(fit: Candidate, spread: Matrix, trials: Vector, cell: Indices | slice) -> Matrix:
    """Find the root of what some trials at each `cell` tell each class of its coefficients."""
    mixture = fit.mixture
    cells = mixture.cells
    curvature = cells.by_cell(fit.posterior.membership) * -fit.posterior.second
    root = np.sqrt(trials * curvature[:, cell] / mixture.dispersion(fit.peak.parameters))
    to_free = spread.reshape(*mixture.shape, -1)[:, : mixture.n_coef]
    return (root[..., None] * cells.design.T[cell]) @ to_free


def _free(scores: Matrix, spread: Matrix) -> Matrix:
    """Turn scores by component into one row of free parameters per unit or run."""
    return scores.reshape(len(spread), -1).T @ spread
