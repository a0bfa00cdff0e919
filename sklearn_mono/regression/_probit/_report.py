"""What is said of a fitted probit: its errors, tables and test, and its messages.

Each message names a cause, what was done about it, and a remedy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, Term, column_terms
from sklearn_mono._inference.hypothesis import HypothesisTest, chi2_test
from sklearn_mono._inference.uncertainty import EstimatingEquations, RunScores, Uncertainty
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._probit._calibration import bartlett_factor
from sklearn_mono.regression._probit._likelihood import MAX_LOG_SCALE, Outcomes
from sklearn_mono.regression._probit._maximum import ProbitFit
from sklearn_mono.regression._probit._model import ProbabilityLaws, ProbabilityModel

STD_ERRORS = ("auto", "observed", "expected", "sandwich")

FAR = 5  # the distance of a column's centre from 0, in ranges of its values
WILD = np.log(10)  # a term's effect on log sigma between 0 and that centre, plus its error
MAX_NAMED = 6  # terms in one message
COLLINEAR = "it is constant or collinear with earlier ones, like the last of a full set of dummies"
ABSORBED = "at these design points, other columns can change the probabilities in the same way"


@saved
@dataclass(frozen=True)
class ProbitReport:
    """A fitted model, with all that is said about it."""

    model: ProbabilityModel
    uncertainty: Uncertainty  # of `model.theta`
    notes: list[str]
    scale_gain: float  # in log-likelihood, over the homoskedastic model
    is_gain_penalised: bool
    has_trials: bool
    null: Vector | None = None  # the homoskedastic fit, which formats 1 and 2 did not keep

    def coefficients(self, title: str) -> Coefficients:
        """List the intercept, the mean terms and the scale terms."""
        mean = self.model.mean
        terms = [INTERCEPT, *column_terms(mean.terms, mean.kept)]
        terms += column_terms(self.model.scale.terms, label="scale:")
        return self._tabulate(terms, *self.model.in_user_units(), title)

    def effects(
        self, X: Matrix, share: Vector, discrete: list[Indices], title: str
    ) -> Coefficients:
        """List the average effect of each term in use. `discrete` has the terms of some columns."""
        effects, jacobian = self.model.average_slopes(X, share)
        used = self.model.terms
        for terms in discrete:
            if np.isin(terms, used).any():
                effects[terms], jacobian[terms] = self.model.average_changes(X, share, terms)
        rows = column_terms(used, np.count_nonzero(jacobian[used], axis=1) > 0)
        return self._tabulate(rows, effects[used], jacobian[used], title)

    def lr_test(self, laws: ProbabilityLaws) -> HypothesisTest:
        """Test against the homoskedastic model."""
        if self.model.scale.rank == 0:
            raise ValueError(
                "This model has no scale coefficient to test: scale_features is empty, or none of "
                "its columns is identified."
            )
        name = "Likelihood-ratio test" + ", of penalised fits" * self.is_gain_penalised
        with one_blas_thread():
            factor = 1.0 if self.null is None else bartlett_factor(laws, self.null)
        return chi2_test(name, 2 * self.scale_gain, self.model.scale.rank, factor)

    def _tabulate(
        self, terms: list[Term], estimate: Vector, jacobian: Matrix, title: str
    ) -> Coefficients:
        uncertainty = self.uncertainty.of_functions(jacobian)
        return Coefficients(terms, estimate, uncertainty, title, self.notes)


def estimating_equations(maximum: ProbitFit, outcomes: Outcomes) -> EstimatingEquations:
    """Give the information and the scores of the coded parameters, for their standard errors."""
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


def troubles(fit: ProbitFit, columns: Columns) -> list[str]:
    """List the reasons why the fit is not the plain maximum of the likelihood."""
    found = []
    optimum = fit.joint.optimum
    if fit.separating is not None:
        names = _name_terms(columns, fit.model.mean.terms[fit.separating]) or "the mean columns"
        found.append(
            f"The classes are separated {'' if fit.is_complete else 'in some rows '}by {names}, so "
            "the likelihood has no finite maximum. A faint ridge keeps the model finite"
            f"{', and sigma is 1' if fit.is_complete else ''}; the errors of those coefficients "
            "mean little. Set alpha above 0, use fewer columns, or add runs."
        )
    if fit.joint.is_runaway and optimum.converged:
        remedy = "Use fewer scale_features, set alpha above 0, or add runs."
        if fit.model.scale_link != "log":
            remedy += ' Centring the scale columns, or scale_link="log", may also help.'
        found.append(
            "The scale model is not identified by these runs: the likelihood is flat, or still "
            "rising as sigma goes to 0 or infinity somewhere, as when the classes are separated "
            f"there. A prior on log sigma keeps the model finite. {remedy}"
        )
    if not optimum.converged:
        found.append(
            f"Newton's method did not converge in {optimum.n_iter} steps, even with a weak "
            "penalty. Raise max_iter. If that does not help, the scale model is likely not "
            "identified: use fewer scale_features, or set alpha above 0."
        )
    return found


def idle_scale_terms(fit: ProbitFit, columns: Columns) -> list[str]:
    """Name the scale terms that were fixed at 0."""
    if fit.is_complete:
        return []
    scale = fit.model.scale
    dropped = {COLLINEAR: ~scale.kept & ~fit.absorbed, ABSORBED: fit.absorbed}
    return [
        f"The scale model is not identified in {_name_terms(columns, scale.terms[marked])}: "
        f"{cause}. Such a column gets the coefficient 0. Leave it out of scale_features."
        for cause, marked in dropped.items()
        if marked.any()
    ]


def remarks(fit: ProbitFit, n_trials: float, uncertainty: Uncertainty) -> list[str]:
    """List what to know before trusting the intervals."""
    objective = fit.joint.objective
    found = []
    if objective.scale_prior and not fit.joint.is_runaway:
        found.append(
            "The runs say little about the scale, so its coefficients are pulled toward 0 by a "
            f"prior of deviation {(objective.scale_prior * n_trials) ** -0.5:.2g} on log sigma. "
            "alpha=0 gives the plain maximum of the likelihood."
        )
    if objective.scale_prior or objective.ridge.any():
        found.append("The information includes the penalty, and the intervals ignore its bias.")
    if not uncertainty.known.all():
        found.append("A term has no error where the likelihood is flat, or not at a maximum.")
    return found


def far_origin(fit: ProbitFit, runs: Runs, uncertainty: Uncertainty) -> list[str]:
    """Say so if sigma at z = 0, the unit of the mean coefficients, is a wild extrapolation."""
    scale = fit.model.scale
    if fit.model.scale_link != "log" or not scale.rank:
        return []
    reach = scale.centre[:, None] * scale.rotation  # each term's part of log sigma at the centre
    size = np.abs(reach @ fit.model.theta[-scale.rank :])
    error = np.linalg.norm(reach @ uncertainty.root[-scale.rank :], axis=1)
    owners = runs.columns.owners[scale.terms]
    far = [
        j
        for j in np.flatnonzero(size + error > WILD)
        if abs(scale.centre[j]) > FAR * np.ptp(runs.X[:, owners[j]])
        or size[j] > MAX_LOG_SCALE / len(size)
    ]
    if not far:
        return []
    return [
        f"The origin of {_name_terms(runs.columns, scale.terms[far])} is far from the data. "
        "sigma is 1 at that origin, so the size of intercept_ and coef_, and their errors, mean "
        "little. Predictions and marginal effects are not affected. Centre the scale columns."
    ]


def _name_terms(columns: Columns, terms: Indices) -> str:
    """Name a column of numbers as such, and a level of a factor by its term."""
    names = columns.term_names()
    labels = [
        names[term] if columns.factor(owner) else columns.label(owner)
        for term, owner in zip(terms[:MAX_NAMED], columns.owners[terms], strict=False)
    ]
    more = f" and {len(terms) - MAX_NAMED} more" if len(terms) > MAX_NAMED else ""
    return ", ".join(labels) + more
