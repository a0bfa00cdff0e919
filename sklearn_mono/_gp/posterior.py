"""What every emulator predicts from, in coded units."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtrit

from sklearn_mono._gp.box import Extension
from sklearn_mono._gp.mixture import LEAST_STD, Mixture
from sklearn_mono._gp.noise import RunNoise
from sklearn_mono._prediction.surface_error import random_field
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector

SYMMETRIC = 1000.0  # standard errors from a limit, where it no longer skews a mean
SIDES = np.array([-1.0, 1.0])
RESOLUTION = 3e-7  # rounding in the covariances hides errors of this share of the range


@saved
@dataclass(frozen=True)
class Posterior:
    """A mixture of processes, its extension beyond their box, and the noise of a run.

    Four errors are independent of the processes: the common one and the misfit, which `RunNoise`
    describes, that of the slopes beyond the box, and the *gap* between the prediction of `center`
    and that of `mixture`. Nothing passes the `floor` or the `ceiling`.
    Where they cut the prediction off, it keeps its error toward the inside: a mean that is cut off
    is not known to equal its limit.
    """

    mixture: Mixture
    noise: RunNoise
    extension: Extension | None = None
    resolution: float = 0.0  # an error that the runs leave open everywhere
    thinner: Mixture | None = None  # fewer processes that have about the same mean
    floor: float = -math.inf
    ceiling: float = math.inf
    widening: Matrix | None = None  # see `widening_at_rare_values`

    @property
    def center(self) -> Mixture:
        """The processes that make the prediction. Its error has the spread of `mixture`."""
        return self.thinner or self.mixture

    @property
    def n_sites(self) -> int:
        """The size of the matrices that a query factors."""
        return len(self.mixture.processes[0].noise)

    def predict(self, X: Matrix) -> Vector:
        """Estimate the mean response."""
        return self._cut(self._uncut(X))

    def gradient(self, X: Matrix) -> Matrix:
        """Differentiate `predict`."""
        if self.extension is None:
            gradient = self.center.gradient(X)
        else:
            gradient = self.extension.gradient(self.center, X)
        uncut = self._uncut(X)
        gradient[self._cut(uncut) != uncut] = 0
        return gradient

    def run_std(self, X: Matrix, prediction: Vector) -> Vector:
        """Find the standard deviation of one run, where `predict` gives this prediction."""
        std = self.noise(X, prediction) * math.sqrt(1 - self.noise.misfit)
        return std * self.mixture.stretch(X) if self.noise.warped else std

    def std(self, X: Matrix, prediction: Vector) -> Vector:
        """Find the standard deviation of the mean response."""
        common, misfit, least = self.noise.errors(X, prediction)
        center, std = self.mixture.center_and_std(self._inside(X))
        gap = self._gap(X, prediction, center)
        errors = [
            np.maximum(self._widened(X) * std, least),
            gap,
            self._beyond_std(X),
            common,
            misfit,
        ]
        return np.hypot.reduce(errors)

    def interval(self, X: Matrix, prediction: Vector, levels: tuple[float, float]) -> Matrix:
        """Bound the mean response between two quantiles that lie symmetrically.

        The half-widths of independent errors add in squares.
        """
        summary = self.mixture.summary(self._inside(X), levels)
        center, ends = summary[:, 0], np.sort(summary[:, 1:], axis=1)
        pivot = np.clip(center, *ends.T)[:, None]

        score = ndtri(levels[1])
        _, misfit, least = self.noise.errors(X, prediction)
        gap = self._gap(X, prediction, center)
        further = score * np.hypot(np.hypot(misfit, gap), self._beyond_std(X))
        if self.extension is not None:  # the runs do not vouch for the tilt, so allow for its size
            further = np.hypot(further, self.extension.tilted(X))
        reach = np.abs(ends - pivot) * self._widened(X)[:, None]
        reach = np.hypot(np.maximum(reach, score * least[:, None]), further[:, None])
        if self.noise.common:
            reach = np.hypot(reach, self._common_reach(X, prediction, levels))
        return self._cut(pivot + (prediction - center)[:, None] + reach * SIDES)

    def sample(self, X: Matrix, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw paths of the mean response, one per column."""
        inside = self._inside(X)
        prediction = self.predict(X)
        common, misfit, least = self.noise.errors(X, prediction)
        paths = self.mixture.sample(inside, n_samples, rng)
        if least.any():
            center, std = self.mixture.center_and_std(inside)
            missing = np.sqrt(np.maximum(least**2 - std**2, 0))
            paths += np.outer(missing, rng.standard_normal(n_samples))
        else:
            center = self.mixture.predict(inside)
        paths = prediction[:, None] + (paths - center[:, None]) * self._widened(X)[:, None]
        paths += np.outer(self._gap(X, prediction, center), rng.standard_normal(n_samples))
        if self.extension is not None:
            loadings = self.extension.loadings(X)
            paths += loadings @ rng.standard_normal((loadings.shape[1], n_samples))
        if common.any():
            paths += common[:, None] * _field(X, self.noise.common_length, n_samples, rng)
        if misfit.any():
            paths += misfit[:, None] * _field(X, self.noise.misfit_length, n_samples, rng)
        if self.resolution:
            paths += self.resolution * rng.standard_normal(n_samples)
        return self._cut(paths)

    def _uncut(self, X: Matrix) -> Vector:
        if self.extension is None:
            return self.center.predict(X)
        return self.extension.predict(self.center, X)

    def _cut(self, response: Matrix) -> Matrix:
        return np.clip(self.mixture.cut(response), self.floor, self.ceiling)

    def _inside(self, X: Matrix) -> Matrix:
        return X if self.extension is None else self.extension.box.clip(X)

    def _widened(self, X: Matrix) -> Vector:
        """Find the factor on the processes' error at each row."""
        if self.widening is None:
            return np.ones(len(X))
        at_zero, at_one = self.widening
        return (at_zero + (at_one - at_zero) * np.clip(X, 0, 1)).max(axis=1)

    def _gap(self, X: Matrix, prediction: Vector, of_mixture: Vector) -> Vector:
        """Find how far the prediction lies from what the whole `mixture` would have given."""
        if self.thinner is None:
            return np.zeros(len(X))
        added = 0.0 if self.extension is None else self.extension.added(X, self._inside(X))
        return prediction - self._cut(of_mixture + added)

    def _beyond_std(self, X: Matrix) -> Vector:
        if self.extension is None:
            return np.full(len(X), self.resolution)
        least = max(self.resolution, RESOLUTION)
        return np.hypot(np.linalg.norm(self.extension.loadings(X), axis=1), least)

    def _common_reach(self, X: Matrix, prediction: Vector, levels: tuple[float, float]) -> Matrix:
        """Find how far the common error reaches below and above the prediction.

        It is Student's t, since few replications measure it. But runs that cannot pass a limit are
        skewed away from it, and a few of them tend to miss the long tail. So on that side it
        reaches at least as far as for the mean of a gamma law that starts at the limit.
        """
        std = self.noise(X, prediction)
        student = stdtrit(self.noise.common_df, levels[1])
        reach = np.outer(student * self.noise.common * std, [1, 1])
        std_error = std * math.sqrt(self.noise.common_share / self.noise.n_replications)
        std_error *= student / max(ndtri(levels[1]), LEAST_STD)
        for side, room in enumerate([self.ceiling - prediction, prediction - self.floor]):
            rows = room < SYMMETRIC * std_error
            # The shape is 1 if a single replication has left the limit.
            shape = np.maximum(room[rows] / std_error[rows], 1) ** 2
            skewed = room[rows] * (shape / gammaincinv(shape, levels[0]) - 1)
            reach[rows, side] = np.maximum(reach[rows, side], skewed)
        return reach


def _field(X: Matrix, length: float, n_samples: int, rng: np.random.Generator) -> Matrix:
    """Draw fields of variance 1 that are correlated over `length`."""
    if np.isinf(length):
        return rng.standard_normal((1, n_samples))
    return random_field(X / length, n_samples, rng)
