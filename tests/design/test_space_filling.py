from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist

from sklearn_mono._numerics.cube import with_indicators
from sklearn_mono.design import maximin_design, minimax_design, optimal_design
from sklearn_mono.design._maximin import SPRING, Metric, _try_swaps, energy
from sklearn_mono.design._minimax import remoteness
from tests.support import central_differences

SQUARE = [(0, 1), (0, 1)]
GRID = np.indices((101, 101)).reshape(2, -1).T / 100
LATIN = partial(maximin_design, latin=True)


def triangle(X):
    return X.sum(axis=1) - 1


def check_gradient(loss, U):
    numeric = central_differences(lambda u: loss(u.reshape(U.shape))[0], U.ravel())
    assert_allclose(loss(U)[1].ravel(), numeric, rtol=1e-4, atol=1e-6)


def test_energy_of_balls_in_two_spaces():
    U, fixed = np.random.default_rng(0).random((2, 6, 3))
    spaces = [Metric(fixed), Metric(fixed[:2, :2].copy(), lambda U: U[:, :2] * U[:, 1:])]
    gaps = np.concatenate([np.r_[pdist(s(U)), cdist(s(U), s.fixed).ravel()] for s in spaces])
    assert_allclose(energy(spaces, 0.6, U)[0], SPRING * np.sum(np.maximum(0.6 - gaps, 0) ** 2) / 2)
    check_gradient(partial(energy, spaces, 0.6), U)


def test_remoteness_of_witnesses():
    rng = np.random.default_rng(0)
    witnesses, U, to_fixed = rng.random((50, 2)), rng.random((3, 2)), rng.random(50)
    gaps = np.minimum(cdist(witnesses, U).min(axis=1), to_fixed)
    assert_allclose(remoteness(witnesses, to_fixed, 8, U)[0], np.log(np.linalg.norm(gaps, 8)))
    check_gradient(partial(remoteness, witnesses, to_fixed, 8), U)


@pytest.mark.parametrize("has_factor", [False, True])
def test_swaps_are_made_exactly_when_they_gain(has_factor):
    rng = np.random.default_rng(0)
    U, swaps = rng.random((8, 3)), rng.integers([8, 8, 3], size=(100, 3))
    if has_factor:
        U[:, 1] = np.arange(8) % 3 / 2
    columns = U.T.copy()
    _try_swaps(columns, swaps, np.ones(100), np.array([False, has_factor, False]))
    for i, j, k in swaps:
        swapped = U.copy()
        swapped[[i, j], k] = U[[j, i], k]
        U = min(
            U,
            swapped,
            key=lambda V: np.sum(pdist(with_indicators(V, {1: 3} if has_factor else {})) ** -16),
        )
    assert_array_equal(columns.T, U)


@pytest.mark.parametrize(("n", "best"), [(2, 2**0.5), (6, 13**0.5 / 6), (10, 0.421280)])
def test_maximin_finds_the_best_packings_in_any_units(n, best):
    X = maximin_design(n, {"time": (2e9, 3e9), "dose": (0, 1e-6)}, random_state=0)
    assert_allclose(pdist(X / [1e9, 1e-6]).min(), best, rtol=1e-4)


def test_maximin_in_a_disc_is_a_hexagon_and_its_middle():
    X = maximin_design(7, [(-1, 1)] * 2, constraint=lambda X: np.hypot(*X.T) - 1, random_state=0)
    assert np.hypot(*X.T).max() <= 1
    assert_allclose(pdist(X).min(), 1, rtol=1e-3)


def test_maximin_fills_the_hole_among_existing_runs():
    corners = pd.DataFrame({"b": [0, 0, 4, 4, 4], "y": 9.0, "a": [0, 1, 0, 1, 1]})
    X = maximin_design(1, {"a": (0, 1), "b": (0, 4)}, existing=corners, random_state=0)
    assert_allclose(X, [[0.5, 2]], atol=1e-3)
    assert_array_equal(maximin_design(1, (2, 4)), [[3]])


def test_a_small_latin_hypercube_is_the_best_of_all():
    X = LATIN(7, [(0, 7)] * 2, random_state=0)
    assert_allclose(np.sort(X, axis=0).T, [np.arange(7) + 0.5] * 2)
    best = max(pdist(list(enumerate(order))).min() for order in permutations(range(7)))
    assert_allclose(pdist(X).min(), best)


def test_latin_points_take_the_empty_slices():
    existing = np.array([[0.1, 5.5], [3.3, 0.2], [6.0, 0.7]])
    X = LATIN(3, [(0, 6)] * 2, existing=existing, random_state=0)
    assert_allclose(np.sort(X[:, 0]), [1.5, 2.5, 4.5])
    assert len(set(X[:, 1].round(6)) & {1.5, 2.5, 3.5, 4.5}) == 3


def test_a_constrained_latin_hypercube_or_the_reason_for_none():
    X = LATIN(6, SQUARE, constraint=lambda X: triangle(X) - 0.01, random_state=0)
    assert_allclose(X.sum(axis=1), 1)
    with pytest.raises(ValueError, match="No feasible Latin hypercube"):
        LATIN(6, SQUARE, constraint=lambda X: X[:, 0] - 0.5, random_state=0)


@pytest.mark.parametrize(
    ("n", "options", "radius"),
    [
        (5, {}, 0.32616),
        (2, {"constraint": triangle}, 0.5),
        (3, {"existing": [[0.25, 0.25]]}, 2**0.5 / 4),
    ],
)
def test_minimax_nears_the_best_coverings(n, options, radius):
    X = minimax_design(n, SQUARE, random_state=0, **options)
    region = GRID[triangle(GRID) <= 0] if "constraint" in options else GRID
    runs = np.vstack([X, *options.get("existing", [])])
    assert cdist(region, runs).min(axis=1).max() < 1.01 * radius


@pytest.mark.parametrize("function", [maximin_design, LATIN, partial(optimal_design, degree=1)])
def test_one_seed_gives_one_design(function):
    assert_array_equal(*(function(3, SQUARE, random_state=4) for _ in range(2)))


@pytest.mark.parametrize("function", [maximin_design, LATIN, minimax_design, optimal_design])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_points": 0}, "n_points must be an integer"),
        ({"n_points": 10**9}, "over the limit"),
        ({"bounds": None}, "bounds must be"),
        ({"bounds": {"a": (1, 1)}}, "'a' are empty"),
        ({"bounds": [(0, np.inf)]}, "two finite numbers"),
        ({"existing": [[0, 0, 0]]}, "3 columns"),
        ({"existing": [[0, np.nan]]}, "NaN"),
        ({"constraint": 3}, "must be a function"),
        ({"constraint": lambda X: X[:, 0] < 0.5}, "returned booleans"),
        ({"constraint": lambda X: X.sum()}, "a number for each row"),
        ({"constraint": lambda X: 3 - X.sum(axis=1)}, "region is empty"),
    ],
)
def test_bad_arguments_are_explained(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(**{"n_points": 6, "bounds": SQUARE, **arguments})
