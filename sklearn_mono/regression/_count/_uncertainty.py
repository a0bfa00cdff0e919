"""What the maximum of a count likelihood says of its own precision, and of the dispersion."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, special

from sklearn_mono._families import CountFamily
from sklearn_mono._families.jets import ETA, ETA_ETA, VALUE, D, Jet
from sklearn_mono._inference.uncertainty import (
    EstimatingEquations,
    RunScores,
    Uncertainty,
    estimate_uncertainty,
)
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.newton import split_directions
from sklearn_mono._typing import Mask, Matrix
from sklearn_mono.regression._count._likelihood import Likelihood
from sklearn_mono.regression._count._maximum import CountMaximum

EXACT = 1e-4  # minus the log-probability of a run that is as good as certain
ROUNDING = 1e-11  # of the log-likelihood
SINGULAR = 1e-12  # of the trace of a Gram matrix
MOVES = 1e-7  # a relative change along an endless direction that is more than rounding
VAGUE = 100.0  # an error this many times the dispersion, or 1, says nothing of it
NEAR_LARGEST = 0.9
REJECTED = 0.01  # the p-value below which a summary doubts the Poisson variance
NO_DF = 1e-9
LEAST_VARIANCE = 1e-300

AT_BOUND = "The dispersion is at its bound, 0, and the errors take it as known."
RIDGE_BIAS = "The errors leave out the bias of the ridge penalty."


@dataclass(frozen=True)
class Assessment:
    """The uncertainty of the intercept, the coefficients and perhaps the dispersion."""

    uncertainty: Uncertainty
    dispersion: float
    has_dispersion_row: bool
    lacks_dispersion: bool  # whether the data leave it undetermined
    notes: list[str]
    root: Matrix  # of the covariance of the coded coefficients, and of the log of a free dispersion
    endless: Matrix  # the directions of the coded coefficients that have no finite maximum
    dispersion_error: float  # in its log


def assess(
    maximum: CountMaximum, jets: Jet, family: CountFamily, to_user: Matrix, unit: float, runs: Runs
) -> Assessment:
    """Weigh the evidence in the directions in which the estimates are finite.

    One of the likelihood's weights stands for `unit` runs.
    """
    likelihood = maximum.likelihood
    working = maximum.parameters[-1]
    is_free = bool(family.fits_dispersion and working > 0)
    finite, endless, settled = _divergence(likelihood, jets)
    basis = linalg.block_diag(finite, np.ones((1, int(is_free))))
    _, hessian = likelihood.assemble(jets, maximum.parameters)[1]()
    scores = partial(_scores, likelihood, jets, basis, runs)
    evidence = EstimatingEquations(-unit * basis.T @ hessian @ basis, scores, runs.replication)

    to_coded = likelihood.to_coefficients()
    jacobian = to_user @ to_coded
    dispersion = likelihood.dispersion(maximum.parameters)
    lacks_dispersion = False
    notes = []
    if is_free:
        assert family.dispersion is not None
        slope = family.dispersion.power * dispersion / working
        jacobian = np.vstack([jacobian, slope * np.eye(len(basis))[-1]])
        to_coded = np.vstack([to_coded, slope / dispersion * np.eye(len(basis))[-1]])
        largest = family.dispersion.to_working(family.dispersion.largest)
        lacks_dispersion = _is_flat(evidence, working, unit) or working > NEAR_LARGEST * largest
    elif not family.has_likelihood:
        evidence = _scale_by_pearson(evidence, likelihood, jets, settled, unit)
        dispersion = evidence.dispersion
        lacks_dispersion = bool(np.isinf(evidence.df))

    uncertainty = estimate_uncertainty(evidence)
    root = to_coded @ basis @ uncertainty.root
    # Pearson's statistic is about a chi-squared variable.
    log_error = float(linalg.norm(root[-1]) if is_free else np.sqrt(2 / evidence.df))
    if is_free and lacks_dispersion:
        log_error = np.inf
    uncertainty = uncertainty.of_functions(jacobian @ basis)
    diverges = np.abs(to_user @ endless).max(axis=1, initial=0) > MOVES * np.abs(to_user).max(
        axis=1
    )
    uncertainty = uncertainty.without(
        np.append(diverges, lacks_dispersion) if is_free else diverges
    )
    if np.isfinite(evidence.df) and evidence.n_replications < 2:
        note = f"Errors scaled by the dispersion, {dispersion:.4g}, with t on {evidence.df:g} df."
        uncertainty = replace(uncertainty, note=note)

    if diverges.any():
        notes.append(
            "Some runs are fitted exactly, with all counts zero or at the limit. The terms that "
            "set them apart tend to infinity and have no error; the predictions are sound."
        )
    if evidence.inverse[1].any() or (lacks_dispersion and is_free):
        notes.append("The likelihood is flat in some terms, which the data do not determine.")
    if lacks_dispersion and not is_free:
        notes.append("No degrees of freedom are left for the dispersion, which is taken as 1.")
    if family.fits_dispersion and not is_free:
        notes.append(AT_BOUND)
    if family.dispersion is None and evidence.n_replications < 2:
        notes += _doubt_poisson(_scale_by_pearson(evidence, likelihood, jets, settled, unit))
    if likelihood.ridge.any():
        notes.append(RIDGE_BIAS)
    return Assessment(
        uncertainty, dispersion, is_free, bool(lacks_dispersion), notes, root, endless, log_error
    )


def _doubt_poisson(scaled: EstimatingEquations) -> list[str]:
    """Say so if Pearson's statistic rejects the variance on which the errors rest."""
    if np.isinf(scaled.df) or special.chdtrc(scaled.df, scaled.df * scaled.dispersion) > REJECTED:
        return []
    return [
        f"The counts vary {scaled.dispersion:.3g} times as much as Poisson counts, so these errors "
        'are too small. predict_interval allows for that, as does family="negative_binomial".'
    ]


def _scores(likelihood: Likelihood, jets: Jet, basis: Matrix, runs: Runs) -> RunScores:
    table = likelihood.table
    eta_slopes = (likelihood.design @ basis[:-1]).take(table.point, axis=0)
    values = eta_slopes * jets[ETA, :, None]
    if basis[-1].any():  # the dispersion is the last direction
        values[:, -1] = jets[D]
    eta_slopes *= np.sqrt(np.maximum(-jets[ETA_ETA, :, None], 0.0))
    return RunScores(values, eta_slopes, runs.weights, table.cell)


def _is_flat(evidence: EstimatingEquations, working: float, unit: float) -> bool:
    """Whether the likelihood hardly depends on the dispersion, which is the last parameter."""
    covariance, undetermined = evidence.inverse
    return bool(undetermined[-1] or unit * covariance[-1, -1] > (VAGUE * max(working, 1)) ** 2)


def _divergence(likelihood: Likelihood, jets: Jet) -> tuple[Matrix, Matrix, Mask]:
    """Find the finite directions, the endless ones, and the design points that those move.

    Such points are fitted exactly, with all their counts at an end of the range.
    """
    table = likelihood.table
    design = likelihood.design
    at_end = table.y == 0
    if likelihood.limits is not None:
        at_end |= table.y == likelihood.limits[table.point]
    noise = EXACT + ROUNDING * abs(table.weight @ jets[VALUE])
    exact = table.by_point(np.where(at_end, 0.0, 1.0)) == 0
    exact &= table.by_point(-jets[VALUE] - EXACT) < noise
    if not exact.any() or (likelihood.ridge.any() and not exact.all()):
        return np.eye(design.shape[1]), np.empty((design.shape[1], 0)), np.zeros_like(exact)
    gram = design[~exact].T @ design[~exact]
    finite, endless = split_directions(gram, SINGULAR * np.trace(gram))
    return finite, endless, exact & (np.abs(design @ endless) > MOVES).any(axis=1)


def _scale_by_pearson(
    evidence: EstimatingEquations, likelihood: Likelihood, jets: Jet, settled: Mask, unit: float
) -> EstimatingEquations:
    """Estimate the variance over the mean. Runs at `settled` points say nothing of it."""
    table = likelihood.table
    weight = unit * table.weight * ~settled[table.point]
    df = float(weight.sum() - len(evidence.information))
    if df <= NO_DF:
        return evidence
    pearson = weight @ (jets[ETA] ** 2 / np.maximum(-jets[ETA_ETA], LEAST_VARIANCE))
    return replace(evidence, dispersion=float(pearson / df), df=df)
