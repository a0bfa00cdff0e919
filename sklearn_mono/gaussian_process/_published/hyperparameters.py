"""The posterior of the hyperparameters: its mode, its curvature, and a chain through it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from sklearn_mono._gp.ep import PseudoReadings, propagate
from sklearn_mono._gp.kernels import Sites
from sklearn_mono._gp.signs import project
from sklearn_mono._numerics.parallel import parallel_map
from sklearn_mono._typing import Matrix, Vector
from sklearn_mono.gaussian_process._published.model import GolchiModel, GolchiState
from sklearn_mono.gaussian_process._published.prior import BEND, spread_out

PILOT_POINTS = 250  # the starts of a larger problem are tried on so many
DIFFERENCE = 0.2  # a wide step sees the curvature that matters, and not the rounding
ACCEPTANCE = 0.3
TAIL_DF = 8
MILD_BEND = 2.0

# Columns of the hyperparameters, for a noisy, a smooth and a rough explanation of the data.
STARTS = np.array([[0, 0, -2, 0, -2], [0.5, 2, -10, 3, -2], [-1, 0, -8, -1, -2]]).T
SEARCH_OPTIONS = {"maxfun": 100, "maxls": 8, "ftol": 1e-5, "gtol": 1e-2, "maxcor": 20}


class Target:
    """The log posterior of the free hyperparameters, given no negative slope at `sites`.

    The constraints enter by the density of the nearest slopes that keep them, so they cost nothing
    where the mean keeps them anyway.
    """

    def __init__(self, model: GolchiModel, sites: Sites | None = None) -> None:
        self.model = model
        self.sites = Sites.at(model.X[:0]) if sites is None else sites

    def constrain(self, state: GolchiState) -> tuple[float, Vector, Vector | None]:
        """Find the constraints' term, their force, and the noise of any readings."""
        projection = project(*state.slopes(self.sites))
        return projection.log_density, projection.force, None

    def __call__(self, free: Vector) -> float:
        """Evaluate the log posterior."""
        if not self.model.prior.allows(free):
            return -math.inf
        state = GolchiState(self.model, free)
        return state.log_density + self.constrain(state)[0]

    def loss(self, free: Vector) -> tuple[float, Vector]:
        """Evaluate minus the log posterior, and its gradient."""
        state = GolchiState(self.model, free)
        term, force, noise = self.constrain(state)
        return -state.log_density - term, -state.gradient(self.sites, force, noise)

    def climb(self, start: Vector) -> tuple[float, Vector]:
        """Find a mode and its log posterior."""
        if not len(start):
            return self(start), start
        options = dict(SEARCH_OPTIONS)
        limits = self.model.prior.limits.T
        best = minimize(
            self.loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        return -best.fun, best.x

    def walker(self, mode: Vector) -> "Walker":
        """Guess the posterior from its curvature at the mode, but never wider than the prior."""
        spread = self.model.prior.table[1, self.model.prior.free]
        steps = DIFFERENCE * np.eye(len(mode))
        rows = [self.loss(mode + step)[1] - self.loss(mode - step)[1] for step in steps]
        hessian = np.reshape(rows, steps.shape) * np.outer(spread, spread) / (2 * DIFFERENCE)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return Walker(mode, spread[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1)))


class ProbabilityTarget(Target):
    """The same, where the constraints enter by their probability to the power `weight`.

    Expectation propagation starts from its last result, since successive arguments are close.
    """

    def __init__(self, model: GolchiModel, sites: Sites, weight: float = 1.0) -> None:
        super().__init__(model, sites)
        self.weight = weight
        self.readings: PseudoReadings | None = None

    def constrain(self, state: GolchiState) -> tuple[float, Vector, Vector]:
        """Find the constraints' term, their force, and the noise of the readings."""
        self.readings = readings = propagate(*state.slopes(self.sites), self.readings)
        return self.weight * readings.log_probability, readings.force, readings.noise

    def loss(self, free: Vector) -> tuple[float, Vector]:
        """Evaluate minus the log posterior, and its gradient."""
        value, gradient = super().loss(free)
        if self.weight == 1:
            return value, gradient
        return value, self.weight * gradient + (1 - self.weight) * Target(self.model).loss(free)[1]


def starting_points(model: GolchiModel) -> list[Vector]:
    """List the starts of the free hyperparameters, the noisy one first."""
    return list(spread_out(STARTS, model.X.shape[1])[model.prior.free].T)


def find_mode(
    model: GolchiModel, rng: np.random.Generator, n_jobs: int | None, verbose: int
) -> tuple[GolchiModel, Vector]:
    """Find the mode without constraints, and drop a warp that predicts worse than none.

    The likelihood favours a strong warp wherever runs crowd at one end of the range. That can be
    ruinous for a response that levels off at both ends.
    """
    mode = _best_mode(model, rng, n_jobs, verbose)
    if abs(model.prior.complete(mode)[BEND]) < MILD_BEND:
        return model, mode
    plain = model.unwarped()
    candidates = [(model, mode), (plain, _best_mode(plain, rng, n_jobs, verbose))]
    return min(candidates, key=lambda candidate: GolchiState(*candidate).held_out_error())


def _best_mode(
    model: GolchiModel, rng: np.random.Generator, n_jobs: int | None, verbose: int
) -> Vector:
    pilot = model
    if len(model.X) > PILOT_POINTS:
        pilot = model.subset(np.sort(rng.choice(len(model.X), PILOT_POINTS, replace=False)))
    modes = parallel_map(
        Target(pilot).climb,
        starting_points(model),
        n_jobs=n_jobs,
        verbose=verbose,
        description="Starts",
    )
    mode = max(modes, key=lambda found: found[0])[1]
    return mode if pilot is model else Target(model).climb(mode)[1]


@dataclass(frozen=True)
class Walker:
    """Metropolis proposals that preserve a guess at the target: Student's t about `center`.

    These are Crank-Nicolson steps. A step of 1 is nearly an independent draw from the guess, and a
    small one is a random walk.
    """

    center: Vector
    root: Matrix

    @cached_property
    def _inverse(self) -> Matrix:
        return np.asarray(np.linalg.inv(self.root), dtype=float)

    def propose(self, free: Vector, step: float, rng: np.random.Generator) -> tuple[Vector, float]:
        """Draw a proposal, and find the log ratio that its acceptance adds to the target's."""
        white = self._inverse @ (free - self.center)
        df = TAIL_DF + len(white)
        before = TAIL_DF + white @ white
        shock = rng.standard_normal(len(white)) * math.sqrt(before / rng.chisquare(df))
        white = math.sqrt(1 - step**2) * white + step * shock
        correction = df / 2 * math.log((TAIL_DF + white @ white) / before)
        return self.center + self.root @ white, correction

    def chain(
        self, target: Callable[[Vector], float], n_draws: int, gap: int, rng: np.random.Generator
    ) -> Matrix:
        """Run from the centre with a step that adapts ever less, and keep one state in `gap`."""
        free = self.center
        value = target(self.center)
        step = 0.7
        draws = np.empty((n_draws, len(free)))
        for k in range(n_draws * gap):
            proposal, correction = self.propose(free, step, rng)
            new_value = target(proposal)
            chance = math.exp(min(new_value - value + correction, 0))
            if rng.random() < chance:
                free = proposal
                value = new_value
            step = adapt(step, chance, 1 / math.sqrt(1 + k))
            draws[k // gap] = free
        return draws


def adapt(step: float, acceptance: float, rate: float) -> float:
    """Lengthen a step that is accepted too often, and shorten one that is not."""
    return min(1.0, step * math.exp(rate * (acceptance - ACCEPTANCE)))
