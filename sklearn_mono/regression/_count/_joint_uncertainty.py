"""What the maximum of a likelihood with several parts says of its own precision."""

from functools import partial

import numpy as np

from sklearn_mono._families.jets import ETA, SECOND, D, Jet, Z
from sklearn_mono._inference.uncertainty import (
    EstimatingEquations,
    RunScores,
    Uncertainty,
    estimate_uncertainty,
)
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.newton import split_directions
from sklearn_mono._typing import Mask, Matrix
from sklearn_mono.regression._count._joint_likelihood import JointLikelihood
from sklearn_mono.regression._count._joint_maximum import JointMaximum

FLAT = 1e-5  # less information leaves a linear predictor open by hundreds
ROUNDING = 1e-15  # of the trace of the information
MOVES = 1e-4  # a relative change along an endless direction that is more than a slow approach

ENDLESS_NOTES = {
    ETA: (
        "Some terms of the mean tend to infinity or are not determined, as for a group with only "
        "zeros or only censored counts. They have no error."
    ),
    Z: (
        "The zero part runs to infinity: for some runs or for all, its probability is 0 or 1. The "
        "fit stops where the likelihood no longer rises, and those terms have no error."
    ),
    D: (
        "The dispersion runs to 0 or to infinity for some runs or for all. The fit stops where the "
        "likelihood no longer rises, and those terms have no error."
    ),
}


def assess_jointly(
    maximum: JointMaximum, jets: Jet, unit: float, runs: Runs
) -> tuple[Uncertainty, Matrix]:
    """Weigh the evidence on the parameters where they are finite, and find the endless directions.

    One of the likelihood's weights stands for `unit` runs.
    """
    likelihood = maximum.likelihood
    information = -likelihood.derivatives(jets, maximum.parameters)[1]
    finite, endless = split_directions(information, FLAT + ROUNDING * abs(np.trace(information)))
    scores = partial(_scores, likelihood, jets, finite, runs)
    evidence = EstimatingEquations(unit * finite.T @ information @ finite, scores, runs.replication)
    return estimate_uncertainty(evidence).of_functions(finite), endless


def find_endless(likelihood: JointLikelihood, endless: Matrix) -> tuple[Mask, list[str]]:
    """Mark the user's coefficients that the endless directions move, and explain them."""
    marks = []
    notes = []
    for row, part in likelihood.parts.items():
        to_user = part.coding.to_user()
        change = np.abs(to_user @ endless[likelihood.places[row]]).max(axis=1, initial=0.0)
        marks.append(change > MOVES * np.abs(to_user).max(axis=1))
        if marks[-1].any():
            notes.append(ENDLESS_NOTES[row])
    return np.concatenate(marks), notes


def _scores(likelihood: JointLikelihood, jets: Jet, basis: Matrix, runs: Runs) -> RunScores:
    table = likelihood.plain.table
    rows = list(likelihood.parts)
    slopes = np.array([likelihood.parts[k].design @ basis[likelihood.places[k]] for k in rows])
    slopes = slopes.take(table.point, axis=1)
    values = np.einsum("kc,kcp->cp", jets[rows], slopes)
    bends = jets[[SECOND[row, row] for row in rows]]
    slopes *= np.sqrt(np.maximum(-bends, 0.0))[:, :, None]
    return RunScores(values, slopes, runs.weights, table.cell)
