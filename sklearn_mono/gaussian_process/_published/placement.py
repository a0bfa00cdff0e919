"""The fit by expectation propagation, and the placing of derivative points."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sklearn_mono._gp.ep import propagate
from sklearn_mono._gp.falls import APART, THOROUGH, TOLERANCE, Falls, FallSearch
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.mixture import Mixture
from sklearn_mono._gp.process import Process
from sklearn_mono._gp.signs import project
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.gaussian_process._published.hyperparameters import (
    ProbabilityTarget,
    Target,
    starting_points,
)
from sklearn_mono.gaussian_process._published.model import GolchiModel, GolchiState
from sklearn_mono.gaussian_process._published.prior import NOISE

AIM = TOLERANCE / 2  # a search of finitely many lines must leave a margin
MAX_SITES = 600
MAX_PROJECTED = 160
MAX_WEIGHED = 150  # points that bear on the hyperparameters
WEIGHTS = (1 / 3, 1, 3, 9)  # of their probability, in successive trials
MAX_ROUNDS = 24
ROUGH = 0.02  # a stubborn fall this deep is the fault of the hyperparameters
SURPRISE = 2.0  # the loss of log density after which the mode is sought again


@dataclass(frozen=True)
class Job:
    """A model to fit, where it must rise, and how to work."""

    model: GolchiModel
    mode: Vector  # without constraints
    search: FallSearch
    sites: Sites | None  # None places them
    rng: np.random.Generator
    n_jobs: int | None = None
    verbose: int = 0


@dataclass(frozen=True)
class Particles:
    """A posterior, with a row of free hyperparameters for each of its processes."""

    posterior: Mixture
    draws: Matrix
    sites: Sites
    violation: float
    steps: Matrix = field(default_factory=lambda: np.empty((0, 3)))  # tau, ESS, acceptance


def fit_by_ep(job: Job, n_draws: int | None = None) -> Particles:
    """Draw hyperparameters around their constrained mode, and constrain a process for each."""
    if job.sites is None:
        return _fit_placing(job, n_draws)
    target = ProbabilityTarget(job.model, job.sites)
    draws = _draw(target, _follow(target, job.mode, 0.0)[0], n_draws, job.rng)
    posterior = _mixture(job, partial(_conditioned, job.model, job.sites), draws)
    return Particles(posterior, draws, job.sites, inspect(job, posterior, job.sites)[0])


def _fit_placing(job: Job, n_draws: int | None) -> Particles:
    """Add points for the likeliest process alone, which is cheap, and then for the mixture.

    Projections go first, since they change the fit least. Where they make slow progress, the full
    conditioning is tried: it lifts slopes clear of zero and, with more and more weight, rules out
    rough hyperparameters. With no learned noise to absorb the strain it can make matters worse,
    and then it is undone for good.
    """
    mode, sites, depths = _place_for_mode(job)
    make: Callable[[GolchiModel, Sites, Vector], Process] = _projected
    draws = _draw(Target(job.model, sites), mode, n_draws, job.rng)
    weights = list(WEIGHTS)
    if not (_is_slow(depths) and depths[-1] > ROUGH):
        depths = []

    for rounds_left in reversed(range(MAX_ROUNDS)):
        posterior = _mixture(job, partial(make, job.model, sites), draws)
        violation, more = inspect(job, posterior, sites)
        depths.append(violation)
        crowded = len(sites) > (MAX_PROJECTED if make is _projected else MAX_SITES - 1)
        if violation > TOLERANCE and (_is_slow(depths) or crowded) and weights:
            trial_draws = draws
            if violation > ROUGH or make is _conditioned:
                target = ProbabilityTarget(job.model, sites[:MAX_WEIGHED], weights.pop(0))
                mode = _follow(target, mode, 0.0, thorough=True)[0]
                trial_draws = _draw(target, mode, n_draws, job.rng)
            trial = _mixture(job, partial(_conditioned, job.model, sites), trial_draws)
            outcome = inspect(job, trial, sites)
            depths = []
            if job.model.prior.free[NOISE] or outcome[0] < violation:
                make = _conditioned
                draws = trial_draws
                posterior = trial
                (violation, more) = outcome
            else:
                weights.clear()
        within_reach = ROUGH if len(sites) < MAX_SITES / 2 else 5 * TOLERANCE
        hopeless = not weights and _is_slow(depths) and violation > within_reach
        if hopeless or not (len(more) and rounds_left):
            break
        sites += more

    if make is _projected and len(sites):
        posterior = _mixture(job, partial(_projected, job.model, sites, narrow=True), draws)
    return Particles(posterior, draws, sites, violation)


def _place_for_mode(job: Job) -> tuple[Vector, Sites, list[float]]:
    """Add points while that is quick, and let the mode follow. Also return each round's fall."""
    mode = job.mode
    sites = Sites.at(job.model.X[:0])
    expected = 0.0
    depths = []
    while True:
        posterior = Mixture.even([_projected(job.model, sites, mode)])
        falls = job.search.falls(posterior)
        depths.append(falls.largest)
        if falls.largest <= AIM or len(sites) > MAX_PROJECTED / 2 or _is_slow(depths):
            return mode, sites, depths
        sites += _next_sites(job, falls, sites)
        mode, expected = _follow(Target(job.model, sites), mode, expected)


def _is_slow(depths: list[float]) -> bool:
    """Whether three rounds have failed to halve the largest fall."""
    return len(depths) > 3 and depths[-1] > depths[-4] / 2


def inspect(job: Job, posterior: Mixture, sites: Sites) -> tuple[float, Sites]:
    """Measure the largest fall, and propose further derivative points if they are wanted."""
    falls = job.search.falls(posterior)
    if job.sites is not None or len(sites) >= MAX_SITES:
        return falls.largest, sites[:0]
    if falls.largest <= AIM and (falls.largest or len(sites)):  # narrow dips hide between points
        falls = replace(job.search, effort=THOROUGH).falls(posterior)
    return falls.largest, _next_sites(job, falls, sites)


def _follow(
    target: Target, mode: Vector, expected: float, thorough: bool = False
) -> tuple[Vector, float]:
    """Seek the mode again if the constraints' term is well below what it was. Return both."""
    loss = expected - target.constrain(GolchiState(target.model, mode))[0]
    if loss < SURPRISE:
        return mode, expected
    starts = [mode]
    if thorough or loss > 10 * SURPRISE:  # what looked like signal may be noise
        starts.append(starting_points(target.model)[0])
    mode = max(map(target.climb, starts), key=lambda found: found[0])[1]
    return mode, target.constrain(GolchiState(target.model, mode))[0]


def _draw(target: Target, mode: Vector, n_draws: int | None, rng: np.random.Generator) -> Matrix:
    """Run a chain. Many data leave little doubt and cost more, so it is shorter then."""
    if not len(mode):
        return mode[None]
    n = len(target.model.X)
    usual = 24 if n <= 30 else 16 if n <= 500 else 6 if n <= 2000 else 3
    n_steps = min(30_000 // (n + 2 * len(target.sites)), 15 * usual)
    return target.walker(mode).chain(target, n_draws or usual, max(2, n_steps // usual), rng)


def _mixture(job: Job, make: Callable[[Vector], Process], draws: Matrix) -> Mixture:
    return Mixture.even(
        parallel_map(make, draws, n_jobs=job.n_jobs, verbose=job.verbose, description="Constraints")
    )


def _conditioned(model: GolchiModel, sites: Sites, free: Vector) -> Process:
    state = GolchiState(model, free)
    readings = propagate(*state.slopes(sites))
    return state.process(sites, readings.force, readings.noise)


def _projected(model: GolchiModel, sites: Sites, free: Vector, narrow: bool = False) -> Process:
    """Center the process on its constrained mode. Its spread matters only with `narrow`.

    The constrained mean would climb wherever the truth is level, since it gives a slope of zero no
    probability. That can multiply the error on a sigmoid.
    """
    state = GolchiState(model, free)
    mean, covariance = state.slopes(sites)
    noise = propagate(mean, covariance).noise if narrow else np.full(len(sites), np.inf)
    return state.process(sites, project(mean, covariance).force, noise)


def _next_sites(job: Job, falls: Falls, sites: Sites) -> Sites:
    """Take the deepest falls, well apart, in batches that grow with the number of points."""
    if falls.largest <= AIM:
        return sites[:0]
    count = max(8, 3 * len(job.search.rising), len(sites) // 2)
    places = falls.deepest(max(AIM / 2, falls.largest / 10), APART)
    places = places[: min(count, MAX_SITES - len(sites))]
    return Sites(job.search.box.rows(places.positions), places.inputs)
