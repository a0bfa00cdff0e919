"""Designs with integers, levels and text."""

import itertools
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from sklearn.linear_model import BayesianRidge, LinearRegression

from sklearn_mono import ConstrainedQuadraticRegressor, StochasticKrigingRegressor
from sklearn_mono._inputs.domain import Domain
from sklearn_mono.design import (
    ForwardInverseDesign,
    Levels,
    max_variance_points,
    maximin_design,
    minimax_design,
    optimal_design,
)
from sklearn_mono.design._optimal import design_terms
from sklearn_mono.design._strategies import _count_terms

POLICIES = ["spt", "fifo", "lifo"]
BOUNDS = {"servers": range(5, 13), "policy": POLICIES, "rate": (1, 2), "buffer": Levels([8, 1, 2])}
SMALL = {"n": range(4), "policy": POLICIES}
ALL_SMALL = pd.DataFrame(itertools.product(*SMALL.values()), columns=list(SMALL))
latin_design = partial(maximin_design, latin=True)
plane_design = partial(optimal_design, degree=1)


def embedded(X):
    indicators = (X["policy"].to_numpy()[:, None] == np.array(POLICIES, object)) / np.sqrt(2)
    return np.c_[X["n"] / 3, indicators]


def few_under_lifo(X):
    return X["servers"] * X["rate"] - X["policy"].map({"spt": 24, "fifo": 20, "lifo": 12})


def assert_within_bounds(X):
    assert list(X) == list(BOUNDS)
    assert X["servers"].dtype == X["buffer"].dtype == np.int64
    assert X["rate"].between(1, 2).all()
    for name, values in [("servers", range(5, 13)), ("policy", POLICIES), ("buffer", [1, 2, 8])]:
        assert X[name].isin(values).all()


@pytest.mark.parametrize("function", [maximin_design, latin_design, plane_design])
def test_points_are_allowed_and_feasible(function):
    X = function(6, BOUNDS, constraint=few_under_lifo, as_frame=True, random_state=0)
    assert_within_bounds(X)
    assert few_under_lifo(X).max() <= 0
    assert set(X["policy"]) == set(POLICIES)


@settings(max_examples=15)
@given(st.integers(2, 14), st.integers(2, 20), st.integers(0, 5))
def test_a_latin_design_is_balanced_together_with_earlier_runs(n, count, n_earlier):
    bounds = [range(0, 3 * count, 3), (0, 1)]
    earlier = np.c_[3 * (np.arange(n_earlier) % count), np.full(n_earlier, 0.5)]
    X = latin_design(n, bounds, existing=earlier, random_state=0)
    assert np.isin(X[:, 0], bounds[0]).all()
    if count <= n + n_earlier:
        assert np.ptp(np.bincount(np.r_[X, earlier][:, 0].astype(int) // 3, minlength=count)) <= 1
    else:
        assert len(set(X[:, 0])) == n


@pytest.mark.parametrize("n", [3, 4, 7])
def test_space_filling_designs_equal_the_best_of_all_subsets(n):
    points = embedded(ALL_SMALL)
    subsets = [points[list(rows)] for rows in itertools.combinations(range(12), n)]
    far = embedded(maximin_design(n, SMALL, as_frame=True, random_state=0))
    assert_allclose(pdist(far).min(), max(pdist(Z).min() for Z in subsets))
    near = embedded(minimax_design(n, SMALL, as_frame=True, random_state=0))
    assert pdist(near).min() > 0
    assert_allclose(
        cdist(points, near).min(1).max(), min(cdist(points, Z).min(1).max() for Z in subsets)
    )


def test_minimax_covers_each_level():
    X = minimax_design(4, {"x": (0, 8), "policy": POLICIES[:2]}, as_frame=True, random_state=0)
    assert_allclose(X.sort_values(["policy", "x"])["x"], [2, 6, 2, 6], atol=0.05)


@pytest.mark.parametrize("function", [maximin_design, latin_design, minimax_design])
def test_a_finite_region_is_filled_and_then_full(function):
    earlier = ALL_SMALL[:9][["policy", "n"]]
    X = function(3, SMALL, existing=earlier, as_frame=True, random_state=0)
    assert sorted(X.to_numpy().tolist()) == sorted(ALL_SMALL[9:].to_numpy().tolist())
    with pytest.raises(ValueError, match="only 3 feasible settings"):
        function(4, SMALL, existing=earlier, as_frame=True)
    with pytest.raises(ValueError, match="region is empty"):
        function(2, SMALL, constraint=lambda X: 9 - X["n"], as_frame=True)


def test_a_tiny_part_of_a_large_lattice_is_found_and_can_run_out():
    find = partial(maximin_design, bounds=[range(101)] * 5, random_state=0)
    X = find(5, constraint=lambda X: X.sum(axis=1) - 10)
    assert X.sum(axis=1).max() <= 10
    assert pdist(X).min() >= 10
    with pytest.raises(ValueError, match="only 6 feasible settings"):
        find(8, constraint=lambda X: X.sum(axis=1) - 1)


def test_huge_ranges_single_values_and_flags():
    bounds = {"n": range(10**12 + 1), "one": range(3, 4), "on": Levels([True, False]), "t": ["a"]}
    X = maximin_design(4, bounds, as_frame=True, random_state=0)
    assert sorted(X.to_numpy().tolist()) == [
        [n, 3, on, "a"] for n in (0, 10**12) for on in (False, True)
    ]
    assert X["on"].dtype == bool


def test_an_optimal_design_equals_the_best_of_all_subsets():
    def determinant(X):
        F = np.c_[embedded(X), X["n"] ** 2]
        return np.linalg.det(F.T @ F)

    X = optimal_design(6, SMALL, interactions=None, as_frame=True, random_state=0)
    F = np.c_[embedded(ALL_SMALL), ALL_SMALL["n"] ** 2]
    subsets = F[np.array(list(itertools.combinations_with_replacement(range(12), 6)))]
    assert_allclose(determinant(X), np.linalg.det(subsets.mT @ subsets).max())


@pytest.mark.parametrize(
    "terms",
    [{}, {"interactions": None}, {"interactions": [("policy", "rate")], "squares": ["buffer"]}],
)
def test_the_fewest_runs_determine_the_quadratic_of_the_same_terms(terms):
    n_terms = len(design_terms(Domain.read(BOUNDS), 2, **terms))
    X = optimal_design(n_terms, BOUNDS, as_frame=True, random_state=0, **terms)
    assert_within_bounds(X)
    y = np.random.default_rng(0).normal(size=n_terms)
    model = ConstrainedQuadraticRegressor(None, bounds=BOUNDS, **terms).fit(X, y)
    assert len(model.coef_) + 1 == n_terms
    assert_allclose(model.predict(X), y, atol=1e-5)
    assert_array_equal(model.bounds_[[0, 3]], [[5, 12], [1, 8]])


@pytest.mark.parametrize("degree", [1, 2])
def test_counted_terms_equal_listed_ones(degree):
    domain = Domain.read({**BOUNDS, "two": range(2), "one": ["a"]})
    assert _count_terms(domain, degree == 1) == len(design_terms(domain, degree))


def test_variance_points_take_one_level_and_come_in_the_order_of_bounds():
    X = pd.DataFrame({"policy": ["fifo", "lifo"] * 4 + ["spt"], "n": np.arange(9) % 4})
    model = StochasticKrigingRegressor(kernel="gaussian").fit(X, np.sin(X["n"]) + X.index % 2 * 3)
    points = max_variance_points(model, 12, {"n": range(4)}, as_frame=True, random_state=0)
    assert list(points) == ["n", "policy"]
    assert not points.duplicated().any()
    deviation = model.predict(points[["policy", "n"]], return_std=True)[1]
    assert_allclose(deviation[0], deviation.max())
    bounds = {"n": (0, 3), "policy": ["lifo", "edf"]}
    with pytest.warns(UserWarning, match=r"'edf'.*saw only \['lifo'\]"):
        assert set(max_variance_points(model, 2, bounds, as_frame=True)["policy"]) == {"lifo"}


def test_the_order_of_bounds_only_moves_columns():
    X = pd.DataFrame(np.random.default_rng(0).random((9, 2)), columns=["a", "b"])
    find = partial(max_variance_points, BayesianRidge().fit(X, X["a"]), 3, random_state=0)
    forth = find({"a": (0, 1), "b": (5, 6)}, constraint=lambda X: X[:, 0] - 0.5)
    back = find({"b": (5, 6), "a": (0, 1)}, constraint=lambda X: X[:, 1] - 0.5)
    assert_array_equal(back, forth[:, ::-1])


def costs(X):
    shift = X["policy"].map({"spt": 0, "fifo": 1, "lifo": 3})
    return pd.DataFrame({"cost": X["servers"] ** 2 + X["buffer"], "wait": X["rate"] + shift})


@pytest.mark.parametrize(
    ("n_runs", "options"),
    [(9, {"metamodel": LinearRegression()}), (20, {"strategy": "d_augment"})],
)
def test_two_phases_over_frames_survive_a_restart(n_runs, options):
    design = ForwardInverseDesign(BOUNDS, n_runs, as_frame=True, random_state=0, **options)
    X = design.ask()
    with pytest.raises(ValueError, match="not among those"):
        design.tell(X[:1].assign(rate=9), costs(X[:1]))
    design.tell(X.iloc[0][::-1], costs(X).iloc[0]).tell(X[1:2].to_dict("records"), costs(X[1:2]))
    design = pickle.loads(pickle.dumps(design)).run(costs)
    assert_within_bounds(design.X_)
    assert design.output_names_ == ["cost", "wait"]
    assert_array_equal(design.Y_, costs(design.X_))
    assert design.feasible_.shape == (n_runs,)


def test_a_series_of_bounds_is_read_by_its_index():
    find = partial(latin_design, 3, random_state=0)
    assert list(find(pd.Series({"b": (0, 1), "a": (5, 6)}), as_frame=True)) == ["b", "a"]
    assert_array_equal(find(pd.Series({1: (0, 1), 0: (5, 6)})), find([(5, 6), (0, 1)]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"as_frame": False}, "as_frame=True"),
        ({"bounds": {"n": [5, 8, 12]}}, "design.Levels"),
        ({"bounds": {"n": range(0)}}, "not empty"),
        ({"bounds": {"n": ["a", 1]}}, "list of text"),
        ({"bounds": {"n": ["a", "a"]}}, "twice"),
        ({"bounds": pd.DataFrame({"a": [0, 1], "b": [2, 3]})}, "cannot be a frame"),
        ({"existing": [{"n": 1, "policy": "edf"}]}, "'edf', which bounds does not list"),
        ({"existing": {"n": [1]}}, "lacks the columns"),
        ({"bounds": [(0, 1)] * 10**4}, "over the limit"),
        ({"bounds": [(0, 1)] * 900, "n_points": 999 * 10}, "over the limit"),
    ],
)
@pytest.mark.parametrize("function", [maximin_design, latin_design, minimax_design, plane_design])
def test_bad_arguments_are_explained(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(**{"n_points": 5, "bounds": SMALL, "as_frame": True, **arguments})
