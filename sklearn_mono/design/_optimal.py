"""Optimal designs for a polynomial.

Runs are first exchanged for candidates (Fedorov, 1972), and then move freely down the slope of the
criterion. The maxima in the criteria E and G are smoothed to norms of ever higher powers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sklearn_mono._inputs.domain import Domain
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._inputs.terms import read_pairs
from sklearn_mono._limits import DENSE_ENTRIES, DESIGN_EXCHANGES, DESIGN_TERMS
from sklearn_mono._numerics.cube import RowMap, linearize
from sklearn_mono._numerics.polynomial import ONE, Monomials
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.design._region import Region

CRITERIA = ("D", "A", "E", "G", "I")
MAX_DEGREE = 10
VANISHING = 1e-13  # the relative size of a combination of monomials that is rounding
RIDGE = 1e-6  # lets the search pass through singular designs
TINY = 1e-14  # the least eigenvalue, and the least share of a smoothed maximum
ROUGH_POWERS = (8, 64)
FINE_POWERS = (64, 512, 4096)
EXACT_POWER = 1e9  # which makes a smoothed maximum the maximum

MAX_TRIALS = 120
WORK = 2e7  # trials x points x terms**2
CHAIN_LENGTH = 8  # trials that build on each other
N_CANDIDATES = 2048
MOST_STEPPED = 32  # the points whose discrete neighbours are candidates
MAX_SWEEPS = 20  # of exchanges
LEAST_GAIN = 1e-6  # relative, for which an exchange is made
SINGULAR = 1e-6  # a ratio of determinants at which the design would lose a term
DECIMALS = 4  # to which a design is rounded, so that replicates are equal rows
HARMLESS = 1e-6  # the growth in the log of the criterion that rounding may bring


# The model


def design_terms(
    domain: Domain, degree: int, interactions: Any = "all", squares: Any = "auto"
) -> Monomials:
    """List the monomials up to a degree, in the columns of `Grid.contrasts`.

    A factor enters a monomial at most once, and an input of k values at most k - 1 times.
    """
    is_default = is_option(interactions, ["all", None]) and is_option(squares, ["auto", None])
    if degree == 1 and not is_default:
        raise ValueError("A polynomial of degree 1 has no interactions or squares. Use degree=2.")
    may_meet = _interacting(domain, interactions)
    highest = _highest_powers(domain, degree, squares)
    owners = domain.columns.owners.tolist()

    def may_join(term: tuple[int, ...], column: int) -> bool:
        j = owners[column]
        present = [owners[other] for other in term]
        return present.count(j) < highest[j] and all(k == j or may_meet[j, k] for k in present)

    terms: list[tuple[int, ...]] = [()]
    newest = terms
    for _ in range(degree):
        newest = [
            (*term, column)
            for term in newest
            for column in range(term[-1] if term else 0, len(owners))
            if may_join(term, column)
        ]
        terms = terms + newest
        subject = f"A polynomial of degree {degree} in {len(domain)} inputs has at least"
        DESIGN_TERMS.check(len(terms), subject)
    return Monomials(np.array([(ONE,) * (degree - len(term)) + term for term in terms]))


def _interacting(domain: Domain, interactions: Any) -> Mask:
    may_meet = np.full((len(domain), len(domain)), is_option(interactions, ["all"]))
    if not is_option(interactions, ["all", None]):
        for j, k in read_pairs(interactions, domain.columns):
            may_meet[j, k] = may_meet[k, j] = True
    return may_meet


def _highest_powers(domain: Domain, degree: int, squares: Any) -> list[float]:
    possible = [
        min(1 if values.is_factor else degree, values.count - 1) for values in domain.inputs
    ]
    if is_option(squares, ["auto"]):
        return possible
    stated = [] if squares is None else domain.columns.positions(squares, "squares").tolist()
    return [power if j in stated else min(power, 1) for j, power in enumerate(possible)]


def model_coordinates(region: Region, U: Matrix) -> Matrix:
    """Code numbers from -1 to 1, and factors by contrasts."""
    return 2 * U - 1 if region.grid is None else region.grid.contrasts(U)


@dataclass(frozen=True)
class _OrthonormalTerms:
    """Monomials, recombined to be orthonormal over a region.

    That keeps the information matrix well conditioned, however small or skew the region is.
    """

    monomials: Monomials
    mixing: Matrix  # from monomials to terms

    @classmethod
    def over(cls, Z: Matrix, monomials: Monomials) -> "_OrthonormalTerms":
        """Build the terms for uniform points Z. Combinations that vanish there are dropped."""
        _, sizes, directions = np.linalg.svd(monomials(Z) / np.sqrt(len(Z)), full_matrices=False)
        kept = sizes > VANISHING * sizes[0]
        return cls(monomials, directions[kept].T / sizes[kept])

    def __len__(self) -> int:
        return self.mixing.shape[1]

    def __call__(self, Z: Matrix) -> Matrix:
        return self.monomials(Z) @ self.mixing

    def pull_back(self, Z: Matrix, gradient: Matrix) -> Matrix:
        """Turn a gradient in the terms of each row into one in its coordinates."""
        return self.monomials.pull_back(Z, gradient @ self.mixing.T)


def check_model_size(n: int, fixed: Matrix, monomials: Monomials) -> None:
    """Refuse a design in which n new runs and the `fixed` ones cannot determine every term."""
    n_terms = len(monomials)
    DENSE_ENTRIES.check(len(fixed) * n_terms, "With a column for each term, existing has")
    missing = n_terms - (len(_OrthonormalTerms.over(fixed, monomials)) if len(fixed) else 0)
    if n < missing:
        known = f", of which the existing runs determine {n_terms - missing}" * bool(len(fixed))
        raise ValueError(
            f"n_points={n} is too few runs: the polynomial has {n_terms} terms{known}. Ask for at "
            f"least {missing}, lower the degree, or list fewer interactions and squares."
        )


# The criterion


@dataclass(frozen=True)
class _Criterion:
    """A criterion as a function of the new points."""

    criterion: str
    model: _OrthonormalTerms
    image: RowMap | None  # to the model's coordinates; None codes the cube from -1 to 1
    prior: Matrix  # the information in the fixed runs
    targets: Matrix  # see `_log_criterion`

    def terms(self, U: Matrix) -> Matrix:
        """Evaluate the model's terms at points of the cube."""
        return self.model(2 * U - 1 if self.image is None else self.image(U))

    def value(self, U: Matrix) -> float:
        """Compute the log of the criterion."""
        F = self.terms(U)
        return _log_criterion(self.criterion, self.targets, self.prior + F.T @ F, EXACT_POWER)[0]

    def loss(self, power: float, U: Matrix) -> tuple[float, Matrix]:
        """Compute the smoothed log of the criterion, and its gradient."""
        Z, jacobians = (2 * U - 1, None) if self.image is None else linearize(self.image, U)
        F = self.model(Z)
        value, slope = _log_criterion(self.criterion, self.targets, self.prior + F.T @ F, power)
        pull = self.model.pull_back(Z, 2 * F @ slope)
        return value, 2 * pull if jacobians is None else np.einsum("np,npd->nd", pull, jacobians)

    def exchange_weights(self) -> list[Matrix | None]:
        """List the weights W for which exchanges lower trace(WC), or None for the determinant.

        E and G have no rank-one update, so exchanges use the criteria nearest to them.
        """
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


def _build_objective(
    criterion: str,
    monomials: Monomials,
    image: RowMap | None,
    fixed: Matrix,
    inside: Matrix,
    pool: Matrix,
) -> _Criterion:
    model = _OrthonormalTerms.over(2 * inside - 1 if image is None else image(inside), monomials)
    prior = model(fixed).T @ model(fixed) + RIDGE * np.eye(len(model))
    if criterion == "G":
        targets = model(2 * pool - 1 if image is None else image(pool))
    else:
        targets = model.mixing if criterion in "AE" else np.eye(len(model))
    return _Criterion(criterion, model, image, prior, targets)


def _log_criterion(
    criterion: str, targets: Matrix, information: Matrix, power: float
) -> tuple[float, Matrix]:
    """Compute the log of a criterion, to be minimised, and its gradient in `information`.

    The rows of `targets` are the combinations of terms whose variance matters: the coefficients
    for A and E, predictions for G and I. The maxima in E and G are smoothed to a `power` norm.
    """
    eigenvalues, vectors = np.linalg.eigh(information)
    eigenvalues = np.maximum(eigenvalues, TINY)
    root = vectors / np.sqrt(eigenvalues)  # root @ root.T is the covariance
    if criterion == "D":
        return -np.log(eigenvalues).mean(), -root @ root.T / len(root)
    spread = targets @ root
    if criterion == "E":
        spread = np.linalg.eigh(spread @ spread.T)[1].T @ spread
    variances = np.sum(spread**2, axis=1)
    power = power if criterion in "EG" else 1
    largest = variances.max()
    shares = (variances / largest) ** (power - 1)
    total = shares @ variances
    felt = shares > TINY
    pull = spread[felt] @ root.T
    gradient = -(pull.T * shares[felt]) @ pull / total
    return np.log(largest) + np.log(total / largest) / power, gradient


# The search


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
    per_candidate = max(len(monomials), 20)  # operations, of which about 20 do not depend on terms
    DESIGN_EXCHANGES.check(float(n) * (n + 2 * N_CANDIDATES) * per_candidate, "This design needs")
    degree = monomials.columns.shape[1]
    is_in_inputs = image is None
    if is_in_inputs:
        fixed = model_coordinates(region, fixed)
        image = partial(model_coordinates, region) if region.has_factors else None
    inside = region.sample(4 * N_CANDIDATES, rng)
    outline = region.outline(inside[:N_CANDIDATES], rng, degree + 1)
    pool = np.vstack([outline, inside[: N_CANDIDATES // 8]])
    objective = _build_objective(criterion, monomials, image, fixed, inside, pool)
    search = _ExchangeSearch(objective, region, KDTree(inside), degree + 1)

    n_trials = int(min(WORK / (n * (len(objective.model) + 20) ** 2) + 2, MAX_TRIALS, n * n))
    if region.constraint is not None or image is not None or criterion in "EG":  # costlier steps
        n_trials = min(n_trials, MAX_TRIALS // 3)
    # In a box, exchanges on a factorial alone find the symmetric designs more often.
    is_level = degree * pool == np.round(degree * pool)
    if region.grid is not None:
        nearest = region.snap(np.round(degree * pool) / degree)
        is_level = region.grid.is_unordered | (nearest == pool)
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


@dataclass(frozen=True)
class _ExchangeSearch:
    """Exchanges and free moves of runs, within a region."""

    objective: _Criterion
    region: Region
    inside: KDTree  # of feasible points
    n_levels: int  # of the factorial on which the polynomial's best runs tend to lie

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
            if turn % 3 == 0 or objective.criterion not in "EG":  # exchanges only approximate these
                own = np.vstack([U, _neighbours(U, self.region, self.n_levels, rng)])
                candidates = np.vstack([objective.terms(own), pool_terms])
                weight = weights[rng.integers(len(weights))]
                rows = _exchange(candidates, np.arange(n), objective.prior, weight)
                U = np.vstack([own, pool])[rows]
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


def _neighbours(U: Matrix, region: Region, n_levels: int, rng: np.random.Generator) -> Matrix:
    """Set one input of a point to a level. With many inputs, no pool can hold all such points."""
    count = min(N_CANDIDATES, 2 * U.size)
    moved = U[rng.integers(len(U), size=count)]
    levels = rng.integers(n_levels, size=count) / (n_levels - 1)
    moved[np.arange(count), rng.integers(U.shape[1], size=count)] = levels
    moved = region.snap(moved)
    stepped = U[:0] if region.grid is None else rng.permutation(U)[:MOST_STEPPED]
    return np.vstack([moved[region.contains(moved)], *(region.neighbours(u, rng) for u in stepped)])


def _exchange(candidates: Matrix, rows: Indices, prior: Matrix, weight: Matrix | None) -> Indices:
    """Replace each run in turn by the best candidate, until none gains.

    `prior` is the information from runs that stay. It must be positive definite.
    """
    rows = rows.copy()
    for _ in range(MAX_SWEEPS):
        before = rows.copy()
        variances = CandidateVariances(
            candidates, prior + candidates[rows].T @ candidates[rows], weight
        )
        for i, row in enumerate(before):
            gains = variances.gains(row)
            if gains[best := int(gains.argmax())] > LEAST_GAIN:
                variances.update(best, 1)
                variances.update(row, -1)
                rows[i] = best
        if np.array_equal(rows, before):
            break
    return rows


class CandidateVariances:
    """The covariance C of the coefficients, with f'Cf and f'CWCf for every candidate f.

    Without a weight W the criterion is the determinant of C, and with one the trace of WC.
    """

    def __init__(self, candidates: Matrix, information: Matrix, weight: Matrix | None) -> None:
        self.candidates = candidates
        self.weight = weight
        self.covariance = np.linalg.inv(information)
        spread = candidates @ self.covariance
        self.plain = np.sum(spread * candidates, axis=1)
        if weight is not None:
            self.weighted = np.sum(spread @ weight * spread, axis=1)

    def gains(self, row: int) -> Vector:
        """Compute the relative improvement from putting each candidate in the place of `row`."""
        u = self.covariance @ self.candidates[row]
        shared = self.candidates @ u
        spare = 1 - self.plain[row]
        ratio = (1 + self.plain) * spare + shared**2  # of the determinants
        if self.weight is None:
            return ratio - 1
        cross = self.candidates @ (self.covariance @ (self.weight @ u))
        fall = spare * self.weighted + 2 * shared * cross - (1 + self.plain) * self.weighted[row]
        trace = np.vdot(self.weight, self.covariance)
        return np.where(ratio > SINGULAR, fall / np.maximum(ratio, SINGULAR) / trace, -np.inf)

    def update(self, row: int, sign: int) -> None:
        """Add a run or, with a sign of -1, remove one (Sherman and Morrison)."""
        u = self.covariance @ self.candidates[row]
        shared = self.candidates @ u
        factor = sign / (1 + sign * shared[row])
        if self.weight is not None:
            cross = self.candidates @ (self.covariance @ (self.weight @ u))
            self.weighted += factor * shared * (factor * shared * (u @ self.weight @ u) - 2 * cross)
        self.plain -= factor * shared**2
        self.covariance -= factor * np.outer(u, u)
