"""Optimal designs for a polynomial: exchanges among candidates, then free movement."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._limits import DESIGN_EXCHANGES
from sklearn_mono._numerics.cube import RowMap, linearize
from sklearn_mono._numerics.polynomial import Monomials
from sklearn_mono._typing import Matrix
from sklearn_mono.design._criteria import Polynomial, log_criterion
from sklearn_mono.design._exchange import exchange
from sklearn_mono.design._region import Region

RIDGE = 1e-6  # lets the search pass through singular designs
MAX_TRIALS = 120
CHAIN_LENGTH = 8
WORK = 2e7  # trials x points x terms**2
N_CANDIDATES = 2048
ROUGH_POWERS = (8, 64)
FINE_POWERS = (64, 512, 4096)
EXACT_POWER = 1e9  # which makes a softened maximum the maximum
DECIMALS = 4  # to which a design is rounded, so that replicates are equal rows
HARMLESS = 1e-6  # the growth in the log of the criterion that rounding may bring
MOST_STEPPED = 32  # the points whose discrete neighbours are candidates


@dataclass(frozen=True)
class Objective:
    """A criterion as a function of the new points."""

    criterion: str
    model: Polynomial
    image: RowMap | None  # to the model's coordinates; None codes the cube from -1 to 1
    prior: Matrix  # the information in the fixed runs
    targets: Matrix

    def terms(self, U: Matrix) -> Matrix:
        """Evaluate the model's terms at points of the cube."""
        return self.model(2 * U - 1 if self.image is None else self.image(U))

    def value(self, U: Matrix) -> float:
        """Compute the log of the criterion."""
        F = self.terms(U)
        return log_criterion(self.criterion, self.targets, self.prior + F.T @ F, EXACT_POWER)[0]

    def loss(self, power: float, U: Matrix) -> tuple[float, Matrix]:
        """Compute the softened log of the criterion, and its gradient."""
        Z, jacobians = (2 * U - 1, None) if self.image is None else linearize(self.image, U)
        F = self.model(Z)
        value, slope = log_criterion(self.criterion, self.targets, self.prior + F.T @ F, power)
        pull = self.model.pull_back(Z, 2 * F @ slope)
        return value, 2 * pull if jacobians is None else np.einsum("np,npd->nd", pull, jacobians)

    def exchange_weights(self) -> list[Matrix | None]:
        """List what exchanges can minimise in its stead: None for D, or the weight of a trace."""
        trace = self.model.mixing.T @ self.model.mixing
        average = np.eye(len(self.model))
        options: dict[str, list[Matrix | None]] = {
            "D": [None],
            "A": [trace],
            "I": [average],
            "E": [trace, average],
            "G": [None, average],
        }
        return options[self.criterion]


@dataclass(frozen=True)
class Search:
    """The moves of a search for one design."""

    objective: Objective
    region: Region
    inside: KDTree  # of feasible points
    n_levels: int

    def chain(self, n: int, pool: Matrix, length: int, rng: np.random.Generator) -> Matrix:
        """Start at random, and then keep redrawing a few points of the best design so far."""
        objective = self.objective
        inside = self.inside.data
        weights = objective.exchange_weights()
        pool_terms = objective.terms(pool)
        best = inside[:0]
        least = np.inf
        for turn in range(length):
            U = inside[rng.integers(len(inside), size=n)]
            if len(best):
                kept = rng.permutation(n)[rng.integers(1, 3 + n // 8) :]
                U[kept] = best[kept]
            if turn % 3 == 0 or objective.criterion not in "EG":  # no exchange serves these two
                own = np.vstack([U, _neighbours(U, self.region, self.n_levels, rng)])
                candidates = np.vstack([objective.terms(own), pool_terms])
                weight = weights[rng.integers(len(weights))]
                U = np.vstack([own, pool])[
                    exchange(candidates, np.arange(n), objective.prior, weight)
                ]
            U = self.relax(U, ROUGH_POWERS, max_iter=20)
            if (value := objective.value(U)) < least:
                best = U
                least = value
        return best

    def relax(self, U: Matrix, powers: Sequence[int], max_iter: int) -> Matrix:
        """Move the points downhill, and keep the move if it gains."""
        objective = self.objective
        region = self.region
        moved = U
        for power in powers if objective.criterion in "EG" or region.constraint else powers[-1:]:
            moved = region.descend(partial(objective.loss, power), moved, 20 * power, max_iter)
        return min(U, region.restore(moved, self.inside), key=objective.value)


def optimize(
    n: int,
    region: Region,
    fixed: Matrix,
    criterion: str,
    monomials: Monomials,
    rng: np.random.Generator,
    image: RowMap | None = None,
) -> Matrix:
    """Find the n points that best augment the runs `fixed`.

    The monomials are in the coordinates that `image` gives a point, in which `fixed` comes too.
    Without an image they are in those of `model_coordinates`, and `fixed` is in the cube.
    """
    DESIGN_EXCHANGES.check(float(n) * (n + 2 * N_CANDIDATES) * len(monomials), "This design needs")
    degree = monomials.columns.shape[1]
    is_in_inputs = image is None
    if is_in_inputs:
        fixed = model_coordinates(region, fixed)
        image = partial(model_coordinates, region) if region.has_factors else None
    inside = region.sample(4 * N_CANDIDATES, rng)
    outline = region.outline(inside[:N_CANDIDATES], rng, degree + 1)
    pool = np.vstack([outline, inside[: N_CANDIDATES // 8]])
    objective = _build_objective(criterion, monomials, image, fixed, inside, pool)
    search = Search(objective, region, KDTree(inside), degree + 1)

    n_trials = int(min(WORK / (n * (len(objective.model) + 20) ** 2) + 2, MAX_TRIALS, n * n))
    if region.constraint is not None or image is not None or criterion in "EG":  # costlier steps
        n_trials = min(n_trials, MAX_TRIALS // 3)
    # In a box, exchanges on a factorial alone find the symmetric designs more often.
    is_level = degree * pool == np.round(degree * pool)
    if region.grid is not None:
        is_level = region.grid.is_unordered | (
            region.snap(np.round(degree * pool) / degree) == pool
        )
    on_grid = is_level.all(axis=1)
    pools = [pool[on_grid], pool] if is_in_inputs and on_grid.any() else [pool]
    chains = [
        search.chain(n, pools[k % len(pools)], min(n_trials, CHAIN_LENGTH), rng)
        for k in range(max(len(pools), n_trials // CHAIN_LENGTH))
    ]
    best = search.relax(min(chains, key=objective.value), FINE_POWERS, 200 if n_trials > 2 else 20)
    rounded = region.snap(best.round(DECIMALS))
    harmless = objective.value(rounded) < objective.value(best) + HARMLESS
    return rounded if harmless and region.contains(rounded).all() else best


def model_coordinates(region: Region, U: Matrix) -> Matrix:
    """Code numbers from -1 to 1, and factors by contrasts."""
    return 2 * U - 1 if region.grid is None else region.grid.contrasts(U)


def _build_objective(
    criterion: str,
    monomials: Monomials,
    image: RowMap | None,
    fixed: Matrix,
    inside: Matrix,
    pool: Matrix,
) -> Objective:
    model = Polynomial.over(2 * inside - 1 if image is None else image(inside), monomials)
    prior = model(fixed).T @ model(fixed) + RIDGE * np.eye(len(model))
    if criterion == "G":
        targets = model(2 * pool - 1 if image is None else image(pool))
    else:
        targets = model.mixing if criterion in "AE" else np.eye(len(model))
    return Objective(criterion, model, image, prior, targets)


def _neighbours(U: Matrix, region: Region, n_levels: int, rng: np.random.Generator) -> Matrix:
    """Set one input of a point to a level. With many inputs, no pool can hold all such points."""
    count = min(N_CANDIDATES, 2 * U.size)
    moved = U[rng.integers(len(U), size=count)]
    levels = rng.integers(n_levels, size=count) / (n_levels - 1)
    moved[np.arange(count), rng.integers(U.shape[1], size=count)] = levels
    moved = region.snap(moved)
    stepped = U[:0] if region.grid is None else rng.permutation(U)[:MOST_STEPPED]
    return np.vstack([moved[region.contains(moved)], *(region.neighbours(u, rng) for u in stepped)])
