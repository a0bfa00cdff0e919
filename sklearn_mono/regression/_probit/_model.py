"""A fitted probability and its intervals. It has centred terms, and sigma = 1 at their centre."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sklearn_mono._inference.coding import TermCoding
from sklearn_mono._inference.uncertainty import Uncertainty
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._prediction.family_laws import LinkLaw
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._probit._likelihood import SCALE_LINKS, LatentIndex
from sklearn_mono.regression._replicated_runs import (
    LinkIntervals,
    LinkResiduals,
    Widening,
)

LEAST_VARIANCE = 1e-12  # of a trial, where a residual is divided by its root
UNBOUNDED = 1e100  # an error of the index that leaves the probability anywhere


@saved
@dataclass(frozen=True)
class CodedTerms(TermCoding):
    """The coding of those terms that enter the mean, or the scale."""

    terms: Indices

    @classmethod
    def select(cls, terms: Indices, coding: TermCoding) -> "CodedTerms":
        """Record which terms a coding is of."""
        return cls(**vars(coding), terms=terms)


@saved
@dataclass(frozen=True)
class ProbabilityModel:
    """The probability as a function of all the terms. `theta` is for the coded ones."""

    link: str
    scale_link: str
    mean: CodedTerms
    scale: CodedTerms
    theta: Vector

    @property
    def terms(self) -> Indices:
        """The terms that enter the mean or the scale."""
        return np.union1d(self.mean.terms, self.scale.terms)

    def coded(self, X: Matrix) -> tuple[Matrix, Matrix]:
        """Code the terms of the mean, and those of the scale."""
        of_mean = self.mean.columns(X[:, self.mean.terms])
        return of_mean, self.scale.columns(X[:, self.scale.terms], intercept=False)

    def index(self, X: Matrix) -> Vector:
        """Compute eta, of which the probability is F(eta)."""
        return self._evaluate(X)[0].eta

    def linearise(self, X: Matrix) -> tuple[Vector, Matrix]:
        """Compute eta, and its Jacobian in `theta`."""
        index, coded, Z = self._evaluate(X)
        return index.eta, index.jacobian(coded, Z)

    def sigma(self, X: Matrix) -> Vector:
        """Compute the scale, which is 1 where the scale terms are 0."""
        return np.exp(-self._at_origin()[1]) / self._evaluate(X)[0].precision

    def in_user_units(self) -> tuple[Vector, Matrix]:
        """Find the intercept, mean and scale coefficients, and their Jacobian in `theta`.

        Moving sigma = 1 from the centre to the origin divides the mean by the origin's sigma. Under
        a power link it also divides the scale coefficients by the origin's base.
        """
        origin, log_scale, first, second = self._at_origin()
        power = SCALE_LINKS[self.scale_link].power or 1.0
        of_mean = np.exp(-log_scale) * self.mean.to_user()
        of_scale = self.scale.rotation
        b, g = np.split(self.theta, [of_mean.shape[1]])
        jacobian = linalg.block_diag(of_mean, first / power * of_scale)
        estimate = jacobian @ self.theta
        through_origin = np.r_[-first * of_mean @ b, second / power * of_scale @ g]
        jacobian[:, len(b) :] += np.outer(through_origin, origin)
        return estimate, jacobian

    def average_slopes(self, X: Matrix, share: Vector) -> tuple[Vector, Matrix]:
        """Average the derivative of the probability in each term, with the Jacobian in `theta`.

        It is ``mean(F' / sigma) b - mean(F' eta (log sigma)') g``, for that term's b and g.
        """
        index, coded, Z = self._evaluate(X)
        eta, precision, first, second = index
        density, bend = (share * part for part in LINKS[self.link].density(eta))
        of_eta = index.jacobian(coded, Z)
        q = coded.shape[1]
        factors = density @ precision, -density @ (eta * first)
        gradients = (bend * precision) @ of_eta, -((bend * eta + density) * first) @ of_eta
        gradients[0][q:] -= (density * precision * first) @ Z
        gradients[1][q:] -= (density * eta * second) @ Z

        maps = np.zeros((2, X.shape[1], len(self.theta)))
        maps[0, self.mean.terms, 1:q] = self.mean.rotation
        maps[1, self.scale.terms, q:] = self.scale.rotation
        direct = factors[0] * maps[0] + factors[1] * maps[1]
        return direct @ self.theta, direct + (maps @ self.theta).T @ np.array(gradients)

    def average_changes(self, X: Matrix, share: Vector, terms: Indices) -> tuple[Vector, Matrix]:
        """Average the change of probability as each of `terms` goes to 1, from where all are 0.

        They are the levels of one factor, or one column of numbers. Also give the Jacobian.
        """
        X = X.copy()
        X[:, terms] = 0
        baseline = self._average(X, share)
        changes = np.empty((len(terms), len(baseline)))
        for row, term in enumerate(terms):
            X[:, term] = 1
            changes[row] = self._average(X, share) - baseline
            X[:, term] = 0
        return changes[:, 0], changes[:, 1:]

    def _average(self, X: Matrix, share: Vector) -> Vector:
        """Give the mean probability, followed by its gradient."""
        link = LINKS[self.link]
        eta, jacobian = self.linearise(X)
        return np.r_[share @ link.cdf(eta), (share * link.density(eta)[0]) @ jacobian]

    def _evaluate(self, X: Matrix) -> tuple[LatentIndex, Matrix, Matrix]:
        coded, Z = self.coded(X)
        return LatentIndex.of(coded, Z, self.theta, SCALE_LINKS[self.scale_link]), coded, Z

    def _at_origin(self) -> tuple[Vector, float, float, float]:
        """Give the coded origin, and there log sigma with its two derivatives."""
        origin = coded_origin(self.scale)
        s = origin[None] @ self.theta[len(self.theta) - len(origin) :]
        log_scale, first, second = SCALE_LINKS[self.scale_link].expand(s)
        return origin, log_scale[0], first[0], second[0]


def coded_origin(coding: TermCoding) -> Vector:
    """Code the point where every term is 0."""
    return -coding.centre @ coding.rotation


@saved
@dataclass(frozen=True)
class ProbabilityLaws(LinkIntervals):
    """What the intervals of a model need. The `y` of its runs is their share of successes."""

    model: ProbabilityModel
    columns: Columns
    uncertainty: Uncertainty  # of `model.theta`

    def at(self, X: Matrix) -> LinkLaw:
        """Give the law of the second class's probability: Student's t for its index."""
        eta, jacobian = self.model.linearise(self.columns.expand(X))
        index = self.uncertainty.of_functions(jacobian)
        root = np.column_stack([self._widening.factor * index.root, ~index.known * UNBOUNDED])
        cdf = LINKS[self.model.link].cdf
        return LinkLaw(self._link_error(X, root), lambda errors: cdf(eta[:, None] + errors))

    @property
    def _df(self) -> float:
        return self.uncertainty.df

    def _find_widening(self) -> Widening:
        # A single trial cannot vary more than its chance says, and a sandwich has seen the rest.
        may_exceed = self.runs.trials.max() > 1 and self.uncertainty.method != "sandwich"
        pearson = self._find_residuals().residuals ** 2 if may_exceed else None
        return self.runs.widening(len(self.model.theta), self._df, pearson=pearson)

    def _find_residuals(self) -> LinkResiduals:
        runs = self.runs
        columns = self.columns
        link = LINKS[self.model.link]
        eta, jacobian = self.model.linearise(columns.expand(runs.X))
        chance = link.cdf(eta)[runs.row]
        spread = np.sqrt(np.maximum(chance * (1 - chance), LEAST_VARIANCE) / runs.trials)
        return LinkResiduals(
            columns,
            is_input=np.isin(np.arange(len(columns)), columns.owners[self.model.terms]),
            link=eta,
            design=jacobian,
            residuals=(runs.y - chance) / spread,
            gains=link.density(eta)[0][runs.row] / spread,
            is_discrete=True,
        )
