"""Problems for `best_setting` whose least cost is known: by a formula, or by brute force."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import ortho_group

from sklearn_mono import MonotoneGPRegressor
from sklearn_mono.design import Levels, maximin_design


@dataclass(frozen=True)
class Search:
    """Minimise `cost` where `constraint` is not positive, and the `model`'s mean is at most 1."""

    cost: Callable
    bounds: list
    least: float
    constraint: Callable | None = None
    model: object = None


def brute_force(cost, values, constraint):
    """Try every combination of the values."""
    least = np.inf
    rest = np.array(list(itertools.product(*values[1:])), dtype=float)
    for first in values[0]:
        X = np.column_stack([np.full(len(rest), first), rest])
        is_feasible = constraint(X).reshape(len(X), -1).max(axis=1) <= 0
        least = min(least, cost(X)[is_feasible].min(initial=np.inf))
    return least


def knapsack(costs, prices, budget):
    """Choose one entry of each row, at the least total cost within the budget."""
    least = np.zeros(budget + 1)
    for row, row_prices in zip(costs, prices, strict=True):
        options = [
            np.r_[np.full(price, np.inf), least + cost][: budget + 1]
            for cost, price in zip(row, row_prices, strict=True)
        ]
        least = np.min(options, axis=0)
    return least[-1]


def looked_up(table):
    return lambda X: table[np.arange(len(table)), X.astype(int)].sum(axis=1)


def valley(rng, ideal, conditioning):
    """Make a quadratic whose axes are askew, with its least value of 1 at `ideal`."""
    axes = ortho_group.rvs(len(ideal), random_state=rng)
    weights = np.geomspace(1, conditioning, len(ideal))
    return lambda X: 1 + ((X - ideal) @ axes) ** 2 @ weights


def wide_integers(rng):
    bowl = valley(rng, rng.integers(20_000, size=5), 100)
    return Search(lambda X: 1000 + bowl(X), [range(20_001)] * 5, 1001)


def counts_under_a_budget(rng):
    work, prices, counts = rng.uniform(1, 100, 15), rng.integers(1, 9, 15), np.arange(1, 41)
    least = knapsack(work[:, None] / counts, prices[:, None] * counts, 500)
    return Search(
        lambda X: (work / X).sum(axis=1), [range(1, 41)] * 15, least, lambda X: X @ prices - 500
    )


def spares_under_two_budgets(rng):
    failure, uses = rng.uniform(0.2, 0.6, 6), rng.uniform(1, 5, (6, 2))

    def cost(X):
        return 1 - np.prod(1 - failure**X, axis=1)

    def constraint(X):
        return X @ uses - 4 * uses.sum(axis=0)

    bounds = [range(1, 10)] * 6
    return Search(cost, bounds, brute_force(cost, bounds, constraint), constraint)


def vendors_under_a_budget(rng):
    prices = rng.integers(5, 40, (12, 8))
    delays = 200 / prices * rng.uniform(0.6, 1.4, prices.shape)
    least, price = knapsack(delays, prices, 220), looked_up(prices)
    return Search(looked_up(delays), [Levels(range(8))] * 12, least, lambda X: price(X) - 220)


def a_chain_of_factors(rng):
    own, changeover = rng.uniform(0, 10, (10, 6)), rng.uniform(0, 4, (9, 6, 6))

    def cost(X):
        levels = X.astype(int)
        pairs = changeover[np.arange(9), levels[:, :-1], levels[:, 1:]]
        return looked_up(own)(X) + pairs.sum(axis=1)

    least = own[0]
    for step, row in zip(changeover, own[1:], strict=True):
        least = (least[:, None] + step).min(axis=0) + row
    return Search(cost, [Levels(range(6))] * 10, least.min())


def lots_in_generous_bounds(rng):
    demand = 10 ** rng.uniform(1, 5, 6)
    room = np.sqrt(demand).sum() / 2  # half of what the best lots without a limit would take
    return Search(
        lambda X: (demand / X + X).sum(axis=1),
        [(0.01, 1e6)] * 6,
        5 * room,
        lambda X: X.sum(axis=1) - room,
    )


def a_banana_in_generous_bounds(rng):
    shift = rng.uniform(-3, 3, 4)

    def cost(X):
        X = X - shift
        return 1 + (100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (1 - X[:, :-1]) ** 2).sum(axis=1)

    return Search(cost, [(-1e4, 1e4)] * 4, 1)


def forty_coupled_inputs(rng):
    return Search(valley(rng, rng.uniform(0.1, 0.9, 40), 1000), [(0, 1)] * 40, 1)


def the_slowest_of_eight_stages(rng):
    work = rng.uniform(1, 20, 8)
    return Search(
        lambda X: (work / X).max(axis=1),
        [(0.1, 50)] * 8,
        work.sum() / 60,
        lambda X: X.sum(axis=1) - 60,
    )


def many_local_minima(rng):
    shift = rng.uniform(-3, 3, 6)
    return Search(
        lambda X: 70 + ((X - shift) ** 2 - 10 * np.cos(2 * np.pi * (X - shift))).sum(axis=1),
        [(-5, 5)] * 6,
        10,
    )


def machines_and_speeds(rng):
    """Each of four stations must meet its demand, with some machines of one type at some speed."""
    demand, price, wear = (
        rng.uniform(5, 20, 4),
        rng.uniform(2, 6, (4, 3)),
        rng.uniform(1, 4, (4, 3)),
    )

    def cost(X):
        machines, types, speed = X[:, :4], X[:, 4:8].astype(int), X[:, 8:]
        own = np.arange(4), types
        return (machines * (price[own] + wear[own] * speed**2)).sum(axis=1)

    machines = np.arange(1, 31)[:, None, None]
    speed = np.maximum(demand[:, None] / machines, 0.5)
    least = np.where(speed <= 3, machines * (price + wear * speed**2), np.inf).min(axis=(0, 2))
    bounds = [range(1, 31)] * 4 + [Levels(range(3))] * 4 + [(0.5, 3)] * 4
    return Search(cost, bounds, least.sum(), lambda X: demand - X[:, :4] * X[:, 8:])


def staff_under_a_fitted_limit(rng):
    work, wages = rng.uniform(1, 4, 4), rng.uniform(1, 3, 4)
    bounds = [range(2, 15)] * 4
    X = maximin_design(40, bounds, latin=True, random_state=rng)
    y = (work / X).sum(axis=1) * 7 / work.sum() + rng.normal(0, 0.02, len(X))
    model = MonotoneGPRegressor(-1, random_state=0).fit(X, y)
    least = brute_force(lambda X: X @ wages, bounds, lambda X: upper_end(model, X) - 1)
    return Search(lambda X: X @ wages, bounds, least, model=model)


def upper_end(model, X):
    """Find the bound that the mean keeps with a probability of 0.95."""
    return model.predict_interval(X, 0.9)[:, 1]


SEARCHES = {
    "5 coupled integers up to 20,000": wide_integers,
    "15 counts under a budget": counts_under_a_budget,
    "6 counts of spares under two budgets": spares_under_two_budgets,
    "12 choices of 8 vendors under a budget": vendors_under_a_budget,
    "10 choices of 6, with changeover costs": a_chain_of_factors,
    "6 lot sizes up to a million, in a small store": lots_in_generous_bounds,
    "Rosenbrock's valley in generous bounds, 4 inputs": a_banana_in_generous_bounds,
    "40 coupled inputs": forty_coupled_inputs,
    "The slowest of 8 stages, under a budget": the_slowest_of_eight_stages,
    "Rastrigin's many minima, 6 inputs": many_local_minima,
    "4 counts, 4 types and 4 speeds": machines_and_speeds,
    "4 counts under the limit of a fitted process": staff_under_a_fitted_limit,
}
