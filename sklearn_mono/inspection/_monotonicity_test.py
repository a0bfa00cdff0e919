"""Whether the data contradict stated directions.

Each signed input's slope is estimated in windows, as a linear contrast of the design points' means.
A window is an interval of that input, over all design points or over one half of another input.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.special import stdtr

from sklearn_mono._inference.hypothesis import HypothesisTest
from sklearn_mono._inputs.bounds import Box
from sklearn_mono._inputs.columns import Columns
from sklearn_mono._inputs.design_points import DesignPoints, dense_ranks, group_rows, pool_runs
from sklearn_mono._inputs.lines import in_numeric_order, read_signs
from sklearn_mono._inputs.runs import read_labels, read_vector
from sklearn_mono._inputs.tables import read_rows, read_table
from sklearn_mono._limits import DENSE_ENTRIES, SLOPE_TEST_WORK
from sklearn_mono._numerics.cube import ranges
from sklearn_mono._numerics.parallel import one_blas_thread
from sklearn_mono._numerics.polynomial import Monomials
from sklearn_mono._typing import Indices, Matrix, Signs, Table, Vector

ROUNDING = 1e-9  # of the range of y
MAX_POINTS = 5_000  # per fitted slope
SCALES = 4  # the whole range, then halves, quarters and eighths that overlap
POINTS_PER_TERM = 4  # of the polynomial that removes the other inputs
MOST_PRODUCT_INPUTS = 12  # with more, that polynomial has no products
COLLINEAR = 1e-9  # a relative singular value that adds no term
NEGLIGIBLE = 1e-6  # a weight, or what is left of a leverage, beside one
WINDOW_OVERHEAD = 2e6  # the time that a window takes however small it is, in operations


@dataclass(frozen=True, repr=False)
class MonotonicityTest(HypothesisTest):
    """The result of `monotonicity_test`. It is a `HypothesisTest` with two further attributes.

    Attributes
    ----------
    feature : str
        The input whose sign the runs contradict most strongly.
    interval : pair
        The part of its range in which they do. For a factor it is a pair of levels.
    """

    feature: str
    interval: tuple[Any, Any]

    def __repr__(self) -> str:
        low, high = (end if isinstance(end, str) else f"{end:.4g}" for end in self.interval)
        return f"{super().__repr__()}; strongest for {self.feature} from {low} to {high}"


def monotonicity_test(
    X: Table, y: Table, monotonic_cst: Any, *, replication: Table = None
) -> MonotonicityTest:
    """Test whether the data contradict stated directions.

    The null hypothesis is that the mean response follows every sign. For each signed input, the
    slope is estimated over its whole range and in windows down to an eighth of it, and also within
    each half of every other input and each level of a factor. Each slope gets a one-sided t test
    that allows for uneven noise, and Bonferroni's bound joins them. A large p-value is no proof of
    monotonicity.

    Replicated points that differ in one input alone are compared directly. Other designs rely on a
    polynomial that removes the other inputs' effects. That is safe for grids and space-filling
    designs, and approximate where inputs depend on each other.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_features)
        One row per run. Text, category and enum columns are factors.
    y : array-like of shape (n_runs,)
        The response.
    monotonic_cst : int, sequence or dict
        1, -1 or 0 for each input, one sign for all, or a dict by column. An ordered category may
        have a sign, and one sign for all leaves the other factors free.
    replication : array-like of shape (n_runs,), default=None
        Labels that are equal where runs shared their random numbers. Without them, the smooth noise
        that common random numbers leave can pass for a reversal.

    Returns
    -------
    MonotonicityTest
        `pvalue`, and for the window that speaks most against its sign: the t `statistic` (positive
        against the sign), its `df`, the name of the `feature`, and its `interval`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono.inspection import monotonicity_test
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((200, 2))
    >>> y = X[:, 0] + np.sin(3 * X[:, 1]) + rng.normal(0, 0.1, 200)
    >>> monotonicity_test(X, y, [1, 0]).pvalue
    1.0
    >>> result = monotonicity_test(X, y, [1, 1])
    >>> result.pvalue < 0.001, result.feature
    (True, 'x1')
    """
    columns = in_numeric_order(read_table(X)[1])
    values = read_rows(X, columns)
    signs = read_signs(monotonic_cst, columns)
    if not signs.any():
        raise ValueError("monotonic_cst states no direction to test. Give an input 1 or -1.")
    y = read_vector(y, len(values), "y")
    y = (y - y.min()) / (np.ptp(y) or 1.0)
    points = pool_runs(_with_level_indicators(values, columns, signs), y, np.ones(len(y)))
    noise = _ReplicateScatter.of(points, y, read_labels(replication, len(y), "replication"))
    n_points, n_inputs = points.X.shape
    work = _count_operations(min(n_points, MAX_POINTS), n_inputs) * np.count_nonzero(signs)
    SLOPE_TEST_WORK.check(
        work, f"A test of {np.count_nonzero(signs):,} signs among {n_inputs:,} inputs needs"
    )

    with one_blas_thread():
        tests = list(_test_slopes(points, noise, signs))
    if not tests:
        raise ValueError(
            f"These {len(points)} design points are too few to tell a slope from noise, or the "
            "signed inputs do not vary apart from the others. Add runs, or replicate them."
        )
    shares = np.array([test.share for test in tests])
    pvalues = np.array([test.pvalue for test in tests]) * shares.sum() / shares  # Bonferroni
    worst = tests[pvalues.argmin()]
    interval = worst.interval
    if (factor := columns.factor(worst.feature)) is not None:
        interval = (factor.levels[int(interval[0])], factor.levels[int(interval[1])])
    pvalue = min(float(pvalues.min()), 1.0)
    return MonotonicityTest(
        "Monotonicity", worst.statistic, worst.df, pvalue, columns.names[worst.feature], interval
    )


class _SlopeTest(NamedTuple):
    """The test of one slope, and its share of the level."""

    feature: int
    interval: tuple[Any, Any]
    share: float
    statistic: float
    df: float
    pvalue: float


def _test_slopes(
    points: DesignPoints, noise: "_ReplicateScatter", signs: Signs
) -> Iterator[_SlopeTest]:
    ranks = np.column_stack([dense_ranks(column) for column in points.X.T])
    for j in np.flatnonzero(signs).tolist():
        for window in _windows(ranks, j):
            if (contrast := _contrast(points, noise, window.points, j)) is not None:
                x = points.X[window.points, j]
                interval = (float(x.min()), float(x.max()))
                statistic, pvalue = contrast.against(signs[j])
                yield _SlopeTest(
                    j, interval, window.share, float(statistic), float(contrast.df), pvalue
                )


def _with_level_indicators(X: Matrix, columns: Columns, signs: Signs) -> Matrix:
    """Replace each free factor of over two levels by an indicator of each, after all inputs."""
    free = [factor for factor in columns.factors if len(factor) > 2 and not signs[factor.position]]
    if not free:
        return X
    DENSE_ENTRIES.check(len(X) * sum(map(len, free)), "With a column for each level, X has")
    expanded = np.hstack([X, *(X[:, [factor.position]] == range(len(factor)) for factor in free)])
    expanded[:, [factor.position for factor in free]] = 0
    return expanded


@dataclass(frozen=True)
class _Contrast:
    """A slope of unit length, from `n_units` independent observations."""

    value: float
    variance: float
    df: float
    n_units: float

    def against(self, sign: int) -> tuple[float, float]:
        """Give the t statistic against the sign, and its p-value."""
        statistic = -sign * self.value / np.sqrt(self.variance + ROUNDING**2)
        pvalue = stdtr(self.df, -statistic)
        if self.variance <= ROUNDING**2:  # discrete runs may all agree by chance
            pvalue = max(pvalue, 0.5**self.n_units)
        return statistic, pvalue


@dataclass(frozen=True)
class _ReplicateScatter:
    """The variance of the design points' means, estimated from their replications."""

    runs: Vector
    variance: Vector
    deviations: Any = None  # sparse, by replication and point; None for independent runs
    counts: Any = None  # of the runs, likewise

    @classmethod
    def of(
        cls, points: DesignPoints, y: Vector, replication: Indices | None
    ) -> "_ReplicateScatter":
        runs = points.weight
        pairs = runs * np.maximum(runs - 1, 1)
        if replication is None:
            return cls(runs, points.scatter / pairs)
        scaled = (y - points.mean[points.index]) / np.sqrt(pairs[points.index])
        cells = replication, points.index
        tables = (sparse.csr_array((values, cells)) for values in (scaled, np.ones(len(y))))
        return cls(runs, points.scatter / pairs, *tables)

    def if_independent(self, rows: Indices, weights: Vector) -> tuple[float, float, float]:
        """Give a contrast's variance, Welch's degrees of freedom, and the number of runs."""
        parts = weights**2 * self.variance[rows]
        df = np.maximum(self.runs[rows] - 1, 1)
        mix = parts if parts.sum() > ROUNDING**2 else weights**2
        return parts.sum(), mix.sum() ** 2 / (mix**2 / df).sum(), self.runs[rows] @ (weights != 0)

    def of_contrast(self, rows: Indices, weights: Vector) -> tuple[float, float, float]:
        """Give the same, but between replications where runs share their random numbers."""
        variance, df, n_runs = self.if_independent(rows, weights)
        if self.deviations is None:
            return variance, df, n_runs
        contrast, is_inside = np.zeros((2, len(self.runs)))
        contrast[rows] = weights
        is_inside[rows] = 1
        n_labels = int(np.count_nonzero(self.counts @ is_inside))
        return np.sum((self.deviations @ contrast) ** 2), min(df, max(n_labels - 1, 1)), n_labels


def _contrast(
    points: DesignPoints, noise: _ReplicateScatter, rows: Indices, j: int
) -> _Contrast | None:
    """Compare replicated points along lines if most lie on one, and else fit a slope."""
    replicated = rows[points.weight[rows] > 1]
    if len(replicated) > 1:
        weights = _along_lines(points.X[replicated], points.weight[replicated], j)
        if weights is not None and 2 * np.count_nonzero(weights) >= len(rows):
            weights /= np.abs(weights).max()
            weights /= np.linalg.norm(weights)
            variance, df, n_units = noise.of_contrast(replicated, weights)
            return _Contrast(float(weights @ points.mean[replicated]), variance, df, n_units)
    if len(rows) > MAX_POINTS:
        rows = np.random.default_rng(0).choice(rows, MAX_POINTS, replace=False)
    slope = adjusted_slope(points.X[rows], points.mean[rows], j) if len(rows) else None
    if slope is None:
        return None
    variance = slope.variance
    df = slope.df
    if noise.deviations is not None and len(replicated):
        # Residuals miss the noise that is smooth over the design.
        shared, shared_df, _ = noise.of_contrast(rows, slope.weights)
        own = noise.if_independent(rows, slope.weights)[0]
        misfit = max(variance - own, 0.0)
        variance = shared + misfit
        if variance > ROUNDING**2:
            df = min(df, variance**2 / (shared**2 / shared_df + misfit**2 / df))
    return _Contrast(float(slope.weights @ points.mean[rows]), variance, df, len(rows))


@dataclass(frozen=True)
class _Window:
    """Some design points, and their share of the test's level."""

    points: Indices
    share: float


@dataclass(frozen=True)
class _FittedSlope:
    """The contrast ``weights @ means``, and its variance estimated from the residuals."""

    weights: Vector
    variance: float
    df: float


def _windows(ranks: Indices, j: int) -> Iterator[_Window]:
    """Yield the windows of input j. Each scale has an equal share, and all shares sum to one."""
    levels = ranks.max(axis=0) + 1
    upper = (2 * ranks >= levels)[:, (levels > 1) & (np.arange(len(levels)) != j)].T
    scales = [_intervals(levels[j], 2**k) for k in range(SCALES) if 2**k < 2 * levels[j] - 2]
    everywhere = np.ones((1, len(ranks)), dtype=bool)
    families = [(intervals, everywhere) for intervals in scales]
    if len(upper):
        families += [(intervals, np.vstack([upper, ~upper])) for intervals in scales[:2]]
    for intervals, strata in families:
        for low, high in intervals:
            inside = (low <= ranks[:, j]) & (ranks[:, j] <= high)
            for stratum in strata:
                share = 1 / (len(families) * len(intervals) * len(strata))
                yield _Window(np.flatnonzero(inside & stratum), share)


def _count_operations(n_points: int, n_inputs: int) -> float:
    """Estimate the work of fitting a slope in every window of one input."""
    n_windows = 2 ** (SCALES + 1) + 8 * n_inputs
    n_terms = 3 * n_inputs
    return n_windows * (n_points * n_terms * min(n_points, n_terms) + WINDOW_OVERHEAD)


def _intervals(n_levels: int, parts: int) -> list[tuple[int, int]]:
    ends = np.linspace(0, n_levels - 1, 2 * parts + 1).round().astype(int).tolist()
    return sorted({(low, high) for low, high in zip(ends, ends[2:], strict=False) if low < high})


def _along_lines(X: Matrix, runs: Vector, j: int) -> Vector | None:
    """Weigh the slope within lines of points that are equal in all other inputs.

    Under monotonicity its mean is never negative, whatever the design and the function.
    """
    first, line = group_rows(np.where(np.arange(X.shape[1]) == j, 0, X))
    x = X[:, j] - X[first, j][line]
    weights = runs * (x - (np.bincount(line, runs * x) / np.bincount(line, runs))[line])
    return weights if weights.any() else None


def adjusted_slope(X: Matrix, means: Vector, j: int) -> _FittedSlope | None:
    """Find the least-squares slope beside a polynomial in the other inputs.

    It estimates an average of the derivative with positive weights if the inputs were drawn
    independently, or if the polynomial captures the others' effect on either input j or the
    response. Residuals hold noise and misfit alike: the variance is HC2, with Satterthwaite's df.
    """
    span = np.ptp(X, axis=0)
    if not span[j]:
        return None
    coded = Box(ranges(X)).encode(X)
    controls = orth(
        _polynomial(coded[:, (span > 0) & (np.arange(len(span)) != j)]), rcond=COLLINEAR
    )
    weights = coded[:, j] - controls @ (coded[:, j] @ controls)
    length = np.linalg.norm(weights)
    if length < NEGLIGIBLE or len(X) < controls.shape[1] + 3:
        return None
    weights /= length
    Q = np.column_stack([controls, weights])
    residual = means - Q @ (means @ Q)
    slack = 1 - (Q**2).sum(axis=1)
    if np.abs(weights[slack < NEGLIGIBLE]).max(initial=0) > NEGLIGIBLE:
        return None  # it rests on a point whose residual cannot show its noise
    loading = weights**2 / np.maximum(slack, NEGLIGIBLE)
    spread = np.sum((Q.T * loading @ Q) ** 2) + loading**2 @ (2 * slack - 1)
    return _FittedSlope(
        weights, float(loading @ residual**2), float((loading @ slack) ** 2 / spread)
    )


def _polynomial(Z: Matrix) -> Matrix:
    """Take a plane, then squares, products and cubes, as far as the points can pay for them."""
    basis = np.column_stack([np.ones(len(Z)), Z])
    products = Monomials.interactions(Z.shape[1] if Z.shape[1] <= MOST_PRODUCT_INPUTS else 0)
    for terms in (Z**2, products(Z), Z**2 * Z):
        if POINTS_PER_TERM * (basis.shape[1] + terms.shape[1]) <= len(Z):
            basis = np.column_stack([basis, terms])
    return basis
