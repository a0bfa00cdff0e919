"""Markov chains on the coefficients of a quadratic. No state ever leaves the cone.

A step is mostly the overhead of its calls. So it multiplies by `dot`, which has half that of `@`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from sklearn_mono._numerics.constrained_normal import QUARTER_TURN, Walls
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.quadratic._likelihoods import IntervalCensored
from sklearn_mono.quadratic._prior import (
    LINEAR,
    N_INTERWEAVING_UNIFORMS,
    PILOT_TAU,
    Shrinkage,
    interweave,
    update_scales,
)

WARM_UP_ROUNDS = (40, 80, 130)  # steps; for counts, the approximation is refitted between rounds
TARGET_ACCEPTANCE = 0.8
MAX_KICKS = 16  # in one path; a kick applies the gradient that the approximation misses
FIRST_INTERVAL = 0.2  # the time between kicks, before it is tuned
LEAST_INTERVAL = 1e-3
INTERVAL_JITTER = (0.7, 1.3)  # breaks any period of the paths
DIVERGED = -1e3  # a path whose log acceptance ratio falls below this is given up
GAMMA_STOCK = (
    32  # steps whose gamma variables are drawn at once, since numpy's checks cost the most
)
JITTERS = (1e-13, 1e-10, 1e-7)  # of the diagonal: the first is enough, but for extreme data


def covariance_factor(information: Matrix, precision: Vector) -> Matrix:
    """Find F such that F @ F.T inverts ``information + diag(precision)``."""
    for jitter in JITTERS:
        total = information.copy()
        diagonal = total.ravel()[:: len(total) + 1]
        diagonal *= 1 + jitter
        diagonal += precision
        root, failed = dpotrf(total.T, lower=True, overwrite_a=True)
        if not failed:
            return dtrtri(root, lower=True, overwrite_c=True)[0].T
    raise ValueError("The posterior cannot be computed. Look for extreme values in X and bounds.")


class Chain(ABC):
    """A Gibbs sampler of the parameters and of the prior's scales. A flat prior is None.

    Moves are made under the normal log-likelihood ``theta @ (shift - information @ theta / 2)``.
    """

    information: Matrix  # or a root of it, with fewer rows than columns
    shift: Vector

    def __init__(
        self, start: Vector, walls: Walls, prior: Shrinkage | None, rng: np.random.Generator
    ) -> None:
        self.theta = start.copy()
        self.walls = walls
        self.prior = prior
        self.rng = rng
        self.precision = np.zeros(len(start))
        self.is_warm = False
        if prior is not None:
            # The chains' scales start far apart, so that R-hat shows if they fail to mix.
            self.scales = np.r_[
                1 + np.abs(start / prior.size)[prior.kind == LINEAR].max(),
                PILOT_TAU * 10 ** rng.uniform(-1, 0.5, 2),
            ]
            self.precision = prior.precision(self.scales)
            self.gammas: list[Matrix] = []

    def run(self, n_draws: int, thin: int) -> Matrix:
        """Keep the state after every `thin` steps: the coefficients, then sigma."""
        if not self.is_warm:
            self.warm_up()
            self.is_warm = True
        draws = np.empty((n_draws, len(self.state())))
        for draw in draws:
            for _ in range(thin):
                self.step()
            draw[:] = self.state()
        return draws

    def warm_up(self) -> None:
        """Leave the start behind."""
        for _ in range(sum(WARM_UP_ROUNDS)):
            self.step()

    def step(self) -> None:
        """Update everything once."""
        self.move()
        prior = self.prior
        if prior is None:
            return
        theta = self.theta.copy()
        scales = self.scales.copy()
        uniforms = self.rng.random(N_INTERWEAVING_UNIFORMS)
        walls = self.walls.taken_by_corners(theta), *self.walls.entries
        interweave(theta, scales, prior.kind, self.information, self.shift, uniforms, *walls)
        if self.accepts(theta):
            self.theta = theta
            self.scales = scales
        if not self.gammas:
            self.gammas = list(self.rng.standard_gamma(prior.gamma_shapes(GAMMA_STOCK)))
        gammas = self.gammas.pop()
        update_scales(
            self.theta, prior.kind, prior.size, prior.starts, gammas, self.scales, self.precision
        )

    @abstractmethod
    def move(self) -> None:
        """Update the parameters, given the prior's precisions."""

    @abstractmethod
    def accepts(self, theta: Vector) -> bool:
        """Correct a move that is reversible under the normal log-likelihood, for the true one."""

    @abstractmethod
    def state(self) -> Vector:
        """Give the coefficients, then sigma."""


@dataclass(frozen=True)
class SumOfSquares:
    """``|R @ theta - z|**2 + rest`` over `n_runs` runs."""

    R: Matrix
    z: Vector
    rest: float
    n_runs: float

    @cached_property
    def gram(self) -> Matrix:
        """The inner products of the columns."""
        return self.R.T @ self.R

    def __call__(self, theta: Vector) -> float:
        residual = self.R.dot(theta) - self.z
        return float(residual.dot(residual)) + self.rest


class GaussianChain(Chain):
    """Given sigma the likelihood is normal, so every move is exact.

    Sigma is uniform under the flat prior. Otherwise it is half-Cauchy, as a mixture of gammas.
    """

    def __init__(
        self,
        squares: SumOfSquares,
        start: Vector,
        walls: Walls,
        prior: Shrinkage | None,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(start, walls, prior, rng)
        self.squares = squares
        self.variance = 1.0
        self.moment = squares.z @ squares.R

    def move(self) -> None:
        rng = self.rng
        total = self.squares(self.theta)
        df = self.squares.n_runs - 1
        if self.prior is not None:
            total += 2 * rng.standard_exponential() / (1 + 1 / self.variance)
            df += 2
        self.variance = total / rng.chisquare(df)
        self.shift = self.moment / self.variance

        mean, covariance, velocity = self._conditional()
        theta = self.theta.copy()
        if self.walls.travel(theta, velocity, mean, covariance, QUARTER_TURN) >= 0:
            self.theta = theta

    def _conditional(self) -> tuple[Vector, Matrix, Vector]:
        """Set the information. Give the mean and covariance without walls, and a centred draw."""
        self.information = self.squares.gram / self.variance
        factor = covariance_factor(self.information, self.precision)
        draw = factor.dot(self.rng.standard_normal(len(factor)))
        return factor.dot(self.shift.dot(factor)), factor.dot(factor.T), draw

    def accepts(self, theta: Vector) -> bool:
        return True

    def state(self) -> Vector:
        return np.concatenate([self.theta, [math.sqrt(self.variance)]])


class WideGaussianChain(GaussianChain):
    """The same chain for far fewer design points than terms, by Woodbury's identity.

    A step then costs the square of the number of terms, and not its cube. The prior must be proper.
    """

    def _conditional(self) -> tuple[Vector, Matrix, Vector]:
        sigma = math.sqrt(self.variance)
        root = self.information = self.squares.R / sigma
        n_rows, n_terms = root.shape
        spread = root / self.precision
        whiten = covariance_factor(spread @ root.T, np.ones(n_rows))
        gain = whiten.T @ spread
        covariance = -gain.T @ gain
        covariance.flat[:: n_terms + 1] += 1 / self.precision

        # A draw from the prior, less its posterior mean under data simulated from it.
        draw = self.rng.standard_normal(n_terms) / np.sqrt(self.precision)
        draw -= (root @ draw + self.rng.standard_normal(n_rows)) @ whiten @ gain
        return self.squares.z / sigma @ whiten @ gain, covariance, draw


class CensoredChain(Chain):
    """Hamiltonian dynamics split in two, after Shahbaba et al. (2014).

    The motion under a normal approximation is exact, walls included. What the approximation misses
    acts in a few kicks, and a Metropolis test makes the whole exact. Imputing the censored values
    instead would crawl where most counts are 0.
    """

    remainder: tuple[float, Vector]  # log-likelihood less approximation, with its gradient
    factor: Matrix
    covariance: Matrix
    interval: float  # the time between kicks
    acceptance: float  # the Metropolis probability of the last path

    def __init__(
        self,
        likelihood: IntervalCensored,
        start: Vector,
        walls: Walls,
        prior: Shrinkage | None,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(start, walls, prior, rng)
        self.likelihood = likelihood
        self.interval = FIRST_INTERVAL
        self.acceptance = 1.0
        self._approximate([start])

    def warm_up(self) -> None:
        """Also fit the approximation to the posterior, and tune the time between kicks."""
        for index, length in enumerate(WARM_UP_ROUNDS):
            visited = []
            for count in range(length):
                self.step()
                visited.append(self.theta)
                change = math.exp(2 * (self.acceptance - TARGET_ACCEPTANCE) / math.sqrt(count + 4))
                self.interval = min(max(self.interval * change, LEAST_INTERVAL), QUARTER_TURN)
            if index < len(WARM_UP_ROUNDS) - 1:
                self._approximate(visited[length // 4 :: 2])

    def move(self) -> None:
        if self.prior is not None:  # its precisions have changed
            self._factorize()
        factor = self.factor
        covariance = self.covariance
        rng = self.rng
        time = min(QUARTER_TURN, MAX_KICKS * self.interval)
        n_kicks = math.ceil(time / self.interval)
        interval = time / n_kicks * rng.uniform(*INTERVAL_JITTER)

        theta = self.theta.copy()
        velocity = factor.dot(rng.standard_normal(len(factor)))
        mean = factor.dot(self.shift.dot(factor))
        remainder, gradient = self.remainder
        log_ratio = -remainder
        self.acceptance = 0.0
        for _ in range(n_kicks):
            log_ratio -= _kick(velocity, interval / 2 * gradient, covariance)
            if self.walls.travel(theta, velocity, mean, covariance, interval) < 0:
                return
            remainder, gradient = self._remainder(theta)
            if not log_ratio + remainder > DIVERGED:
                return
            log_ratio -= _kick(velocity, interval / 2 * gradient, covariance)
        self.acceptance = math.exp(min(log_ratio + remainder, 0.0))
        if rng.random() < self.acceptance:
            self.theta = theta
            self.remainder = remainder, gradient

    def accepts(self, theta: Vector) -> bool:
        remainder = self._remainder(theta)
        is_accepted = remainder[0] - self.remainder[0] > -self.rng.standard_exponential()
        if is_accepted:
            self.remainder = remainder
        return bool(is_accepted)

    def state(self) -> Vector:
        return np.concatenate([self.theta[:-1], [1.0]]) / self.theta[-1]

    def _approximate(self, points: list[Vector]) -> None:
        """Match the likelihood's mean gradient and curvature over the points."""
        gradient = np.mean([self.likelihood.evaluate(theta)[1] for theta in points], axis=0)
        self.information = np.zeros((len(gradient), len(gradient)))
        for theta in points:
            self.information += self.likelihood.information(theta) / len(points)
        self.origin = np.mean(points, axis=0)
        self.slope = gradient
        self.shift = gradient + self.information @ self.origin
        self.remainder = self._remainder(self.theta)
        self._factorize()

    def _factorize(self) -> None:
        self.factor = covariance_factor(self.information, self.precision)
        self.covariance = self.factor.dot(self.factor.T)

    def _remainder(self, theta: Vector) -> tuple[float, Vector]:
        """Subtract the approximation from the log-likelihood and from its gradient."""
        value, gradient = self.likelihood.evaluate_compiled(theta)
        offset = theta - self.origin
        curvature = self.information.dot(offset)
        return value - offset.dot(self.slope - curvature / 2), gradient - self.slope + curvature


def _kick(velocity: Vector, impulse: Vector, covariance: Matrix) -> float:
    """Change the velocity in place, and return the kinetic energy that this adds."""
    change = covariance.dot(impulse)
    energy = impulse.dot(velocity + change / 2)
    velocity += change
    return float(energy)
