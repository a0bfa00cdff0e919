"""Sequentially constrained Monte Carlo: Golchi et al. (2014), Algorithm 1.

A particle is the hyperparameters and the slopes d at the derivative points. The constraints
Phi(tau d) tighten from tau = 0 to FINAL_TAU, each step halving the effective sample size.

The published random walks stall as tau grows. But Phi(tau d) is the probability that a reading
r = d + N(0, 1 / tau**2) is positive, so the moves act on r, a Gaussian vector in an orthant.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri_exp, softmax

from sklearn_mono._gp.algebra import cholesky, solve, whiten
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.mixture import Mixture
from sklearn_mono._gp.process import Process
from sklearn_mono._limits import HELD_BY_PARTICLES
from sklearn_mono._numerics.constrained_normal import Walls, sample_constrained_normal
from sklearn_mono._numerics.jit import jit
from sklearn_mono._numerics.normal_mixture import resample
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.gaussian_process._published.hyperparameters import Target, Walker, adapt
from sklearn_mono.gaussian_process._published.model import GolchiModel, GolchiState
from sklearn_mono.gaussian_process._published.placement import (
    TOLERANCE,
    Job,
    Particles,
    fit_by_ep,
    inspect,
)

N_PARTICLES = 500
FINAL_TAU = 1e6
MAX_STEPS = 150
MAX_PASSES = 5
N_CHAINS = 4  # that draw the unconstrained hyperparameters
BURN_IN = 10  # draws
BATCH = 50  # particles per task; fixed, so that the result does not depend on the workers
LOG_TAU_TOLERANCE = 1e-4
FIRST_STRICTNESS = 1e-6  # tau times the steepest slope, at which a constraint is not yet felt
WALKER_JITTER = 1e-3  # keeps collapsed particles moving
LEAST_GAP = 1e-300


def fit_by_scmc(job: Job, n_particles: int | None = None) -> Particles:
    """Sample the posterior. Expectation propagation places any automatic derivative points."""
    n_particles = n_particles or N_PARTICLES
    sites = fit_by_ep(job).sites if job.sites is None else job.sites
    size = len(job.model.X) + len(sites)
    HELD_BY_PARTICLES.check(n_particles * size, f"{n_particles:,} particles would hold")
    unconstrained = _unconstrained_draws(job, n_particles)
    for passes_left in reversed(range(MAX_PASSES)):
        draws, readings, steps = _temper(job, sites, unconstrained)
        particles = zip(draws, readings, strict=True)
        posterior = Mixture.even([_process(job.model, sites, *particle) for particle in particles])
        violation, more = inspect(job, posterior, sites)
        if violation < 0.8 * TOLERANCE or not (len(more) and passes_left):
            break
        sites += more
    return Particles(posterior, draws, sites, violation, steps)


def _process(model: GolchiModel, sites: Sites, free: Vector, readings: Vector) -> Process:
    """Given a particle's readings, the process is Gaussian."""
    state = GolchiState(model, free)
    noise = np.full(len(sites), FINAL_TAU**-2)
    mean, covariance = state.slopes(sites)
    force = solve(cholesky(covariance, noise), readings - mean) if len(sites) else mean
    return state.process(sites, force, noise)


def _unconstrained_draws(job: Job, n_particles: int) -> Matrix:
    if not job.model.prior.free.any():
        return np.empty((n_particles, 0))
    target = Target(job.model)
    length = BURN_IN + math.ceil(n_particles / N_CHAINS)
    gap = 2 + len(job.mode)
    chain = partial(target.walker(job.mode).chain, target, length, gap)
    chains = parallel_map(
        chain, job.rng.spawn(N_CHAINS), n_jobs=job.n_jobs, verbose=job.verbose, description="Chains"
    )
    return np.concatenate([draws[BURN_IN:] for draws in chains])[:n_particles]


def _temper(job: Job, sites: Sites, draws: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Tighten the constraints. Return the hyperparameters, the readings and a row for each step."""
    if not len(sites):
        return draws, np.empty((len(draws), 0)), np.empty((0, 3))
    mover = Mover(job.model, sites)
    draws, slopes, readings, _ = _in_batches(job, mover, draws, np.zeros((len(draws), len(sites))))
    steps: list[tuple[float, float, float]] = []
    while mover.tau < FINAL_TAU:
        tau = next_tau(slopes, mover.tau) if len(steps) < MAX_STEPS - 1 else FINAL_TAU
        weights = _weights(slopes, mover.tau, tau)
        chosen = resample(weights, len(weights), job.rng)
        mover = replace(mover, tau=tau, walker=_population_walker(draws, weights))
        draws, slopes, readings, accepted = _in_batches(job, mover, draws[chosen], slopes[chosen])
        steps.append((tau, float(1 / (weights @ weights)), accepted.mean()))
        mover = replace(mover, step=adapt(mover.step, accepted.mean(), 2.0))
    return draws, readings, np.array(steps)


def _weights(slopes: Matrix, old: float, new: float) -> Vector:
    return softmax((log_ndtr(new * slopes) - log_ndtr(old * slopes)).sum(axis=1))


def next_tau(slopes: Matrix, tau: float) -> float:
    """Find the strictness that leaves an effective half of the particles."""

    def spare(log_tau: float) -> float:
        weights = _weights(slopes, tau, math.exp(log_tau))
        return float(1 / (weights @ weights) - max(len(weights) / 2, 1.5))

    low = math.log(tau or FIRST_STRICTNESS / np.abs(slopes).max())
    high = math.log(FINAL_TAU)
    if low >= high or spare(high) >= 0:
        return FINAL_TAU
    return math.exp(brentq(spare, low, high, xtol=LOG_TAU_TOLERANCE))


def _population_walker(draws: Matrix, weights: Vector) -> Walker:
    center = weights @ draws
    covariance = (draws - center).T * weights @ (draws - center)
    return Walker(center, cholesky(covariance, WALKER_JITTER) if len(center) else covariance)


def _in_batches(job: Job, mover: "Mover", draws: Matrix, slopes: Matrix) -> list[Matrix]:
    starts = range(0, len(draws), BATCH)
    tasks = [
        (draws[start : start + BATCH], slopes[start : start + BATCH], rng)
        for start, rng in zip(starts, job.rng.spawn(len(starts)), strict=True)
    ]
    label = f"Particles at tau = {mover.tau:.2g}"
    done = parallel_map(mover, tasks, n_jobs=job.n_jobs, verbose=job.verbose, description=label)
    return [np.array(part) for part in zip(*(row for rows in done for row in rows), strict=True)]


@dataclass(frozen=True)
class _Law:
    """The posterior density of some hyperparameters, and the law of slopes and readings there."""

    free: Vector
    log_density: float
    mean: Vector
    covariance: Matrix  # of the slopes
    factor: Matrix  # of the readings' covariance

    def draw_slopes(self, rng: np.random.Generator) -> Vector:
        return self.mean + cholesky(self.covariance) @ rng.standard_normal(len(self.mean))


@dataclass(frozen=True)
class Mover:
    """Moves of particles that leave the posterior at one strictness unchanged."""

    model: GolchiModel
    sites: Sites
    tau: float = 0.0
    walker: Walker | None = None
    step: float = 0.7

    def __call__(
        self, task: tuple[Matrix, Matrix, np.random.Generator]
    ) -> list[tuple[Vector, Vector, Vector, float]]:
        """Give each particle new hyperparameters, slopes and readings, and its acceptance rate."""
        draws, all_slopes, rng = task
        moved = []
        law = None
        for free, slopes in zip(draws, all_slopes, strict=True):
            if law is None or (law.free != free).any():  # copies lie side by side
                law = self._law(free)
            if self.tau:
                moved.append(self._move(law, slopes, rng))
            else:
                moved.append((free, law.draw_slopes(rng), slopes, 1.0))
        return moved

    def _law(self, free: Vector) -> _Law:
        state = GolchiState(self.model, free)
        mean, covariance = state.slopes(self.sites)
        factor = cholesky(covariance, self.tau**-2 if self.tau else 0.0)
        return _Law(free, state.log_density, mean, covariance, factor)

    def _move(
        self, law: _Law, slopes: Vector, rng: np.random.Generator
    ) -> tuple[Vector, Vector, Vector, float]:
        blur = 1 / self.tau
        walls = Walls.orthant(len(slopes))
        below = ndtri_exp(log_ndtr(self.tau * slopes) - rng.standard_exponential(len(slopes)))
        readings = np.maximum(slopes - blur * below, 0)

        n_moves = 2 + len(law.free) // 3
        accepted = 0
        for _ in range(n_moves):
            readings = sample_constrained_normal(law.mean, law.factor, walls, readings, rng)[0]
            if len(law.free) and (jump := self._jump(law, readings, rng)):
                (law, readings) = jump
                accepted = accepted + 1

        error = blur * rng.standard_normal(len(slopes))  # slopes given readings, by Matheron's rule
        miss = readings - law.draw_slopes(rng) - error
        slopes = readings - error - blur**2 * solve(law.factor, miss)
        return law.free, slopes, readings, accepted / n_moves if len(law.free) else 1.0

    def _jump(
        self, law: _Law, readings: Vector, rng: np.random.Generator
    ) -> tuple[_Law, Vector] | None:
        """Try other hyperparameters, carrying the readings along so that they stay positive."""
        assert self.walker is not None
        free, correction = self.walker.propose(law.free, self.step, rng)
        if not self.model.prior.allows(free):
            return None
        new = self._law(free)
        carried = np.empty(len(readings))
        white = whiten(law.factor, readings - law.mean)
        gaps = np.maximum(readings / law.factor.diagonal(), LEAST_GAP)
        log_ratio = carry(white, gaps, new.mean, np.ascontiguousarray(new.factor), carried)
        log_ratio += new.log_density - law.log_density + correction
        return (new, carried) if log_ratio > -rng.standard_exponential() else None


@jit
def carry(white: Vector, gaps: Vector, mean: Vector, factor: Matrix, out: Vector) -> float:
    """Map positive readings to those of N(mean, factor factor'), and find the log density ratio.

    Given the earlier ones, a reading is a standard normal `white` that lies a gap above a wall.
    With gap = softplus(v + shift(wall)), v is unbounded and about standard normal wherever the wall
    is. The map keeps v, and the ratio includes its Jacobian.
    """
    log_ratio = 0.0
    new_white = np.empty(len(white))
    for i in range(len(white)):
        expected = mean[i]
        for k in range(i):
            expected += factor[i, k] * new_white[k]
        old_wall = white[i] - gaps[i]
        wall = -expected / factor[i, i]
        old_slope = math.log(-math.expm1(-gaps[i]))
        argument = gaps[i] + old_slope
        argument += old_wall if old_wall < 0 else math.log1p(old_wall)
        argument -= wall if wall < 0 else math.log1p(wall)
        tail = math.log1p(math.exp(-abs(argument)))
        gap = max(argument, 0.0) + tail
        new_white[i] = wall + gap
        out[i] = gap * factor[i, i]
        log_ratio += (white[i] ** 2 - new_white[i] ** 2) / 2 + min(argument, 0.0) - tail - old_slope
    return log_ratio
