"""Fit mean and scale together, with a prior on log sigma where the runs say too little of it."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._inference.uncertainty import invert_information
from sklearn_mono._numerics.newton import Optimum
from sklearn_mono._typing import Vector
from sklearn_mono.regression._probit._objective import Objective

WEAK_PRIOR = (1e-5, 0.05)  # per trial; between these it is a standard normal on log sigma
PRIOR_MULTIPLES = (256.0, 64.0, 16.0, 4.0, 1.0)  # of the weak prior's precision, to choose from
TYPICAL_SPREAD = 0.5  # of log sigma over the runs: the mean of an exponential prior on it
# The root mean square error of log sigma over the runs, up to which the likelihood is left alone.
# Its 95% interval then holds sigma within a factor of 2.
WELL_DETERMINED = np.log(2) / 1.96


@dataclass(frozen=True)
class JointFit:
    """The maximum of an objective, which has the prior that was chosen."""

    objective: Objective
    optimum: Optimum
    highest: float  # the log-likelihood per trial, without a prior if that has a finite maximum
    is_finite: bool = True  # whether it has
    is_runaway: bool = False  # whether only the prior keeps sigma from 0 or infinity

    @property
    def is_highest_penalised(self) -> bool:
        """Whether `highest` is not the plain maximum of the likelihood."""
        return not self.is_finite or bool(self.objective.ridge.any())


def fit_jointly(
    objective: Objective,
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
    """
    plain = objective.climb(start, max_iter, tol)
    is_finite = objective.is_finite_maximum(plain)
    if is_finite and (not chooses_prior or _doubt(objective, plain, n_trials) <= WELL_DETERMINED):
        return JointFit(objective, plain, objective.log_likelihood(plain))

    weak = float(np.clip(1 / n_trials, *WEAK_PRIOR))
    priors = [weak * multiple for multiple in PRIOR_MULTIPLES] if chooses_prior else [weak]
    chosen, optimum = _of_most_evidence(objective, start, priors, n_trials, max_iter, tol)
    if is_finite:
        return JointFit(chosen, optimum, objective.log_likelihood(plain))
    # Under a power link it may be the origin, and not the runs, that holds sigma back.
    is_runaway = chosen.scale_prior == weak or objective.likelihood.scale_link.power is not None
    return JointFit(chosen, optimum, chosen.log_likelihood(optimum), False, is_runaway)


def _doubt(objective: Objective, optimum: Optimum, n_trials: float) -> float:
    """Estimate the root mean square error of log sigma. The scale's columns are orthonormal."""
    variances = np.diag(invert_information(-optimum.hessian)[0])[-len(objective.origin) :]
    slope = objective.likelihood.scale_link.power or 1.0
    return float(slope * np.sqrt(variances.sum() / n_trials))


def _of_most_evidence(
    objective: Objective,
    start: Vector,
    priors: list[float],
    n_trials: float,
    max_iter: int,
    tol: float,
) -> tuple[Objective, Optimum]:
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
