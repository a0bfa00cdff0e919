"""The runs as the evidence sees them: the means of the design points, and their noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._gp.coding import GRID, snap
from sklearn_mono._gp.common_numbers import CommonNumbers, measure_common_numbers
from sklearn_mono._gp.input_warp import spacing_bend
from sklearn_mono._gp.ties import merge_near_ties, resolve_ties, rounding_variance, tied_sides
from sklearn_mono._inputs.design_points import group_rows, pool_runs
from sklearn_mono._limits import PROCESS_POINTS
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

LEAST_VARIANCE = 1e-100  # an exact run outweighs any other at its design point
EXACT_PRECISION = 1e50  # which only such a run reaches
LEAST_SPAN = 1e-9  # of the anchors, in standard deviations of the response
RIDGE = 0.05
N_LINK_BENDS = 2
BY_POINT = (
    "X",
    "mean",
    "count",
    "scatter",
    "df",
    "known",
    "anchor",
    "held_out",
    "shape",
    "sides",
    "rounding",
)


@dataclass(frozen=True)
class Observations:
    """Design points, with a response (coded - center) / unit that has mean 0 and variance 1.

    The link depends on the unknown mean response, and is linearised at the `anchor`, the latest
    estimate of it. So does the noise, which takes the estimate `held_out` from the other points:
    under skewed noise, a point's own runs would give it more weight the lower they came out. Noise
    that belongs to one run alone has the variance `shape` times a learned function of that
    estimate, and `scatter` on `df` degrees of freedom measures it.
    """

    X: Matrix  # only the inputs that vary
    mean: Vector
    count: Vector
    scatter: Vector
    df: Vector
    known: Vector  # any variance of the mean that was given
    anchor: Vector
    held_out: Vector
    shape: Vector
    sides: Signs  # see `tied_sides`
    rounding: Vector
    common: CommonNumbers
    varies: Mask  # which of the coded inputs are in X
    bends: Vector  # what the spacing of each input suggests
    center: float
    unit: float
    resolution: float  # the coded width of any means that were merged into a tie

    def __len__(self) -> int:
        return len(self.X)

    def subset(self, points: Indices) -> "Observations":
        """Keep some design points, on the scales of all."""
        columns = {name: vars(self)[name][points] for name in BY_POINT}
        common = replace(self.common, loadings=self.common.loadings[points])
        return replace(self, common=common, **columns)

    @property
    def design(self) -> Matrix:
        """The design points in all coded inputs, of which the constant ones are zero."""
        design = np.zeros((len(self), len(self.varies)))
        design[:, self.varies] = self.X
        return design

    @property
    def scarcity(self) -> float:
        """The number of parameters in a plane and its warps, for each design point."""
        n, d = self.X.shape
        return (1 + d + self.n_bent + N_LINK_BENDS) / n

    @property
    def is_constant(self) -> bool:
        """Whether all runs gave the same result."""
        return not (self.mean.any() or self.scatter.any())

    @cached_property
    def n_bent(self) -> int:
        """The number of inputs with more than two values, which a factor's indicators are not."""
        return int((self.X * (1 - self.X)).any(axis=0).sum())

    @cached_property
    def slopes(self) -> Vector:
        """The slopes of a plane through the means."""
        return plane_slopes(self.X, self.mean)

    @cached_property
    def floor(self) -> float:
        """The least anchor."""
        return float(self.anchor.min())

    @cached_property
    def span(self) -> float:
        """The range of the anchors."""
        return max(float(np.ptp(self.anchor)), LEAST_SPAN)

    @cached_property
    def level(self) -> Vector:
        """The anchors, from 0 to 1."""
        return (self.anchor - self.floor) / self.span

    @cached_property
    def noise_level(self) -> Vector:
        """The held-out estimates on the same scale, and within it."""
        return np.clip((self.held_out - self.floor) / self.span, 0, 1)

    @cached_property
    def excess(self) -> Vector:
        """The means above their anchors, in the unit of `level`."""
        return (self.mean - self.anchor) / self.span


def plane_slopes(X: Matrix, y: Vector) -> Vector:
    """Fit a plane, under a slight ridge so that few runs determine it."""
    centred = X - X.mean(axis=0)
    return np.linalg.solve(centred.T @ centred + RIDGE * np.eye(X.shape[1]), y @ centred)


def observe(
    X: Matrix,
    u: Vector,
    replication: Indices | None = None,
    variance: Vector | None = None,
    weights: Vector | None = None,
) -> tuple[Observations, Indices]:
    """Pool coded runs, and give one row of each design point. `variance` is known for each run.

    Whole `weights` repeat rows, and others are relative precisions. The result depends neither on
    the order of the rows nor, to the last digit, on whether they are repeated or weighted.
    """
    X = snap(X)
    u = snap(u)
    keys = [column for column in (variance, replication) if column is not None]
    rows, twin = group_rows(np.column_stack([X, u, *keys]).astype(float))
    weights, repeats = read_repeats(np.ones(len(u)) if weights is None else weights)
    is_repeated = np.array_equal(weights, repeats)
    weights = np.bincount(twin, weights).astype(float)
    repeats = np.bincount(twin, repeats).astype(float)
    if replication is not None and is_repeated:
        weights = repeats = _without_copies(X[rows], replication[rows], weights)
    u = u[rows]
    precision = weights
    if variance is not None:
        precision = weights / np.maximum(variance[rows], LEAST_VARIANCE)
    points = pool_runs(X[rows], u, precision)
    PROCESS_POINTS.check(len(points), "This Gaussian process has")
    resolution = 0.0
    if variance is None and not points.scatter.any():
        merged, resolution = merge_near_ties(points.mean)
        points = replace(points, mean=merged)
        u = merged[points.index]
    center = float(points.mean.mean())
    unit = float(points.mean.std()) or float(u.std()) or _unit_of_equals(len(points))
    mean = (points.mean - center) / unit

    n = len(points)
    count = np.bincount(points.index, weights).astype(float)
    df = np.bincount(points.index, repeats).astype(float) - 1
    known = np.zeros(n)
    scatter = np.zeros(n)
    common = CommonNumbers.absent(n)
    if variance is not None:
        known = (points.weight < EXACT_PRECISION) / points.weight / unit**2
    else:
        if replication is not None:
            residual = u - points.mean[points.index]
            labels = replication[rows]
            common = measure_common_numbers(points.X, points.index, residual, labels, weights)
        scatter = points.scatter / unit**2 / (1 + common.odds)
        if not scatter.any():  # mere copies tell which points count more, but nothing of the noise
            count /= count.min()
    df = snap(df) * scatter.any()
    scatter = resolve_ties(scatter, df)

    varies = np.ptp(points.X, axis=0) > 0
    varies[0] |= not varies.any()
    inputs = np.ascontiguousarray(points.X[:, varies])
    bends = np.array([spacing_bend(column) for column in inputs.T])
    sides = tied_sides(mean)
    observations = Observations(
        X=inputs,
        mean=mean,
        count=count,
        scatter=scatter,
        df=df,
        known=known,
        anchor=mean,
        held_out=mean,
        shape=np.ones(n),
        sides=sides,
        rounding=rounding_variance(mean, sides),
        common=common,
        varies=varies,
        bends=bends,
        center=center,
        unit=unit,
        resolution=resolution,
    )
    return observations, rows[np.unique(points.index, return_index=True)[1]]


def _without_copies(X: Matrix, replication: Indices, repeats: Vector) -> Vector:
    """Scale the repeats of distinct runs to Kish's effective number at each design point.

    A repeat under the same label is the same run. It moves the mean, but makes it no surer. If
    such runs differ, a label stands for a batch, in which equal results are no copies.
    """
    if len(group_rows(np.column_stack([X, replication]))[0]) < len(X):
        return repeats
    point = group_rows(X)[1]
    return repeats * (np.bincount(point, repeats) / np.bincount(point, repeats**2))[point]


def _unit_of_equals(n_points: int) -> float:
    """By Laplace's rule of succession, a new result differs with the probability 1 / (n + 2)."""
    return 1 / math.sqrt(n_points + 2)


def read_repeats(weights: Vector) -> tuple[Vector, Vector]:
    """Find each row's precision, as a number of runs, and the runs that it stands for."""
    if (weights == np.round(weights)).all():
        return weights, weights
    return snap(weights / weights.mean()) + GRID, np.ones(len(weights))
