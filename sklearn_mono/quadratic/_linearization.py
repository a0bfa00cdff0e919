"""The runs of any family as a least-squares problem about the fitted surface, and its free fit.

A count enters by its score, as in iteratively reweighted least squares, scaled so that the family
gives one run a variance of 1. The errors of all families then follow from the same algebra.

The *free fit* has no constraints, so it is linear in the runs and has a known error. It is one step
of weighted least squares from the constrained surface. Where the design leaves terms undetermined,
or that surface is shrunk, it has a normal prior, and its error includes what the prior leaves
unknown (Wahba 1983).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import chdtri

from sklearn_mono._families import Gaussian, Parameters
from sklearn_mono._inputs.design_points import MIN_RESIDUAL_DF, group_means
from sklearn_mono._limits import INTERVAL_ENTRIES, blocks
from sklearn_mono._prediction.lack_of_fit import LEVEL
from sklearn_mono._prediction.noise_shape import LEAST_DF
from sklearn_mono._prediction.run_noise import KeptRuns, MeasuredNoise
from sklearn_mono._prediction.surface_error import CoefficientError
from sklearn_mono._saved import saved
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono.quadratic._least_squares import NormalPrior, Root, estimate_prior, triangulate
from sklearn_mono.quadratic._likelihoods import score_and_information
from sklearn_mono.quadratic._model import QuadraticProblem
from sklearn_mono.quadratic._surface import QuadraticSurface

LEAST_INFORMATION = 1e-100
FARTHEST = 1e30  # coded inputs stop here, so that the square of a product stays finite


@saved
@dataclass(frozen=True)
class WorkingRuns:
    """Runs whose mean at a design point is `gain` times the true surface.

    The gain is the root of the information in one run there.
    """

    runs: KeptRuns
    surface: QuadraticSurface
    gain: Vector | None  # None for a Gaussian response, which is kept as it is

    @classmethod
    def of(
        cls,
        problem: QuadraticProblem,
        surface: QuadraticSurface,
        sigma: float,
        trials: Vector | float = 1.0,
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
        score, information = score_and_information(problem.family, runs.y, at)
        information = np.bincount(index, runs.weights * information) / kept.totals
        gain = np.sqrt(np.maximum(information, LEAST_INFORMATION))
        residual = score / gain[index]
        member = np.empty(len(points), dtype=np.intp)  # one run of each point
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


@dataclass(frozen=True)
class FreeFit:
    """The terms of a constant input are not in use, and have zeros throughout."""

    step: Vector  # from the surface's intercept and coded coefficients to its own
    influence: Matrix  # of each point's mean on those coefficients
    bias: CoefficientError | None  # what its prior, if it has one, leaves unknown


def fit_freely(
    working: WorkingRuns, design: Matrix, *, is_shrunk: bool, fits_dispersion: bool
) -> FreeFit:
    """Fit the working runs, whose `design` is given."""
    runs = working.runs
    space = working.surface.space
    used = np.r_[True, space.varying_terms(runs.X)]
    is_product = np.r_[False, space.terms.is_second_order][used]
    width = len(is_product)
    coef = np.r_[0.0, working.surface.coef]
    residual = runs.mean - working.gains * working.levels()
    triangle, unit = _triangle(runs, design, used, design @ coef + residual)
    R = triangle[:width, :width]

    prior = None
    has_few_df = fits_dispersion and len(runs.X) - width + _pure_df(runs) < MIN_RESIDUAL_DF
    needs_prior = len(R) < width or has_few_df or (is_shrunk and is_product.any())
    if width > 1 and (needs_prior or Root(R).rank < width):
        prior = _prior(runs, triangle, is_product, unit, fits_dispersion)
        R = triangulate([np.vstack([R, np.diag(np.sqrt(prior.ridge))])], width)
    root = np.zeros((len(used), width))
    root[used] = linalg.solve_triangular(R, np.eye(width))
    inverse = root @ root.T
    influence = design @ inverse
    influence *= runs.totals[:, None]
    if prior is None:
        return FreeFit(residual @ influence, influence, None)

    shrinkage = inverse[:, used] * np.sqrt(prior.ridge)
    step = residual @ influence - shrinkage @ (np.sqrt(prior.ridge) * coef[used])
    return FreeFit(
        step, influence, CoefficientError(prior.sigma * shrinkage, max(prior.df, LEAST_DF))
    )


def _triangle(runs: KeptRuns, design: Matrix, used: Mask, response: Vector) -> tuple[Matrix, float]:
    """Compress the weighted terms in use and the response, whose unit is returned too."""
    unit = float(max(np.abs(response).max(), np.abs(runs.deviation).max())) or 1.0
    roots = np.sqrt(runs.totals)
    chunks = (
        roots[rows, None] * np.column_stack([design[rows][:, used], response[rows] / unit])
        for rows in blocks(*design.shape)
    )
    return triangulate(chunks, int(used.sum()) + 1), unit


def _prior(
    runs: KeptRuns, triangle: Matrix, is_product: Mask, unit: float, fits_dispersion: bool
) -> NormalPrior:
    """Size the prior from the rows of the triangle beneath the intercept's, which stays free."""
    prior = estimate_prior(
        triangle[1:, 1:-1],
        triangle[1:, -1],
        is_product[1:],
        df=len(runs.X) - 1,
        pure_error=(float(runs.weights @ (runs.deviation / unit) ** 2), _pure_df(runs)),
        sigma=None if fits_dispersion else 1 / unit,
    )
    return replace(prior, ridge=np.r_[0.0, prior.ridge], sigma=unit * prior.sigma)


def _pure_df(runs: KeptRuns) -> float:
    """Count the degrees of freedom of the pure error, if replicates differ at all."""
    return float(np.maximum(runs.totals - 1, 0).sum()) if runs.deviation.any() else 0.0
