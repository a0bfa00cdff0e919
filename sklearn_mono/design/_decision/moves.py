"""Moves from a point that need no slopes: of one input, of two, and of many at once.

The moves of single inputs show how the cost and each condition depend on each input. If those
effects add up, the best joint move is the solution of a knapsack problem with one choice for each
input. Its linear relaxation puts a price on each condition, and the combinations that are best at
those prices are then listed and tried.
"""

import math

import numpy as np
from scipy.optimize import linprog

from sklearn_mono._inputs.domain import Domain
from sklearn_mono._typing import Indices, Mask, Matrix, Vector
from sklearn_mono.design._decision.problem import Trials
from sklearn_mono.design._region import Region

MOST_TRIED = 32  # a discrete input with no more values tries them all
RATIO = 3.0  # between two lengths of a step
SHORTEST = 1e-3  # of an input's magnitude; slopes take over from there
BEAM = 256  # combinations that are kept while the inputs are added in turn
N_JOINT = 32  # of those, that are tried


def magnitudes(domain: Domain, point: Vector) -> Vector:
    """Find each input's typical step in the cube: its absolute value, or its range if less."""
    low, high = domain.bounds.T
    width = np.where(high > low, high - low, 1.0)
    least = np.minimum(np.minimum(width, 1) / 100, np.where(low > 0, low, np.inf))
    sizes = np.clip(np.abs(low + width * point), least, width) / width
    sizes[domain.ranked] = 1  # a distribution has set the scale
    return sizes


def origin(domain: Domain) -> Vector:
    """Locate the setting nearest to zero, about which generous bounds are usually set."""
    return np.clip(domain.encode(np.zeros((1, len(domain))))[0], 0, 1)


def single_moves(
    point: Vector, domain: Domain, region: Region, n_spread: int, rng: np.random.Generator
) -> Matrix:
    """Change one input at a time, by steps of all lengths and to values all over its range."""
    sizes, zeros = magnitudes(domain, point), origin(domain)
    options = []
    for j, values in enumerate(domain.inputs):
        if region.grid is not None and (values.is_factor or values.count <= MOST_TRIED):
            own = region.grid.at(j, np.arange(int(values.count)))
        else:
            own = _ladder(point[j], sizes[j], zeros[j], n_spread, rng)
            if region.grid is not None and values.is_discrete:
                index = region.grid.index(j, np.append(own, point[j]))
                own = region.grid.at(j, np.append(index, index[-1] + np.arange(-3, 4)))
            own = np.unique(own)
        options.append(own[own != point[j]])
    inputs = np.repeat(np.arange(len(point)), list(map(len, options)))
    U = np.tile(point, (len(inputs), 1))
    U[np.arange(len(U)), inputs] = np.concatenate(options)
    return U


def _ladder(u: float, size: float, zero: float, n_spread: int, rng: np.random.Generator) -> Vector:
    """List values to try: the ends, an even spread, some nearer to zero, and geometric steps."""
    steps = RATIO ** -np.arange(rng.random(), -math.log(SHORTEST * size, RATIO))
    spread = (np.arange(n_spread) + rng.random()) / n_spread
    shrunk = zero + (u - zero) * steps[:4] ** 2
    return np.concatenate([[0, 1], spread, shrunk, u - steps, u + steps]).clip(0, 1)


def pair_moves(point: Vector, singles: Matrix, n: int, rng: np.random.Generator) -> Matrix:
    """Make two of these single moves at once. If there are too many pairs, prefer short moves."""
    inputs, shifts = _shifts(point, singles)
    by_length = np.lexsort([np.abs(shifts), inputs])
    ranks = np.empty(len(singles))
    ranks[by_length] = np.arange(len(singles)) - np.searchsorted(
        inputs[by_length], inputs[by_length]
    )
    kept = np.argsort(ranks, kind="stable")[: n // 4]
    first, second = kept[np.array(np.triu_indices(len(kept), 1))]
    keys = (1 + ranks[first]) * (1 + ranks[second]) * rng.uniform(1, 4, len(first))
    pairs = np.flatnonzero(inputs[first] != inputs[second])
    pairs = pairs[np.argsort(keys[pairs])[:n]]
    return np.where(singles[second[pairs]] != point, singles[second[pairs]], singles[first[pairs]])


class MoveEffects:
    """What each single move from a point does to the cost and to the slack."""

    def __init__(self, here: Trials, singles: Trials) -> None:
        self.point, self.room = here.U[0], here.slack[0]
        with np.errstate(invalid="ignore"):
            changes = np.column_stack([singles.cost - here.cost, singles.slack - here.slack])
        # A move that gains neither cost nor slack is of no use.
        gains = (changes[:, 0] < 0) | (changes[:, 1:] > 0).any(axis=1)
        is_useful = gains & np.isfinite(changes).all(axis=1)
        self.U = singles.U[is_useful]
        self.inputs = _shifts(self.point, self.U)[0]
        self.cost, self.slack = changes[is_useful, 0], changes[is_useful, 1:]
        self.prices = self._prices()
        self.net_cost = self.cost - self.slack @ self.prices

    def joint_moves(self, is_discrete: Mask) -> Matrix:
        """Propose moves of many inputs at once."""
        greedy = self._best_of_each()
        if not (self.prices.any() and is_discrete.any()):
            return greedy
        return np.vstack([greedy, self._best_combinations(np.flatnonzero(is_discrete))])

    def _best_of_each(self) -> Matrix:
        """Make the best move of the two inputs that gain most, of the three, and so on."""
        order = np.argsort(self.net_cost)
        firsts = np.sort(np.unique(self.inputs[order], return_index=True)[1])
        best = order[firsts][self.net_cost[order[firsts]] < 0]
        U = np.tile(self.point, (len(best), 1))
        for k, move in enumerate(best):
            U[k:, self.inputs[move]] = self.U[move, self.inputs[move]]
        return U[1:]

    def _best_combinations(self, inputs: Indices) -> Matrix:
        """Combine moves by a beam search on net cost, and keep the cheapest that seem feasible."""
        U, net_cost, room = self.point[None], np.zeros(1), self.room[None]
        for j in inputs:
            moves = np.flatnonzero(self.inputs == j)
            totals = net_cost[:, None] + np.append(0, self.net_cost[moves])
            kept = np.argpartition(totals.ravel(), min(BEAM, totals.size) - 1)[:BEAM]
            earlier, choice = np.unravel_index(kept, totals.shape)
            U, net_cost = U[earlier], totals[earlier, choice]
            U[:, j] = np.append(self.point[j], self.U[moves, j])[choice]
            room = room[earlier] + np.vstack([np.zeros_like(self.room), self.slack[moves]])[choice]
        shortfall = np.maximum(-room, 0).sum(axis=1).round(9)
        return U[np.lexsort([net_cost + room @ self.prices, shortfall])[:N_JOINT]]

    def _prices(self) -> Vector:
        """Find each condition's shadow price, from the linear relaxation of the knapsack."""
        if not (self.slack.size and self.cost.any()):
            return np.zeros(len(self.room))
        cost_unit, units = _typical(self.cost), np.array([_typical(s) for s in self.slack.T])
        one_each = self.inputs == np.unique(self.inputs)[:, None]
        result = linprog(
            self.cost / cost_unit,
            A_ub=np.vstack([-(self.slack / units).T, one_each]),
            b_ub=np.r_[self.room / units, np.ones(len(one_each))],
            options={"presolve": False},
        )
        if not result.success:
            return np.zeros(len(units))
        return -result.ineqlin.marginals[: len(units)] * cost_unit / units


def _shifts(point: Vector, singles: Matrix) -> tuple[Indices, Vector]:
    """Say which input each single move changes, and by how much."""
    return (singles != point).argmax(axis=1), (singles - point).sum(axis=1)


def _typical(changes: Vector) -> float:
    return float(np.median(np.abs(changes[changes != 0]))) if changes.any() else 1.0
