"""The noise of a continuous run: its size, the part common to a replication, and its shape.

Replicates measure it apart from the model. Where they are too few, the residuals measure it, and it
then includes the model's lack of fit. A fit only keeps its runs; the rest waits until it is wanted.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import fdtrc

from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import MIN_RESIDUAL_DF, DesignPoints
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.covariance import Replicates
from sklearn_mono._numerics.variance_function import VarianceFunction, fit_variance_function
from sklearn_mono._prediction.laws import Law, NoisyLaw
from sklearn_mono._prediction.noise_shape import NoiseShape
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector

ROUNDING = 1e-12  # of the largest response: a smaller difference is none
LEAST_DF = 1e-6
ENOUGH_REPLICATES = 0.5  # degrees of freedom, per one that the model leaves among the means
POOLING_LEVEL = 0.05  # fewer replicates stand alone only if they reject the model at this level
MOST_INPUTS = 20  # among which the variance function searches
MOST_POINTS = 5000  # to which it is fitted; more are pooled by their level
CURVE_COST = 2  # about the parameters that the variance function spends on one curve


@saved
@dataclass(frozen=True)
class KeptRuns:
    """The runs by design point, in arrays that are not the caller's."""

    X: Matrix  # the design points
    columns: Columns  # theirs
    mean: Vector
    index: Indices  # the point of each run
    deviation: Vector  # of each run from the mean of its point
    weights: Vector
    replication: Indices | None
    # Whether the intervals look beyond the lack of fit that replicates show: for one that
    # neighbours share, for its growth outside the design, for skewness, and for too low a variance.
    is_scrutinised: bool = True

    @classmethod
    def of(cls, runs: Runs, points: DesignPoints) -> "KeptRuns":
        """Keep the runs that `points` pools."""
        deviation = runs.y - points.mean[points.index]
        labels = None if runs.replication is None else runs.replication.copy()
        by_run = points.index, deviation, runs.weights.copy(), labels
        return cls(points.X, runs.columns, points.mean, *by_run)

    @cached_property
    def totals(self) -> Vector:
        """The weight of each design point."""
        return np.bincount(self.index, self.weights).astype(float, copy=False)

    def coordinates(self, X: Matrix) -> Matrix:
        """Give the numbers of some rows, and a column for every level of a factor."""
        return coordinates(X, self.columns)


def coordinates(X: Matrix, columns: Columns) -> Matrix:
    """Place rows in a space in which all levels of a factor are equally far apart."""
    levels = [X[:, [factor.position]] == np.arange(len(factor)) for factor in columns.factors]
    return np.hstack([X[:, ~columns.is_factor], *levels])


@dataclass(frozen=True)
class CommonNoise:
    """What the runs of one replication have in common, as shares of a run's variance.

    Two runs of a replication correlate by `share`. The average over a replication has the variance
    `of_average`, on `df` degrees of freedom, which unlike `share` is not zero by chance.
    """

    share: float = 0.0
    of_average: float = 0.0
    df: float = math.inf


@dataclass(frozen=True)
class MeasuredNoise:
    """The noise about a model's `fitted` values at the design points.

    `leverage` is the share of each point's own mean in its fitted value, or the average share.
    Variances are in squares of `unit`, so that no response overflows them.
    """

    runs: KeptRuns
    fitted: Vector
    leverage: Vector | float
    level: Vector | None = None  # the points' predicted means, if these are not `fitted`

    @property
    def levels(self) -> Vector:
        """The values at the design points with which the variance changes."""
        return self.fitted if self.level is None else self.level

    def std(self, level: Vector, X: Matrix) -> Vector:
        """Give the standard deviation of one run, at rows whose predicted mean is `level`."""
        return self.unit * np.sqrt(self._variance(level, X))

    def law(self, prediction: Vector, X: Matrix, mean: Law, misfit_share: float = 0.0) -> NoisyLaw:
        """Add this noise to the law of the mean response, which holds `misfit_share` of it."""
        std = math.sqrt(1 - misfit_share) * self.std(prediction, X)
        return NoisyLaw(prediction, mean, std, self.shape)

    @cached_property
    def unit(self) -> float:
        """The largest departure of a run from its mean, or of a mean from the model."""
        misfit = self.runs.mean - self.fitted
        return float(max(np.abs(self.runs.deviation).max(), np.abs(misfit).max())) or 1.0

    @cached_property
    def misfit(self) -> Vector:
        """The means less the fitted values, over `unit`."""
        return self._in_units(self.runs.mean - self.fitted)

    @cached_property
    def replicates(self) -> Replicates:
        """The runs about the means of their points, over `unit`."""
        runs = self.runs
        deviation = self._in_units(runs.deviation)
        return Replicates.of(runs.index, deviation, runs.weights, runs.replication)

    @cached_property
    def is_pure(self) -> bool:
        """Whether replicates alone measure the noise, so that it leaves out the lack of fit."""
        sample = self.replicates
        pure_df = sample.df.sum()
        scatter = sample.df @ sample.variance
        if not scatter:  # without labels, equal runs may be copies of one
            return bool(pure_df) and self.runs.replication is not None
        misfit_df = self._misfit_df.sum()
        if pure_df >= max(MIN_RESIDUAL_DF, ENOUGH_REPLICATES * misfit_df) or not misfit_df:
            return True
        ratio = (sample.runs @ self.misfit**2 / misfit_df) / (scatter / pure_df)
        return bool(fdtrc(misfit_df, pure_df, ratio) < POOLING_LEVEL)

    @property
    def is_measured(self) -> bool:
        """Whether the runs say anything of the noise. An interpolant of single runs does not."""
        return bool(self._point_variances[1].any())

    @property
    def pooled(self) -> tuple[float, float]:
        """The average variance of one run, and its degrees of freedom."""
        variance, df = self._point_variances
        return float(df @ variance / df.sum()), float(df.sum())

    @cached_property
    def variances(self) -> Vector:
        """The variance of one run at each design point."""
        return self._variance(self.levels, self.runs.X)

    @cached_property
    def df(self) -> float:
        """The degrees of freedom of a variance that the runs do not share."""
        n_curves = np.count_nonzero(self._function.coef.any(axis=1))
        total = float(self._point_variances[1].sum())
        return max(total / (1 + CURVE_COST * n_curves), min(total, MIN_RESIDUAL_DF))

    @cached_property
    def shares(self) -> sparse.csr_array | None:
        """The share of each replication in each point's mean, if any replication has two points."""
        runs = self.runs
        if runs.replication is None:
            return None
        share = runs.weights / self.replicates.total[runs.index]
        table = sparse.csr_array((share, (runs.index, runs.replication)))
        return table if table.nnz > table.shape[1] else None

    @cached_property
    def scores(self) -> sparse.csr_array:
        """The standardised noise by point and replication, where there are `shares`."""
        runs = self.runs
        sample = self.replicates
        assert self.shares is not None
        if self.is_pure:
            left = sample.df / sample.runs  # of the variance, about the point's mean
            residual = sample.residual
        else:
            left = self._point_variances[1] / sample.runs
            residual = sample.residual + self.misfit[runs.index]
        cells = (runs.index, runs.replication)
        totals = sparse.csr_array((runs.weights * residual, cells))
        table = sparse.csr_array((runs.weights, cells))
        variance = np.repeat(left * self.variances, np.diff(table.indptr))
        table.data = totals.data / table.data / np.sqrt(np.where(variance > 0, variance, np.inf))
        table.eliminate_zeros()
        return table

    @cached_property
    def common(self) -> CommonNoise:
        """Compare the replications' totals with their runs, as in an analysis of variance."""
        if self.shares is None or not self.is_measured:
            return CommonNoise()
        scores = self.scores
        sizes = np.bincount(scores.indices, minlength=scores.shape[1]).astype(float)
        n_pairs = sizes @ (sizes - 1)
        df = np.count_nonzero(sizes) - 1
        if not (n_pairs and df):
            return CommonNoise()
        between = np.sum(scores.sum(axis=0) ** 2) / np.mean(scores.data**2)
        share = float(np.clip((between - sizes.sum()) / n_pairs, 0, 1))
        return CommonNoise(share, min(float(between / (sizes @ sizes)), 1.0), float(df))

    @cached_property
    def shape(self) -> NoiseShape:
        """Take the shape of the residuals, with the means' misfit cut down to its noise.

        Deviations from the means alone would hide the skew, and that of two replicates wholly.
        """
        sample = self.replicates
        std = np.sqrt(np.where(self.variances > 0, self.variances, np.inf))
        misfit = self.misfit / std
        if self.is_pure:
            misfit /= math.sqrt(max(float(np.mean(sample.runs * misfit**2)), 1.0))
        residuals = sample.residual / std[sample.index] + misfit[sample.index]
        counts = sample.weights * (sample.runs / sample.total)[sample.index]
        common = self.common
        doubt = common.of_average**2 / common.df + (1 - common.share) ** 2 / self.df
        return NoiseShape.of(residuals, counts, 1 / doubt)

    @cached_property
    def lean(self) -> float:
        """Cornish and Fisher's coefficient for the t statistic of a fitted mean: see `ErrorPart`.

        A few skewed replications mostly lack the tail, and then look low, steady and symmetric.
        The tail still shows in a deviation that grows with the level, as a lognormal one does.
        """
        sample = self.replicates
        if not (self.runs.is_scrutinised and self.is_pure and sample.variance.any()):
            return 0.0
        std = np.sqrt(np.where(self.variances > 0, self.variances, np.inf))
        scores = sample.residual / std[sample.index]
        second, third = (np.average(scores**k, weights=sample.weights) for k in (2, 3))
        m = max(float(np.average(sample.runs, weights=sample.df)), 3.0)
        seen = third / second**1.5 * math.sqrt(m * (m - 1)) / (m - 2)  # about means of m runs
        slope = self._deviation_slope()
        skewness = max(seen, 3 * slope + slope**3, key=abs)
        # The variance of a fitted mean, over that of a run.
        of_own = np.mean(self.leverage) / sample.runs.mean()
        of_common = self.common.of_average / (self.common.df + 1)
        return float(skewness * math.sqrt(max(of_own, of_common)) / 3)

    def _deviation_slope(self) -> float:
        """Regress a run's deviation on the level, by a line that no run finds below zero."""
        sample = self.replicates
        share = sample.df / sample.df.sum()
        level = self._in_units(self.levels - share @ self.levels)
        if not share @ level**2:
            return 0.0
        std = np.sqrt(sample.variance)
        slope = (share * level) @ std / (share @ level**2)
        runs = (level + self.misfit)[sample.index] + sample.residual
        reach = np.max(-slope * runs) / (share @ std)  # at 1, the line is zero at the last run
        return float(slope / max(reach, 1.0))

    @cached_property
    def _misfit_df(self) -> Vector:
        df = np.minimum(self.replicates.runs, 1.0) * (1 - self.leverage)
        return np.where(df > LEAST_DF, df, 0.0)

    @cached_property
    def _point_variances(self) -> tuple[Vector, Vector]:
        """Each point's own estimate of the variance, and its degrees of freedom."""
        sample = self.replicates
        if self.is_pure:
            return sample.variance, sample.df
        df = sample.df + self._misfit_df
        squares = sample.df * sample.variance + sample.runs * self.misfit**2
        return squares / np.where(df > 0, df, np.inf), df

    @cached_property
    def _function(self) -> VarianceFunction:
        if not self.is_measured:
            raise ValueError(
                "The model passes through every run, and no design point is replicated, so nothing "
                "measures the noise. For an interval, fit more runs or fewer terms."
            )
        variance, df = self._point_variances
        if len(df) > MOST_POINTS:
            return fit_variance_function(*_pool_by_level(self.levels, variance, df))
        return fit_variance_function(self.levels, variance, df, self._inputs(self.runs.X))

    def _variance(self, level: Vector, X: Matrix) -> Vector:
        return self._function(level, self._inputs(X)) * self._point_variances[0].any()

    def _inputs(self, X: Matrix) -> Matrix | None:
        """Give the coordinates, if the variance function may search among them."""
        columns = self.runs.columns
        width = len(columns.owners) + len(columns.factors)
        if width > MOST_INPUTS or len(self.fitted) > MOST_POINTS:
            return None
        return self.runs.coordinates(X)

    def _in_units(self, differences: Vector) -> Vector:
        is_real = np.abs(differences) > ROUNDING * np.abs(self.runs.mean).max()
        return differences * is_real / self.unit


def _pool_by_level(level: Vector, variance: Vector, df: Vector) -> tuple[Vector, Vector, Vector]:
    """Average the variances of points whose levels are neighbours."""
    edges = np.quantile(level, np.arange(1, MOST_POINTS) / MOST_POINTS)
    group = np.searchsorted(edges, level)
    total = np.bincount(group, df).astype(float)
    divisor = np.where(total > 0, total, np.inf)
    return (
        np.bincount(group, df * level) / divisor,
        np.bincount(group, df * variance) / divisor,
        total,
    )
