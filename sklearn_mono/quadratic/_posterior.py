"""From a problem to draws of its posterior: the start, the chains, and how long they run.

The diagnostics are computed on ranks, with each chain split in halves: Vehtari et al. (2021).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft
from scipy.special import ndtri

from sklearn_mono._families import Gaussian
from sklearn_mono._numerics.cone import SlopeCone
from sklearn_mono._numerics.constrained_normal import Walls
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._typing import Matrix, Signs, Vector
from sklearn_mono.quadratic._active_set import WIDE
from sklearn_mono.quadratic._chains import (
    CensoredChain,
    Chain,
    GaussianChain,
    SumOfSquares,
    WideGaussianChain,
    covariance_factor,
)
from sklearn_mono.quadratic._least_squares import compress
from sklearn_mono.quadratic._likelihoods import DesignMatrix
from sklearn_mono.quadratic._model import QuadraticProblem
from sklearn_mono.quadratic._optimum import maximize_in_cone, newton_target, with_sigma_defined
from sklearn_mono.quadratic._prior import PILOT_TAU, Shrinkage
from sklearn_mono.quadratic._surface import SurfaceSpace

MIN_DRAWS = 8  # per chain
MAX_RHAT = 1.01
MIN_ESS = 400
# Chains stop by the diagnostics of the coded coefficients, which no units change. Those in the
# user's units differ a little, so these are stricter.
STOP_RHAT = 1.007
STOP_ESS = 600

MIN_SIGMA = 1e-5  # in deviations of y: Ahrens's epsilon, which an exact fit needs
MAX_PILOTS = 8
SETTLED_SCALE = 1.3  # a growth of the linear scale that is not worth another pilot
N_VARIANCE_ROUNDS = 5  # that alternate between a ridge fit and its sigma
MARGIN = 1e-9  # by which a chain starts within the walls

ChainMaker = Callable[[np.random.Generator], Chain]
# From a prior's precisions to the constrained optimum, and the likelihood's information there.
Optimizer = Callable[[Vector], tuple[Vector, Matrix]]


@dataclass(frozen=True)
class PosteriorDraws:
    """A row per draw, chain after chain, in coded inputs and the units of the response."""

    intercept: Vector
    coef: Matrix
    sigma: Vector
    thin: int


def sample_posterior(
    problem: QuadraticProblem,
    generators: list[np.random.Generator],
    *,
    is_flat: bool,
    n_draws: int,
    max_thin: int,
    n_jobs: int | None,
    verbose: int,
) -> PosteriorDraws:
    """Run a chain per generator, and double its length and its thinning while they mix poorly."""
    design = DesignMatrix(_snap(problem.space.encode(problem.points.X)), problem.space.terms)
    if isinstance(problem.family, Gaussian):
        squares, origin, unit = _standardize(problem, design)
        make_chain = _gaussian_chains(squares, design, problem.space, is_flat)
    else:
        make_chain = _censored_chains(problem, design, is_flat)
        origin = 0.0
        unit = 1.0
    chains = [make_chain(rng) for rng in generators]

    def advance(thin: int, description: str) -> Matrix:
        task = partial(_run, n_draws=n_draws, thin=thin)
        results = parallel_map(
            task, chains, n_jobs=n_jobs, verbose=verbose, description=description
        )
        chains[:] = [chain for chain, _ in results]
        return np.array([draws for _, draws in results])

    thin = 1
    draws = advance(thin, "Chains")
    while 2 * thin <= max_thin and len(chains) * n_draws >= STOP_ESS and not _has_mixed(draws):
        draws = np.concatenate([draws, advance(thin, "Longer chains")], axis=1)[:, 1::2]
        thin *= 2
    rows = unit * draws.reshape(-1, draws.shape[2])
    return PosteriorDraws(origin + rows[:, 0], design.all_terms(rows), rows[:, -1].copy(), thin)


def _run(chain: Chain, n_draws: int, thin: int) -> tuple[Chain, Matrix]:
    return chain, chain.run(n_draws, thin)


def _has_mixed(draws: Matrix) -> bool:
    rhat, ess = diagnose(draws)
    return bool(rhat.max() < STOP_RHAT and ess.min() >= STOP_ESS)


def _snap(values: Matrix) -> Matrix:
    """Round to about nine decimals.

    The last digits depend on the units and the order of the rows, and a chain would amplify them.
    """
    return np.round(values * 2.0**30) / 2.0**30


def _standardize(
    problem: QuadraticProblem, design: DesignMatrix
) -> tuple[SumOfSquares, float, float]:
    """Compress the runs, for y less its mean and over its deviation, which are returned too."""
    y = problem.runs.y
    weights = problem.runs.weights
    points = problem.points
    span = float(np.ptp(y))
    scaled = (y - y.min()) / (span or 1.0)
    origin = float(y.min() + span * np.average(scaled, weights=weights))
    unit = span * float(np.sqrt(np.cov(scaled, aweights=weights, ddof=0)))
    values = (y - origin) / (unit or 1.0)
    mean = np.bincount(points.index, weights * values) / points.weight
    noise = _snap(np.sqrt(np.average((values - mean[points.index]) ** 2, weights=weights)))

    coded = replace(points, X=design.Z, mean=_snap(mean))
    means = compress(coded, lambda Z: design.rows(Z)[:, 1:])
    R = np.vstack([np.r_[1.0, means.basis_mean], np.pad(means.R, ((0, 0), (1, 0)))])
    z = np.r_[means.y_mean, means.unit * means.z]
    n_runs = float(points.weight.sum())
    rest = n_runs * float(noise**2 + means.rest**2 + MIN_SIGMA**2)
    return SumOfSquares(np.sqrt(n_runs) * R, np.sqrt(n_runs) * z, rest, n_runs), origin, unit


def _gaussian_chains(
    squares: SumOfSquares, design: DesignMatrix, space: SurfaceSpace, is_flat: bool
) -> ChainMaker:
    """Find the prior and the start for a Gaussian response."""
    gram = squares.gram
    moment = squares.z @ squares.R
    cone = design.restrict(space.cone, design.width)
    zeros = np.zeros(design.width)

    def optimize(precision: Vector) -> tuple[Vector, Matrix]:
        """Estimate sigma from the ridge fit and its degrees of freedom, then add the cone."""
        variance = 1.0
        for _ in range(N_VARIANCE_ROUNDS):
            factor = covariance_factor(gram / variance, precision)
            theta = factor @ (moment @ factor) / variance
            df = squares.n_runs - np.sum((squares.R @ factor) ** 2) / variance
            variance = squares(theta) / max(df, 1.0)
        information = gram / variance
        theta = newton_target(zeros, moment / variance, information + np.diag(precision), cone)
        return theta, information

    if is_flat:
        _require_proper(design, squares.n_runs, "runs")
        prior = None
        start = optimize(zeros)[0]
    else:
        prior, start = _pilot(design, space.signs, design.width, optimize)
    chain = WideGaussianChain if len(squares.R) * WIDE < design.width else GaussianChain
    return partial(chain, squares, _within_walls(start, cone), Walls.of(cone), prior)


def _censored_chains(problem: QuadraticProblem, design: DesignMatrix, is_flat: bool) -> ChainMaker:
    """Find the prior and the start for bounded counts."""
    likelihood = problem.censored(design)
    size = design.width + 1
    cone = design.restrict(problem.space.cone, size)

    def optimize(precision: Vector) -> tuple[Vector, Matrix]:
        theta = maximize_in_cone(likelihood, cone, precision).theta
        return theta, likelihood.information(theta)

    if is_flat:
        n_between = float(likelihood.weight @ np.isfinite(likelihood.ends).all(axis=0))
        _require_proper(design, n_between, "counts strictly between 0 and their max_count")
        maximum = maximize_in_cone(with_sigma_defined(likelihood), cone, np.zeros(size))
        if maximum.unbounded or not maximum.converged:
            raise _improper("the surface can fit some counts perfectly, as where all are 0")
        prior = None
        start = maximum.theta
        likelihood = replace(likelihood, power=-2.0 - design.width)  # the Jacobian of (a, sigma)
    else:
        assert problem.limits is not None
        # A gamma prior on 1 / sigma. Noise far narrower than one count could not be seen.
        likelihood = replace(likelihood, power=1.0, rate=1 / (1 + problem.limits.max()))
        prior, start = _pilot(design, problem.space.signs, size, optimize)
    # One more wall keeps 1 / sigma positive.
    positive = np.vstack([cone.center, np.eye(1, size, size - 1)])
    walls = Walls.of(replace(cone, center=positive, radius=np.pad(cone.radius, ((0, 1), (0, 0)))))
    return partial(CensoredChain, likelihood, _within_walls(start, cone), walls, prior)


def _pilot(
    design: DesignMatrix, signs: Signs, n_parameters: int, optimize: Optimizer
) -> tuple[Shrinkage, Vector]:
    """Size the prior by constrained ridge fits, and return it with the last optimum.

    The fit is repeated only while the linear terms outgrow their scale, as where noise is small.
    """
    prior = Shrinkage.initial(design, n_parameters)
    scale = 1.0
    for _ in range(MAX_PILOTS):
        precision = prior.precision([scale, PILOT_TAU, PILOT_TAU])
        last = scale
        theta, information = optimize(precision)
        error = np.linalg.norm(covariance_factor(information, precision), axis=1)
        prior, scale = prior.after_pilot(design, signs, theta, error)
        if scale < SETTLED_SCALE * last:
            break
    return prior, theta


def _within_walls(theta: Vector, cone: SlopeCone) -> Vector:
    """Raise the linear terms just past the walls, on which the optimum lies to a tolerance."""
    return cone.lift(theta, MARGIN * (1 + np.abs(theta).max()))


def _require_proper(design: DesignMatrix, n_informative: float, what: str) -> None:
    needed = design.width + 2
    if n_informative < needed:
        raise _improper(
            f"{design.width} coefficients and sigma need at least {needed} {what}, and there are "
            f"too few: {n_informative:g} sample(s)"
        )
    if design.rank() < design.width:
        raise _improper(
            f"the {len(design.Z)} design points are too few, or too collinear, to determine "
            f"{design.width} coefficients"
        )


def _improper(cause: str) -> ValueError:
    return ValueError(
        f'With prior="flat" the posterior is improper: {cause}. Use prior="shrinkage", fewer '
        "terms, or more runs."
    )


def diagnose(draws: Matrix) -> tuple[Vector, Vector]:
    """Find R-hat and the bulk effective sample size of draws of shape (chains, draws, values).

    R-hat is the worse of that of the values and that of their distances from the median, which
    compares the chains' spreads. A constant has an R-hat of 1, and all its draws count.
    """
    n_chains, n_draws, n_values = draws.shape
    half = n_draws // 2
    rhat = np.ones(n_values)
    ess = np.full(n_values, float(n_chains * n_draws))
    for j in range(n_values):
        halves = np.vstack([draws[:, :half, j], draws[:, -half:, j]])
        if np.ptp(halves) > 0:
            scores = _normal_scores(halves)
            folded = _normal_scores(np.abs(halves - np.median(halves)))
            rhat[j] = max(_rhat(scores), _rhat(folded))
            ess[j] = _effective_size(scores)
    return rhat, ess


def _normal_scores(chains: Matrix) -> Matrix:
    _, index, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[index].reshape(chains.shape)


def _variances(chains: Matrix) -> tuple[float, float]:
    """Estimate the variance within chains, and from all of them together."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _rhat(chains: Matrix) -> float:
    within, overall = _variances(chains)
    return float(np.sqrt(overall / max(within, 1e-30)))  # within is 0 if each chain is stuck


def _effective_size(chains: Matrix) -> float:
    """Sum autocorrelations in pairs, kept positive and falling: Geyer's initial sequence."""
    n = chains.shape[1]
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0))[:n] / n
    within, overall = _variances(chains)
    correlation = np.r_[1.0, 1 - (within - covariance[1:]) / overall]
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
