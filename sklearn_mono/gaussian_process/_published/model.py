"""The published model at given hyperparameters: its warp, its evidence, and its slopes' law."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._gp.algebra import cholesky, invert, log_normal, solve, whiten
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.process import Process
from sklearn_mono._saved import saved
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.gaussian_process._published.kernel import SlopeKernel
from sklearn_mono.gaussian_process._published.prior import (
    BEND,
    LENGTHS,
    NOISE,
    POWER,
    VARIANCE,
    GolchiPrior,
)

LEAST_BEND = 1e-9  # a smaller bend is none
REACH = 100.0  # beyond so many ranges, the inverse goes on as a line
ABOVE_POLE = -1 + 2e-16  # the least argument at which log1p is finite
SLOPE_JITTER = 1e-12  # of a slope's prior variance: the rounding error of its posterior variance
WARP_STEP = 1e-5
TIED = 1e-9  # of the range of the response


@saved
@dataclass(frozen=True)
class PowerLink:
    """The map z = (w(u) - offset) / scale to the process, where w(0) = 0 and w(1) = 1.

    It is a shifted Box-Cox power: w is proportional to ``(1 + u (exp(b) - 1))**p - 1``. A positive
    bend b tames a response that explodes, as a root or, for a small power p, a logarithm would. A
    negative one is the mirror image, for a response that saturates. Zero is the identity.
    """

    bend: float = 0.0
    power: float = 1.0
    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def preserving(
        cls, bend: float, power: float, u: Vector, mean: float, std: float
    ) -> "PowerLink":
        """Make the warp that gives the values u this mean and standard deviation."""
        w = cls(bend, power).forward(u)
        center = w.sum() / len(w)
        scale = math.sqrt((w - center) @ (w - center) / len(w)) / std
        return cls(bend, power, center - mean * scale, scale)

    def forward(self, u: Vector) -> Vector:
        """Warp. A value beyond the steep end, which the inverse never reaches, goes to infinity."""
        b = abs(self.bend)
        p = self.power
        if b >= LEAST_BEND:
            x = self._mirror(u) * math.expm1(b)
            w = _raise(x, p, REACH * math.expm1(b)) / math.expm1(p * b)
            u = self._mirror(np.where(x < -1, -np.inf, w))
        return (u - self.offset) / self.scale

    def inverse(self, z: Vector) -> Vector:
        """Map values of the process back."""
        if abs(self.bend) < LEAST_BEND:
            return self.offset + self.scale * z
        x, knee = self._stretched(z)
        return self._mirror(_raise(x, 1 / self.power, knee) / math.expm1(abs(self.bend)))

    def inverse_slope(self, z: Vector) -> Vector:
        """Differentiate `inverse`."""
        b = abs(self.bend)
        p = self.power
        if b < LEAST_BEND:
            return np.full_like(z, self.scale)
        x, knee = self._stretched(z)
        chain = self.scale * math.expm1(p * b) / math.expm1(b) / p
        return chain * (1 + np.maximum(np.minimum(x, knee), -1)) ** (1 / p - 1)

    def _stretched(self, z: Vector) -> tuple[Vector, float]:
        b = abs(self.bend)
        p = self.power
        knee = math.expm1(p * math.log1p(REACH * math.expm1(b)))
        return self._mirror(self.offset + self.scale * z) * math.expm1(p * b), knee

    def _mirror(self, u: Vector) -> Vector:
        return u if self.bend > 0 else 1 - u


def _raise(x: Vector, power: float, knee: float) -> Vector:
    """Evaluate (1 + x)**power - 1, level below -1 and along its tangent beyond the knee."""
    inside = np.maximum(np.minimum(x, knee), ABOVE_POLE)
    tangent = power * (1 + knee) ** (power - 1) * np.maximum(x - knee, 0)
    return np.expm1(power * np.log1p(inside)) + tangent


@dataclass(frozen=True)
class GolchiModel:
    """Runs in coded units, and the prior. Without a bend, the process is (u - center) / unit."""

    X: Matrix  # the design points
    u: Vector  # the response of each run
    index: Indices  # the design point of each run
    center: float
    unit: float
    prior: GolchiPrior

    @cached_property
    def counts(self) -> Vector:
        """The number of runs of each design point."""
        return np.bincount(self.index).astype(float)

    def subset(self, points: Indices) -> "GolchiModel":
        """Keep some design points, given in increasing order, on the scale of all."""
        kept = np.isin(self.index, points)
        index = np.searchsorted(points, self.index[kept])
        return replace(self, X=self.X[points], u=self.u[kept], index=index)

    def unwarped(self) -> "GolchiModel":
        """Fix the warp at the identity."""
        fixed = self.prior.fixed.copy()
        fixed[[BEND, POWER]] = 0.0
        return replace(self, prior=replace(self.prior, fixed=fixed))

    def warp(self, theta: Vector) -> PowerLink:
        """Make the map to the process. Every warp gives the runs the same mean and variance."""
        mean, std = self._moments
        if not theta[BEND]:
            return PowerLink(offset=self.center, scale=self.unit)
        return PowerLink.preserving(float(theta[BEND]), math.exp(theta[POWER]), self.u, mean, std)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return float(self.u.mean() - self.center) / self.unit, float(self.u.std()) / self.unit

    def warped(self, theta: Vector) -> tuple[PowerLink, Vector, float, float]:
        """Warp the runs, and find the points' means, the scatter about them and the log Jacobian.

        At the end where the warp is steep, the Jacobian is the secant to the next value. The
        tangent there would reward an ever stronger bend, without limit. So would runs that tie at
        a floor or a ceiling, and these count as unwarped.
        """
        warp = self.warp(theta)
        z = warp.forward(self.u)
        means = np.bincount(self.index, z) / self.counts
        scatter = float(((z - means[self.index]) ** 2).sum()) if len(z) > len(means) else 0.0
        if not warp.bend:
            return warp, means, scatter, -len(z) * math.log(warp.scale)
        slopes = warp.inverse_slope(z)
        for end, neighbour in self._ends:
            slopes[end] = self.unit
            slopes[end[0]] = (self.u[end[0]] - self.u[neighbour]) / (z[end[0]] - z[neighbour])
        return warp, means, scatter, -float(np.log(slopes).sum())

    @cached_property
    def _ends(self) -> list[tuple[Indices, int]]:
        """The runs at each extreme of the response, and a run at the next clearly other value."""
        ends: list[tuple[Indices, int]] = []
        for gap in (self.u - self.u.min(), self.u.max() - self.u):
            is_end = gap <= TIED * gap.max()
            if not is_end.all():
                ends.append((np.flatnonzero(is_end), int(np.where(is_end, np.inf, gap).argmin())))
        return ends


class GolchiState:
    """The process given the runs and the hyperparameters, before any constraint."""

    def __init__(self, model: GolchiModel, free: Vector) -> None:
        self.model = model
        self.free = free
        self.theta = model.prior.complete(free)
        scales = np.exp(self.theta[:BEND])
        self.kernel = SlopeKernel(scales[:-2], float(scales[-2]))
        self.noise = float(scales[-1])
        self.warp, self.z, self.scatter, log_jacobian = model.warped(self.theta)
        self.sites = Sites.at(model.X)
        self.factor = cholesky(self.kernel(self.sites), self.noise / model.counts)
        self.white = whiten(self.factor, self.z)

        self.df = len(model.u) - len(model.X)
        log_prior, self.prior_slope = model.prior.log_density(free)
        self.log_density = log_prior + log_jacobian + log_normal(self.factor, self.white)
        if self.df:
            self.log_density -= (self.scatter / self.noise + self.df * self.theta[NOISE]) / 2

    def held_out_error(self) -> float:
        """Find the mean squared error in the response, with each design point left out in turn."""
        misses = solve(self.factor, self.z) / invert(self.factor).diagonal()
        predictions = self.warp.inverse(self.z - misses)
        return float(np.mean((predictions[self.model.index] - self.model.u) ** 2))

    def slopes(self, sites: Sites) -> tuple[Vector, Matrix]:
        """Find the mean and the covariance of the slopes at these sites."""
        if not len(sites):
            return np.empty(0), np.empty((0, 0))
        gain = whiten(self.factor, self.kernel(sites, self.sites).T)
        covariance = self.kernel(sites)
        covariance.ravel()[:: len(sites) + 1] *= 1 + SLOPE_JITTER
        return self.white @ gain, covariance - gain.T @ gain

    def process(self, sites: Sites, force: Vector, slope_noise: Vector) -> Process:
        """Condition also on readings of slopes, which have this noise and the weights `force`."""
        noise = np.concatenate([self.noise / self.model.counts, slope_noise])
        return Process(
            self.kernel, self.sites + sites, noise, self._weights(sites, force), self.warp
        )

    def gradient(self, sites: Sites, force: Vector, slope_noise: Vector | None = None) -> Vector:
        """Differentiate `log_density` plus the constraints' term, in the free parameters.

        At a fixed point of expectation propagation, the readings count as data with `slope_noise`.
        For a projection, which has none, they enter through the weights alone.
        """
        n = len(self.z)
        everywhere = self.sites + sites
        covariance = self.kernel(everywhere)
        weights = self._weights(sites, force)
        if slope_noise is not None and len(sites):
            noise = np.concatenate([self.noise / self.model.counts, slope_noise])
            W = invert(cholesky(covariance, noise))
        else:
            W = np.zeros_like(covariance)
            W[:n, :n] = invert(self.factor)
        W -= np.outer(weights, weights)

        slope = np.zeros(len(self.theta))
        slope[NOISE] = -self.noise * (W.diagonal()[:n] / self.model.counts).sum() / 2
        if self.df:
            slope[NOISE] += (self.scatter / self.noise - self.df) / 2
        W *= covariance
        slope[LENGTHS] = -self.kernel.length_gradient(everywhere, W) / 2
        slope[VARIANCE] = -W.sum() / 2
        if self.model.prior.free[BEND]:
            slope[BEND], slope[POWER] = (self._warp_slope(k, weights[:n]) for k in (BEND, POWER))
        return slope[self.model.prior.free] + self.prior_slope

    def _weights(self, sites: Sites, force: Vector) -> Vector:
        residual = self.z - force @ self.kernel(sites, self.sites) if force.any() else self.z
        return np.concatenate([solve(self.factor, residual), force])

    def _warp_slope(self, position: int, weights: Vector) -> float:
        """Chain the evidence's slopes in the warped runs with differences of the warp alone."""
        ends = []
        for step in (WARP_STEP, -WARP_STEP):
            theta = self.theta.copy()
            theta[position] += step
            _, z, scatter, log_jacobian = self.model.warped(theta)
            ends.append(log_jacobian - weights @ z - (scatter / self.noise / 2 if self.df else 0))
        return float(ends[0] - ends[1]) / (2 * WARP_STEP)
