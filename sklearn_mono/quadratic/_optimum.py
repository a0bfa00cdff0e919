"""The best quadratic under condition (6) of Ahrens (2015).

For a Gaussian response it is least squares in the cone. For counts and proportions it is the
maximum likelihood, by Newton's method with each step solved in the cone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_mono._families import ExponentialFamily
from sklearn_mono._inputs.design_points import DesignPoints
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono._numerics.newton import FLAT, Derivatives, maximize, runs_off
from sklearn_mono._typing import Mask, Matrix, Vector
from sklearn_mono._warn import warn
from sklearn_mono.quadratic._active_set import GramObjective
from sklearn_mono.quadratic._cone_solver import (
    MAX_SMALL_TERMS,
    least_squares_in_cone,
    minimize_in_cone,
)
from sklearn_mono.quadratic._least_squares import (
    Root,
    choose_ridge,
    choose_ridge_at_unit_variance,
    compress,
)
from sklearn_mono.quadratic._likelihoods import (
    ConcaveLikelihood,
    DesignMatrix,
    GeneralizedLinear,
    IntervalCensored,
)
from sklearn_mono.quadratic._model import QuadraticProblem
from sklearn_mono.quadratic._surface import QuadraticSurface, SurfaceSpace

LINEAR_COST = 1e-2  # of a linear term over a product, so that among equal fits a plane is preferred
SIGMA_PULL = 1e-10  # per run, of a prior that holds sigma at 1 where the counts say nothing of it
MAX_SIGMA = 1e4  # a larger estimate counts as infinite

MAX_STEPS = 200
TOLERANCE = 1e-11  # on the mean square of a step in the linear predictor, weighted by information
LEAST_INFORMATION = 1e-200
DAMPING = 1e-10  # of the steps among many terms, which keeps them out of flat directions
DAMPING_SHARE = 0.01  # the most that it may add to the curvature along a step

MAX_RIDGE_ROUNDS = 6
SETTLED_RIDGE = 0.2  # a relative change of the ridge that is not worth another round


@dataclass(frozen=True)
class BestSurface:
    """A constrained optimum, with its ridge and the likeliest deviation of the normal noise."""

    surface: QuadraticSurface
    alpha: float
    sigma: float
    rank: int  # the number of coefficients that the design points tell apart
    n_iter: int = 1
    converged: bool = True
    is_finite: bool = True  # whether the likelihood has a finite maximum


@dataclass(frozen=True)
class ConeMaximum:
    """The last point reached. If `unbounded`, the likelihood still creeps up as it runs off."""

    theta: Vector
    gradient: Vector  # divided by the information in the intercept, so of order one
    n_iter: int
    converged: bool
    unbounded: bool


def fit_gaussian(points: DesignPoints, space: SurfaceSpace, alpha: float | None) -> BestSurface:
    """Minimise the sum of squares plus a ridge under condition (6). None chooses the ridge."""
    terms = space.terms
    used = space.varying_terms(points.X)
    is_product = terms.is_second_order[used]

    def basis(X: Matrix) -> Matrix:
        values = terms.basis(space.encode(X))
        return values if used.all() else values[:, used]

    problem = compress(points, basis)
    if alpha is None:
        alpha = choose_ridge(problem, is_product, points)
    root = Root(problem.R)
    n_runs = points.weight.sum()
    coef = np.zeros(len(terms))
    coef[used] = problem.unit * least_squares_in_cone(
        root,
        problem.z,
        space.cone.select(used),
        ridge=is_product * alpha / n_runs,
        cost=np.where(is_product, 1.0, LINEAR_COST),
    )
    coef = space.cone.lift(coef)
    surface = QuadraticSurface.of(space, problem.intercept(coef[used]), coef)

    sigma = float(np.hypot(problem.misfit(coef[used]), np.sqrt(points.scatter.sum() / n_runs)))
    rounding = math.ulp(1.0) * (problem.unit + abs(problem.y_mean))
    sigma = max(sigma, rounding)  # so that an exact fit has a finite likelihood
    return BestSurface(surface, alpha, sigma, 1 + root.rank)


def fit_counts(problem: QuadraticProblem, alpha: float | None) -> BestSurface:
    """Minimise the deviance plus a ridge under condition (6). None chooses the ridge."""
    space = problem.space
    points = problem.points
    design = DesignMatrix(space.encode(points.X), space.terms)
    likelihood: ConcaveLikelihood
    if isinstance(problem.family, ExponentialFamily):
        likelihood = GeneralizedLinear(design, problem.family, points)
    else:
        likelihood = with_sigma_defined(problem.censored(design))
    size = len(likelihood.start())
    penalized = np.pad(design.is_second_order, (0, size - design.width))
    cone = design.restrict(space.cone, size)
    maximum, alpha = _maximize_with_ridge(likelihood, cone, penalized, alpha)

    sigma = 1 / maximum.theta[-1] if problem.family.fits_dispersion else 1.0
    _warn_if_not_converged(maximum, sigma)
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


def pad_counts(problem: QuadraticProblem, trials: Vector, n_terms: int) -> Runs:
    """Spread half an event per term over the runs, and as many failures.

    The likelihood of such runs has a finite maximum.
    """
    runs = problem.runs
    sizes = trials * np.exp(problem.counts.offset(runs.X))
    rate = n_terms / 2 / (runs.weights @ sizes)
    y = (runs.y + rate) / (1 + 2 * rate) if problem.family.has_trials else runs.y + rate * sizes
    return replace(runs, y=y)


def with_sigma_defined(likelihood: IntervalCensored) -> IntervalCensored:
    """Keep sigma defined where the likelihood is flat in it, as for counts of at most 1."""
    strength = SIGMA_PULL * likelihood.weight.sum()
    return replace(likelihood, power=strength, rate=strength)


def _is_unique(maximum: ConeMaximum, design: DesignMatrix, cone: SlopeCone) -> bool:
    """Whether the constraints hold so many coefficients at zero that the points fix the others."""
    is_open = ~cone.held_at_zero(-maximum.gradient)[: design.width]
    return maximum.converged and design.rank(is_open) == is_open.sum()


def _warn_if_not_converged(maximum: ConeMaximum, sigma: float) -> None:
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


def maximize_in_cone(
    likelihood: ConcaveLikelihood, cone: SlopeCone, penalty: Vector, start: Vector | None = None
) -> ConeMaximum:
    """Maximise the log-likelihood less ``penalty @ theta**2 / 2``.

    The cone is convex, so every point of the line search is within it.
    """
    level = likelihood.start()
    unit = max(likelihood.information(level)[0, 0], LEAST_INFORMATION)  # cancels the weights' scale

    def objective(theta: Vector) -> tuple[float, Derivatives]:
        value, gradient = likelihood.evaluate(theta)

        def derivatives() -> tuple[Vector, Matrix]:
            information = likelihood.information(theta) + np.diag(penalty)
            return (gradient - penalty * theta) / unit, -information / unit

        return (value - float(penalty @ theta**2) / 2) / unit, derivatives

    def stepper(theta: Vector, gradient: Vector, hessian: Matrix) -> Vector:
        return newton_target(theta, gradient, -hessian, cone) - theta

    start = level if start is None else start
    optimum = maximize(objective, start, max_iter=MAX_STEPS, tol=TOLERANCE / 2, stepper=stepper)
    design = likelihood.design
    unbounded = runs_off(optimum, lambda step: design.times(step[: design.width]))
    return ConeMaximum(optimum.x, optimum.gradient, optimum.n_iter, optimum.converged, unbounded)


def newton_target(theta: Vector, gradient: Vector, information: Matrix, cone: SlopeCone) -> Vector:
    """Maximise the second-order expansion about `theta` in the cone. No flat direction moves."""
    if len(theta) > MAX_SMALL_TERMS:
        target = _damped_target(theta, gradient, information, cone)
        if target is not None:
            return target
    R, z, scale = _square_root(theta, gradient, information)
    unit = float(np.abs(z).max()) or 1.0
    near = _as_guess(scale * theta / unit, cone)
    return unit * least_squares_in_cone(Root(R), z / unit, cone.scaled(scale), near=near) / scale


def _maximize_with_ridge(
    likelihood: ConcaveLikelihood, cone: SlopeCone, penalized: Mask, alpha: float | None
) -> tuple[ConeMaximum, float]:
    """Add a ridge to the deviance. None chooses it by Laplace's approximation at the last fit."""
    if alpha is not None:
        return maximize_in_cone(likelihood, cone, np.where(penalized, alpha, 0.0)), alpha
    theta = likelihood.start()
    alpha = 0.0
    for _ in range(MAX_RIDGE_ROUNDS):
        information = likelihood.information(theta)
        R, z, scale = _square_root(theta, likelihood.evaluate(theta)[1], information)
        unit = np.sqrt(information[0, 0])
        last = alpha
        alpha = choose_ridge_at_unit_variance(unit * R * scale, unit * z, penalized)
        maximum = maximize_in_cone(likelihood, cone, np.where(penalized, alpha, 0.0), theta)
        theta = maximum.theta
        if abs(alpha - last) <= SETTLED_RIDGE * alpha or maximum.unbounded:
            break
    return maximum, alpha


def _damped_target(
    theta: Vector, gradient: Vector, information: Matrix, cone: SlopeCone
) -> Vector | None:
    """Find Newton's target without eigenvectors, unless the damping would hold the step back."""
    gram, slope, scale = _equilibrate(gradient, information)
    start = scale * theta
    moment = gram @ start + DAMPING * start + slope
    unit = float(np.abs(moment).max()) or 1.0
    objective = GramObjective(gram, moment / unit, np.full(len(theta), DAMPING))
    coef, is_solved = minimize_in_cone(objective, cone.scaled(scale), _as_guess(start / unit, cone))
    step = unit * coef - start
    curvature = max(float(step @ gram @ step), TOLERANCE)
    is_held_back = DAMPING * (step @ step) > DAMPING_SHARE * curvature
    return unit * coef / scale if is_solved and not is_held_back else None


def _as_guess(theta: Vector, cone: SlopeCone) -> Vector | None:
    """Give the solver a point to start at, unless it is the level surface at the cone's apex."""
    return theta if (cone.center @ theta).any() else None


def _equilibrate(gradient: Vector, information: Matrix) -> tuple[Matrix, Vector, Vector]:
    """Rewrite the information and the gradient for ``scale * x``, with a diagonal of at most 1."""
    level = max(information[0, 0], LEAST_INFORMATION)
    scale = np.sqrt(np.maximum(np.diag(information) / level, 1.0))
    return information / np.outer(level * scale, scale), gradient / level / scale, scale


def _square_root(
    theta: Vector, gradient: Vector, information: Matrix
) -> tuple[Matrix, Vector, Vector]:
    """Write the expansion as ``|R @ (scale * x) - z|**2``, with columns of order one at most."""
    gram, slope, scale = _equilibrate(gradient, information)
    values, axes = np.linalg.eigh(gram)
    floor = FLAT * max(values[-1], 1.0)
    roots = np.sqrt(np.maximum(values, floor))
    R = roots[:, None] * axes.T
    return R, R @ (scale * theta) + np.where(values > floor, slope @ axes / roots, 0.0), scale
