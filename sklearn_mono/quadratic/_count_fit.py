"""The constrained maximum-likelihood quadratic for counts and proportions."""

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._families import ExponentialFamily
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono._typing import Vector
from sklearn_mono._warn import warn
from sklearn_mono.quadratic._design_matrix import DesignMatrix
from sklearn_mono.quadratic._gaussian_fit import BestSurface, fit_gaussian
from sklearn_mono.quadratic._likelihoods import Censored, GeneralizedLinear, Likelihood
from sklearn_mono.quadratic._maximum import Maximum, maximize_with_ridge
from sklearn_mono.quadratic._problem import Problem
from sklearn_mono.quadratic._surface import QuadraticSurface

PIN = 1e-10  # per run, the pull that holds sigma at 1 where the counts say nothing of it
MAX_SIGMA = 1e4


def fit_counts(problem: Problem, alpha: float | None) -> BestSurface:
    """Minimise the deviance plus a ridge under condition (6). None chooses the ridge."""
    space = problem.space
    points = problem.points
    design = DesignMatrix(space.encode(points.X), space.terms)
    likelihood: Likelihood
    if isinstance(problem.family, ExponentialFamily):
        likelihood = GeneralizedLinear(design, problem.family, points)
    else:
        likelihood = pinned(problem.censored(design))
    size = len(likelihood.start())
    penalized = np.pad(design.is_second_order, (0, size - design.width))
    cone = design.restrict(space.cone, size)
    maximum, alpha = maximize_with_ridge(likelihood, cone, penalized, alpha)

    sigma = 1 / maximum.theta[-1] if problem.family.fits_dispersion else 1.0
    _warn(maximum, sigma)
    coef = sigma * maximum.theta[: design.width]
    coef[0] -= problem.log_exposure
    surface = QuadraticSurface.of(space, coef[0], design.all_terms(coef))
    rank = design.rank()
    if alpha == 0 and rank < design.width and not _is_unique(maximum, design, cone):
        # Break the tie as least squares does.
        fitted = replace(points, mean=design.times(coef), weight=np.ones(len(points)))
        surface = fit_gaussian(fitted, space, 0.0).surface
    converged = maximum.converged and not maximum.unbounded
    is_finite = not maximum.unbounded and sigma <= MAX_SIGMA
    return BestSurface(surface, alpha, sigma, rank, maximum.n_iter, converged, is_finite)


def pad_counts(problem: Problem, trials: Vector, n_terms: int) -> Runs:
    """Spread half an event per term over the runs, and as many failures.

    The likelihood of such runs has a finite maximum.
    """
    runs = problem.runs
    sizes = trials * np.exp(problem.counts.offset(runs.X))
    rate = n_terms / 2 / (runs.weights @ sizes)
    y = (runs.y + rate) / (1 + 2 * rate) if problem.family.has_trials else runs.y + rate * sizes
    return replace(runs, y=y)


def pinned(likelihood: Censored) -> Censored:
    """Keep sigma defined where the likelihood is flat in it, as for counts of at most 1."""
    pull = PIN * likelihood.weight.sum()
    return replace(likelihood, power=pull, rate=pull)


def _is_unique(maximum: Maximum, design: DesignMatrix, cone: SlopeCone) -> bool:
    """Whether the constraints hold so many coefficients at zero that the points fix the others."""
    is_open = ~cone.held_at_zero(-maximum.gradient)[: design.width]
    return maximum.converged and design.rank(is_open) == is_open.sum()


def _warn(maximum: Maximum, sigma: float) -> None:
    if maximum.unbounded:
        message = (
            "The likelihood has no finite maximum: the surface can fit some responses perfectly, "
            "as where all counts are 0, so its coefficients or sigma are arbitrary. Use fewer "
            'terms, a ridge such as alpha="auto", or BayesianQuadraticRegressor.'
        )
    elif sigma > MAX_SIGMA:
        message = (
            "Sigma has no finite estimate, because every count is 0 or its max_count. Use "
            'family="binomial" on y / max_count.'
        )
    elif not maximum.converged:
        message = (
            "The fit stopped short of the maximum likelihood, probably because the surface can "
            'nearly fit some responses perfectly. Use fewer terms, or a ridge such as alpha="auto".'
        )
    else:
        return
    warn(message, ConvergenceWarning)
