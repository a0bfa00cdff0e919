"""A mixture of processes: one for each draw of the kernel and its hyperparameters."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri, roots_hermitenorm

from sklearn_mono._gp.process import Process, Spread
from sklearn_mono._limits import blocks
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector

N_NODES = 21  # of the quadrature for the moments of a warped normal
LEAST_STD = 1e-100
QUANTILE_TOLERANCES = {"xatol": 1e-13, "xrtol": 1e-12}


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
            std = np.sqrt(Spread(process).variance(X))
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
            stds = np.sqrt([Spread(process).variance(X[rows]) for process in self.processes])
            out[rows] = self._quantiles(means, np.maximum(stds, LEAST_STD), np.array(levels))
        return self.cut(out)

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths, each from a process taken at random."""
        paths = np.empty((len(X), n_samples))
        # Equal shares are drawn as integers, so that saved models repeat their seeded paths.
        shares = self.shares if np.ptp(self.shares) else None
        chosen = rng.choice(len(self.processes), n_samples, p=shares)
        for s in np.unique(chosen):
            process = self.processes[s]
            columns = np.flatnonzero(chosen == s)
            centred = Spread(process).sample(X, len(columns), rng)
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
