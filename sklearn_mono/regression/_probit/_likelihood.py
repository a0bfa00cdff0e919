"""The likelihood of P(success) = F(eta), with eta = x'b / sigma(z'g), and its derivatives."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.links import BinaryLink
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.regression._probit._scale import ScaleLink


class Index(NamedTuple):
    """Per row: eta, 1 / sigma, and the two derivatives of log sigma in z'g."""

    eta: Vector
    precision: Vector
    first: Vector
    second: Vector

    @classmethod
    def of(cls, X: Matrix, Z: Matrix, theta: Vector, scale_link: ScaleLink) -> "Index":
        """Evaluate the parameters ``theta = (b, g)``."""
        log_scale, first, second = scale_link.expand(Z @ theta[X.shape[1] :])
        precision = np.exp(-log_scale)
        return cls(X @ theta[: X.shape[1]] * precision, precision, first, second)

    def jacobian(self, X: Matrix, Z: Matrix) -> Matrix:
        """Differentiate each eta in theta."""
        return np.vstack([X.T * self.precision, Z.T * (-self.eta * self.first)]).T


@dataclass(frozen=True)
class Likelihood:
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

    def thinned(self, stride: int) -> "Likelihood":
        """Keep one row in `stride`."""
        X = np.asfortranarray(self.X[::stride])
        Z = np.asfortranarray(self.Z[::stride])
        share = self.share[::stride]
        return replace(self, X=X, Z=Z, won=self.won[::stride], share=share / share.sum())

    def index(self, theta: Vector) -> Index:
        """Evaluate every row."""
        return Index.of(self.X, self.Z, theta, self.scale_link)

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
        eta, precision, first, second = Index.of(X, Z, theta, self.scale_link)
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
