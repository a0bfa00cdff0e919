"""The laws of the mean response and of one run, about the smooth surface."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._prediction.laws import NoisyLaw
from sklearn_mono._prediction.surface_error import random_field
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.isotonic._interpolant import Interpolant
from sklearn_mono.isotonic._order import PointOrder, rank_points


@dataclass(frozen=True)
class SurfaceLaw:
    """The smooth surface at the rows X, plus an error common to all rows, plus a local one.

    The sum is Student's t. Intervals are stretched to hold the prediction, which another
    interpolation may put far from the surface.
    """

    model: Interpolant
    X: Matrix
    prediction: Vector
    surface: Vector
    common_std: Vector
    local_std: Vector
    df: Vector
    places: Matrix  # of the rows, in lengths over which the local error stays alike

    def std(self) -> Vector:
        """Find the root mean square error of the prediction."""
        return np.hypot(self._spread, self.prediction - self.surface)

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Span the quantiles and the prediction, within the limits."""
        half = stdtrit(self.df, levels[0]) * self._spread
        return _span(self.model, self.surface + half, self.surface - half, self.prediction)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw surfaces, and project each on the monotone ones over the rows."""
        first, index = group_rows(self.X)
        df = np.median(self.df)
        errors = self.local_std[first, None] * random_field(self.places[first], n_samples, rng)
        errors += self.common_std[first, None] * rng.standard_normal(n_samples)
        draws = self.surface[first, None] + errors * np.sqrt(df / rng.chisquare(df, n_samples))

        rows = self.X[first]
        layout = self.model.layout
        if len(layout.ordered):
            groups = group_rows(rows[:, layout.free])[1] if len(layout.free) else None
            order = PointOrder(rank_points(layout.rising(rows), groups))
            weights = np.ones(len(rows))
            draws = np.column_stack([order.project(draw, weights) for draw in draws.T])
        return np.clip(draws, self.model.floor, self.model.ceiling)[index]

    @property
    def _spread(self) -> Vector:
        return np.hypot(self.common_std, self.local_std)


@dataclass(frozen=True)
class RunLaw:
    """A run about the smooth surface. Its interval holds that of the mean."""

    mean: SurfaceLaw
    noisy: NoisyLaw

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Span the quantiles of a run and the interval of the mean, within the limits."""
        return _span(self.mean.model, self.noisy.interval(levels), self.mean.interval(levels))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw runs, within the limits."""
        model = self.mean.model
        return np.clip(self.noisy.sample(n_samples, rng), model.floor, model.ceiling)


def _span(model: Interpolant, *columns: Matrix) -> Matrix:
    values = np.clip(np.column_stack(columns), model.floor, model.ceiling)
    return np.column_stack([values.min(axis=1), values.max(axis=1)])
