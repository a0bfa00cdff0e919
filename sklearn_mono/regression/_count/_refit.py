"""The fits that take over the intervals of a count model, where its own would claim too much."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_mono._families.negative_binomial import NegativeBinomial
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono.regression._count._estimation import CountEstimates, CountProblem
from sklearn_mono.regression._count._maximum import LEAST_MEAN, Solver
from sklearn_mono.regression._count._precision import CountRecord
from sklearn_mono.regression._count._predictor import CountPredictor
from sklearn_mono.regression._count._roles import CountRoles

SOLVER = Solver(max_iter=200, tol=1e-10)


@dataclass(frozen=True)
class Refit:
    """A fitted model with its runs and its ridge penalty."""

    predictor: CountPredictor
    record: CountRecord
    alpha: float

    def with_prior(self) -> CountEstimates:
        """Read the ridge as a prior. Clustered errors lack its part, so add the posterior's."""
        family = self.predictor.family_name
        fit = self._fit(family)
        if self.record.replication is None or not self.record.replication.any():
            return fit
        independent = replace(self, record=replace(self.record, replication=None))
        posterior = independent._fit(family).precision.root
        root = {k: np.hstack([own, posterior[k]]) for k, own in fit.precision.root.items()}
        return replace(fit, precision=replace(fit.precision, root=root))

    def overdispersed(self) -> tuple[CountEstimates, float] | None:
        """Give a Poisson model a dispersion, if it finds one, and say its share of the variance.

        The variance may grow as the mean or as its square. Counts with no other part choose
        between the two by the likelihood of a negative binomial law.
        """
        record = self.record
        at = self.predictor.at(record.X)[record.point]
        law = NegativeBinomial()
        mean = np.maximum(law.untruncated_mean(at), LEAST_MEAN)
        linear = None
        if self._roles.is_plain(record.censored) and at.limits is None:
            linear = self._fit("quasi_poisson")
            if not _exceeds(linear, 1.0):
                return None
        square = self._fit("negative_binomial")
        if linear is not None:
            phi = linear.predictor.dispersion
            densities = law.log_density(record.y, replace(at, dispersion=(phi - 1) / mean))
            if not _exceeds(square, 0.0) or record.weights @ densities > square.log_likelihood:
                return linear, 1 - 1 / phi
        if not _exceeds(square, 0.0):
            return None
        excess = square.predictor.dispersion * np.average(mean, weights=record.weights)
        return square, float(excess / (1 + excess))

    @property
    def _roles(self) -> CountRoles:
        predictor = self.predictor
        parts = predictor.mean, predictor.zero, predictor.log_dispersion
        terms = (np.empty(0, np.intp) if part is None else part.indices for part in parts)
        return CountRoles(predictor.roles, predictor.zeros, *terms)

    def _fit(self, family: str) -> CountEstimates:
        record = self.record
        rows = record.X[record.point], record.y, record.weights, record.replication
        runs = Runs(*rows, self.predictor.roles.columns, np.ones(len(record.y), dtype=bool))
        with one_blas_thread():
            problem = CountProblem(runs, record.censored, self._roles, family, self.alpha)
            return problem.estimate(SOLVER)


def _exceeds(fit: CountEstimates, poisson: float) -> bool:
    return fit.converged and not fit.lacks_dispersion and fit.predictor.dispersion > poisson
