"""What both emulators predict from: an equal mixture of warped, conditioned processes."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri, roots_hermitenorm

from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.gaussian_process._algebra import cholesky, pivoted_root, whiten
from sklearn_mono.gaussian_process._kernels import VALUE, Kernel, Sites
from sklearn_mono.gaussian_process._warp import Warp

BLOCK = 2**21  # entries of a temporary matrix
MAX_ANCHORS = 2000  # points at which sample paths have their exact joint law
N_NODES = 21  # of the quadrature for the moments of a warped normal


def blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut rows into slices that hold a bounded number of entries."""
    step = max(1, BLOCK // width)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def affine(X: Matrix) -> Matrix:
    """Put a column of ones before the inputs."""
    return np.column_stack([np.ones(len(X)), X])


@dataclass(frozen=True)
class Trend:
    """A mean affine(x) @ coef, estimated under a flat prior within the columns of `basis`."""

    basis: Matrix
    coef: Vector


@dataclass(frozen=True)
class Process:
    """A Gaussian process, conditioned on readings at `sites`.

    Their noise has the covariance diag(noise) + shared @ shared.T. The mean is the trend plus the
    covariance with the sites times `weights`.
    """

    kernel: Kernel
    sites: Sites
    noise: Vector
    weights: Vector
    warp: Warp
    shared: Matrix | None = None
    trend: Trend | None = None

    def mean(self, X: Matrix, wrt: int = VALUE) -> Vector:
        """Evaluate the mean of the process, or of its slope in one input."""
        mean = np.empty(len(X))
        for rows in blocks(len(X), len(self.sites)):
            mean[rows] = self.kernel(Sites.at(X[rows], wrt), self.sites) @ self.weights
        if self.trend is not None:
            mean += affine(X) @ self.trend.coef if wrt == VALUE else self.trend.coef[1 + wrt]
        return mean

    def along(self, through: Matrix, j: int, grid: Vector) -> Matrix:
        """Evaluate the mean without a trend on lines, one per row, where input j runs over `grid`.

        The kernel is a product, so a whole line costs about as much as one point.
        """
        inputs = np.arange(through.shape[1])
        across = self.kernel(Sites.at(through), self.sites, inputs[inputs != j])
        steps = Sites.at(np.broadcast_to(grid[:, None], (len(grid), len(inputs))))
        along = self.kernel(steps, self.sites, inputs[j : j + 1])
        return across @ (along * (self.weights / self.kernel.variance)).T


class Spread:
    """The covariance of a process. It holds a Cholesky factor, so only one lives at a time."""

    def __init__(self, process: Process) -> None:
        self.process, self.kernel = process, process.kernel
        covariance = self.kernel(process.sites)
        if process.shared is not None:
            covariance += process.shared @ process.shared.T
        self.factor = cholesky(covariance, process.noise)
        if process.trend is not None:
            self.design = whiten(self.factor, affine(process.sites.X) @ process.trend.basis)
            self.trend_factor = np.linalg.qr(self.design).R.T

    def parts(self, X: Matrix) -> tuple[Matrix, Matrix]:
        """Find A and B such that the covariance is the prior's, minus A'A, plus B'B."""
        explained = whiten(self.factor, self.kernel(Sites.at(X), self.process.sites).T)
        if self.process.trend is None:
            return explained, explained[:0]
        unexplained = (affine(X) @ self.process.trend.basis).T - self.design.T @ explained
        return explained, whiten(self.trend_factor, unexplained)

    def variance(self, X: Matrix) -> Vector:
        """Find the variance at each row."""
        variance = np.empty(len(X))
        for rows in blocks(len(X), len(self.factor)):
            lost, gained = (np.einsum("ij,ij->j", part, part) for part in self.parts(X[rows]))
            variance[rows] = np.maximum(self.kernel.variance - lost, 0) + gained
        return variance

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw centred paths: jointly at up to MAX_ANCHORS rows, and elsewhere given those."""
        anchors = X if len(X) <= MAX_ANCHORS else rng.choice(X, MAX_ANCHORS, replace=False)
        lost, gained = self.parts(anchors)
        covariance = self.kernel(Sites.at(anchors)) - lost.T @ lost + gained.T @ gained
        kept, root = pivoted_root(covariance, 1e-13 * self.kernel.variance)
        anchors, lost, gained = anchors[kept], lost[:, kept], gained[:, kept]
        shocks = rng.standard_normal((len(kept), n_samples))

        paths = np.empty((len(X), n_samples))
        for rows in blocks(len(X), max(len(self.factor), len(kept), n_samples)):
            less, more = self.parts(X[rows])
            cross = self.kernel(Sites.at(anchors), Sites.at(X[rows]))
            loading = whiten(root, cross - lost.T @ less + gained.T @ more)
            paths[rows] = loading.T @ shocks
            if len(X) > MAX_ANCHORS:
                left = self.kernel.variance + (more**2).sum(axis=0)
                left -= (less**2).sum(axis=0) + (loading**2).sum(axis=0)
                own = rng.standard_normal((len(left), n_samples))
                paths[rows] += np.sqrt(np.maximum(left, 0))[:, None] * own
        return paths


@dataclass(frozen=True)
class Posterior:
    """Equally likely processes on the same sites. All results are in coded units."""

    processes: list[Process]

    def predict(self, X: Matrix) -> Vector:
        """Average the processes' medians. Unlike the mixture's median, that keeps their order."""
        total = np.zeros(len(X))
        for process in self.processes:
            total += process.warp.inverse(process.mean(X))
        return total / len(self.processes)

    def along(self, through: Matrix, j: int, grid: Vector) -> Matrix:
        """Evaluate `predict` on lines, one per row, where input j runs over `grid`."""
        total = np.zeros((len(through), len(grid)))
        for process in self.processes:
            total += process.warp.inverse(process.along(through, j, grid))
        return total / len(self.processes)

    def gradient(self, X: Matrix) -> Matrix:
        """Differentiate `predict`."""
        total = np.zeros(X.shape)
        for process in self.processes:
            stretch = process.warp.inverse_slope(process.mean(X))
            for j in range(X.shape[1]):
                total[:, j] += stretch * process.mean(X, j)
        return total / len(self.processes)

    def std(self, X: Matrix) -> Vector:
        """Find the mixture's standard deviation, each process's moments by quadrature."""
        nodes, weights = roots_hermitenorm(N_NODES)
        weights /= weights.sum()
        center, squares = np.zeros(len(X)), np.zeros(len(X))
        for count, process in enumerate(self.processes, start=1):
            mean, std = process.mean(X), np.sqrt(Spread(process).variance(X))
            for rows in blocks(len(X), N_NODES):
                values = process.warp.inverse(mean[rows, None] + std[rows, None] * nodes)
                own = values @ weights
                step = own - center[rows]
                center[rows] += step / count
                squares[rows] += (values - own[:, None]) ** 2 @ weights + step**2 * (1 - 1 / count)
        return np.sqrt(squares / len(self.processes))

    def quantiles(self, X: Matrix, levels: tuple[float, ...]) -> Matrix:
        """Find the mixture's quantiles, a column for each level."""
        out = np.empty((len(X), len(levels)))
        for rows in blocks(len(X), len(self.processes)):
            means = np.array([process.mean(X[rows]) for process in self.processes])
            stds = np.sqrt([Spread(process).variance(X[rows]) for process in self.processes])
            for k, level in enumerate(levels):
                out[rows, k] = self._quantile(means, np.maximum(stds, 1e-100), level)
        return out

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths, each from a process taken at random."""
        paths = np.empty((len(X), n_samples))
        chosen = rng.integers(len(self.processes), size=n_samples)
        for s in np.unique(chosen):
            process, columns = self.processes[s], np.flatnonzero(chosen == s)
            centred = Spread(process).sample(X, len(columns), rng)
            paths[:, columns] = process.warp.inverse(process.mean(X)[:, None] + centred)
        return paths

    def _quantile(self, means: Matrix, stds: Matrix, level: float) -> Vector:
        """Search between the least and the greatest of the processes' own quantiles."""
        own = np.array(
            [
                process.warp.inverse(z)
                for process, z in zip(self.processes, means + ndtri(level) * stds, strict=True)
            ]
        )
        low, high = own.min(axis=0), own.max(axis=0)
        if len(own) == 1:
            return low
        excess = partial(self._excess, means, stds, level)
        tolerances = {"xatol": 1e-13, "xrtol": 1e-12}
        found = find_root(excess, (low, high), args=(np.arange(len(low)),), tolerances=tolerances)
        return np.where(found.success, found.x, np.median(own, axis=0))  # where they all agree

    def _excess(
        self, means: Matrix, stds: Matrix, level: float, u: Vector, rows: Indices
    ) -> Vector:
        z = np.array([process.warp.forward(u) for process in self.processes])
        rows = rows.astype(np.intp)
        return ndtr((z - means[:, rows]) / stds[:, rows]).mean(axis=0) - level

    def to_arrays(self) -> dict[str, Any]:
        """Reduce to what a saved model may hold."""
        first = self.processes[0]
        return {
            "kernel": first.kernel.name,
            "X": first.sites.X,
            "wrt": first.sites.wrt,
            "shared": first.shared,
            "trend": None if first.trend is None else list(astuple(first.trend)),
            "length_scale": np.array([p.kernel.length_scale for p in self.processes]),
            "variance": np.array([p.kernel.variance for p in self.processes]),
            "noise": np.array([p.noise for p in self.processes]),
            "weights": np.array([p.weights for p in self.processes]),
            "warp": np.array([astuple(p.warp) for p in self.processes]),
        }

    @classmethod
    def from_arrays(cls, state: dict[str, Any]) -> "Posterior":
        """Undo `to_arrays`."""
        sites = Sites(state["X"], state["wrt"])
        trend = None if state["trend"] is None else Trend(*state["trend"])
        rows = (state[key] for key in ("length_scale", "variance", "noise", "weights", "warp"))
        processes = []
        for length_scale, variance, noise, weights, warp in zip(*rows, strict=True):
            kernel = Kernel(state["kernel"], length_scale, float(variance))
            processes.append(
                Process(kernel, sites, noise, weights, Warp(*warp), state["shared"], trend)
            )
        return cls(processes)
