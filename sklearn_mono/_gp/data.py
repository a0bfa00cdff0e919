"""The runs as the evidence sees them: the means of the design points, and their noise.

Means may tie at a floor or a ceiling, such as no overflow at all or every call answered. Among
exact runs, such a tie is a smooth surface that was cut off, and says only that the surface lies
beyond the limit: it is *censored*. Among noisy runs it is a value like any other, but rounded.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sklearn_mono._gp.coding import snap
from sklearn_mono._gp.common_numbers import CommonNumbers, measure_common_numbers
from sklearn_mono._gp.warps import spacing_bend
from sklearn_mono._inputs.design_points import group_copies, group_rows, pool_runs
from sklearn_mono._limits import PROCESS_POINTS
from sklearn_mono._typing import Indices, Mask, Matrix, Signs, Vector

LEAST_VARIANCE = 1e-100  # an exact run outweighs any other at its design point
EXACT_PRECISION = 1e50  # which only such a run reaches
LEAST_SPAN = 1e-9  # of the anchors, in standard deviations of the response

TIED = 1e-9  # in standard deviations of the response
MAX_TIE_WIDTH = 0.02  # likewise
EVEN = 0.2  # the least depth of the middle one of near ties, over their width
BY_CHANCE = 1e-6  # the probability that evenly spread means leave as wide a gap after near ties
LEAST_CENSORED = 3  # fewer ties may be chance or symmetry
LEAST_UNCENSORED = 4
MAX_CENSORED = 300  # the cost grows with the cube, and so many runs trace the kink by themselves
DISTINCT_SHARE = 0.5  # of the other values; with fewer, the response is discrete
LEAST_SCATTER = 1e-3  # of replicates that agree, over the mean of those that do not


@dataclass(frozen=True)
class Observations:
    """Design points, with a response (coded - center) / unit that has mean 0 and variance 1.

    The link depends on the unknown mean response, and is linearised at the `anchor`, the latest
    estimate of it. So does the noise, which takes the estimate `held_out` from the other points:
    under skewed noise, a point's own runs would give it more weight the lower they came out. Noise
    that belongs to one run alone has the variance `shape` times a learned function of that
    estimate, and `scatter` on `df` degrees of freedom measures it.
    """

    # These have a row for each design point.
    X: Matrix  # only the inputs that vary
    mean: Vector
    count: Vector  # of runs
    scatter: Vector  # their sum of squares about the mean
    df: Vector
    known: Vector  # any variance of the mean that was given
    anchor: Vector
    held_out: Vector
    shape: Vector
    sides: Signs  # see `tied_sides`
    rounding: Vector  # see `rounding_variance`

    common: CommonNumbers
    varies: Mask  # which of the coded inputs are in X
    bends: Vector  # what the spacing of each input suggests
    center: float
    unit: float
    resolution: float  # the coded width of any means that were merged into a tie

    def __len__(self) -> int:
        return len(self.X)

    def subset(self, points: Indices) -> Self:
        """Keep some design points, on the scales of all."""
        names = [field.name for field in fields(self)]
        by_point = {name: vars(self)[name][points] for name in names[: names.index("common")]}
        common = replace(self.common, loadings=self.common.loadings[points])
        return replace(self, common=common, **by_point)

    @property
    def design(self) -> Matrix:
        """The design points in all coded inputs, of which the constant ones are zero."""
        design = np.zeros((len(self), len(self.varies)))
        design[:, self.varies] = self.X
        return design

    @property
    def is_switch(self) -> Mask:
        """Which coded inputs are only ever 0 or 1, as indicators and constant inputs are."""
        design = self.design
        return np.count_nonzero(design * (1 - design), axis=0) == 0

    @property
    def scarcity(self) -> float:
        """The number of parameters in a plane and its warps, for each design point."""
        n, d = self.X.shape
        n_bends = self.n_bent + 2  # the link has two
        return (1 + d + n_bends) / n

    @property
    def is_constant(self) -> bool:
        """Whether all runs gave the same result."""
        return not (self.mean.any() or self.scatter.any())

    @property
    def is_vague(self) -> bool:
        """Whether a design point says about as little as one success or failure does."""
        return False

    @property
    def coded_range(self) -> float:
        """The range of the response in coded units."""
        return 1.0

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
        """The held-out estimates on the same scale."""
        return self.level_of(self.held_out)

    def level_of(self, mean: Vector) -> Vector:
        """Put any means on the scale of `level`, and within it."""
        return np.clip((mean - self.floor) / self.span, 0, 1)

    @cached_property
    def excess(self) -> Vector:
        """The means above their anchors, in the unit of `level`."""
        return (self.mean - self.anchor) / self.span

    @cached_property
    def extremes(self) -> Matrix:
        """A row for the least and the greatest anchor: how many tie there, and the next gap."""
        rows = []
        for side, depth in [(-1, self.level), (1, 1 - self.level)]:
            reach = depth[self.sides == side].max(initial=0.0)
            rows.append([np.count_nonzero(depth <= reach), depth[depth > reach].min(initial=1.0)])
        return np.array(rows)


def plane_slopes(X: Matrix, y: Vector) -> Vector:
    """Fit a plane, under a slight ridge so that few runs determine it."""
    centred = X - X.mean(axis=0)
    return np.linalg.solve(centred.T @ centred + 0.05 * np.eye(X.shape[1]), y @ centred)


def observe(
    X: Matrix,
    y: Vector,
    replication: Indices | None = None,
    variance: Vector | None = None,
    weights: Vector | None = None,
) -> tuple[Observations, Indices]:
    """Pool coded runs, and give one row of each design point. `variance` is known for each run.

    The result depends neither on the order of the rows nor, to the last digit, on whether they are
    repeated or weighted.
    """
    X = snap(X)
    y = snap(y)
    rows, weights = count_runs(X, y, weights, replication, variance)
    y = y[rows]
    precision = weights
    if variance is not None:
        precision = weights / np.maximum(variance[rows], LEAST_VARIANCE)
    points = pool_runs(X[rows], y, precision)
    n = len(points)

    resolution = 0.0
    if variance is None and not points.scatter.any():
        merged, resolution = merge_near_ties(points.mean)
        points = replace(points, mean=merged)
        y = merged[points.index]
    center = float(points.mean.mean())
    # If all results are equal, Laplace's rule gives a new one the chance 1 / (n + 2) to differ.
    unit = float(points.mean.std()) or float(y.std()) or 1 / math.sqrt(n + 2)
    mean = (points.mean - center) / unit

    count = np.bincount(points.index, weights).astype(float)
    known = np.zeros(n)
    scatter = np.zeros(n)
    common = CommonNumbers.absent(n)
    if variance is not None:
        known = (points.weight < EXACT_PRECISION) / points.weight / unit**2
    else:
        if replication is not None:
            residual = y - points.mean[points.index]
            labels = replication[rows]
            common = measure_common_numbers(points.X, points.index, residual, labels, weights)
        scatter = points.scatter / unit**2 / (1 + common.odds)
        if not scatter.any():  # mere copies tell which points count more, but nothing of the noise
            count /= count.min()
    df = spare_runs(points.index, weights) * scatter.any()

    sides = tied_sides(mean)
    observations = Observations(
        **describe_design(points.X, mean),
        count=count,
        scatter=resolve_ties(scatter, df),
        df=df,
        known=known,
        sides=sides,
        rounding=rounding_variance(mean, sides),
        common=common,
        center=center,
        unit=unit,
        resolution=resolution,
    )
    return observations, rows[np.unique(points.index, return_index=True)[1]]


def describe_design(X: Matrix, mean: Vector) -> dict[str, Any]:
    """Give the fields of `Observations` that any kind of response has alike."""
    PROCESS_POINTS.check(len(X), "This Gaussian process has")
    varies = np.ptp(X, axis=0) > 0
    varies[0] |= not varies.any()
    inputs = np.ascontiguousarray(X[:, varies])
    bends = np.array([spacing_bend(column) for column in inputs.T])
    estimates = dict.fromkeys(["mean", "anchor", "held_out"], mean)
    return {"X": inputs, "varies": varies, "bends": bends, "shape": np.ones(len(X)), **estimates}


def spare_runs(index: Indices, weights: Vector) -> Vector:
    """Count each point's degrees of freedom. A mean takes one, or less from lighter runs."""
    count = np.bincount(index, weights).astype(float)
    return snap(count - np.minimum(np.bincount(index, weights**2) / count, 1))


def count_runs(
    X: Matrix,
    y: Vector,
    weights: Vector | None,
    replication: Indices | None,
    size: Vector | None = None,
) -> tuple[Indices, Vector]:
    """Find one row of each distinct run, and the number of runs for which it counts.

    A weight is a number of repeats. If all are below 1, the heaviest row counts as one run. Runs
    that differ in `size`, such as their variance or their trials, are distinct.
    """
    point = group_rows(X)[1]
    original, run = group_copies(point, y, replication)
    keys = [column for column in (size, replication) if column is not None]
    rows, twin = group_rows(np.column_stack([point, y[original][run], *keys]).astype(float))
    repeats = np.bincount(twin, weights).astype(float)
    repeats /= min(repeats.max(), 1)
    point = point[rows]
    if replication is None or len(group_rows(np.c_[point, replication[rows]])[0]) < len(rows):
        return rows, repeats  # without a label for each run, repeats are further runs
    # A copy moves the mean but makes it no surer, so a point has Kish's effective number of runs.
    return rows, repeats * (np.bincount(point, repeats) / np.bincount(point, repeats**2))[point]


def merge_near_ties(mean: Vector) -> tuple[Vector, float]:
    """Make a tie of the means at either end that only slight noise keeps apart. Give their width.

    They are spread about evenly, over far less than the gap to the next mean. That tells them from
    a response that decays through the decades.
    """
    merged = mean.copy()
    width = 0.0
    for end in (mean.min(), mean.max()):
        depths = np.sort(np.abs(mean - end))
        last = np.arange(LEAST_CENSORED - 1, len(mean) - 1)
        is_apart = depths[last] < BY_CHANCE ** (1 / last) * depths[last + 1]
        is_even = depths[(last + 1) // 2] >= EVEN * depths[last]
        is_slight = depths[last] <= MAX_TIE_WIDTH * mean.std()
        reach = depths[last][is_apart & is_even & is_slight].max(initial=0.0)
        merged[np.abs(mean - end) <= reach] = end
        width = max(width, float(reach))
    return merged, width


def tied_sides(mean: Vector) -> Signs:
    """Mark with -1 the means that tie at the floor, and with 1 those at the ceiling."""
    sides = np.zeros(len(mean), dtype=int)
    for side, gap in [(-1, mean - mean.min()), (1, mean.max() - mean)]:
        tied = gap < TIED
        if 1 < tied.sum() < len(mean):
            sides[tied] = side
    return sides


def rounding_variance(mean: Vector, sides: Signs) -> Vector:
    """Give each tie the variance of rounding to the next value.

    Without it, the link or the noise could single out that one value, and gain without limit.
    """
    variance = np.zeros(len(mean))
    for side in (-1, 1):
        if (tied := sides == side).any():
            variance[tied] = np.abs(mean[~tied] - mean[tied][0]).min() ** 2 / 12
    return variance


def resolve_ties(scatter: Vector, df: Vector) -> Vector:
    """Give replicates that all agree half the least scatter that was seen, as for half an event.

    Counts and waits often tie at zero. Taken as exact, they would reward ever less noise at that
    end, without limit.
    """
    varied = scatter > 0
    if not varied.any():
        return scatter
    least = max(scatter[varied].min() / 2, LEAST_SCATTER * scatter[varied].mean())
    return np.where(varied | (df == 0), scatter, least)


def looks_censored(mean: Vector, sides: Signs) -> bool:
    """Whether there are several ties, beside values that are continuous."""
    others = mean[sides == 0]
    n_distinct = len(np.unique(others))
    is_continuous = n_distinct >= max(LEAST_UNCENSORED, DISTINCT_SHARE * len(others))
    return is_continuous and bool(LEAST_CENSORED <= np.count_nonzero(sides) <= MAX_CENSORED)
