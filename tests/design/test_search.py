"""`best_setting` finds the optimum of regions that are too large to list."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks._searches import SEARCHES, a_chain_of_factors, brute_force, knapsack, looked_up
from sklearn_mono.design import Levels, best_setting, maximin_design
from sklearn_mono.design._decision.polish import Parabolas
from sklearn_mono.design._decision.problem import read_problem


@pytest.mark.parametrize("name", [name for name in SEARCHES if "fitted" not in name])
def test_the_least_cost_is_found(name):
    search = SEARCHES[name](np.random.default_rng(0))
    best = best_setting(search.cost, search.bounds, constraint=search.constraint, random_state=0)
    assert best.value == pytest.approx(search.least, rel=0.005)
    if search.constraint:
        assert search.constraint(np.array([list(best.x.values())])).max() <= 0


def test_the_knapsack_of_the_benchmark_is_that_of_brute_force():
    rng = np.random.default_rng(0)
    costs, prices = rng.random((4, 5)), rng.integers(1, 20, (4, 5))
    least = brute_force(looked_up(costs), [range(5)] * 4, lambda X: looked_up(prices)(X) - 30)
    assert knapsack(costs, prices, 30) == least


def test_functions_get_true_settings_and_may_fail_outside_the_region():
    work = np.array([4, 9, 16, 25, 36])

    def delay(X):
        assert (X % 1 == 0).all()
        if (X.sum(axis=1) > 200).any():
            raise ValueError("over the budget")
        return (work / X).sum(axis=1)

    bounds = [range(1, 500)] * 5
    best = best_setting(delay, bounds, constraint=lambda X: X.sum(axis=1) - 200, random_state=0)
    assert list(best.x.values()) == [20, 30, 40, 50, 60]


def test_each_level_of_a_factor_may_have_its_own_optimum():
    rng = np.random.default_rng(0)
    ideal, base = rng.random((12, 4)), 1 + rng.permutation(12) / 50

    def cost(table):
        kind = np.searchsorted(list("abcdefghijkl"), table["kind"])
        return base[kind] + 10 * ((table[list("wxyz")] - ideal[kind]) ** 2).sum(axis=1)

    bounds = {"kind": list("abcdefghijkl"), **dict.fromkeys("wxyz", (0, 1))}
    assert best_setting(cost, bounds, random_state=0).value == pytest.approx(1)


def test_parabolas_have_the_slopes_of_a_quadratic_between_integers():
    problem = read_problem(
        lambda X: X**2 @ [1, 3], [range(9), (0, 8)], (), 0.95, False, None, None, None
    )
    values, slopes, _ = Parabolas(problem, np.zeros(2), np.ones(2, bool))(np.array([3.4, 5]) / 8)
    assert_allclose(values, [3.4**2 + 75])
    assert_allclose(slopes[:, 0] / 8, [6.8, 30])


@pytest.mark.parametrize("flags", [[False, True], (True, False), np.array([False, True])])
def test_a_flag_is_on_or_off(flags):
    bounds = {"priority": flags, "load": (0.5, 0.9)}
    points = maximin_design(6, bounds, latin=True, as_frame=True, random_state=0)
    assert points["priority"].dtype == bool
    assert points["priority"].sum() == 3
    best = best_setting(lambda X: (X["priority"] - 0.6) ** 2 + X["load"], bounds, random_state=0)
    assert best.x["priority"] is True


@pytest.mark.parametrize("dose", [0.3, np.float32(0.3), 0, 1 - 0.9])
def test_a_decimal_level_can_be_fixed(dose):
    bounds = {"dose": Levels(np.arange(-1, 1, 0.1)), "days": range(5)}
    fixed = {"dose": dose, "days": 0.3 / 0.1}
    best = best_setting(lambda X: X["dose"], bounds, fixed=fixed)
    assert best.x == {"dose": pytest.approx(dose, abs=1e-7), "days": 3}
    with pytest.raises(ValueError, match="Give one of"):
        best_setting(lambda X: X["dose"], bounds, fixed={"dose": 0.3001})


@pytest.mark.parametrize("seed", range(100, 105))
def test_choices_that_interact_leave_their_local_optima(seed):
    search = a_chain_of_factors(np.random.default_rng(seed))
    best = best_setting(search.cost, search.bounds, random_state=seed)
    assert best.value == pytest.approx(search.least)
