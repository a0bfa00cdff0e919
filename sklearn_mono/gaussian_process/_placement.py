"""The fit by expectation propagation, and the placing of derivative points."""

from dataclasses import dataclass, field

import numpy as np

from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.gaussian_process._ep import Readings
from sklearn_mono.gaussian_process._falls import Falls, Region, reach
from sklearn_mono.gaussian_process._hyperparameters import (
    Target,
    Walker,
    find_mode,
    starting_points,
)
from sklearn_mono.gaussian_process._kernels import Sites
from sklearn_mono.gaussian_process._model import NO_READINGS, Model, State
from sklearn_mono.gaussian_process._posterior import Posterior, Process

TOLERANCE = 1e-3  # the promised bound on a fall, as a share of the range of the response
AIM = TOLERANCE / 2  # a search of finitely many lines must leave a margin
MAX_SITES = 600
MAX_ROUNDS = 40
SURPRISE = 4.0  # the loss of log probability after which the mode is sought again
N_LINES = 160


@dataclass(frozen=True)
class Job:
    """A model to fit, where it must rise, and how to work."""

    model: Model
    region: Region
    sites: Sites | None  # None places them
    rng: np.random.Generator
    n_jobs: int | None = None
    verbose: int = 0


@dataclass(frozen=True)
class Fit:
    """A posterior, with a row of free hyperparameters for each of its processes."""

    posterior: Posterior
    draws: Matrix
    sites: Sites
    violation: float
    steps: Matrix = field(default_factory=lambda: np.empty((0, 3)))  # tau, ESS, acceptance


def fit_by_ep(job: Job, n_draws: int | None = None) -> Fit:
    """Constrain the likeliest process, draw hyperparameters around it, and constrain the mixture."""
    model = job.model
    mode, sites, readings = _constrain_mode(job)
    draws = mode[None]
    if len(mode):
        usual_draws, n_steps = _effort(len(model.X), len(sites))
        n_draws = n_draws or usual_draws
        walker = Walker(mode, Target(model, sites, readings).curvature_root(mode))
        gap = max(2, n_steps // usual_draws)
        draws = walker.chain(Target(model, sites, readings), n_draws, gap, job.rng)

    starts = [readings] * len(draws)
    for rounds_left in reversed(range(MAX_ROUNDS)):
        tasks = [(model, free, sites, start) for free, start in zip(draws, starts, strict=True)]
        done = parallel_map(
            _constrain, tasks, n_jobs=job.n_jobs, verbose=job.verbose, description="Constraints"
        )
        posterior, starts = Posterior([process for process, _ in done]), [r for _, r in done]
        violation, more = inspect(job, posterior, sites)
        if not (len(more) and rounds_left):
            break
        sites += more
    return Fit(posterior, draws, sites, violation)


def inspect(job: Job, posterior: Posterior, sites: Sites) -> tuple[float, Sites]:
    """Measure the largest fall, and propose further derivative points if they are wanted."""
    if job.sites is not None or len(sites) >= MAX_SITES:
        return job.region.search(posterior, N_LINES, job.rng).largest, sites[:0]
    falls = job.region.search(posterior, N_LINES, job.rng, enough=2 * TOLERANCE)
    return falls.largest, _next_sites(falls, posterior, sites)


def _constrain_mode(job: Job) -> tuple[Vector, Sites, Readings]:
    """Add points for the likeliest process alone, which is cheap, while its mode follows them."""
    model = job.model
    mode = find_mode(model, job.rng, job.n_jobs, job.verbose)
    sites = Sites.at(model.X[:0]) if job.sites is None else job.sites
    readings, expected = NO_READINGS, 0.0
    for rounds_left in reversed(range(MAX_ROUNDS)):
        state = State(model, mode)
        readings = state.constrain(sites, readings)
        if readings.log_probability < expected - SURPRISE and len(mode):
            starts = [mode]
            if readings.log_probability < expected - 10 * SURPRISE:
                starts.append(starting_points(model)[0])  # what looked like signal may be noise
            climbs = [Target(model, sites).climb(start) for start in starts]
            mode = max(climbs, key=lambda found: found[0])[1]
            state = State(model, mode)
            readings = state.constrain(sites)
            expected = readings.log_probability
        if job.sites is not None or len(sites) >= MAX_SITES // 2 or not rounds_left:
            break
        posterior = Posterior([state.process(sites, readings)])
        falls = job.region.search(posterior, N_LINES, job.rng, enough=AIM)
        if not len(more := _next_sites(falls, posterior, sites)):
            break
        sites += more
    return mode, sites, readings


def _constrain(task: tuple[Model, Vector, Sites, Readings]) -> tuple[Process, Readings]:
    model, free, sites, start = task
    state = State(model, free)
    readings = state.constrain(sites, start)
    return state.process(sites, readings), readings


def _next_sites(falls: Falls, posterior: Posterior, sites: Sites) -> Sites:
    """Take the deepest falls, well apart, in batches that grow with the number of points."""
    if falls.largest <= AIM:
        return sites[:0]
    count = min(max(8, len(sites) // 2), MAX_SITES - len(sites))
    return falls.worst(count, reach(posterior), 0.25, least=max(AIM / 2, falls.largest / 10))


def _effort(n_points: int, n_sites: int) -> tuple[int, int]:
    """Choose the numbers of draws and of steps: many data leave little doubt, and cost more."""
    n_draws = 24 if n_points <= 100 else 12 if n_points <= 500 else 6 if n_points <= 2000 else 3
    size = n_points + 2 * n_sites
    return n_draws, int(np.clip(30_000 / size, 2 * n_draws, 360))
