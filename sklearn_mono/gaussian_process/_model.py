"""The monotone process at given hyperparameters: its evidence, and the law of its slopes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.gaussian_process._algebra import cholesky, invert, log_normal, solve, whiten
from sklearn_mono.gaussian_process._ep import Readings, propagate
from sklearn_mono.gaussian_process._kernels import Kernel, Sites
from sklearn_mono.gaussian_process._posterior import Process
from sklearn_mono.gaussian_process._prior import BEND, LENGTHS, NOISE, VARIANCE, Prior
from sklearn_mono.gaussian_process._warp import Warp

SLOPE_JITTER = 1e-12  # of a slope's prior variance: the rounding error of its posterior variance
BEND_STEP = 1e-5
NO_READINGS = Readings(np.empty(0), np.empty(0), 0.0)


@dataclass(frozen=True)
class Model:
    """Runs in coded units, and the prior. Without a bend, the process is (u - center) / unit."""

    X: Matrix  # the design points
    u: Vector  # the response of each run
    index: Indices  # the design point of each run
    center: float
    unit: float
    prior: Prior

    @cached_property
    def counts(self) -> Vector:
        """The number of runs of each design point."""
        return np.bincount(self.index).astype(float)

    def subset(self, points: Indices) -> "Model":
        """Keep some design points, given in increasing order, on the scale of all."""
        kept = np.isin(self.index, points)
        index = np.searchsorted(points, self.index[kept])
        return replace(self, X=self.X[points], u=self.u[kept], index=index)

    def warp(self, bend: float) -> Warp:
        """Make the map to the process. Every bend gives the runs the same mean and variance."""
        mean, std = self._moments
        if not (bend and std):
            return Warp(0.0, self.center, self.unit)
        return Warp.preserving(bend, self.u, mean, std)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return float(self.u.mean() - self.center) / self.unit, float(self.u.std()) / self.unit

    def warped(self, bend: float) -> tuple[Warp, Vector, float, float]:
        """Warp the runs, and find the points' means, the scatter about them and the log Jacobian.

        At the end where the warp is steep, the Jacobian is the secant to the next value. The
        tangent there would reward an ever stronger bend, without limit.
        """
        warp = self.warp(bend)
        z = warp.forward(self.u)
        means = np.bincount(self.index, z) / self.counts
        scatter = float(((z - means[self.index]) ** 2).sum()) if len(z) > len(means) else 0.0
        if not warp.bend:
            return warp, means, scatter, -len(z) * math.log(warp.scale)
        slopes = warp.inverse_slope(z)
        for end, neighbour in self._ends:
            slopes[end] = (self.u[end[0]] - self.u[neighbour]) / (z[end[0]] - z[neighbour])
        return warp, means, scatter, -float(np.log(slopes).sum())

    @cached_property
    def _ends(self) -> list[tuple[Indices, int]]:
        """The runs at each extreme of the response, and a run at the next clearly other value."""
        ends = []
        for gap in (self.u - self.u.min(), self.u.max() - self.u):
            is_end = gap <= 1e-9 * gap.max()
            if not is_end.all():
                ends.append((np.flatnonzero(is_end), int(np.where(is_end, np.inf, gap).argmin())))
        return ends


class State:
    """The process given the runs and the hyperparameters, before any constraint."""

    def __init__(self, model: Model, free: Vector) -> None:
        self.model, self.free = model, free
        self.theta = model.prior.complete(free)
        scales = np.exp(self.theta[:BEND])
        self.kernel = Kernel("matern52", scales[:-2], float(scales[-2]))
        self.noise = float(scales[-1])
        self.warp, self.z, self.scatter, log_jacobian = model.warped(self.theta[BEND])
        self.sites = Sites.at(model.X)
        self.factor = cholesky(self.kernel(self.sites), self.noise / model.counts)
        self.white = whiten(self.factor, self.z)

        self.df = len(model.u) - len(model.X)
        log_prior, self.prior_slope = model.prior.log_density(free)
        self.log_density = log_prior + log_jacobian + log_normal(self.factor, self.white)
        if self.df:
            self.log_density -= (self.scatter / self.noise + self.df * self.theta[NOISE]) / 2

    def slopes(self, sites: Sites) -> tuple[Vector, Matrix]:
        """Find the mean and the covariance of the slopes at these sites."""
        gain = whiten(self.factor, self.kernel(sites, self.sites).T)
        covariance = self.kernel(sites)
        covariance.ravel()[:: len(sites) + 1] *= 1 + SLOPE_JITTER
        return self.white @ gain, covariance - gain.T @ gain

    def constrain(self, sites: Sites, start: Readings | None = None) -> Readings:
        """Approximate the constraint that the slopes at these sites are positive."""
        return propagate(*self.slopes(sites), start) if len(sites) else NO_READINGS

    def process(self, sites: Sites, readings: Readings) -> Process:
        """Condition also on readings of slopes."""
        everywhere = self.sites + sites
        noise, factor = self._joint(sites, readings)
        weights = solve(factor, np.concatenate([self.z, readings.value]))
        return Process(self.kernel, everywhere, noise, weights, self.warp)

    def gradient(self, sites: Sites, readings: Readings) -> Vector:
        """Differentiate `log_density` plus the readings' log probability in the free parameters.

        At a fixed point of expectation propagation the readings count as data.
        """
        n, everywhere = len(self.z), self.sites + sites
        factor = self._joint(sites, readings)[1]
        weights = solve(factor, np.concatenate([self.z, readings.value]))
        W = invert(factor)
        W -= np.outer(weights, weights)
        slope = np.zeros(len(self.theta))
        slope[NOISE] = -self.noise * (W.diagonal()[:n] / self.model.counts).sum() / 2
        if self.df:
            slope[NOISE] += (self.scatter / self.noise - self.df) / 2
        W *= self.kernel(everywhere)
        slope[LENGTHS] = -self.kernel.length_gradient(everywhere, W) / 2
        slope[VARIANCE] = -W.sum() / 2
        if self.model.prior.free[BEND]:
            slope[BEND] = self._bend_slope(weights[:n])
        return slope[self.model.prior.free] + self.prior_slope

    def _joint(self, sites: Sites, readings: Readings) -> tuple[Vector, Matrix]:
        """Find the noise of the runs and the readings together, and their covariance's factor."""
        noise = self.noise / self.model.counts
        if not len(sites):
            return noise, self.factor
        covariance = self.kernel(self.sites + sites)
        jitter = SLOPE_JITTER * covariance.diagonal()[len(noise) :]
        noise = np.concatenate([noise, readings.noise + jitter])
        return noise, cholesky(covariance, noise)

    def _bend_slope(self, weights: Vector) -> float:
        """Chain the evidence's slopes in the warped runs with differences of the warp alone."""
        ends = []
        for step in (BEND_STEP, -BEND_STEP):
            _, z, scatter, log_jacobian = self.model.warped(self.theta[BEND] + step)
            ends.append(log_jacobian - weights @ z - (scatter / self.noise / 2 if self.df else 0))
        return float(ends[0] - ends[1]) / (2 * BEND_STEP)
