"""The truth's departure from a fitted surface, as a smooth random field.

The log of its variance is a line in the fitted level, since a model often errs most where the
response is greatest. It is drawn as a sum of waves (Rahimi and Recht 2007).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._limits import blocks
from sklearn_mono._numerics.newton import Derivatives, maximize
from sklearn_mono._prediction.run_noise import coordinates
from sklearn_mono._prediction.surface_error import ErrorPart
from sklearn_mono._typing import Matrix, Vector

SLOPE_PRECISION = np.diag([0.0, 1.0])  # of the line's normal prior, per deviation of the level
MAX_STEP = 2.0  # of a log variance
LEAST_SHARE = 1e-3  # of the squared residuals, from which the search for the variance starts
ROUNDING = 1e-9  # of the levels: a smaller range is none
N_WAVES = 128
LENGTH = 0.25  # of the correlation, as a share of the distance from the design's centre to a corner
GROWTH = 45**0.5 / 2  # the coefficient of a square whose deviation from -1 to 1 is 1
FARTHEST = 1e30  # in half-widths of the design


@dataclass(frozen=True)
class Discrepancy:
    """A field whose deviation at the design points `X` is `std`, on `df` degrees of freedom.

    At r half-widths from the centre of their box, the deviation is multiplied by
    ``inside + growth * max(r**2 - 1, 0)``. Beyond the box it thus grows as an omitted square would.
    """

    X: Matrix
    columns: Columns
    level: Vector
    std: Vector
    df: float
    growth: float = GROWTH
    inside: float = 1.0

    @classmethod
    def of_equal_runs(cls, X: Matrix, columns: Columns, size: float) -> "Discrepancy":
        """Doubt that a response stays level beyond the runs, which give it no scale but `size`."""
        return cls(X, columns, np.zeros(1), np.full(1, size), np.inf, growth=1.0, inside=0.0)

    def beyond_box(self) -> "Discrepancy":
        """Leave out what a dispersion that was fitted to the same runs has absorbed."""
        return replace(self, inside=0.0)

    def at(self, X: Matrix, level: Vector) -> ErrorPart:
        """Describe it at some rows. A level beyond those of the design counts as their end."""
        ends = [self.level.argmin(), self.level.argmax()]
        std = np.exp(np.interp(level, self.level[ends], np.log(self.std[ends])))
        std *= self.inside + self.growth * (self._radius(X) ** 2 - 1)

        def draw(n_samples: int, rng: np.random.Generator) -> Matrix:
            amplitudes = rng.standard_normal((2 * N_WAVES, n_samples)) / np.sqrt(N_WAVES)
            chunks = blocks(len(X), 2 * N_WAVES)
            return std[:, None] * np.vstack([self._waves(X[rows]) @ amplitudes for rows in chunks])

        return ErrorPart(std, self.df, draw)

    def _radius(self, X: Matrix) -> Vector:
        """Measure rows from the centre of the box in half-widths, and as 1 inside it."""
        low, high = self._box
        half_width = np.where(high > low, (high - low) / 2, np.inf)
        outside = np.maximum(X - high, low - X) / half_width
        return 1 + np.minimum(outside.max(axis=1, initial=0.0), FARTHEST)

    @cached_property
    def _box(self) -> tuple[Vector, Vector]:
        return self.X.min(axis=0), self.X.max(axis=0)

    @cached_property
    def _frequencies(self) -> Matrix:
        """Fix the waves, so that one seed gives the same field at any rows."""
        radius = np.ptp(coordinates(self.X, self.columns), axis=0) / 2
        lengths = LENGTH * np.sqrt(np.count_nonzero(radius)) * radius
        normal = np.random.default_rng(0).standard_normal((len(radius), N_WAVES))
        return normal / np.where(lengths > 0, lengths, np.inf)[:, None]

    def _waves(self, X: Matrix) -> Matrix:
        origin = coordinates(self.X[:1], self.columns)
        phases = (coordinates(X, self.columns) - origin) @ self._frequencies
        return np.hstack([np.cos(phases), np.sin(phases)])


def fit_discrepancy(level: Vector, squares: Vector, noise: Vector, loads: Vector) -> Vector:
    """Find the likeliest variance at each point, given its squared residual.

    A residual is taken as normal, with the variance ``noise + loads * variance``.
    """
    span = np.ptp(level)
    position = np.zeros(len(level))
    if span > ROUNDING * np.abs(level).max():
        position = (level - level.min()) / span
        position = (position - position.mean()) / position.std()
    line = np.column_stack([np.ones(len(level)), position])

    def objective(theta: Vector) -> tuple[float, Derivatives]:
        own = loads * np.exp(line @ theta)
        total = noise + own

        def derivatives() -> tuple[Vector, Matrix]:
            slopes = line * (own / total)[:, None]
            gradient = (squares / total - 1) @ slopes / 2 - SLOPE_PRECISION @ theta
            return gradient, -slopes.T @ slopes / 2 - SLOPE_PRECISION

        deviance = np.sum(np.log(total) + squares / total) + theta @ SLOPE_PRECISION @ theta
        return -float(deviance) / 2, derivatives

    excess = max(np.sum(squares - noise), LEAST_SHARE * squares.sum())
    start = np.array([np.log(excess / loads.sum()), 0.0])
    return np.exp(line @ maximize(objective, start, max_step=MAX_STEP).x)
