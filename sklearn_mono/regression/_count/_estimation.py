"""From rows of counts to estimates in the user's units."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import linalg

from sklearn_mono._families import CountFamily, Poisson, make_family
from sklearn_mono._families.jets import ETA, VALUE, D, Z
from sklearn_mono._inference.coefficients import INTERCEPT, Coefficients, Term
from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.links import MAX_EXPONENT
from sklearn_mono._typing import Indices, Mask, Matrix
from sklearn_mono.regression._count._joint_likelihood import JointLikelihood
from sklearn_mono.regression._count._joint_maximum import maximize_jointly
from sklearn_mono.regression._count._joint_uncertainty import assess_jointly, find_endless
from sklearn_mono.regression._count._likelihood import Frequencies, Likelihood
from sklearn_mono.regression._count._maximum import Solver, maximize_counts
from sklearn_mono.regression._count._part import CodedPart, CountPart
from sklearn_mono.regression._count._precision import CountPrecision, CountRecord
from sklearn_mono.regression._count._predictor import CountPredictor
from sklearn_mono.regression._count._roles import CountRoles
from sklearn_mono.regression._count._uncertainty import AT_BOUND, RIDGE_BIAS, assess


@dataclass(frozen=True)
class CountEstimates:
    """Everything that a fit finds."""

    predictor: CountPredictor
    precision: CountPrecision
    coefficients: Coefficients
    log_likelihood: float
    n_parameters: int
    n_iter: int
    converged: bool
    lacks_dispersion: bool = False  # whether the data leave it undetermined


class CountProblem:
    """The runs as a table, and the terms as coded columns."""

    def __init__(
        self, runs: Runs, censored: Mask | None, roles: CountRoles, family_name: str, alpha: float
    ) -> None:
        self.runs = runs
        self.roles = roles
        self.family_name = family_name
        self.family = cast(CountFamily, make_family(family_name))
        table = Frequencies.of(runs.X, runs.y, runs.weights, censored)
        self.unit = float(table.weight.mean())  # tolerances hold per distinct row, at any weights
        self.table = replace(table, weight=table.weight / self.unit)
        self.alpha = alpha / self.unit
        self.weight = self.table.by_point(1.0)
        self.terms: Matrix = runs.columns.expand(table.X)
        self.mean = self._code(roles.mean)
        offset = roles.counts.offset(table.X)
        self.shift = float(np.average(offset, weights=self.weight))
        self.poisson = Likelihood(
            self.table,
            self.mean.design,
            offset - self.shift,
            roles.counts.limits(table.X),
            self.mean.ridge,
            Poisson(),
            anchor=np.zeros(self.mean.size),
        )

    def estimate(self, solver: Solver) -> CountEstimates:
        """Maximise the likelihood, and decode the result."""
        if self.roles.is_plain(self.table.censored):
            return self._estimate_plain(solver)
        return self._estimate_jointly(solver)

    def _estimate_plain(self, solver: Solver) -> CountEstimates:
        maximum = maximize_counts(self.poisson, self.family, solver)
        jets = maximum.likelihood.jets(maximum.parameters)
        coded = maximum.likelihood.to_coefficients() @ maximum.parameters
        mean = self.mean.decode(coded, self.shift)
        found = assess(maximum, jets, self.family, self.mean.coding.to_user(), self.unit, self.runs)

        rows = [INTERCEPT, *self.mean.rows()]
        estimate = mean.estimate
        root = {ETA: self.mean.decode_directions(found.root[: self.mean.size])}
        endless = {ETA: self.mean.decode_directions(found.endless)}
        if found.has_dispersion_row:
            root[D] = found.root[-1:]
            endless[D] = np.zeros((1, found.endless.shape[1]))
            rows.append(self._dispersion_row())
            estimate = np.append(estimate, found.dispersion)
        gain = float(self.unit * maximum.gain)
        return CountEstimates(
            CountPredictor(self.family_name, self.roles.counts, mean, found.dispersion, gain),
            self._precision(root, endless, found.uncertainty, found.dispersion_error),
            Coefficients(rows, estimate, found.uncertainty, self._title(), found.notes),
            float(self.unit * self.table.weight @ jets[VALUE]),
            self.mean.size + self.family.fits_dispersion,
            maximum.n_iter,
            maximum.converged,
            found.lacks_dispersion,
        )

    def _estimate_jointly(self, solver: Solver) -> CountEstimates:
        parts = {ETA: self.mean}
        if self.roles.zeros is not None:
            parts[Z] = self._code(self.roles.zero)
        if self.family.fits_dispersion:
            parts[D] = self._code(self.roles.dispersion)
        whole = JointLikelihood(self.poisson, self.roles.zeros, parts)
        maximum = maximize_jointly(whole, self.family, solver)
        likelihood = maximum.likelihood
        jets = likelihood.jets(likelihood.distributions(maximum.parameters))
        fitted = {
            row: parts[row].decode(maximum.parameters[own], self.shift if row == ETA else 0.0)
            for row, own in likelihood.places.items()
        }
        dispersion = 0.0 if D in parts else 1.0
        if D in fitted:
            dispersion = float(np.exp(np.clip(fitted[D].estimate[0], -MAX_EXPONENT, MAX_EXPONENT)))
        predictor = CountPredictor(
            self.family_name,
            self.roles.counts,
            fitted[ETA],
            dispersion,
            float(self.unit * maximum.gain),
            self.roles.zeros,
            fitted.get(Z),
            fitted.get(D) if len(self.roles.dispersion) else None,
        )

        coded, endless = assess_jointly(maximum, jets, self.unit, self.runs)
        root = likelihood.decode(coded.root)
        # The columns are orthonormal, so this is the root mean square of the error over the runs.
        log_error = float(linalg.norm(coded.root[likelihood.places[D]])) if D in fitted else 0.0
        return CountEstimates(
            predictor,
            self._precision(root, likelihood.decode(endless), coded, log_error),
            self._tabulate(likelihood, fitted, dispersion, coded, endless),
            float(self.unit * self.table.weight @ jets[VALUE]),
            sum(part.size for part in parts.values()),
            maximum.n_iter,
            maximum.converged,
        )

    def _tabulate(
        self,
        likelihood: JointLikelihood,
        fitted: dict[int, CountPart],
        dispersion: float,
        coded: Uncertainty,
        endless: Matrix,
    ) -> Coefficients:
        """List the estimates of all parts. The dispersion stands for the intercept of its log."""
        parts = likelihood.parts
        diverges, notes = find_endless(likelihood, endless)
        rows = [INTERCEPT, *self.mean.rows()]
        estimate = np.concatenate([part.estimate for part in fitted.values()])
        jacobian = linalg.block_diag(*(part.coding.to_user() for part in parts.values()))
        if Z in parts:
            rows += [Term("zero:intercept"), *parts[Z].rows("zero:")]
        if D in parts:
            estimate[len(rows)] = dispersion
            jacobian[len(rows)] *= dispersion
            rows += [self._dispersion_row(), *parts[D].rows("dispersion:")]
        elif self.family.fits_dispersion:
            notes.append(AT_BOUND)
        if self.alpha:
            notes.append(RIDGE_BIAS)
        uncertainty = coded.of_functions(jacobian).without(diverges)
        return Coefficients(rows, estimate, uncertainty, self._title(), notes)

    def _code(self, indices: Indices) -> CodedPart:
        return CodedPart.of(self.terms, indices, self.weight, self.alpha)

    def _precision(
        self,
        root: dict[int, Matrix],
        endless: dict[int, Matrix],
        uncertainty: Uncertainty,
        dispersion_error: float,
    ) -> CountPrecision:
        record = CountRecord.of(self.table, self.runs)
        return CountPrecision(root, endless, float(uncertainty.df), dispersion_error, record)

    def _dispersion_row(self) -> Term:
        """Test the dispersion against the Poisson model, unless it is one value among many."""
        dispersion = self.family.dispersion
        assert dispersion is not None
        null = None if len(self.roles.dispersion) else dispersion.null
        return Term("dispersion", low=0.0, null=null, power=dispersion.power)

    def _title(self) -> str:
        words = ["Count regression", self.family_name]
        if self.roles.zeros is not None:
            words.append(f"zeros {self.roles.zeros}")
        if self.table.censored is not None:
            words.append("censored")
        return ", ".join(words)
