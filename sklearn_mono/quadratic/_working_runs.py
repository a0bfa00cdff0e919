"""The runs of any family as a least-squares problem about the fitted surface.

A count enters by its score, as in iteratively reweighted least squares, scaled so that the family
gives one run a variance of 1. The errors of all families then follow from the same algebra.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from sklearn_mono._families import ExponentialFamily, Gaussian, LogitNormal, Parameters
from sklearn_mono._inputs.design_points import group_means
from sklearn_mono._limits import INTERVAL_ENTRIES, blocks
from sklearn_mono._numerics.links import log_density, log_interval
from sklearn_mono._prediction.lack_of_fit import LEVEL
from sklearn_mono._prediction.run_noise import KeptRuns, MeasuredNoise
from sklearn_mono._saved import saved
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.quadratic._problem import Problem
from sklearn_mono.quadratic._surface import QuadraticSurface

LEAST_INFORMATION = 1e-100
FARTHEST = 1e30  # coded inputs stop here, so that the square of a product stays finite


@saved
@dataclass(frozen=True)
class WorkingRuns:
    """Runs whose mean at a design point is `gain` times the true surface."""

    runs: KeptRuns
    surface: QuadraticSurface
    gain: Vector | None  # None for a Gaussian response, which is kept as it is

    @classmethod
    def of(
        cls, problem: Problem, surface: QuadraticSurface, sigma: float, trials: Vector | float = 1.0
    ) -> "WorkingRuns":
        """Keep a problem's runs, about its fitted surface."""
        runs = problem.runs
        points = problem.points
        kept = replace(KeptRuns.of(runs, points), columns=problem.space.terms.inputs)
        if isinstance(problem.family, Gaussian):
            return cls(kept, surface, None)

        f = surface.value(points.X, "polynomial")
        index = points.index
        at = Parameters(f[index] + problem.counts.offset(runs.X), sigma, problem.limits, trials)
        score, information = _score(problem, at)
        information = np.bincount(index, runs.weights * information) / kept.totals
        gain = np.sqrt(np.maximum(information, LEAST_INFORMATION))
        residual = score / gain[index]
        member = np.empty(len(points), dtype=np.intp)
        member[index] = np.arange(len(index))
        mean = group_means(member, index, residual, runs.weights)[0]
        return cls(
            replace(kept, mean=gain * f + mean, deviation=residual - mean[index]), surface, gain
        )

    @property
    def gains(self) -> Vector:
        """The gain of each design point."""
        return np.ones(len(self.runs.X)) if self.gain is None else self.gain

    def levels(self) -> Vector:
        """Evaluate the fitted surface at the design points."""
        return self.surface.value(self.runs.X, "polynomial")

    def basis(self, X: Matrix) -> Matrix:
        """Evaluate a constant and the coded terms, which go on growing beyond the box."""
        space = self.surface.space
        Z = np.clip(space.encode(X), -FARTHEST, FARTHEST)
        return np.column_stack([np.ones(len(X)), space.terms.basis(Z)])

    def design(self) -> Matrix:
        """Multiply the basis at the design points by their gains."""
        X = self.runs.X
        width = 1 + len(self.surface.coef)
        INTERVAL_ENTRIES.check(len(X) * width, f"The terms at {len(X):,} design points have")
        design = np.empty((len(X), width))
        gains = self.gains
        for rows in blocks(len(X), width):
            design[rows] = gains[rows, None] * self.basis(X[rows])
        return design

    def variances(self, noise: MeasuredNoise, *, trusts_family: bool) -> tuple[Vector, float]:
        """Give a run's variance at each point, in the units of `noise`, and its degrees of freedom.

        That of a count is never below the family's. If `trusts_family`, it is the family's unless
        the runs reject that.
        """
        if self.gain is None:
            return noise.variances, noise.df
        nominal = np.full(len(self.gain), noise.unit**-2)
        if rejects_family(noise) or (noise.is_measured and not trusts_family):
            return np.maximum(noise.variances, nominal), noise.df
        return nominal, np.inf


def rejects_family(noise: MeasuredNoise) -> bool:
    """Test whether the scaled scores of counts have a variance above 1."""
    if not noise.is_measured:
        return False
    variance, df = noise.pooled
    return bool(df * variance * noise.unit**2 > chdtri(df, LEVEL))


def _score(problem: Problem, at: Parameters) -> tuple[Vector, Vector]:
    """Find the slope of each run's log-likelihood in eta, and minus its curvature."""
    family = problem.family
    if isinstance(family, ExponentialFamily):
        _, slope, curvature = family.kernel(problem.runs.y, at.eta)
        return at.trials * slope, -at.trials * curvature
    assert isinstance(family, LogitNormal)
    assert at.limits is not None
    z = (family.interval(problem.runs.y, at.limits) - at.eta) / at.dispersion
    densities = np.exp(log_density(z) - log_interval(z[0], z[1]))
    bends = np.where(np.isinf(z), 0.0, z) * densities
    slope = densities[0] - densities[1]
    return slope / at.dispersion, (slope**2 + bends[1] - bends[0]) / at.dispersion**2
