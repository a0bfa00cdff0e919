"""The laws of the mean response and of a bounded count, from draws of the surface."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from sklearn_mono._families import Parameters
from sklearn_mono._families.logit_normal import cut
from sklearn_mono._limits import blocks
from sklearn_mono._prediction.surface_error import SurfaceError
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.quadratic._surface import SurfaceDraws
from sklearn_mono.quadratic._surface_estimator import FittedQuadratic

BLOCK_ENTRIES = 2**18  # of rows times draws: enough for BLAS, and within the cache
MOST_COUNT_DRAWS = 500  # over which the distribution of a count is averaged


@dataclass(frozen=True)
class PosteriorAtRows:
    """The draws at the rows `X`, and any error of the surface that is `added` to them."""

    fit: FittedQuadratic[SurfaceDraws]
    sigma: Vector
    X: Matrix
    out_of_bounds: str
    added: SurfaceError | None = None

    def _parameters(
        self, draws: Indices | None = None, errors: Matrix | None = None
    ) -> Iterator[tuple[slice, Parameters]]:
        """Yield a few rows at a time, with a column of eta for each draw."""
        fit = self.fit
        surfaces = fit.surface if draws is None else fit.surface.take(draws)
        sigma = self.sigma if draws is None else self.sigma[draws]
        for rows in blocks(len(self.X), max(surfaces.coef.shape), BLOCK_ENTRIES):
            f = surfaces.values(fit.inputs(self.X[rows]), self.out_of_bounds)
            if errors is not None:
                f += errors[rows]
            yield rows, fit.parameters(self.X[rows], f, sigma)

    def _picked(self, n_samples: int, rng: np.random.Generator) -> Iterator[Parameters]:
        """Pick draws at random, and repeat none until all have been used."""
        order = rng.permutation(len(self.sigma))
        errors = None if self.added is None else self.added.sample(n_samples, rng)
        return (at for _, at in self._parameters(order[np.arange(n_samples) % len(order)], errors))


class PosteriorMeanLaw(PosteriorAtRows):
    """The expected response. On each side, the draws' reach and the added one add in squares."""

    def mean(self) -> Vector:
        """Average the draws."""
        return np.concatenate([part.mean(axis=1) for part in self._responses()])

    def std(self) -> Vector:
        """Find each row's standard deviation."""
        std = np.concatenate([spread(part.T) for part in self._responses()])
        if self.added is None:
            return std
        return np.hypot(std, self._reaches(np.outer(self.added.std(), [-1, 1])).mean(axis=1))

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find the quantiles of the draws, and move them out by what is added."""
        found = np.vstack([_quantiles(part, (0.5, *levels)) for part in self._responses()])
        if self.added is None:
            return found[:, 1:]
        median = found[:, :1]
        score = special.ndtri(levels[0])
        added = self._reaches(np.column_stack([self.added.at_score(s) for s in (score, -score)]))
        ends = median + np.hypot(found[:, 1:] - median, added) * [-1, 1]
        limits = self.fit.counts.limits(self.X)
        return ends if limits is None else np.clip(ends, 0, limits[:, None])

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Evaluate draws picked at random, each with its own added error."""
        return np.vstack([self.fit.family.mean(at) for at in self._picked(n_samples, rng)])

    def _responses(self) -> Iterator[Matrix]:
        return (self.fit.family.mean(at) for _, at in self._parameters())

    def _reaches(self, errors: Matrix) -> Matrix:
        """Find how far the response falls and rises with two errors of the mean surface."""
        fit = self.fit
        f = fit.surface.mean().value(fit.inputs(self.X), self.out_of_bounds)
        moved = f[:, None] + np.insert(errors, 1, 0.0, axis=1)
        return np.diff(fit.family.mean(fit.parameters(self.X, moved, float(self.sigma.mean()))))


class PosteriorCountLaw(PosteriorAtRows):
    """One bounded count: the posterior predictive distribution."""

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find the quantiles, which hold at least the probability between."""
        draws = np.arange(0, len(self.sigma), -(-len(self.sigma) // MOST_COUNT_DRAWS))
        score = special.ndtri(levels[0])
        added = np.zeros(len(self.X)) if self.added is None else self.added.at_score(score) / score
        ends = np.empty((len(self.X), 2))
        for rows, at in self._parameters(draws):
            std = np.hypot(at.dispersion, added[rows, None])
            ends[rows] = np.column_stack([_count_quantile(level, at, std) for level in levels])
        return ends

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw a count about each value of draws picked at random."""
        counts = []
        for at in self._picked(n_samples, rng):
            assert at.limits is not None
            by_column = Parameters(at.eta, at.dispersion, at.limits[:, None])
            counts.append(self.fit.family.draw(by_column, rng))
        return np.vstack(counts)


def spread(draws: Matrix) -> Vector:
    """Find the deviation of each column, without squaring extreme units."""
    span = np.ptp(draws, axis=0)
    return span * ((draws - draws[0]) / np.where(span > 0, span, 1.0)).std(axis=0)


def _quantiles(draws: Matrix, levels: tuple[float, ...]) -> Matrix:
    """Find each row's quantiles as `np.quantile` does. A sort is faster than its partitions."""
    ordered = np.sort(draws, axis=1)
    ranks = np.multiply(levels, draws.shape[1] - 1)
    below = ordered[:, np.floor(ranks).astype(int)]
    return below + ranks % 1 * (ordered[:, np.ceil(ranks).astype(int)] - below)


def _count_quantile(level: float, at: Parameters, std: Matrix) -> Vector:
    """Bisect for each row's least count at which the mean distribution function reaches `level`."""
    assert at.limits is not None
    low = np.full(len(at.limits), -1.0)
    high = at.limits.astype(float)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        below = special.ndtr((cut(middle + 1, at.limits)[:, None] - at.eta) / std)
        is_reached = below.mean(axis=1) >= level
        high = np.where(is_reached, middle, high)
        low = np.where(is_reached, low, middle)
    return high
