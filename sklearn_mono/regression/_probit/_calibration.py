"""Bartlett's factor for the likelihood ratio of the scale, by a parametric bootstrap.

On few runs, or with weak effects on the mean, the ratio is larger than its chi-squared law says.
Rao's score statistic keeps that law's mean, and follows the ratio closely from one study to the
next. So a few studies drawn from the homoskedastic fit show how much larger the ratio is.
"""

from dataclasses import replace

import numpy as np

from sklearn_mono._inference.uncertainty import invert_information
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._typing import Vector
from sklearn_mono.regression._probit._likelihood import SCALE_LINKS, BinaryLikelihood
from sklearn_mono.regression._probit._maximum import (
    NULL_ITERATIONS,
    NULL_TOL,
    PenalisedLikelihood,
    fit_jointly,
    fit_null,
)
from sklearn_mono.regression._probit._model import ProbabilityLaws, coded_origin

N_STUDIES = 50
MAX_ROWS = 200_000  # of all the studies together, since more rows need less correction


def bartlett_factor(laws: ProbabilityLaws, null: Vector) -> float:
    """Find the mean of the likelihood ratio over its degrees of freedom, if `null` is true."""
    runs, model = laws.runs, laws.model
    X, Z = model.coded(laws.columns.expand(runs.X))
    weights = np.bincount(runs.row, runs.weights * runs.trials, len(X))
    trials = np.maximum(np.round(weights), 1).astype(np.int64)
    links = LINKS[model.link], SCALE_LINKS[model.scale_link]
    chance = links[0].cdf(X @ null)

    rng = np.random.default_rng(0)
    ratio = score = 0.0
    for _ in range(min(N_STUDIES, MAX_ROWS // len(X))):
        wins = rng.binomial(trials, chance) / trials
        shares = np.column_stack([1 - wins, wins]) * weights[:, None] / weights.sum()
        row, outcome = np.nonzero(shares)
        study = BinaryLikelihood(X[row], Z[row], outcome == 1, shares[row, outcome], *links)
        statistics = _statistics(study, coded_origin(model.scale), float(weights.sum()))
        ratio += statistics[0]
        score += statistics[1]
    return ratio / score if ratio > score > 0 else 1.0


def _statistics(study: BinaryLikelihood, origin: Vector, n_trials: float) -> tuple[float, float]:
    """Compute the likelihood ratio and the score statistic, per trial. Separation gives neither."""
    n_mean = study.X.shape[1]
    _, null, runaway = fit_null(replace(study, Z=study.Z[:, :0]), np.zeros((n_mean, n_mean)))
    if runaway is not None:
        return 0.0, 0.0
    start = np.r_[null.x, np.zeros(len(origin))]
    objective = PenalisedLikelihood(study, origin, np.zeros((len(start), len(start))))
    joint = fit_jointly(objective, start, n_trials, NULL_ITERATIONS, NULL_TOL, chooses_prior=True)
    gradient = study.expand(start)[1]
    covariance = invert_information(study.expected_information(start))[0]
    return 2 * (joint.highest - null.value), float(gradient @ covariance @ gradient)
