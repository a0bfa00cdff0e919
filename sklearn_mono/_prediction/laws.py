"""What a model believes of the mean response, or of one new run, at some rows."""

import math
from dataclasses import dataclass
from typing import NoReturn, Protocol

import numpy as np
from scipy.special import ndtri

from sklearn_mono._prediction.noise_shape import NoiseShape
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector


class NoIntervalsError(ValueError):
    """A model offers no interval of this kind, whatever its data."""


@saved
@dataclass(frozen=True)
class NotKept:
    """Stands in for a part of a fit that an earlier release did not save. Any use of it raises."""

    model: str
    wanted: str

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # copy, pickle and numpy look for these on any object
            raise AttributeError(name)
        self()

    def __call__(self, *args: object) -> NoReturn:
        """Ask for a new fit."""
        raise NoIntervalsError(
            f"This {self.model} was saved by an earlier release, which did not keep what is "
            f"needed for {self.wanted}. Fit it again (refit) on the same runs."
        )


class Law(Protocol):
    """A joint distribution with one variable for each row."""

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Find two quantiles that lie symmetrically, as the columns of a matrix."""

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw all rows jointly, once for each column."""


class MeanLaw(Law, Protocol):
    """The law of the mean response. Equal rows have equal draws."""

    def std(self) -> Vector:
        """Find each row's standard deviation."""


@dataclass(frozen=True)
class NoisyLaw:
    """The mean response plus noise of a known size and shape, independent from row to row."""

    prediction: Vector
    mean: Law
    noise_std: Vector
    shape: NoiseShape
    limits: tuple[float, float] = (-math.inf, math.inf)  # which no run passes

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Convolve the noise with a normal error that reaches as far as the mean's on each side."""
        mean_ends = self.mean.interval(levels)
        pivot = np.clip(self.prediction, *mean_ends.T)
        ends = []
        for level, end in zip(levels, mean_ends.T, strict=True):
            mean_std = np.abs((end - pivot) / ndtri(level))
            ends.append(pivot + self.shape.quantile_of_sum(level, self.noise_std, mean_std))
        is_open = mean_ends != self.limits  # a mean that may be at a limit has all its runs there
        return np.where(is_open, np.clip(np.column_stack(ends), *self.limits), self.limits)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Add fresh noise to each row of each draw of the mean."""
        draws = self.mean.sample(n_samples, rng)
        runs = draws + self.noise_std[:, None] * self.shape.draw(draws.shape, rng)
        return np.clip(runs, *self.limits)
