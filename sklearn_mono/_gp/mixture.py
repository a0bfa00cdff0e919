"""A mixture of processes, one for each draw of the kernel and its hyperparameters.

A query costs time for each process. So a fit *thins* its draws: as few as two of them, with the
right shares, give nearly the mean of all, and a few more give nearly their quantiles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri, roots_hermitenorm

from sklearn_mono._gp.process import FactoredProcess, Process
from sklearn_mono._limits import CACHE_BLOCK, MEMORY_BLOCK, blocks
from sklearn_mono._numerics.roots import find_roots
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

SPREAD_FACTOR = 3  # a law needs so many times the draws that a mean does
MATCHED_SCORES = np.array([-2.0, -1.0, 1.0, 2.0])  # in deviations, where probabilities are matched
# Quadrature for the moments of a warped normal, and of one that is cut off at a limit.
SMOOTH_RULE = roots_hermitenorm(11)
KINKED_RULE = roots_hermitenorm(21)
LEAST_STD = 1e-100
MAX_SCORE = 40.0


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

    def with_shares(self, shares: Vector) -> "Mixture":
        """Give the processes other probabilities, and drop those that have none."""
        kept = np.flatnonzero(shares)
        return Mixture([self.processes[k] for k in kept], shares[kept])

    def cut(self, response: Vector) -> Vector:
        """Keep a response within the limits, which all processes share."""
        return self.processes[0].cut(response)

    def predict(self, X: Matrix) -> Vector:
        """Average the processes' medians. Unlike the mixture's median, that keeps their order."""
        return self._average(lambda process: process.predict(X))

    def gradient(self, X: Matrix) -> Matrix:
        """Differentiate `predict`."""
        return self._average(lambda process: process.gradient(X))

    def stretch(self, X: Matrix) -> Vector:
        """Find how far the response moves for a unit move of the process."""
        return self._average(lambda process: process.stretch(process.mean(X)))

    def center_and_std(self, X: Matrix) -> Matrix:
        """Find `predict` and the mixture's standard deviation, a row each."""
        return self._by_blocks(X, lambda law: np.c_[law.center, law.std()]).T

    def summary(self, X: Matrix, levels: tuple[float, ...]) -> Matrix:
        """Find `predict` and then the mixture's quantile at each level, a column each."""
        return self._by_blocks(X, lambda law: np.c_[law.center, self.cut(law.quantiles(levels))])

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths, each from a process taken at random."""
        paths = np.empty((len(X), n_samples))
        chosen = rng.choice(len(self.processes), n_samples, p=self.shares)
        for k in np.unique(chosen):
            columns = np.flatnonzero(chosen == k)
            latent = self._factored(k).sample(X, len(columns), rng)
            paths[:, columns] = self.processes[k].respond(latent)
        return paths

    def _average(self, read: Callable[[Process], Matrix]) -> Matrix:
        total = self.shares[0] * read(self.processes[0])
        for share, process in zip(self.shares[1:], self.processes[1:], strict=True):
            total += share * read(process)
        return total

    def _by_blocks(self, X: Matrix, read: Callable[["Marginals"], Matrix]) -> Matrix:
        results = []
        for rows in blocks(len(X), 4 * len(self.processes)):
            moments = [self._factored(k).moments(X[rows]) for k in range(len(self.processes))]
            results.append(read(Marginals.of(self, moments)))
        return np.concatenate(results)

    def _factored(self, k: int) -> FactoredProcess:
        """Factor a process, and keep the result if all factors together are small."""
        factored = self._factors.get(k) or FactoredProcess(self.processes[k])
        if len(self.processes) * factored.factor.size <= MEMORY_BLOCK:
            self._factors[k] = factored
        return factored

    @cached_property
    def _factors(self) -> dict[int, FactoredProcess]:
        return {}


@dataclass(frozen=True)
class Marginals:
    """A mixture at some rows. `means` and `stds` have a row for each process, on its own scale."""

    mixture: Mixture
    means: Matrix
    stds: Matrix

    @classmethod
    def of(cls, mixture: Mixture, moments: list[tuple[Vector, Vector]]) -> "Marginals":
        """Take each process's means and variances."""
        means, variances = zip(*moments, strict=True)
        return cls(mixture, np.array(means), np.maximum(np.sqrt(variances), LEAST_STD))

    @cached_property
    def medians(self) -> Matrix:
        """Each process's median of the response."""
        processes = self.mixture.processes
        return np.array([each.respond(z) for each, z in zip(processes, self.means, strict=True)])

    @property
    def center(self) -> Vector:
        """Their average."""
        return self.mixture.shares @ self.medians

    def std(self) -> Vector:
        """Find the standard deviation, from each process's moments by quadrature."""
        nodes, weights = SMOOTH_RULE if self.mixture.processes[0].limits is None else KINKED_RULE
        weights = weights / weights.sum()
        center = self.center
        moments = np.zeros((2, len(center)))  # about the centre, so that little cancels
        for k, process in enumerate(self.mixture.processes):
            for rows in blocks(len(center), len(nodes), CACHE_BLOCK):
                latent = self.means[k, rows] + self.stds[k, rows] * nodes[:, None]
                errors = process.respond(latent) - center[rows]
                moments[0, rows] += self.mixture.shares[k] * weights @ errors
                moments[1, rows] += self.mixture.shares[k] * weights @ errors**2
        return np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0))

    def below(self, values: Vector, rows: Indices | slice = slice(None)) -> Matrix:
        """Find each process's probability that the uncut response is below these values."""
        latent = np.array([process.link.forward(values) for process in self.mixture.processes])
        return ndtr((latent - self.means[:, rows]) / self.stds[:, rows])

    def quantiles(self, levels: tuple[float, ...]) -> Matrix:
        """Search between the least and the greatest of the processes' own quantiles."""
        scores = ndtri(levels)
        latent = self.means[..., None] + scores * self.stds[..., None]
        processes = self.mixture.processes
        own = np.array([each.link.inverse(z) for each, z in zip(processes, latent, strict=True)])
        if len(own) == 1:
            return own[0]

        def excess(values: Vector, which: Indices) -> Vector:
            """As normal scores, the probabilities are nearly linear in the response."""
            rows, columns = np.divmod(which, len(scores))
            below = np.minimum(self.mixture.shares @ self.below(values, rows), 1)
            return np.clip(ndtri(below), -MAX_SCORE, MAX_SCORE) - scores[columns]

        roots = find_roots(excess, own.min(axis=0).ravel(), own.max(axis=0).ravel())
        return roots.reshape(own.shape[1:])

    def thinned(self, count: int, is_central: Mask) -> tuple[Vector, Vector]:
        """Find shares for `count` processes that match the mean, and more that match the law.

        If some processes are central, those give the mean.
        """
        shares = self.mixture.shares
        center = self.center
        # Unlike the variance, this spread is robust to the long tail of a link.
        processes = self.mixture.processes
        slopes = [each.stretch(z) for each, z in zip(processes, self.means, strict=True)]
        variance = shares @ ((self.stds * slopes) ** 2 + (self.medians - center) ** 2)
        # An error of the mean counts against the doubt at its row, and against that of all rows.
        errors = (self.medians - center) / np.sqrt(variance + variance.mean() + LEAST_STD)

        # An error of a probability, over the normal density, is about that of the quantile.
        std = np.sqrt(variance)
        below = np.hstack([self.below(center + z * std) * np.exp(z**2 / 2) for z in MATCHED_SCORES])
        for_spread = _cancel(below - shares @ below, SPREAD_FACTOR * count)
        if is_central.any():
            return shares * is_central / (shares @ is_central), for_spread
        return _cancel(errors, count), for_spread


def _cancel(errors: Matrix, count: int) -> Vector:
    """Find shares for at most `count` rows, whose weighted average is about as small as can be.

    It starts from the best pair, and adds the row along which the average falls fastest.
    """
    gram = errors @ errors.T
    squares = gram.diagonal()
    distances = squares[:, None] + squares - 2 * gram
    share = np.clip((squares - gram) / np.maximum(distances, LEAST_STD), 0, 1)
    left = squares + share * (2 * (gram - squares) + share * distances)
    rows = list({*map(int, np.unravel_index(left.argmin(), left.shape))})
    shares = np.zeros(len(errors))
    for _ in range(count):
        # Least squares with a column of ones gives the right shares, times a factor.
        system = np.vstack([errors[rows].T / (np.sqrt(squares.max()) or 1.0), np.ones(len(rows))])
        found = nnls(system, np.r_[np.zeros(errors.shape[1]), 1.0])[0]
        shares[rows] = found / found.sum()
        steepest = int((gram @ shares).argmin())
        if np.count_nonzero(shares) >= count or steepest in rows:
            break
        rows.append(steepest)
    return shares
