"""The mode of a log posterior, Laplace's approximation there, and a Hamiltonian chain from it.

All work in coordinates in which the prior is standard normal. SciPy's searches would cost more
than the evidence of a small design does, and could not take up the curvature of an earlier search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas

from sklearn_mono._gp.algebra import cholesky
from sklearn_mono._typing import Matrix, Vector

LogDensity: TypeAlias = Callable[[Vector], tuple[float, Vector]]

# The search
MAX_STEPS = 150
MAX_SHORTENINGS = 10
LEAST_SHARE = 0.15  # of a move that is kept when it is shortened
MOST_SHARE = 0.5
MAX_MOVE = 2.0  # in deviations of the prior
FIRST_VARIANCE = 0.3  # the guess at the posterior's, over the prior's
SUFFICIENT = 1e-4  # the least share of its promised gain that a step must bring
SLOW_GAIN = 0.02  # a smaller gain is a slow step
PATIENCE = 3  # slow steps in a row that end the search
LEAST_CURVATURE = 1e-10
DIFFERENCE = 1e-3  # the step of the Hessian's differences

# The chain
N_LEAPS = 4  # of a trajectory, which then spans about a third of an orbit
N_WARM_UP = 4  # trajectories
FIRST_STEP = 0.75  # over the fourth root of the dimension
ACCEPTANCE = 0.7
JITTER = 0.3  # of the step, so that no orbit closes
DIVERGED = 30.0  # an error of the energy that will not be undone


@dataclass(frozen=True)
class Mode:
    """A local maximum, with the search's own estimate of the covariance there."""

    x: Vector
    value: float
    covariance: Matrix  # only its upper triangle
    converged: bool

    @property
    def log_volume(self) -> float:
        """A rough version of what `laplace` finds, from the search's own covariance."""
        return float(np.log(cholesky(self.covariance).diagonal()).sum())


def climb(
    density: LogDensity, x: Vector, covariance: Matrix | None = None, max_steps: int = MAX_STEPS
) -> Mode:
    """Maximise by the method of Broyden, Fletcher, Goldfarb and Shanno, with backtracking."""
    if covariance is None:
        covariance = FIRST_VARIANCE * np.eye(len(x))
    covariance = np.array(covariance, order="F")  # only its upper triangle is kept up to date
    value, gradient = density(x)
    n_slow = 0
    for _ in range(max_steps):
        move = blas.dsymv(1.0, covariance, gradient)
        found = _backtrack(density, x, value, gradient, move)
        if found is None:
            n_slow = PATIENCE
            break
        move, new_value, new_gradient = found
        change = gradient - new_gradient
        curvature = move @ change
        if curvature > LEAST_CURVATURE:
            image = blas.dsymv(1 / curvature, covariance, change)
            partner = (1 + change @ image) / (2 * curvature) * move - image
            covariance = blas.dsyr2(1.0, partner, move, a=covariance, overwrite_a=1)
        n_slow = n_slow + 1 if new_value - value < SLOW_GAIN else 0
        x = x + move
        value = new_value
        gradient = new_gradient
        if n_slow == PATIENCE:
            break
    return Mode(x, value, covariance, n_slow == PATIENCE)


def _backtrack(
    density: LogDensity, x: Vector, value: float, gradient: Vector, move: Vector
) -> tuple[Vector, float, Vector] | None:
    """Shorten a move, toward the top of a parabola, until it gains enough."""
    length = blas.dnrm2(move)
    if length > MAX_MOVE:
        move = move * (MAX_MOVE / length)
    for _ in range(MAX_SHORTENINGS):
        promised = gradient @ move
        if not promised > 0:
            return None
        new_value, new_gradient = density(x + move)
        if new_value >= value + SUFFICIENT * promised:
            return move, new_value, new_gradient
        shortfall = value + promised - new_value
        share = promised / (2 * shortfall) if shortfall < math.inf else 0.0
        move = move * min(max(share, LEAST_SHARE), MOST_SHARE)
    return None


def laplace(density: LogDensity, x: Vector) -> tuple[float, Matrix]:
    """Find the log of the posterior's volume over the prior's, and a root of its covariance.

    The posterior is never taken to be wider than the prior.
    """
    gradient = density(x)[1]
    rows = [gradient - density(x + step)[1] for step in DIFFERENCE * np.eye(len(x))]
    hessian = np.array(rows) / DIFFERENCE
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    curvatures = np.maximum(np.abs(curvatures), 1)
    return -float(np.log(curvatures).sum()) / 2, axes / np.sqrt(curvatures)


def hamiltonian_draws(
    density: LogDensity, x: Vector, root: Matrix, n_draws: int, rng: np.random.Generator
) -> list[Vector]:
    """Draw from a density whose covariance is about root @ root.T, with a step that adapts.

    Each draw is a trajectory's end, and so depends a little on the last.
    """
    value, gradient = density(x)
    step = FIRST_STEP / len(x) ** 0.25
    states = []
    for k in range(N_WARM_UP + n_draws):
        leap = root * (step * rng.uniform(1 - JITTER, 1 + JITTER))
        momentum = rng.standard_normal(len(x))
        end = _trajectory(density, x, value, gradient, momentum, leap)
        chance = end[0]
        if rng.random() < chance:
            x, value, gradient = end[1:]
        step *= math.exp((chance - ACCEPTANCE) / math.sqrt(1 + k))
        states.append(x)
    return states[N_WARM_UP:]


def _trajectory(
    density: LogDensity, x: Vector, value: float, gradient: Vector, momentum: Vector, leap: Matrix
) -> tuple[float, Vector, float, Vector]:
    """Follow the leapfrog scheme. Return the chance of acceptance, and the state at the end."""
    start = value - momentum @ momentum / 2
    kick = gradient @ leap / 2
    for _ in range(N_LEAPS):
        momentum = momentum + kick
        x = x + leap @ momentum
        value, gradient = density(x)
        kick = gradient @ leap / 2
        momentum = momentum + kick
        gain = float(value - momentum @ momentum / 2 - start)
        if not gain > -DIVERGED:
            return 0.0, x, value, gradient
    return math.exp(min(gain, 0)), x, value, gradient
