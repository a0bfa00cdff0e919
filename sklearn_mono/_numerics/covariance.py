"""The covariance of the design points' means, estimated from their replications."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import digamma, polygamma, zeta

from sklearn_mono._limits import COVARIANCE_ENTRIES
from sklearn_mono._numerics.variance_function import PRIOR_DISPERSION, fit_variance_function
from sklearn_mono._typing import Indices, Mask, Matrix, Vector

KINDS = ("identity", "diagonal", "full", "shrunk")
ROUNDING = 1e-9  # of a number of runs
MARGIN = 1.0  # standard errors by which a spread of variances must exceed its sampling noise
JACKKNIFE_RUNS = 3  # the fewest that leave a variance when one is left out
LEAST_LEFT = 1e-3  # of a sum of squares, when one run is left out and the rest are tied
CANCELLED = 1e-14  # a sum of this size, beside the sum of its terms' sizes, is rounding
SINGULAR = 1e-12  # an eigenvalue of a correlation matrix per point, or its sum of squares
LEAST_INTENSITY = 1e-6  # of the shrinkage
LEAST_SPREAD = 1e-6  # a variance of the true log variances below this is none
HALF_DF_RANGE = (1e-4, 1e7)  # of a prior
DF_TOLERANCE = 1e-14
DENSE_RATIO = 4  # entries per stored one, up to which dense algebra is the faster


@dataclass(frozen=True)
class Covariance:
    """The matrix ``diag(diagonal) + factor @ factor.T``. The factor has at most as many columns."""

    diagonal: Vector
    factor: Matrix

    @classmethod
    def independent(cls, variances: Vector) -> "Covariance":
        """Make a diagonal covariance."""
        return cls(variances, np.empty((len(variances), 0)))

    @property
    def variances(self) -> Vector:
        """The diagonal of the whole matrix."""
        return self.diagonal + np.sum(self.factor**2, axis=1)

    def widened(self, variance: float) -> "Covariance":
        """Add a multiple of the identity."""
        return Covariance(self.diagonal + variance, self.factor)

    def dense(self) -> Matrix:
        """Form the matrix."""
        return np.diag(self.diagonal) + self.factor @ self.factor.T


@dataclass(frozen=True)
class Smoothing:
    """The few constants that turn sample moments into an estimate."""

    prior: Vector  # for each point, its variance if it had one run
    prior_df: float  # how many runs the prior is worth
    least: float = 0.0  # without a prior, what a variance of zero becomes
    factor: float = 1.0  # on every smoothed variance
    intensity: float = 1.0  # the share of each correlation that is given up

    def variances(self, variance: Vector, df: Vector, points: Indices | None = None) -> Vector:
        """Smooth the sample variances of all points, or of `points`, on `df` degrees of freedom."""
        prior = self.prior if points is None else self.prior[points]
        if self.prior_df == 0:
            return np.where(variance > 0, variance, np.where(df > 0, self.least, prior))
        if self.prior_df == np.inf:
            return self.factor * prior
        return self.factor * (self.prior_df * prior + df * variance) / (self.prior_df + df)


@dataclass(frozen=True)
class Replicates:
    """The runs about their means. Runs of one point that share a replication count as one."""

    index: Indices
    residual: Vector
    weights: Vector
    total: Vector  # of each point's weights
    runs: Vector
    variance: Vector  # of one run
    deviations: sparse.csr_array | None  # see `_deviations`

    @classmethod
    def of(
        cls, index: Indices, residual: Vector, weights: Vector, replication: Indices | None
    ) -> "Replicates":
        total = np.bincount(index, weights).astype(float)
        if replication is None:
            scatter = np.bincount(index, weights * residual**2)
            variance = scatter / np.where(total > 1, total - 1, np.inf)
            return cls(index, residual, weights, total, total, variance, None)
        runs, deviations = _deviations(index, residual, weights / total[index], replication)
        variance = runs * row_squares(deviations)
        return cls(index, residual, weights, total, runs, variance, deviations)

    @property
    def df(self) -> Vector:
        return np.where(self.runs > 1 + ROUNDING, self.runs - 1, 0.0)

    def runs_at(self, points: Mask) -> tuple[Indices, Vector, Vector]:
        """Give each run's place among `points`, its residual up to a factor, and its count."""
        index, residual, count = self.index, self.residual, self.weights
        if (cells := self.deviations) is not None:
            index, residual, count = _rows_of(cells), cells.data, np.ones(cells.nnz)
        kept = points[index]
        return (np.cumsum(points) - 1)[index[kept]], residual[kept], count[kept]


def estimate_covariance(
    kind: str,
    index: Indices,
    residual: Vector,
    weights: Vector,
    replication: Indices | None,
    *,
    level: Vector | None = None,
    X: Matrix | None = None,
) -> tuple[Covariance, Smoothing | None]:
    """Estimate the covariance of the means from each run's `residual` about the mean `index`.

    With m balanced replications "full" is S / m, and "diagonal" its diagonal. Otherwise each pair
    of means covaries through the replications that it shares. "shrunk" moderates the variances and
    shrinks the correlations, and is never singular. "identity" is one over the number of runs, has
    no smoothing, and stands in wherever no replications differ.

    "blended" is made to be inverted. It mixes the sample covariance with the moderated variances,
    at the square root of the intensity of "shrunk". A regression cancels common noise through the
    sample's own ratios of deviations, which moderation would blur. It also leans on the smallest
    eigenvalues, which the best intensity for the entries leaves too low.

    Under skewed noise, weights from the points' own variances favour the means that came out low.
    Given `level`, a smoothed mean response at the design points `X`, "shrunk" and "blended" avoid
    that: they take the variances from a smooth function of the two.
    """
    if kind == "identity":
        return Covariance.independent(1 / np.bincount(index, weights)), None
    if kind == "full" and replication is None:
        raise ValueError(
            'covariance="full" must know which runs shared their random numbers. Pass '
            'replication to fit, or use covariance="diagonal" for independent runs.'
        )
    sample = Replicates.of(index, residual, weights, replication)
    variance = sample.variance
    df = sample.df
    is_moderated = kind in ("shrunk", "blended")
    if not (is_moderated or df.any()):
        raise ValueError(
            f'covariance="{kind}" is estimated from replications, but no design point has more '
            'than one. Use covariance="identity".'
        )
    if not (df * variance).any():
        return Covariance.independent(1 / sample.total), None
    if not is_moderated:
        pooled = np.full(len(df), df @ variance / df.sum())
        smoothing = Smoothing(pooled, 0.0, least=variance[variance > 0].min())
    elif level is None:
        smoothing = _fit_prior(variance, df)
    else:
        smoothing = _about_function(sample, level, X)
    of_mean = smoothing.variances(variance, df) / sample.runs
    covariance, intensity = _correlate(kind, sample, of_mean)
    return covariance, replace(smoothing, intensity=intensity)


def row_products(matrix: sparse.sparray) -> Matrix:
    """Form ``matrix @ matrix.T``, by dense algebra where the matrix is full enough to gain."""
    if matrix.shape[0] * matrix.shape[1] > DENSE_RATIO * matrix.nnz:
        return (matrix @ matrix.T).toarray()
    dense = matrix.toarray()
    return dense @ dense.T


def row_squares(matrix: sparse.csr_array) -> Vector:
    """Sum the squares in each row, without the costly checks of a new sparse matrix."""
    return _sum_by(_rows_of(matrix), matrix.data**2, matrix.shape[0])


def _rows_of(matrix: sparse.csr_array) -> Indices:
    """Find the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _sum_by(index: Indices, values: Vector, size: int) -> Vector:
    return np.bincount(index, values, size).astype(float, copy=False)


def _correlate(kind: str, sample: Replicates, of_mean: Vector) -> tuple[Covariance, float]:
    """Join the variances of the means to their correlations; also give the shrinkage of those."""
    if kind == "diagonal" or sample.deviations is None:
        return Covariance.independent(of_mean), 1.0
    noisy = sample.variance > 0
    scales = np.sqrt(sample.runs / np.where(noisy, sample.variance, np.inf))
    own, shared, intensity = _correlation(kind, sample.deviations, scales)
    if intensity >= 1:
        return Covariance.independent(of_mean), 1.0
    kept = (1 - intensity) * (sample.variance / sample.runs if kind == "blended" else of_mean)
    diagonal = np.where(noisy, intensity * of_mean + own * kept, of_mean)
    return Covariance(diagonal, np.sqrt(kept)[:, None] * shared), intensity


def _about_function(sample: Replicates, level: Vector, X: Matrix | None) -> Smoothing:
    """Take a run's variance from a smooth function, and from its point as far as points differ."""
    df = sample.df
    smooth = fit_variance_function(level, sample.variance, df, X)(level, X)
    ratio = np.where(df > 0, sample.variance / smooth, 0.0)
    spread_error = np.sqrt(2 / max(int(np.count_nonzero(ratio)) - 1, 1))  # relative to the spread
    inflation = _tail_inflation(sample) * (1 + MARGIN * spread_error)
    relative = _fit_prior(ratio, df, inflation)
    # The prior matches the logs, which run low under heavy tails. This restores the mean.
    factor = float(np.average(ratio / relative.variances(ratio, df), weights=df))
    return Smoothing(smooth * relative.prior, relative.prior_df, factor=factor)


def _tail_inflation(sample: Replicates) -> float:
    """Estimate how many times noisier a log sample variance is than under normal noise.

    Each point's jackknife is free of its scale, so that uneven variances do not pass for heavy
    tails. With few runs it errs on the high side, which is the safe one.
    """
    usable = (sample.variance > 0) & (sample.runs > JACKKNIFE_RUNS - ROUNDING)
    if not usable.any():
        return PRIOR_DISPERSION
    index, residual, count = sample.runs_at(usable)
    runs = sample.runs[usable]
    df = runs - 1
    share = residual**2 * (runs / df / np.bincount(index, count * residual**2))[index]
    logs = np.log(np.maximum(1 - share, LEAST_LEFT))
    scatter = np.bincount(index, count * logs**2) - np.bincount(index, count * logs) ** 2 / runs
    return max(float(np.mean(scatter * df / runs / polygamma(1, df / 2))), 1.0)


def _fit_prior(variance: Vector, df: Vector, inflation: float = 1.0) -> Smoothing:
    """Pull variances toward a common value, as far as their spread is sampling noise.

    This is the posterior under a scaled inverse chi-squared prior, whose two parameters match the
    moments of the log variances. Zeros become positive, and a point with one run gets the prior.
    The sampling noise of the logs is taken as `inflation` times that of normal runs.
    """
    noisy = (variance > 0) & (df > 0)
    half = df[noisy] / 2
    logs = np.log(variance[noisy]) - digamma(half) + np.log(half)
    excess = logs.var(ddof=1) - inflation * polygamma(1, half).mean() if len(logs) > 1 else 0.0
    if excess < LEAST_SPREAD:
        return Smoothing(np.full(len(df), df @ variance / df.sum()), np.inf)
    # zeta(2, x) is polygamma(1, x), with a tenth of its overhead.
    prior_half = brentq(lambda x: zeta(2, x) - excess, *HALF_DF_RANGE, rtol=DF_TOLERANCE)
    prior = np.exp(logs.mean() + digamma(prior_half) - np.log(prior_half))
    return Smoothing(np.full(len(df), prior), 2 * prior_half)


def _deviations(
    index: Indices, residual: Vector, share: Vector, replication: Indices
) -> tuple[Vector, sparse.csr_array]:
    """Effective numbers of runs, and a matrix U by point and replication with covariance UU'."""
    cells = (index, replication)
    runs = 1 / row_squares(sparse.csr_array((share, cells)))
    unbias = np.sqrt(runs / np.where(runs > 1 + ROUNDING, runs - 1, np.inf))
    U = sparse.csr_array((share * residual * unbias[index], cells))
    # Rows that merged into one cell may cancel, up to rounding.
    size = np.bincount(index, share * np.abs(residual))
    U.data[np.abs(U.data) < CANCELLED * size[_rows_of(U)]] = 0
    return runs, U


def _correlation(
    kind: str, deviations: sparse.csr_array, scales: Vector
) -> tuple[Vector, Matrix, float]:
    """Split the correlation of the rows into a diagonal and a factor; also give the shrinkage.

    `scales` bring each row to unit length, or to zero if its point has no noise.
    """
    n, m = deviations.shape
    n_noisy = np.count_nonzero(scales)
    point, label = _rows_of(deviations), deviations.indices
    scores = scales[point] * deviations.data
    is_common = np.bincount(label, scores != 0, m) > 1
    is_shared = is_common[label] & (scores != 0)
    own = _sum_by(point, scores**2 * ~is_shared, n)
    point, scores = point[is_shared], scores[is_shared]
    label = (np.cumsum(is_common) - 1)[label[is_shared]]
    shape = n, int(is_common.sum())
    subject = f"A covariance of {n:,} design points from {m:,} replications has"
    COVARIANCE_ENTRIES.check(n * min(shape), subject)
    if kind == "full" and m <= n_noisy:
        raise ValueError(
            f'covariance="full" needs more replications than design points, and has {m} for '
            f'{n_noisy}. Use covariance="shrunk".'
        )
    if shape[1] <= n:
        factor = np.zeros(shape)
        factor[point, label] = scores
    else:
        shared = sparse.csr_array((scores, (point, label)), shape)
        values, vectors = np.linalg.eigh(row_products(shared))
        factor = vectors * np.sqrt(np.maximum(values, 0))
        factor[np.bincount(point, minlength=n) == 0] = 0  # exactly, for a lone point
    if kind == "full":
        correlation = Covariance(own, factor).dense()
        noisy = np.diag(correlation) > 0.5
        if np.linalg.eigvalsh(correlation[np.ix_(noisy, noisy)])[0] < SINGULAR * n:
            raise ValueError(
                "The sample covariance is singular: across the replications, some design points "
                'move in lockstep. Use covariance="shrunk".'
            )
        return own, factor, 0.0
    intensity = _shrinkage(point, label, scores**2, factor, m)
    # Under a singular sample, a few replications that agree by chance would be trusted in full.
    intensity = max(intensity, 1 / (m - 1) if m <= n_noisy else LEAST_INTENSITY)
    return own, factor, np.sqrt(intensity) if kind == "blended" else intensity


def _shrinkage(point: Indices, label: Indices, squares: Vector, factor: Matrix, m: int) -> float:
    """Divide the sampling variance of the correlations by their sum of squares."""
    signal = np.sum((factor.T @ factor) ** 2) - np.sum(np.bincount(point, squares) ** 2)
    products = np.sum(np.bincount(label, squares) ** 2) - np.sum(squares**2)
    return (m * products / signal - 1) / (m - 1) if signal > SINGULAR else 1.0
