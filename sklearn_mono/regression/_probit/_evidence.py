"""What a probit fit gives to the methods for standard errors."""

import numpy as np
from scipy import sparse

from sklearn_mono._inference.uncertainty import EstimatingEquations, RunScores
from sklearn_mono.regression._probit._maximum import Maximum
from sklearn_mono.regression._probit._outcomes import Outcomes

STD_ERRORS = ("auto", "observed", "expected", "sandwich")


def gather_evidence(maximum: Maximum, outcomes: Outcomes) -> EstimatingEquations:
    """Describe the coded parameters."""
    objective = maximum.joint.objective
    likelihood = objective.likelihood
    theta = maximum.model.theta
    total = outcomes.weights.sum()
    runs = outcomes.runs

    def scores() -> RunScores:
        values = likelihood.scores(theta)
        sensitivity = likelihood.sensitivity(theta)
        # A prior on the scale states a doubt that the runs' scores do not show.
        prior = total * (objective.penalty(theta)[2] - objective.ridge)
        if outcomes.trials is None:
            return RunScores(values, sensitivity, runs.weights, maximum.rows, beyond=prior)
        # A run has the scores of all its trials, which need not be independent.
        per_run = outcomes.weights / runs.weights[outcomes.run]
        values = sparse.csr_array((per_run, (outcomes.run, maximum.rows))) @ values
        own = maximum.rows[np.unique(outcomes.run, return_index=True)[1]]
        sensitivity = np.sqrt(outcomes.trials)[:, None] * sensitivity[own]
        return RunScores(values, sensitivity, runs.weights, beyond=prior)

    return EstimatingEquations(
        -total * maximum.joint.optimum.hessian,
        scores,
        runs.replication,
        expected_information=lambda: (
            total * (likelihood.expected_information(theta) + objective.penalty(theta)[2])
        ),
    )
