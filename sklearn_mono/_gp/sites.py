"""Expectation propagation for counts and shares: all sites are refitted at once, in sweeps."""

import math

import numpy as np

from sklearn_mono._gp.algebra import invert
from sklearn_mono._gp.evidence import Evidence, State
from sklearn_mono._gp.family_likelihood import FamilyWorking
from sklearn_mono._gp.mode import Mode, climb
from sklearn_mono._gp.tallies import MAX_MOVE
from sklearn_mono._typing import Vector

MAX_STEPS = 8
MAX_SWEEPS = 10
SETTLED = 0.15  # a move of the posterior, over its deviation, that ends them


def climb_with_sites(evidence: Evidence, start: Mode) -> tuple[Evidence, Mode]:
    """Climb on with sites that follow. Fixed ones would hold back a process that separates runs.

    Where the sites have settled, the evidence has the gradient that it would have if they stayed.
    """
    best, highest = evidence, -math.inf

    def density(white: Vector) -> tuple[float, Vector]:
        nonlocal best, highest
        if evidence.prior.values(white) is None:
            return evidence(white)
        own = with_sites(best, white)
        value, gradient = own(white)
        if value > highest:
            best, highest = own, value
        return value, gradient

    mode = climb(density, start.x, start.covariance, MAX_STEPS)
    return best, mode


def with_sites(evidence: Evidence, white: Vector) -> Evidence:
    """Refit the sites at these hyperparameters, until the posterior stays."""
    for _ in range(MAX_SWEEPS):
        state = evidence.state(white)
        working = state.working
        assert isinstance(working, FamilyWorking)
        data = working.data
        mean, variance = _posterior(state, working)
        skew = working.skew
        reach = MAX_MOVE / data.scale
        near = skew.forward(np.clip(skew.inverse(mean), data.anchor - reach, data.anchor + reach))
        evidence = evidence.given(data.refitted(skew, near, variance, working.dispersion))
        if np.all((mean - skew.forward(data.anchor)) ** 2 <= SETTLED**2 * variance):
            break
    return evidence


def _posterior(state: State, working: FamilyWorking) -> tuple[Vector, Vector]:
    """Find the mean and the variance of what each site reads, which includes any roughness."""
    conditioned = state.condition()
    precision = invert(conditioned.factor)
    noise = working.sampling_variance * working.slope**2
    if working.shared is None:
        return (
            working.response - noise * conditioned.weights,
            noise - noise**2 * precision.diagonal(),
        )
    errors = np.diag(noise) + working.shared @ working.shared.T
    explained = np.sum(errors @ precision * errors, axis=1)
    return working.response - errors @ conditioned.weights, errors.diagonal() - explained
