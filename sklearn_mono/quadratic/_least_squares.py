"""Monotone least squares on any basis, in memory that does not grow with the rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth, qr

from sklearn_mono._inputs.design_points import DesignPoints
from sklearn_mono._typing import Mask, Matrix, Vector

CHUNK_ENTRIES = 2**20


@dataclass(frozen=True)
class Reduced:
    """A least-squares problem without its intercept, in units of `unit` of the response.

    For coefficients ``unit * a``, the mean squared residual is ``unit**2 * |R a - z|**2``.
    """

    R: Matrix
    z: Vector
    unit: float
    basis_mean: Vector
    y_mean: float

    def intercept(self, coef: Vector) -> float:
        """Find the best intercept for coefficients in the units of the response."""
        return float(self.y_mean - self.basis_mean @ coef)


def reduce_rows(points: DesignPoints, basis: Callable[[Matrix], Matrix]) -> Reduced:
    """Compress the weighted rows of [1, basis, y] to a triangle, a chunk at a time."""
    share = points.weight / points.weight.sum()
    y_mean = float(points.mean[0] + share @ (points.mean - points.mean[0]))
    y = points.mean - y_mean
    unit = float(np.abs(y).max()) or 1.0
    origin = basis(points.X[:1])  # about it, a constant column is exactly zero
    width = origin.shape[1] + 2
    triangle = np.empty((0, width))
    step = max(CHUNK_ENTRIES // width, 2 * width)
    for start in range(0, len(y), step):
        rows = slice(start, start + step)
        block = np.column_stack(
            [np.ones(len(y[rows])), basis(points.X[rows]) - origin, y[rows] / unit]
        )
        block *= np.sqrt(share[rows, None])
        triangle = qr(np.vstack([triangle, block]), mode="raw", check_finite=False)[1]
    basis_mean = origin[0] + triangle[0, 1:-1] / triangle[0, 0]
    return Reduced(triangle[1:, 1:-1], triangle[1:, -1], unit, basis_mean, y_mean)


def choose_ridge(problem: Reduced, penalized: Mask, points: DesignPoints) -> float:
    """Choose the ridge on the sum of squares by restricted maximum likelihood.

    The penalised coefficients are taken as draws from one normal distribution, and the ridge is the
    variance of a run over theirs. The constraints are left out, which keeps this a closed form.
    """
    if not problem.R[:, penalized].any():
        return 0.0
    spectrum = _Spectrum.of(problem.R, problem.z, penalized)
    df = len(points) - 1 - spectrum.n_fixed
    scatter, extra_df = points.pure_error(df - len(spectrum.along))
    total = points.weight.sum()
    rest = spectrum.rest + scatter / problem.unit / problem.unit / total
    return float(total * spectrum.best((df + extra_df) * np.log(rest + spectrum.squares + 1e-24)))


def choose_ridge_at_unit_variance(R: Matrix, z: Vector, penalized: Mask) -> float:
    """Choose the ridge on ``|R a - z|**2`` in the same way, where z has a known variance of 1."""
    if not R[:, penalized].any():
        return 0.0
    spectrum = _Spectrum.of(R, z, penalized)
    return spectrum.best(spectrum.squares)


@dataclass(frozen=True)
class _Spectrum:
    """The response along the axes of the penalised columns, after the others have taken theirs."""

    ridges: Vector  # the candidates, falling
    inflation: Matrix  # of the variance along each axis, under each ridge
    along: Vector
    rest: float  # the sum of squares off all axes
    n_fixed: int

    @classmethod
    def of(cls, R: Matrix, z: Vector, penalized: Mask) -> "_Spectrum":
        fixed, top = orth(R[:, ~penalized], rcond=1e-10), np.linalg.norm(R[:, penalized])
        R, z = (part - fixed @ (fixed.T @ part) for part in (R[:, penalized], z))
        U, values, _ = np.linalg.svd(R, full_matrices=False)
        U, values = U[:, values > 1e-10 * top], values[values > 1e-10 * top]
        ridges, along = top**2 * np.logspace(4, -12, 321), z @ U
        rest = float(np.sum((z - U @ along) ** 2))
        return cls(ridges, 1 + values**2 / ridges[:, None], along, rest, fixed.shape[1])

    @property
    def squares(self) -> Vector:
        return (self.along**2 / self.inflation).sum(axis=1)

    def best(self, misfit: Vector) -> float:
        """Take the largest of the likeliest ridges."""
        deviance = np.log(self.inflation).sum(axis=1) + misfit
        return float(self.ridges[np.argmax(deviance <= deviance.min() + 1e-6)])
