"""Binary outcomes and their likelihood: P(success) = F(eta), with eta = x'b / sigma(z'g).

The scale link h gives sigma by h(sigma) = h(1) + z'g. The outcomes are two labels, or the
proportions of some trials.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sklearn_mono._families.binomial import Binomial
from sklearn_mono._inputs.classes import find_classes, successes
from sklearn_mono._inputs.counts import check_proportions, read_trials
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.links import BinaryLink, Expansion
from sklearn_mono._typing import Indices, Mask, Matrix, Table, Vector
from sklearn_mono.regression._replicated_runs import ReplicatedRuns

MAX_LOG_SCALE = 150.0  # far from overflow, also when squared
LEAST_BASE = 1e-12  # of a power link, which must be positive


@dataclass(frozen=True)
class Outcomes:
    """The successes and failures of the runs. A run of several trials may have one of each."""

    runs: Runs
    classes: NDArray[Any]
    trials: Vector | None  # per run
    run: Indices
    won: Mask
    weights: Vector  # the number of trials, times the run's weight

    @classmethod
    def of(cls, runs: Runs, trials: Table) -> "Outcomes":
        """Read `runs.y` as labels or, given `trials`, as the share of those that succeeded."""
        if trials is None:
            classes = find_classes(runs.y)
            won = successes(runs.y, classes)
            return cls(runs, classes, None, np.arange(len(won)), won, runs.weights)
        check_proportions(runs.y)
        trials = read_trials(trials, runs.kept)
        shares = np.column_stack([1 - runs.y, runs.y])
        run, outcome = np.nonzero(shares)
        weights = (runs.weights * trials)[run] * shares[run, outcome]
        return cls(runs, find_classes(outcome), trials, run, outcome == 1, weights)

    @property
    def constant(self) -> float:
        """The part of the log-likelihood that depends on no parameter."""
        if self.trials is None:
            return 0.0
        return float(self.runs.weights @ log_orderings(self.runs.y, self.trials))

    def keep(self, rows: Indices) -> ReplicatedRuns:
        """Copy the runs, with their share of successes. Outcomes with equal `rows` were pooled."""
        runs = self.runs
        first = np.empty(rows.max() + 1, dtype=np.intp)
        first[rows] = self.run
        row = np.empty(len(runs.X), dtype=np.intp)
        row[self.run] = rows
        if self.trials is None:
            runs = replace(runs, y=self.won.astype(float))
        return ReplicatedRuns.of(runs, runs.X[first], row, self.trials)


@dataclass(frozen=True)
class ScaleLink:
    """``sigma = (1 + s) ** power``, or ``exp(s)`` without a power."""

    power: float | None

    def allows(self, s: Vector) -> bool:
        """Whether every sigma is positive, and far from overflow."""
        if self.power is None:
            return bool(np.abs(s).max() < MAX_LOG_SCALE)
        return bool(s.min() > LEAST_BASE - 1)

    def expand(self, s: Vector) -> Expansion:
        """Compute log sigma and its two derivatives in s, holding s to what is allowed."""
        if self.power is None:
            return s.clip(-MAX_LOG_SCALE, MAX_LOG_SCALE), np.ones(len(s)), np.zeros(len(s))
        base = np.maximum(1 + s, LEAST_BASE)
        first = self.power / base
        return self.power * np.log(base), first, -first / base


SCALE_LINKS = {"log": ScaleLink(None), "sqrt": ScaleLink(2.0), "identity": ScaleLink(1.0)}


class LatentIndex(NamedTuple):
    """Per row: eta, 1 / sigma, and the two derivatives of log sigma in z'g."""

    eta: Vector
    precision: Vector
    first: Vector
    second: Vector

    @classmethod
    def of(cls, X: Matrix, Z: Matrix, theta: Vector, scale_link: ScaleLink) -> "LatentIndex":
        """Evaluate the parameters ``theta = (b, g)``."""
        log_scale, first, second = scale_link.expand(Z @ theta[X.shape[1] :])
        precision = np.exp(-log_scale)
        return cls(X @ theta[: X.shape[1]] * precision, precision, first, second)

    def jacobian(self, X: Matrix, Z: Matrix) -> Matrix:
        """Differentiate each eta in theta."""
        return np.vstack([X.T * self.precision, Z.T * (-self.eta * self.first)]).T


@dataclass(frozen=True)
class BinaryLikelihood:
    """The log-likelihood per trial. A row holds all the trials of one design point and outcome."""

    X: Matrix
    Z: Matrix
    won: Mask
    share: Vector  # of the total weight
    link: BinaryLink
    scale_link: ScaleLink

    def expand(self, theta: Vector) -> tuple[float, Vector, Matrix]:
        """Compute the value, the gradient and the Hessian."""
        value = 0.0
        gradient = np.zeros(len(theta))
        hessian = np.zeros((len(theta), len(theta)))
        expand = self._expand_joint if self.Z.shape[1] else self._expand_mean
        for rows in blocks(len(self.X), entries=CACHE_BLOCK):
            block = expand(theta, rows)
            value += block[0]
            gradient += block[1]
            hessian += block[2]
        return value, gradient, hessian

    def thinned(self, stride: int) -> "BinaryLikelihood":
        """Keep one row in `stride`."""
        X = np.asfortranarray(self.X[::stride])
        Z = np.asfortranarray(self.Z[::stride])
        share = self.share[::stride]
        return replace(self, X=X, Z=Z, won=self.won[::stride], share=share / share.sum())

    def index(self, theta: Vector) -> LatentIndex:
        """Evaluate every row."""
        return LatentIndex.of(self.X, self.Z, theta, self.scale_link)

    def scores(self, theta: Vector) -> Matrix:
        """Compute the gradient of one trial in each row."""
        index = self.index(theta)
        return self.link.bernoulli(index.eta, self.won)[1][:, None] * index.jacobian(self.X, self.Z)

    def sensitivity(self, theta: Vector) -> Matrix:
        """Compute the rows whose outer products are the expected information of one trial."""
        index = self.index(theta)
        return np.sqrt(self.link.information(index.eta))[:, None] * index.jacobian(self.X, self.Z)

    def expected_information(self, theta: Vector) -> Matrix:
        """Average minus the Hessian over the outcomes."""
        rows = self.sensitivity(theta)
        return (rows.T * self.share) @ rows

    def _expand_mean(self, theta: Vector, rows: slice) -> tuple[float, Vector, Matrix]:
        X = self.X[rows]
        share = self.share[rows]
        value, slope, curvature = self.link.bernoulli(X @ theta, self.won[rows])
        return float(share @ value), (share * slope) @ X, (X.T * (share * curvature)) @ X

    def _expand_joint(self, theta: Vector, rows: slice) -> tuple[float, Vector, Matrix]:
        X = self.X[rows]
        Z = self.Z[rows]
        share = self.share[rows]
        eta, precision, first, second = LatentIndex.of(X, Z, theta, self.scale_link)
        value, slope, curvature = self.link.bernoulli(eta, self.won[rows])
        slope = share * slope
        curvature = share * curvature
        mixed = (curvature * eta + slope) * first
        q = X.shape[1]
        hessian = np.empty((len(theta), len(theta)))
        hessian[:q, :q] = (X.T * (curvature * precision**2)) @ X
        hessian[q:, :q] = (Z.T * (-mixed * precision)) @ X
        hessian[:q, q:] = hessian[q:, :q].T
        hessian[q:, q:] = (Z.T * (eta * (mixed * first - slope * second))) @ Z
        gradient = np.concatenate([(slope * precision) @ X, (-slope * eta * first) @ Z])
        return float(share @ value), gradient, hessian


def log_orderings(y: Vector, trials: Vector) -> Vector:
    """Compute the log of the binomial coefficients, for the proportions `y`."""
    return Binomial().saturated(y, trials, 1.0) + trials * (special.entr(y) + special.entr(1 - y))
