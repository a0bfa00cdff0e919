"""Conditioned Gaussian processes, and their mixture."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri, roots_hermitenorm

from sklearn_mono._gp.algebra import cholesky, pivoted_root, solve, unwhiten, whiten
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.warps import warp_inputs
from sklearn_mono._limits import blocks
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector

MAX_JOINT_ROWS = 2000  # points at which sample paths have their exact joint law
NO_VARIANCE = 1e-13  # as a share of the prior's
N_NODES = 21  # of the quadrature for the moments of a warped normal
LEAST_STD = 1e-100
QUANTILE_TOLERANCES = {"xatol": 1e-13, "xrtol": 1e-12}


class CovarianceFunction(Protocol):
    """What a process needs of its kernel."""

    @property
    def variance(self) -> float:
        """The variance at any point."""

    def __call__(self, a: Sites, b: Sites | None = None) -> Matrix:
        """Form the covariance of a with b or itself."""

    def combine(self, X: Matrix, sites: Sites, weights: Vector) -> Vector:
        """Add up each row's covariances with the sites, times `weights`."""

    def combine_gradient(self, X: Matrix, sites: Sites, weights: Vector) -> Matrix:
        """Differentiate `combine` in each input."""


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


@saved
@dataclass(frozen=True)
class Trend:
    """A mean affine(x) @ coef, uncertain along the columns of `basis`.

    Their coefficients have a standard normal prior, or a flat one.
    """

    basis: Matrix
    coef: Vector
    flat: bool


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
        return X if self.bends is None else warp_inputs(X, self.bends)[0]

    def mean(self, X: Matrix) -> Vector:
        """Evaluate the mean of the process."""
        return self.warped_mean(self.warp(X))

    def predict(self, X: Matrix) -> Vector:
        """Evaluate the median of the mean response."""
        return self.respond(self.mean(X))

    def gradient(self, X: Matrix) -> Matrix:
        """Differentiate `predict`."""
        warped, slopes = (X, 1.0) if self.bends is None else warp_inputs(X, self.bends)[:2]
        gradient = np.empty(X.shape)
        for rows in blocks(len(X), len(self.sites)):
            gradient[rows] = self.kernel.combine_gradient(warped[rows], self.sites, self.weights)
        if self.trend is not None:
            gradient += self.trend.coef[1:]
        return gradient * slopes * self.stretch(self.warped_mean(warped))[:, None]

    def warped_mean(self, warped: Matrix) -> Vector:
        """Evaluate the mean at rows that are already warped."""
        mean = np.empty(len(warped))
        for rows in blocks(len(warped), len(self.sites)):
            mean[rows] = self.kernel.combine(warped[rows], self.sites, self.weights)
        if self.trend is not None:
            mean += self.trend.coef[0] + warped @ self.trend.coef[1:]
        return mean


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
        white = whiten(self.factor, values - affine(self.readings.X) @ trend.coef)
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
        explained = whiten(self.factor, self.kernel(Sites.at(warped), self.readings).T)
        if self.process.trend is None:
            return explained, explained[:0]
        unexplained = (affine(warped) @ self.process.trend.basis).T - self.design.T @ explained
        return explained, whiten(self.trend_factor, unexplained)

    def covariance(self, warped: Matrix) -> Matrix:
        """Find the covariance of a few rows."""
        lost, gained = self.parts(warped)
        return self.kernel(Sites.at(warped)) - lost.T @ lost + gained.T @ gained

    def variance(self, X: Matrix) -> Vector:
        """Find the variance at each coded row."""
        variance = np.empty(len(X))
        for rows in blocks(len(X), len(self.factor)):
            parts = self.parts(self.process.warp(X[rows]))
            lost, gained = (np.einsum("ij,ij->j", part, part) for part in parts)
            variance[rows] = np.maximum(self.kernel.variance - lost, 0) + gained
        return variance

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw centred paths: jointly at up to MAX_JOINT_ROWS rows, and elsewhere given those."""
        X = self.process.warp(X)
        joint = X if len(X) <= MAX_JOINT_ROWS else rng.choice(X, MAX_JOINT_ROWS, replace=False)
        kept, root = pivoted_root(self.covariance(joint), NO_VARIANCE * self.kernel.variance)
        joint = joint[kept]
        lost, gained = self.parts(joint)
        shocks = rng.standard_normal((len(kept), n_samples))

        paths = np.empty((len(X), n_samples))
        for rows in blocks(len(X), max(len(self.factor), len(kept), n_samples)):
            less, more = self.parts(X[rows])
            cross = self.kernel(Sites.at(joint), Sites.at(X[rows]))
            loading = whiten(root, cross - lost.T @ less + gained.T @ more)
            paths[rows] = loading.T @ shocks
            if len(X) > MAX_JOINT_ROWS:
                left = self.kernel.variance + (more**2).sum(axis=0)
                left -= (less**2).sum(axis=0) + (loading**2).sum(axis=0)
                own = rng.standard_normal((len(left), n_samples))
                paths[rows] += np.sqrt(np.maximum(left, 0))[:, None] * own
        return paths


@saved
@dataclass(frozen=True)
class Mixture:
    """Processes and their probabilities. Rows and results are in coded units."""

    processes: list[Process]
    shares: Vector

    @classmethod
    def even(cls, processes: list[Process]) -> "Mixture":
        """Make the processes equally likely."""
        return cls(processes, np.full(len(processes), 1 / len(processes)))

    def cut(self, response: Vector) -> Vector:
        """Keep a response within the limits, which all processes share."""
        return self.processes[0].cut(response)

    def predict(self, X: Matrix) -> Vector:
        """Average the processes' medians. Unlike the mixture's median, that keeps their order."""
        total = np.zeros(len(X))
        for share, process in zip(self.shares, self.processes, strict=True):
            total += share * process.predict(X)
        return total

    def gradient(self, X: Matrix) -> Matrix:
        """Differentiate `predict`."""
        total = np.zeros(X.shape)
        for share, process in zip(self.shares, self.processes, strict=True):
            total += share * process.gradient(X)
        return total

    def stretch(self, X: Matrix) -> Vector:
        """Find how far the response moves for a unit move of the process."""
        slopes = (process.stretch(process.mean(X)) for process in self.processes)
        return sum(map(np.multiply, self.shares, slopes), np.zeros(len(X)))

    def std(self, X: Matrix) -> Vector:
        """Find the mixture's standard deviation, each process's moments by quadrature."""
        nodes, weights = roots_hermitenorm(N_NODES)
        weights /= weights.sum()
        center = np.zeros(len(X))
        squares = np.zeros(len(X))
        for share, seen, process in zip(
            self.shares, np.cumsum(self.shares), self.processes, strict=True
        ):
            mean = process.mean(X)
            std = np.sqrt(FactoredProcess(process).variance(X))
            for rows in blocks(len(X), N_NODES):
                values = process.respond(mean[rows, None] + std[rows, None] * nodes)
                own = values @ weights
                step = own - center[rows]
                center[rows] += step * (share / seen)
                within = (values - own[:, None]) ** 2 @ weights
                squares[rows] += share * (within + step**2 * (1 - share / seen))
        return np.sqrt(squares)

    def quantiles(self, X: Matrix, levels: tuple[float, ...]) -> Matrix:
        """Find the mixture's quantiles, a column for each level."""
        out = np.empty((len(X), len(levels)))
        for rows in blocks(len(X), len(levels) * len(self.processes)):
            means = np.array([process.mean(X[rows]) for process in self.processes])
            stds = np.sqrt(
                [FactoredProcess(process).variance(X[rows]) for process in self.processes]
            )
            out[rows] = self._quantiles(means, np.maximum(stds, LEAST_STD), np.array(levels))
        return self.cut(out)

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths, each from a process taken at random."""
        paths = np.empty((len(X), n_samples))
        chosen = rng.choice(len(self.processes), n_samples, p=self.shares)
        for s in np.unique(chosen):
            process = self.processes[s]
            columns = np.flatnonzero(chosen == s)
            centred = FactoredProcess(process).sample(X, len(columns), rng)
            paths[:, columns] = process.respond(process.mean(X)[:, None] + centred)
        return paths

    def _quantiles(self, means: Matrix, stds: Matrix, levels: Vector) -> Matrix:
        """Search between the least and the greatest of the processes' own quantiles."""
        latent = means[..., None] + ndtri(levels) * stds[..., None]
        own = np.array([p.link.inverse(z) for p, z in zip(self.processes, latent, strict=True)])
        if len(own) == 1:
            return own[0]
        found = find_root(
            partial(self._excess, means, stds),
            (own.min(axis=0), own.max(axis=0)),
            args=(np.arange(own.shape[1])[:, None], levels),
            tolerances=QUANTILE_TOLERANCES,
        )
        return np.where(found.success, found.x, np.median(own, axis=0))  # where they all agree

    def _excess(
        self, means: Matrix, stds: Matrix, u: Vector, rows: Indices, levels: Vector
    ) -> Vector:
        z = np.array([process.link.forward(u) for process in self.processes])
        rows = rows.astype(np.intp)
        below = ndtr((z - means[:, rows]) / stds[:, rows])
        return np.tensordot(self.shares, below, 1) - levels
