"""The likelihood of P(success) = F(eta), with eta = x'b / sigma(z'g), and its derivatives."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_mono._numerics.links import Link
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.regression._probit._scale import ScaleLink

BLOCK = 8192  # rows at a time, so that the temporaries stay in the cache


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
    """The log-likelihood per run. A row holds all the runs of one design point and outcome."""

    X: Matrix
    Z: Matrix
    won: Mask
    share: Vector  # of the total weight
    link: Link
    scale_link: ScaleLink

    def expand(self, theta: Vector) -> tuple[float, Vector, Matrix]:
        """Compute the value, the gradient and the Hessian."""
        value, gradient, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        expand = self._expand_joint if self.Z.shape[1] else self._expand_mean
        for start in range(0, len(self.X), BLOCK):
            block = expand(theta, slice(start, start + BLOCK))
            value, gradient, hessian = value + block[0], gradient + block[1], hessian + block[2]
        return value, gradient, hessian

    def thinned(self, stride: int) -> "Likelihood":
        """Keep one row in `stride`."""
        X, Z = np.asfortranarray(self.X[::stride]), np.asfortranarray(self.Z[::stride])
        share = self.share[::stride]
        return replace(self, X=X, Z=Z, won=self.won[::stride], share=share / share.sum())

    def index(self, theta: Vector) -> Index:
        """Evaluate every row."""
        return Index.of(self.X, self.Z, theta, self.scale_link)

    def scores(self, theta: Vector) -> Matrix:
        """Compute the gradient of one run in each row."""
        index = self.index(theta)
        return self.link.bernoulli(index.eta, self.won)[1][:, None] * index.jacobian(self.X, self.Z)

    def expected_information(self, theta: Vector) -> Matrix:
        """Average minus the Hessian over the outcomes."""
        index = self.index(theta)
        jacobian = index.jacobian(self.X, self.Z)
        return (jacobian.T * (self.share * self.link.information(index.eta))) @ jacobian

    def _expand_mean(self, theta: Vector, rows: slice) -> tuple[float, Vector, Matrix]:
        X, share = self.X[rows], self.share[rows]
        value, slope, curvature = self.link.bernoulli(X @ theta, self.won[rows])
        return float(share @ value), (share * slope) @ X, (X.T * (share * curvature)) @ X

    def _expand_joint(self, theta: Vector, rows: slice) -> tuple[float, Vector, Matrix]:
        X, Z, share = self.X[rows], self.Z[rows], self.share[rows]
        eta, precision, first, second = Index.of(X, Z, theta, self.scale_link)
        value, slope, curvature = self.link.bernoulli(eta, self.won[rows])
        slope, curvature = share * slope, share * curvature
        mixed = (curvature * eta + slope) * first
        hessian, q = np.empty((len(theta), len(theta))), X.shape[1]
        hessian[:q, :q] = (X.T * (curvature * precision**2)) @ X
        hessian[q:, :q] = (Z.T * (-mixed * precision)) @ X
        hessian[:q, q:] = hessian[q:, :q].T
        hessian[q:, q:] = (Z.T * (eta * (mixed * first - slope * second))) @ Z
        gradient = np.concatenate([(slope * precision) @ X, (-slope * eta * first) @ Z])
        return float(share @ value), gradient, hessian
