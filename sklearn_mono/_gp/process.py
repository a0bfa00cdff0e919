"""One conditioned Gaussian process: its mean, and its covariance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sklearn_mono._gp.algebra import cholesky, pivoted_root, solve, unwhiten, whiten, whiten_columns
from sklearn_mono._gp.blend import Blend, Departure
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.warps import warp_inputs
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector

MAX_JOINT_ROWS = 2000  # points at which sample paths have their exact joint law
NO_VARIANCE = 1e-13  # as a share of the prior's


class CovarianceFunction(Protocol):
    """What a process needs of its kernel."""

    @property
    def variance(self) -> float:
        """The variance at any point."""

    def __call__(self, a: Sites, b: Sites | None = None) -> Matrix:
        """Form the covariance of a with b or itself."""

    def combine(self, X: Matrix, sites: Sites, weights: Vector) -> tuple[Vector, Matrix]:
        """Sum each row's covariances with the sites, times `weights`. Also give the gradient."""


class ResponseMap(Protocol):
    """An increasing map from the coded response to the process."""

    def forward(self, y: Vector, /) -> Vector:
        """Map to the process."""

    def inverse(self, z: Vector) -> Vector:
        """Map values of the process back."""

    def inverse_slope(self, z: Vector) -> Vector:
        """Differentiate `inverse`."""


def affine(X: Matrix) -> Matrix:
    """Put a column of ones before the inputs."""
    return np.column_stack([np.ones(len(X)), X])


def halves(ends: Matrix) -> Matrix:
    """Split the ends of secants into the upper and the lower ones."""
    return ends.reshape(2, len(ends) // 2, *ends.shape[1:])


@saved
@dataclass(frozen=True)
class Trend:
    """A mean affine(x) @ coef, uncertain along the columns of `basis`.

    Their coefficients have a standard normal prior, or a flat one. A `blend` bends the plane.
    """

    basis: Matrix
    coef: Vector
    flat: bool
    blend: Blend | None = None

    def __call__(self, warped: Matrix) -> Vector:
        """Evaluate the mean."""
        plane = self.coef[0] + warped @ self.coef[1:]
        return plane + Departure(self.blend, warped).value if self.blend else plane

    def gradient(self, warped: Matrix) -> Matrix:
        """Differentiate it."""
        slopes = self.coef[1:]
        return slopes + Departure(self.blend, warped).by_inputs() if self.blend else slopes


@saved
@dataclass(frozen=True)
class Process:
    """A Gaussian process of the warped inputs, which `link` maps to the response.

    Its mean is the trend plus the covariance with the `sites` times `weights`. The first sites are
    readings, whose noise has the covariance diag(noise) + shared @ shared.T. Any further ones push
    the mean to keep its signs, and leave the covariance as it is.
    """

    kernel: CovarianceFunction
    sites: Sites  # in warped inputs
    noise: Vector
    weights: Vector
    link: ResponseMap
    shared: Matrix | None = None
    trend: Trend | None = None
    bends: Vector | None = None
    limits: Vector | None = None  # a floor and a ceiling, at which the response is cut off

    def cut(self, response: Vector) -> Vector:
        """Keep a response within the limits."""
        return response if self.limits is None else np.clip(response, *self.limits)

    def respond(self, z: Vector) -> Vector:
        """Map values of the process to the response."""
        return self.cut(self.link.inverse(z))

    def stretch(self, z: Vector) -> Vector:
        """Differentiate `respond`."""
        slope = self.link.inverse_slope(z)
        return slope if self.limits is None else slope * (self.respond(z) == self.link.inverse(z))

    def warp(self, X: Matrix) -> Matrix:
        """Warp coded rows."""
        return X if self.bends is None else warp_inputs(X, self.bends, 1)[0]

    def mean(self, X: Matrix) -> Vector:
        """Evaluate the mean of the process."""
        return self.warped_mean(self.warp(X))

    def predict(self, X: Matrix) -> Vector:
        """Evaluate the median of the mean response."""
        return self.respond(self.mean(X))

    def gradient(self, X: Matrix) -> Matrix:
        """Differentiate `predict`."""
        warped, slopes = (X, 1.0) if self.bends is None else warp_inputs(X, self.bends, 2)
        mean = self.trend_at(warped)
        gradient = np.empty(X.shape)
        for rows in _row_blocks(len(X), len(self.sites)):
            of_sites, gradient[rows] = self.kernel.combine(warped[rows], self.sites, self.weights)
            mean[rows] += of_sites
        if self.trend is not None:
            gradient += self.trend.gradient(warped)
        return gradient * slopes * self.stretch(mean)[:, None]

    def warped_mean(self, warped: Matrix) -> Vector:
        """Evaluate the mean at rows that are already warped."""
        mean = self.trend_at(warped)
        for rows in _row_blocks(len(warped), len(self.sites)):
            mean[rows] += self.weights @ self.kernel(self.sites, Sites.at(warped[rows]))
        return mean

    def trend_at(self, warped: Matrix) -> Vector:
        """Evaluate the trend alone."""
        return np.zeros(len(warped)) if self.trend is None else self.trend(warped)


class FactoredProcess:
    """A process with the Cholesky factor of its readings, and so with its posterior covariance.

    The factor is large, so few of these should live at a time.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        self.kernel = process.kernel
        self.readings = process.sites[: len(process.noise)]
        covariance = self.kernel(self.readings)
        if process.shared is not None:
            covariance += process.shared @ process.shared.T
        self.factor = cholesky(covariance, process.noise)
        if process.trend is not None:
            self.design = whiten(self.factor, affine(self.readings.X) @ process.trend.basis)
            prior = np.eye(self.design.shape[1]) * (not process.trend.flat)
            self.trend_factor = np.linalg.qr(np.vstack([self.design, prior])).R.T

    def condition(self, values: Vector) -> Process:
        """Give the process, whose trend is still the prior's, these values at its readings."""
        trend = self.process.trend
        assert trend is not None
        white = whiten(self.factor, values - trend(self.readings.X))
        move = solve(self.trend_factor, white @ self.design)
        weights = unwhiten(self.factor, white - self.design @ move)
        trend = replace(trend, coef=trend.coef + trend.basis @ move)
        self.process = replace(self.process, weights=weights, trend=trend)
        return self.process

    def push(self, warped: Matrix, forces: Vector) -> Process:
        """Move the mean by its covariance with these rows times `forces`."""
        process = self.process
        assert process.trend is not None
        lost, gained = self.parts(warped)
        move = unwhiten(self.trend_factor, gained @ forces)
        weights = process.weights - unwhiten(self.factor, lost @ forces + self.design @ move)
        return replace(
            process,
            sites=self.readings + Sites.at(warped),
            weights=np.concatenate([weights, forces]),
            trend=replace(process.trend, coef=process.trend.coef + process.trend.basis @ move),
        )

    def parts(self, warped: Matrix) -> tuple[Matrix, Matrix]:
        """Find A and B such that the covariance is the prior's, minus A'A, plus B'B."""
        return self._parts(warped, self.kernel(self.readings, Sites.at(warped)))

    def covariance(self, warped: Matrix) -> Matrix:
        """Find the covariance of a few rows."""
        lost, gained = self.parts(warped)
        return self.kernel(Sites.at(warped)) - lost.T @ lost + gained.T @ gained

    def covariance_of_rises(self, warped: Matrix) -> Matrix:
        """Find the covariance of the first half of some rows less the second half."""
        upper, lower = map(Sites.at, halves(warped))
        across = self.kernel(upper, lower)
        prior = self.kernel(upper) - across - across.T + self.kernel(lower)
        lost, gained = (np.subtract(*halves(part.T)) for part in self.parts(warped))
        return prior - lost @ lost.T + gained @ gained.T

    def moments(self, X: Matrix, process: Process | None = None) -> tuple[Vector, Vector]:
        """Find the mean and the variance at each coded row. `process` is this one, after a push."""
        process = process or self.process
        warped = process.warp(X)
        mean = process.trend_at(warped)
        variance = np.empty(len(X))
        for rows in _row_blocks(len(X), len(process.sites)):
            covariance = self.kernel(process.sites, Sites.at(warped[rows]))
            mean[rows] += process.weights @ covariance
            parts = self._parts(warped[rows], covariance[: len(self.factor)])
            lost, gained = (np.einsum("ij,ij->j", part, part) for part in parts)
            variance[rows] = np.maximum(self.kernel.variance - lost, 0) + gained
        return mean, variance

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths: jointly at up to MAX_JOINT_ROWS rows, and at more given some of them."""
        warped = self.process.warp(X)
        least = NO_VARIANCE * self.kernel.variance
        paths = np.tile(self.process.warped_mean(warped)[:, None], n_samples)
        if len(X) <= MAX_JOINT_ROWS:
            order, root = pivoted_root(self.covariance(warped), least, whole=True)
            paths[order] += root @ rng.standard_normal((root.shape[1], n_samples))
            return paths

        # The more rows, the fewer of them carry the paths, and so the less each row costs.
        n_joint = max(MAX_JOINT_ROWS**2 // len(X), math.ceil(MAX_JOINT_ROWS / 8))
        joint = rng.choice(warped, min(2 * n_joint, MAX_JOINT_ROWS), replace=False)
        kept, root = pivoted_root(self.covariance(joint), least)
        joint, root = joint[kept[:n_joint]], root[:n_joint, :n_joint]
        lost, gained = self.parts(joint)
        shocks = rng.standard_normal((len(joint), n_samples))
        for rows in _row_blocks(len(X), len(joint)):
            less, more = self.parts(warped[rows])
            cross = self.kernel(Sites.at(joint), Sites.at(warped[rows]))
            cross -= np.vstack([lost, -gained]).T @ np.vstack([less, more])
            loading = whiten_columns(root, cross)
            left = self.kernel.variance + np.einsum("ij,ij->j", more, more)
            left -= np.einsum("ij,ij->j", less, less) + np.einsum("ij,ij->j", loading, loading)
            own = np.sqrt(np.maximum(left, 0))[:, None] * rng.standard_normal(paths[rows].shape)
            paths[rows] += loading.T @ shocks + own
        return paths

    def _parts(self, warped: Matrix, with_readings: Matrix) -> tuple[Matrix, Matrix]:
        explained = whiten_columns(self.factor, with_readings)
        if (trend := self.process.trend) is None:
            return explained, explained[:0]
        unexplained = trend.basis[1:].T @ warped.T - self.design.T @ explained
        return explained, whiten_columns(self.trend_factor, unexplained + trend.basis[:1].T)


def _row_blocks(n_rows: int, n_sites: int) -> Iterator[slice]:
    """Cut rows into blocks that stay in the cache, but are long enough for BLAS."""
    return blocks(n_rows, min(n_sites, 128), 4 * CACHE_BLOCK)
