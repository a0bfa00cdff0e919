"""Solutions of f(x) = target within bounds, for many targets at once.

Continuous inputs are solved for in the unit cube. A domain with discrete inputs is cut into
sections, in each of which the factors and other inputs of few values are held. Inputs of many
values move freely at first, and are then rounded one by one.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._inputs.domain import Domain, InputValues
from sklearn_mono._limits import LEVEL_COMBINATIONS, blocks
from sklearn_mono._numerics.cube import STEP, RowMap, lattice, linearize, sobol
from sklearn_mono._typing import Mask, Matrix, Vector

N_PROBES = 1024
N_RESTARTS = 4  # from the probes whose outputs are nearest to a target that was missed
MAX_ITER = 60
SOLVED = 1e-7  # the residual at which a target needs no other start
SECANT_STEP = 0.1
PULL_WEIGHTS = (1e-1, 1e-2, 1e-3)  # of the distance to a guess, in successive searches
STALLED = 1e-8  # a step so short ends the search
FIRST_DAMPING = 1e-4
LEAST_DAMPING = 1e-12
MOST_SECTIONS = 64  # beyond which no further input of numbers is tried at each of its values


@dataclass(frozen=True)
class CubeMap:
    """A function on the unit cube whose outputs are of order one."""

    function: RowMap
    n_inputs: int

    @cached_property
    def probes(self) -> Matrix:
        """Points all over the cube, with its corners. They are the same in every call."""
        rng = np.random.default_rng(0)
        return np.vstack([sobol(N_PROBES, self.n_inputs, rng), lattice(2, self.n_inputs, 256, rng)])

    @cached_property
    def images(self) -> KDTree:
        """The values at the probes."""
        return KDTree(self.function(self.probes))

    @cached_property
    def step(self) -> float:
        """The step of differences: a wide one for a model that is level between jumps."""
        jacobians = linearize(self.function, self.probes[:32])[1]
        return SECANT_STEP if np.mean(jacobians.any(axis=2)) < 0.5 else STEP

    def linearize(self, U: Matrix) -> tuple[Matrix, Matrix]:
        """Evaluate the function and its Jacobians."""
        return linearize(self.function, U, self.step)


@dataclass(frozen=True)
class _PulledMap:
    """A map with its inputs, times a weight, as further outputs, which penalise moving them."""

    forward: CubeMap
    weight: float

    def linearize(self, U: Matrix) -> tuple[Matrix, Matrix]:
        values, jacobians = self.forward.linearize(U)
        pull = np.tile(self.weight * np.eye(U.shape[1]), (len(U), 1, 1))
        return np.c_[values, self.weight * U], np.concatenate([jacobians, pull], axis=1)


@dataclass(frozen=True)
class _HeldMap:
    """A map without slopes in some inputs, so that a search leaves those where they are."""

    forward: CubeMap
    held: Mask

    def linearize(self, U: Matrix) -> tuple[Matrix, Matrix]:
        """Evaluate the function, and its Jacobians in the other inputs."""
        values, jacobians = self.forward.linearize(U)
        return values, jacobians * ~self.held


def solve(forward: CubeMap, targets: Matrix, guesses: Matrix) -> Matrix:
    """Minimise each distance to a target, from its guess and if need be from other starts.

    With spare inputs, a weakening pull toward the guess leads to the solution nearest to it.
    """
    batches = blocks(len(targets), N_RESTARTS * (2 * forward.n_inputs + 1) * forward.n_inputs)
    return np.vstack([_solve_batch(forward, targets[rows], guesses[rows]) for rows in batches])


def _solve_batch(forward: CubeMap, targets: Matrix, guesses: Matrix) -> Matrix:
    U = guesses
    if forward.n_inputs > targets.shape[1]:
        for weight in PULL_WEIGHTS:
            U = least_squares(_PulledMap(forward, weight), np.c_[targets, weight * guesses], U)[0]
    U, misses = least_squares(forward, targets, U)

    rows = np.flatnonzero(misses > SOLVED)
    if len(rows):
        starts = forward.probes[forward.images.query(targets[rows], N_RESTARTS)[1].ravel()]
        others, gaps = least_squares(forward, np.repeat(targets[rows], N_RESTARTS, axis=0), starts)
        best = N_RESTARTS * np.arange(len(rows)) + gaps.reshape(-1, N_RESTARTS).argmin(axis=1)
        better = gaps[best] < misses[rows] - SOLVED
        U[rows[better]] = others[best[better]]
    return U


def least_squares(
    forward: CubeMap | _PulledMap | _HeldMap, targets: Matrix, U: Matrix
) -> tuple[Matrix, Vector]:
    """Run Levenberg and Marquardt's method on every row. Return the points and their misses."""
    U = U.copy()
    values, jacobians = forward.linearize(U)
    residuals = values - targets
    damping = np.full(len(U), FIRST_DAMPING)
    rows = np.arange(len(U))
    for _ in range(MAX_ITER):
        moved = _step(U[rows], residuals[rows], jacobians[rows], damping[rows])
        going = np.abs(moved - U[rows]).max(axis=1) > STALLED
        going &= np.linalg.norm(residuals[rows], axis=1) > SOLVED / 100
        rows = rows[going]
        moved = moved[going]
        if not len(rows):
            break
        values, slopes = forward.linearize(moved)
        new = values - targets[rows]
        fell = np.sum(new**2, axis=1) < np.sum(residuals[rows] ** 2, axis=1)
        kept = rows[fell]
        U[kept] = moved[fell]
        residuals[kept] = new[fell]
        jacobians[kept] = slopes[fell]
        damping[rows] = np.where(
            fell, np.maximum(damping[rows] / 5, LEAST_DAMPING), 10 * damping[rows]
        )
    return U, np.linalg.norm(residuals, axis=1)


def _step(U: Matrix, residuals: Matrix, jacobians: Matrix, damping: Vector) -> Matrix:
    """Take a damped Gauss-Newton step in the inputs that no bound holds.

    An input that meets a bound is held there, and the others go on from that point. A step that
    was merely clipped would zigzag along the bound.
    """
    gradient = np.einsum("npd,np->nd", jacobians, residuals)
    held = np.where(gradient > 0, U <= 0, U >= 1)
    moved = U.copy()
    rows = np.arange(len(U))
    while len(rows):
        here = moved[rows]
        J = jacobians[rows]
        rest = residuals[rows] + np.einsum("npd,nd->np", J, here - U[rows])
        left, sizes, right = np.linalg.svd(J * ~held[rows, None], full_matrices=False)
        along = np.einsum("npk,np->nk", left, rest) * sizes / (sizes**2 + damping[rows, None])
        step = np.where(held[rows], 0.0, -np.einsum("nk,nkd->nd", along, right))
        bound = (step > 0).astype(float)
        crosses = np.abs(step) > np.abs(bound - here)
        room = np.divide(bound - here, step, out=np.ones_like(step), where=crosses)
        length = room.min(axis=1, keepdims=True)
        blocked = crosses & (room == length)
        moved[rows] = np.where(blocked, bound, np.clip(here + length * step, 0, 1))
        held[rows] |= blocked
        rows = rows[blocked.any(axis=1)]
    return moved


# Domains with discrete inputs


@dataclass(frozen=True)
class Section:
    """The settings of a domain that equal `base`, except in the `free` inputs."""

    forward: RowMap  # from settings to coded outputs
    domain: Domain
    base: Vector
    free: Mask

    @cached_property
    def cube_map(self) -> CubeMap:
        """The forward model in the free inputs, with both sides coded."""
        return CubeMap(lambda U: self.forward(self.settings(U)), int(self.free.sum()))

    @cached_property
    def axes(self) -> list[InputValues]:
        """The free inputs. A discrete one must move smoothly, which its quantiles do not."""
        inputs = itertools.compress(self.domain.inputs, self.free)
        return [replace(own, distribution=None) if own.is_discrete else own for own in inputs]

    def settings(self, U: Matrix) -> Matrix:
        """Complete points of the free inputs' cube."""
        X = np.tile(self.base, (len(U), 1))
        X[:, self.free] = np.transpose([own.decode(U[:, k]) for k, own in enumerate(self.axes)])
        return X

    def nearest(self, X: Matrix) -> Matrix:
        """Move settings to the section."""
        return self.domain.snap(np.where(self.free, np.clip(X, *self.domain.bounds.T), self.base))

    def solve(self, targets: Matrix, guesses: Matrix) -> Matrix:
        """Find the settings that come nearest to the targets."""
        if not self.free.any():
            return self.nearest(guesses)
        starts = [own.encode(x) for own, x in zip(self.axes, guesses.T[self.free], strict=True)]
        U = solve(self.cube_map, targets, np.column_stack(starts).clip(0, 1))
        held = np.zeros(len(self.axes), dtype=bool)
        for k, j in enumerate(np.flatnonzero(self.free).tolist()):
            if self.domain.is_discrete[j]:
                held[k] = True
                U = self._round(U, targets, k, j, held)
        return self.domain.snap(self.settings(U))

    def _round(self, U: Matrix, targets: Matrix, k: int, j: int, held: Mask) -> Matrix:
        """Round input j, column k of U, down or up: whichever the others make up for better."""
        values = self.axes[k]
        x = self.settings(U)[:, j]
        nearest = values.index(x)
        other = nearest + np.sign(x - values.at(nearest))
        starts = np.vstack([U, U])
        starts[:, k] = values.encode(values.at(np.r_[nearest, other]))
        found, misses = least_squares(
            _HeldMap(self.cube_map, held), np.vstack([targets] * 2), starts
        )
        is_other_better = misses[len(U) :] < misses[: len(U)] - SOLVED
        return np.where(is_other_better[:, None], found[len(U) :], found[: len(U)])


def sections(forward: RowMap, domain: Domain, *, of_numbers: bool) -> Iterator[Section]:
    """Cut a domain at each combination of levels, and with `of_numbers` at other values too."""
    counts = [values.count for values in domain.inputs]
    held = [factor.position for factor in domain.columns.factors]
    n_sections = math.prod(counts[j] for j in held)
    LEVEL_COMBINATIONS.check(n_sections, "The factors have")
    for j in sorted(set(range(len(domain))) - set(held), key=lambda j: (counts[j], j)):
        if of_numbers and domain.is_discrete[j] and n_sections * counts[j] <= MOST_SECTIONS:
            held.append(j)
            n_sections *= counts[j]
    low, high = domain.bounds.T
    free = low < high
    free[held] = False
    for combination in itertools.product(
        *(domain.inputs[j].at(np.arange(counts[j])) for j in held)
    ):
        base = low.copy()
        base[held] = combination
        yield Section(forward, domain, base, free)


def invert(
    forward: RowMap, guess: RowMap, domain: Domain, targets: Matrix, *, refine: bool
) -> Matrix:
    """Take for each target the section of least miss, and of equals the nearest to its guess.

    `guess` completes a row of settings for each target, of which it reads the factors.
    """
    best = np.empty((len(targets), len(domain)))
    least_miss = np.full(len(targets), np.inf)
    least_move = np.full(len(targets), np.inf)
    for section in sections(forward, domain, of_numbers=refine):
        guesses = guess(np.tile(section.base, (len(targets), 1)))
        X = section.solve(targets, guesses) if refine else section.nearest(guesses)
        if not domain.is_discrete.any():
            return X
        miss = np.linalg.norm(forward(X) - targets, axis=1)
        move = np.linalg.norm(domain.encode(X) - domain.encode(guesses), axis=1)
        is_tied = np.abs(miss - least_miss) <= SOLVED
        is_better = np.where(is_tied, move < least_move, miss < least_miss)
        best[is_better] = X[is_better]
        least_miss[is_better] = miss[is_better]
        least_move[is_better] = move[is_better]
    return best
