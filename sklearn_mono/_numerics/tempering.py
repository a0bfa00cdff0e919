"""Draws from a posterior whose prior is standard normal, by sequential Monte Carlo.

The likelihood is raised to a power that grows from 0 to 1. After each rise the particles are
resampled, and then moved by Metropolis steps until the copies have parted (Chopin 2002). Most steps
are proposed by a mixture that is fitted to other particles, which follows curved ridges and jumps
between modes. The rest go along the difference of two particles, at any scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sklearn_mono._numerics.cube import sobol
from sklearn_mono._numerics.normal_mixture import NormalMixture, cluster, effective_size, resample
from sklearn_mono._typing import Indices, Matrix, Vector

LEAST_PARTICLES = 1500
PRIOR_FACTOR = 2  # the first sample is so many times as large as the later ones
KEPT = 0.3  # the effective share of the particles that a rise of the power leaves
MIXED = 0.75  # the effective share at which the moves end
MAX_MOVES, MAX_LAST_MOVES = 10, 100  # after a rise on the way, and after the last
MAX_STAGES = 100
JUMPING = 0.75  # the share of the steps that the mixture proposes
MOST_CLUSTERS = 16
POINTS_PER_INPUT = 15  # that a cluster needs for its covariance
WIDENING = 1.2  # of a cluster's deviations, so that the clusters overlap
WHOLE = 0.25  # the share of the one component that covers all clusters, and their tails
RIDGE = 1e-12


@dataclass
class Population:
    """Points and their log-likelihoods. A `family` are copies that may not have parted yet."""

    points: Matrix
    logs: Vector
    family: Indices

    def __getitem__(self, rows: Indices) -> "Population":
        return Population(self.points[rows], self.logs[rows], self.family[rows])

    @property
    def n_effective(self) -> float:
        """How many independent draws would give as precise a mean, along the worst axis."""
        centred = self.points - self.points.mean(axis=0)
        centred = centred @ np.linalg.eigh(centred.T @ centred)[1]  # a thin axis counts in full
        sums = np.array([np.bincount(self.family, column) for column in centred.T])
        inflation = np.vecdot(sums, sums) / np.maximum(np.sum(centred**2, axis=0), RIDGE**2)
        # Centring hides what a large family has in common.
        n_families = effective_size(np.bincount(self.family).astype(float))
        if n_families < 2:
            return 1.0
        return len(centred) / max(inflation.max() / (1 - 1 / n_families), 1.0)


def temper(
    log_likelihood: Callable[[Matrix], Vector],
    n_inputs: int,
    n_wanted: int,
    rng: np.random.Generator,
    report: Callable[[], object],
) -> Population:
    """Draw at least `n_wanted` particles. `report` is called after each round of moves."""
    n = max(n_wanted, LEAST_PARTICLES)
    prior = NormalMixture.of_balls(np.ones(1), np.zeros((1, n_inputs)))
    # Shuffled, since resampling at even steps would fall in with the order of Sobol' points.
    points = prior.at(rng.permutation(sobol(PRIOR_FACTOR * n, n_inputs + 1, rng)))
    particles = Population(points, log_likelihood(points), np.arange(len(points)))
    left = 1.0  # of the power
    for stage in range(MAX_STAGES):
        rise = left
        while effective_size(softmax(rise * particles.logs)) < KEPT * n and stage < MAX_STAGES - 1:
            rise *= 0.8
        particles = particles[resample(softmax(rise * particles.logs), n, rng)]
        left -= rise
        for move in range(1, MAX_LAST_MOVES + 1):
            _move(particles, log_likelihood, 1 - left, rng)
            report()
            n_effective = particles.n_effective
            has_mixed = n_effective >= MIXED * n
            if has_mixed or (move >= MAX_MOVES and (left or n_effective >= n_wanted)):
                break
        if not left:
            break
        if has_mixed:
            particles.family = np.arange(n)
    return particles


def _move(
    particles: Population,
    log_likelihood: Callable[[Matrix], Vector],
    power: float,
    rng: np.random.Generator,
) -> None:
    """Take one step with each half of the particles, as the other half proposes it.

    Copies are neighbours, so no particle is drawn back to where it or its family is.
    """
    here = particles.points
    n, d = here.shape
    there, log_odds = np.empty((n, d)), np.empty(n)
    halves = np.array_split(np.arange(n), 2)
    for rows, others in zip(halves, halves[::-1], strict=True):
        mixture = _mixture_of(here[others], rng)
        first, second = here[rng.choice(others, (2, len(rows)))]
        stepped = here[rows] + 10 ** rng.uniform(-2, 0, (len(rows), 1)) * (first - second)
        jumped = mixture.at(rng.random((len(rows), d + 1)))
        jumps = rng.random(len(rows)) < JUMPING
        there[rows] = np.where(jumps[:, None], jumped, stepped)
        of_jumps = mixture.log_ratio(jumped) - mixture.log_ratio(here[rows])
        of_steps = np.sum(here[rows] ** 2 - stepped**2, axis=1) / 2
        log_odds[rows] = np.where(jumps, of_jumps, of_steps)
    logs = log_likelihood(there)
    is_taken = log_odds + power * (logs - particles.logs) > -rng.standard_exponential(n)
    here[is_taken], particles.logs[is_taken] = there[is_taken], logs[is_taken]


def _mixture_of(points: Matrix, rng: np.random.Generator) -> NormalMixture:
    """Fit a normal distribution to each of some clusters, and one to all the points."""
    n, d = points.shape
    count = np.clip(n // (POINTS_PER_INPUT * d), 1, MOST_CLUSTERS)
    centres, labels = cluster(points, np.ones(n), int(count), rng)
    errors = points - centres[labels]
    sizes = np.bincount(labels)
    squares = np.array([errors[labels == k].T @ errors[labels == k] for k in range(len(sizes))])
    # A small cluster borrows from the others.
    covariances = (squares + d * squares.sum(axis=0) / n) / (sizes[:, None, None] + d)
    whole = np.cov(points.T).reshape(1, d, d)
    roots = np.linalg.cholesky(np.vstack([covariances, whole]) + RIDGE * np.eye(d))
    shares = np.r_[(1 - WHOLE) * sizes / n, WHOLE]
    return NormalMixture(shares, np.vstack([centres, points.mean(axis=0)]), WIDENING * roots)
