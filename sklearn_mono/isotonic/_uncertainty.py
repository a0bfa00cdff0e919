"""How far the mean response may lie from the smooth surface.

The variance of that error has five parts:

- The noise common to a replication, which no pooling of points removes.
- The points' own noise. A fitted value is the mean of its level set, and has about that mean's
  variance (Deng, Han and Zhang 2021). Between the points the surface averages further.
- Interpolation. Its variance grows with the gap between the points and with the roughness there,
  as in kriging with a linear variogram. Cross-validation gives the factor.
- Departures from a floor or a ceiling, which the runs that tie there may have missed.
- Extrapolation, whose slope is in doubt by about its own size.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._limits import GUIDE_TERMS
from sklearn_mono._prediction.laws import NoisyLaw
from sklearn_mono._prediction.run_noise import ROUNDING, KeptRuns, MeasuredNoise
from sklearn_mono._prediction.surface_error import random_field
from sklearn_mono._prediction.ties import doubt_at_ties
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.isotonic._guide import SCALES, fit_guide, level_sets
from sklearn_mono.isotonic._interpolant import Interpolant
from sklearn_mono.isotonic._layout import Layout, Neighbours, UnitScale
from sklearn_mono.isotonic._order import PointOrder
from sklearn_mono.isotonic._terms import GuideTerms

LEAST_ROUGHNESS = 0.1  # of the mean roughness, assumed even where the fitted values are level
SLOPE_DOUBT = 0.5  # of a slope beyond the data: two deviations span from level to twice as steep
LEAST_DF = 2.0
CORRELATED_GAPS = 2.0  # the correlation length of the local error, in gaps between points

MOST_FOLDS = 20  # with fewer, a small design would lose enough points to overstate its errors
LEAST_FOLDS = 3
REFITTED_POINTS = 50_000  # over all folds: a larger design has fewer of them


@saved
@dataclass(frozen=True)
class Recipe:
    """How a model is refitted. It is saved with the model, whose intervals then never change."""

    scales: Matrix  # of the guide
    is_symmetric: bool  # as in `GuideTerms`
    direction: float  # of added noise: -1 for the mirror image of a fit that has 1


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
    places: Matrix  # of the rows, in correlation lengths of the local error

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
            order = PointOrder(layout.rising(rows), groups)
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

    @property
    def core(self) -> NoisyLaw:
        """The law that says how a run scatters about its mean."""
        return self.noisy

    def interval(self, levels: tuple[float, float]) -> Matrix:
        """Span the quantiles of a run and the interval of the mean, within the limits."""
        return _span(self.mean.model, self.noisy.interval(levels), self.mean.interval(levels))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Matrix:
        """Draw runs, within the limits."""
        model = self.mean.model
        return np.clip(self.noisy.sample(n_samples, rng), model.floor, model.ceiling)


@saved
@dataclass(frozen=True)
class IsotonicUncertainty:
    """A fit and its runs, from which the rest is computed at the first request for an interval.

    Variances are in squares of the noise's `unit`. A *share* is a variance over that of one run.
    """

    model: Interpolant
    runs: KeptRuns
    recipe: Recipe

    @classmethod
    def of(cls, model: Interpolant, runs: KeptRuns) -> "IsotonicUncertainty":
        """Keep a fit and its runs."""
        # The first sign, or else the first change in the means, turns over when y is negated.
        signs = np.r_[model.layout.signs, np.sign(runs.mean - runs.mean[0]), 1]
        direction = float(signs[np.argmax(signs != 0)])
        return cls(model, runs, Recipe(SCALES, is_symmetric=True, direction=direction))

    def mean_law(self, X: Matrix, prediction: Vector) -> SurfaceLaw:
        """Find the law of the mean response at rows for which the estimator gave `prediction`."""
        noise = self._noise
        surface = self._smooth.predict(X, "auto")
        places = self._scale.places(X)
        near = Neighbours.among(self._tree, self._scale.inside(places), self._scale.reach)
        variance = (noise.std(surface, X) / noise.unit) ** 2
        away = near.away(self._is_continuous)

        common = self._common_share * variance
        gain = 1 + (self._gain_between_points - 1) * away
        own = near.average(self._pooled_share) * variance * gain
        between = self._variogram_slope * self._variogram(near, self._roughness, variance)
        beyond = self._extrapolation_std(X, surface)
        local_std = np.hypot(noise.unit * np.sqrt(own + between), beyond)
        common_std = noise.unit * np.sqrt(common)
        local_std = np.maximum(local_std, self._least_std)
        df = self._satterthwaite(common_std, local_std)
        places = places / self._correlation_length
        return SurfaceLaw(self.model, X, prediction, surface, common_std, local_std, df, places)

    def run_law(self, X: Matrix, prediction: Vector) -> RunLaw:
        """Find the law of one new run at those rows.

        Without replicates, the held-out errors are noise and interpolation together. Up to their
        size, the local error then counts as noise and takes its shape. Only the rest of it stays
        an error of the mean.
        """
        noise = self._noise
        mean = self.mean_law(X, prediction)
        total = noise.std(mean.surface, X)
        pure = total * math.sqrt(self._noise_share)
        shaped = np.minimum(mean.local_std, total * math.sqrt(1 - self._noise_share))
        left = np.sqrt(mean.local_std - shaped) * np.sqrt(mean.local_std + shaped)
        rest = replace(mean, prediction=mean.surface, local_std=left)
        return RunLaw(mean, NoisyLaw(mean.surface, rest, np.hypot(pure, shaped), noise.shape))

    # The noise

    @cached_property
    def _smooth(self) -> Interpolant:
        return _with_guide(self.model, self.runs.mean, self.runs.totals, self.recipe)

    @cached_property
    def _noise(self) -> MeasuredNoise:
        """The noise about the held-out predictions, in which a point's own runs have no part."""
        if len(self.runs.mean) < 2:
            raise ValueError(
                "All runs are at one design point, which says nothing of the response elsewhere. "
                "For an interval, fit runs at two or more points."
            )
        held_out = _predict_held_out(self.model, self.runs.mean, self.runs.totals, self.recipe)
        return MeasuredNoise(self.runs, held_out, leverage=0.0)

    @cached_property
    def _noise_share(self) -> float:
        """The share of the measured variance that is noise, and not error of interpolation.

        Without replicates only breaches of the order show noise. Their sum of squares gets one
        degree of freedom less for each level set, which errs low (Meyer and Woodroofe 2000), and so
        widens the interval of the mean.
        """
        noise = self._noise
        if noise.is_pure or not noise.variances.any():
            return 1.0
        sample = noise.replicates
        residuals = (self.runs.mean - self.model.values) / noise.unit
        squares = (sample.runs * residuals**2 + sample.df * sample.variance) / noise.variances
        df = sample.df.sum() + len(residuals) - (self._level_sets.max() + 1)
        return min(float(squares.sum() / (df + LEAST_DF)), 1.0)

    @cached_property
    def _common_share(self) -> float:
        """The variance that the common noise leaves in the surface, over that of a run."""
        shares = self._noise.shares
        if shares is None:
            return 0.0
        return self._noise.common.of_average * float(np.sum(shares.mean(axis=0) ** 2))

    @cached_property
    def _own_share(self) -> Vector:
        """The variance of each point's own noise in its mean, over that of a run."""
        noise = self._noise
        return self._noise_share * (1 - noise.common.share) / noise.replicates.runs

    @cached_property
    def _level_sets(self) -> Indices:
        groups = self.model.layout.groups
        sets = level_sets(self.model.values)
        return sets if groups is None else group_rows(np.column_stack([sets, groups]))[1]

    @cached_property
    def _pooled_share(self) -> Vector:
        """The variance of the own noise in the mean of each point's level set, as a share."""
        sets = self._level_sets
        weights = self.runs.totals
        shares = weights / np.bincount(sets, weights)[sets]
        return np.bincount(sets, shares**2 * self._own_share).astype(float)[sets]

    @cached_property
    def _gain_between_points(self) -> float:
        """The variance that own noise gives a prediction between points, over a level set's.

        It is found by adding such noise once more, and seeing the held-out predictions move.
        """
        noise = self._noise
        std = np.sqrt(self._own_share * noise.variances)
        if not std.all():
            return 1.0
        signs = self.recipe.direction * np.random.default_rng(1).choice([-1.0, 1.0], len(std))
        means = self.runs.mean + noise.unit * std * signs
        moved = _predict_held_out(self.model, means, self.runs.totals, self.recipe)
        changes = ((moved - noise.fitted) / noise.unit) ** 2 / noise.variances
        return float(changes.sum() / self._pooled_share.sum())

    @cached_property
    def _least_std(self) -> float:
        means = self.runs.mean
        return self.runs.is_scrutinised * doubt_at_ties(means, self._noise.fitted, len(means))

    def _satterthwaite(self, common_std: Vector, local_std: Vector) -> Vector:
        """Combine the degrees of freedom of the two errors."""
        common = np.sin(np.arctan2(common_std, local_std)) ** 2
        local_df = len(self.runs.mean)
        inverse_df = common**2 / self._noise.common.df + (1 - common) ** 2 / local_df
        return np.maximum(1 / inverse_df, LEAST_DF)

    # Between and beyond the points

    @cached_property
    def _scale(self) -> UnitScale:
        return UnitScale.of(self.model.points, self.model.layout)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._scale.places(self.model.points))

    @cached_property
    def _others(self) -> Neighbours:
        return Neighbours.among(self._tree, self._tree.data, self._scale.reach, skip=1)

    @property
    def _is_continuous(self) -> bool:
        """Whether the surface nears a fitted value from every side, as it does in one input."""
        return self.model.layout.is_line or not len(self.model.layout.ordered)

    @cached_property
    def _correlation_length(self) -> float:
        """A few gaps between points, or the width of a level set if that is more."""
        size = len(self.runs.mean) / (self._level_sets.max() + 1)
        gaps = max(CORRELATED_GAPS, size ** (1 / len(self._scale.inputs)))
        return min(gaps * float(np.median(self._others.gap)), self._scale.reach / 2)

    @cached_property
    def _roughness(self) -> Vector:
        """The squared change of the fitted values per distance at each point, over its mean."""
        others = self._others
        values = self.model.values
        changes = (values[others.points] - values[:, None]) / (np.ptp(values) or 1.0)
        roughness = others.mix(changes**2, 0.0) / others.gap
        return LEAST_ROUGHNESS + roughness / (roughness.mean() or 1.0)

    def _variogram(self, near: Neighbours, roughness: Vector, variance: Vector) -> Vector:
        """Give the variance of interpolation, up to a factor.

        Without replicates it may be noise as well. It then follows the size of the held-out errors,
        and does not vanish at the points.
        """
        if not self._noise.is_pure:
            return near.gap * variance
        return near.gap * near.average(roughness) * near.away(self._is_continuous)

    @cached_property
    def _variogram_slope(self) -> float:
        """Fit the variance of interpolation to what noise leaves of the held-out errors."""
        noise = self._noise
        places = self._tree.data
        pooled, sizes = np.empty((2, len(places)))
        for held in _folds(len(places)):
            near = Neighbours.among(KDTree(places[~held]), places[held], self._scale.reach)
            pooled[held] = near.average(self._pooled_share[~held])
            sizes[held] = self._variogram(near, self._roughness[~held], noise.variances[held])
        known = (self._own_share + self._gain_between_points * pooled) * noise.variances
        used = sizes > 0
        return _median_factor(noise.misfit[used] ** 2, known[used], sizes[used])

    def _extrapolation_std(self, X: Matrix, surface: Vector) -> Vector:
        """Give the deviation of extrapolating. Even a level surface may go on to rise."""
        scale = self._scale
        places = scale.places(X)
        means = self.runs.mean
        if np.ptp(means) <= ROUNDING * np.abs(means).max():
            # Equal runs show no size of change. Their own size, or else 1, has to stand for it.
            return (abs(means[0]) or 1.0) * SLOPE_DOUBT * self._tree.query(places)[0]
        distances = np.linalg.norm(places - scale.inside(places), axis=1)
        outside = distances > 0
        rises = np.zeros(len(X))
        if outside.any():
            edge = np.clip(X[outside], *self._box)
            rises[outside] = surface[outside] - self._smooth.predict(edge, "auto")
        typical = (np.ptp(self.model.values) or np.ptp(means)) / math.sqrt(len(scale.inputs))
        return SLOPE_DOUBT * np.hypot(rises, typical * distances)

    @cached_property
    def _box(self) -> tuple[Vector, Vector]:
        return self.model.points.min(axis=0), self.model.points.max(axis=0)


def _median_factor(squares: Vector, known: Vector, sizes: Vector) -> float:
    """Estimate f for normal errors of the variances ``known + f * sizes``, from their squares.

    This is the posterior median under a flat prior on the root of f. Unlike the likeliest value, it
    is not zero where noise could merely hide the error.
    """
    if not (squares.any() or known.any()):
        return 0.0
    grid = np.geomspace(1e-9, 1e3, 241)  # relative to the f that would explain all the squares
    factors = grid * np.mean((squares + known) / sizes)
    variances = (known + factor * sizes for factor in factors)
    deviances = np.array([np.sum(np.log(each) + squares / each) for each in variances])
    masses = np.sqrt(grid) * np.exp((deviances.min() - deviances) / 2)
    return float(np.interp(masses.sum() / 2, np.cumsum(masses) - masses / 2, factors))


def _folds(n_points: int) -> Iterator[Mask]:
    """Mark the points of each fold. They are in lexicographic order, whatever that of the rows."""
    n_folds = min(max(REFITTED_POINTS // n_points, LEAST_FOLDS), MOST_FOLDS, n_points)
    labels = np.random.default_rng(0).permutation(n_points) % n_folds
    return (labels == fold for fold in range(n_folds))


def _predict_held_out(model: Interpolant, means: Vector, weights: Vector, recipe: Recipe) -> Vector:
    """Predict each design point of `model` from the means at the points of the other folds."""
    predictions = np.empty(len(means))
    for held in _folds(len(means)):
        points = model.points[~held]
        layout = Layout.of(points, model.layout.signs, model.layout.is_factor)
        order = PointOrder(layout.rising(points), layout.groups)
        values = np.clip(order.project(means[~held], weights[~held]), model.floor, model.ceiling)
        refit = Interpolant(points, values, layout, None, model.floor, model.ceiling)
        refit = _with_guide(refit, means[~held], weights[~held], recipe)
        predictions[held] = refit.predict(model.points[held], "auto")
    return predictions


def _with_guide(model: Interpolant, means: Vector, weights: Vector, recipe: Recipe) -> Interpolant:
    """Add the smooth surface to a model that has none, where one can be fitted."""
    if model.guide is not None or np.ptp(means) == 0:
        return model
    terms = GuideTerms.of(model.points, model.layout, recipe.is_symmetric)
    if len(terms) > GUIDE_TERMS.most:
        return model
    guide = fit_guide(terms, model.points, means, weights, model.values, recipe.scales)
    return replace(model, guide=guide)


def _span(model: Interpolant, *columns: Matrix) -> Matrix:
    values = np.clip(np.column_stack(columns), model.floor, model.ceiling)
    return np.column_stack([values.min(axis=1), values.max(axis=1)])
