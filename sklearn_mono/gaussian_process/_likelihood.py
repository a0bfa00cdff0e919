"""Stochastic kriging by maximum likelihood, on inputs and a response of unit range."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from sklearn_mono._numerics.covariance import Covariance
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.gaussian_process._algebra import cholesky, invert, log_normal, solve, whiten
from sklearn_mono.gaussian_process._kernels import Kernel, Sites
from sklearn_mono.gaussian_process._posterior import Process, Trend, affine
from sklearn_mono.gaussian_process._warp import Warp

# In logarithms: the limits, the first start, and the range of the other starts.
TABLE = np.array(
    [
        [-5.0, 7.0, 0.0, -2.0, 1.5],  # a length scale
        [-22.0, 12.0, -3.0, -5.0, 0.0],  # the variance
        [-30.0, 2.0, -6.0, -14.0, -4.0],  # the nugget
    ]
)
MAX_EVALUATIONS = 500


def trend_basis(X: Matrix, linear: bool) -> Matrix:
    """Span the trends that the design identifies, as coefficients of `affine`.

    Collinear inputs share their slope. A plane that would leave no residual becomes a constant.
    """
    constant = np.eye(1 + X.shape[1], 1)
    if not linear:
        return constant
    center = X.mean(axis=0)
    _, sizes, directions = np.linalg.svd(X - center, full_matrices=False)
    kept = sizes > 1e-7 * sizes[0]
    if 1 + kept.sum() >= len(X):
        return constant
    slopes = directions[kept].T / sizes[kept]
    return np.column_stack([constant, np.vstack([-center @ slopes, slopes])])


@dataclass(frozen=True)
class Kriging:
    """The design points' means, as a trend plus a process plus noise.

    With `learn_nugget` the noise is a learned multiple of its diagonal, and `scatter` on `df`
    degrees of freedom is further evidence of that multiple. The parameters are the log length
    scales of the inputs that vary, the log variance, and any log nugget.
    """

    kernel: str
    X: Matrix
    z: Vector
    basis: Matrix
    noise: Covariance
    learn_nugget: bool = False
    scatter: float = 0.0
    df: float = 0.0

    @property
    def varies(self) -> Mask:
        """The inputs that have a length scale."""
        return np.ptp(self.X, axis=0) > 0

    @property
    def table(self) -> Matrix:
        """A row of TABLE for each parameter."""
        return np.repeat(TABLE, [self.varies.sum(), 1, self.learn_nugget], axis=0)

    def condition(self, theta: Vector) -> tuple[Process, Matrix, Matrix, float]:
        """Estimate the trend. Also return the process's covariance, a factor and the likelihood."""
        lengths, n_lengths = np.full(self.X.shape[1], np.inf), self.varies.sum()
        lengths[self.varies] = np.exp(theta[:n_lengths])
        kernel, sites = Kernel(self.kernel, lengths, math.exp(theta[n_lengths])), Sites.at(self.X)
        noise = self.noise.diagonal * (math.exp(theta[-1]) if self.learn_nugget else 1)
        shared = self.noise.factor if self.noise.factor.size else None
        covariance = kernel(sites)
        factor = cholesky(covariance if shared is None else covariance + shared @ shared.T, noise)

        design = affine(self.X) @ self.basis
        Q, R = np.linalg.qr(whiten(factor, design))
        coef = np.linalg.solve(R, Q.T @ whiten(factor, self.z))
        residual = self.z - design @ coef
        trend = Trend(self.basis, self.basis @ coef)
        process = Process(kernel, sites, noise, solve(factor, residual), Warp(), shared, trend)
        return process, covariance, factor, log_normal(factor, whiten(factor, residual))

    def loss(self, theta: Vector) -> tuple[float, Vector]:
        """Evaluate minus the restricted log likelihood, and its gradient.

        That is the likelihood of what the trend leaves, which does not count the trend as known.
        """
        process, covariance, factor, value = self.condition(theta)
        Q, R = np.linalg.qr(whiten(factor, affine(self.X) @ self.basis))
        value -= np.log(np.abs(R.diagonal())).sum()
        W, trend_part = invert(factor), solve(factor, factor @ Q)
        W -= trend_part @ trend_part.T
        W -= np.outer(process.weights, process.weights)
        nugget = []
        if self.learn_nugget:
            misfit = self.scatter * math.exp(-theta[-1])
            value -= (misfit + self.df * theta[-1]) / 2
            nugget = [W.diagonal() @ process.noise + self.df - misfit]
        W *= covariance
        lengths = process.kernel.length_gradient(process.sites, W)[self.varies]
        return -value, np.r_[lengths, W.sum(), nugget] / 2

    def climb(self, start: Vector) -> tuple[float, Vector, bool]:
        """Find a local optimum, its loss, and whether the search came to an end."""
        # The first step of a bounded search is the whole gradient, which may leap to a plateau.
        scale = max(1.0, float(np.linalg.norm(self.loss(start)[1])))

        def scaled(theta: Vector) -> tuple[float, Vector]:
            value, gradient = self.loss(theta)
            return value / scale, gradient / scale

        options = {
            "maxfun": MAX_EVALUATIONS,
            "maxls": 10,
            "ftol": 1e-5 / scale,
            "gtol": 1e-3 / scale,
            "maxcor": 20,
        }
        limits = self.table[:, :2]
        best = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
        return best.fun * scale, best.x, best.status != 1


def fit_kriging(
    problem: Kriging, n_restarts: int, rng: np.random.Generator, n_jobs: int | None, verbose: int
) -> tuple[Vector, bool]:
    """Take the best optimum from a central start and from a Latin hypercube of others."""
    first, low, high = problem.table[:, 2:].T
    others = low + (high - low) * qmc.LatinHypercube(len(first), rng=rng).random(n_restarts)
    optima = parallel_map(
        problem.climb, [first, *others], n_jobs=n_jobs, verbose=verbose, description="Starts"
    )
    return min(optima, key=lambda optimum: optimum[0])[1:]
