"""Least squares without the constraints: compression of the rows, and the choice of a ridge.

A QR factorisation compresses any basis to memory that does not grow with the rows. A ridge is
chosen by restricted maximum likelihood: the penalised coefficients are taken as draws from one
normal distribution, and the ridge is the variance of a run over theirs. Leaving out the constraints
keeps this a closed form.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth, qr, svdvals
from scipy.linalg.lapack import dpocon, dpotrf
from scipy.special import softmax

from sklearn_mono._inputs.design_points import MIN_RESIDUAL_DF, DesignPoints
from sklearn_mono._limits import MEMORY_BLOCK, blocks
from sklearn_mono._typing import Mask, Matrix, Vector

RANK_TOLERANCE = 1e-8  # of the greatest singular value
MAX_CONDITION = 1e8  # of a Gram matrix whose Cholesky factor is trusted
BLOCK_ENTRIES = MEMORY_BLOCK // 2  # a block is copied twice on its way into the triangle

RIDGE_GRID = np.logspace(4, -12, 321)  # falling, in units of the penalised columns' sum of squares
COLLINEAR = 1e-10  # a singular value that counts as zero, relative to the norm of the columns
EXACT_FIT = 1e-24  # the least mean square of residuals
LEAST_NOISE = 1e-14  # of the response's sum of squares, which keeps a prior's ridge above rounding


@dataclass(frozen=True)
class Root:
    """The matrix R of ``|R a - z|``, with what is known of its conditioning."""

    matrix: Matrix

    @property
    def is_wide(self) -> bool:
        """Whether it has fewer rows than columns."""
        return len(self.matrix) < self.matrix.shape[1]

    @cached_property
    def gram(self) -> Matrix:
        """The inner products of the columns, or of the rows if those are fewer."""
        R = self.matrix
        return R @ R.T if self.is_wide else R.T @ R

    @cached_property
    def cholesky(self) -> Matrix | None:
        """The lower factor of `gram`, if that is well conditioned."""
        if not self.matrix.size:
            return None
        lower, failed = dpotrf(self.gram.T, lower=True)
        norm = np.abs(self.gram).sum(axis=0).max()
        return None if failed or dpocon(lower, norm, "L")[0] < 1 / MAX_CONDITION else lower

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        if self.cholesky is not None:
            return len(self.cholesky)
        values = svdvals(self.matrix, check_finite=False)
        return int((values > RANK_TOLERANCE * values.max(initial=0)).sum())


@dataclass(frozen=True)
class CompressedRuns:
    """A least-squares problem without its intercept, in units of `unit` of the response.

    For coefficients ``unit * a``, the mean square left is ``unit**2 * |R a - z|**2 + rest**2``.
    """

    R: Matrix
    z: Vector
    rest: float
    unit: float
    basis_mean: Vector
    y_mean: float

    def intercept(self, coef: Vector) -> float:
        """Find the best intercept for coefficients in the units of the response."""
        return float(self.y_mean - self.basis_mean @ coef)

    def misfit(self, coef: Vector) -> float:
        """Find the root mean square residual of such coefficients."""
        residual = self.R @ (coef / self.unit) - self.z
        return float(np.hypot(self.unit * np.linalg.norm(residual), self.rest))


def compress(points: DesignPoints, basis: Callable[[Matrix], Matrix]) -> CompressedRuns:
    """Rotate the weighted rows of [1, basis, y], so that only the first holds the intercept."""
    share = points.weight / points.weight.sum()
    y_mean = float(points.mean[0] + share @ (points.mean - points.mean[0]))
    y = points.mean - y_mean
    unit = float(np.abs(y).max()) or 1.0
    origin = basis(points.X[:1])[0]  # about it, a constant column is exactly zero
    width = len(origin) + 2

    def weighted(rows: slice) -> Matrix:
        block = np.column_stack([np.ones(len(y[rows])), basis(points.X[rows]), y[rows] / unit])
        block[:, 1:-1] -= origin
        block *= np.sqrt(share[rows, None])
        return block

    if len(y) < width:
        rotated = _reflect_first_column(weighted(slice(None)))
    else:
        entries = max(BLOCK_ENTRIES, 2 * width**2)
        rotated = triangulate(map(weighted, blocks(len(y), width, entries)), width)
    return CompressedRuns(
        R=np.ascontiguousarray(rotated[1 : width - 1, 1:-1]),
        z=rotated[1 : width - 1, -1].copy(),
        rest=unit * float(np.linalg.norm(rotated[width - 1 :, -1])),
        unit=unit,
        basis_mean=origin + rotated[0, 1:-1] / rotated[0, 0],
        y_mean=y_mean,
    )


def triangulate(row_blocks: Iterable[Matrix], width: int) -> Matrix:
    """Find the R of a QR factorisation, a block of rows at a time."""
    triangle = np.empty((0, width))
    for block in row_blocks:
        triangle = qr(np.vstack([triangle, block]), mode="raw", check_finite=False)[1]
    return triangle


def _reflect_first_column(rows: Matrix) -> Matrix:
    """Take the first step of Householder's QR, for a positive first column of unit length."""
    mirror = rows[:, 0].copy()
    mirror[0] += 1
    rows -= np.outer(mirror, mirror @ rows / mirror[0])
    return rows


@dataclass(frozen=True)
class NormalPrior:
    """Each coefficient has the variance ``sigma**2 / ridge``, on `df` degrees of freedom."""

    ridge: Vector
    sigma: float
    df: float


def choose_ridge(problem: CompressedRuns, penalized: Mask, points: DesignPoints) -> float:
    """Choose the ridge on the sum of squares."""
    if not problem.R[:, penalized].any():
        return 0.0
    spectrum = _Spectrum.of(problem.R, problem.z, penalized)
    df = len(points) - 1 - spectrum.n_fixed
    scatter, extra_df = points.pure_error(df - len(spectrum.along))
    total = points.weight.sum()
    rest = (problem.rest / problem.unit) ** 2 + scatter / problem.unit / problem.unit / total
    squares = spectrum.rest + rest + spectrum.squares + EXACT_FIT
    return float(total * spectrum.best((df + extra_df) * np.log(squares)))


def choose_ridge_at_unit_variance(R: Matrix, z: Vector, penalized: Mask) -> float:
    """Choose the ridge on ``|R a - z|**2``, where z has a known variance of 1."""
    if not R[:, penalized].any():
        return 0.0
    spectrum = _Spectrum.of(R, z, penalized)
    return spectrum.best(spectrum.squares)


def estimate_prior(
    R: Matrix,
    z: Vector,
    is_product: Mask,
    df: int,
    pure_error: tuple[float, float],
    sigma: float | None,
) -> NormalPrior:
    """Size a prior for ``|R a - z|**2``, which has `df` contrasts, and sigma if that is None.

    The likeliest ridge often says that there is no noise, or no signal, which would make intervals
    too short. So both sizes are averaged over the ridges, under the arcsine law for the signal's
    share of the variance. If the points suffice for the linear terms, those get a vague prior: each
    alone could explain the response. `pure_error` is a sum of squares and its degrees of freedom.
    """
    penalized = is_product
    spectrum = _Spectrum.of(R, z, penalized) if R[:, penalized].any() else None
    if spectrum is None or not len(spectrum.along) or df - spectrum.n_fixed < MIN_RESIDUAL_DF:
        penalized = np.ones_like(is_product)
        spectrum = _Spectrum.of(R, z, penalized)
    scatter, pure_df = pure_error
    total = float(z @ z) + scatter + EXACT_FIT
    squares = spectrum.rest + spectrum.squares + LEAST_NOISE * total
    if sigma is None:
        noise_df = df - spectrum.n_fixed + pure_df
        misfit = noise_df * np.log(squares + scatter)
        sigmas = np.sqrt((squares + scatter) / noise_df)
    else:
        misfit = squares / sigma**2
        sigmas = np.full(len(squares), sigma)

    odds = 1 / (df * RIDGE_GRID)  # of signal to noise at a point
    deviance = np.log(spectrum.inflation).sum(axis=1) + misfit
    posterior = softmax(np.log(np.sqrt(odds) / (1 + odds)) - deviance / 2)
    noise = float(posterior @ sigmas)
    signal = float(posterior @ (sigmas / np.sqrt(spectrum.ridges)))
    vague = np.sum(R**2, axis=0) / (total + noise**2)
    return NormalPrior(
        noise**2 * np.where(penalized, signal**-2, vague), noise, len(spectrum.along)
    )


@dataclass(frozen=True)
class _Spectrum:
    """The response along the principal axes of the penalised columns, given the other columns."""

    ridges: Vector
    inflation: Matrix  # of the variance along each axis, under each ridge
    along: Vector  # the response's coordinate on each axis
    rest: float  # the sum of squares off all axes
    n_fixed: int  # the rank of the columns without a penalty

    @classmethod
    def of(cls, R: Matrix, z: Vector, penalized: Mask) -> "_Spectrum":
        fixed = orth(R[:, ~penalized], rcond=COLLINEAR)
        size = np.linalg.norm(R[:, penalized])
        R, z = (part - fixed @ (fixed.T @ part) for part in (R[:, penalized], z))
        axes, values, _ = np.linalg.svd(R, full_matrices=False)
        kept = values > COLLINEAR * size
        ridges = size**2 * RIDGE_GRID
        along = z @ axes[:, kept]
        rest = float(np.sum((z - axes[:, kept] @ along) ** 2))
        return cls(ridges, 1 + values[kept] ** 2 / ridges[:, None], along, rest, fixed.shape[1])

    @property
    def squares(self) -> Vector:
        """The penalised sum of squares along the axes, under each ridge."""
        return (self.along**2 / self.inflation).sum(axis=1)

    def best(self, misfit: Vector) -> float:
        """Take the largest ridge among those whose deviances tie for the least."""
        deviance = np.log(self.inflation).sum(axis=1) + misfit
        return float(self.ridges[np.argmax(deviance <= deviance.min() + 1e-6)])
