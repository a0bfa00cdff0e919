"""From rows of counts to estimates in the user's units, with their errors."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from scipy import linalg, special

from sklearn_mono._families import CountFamily, make_family
from sklearn_mono._families.jets import ETA, ETA_ETA, SECOND, VALUE, D, Jet, Z
from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, Term, column_terms
from sklearn_mono._inference.uncertainty import (
    EstimatingEquations,
    RunScores,
    estimate_uncertainty,
)
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.links import MAX_EXPONENT
from sklearn_mono._numerics.newton import split_directions
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._typing import Mask, Matrix
from sklearn_mono.regression._count._likelihood import CountLikelihood, Frequencies
from sklearn_mono.regression._count._maximum import CountMaximum, Solver, maximize_counts
from sklearn_mono.regression._count._model import CountPrecision, CountPredictor, CountRoles
from sklearn_mono.regression._replicated_runs import ReplicatedRuns

# Endless directions, along which the likelihood has no finite maximum.
EXACT = 1e-4  # minus the log-probability of a run that is as good as certain
VALUE_ROUNDING = 1e-11  # of the log-likelihood
SINGULAR = 1e-12  # of the trace of a Gram matrix
FLAT = 1e-5  # less information leaves a linear predictor open by hundreds
TRACE_ROUNDING = 1e-15  # of the information
MOVES = 1e-4  # a relative change along such a direction that is more than a slow approach

# The dispersion.
VAGUE = 100.0  # an error this many times the dispersion, or 1, says nothing of it
NEAR_LARGEST = 0.9  # of the family's largest: the fit has drifted there
REJECTED = 0.01  # the p-value below which a summary doubts the Poisson variance
NO_DF = 1e-9
LEAST_VARIANCE = 1e-300

FITTED_EXACTLY = (
    "Some runs are fitted exactly, with all counts zero or at the limit. The terms that set them "
    "apart tend to infinity and have no error; the predictions are sound."
)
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


@dataclass(frozen=True)
class CountEstimates:
    """Everything that a fit finds."""

    predictor: CountPredictor
    precision: CountPrecision
    coefficients: Coefficients
    runs: ReplicatedRuns
    log_likelihood: float
    n_parameters: int
    n_iter: int
    converged: bool
    lacks_dispersion: bool  # whether the data leave it undetermined


def estimate_counts(
    runs: Runs,
    censored: Mask | None,
    roles: CountRoles,
    family_name: str,
    alpha: float,
    solver: Solver,
) -> CountEstimates:
    """Maximise the likelihood, and decode the result."""
    family = cast(CountFamily, make_family(family_name))
    table = Frequencies.of(runs.X, runs.y, runs.weights, censored)
    with one_blas_thread():
        likelihood = CountLikelihood.of(table, roles, family, alpha)
        maximum = maximize_counts(likelihood, solver)
        fit = _Assessment(maximum, runs)
    predictor = CountPredictor(
        family_name,
        roles.counts,
        fit.parts[ETA],
        fit.dispersion,
        float(table.unit * maximum.gain),
        roles.zeros,
        fit.parts.get(Z),
        fit.parts.get(D) if len(roles.dispersion) else None,
        float(runs.weights.sum()),
    )
    title = ["Count regression", family_name]
    if roles.zeros is not None:
        title.append(f"zeros {roles.zeros}")
    if censored is not None:
        title.append("censored")
    return CountEstimates(
        predictor,
        fit.precision(),
        fit.tabulate(", ".join(title)),
        ReplicatedRuns.of(runs, table.X, table.point[table.cell], censored=censored),
        float(table.unit * table.weight @ fit.jets[VALUE]),
        sum(part.size for part in likelihood.parts.values()),
        maximum.n_iter,
        maximum.converged,
        fit.lacks_dispersion,
    )


class _Assessment:
    """The fitted parts at a maximum, and their errors in the directions in which it is finite."""

    def __init__(self, maximum: CountMaximum, runs: Runs) -> None:
        likelihood = self.likelihood = maximum.likelihood
        self.parameters = maximum.parameters
        self.jets = likelihood.jets(likelihood.distributions(self.parameters))
        coded, jacobian = likelihood.coefficients(self.parameters)
        coded[0] -= likelihood.mean_offset
        self.parts = {
            k: likelihood.parts[k].decode(coded[own]) for k, own in likelihood.places.items()
        }

        information = -likelihood.derivatives(self.jets, self.parameters)[1]
        finite, self.endless, self.settled = _find_endless(likelihood, self.jets, information)
        self.to_coded = jacobian @ finite
        self.equations = EstimatingEquations(
            likelihood.table.unit * finite.T @ information @ finite,
            partial(_scores, likelihood, self.jets, finite, runs),
            runs.replication,
        )
        if not likelihood.family.has_likelihood:
            self.equations = self._scaled_by_pearson()
        self.uncertainty = estimate_uncertainty(self.equations)

    @property
    def dispersion(self) -> float:
        """The dispersion, or its value where all its terms are 0."""
        if D in self.parts:
            intercept = self.parts[D].linear.intercept
            return float(np.exp(np.clip(intercept, -MAX_EXPONENT, MAX_EXPONENT)))
        if self.likelihood.family.has_likelihood:
            return self.likelihood.held_dispersion
        return self.equations.dispersion

    @property
    def lacks_dispersion(self) -> bool:
        """Whether plain counts leave it undetermined. Other models find an endless direction."""
        likelihood = self.likelihood
        if not likelihood.family.has_likelihood:
            return bool(np.isinf(self.equations.df))
        if D not in self.parts or not likelihood.is_plain:
            return False
        working = self.parameters[-1]
        covariance, undetermined = self.equations.inverse
        is_vague = likelihood.table.unit * covariance[-1, -1] > (VAGUE * max(working, 1)) ** 2
        largest = likelihood.dispersion.to_working(likelihood.dispersion.largest)
        is_exact = likelihood.table.weight @ self.jets[VALUE] > -EXACT  # its curvature is rounding
        return bool(undetermined[-1] or is_vague or is_exact or working > NEAR_LARGEST * largest)

    def precision(self) -> CountPrecision:
        """Keep the errors of the parts, for the intervals."""
        root = self.to_coded @ self.uncertainty.root
        if D not in self.parts:  # Pearson's statistic is about a chi-squared variable
            log_error = float(np.sqrt(2 / self.equations.df))
        elif self.lacks_dispersion:
            log_error = np.inf
        else:  # the columns are orthonormal, so this is the root mean square over the runs
            log_error = float(linalg.norm(root[self.likelihood.places[D]]))
        df = self.uncertainty.df
        return CountPrecision(self._by_part(root), self._by_part(self.endless), df, log_error)

    def tabulate(self, title: str) -> Coefficients:
        """List the estimates of all parts. The dispersion stands for the intercept of its log."""
        likelihood = self.likelihood
        parts = likelihood.parts
        to_user = {k: part.coding.to_user() for k, part in parts.items()}
        diverges = {}
        for k, own in likelihood.places.items():
            change = np.abs(to_user[k] @ self.endless[own]).max(axis=1, initial=0.0)
            diverges[k] = change > MOVES * np.abs(to_user[k]).max(axis=1)
        notes = self._notes([k for k in parts if diverges[k].any()])

        def slopes(k: int, label: str = "") -> list[Term]:
            return column_terms(parts[k].indices, parts[k].coding.kept, label)

        rows = [INTERCEPT, *slopes(ETA)]
        estimates = {k: part.linear.estimate for k, part in self.parts.items()}
        if Z in parts:
            rows += [Term("zero:intercept"), *slopes(Z, "zero:")]
        if D in parts:
            # It is tested against the Poisson model, unless it is one value among many.
            null = None if len(parts[D].indices) else likelihood.dispersion.null
            rows.append(Term("dispersion", low=0.0, null=null, power=likelihood.dispersion.power))
            rows += slopes(D, "dispersion:")
            estimates[D][0] = self.dispersion
            to_user[D][0] *= self.dispersion
            diverges[D][0] |= self.lacks_dispersion

        jacobian = np.vstack([to_user[k] @ self.to_coded[likelihood.places[k]] for k in parts])
        uncertainty = self.uncertainty.of_functions(jacobian)
        uncertainty = uncertainty.without(np.concatenate(list(diverges.values())))
        df = self.equations.df
        if np.isfinite(df) and self.equations.n_replications < 2:
            note = f"Errors scaled by the dispersion, {self.dispersion:.4g}, with t on {df:g} df."
            uncertainty = replace(uncertainty, note=note)
        estimate = np.concatenate(list(estimates.values()))
        return Coefficients(rows, estimate, uncertainty, title, notes)

    def _notes(self, endless_parts: list[int]) -> list[str]:
        likelihood = self.likelihood
        family = likelihood.family
        is_free = D in self.parts
        notes = [FITTED_EXACTLY if likelihood.is_plain else ENDLESS_NOTES[k] for k in endless_parts]
        if self.equations.inverse[1].any() or (self.lacks_dispersion and is_free):
            notes.append("The likelihood is flat in some terms, which the data do not determine.")
        if self.lacks_dispersion and not is_free:
            notes.append("No degrees of freedom are left for the dispersion, which is taken as 1.")
        if family.fits_dispersion and not is_free:
            notes.append("The dispersion is at its bound, 0, and the errors take it as known.")
        if family.dispersion is None and likelihood.is_plain and self.equations.n_replications < 2:
            notes += _doubt_poisson(self._scaled_by_pearson())
        if likelihood.penalty.any():
            notes.append("The errors leave out the bias of the ridge penalty.")
        return notes

    def _by_part(self, directions: Matrix) -> dict[int, Matrix]:
        """Split changes of the coded coefficients, one per column, and decode each part's."""
        return {
            k: self.likelihood.parts[k].coding.to_centred(directions[own])
            for k, own in self.likelihood.places.items()
        }

    def _scaled_by_pearson(self) -> EstimatingEquations:
        """Estimate the variance over the mean. Runs at settled points say nothing of it."""
        table = self.likelihood.table
        weight = table.unit * table.weight * ~self.settled[table.point]
        df = float(weight.sum() - len(self.equations.information))
        if df <= NO_DF:
            return self.equations
        pearson = weight @ (self.jets[ETA] ** 2 / np.maximum(-self.jets[ETA_ETA], LEAST_VARIANCE))
        return replace(self.equations, dispersion=float(pearson / df), df=df)


def _find_endless(
    likelihood: CountLikelihood, jets: Jet, information: Matrix
) -> tuple[Matrix, Matrix, Mask]:
    """Find the finite directions, the endless ones, and the points that those have *settled*.

    Endless directions have next to no information. For plain counts they are known exactly: they
    move only points that are fitted with certainty, with all their counts at an end of the range.
    """
    table = likelihood.table
    nowhere = np.zeros(len(table.X), dtype=bool)
    if not likelihood.is_plain:
        least = FLAT + TRACE_ROUNDING * abs(np.trace(information))
        return *split_directions(information, least), nowhere

    at_end = table.y == 0
    if likelihood.limits is not None:
        at_end |= table.y == likelihood.limits[table.point]
    noise = EXACT + VALUE_ROUNDING * abs(table.weight @ jets[VALUE])
    exact = table.by_point(np.where(at_end, 0.0, 1.0)) == 0
    exact &= table.by_point(-jets[VALUE] - EXACT) < noise
    if not exact.any() or (likelihood.penalty.any() and not exact.all()):
        return np.eye(len(information)), information[:, :0], nowhere
    design = likelihood.parts[ETA].design
    gram = design[~exact].T @ design[~exact]
    finite, endless = split_directions(gram, SINGULAR * np.trace(gram))
    settled = exact & (np.abs(design @ endless) > MOVES).any(axis=1)
    if D in likelihood.parts:
        return linalg.block_diag(finite, 1.0), np.pad(endless, [(0, 1), (0, 0)]), settled
    return finite, endless, settled


def _scores(likelihood: CountLikelihood, jets: Jet, basis: Matrix, runs: Runs) -> RunScores:
    """Describe each cell's scores in the directions of `basis`."""
    table = likelihood.table

    def of_part(k: int) -> tuple[Matrix, Matrix]:
        slopes = (likelihood.parts[k].design @ basis[likelihood.places[k]]).take(table.point, 0)
        values = slopes * jets[k, :, None]
        slopes *= np.sqrt(np.maximum(-jets[SECOND[k, k], :, None], 0.0))
        return values, slopes

    if not likelihood.is_plain:
        scores, sensitivities = zip(*map(of_part, likelihood.parts), strict=True)
        return RunScores(np.sum(scores, axis=0), np.array(sensitivities), runs.weights, table.cell)
    values, sensitivity = of_part(ETA)
    if D in likelihood.parts:  # it is the last direction, and all runs inform it alike
        values[:, -1] = jets[D]
    return RunScores(values, sensitivity, runs.weights, table.cell)


def _doubt_poisson(scaled: EstimatingEquations) -> list[str]:
    """Say so if Pearson's statistic rejects the variance on which the errors rest."""
    if np.isinf(scaled.df) or special.chdtrc(scaled.df, scaled.df * scaled.dispersion) > REJECTED:
        return []
    return [
        f"The counts vary {scaled.dispersion:.3g} times as much as Poisson counts, so these errors "
        'are too small. predict_interval allows for that, as does family="negative_binomial".'
    ]
