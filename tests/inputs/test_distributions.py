"""A SciPy distribution as an entry of `bounds`, wherever those are read."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sklearn_mono as mono
from sklearn_mono import design, inspection
from sklearn_mono._inputs.domain import Domain

TABLE = stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3]))
LAWS = [
    stats.loguniform(0.01, 100),
    stats.norm(5, 2),
    stats.Normal(mu=5, sigma=2),
    stats.beta(50, 50),
    stats.rv_histogram(([1, 3, 1], [0, 1, 2, 3])),
    stats.poisson(6),
    stats.binom(1000, 0.3),
    stats.bernoulli(1e-4),
    TABLE,
    TABLE(loc=1),
]


@pytest.mark.parametrize("law", LAWS)
def test_the_cube_codes_a_distribution_both_ways(law):
    domain = Domain.read([law])
    X = domain.decode(np.linspace(0, 1, 101)[:, None])
    assert_array_equal(X[[0, -1], 0], domain.bounds[0])
    assert (np.diff(X[:, 0]) >= 0).all()
    assert_allclose(domain.decode(domain.encode(X)), X)
    assert_allclose(domain.encode(domain.bounds.T)[:, 0], [0, 1], atol=1e-12)
    assert domain.encode(domain.bounds.T + 1)[1, 0] > 1


def test_a_latin_design_takes_a_point_from_each_slice_of_probability():
    bounds = {"rate": stats.loguniform(0.01, 100), "size": TABLE, "calls": stats.poisson(6)}
    points = design.maximin_design(20, bounds, latin=True, as_frame=True, random_state=0)
    middles = (np.arange(20) + 0.5) / 20
    for name, law in bounds.items():
        assert_allclose(np.sort(points[name]), law.ppf(middles))
    assert points["calls"].dtype == np.int64


@pytest.mark.parametrize("make", [design.minimax_design, design.optimal_design])
def test_a_log_scale_gives_the_design_of_the_logarithm(make):
    points = make(3, [stats.loguniform(1e-2, 1e2)], random_state=0)
    assert_allclose(np.log10(points), make(3, [(-2, 2)], random_state=0), atol=1e-6)


def test_a_design_leaves_out_ends_that_never_occur():
    points = design.maximin_design(4, [stats.binom(100, 0.5), stats.norm(0, 1)], random_state=0)
    assert_allclose(np.abs(points - [50, 0]), [[15, 3.09]] * 4, atol=0.01)


def test_a_search_finds_an_optimum_among_many_decades():
    bounds = {"rate": stats.loguniform(1e-9, 1e3), "count": stats.poisson(40)}

    def cost(settings):
        return np.log(settings["rate"] / 3e-7) ** 2 + (settings["count"] - 47) ** 2

    best = design.best_setting(cost, bounds, random_state=0)
    assert best.x == {"rate": pytest.approx(3e-7, rel=1e-3), "count": 47}


def test_sobol_indices_are_weighted():
    bounds = {"load": stats.norm(5, 2), "calls": stats.poisson(6), "size": (0, 12**0.5)}
    indices = inspection.sobol_indices(lambda t: t.sum(axis=1), bounds, random_state=0)
    assert_allclose(indices.first_order, np.array([4, 6, 1]) / 11, atol=0.005)


def test_a_discrete_distribution_weights_the_levels_of_a_factor():
    X = pd.DataFrame({"shift": [1, 2, 3] * 4, "load": np.repeat([0, 1.0], 6)})
    model = mono.EGLSRegressor(categorical_features=["shift"])
    model.fit(X, (X["shift"] == 3) + X["load"] + 1e-6 * np.sin(np.arange(12)))
    bounds = {"shift": stats.rv_discrete(values=([1, 3], [0.9, 0.1])), "load": (0, 1)}
    indices = inspection.sobol_indices(model, bounds, random_state=0)
    assert indices.first_order[0] == pytest.approx(0.09 / (0.09 + 1 / 12), abs=0.01)
    with pytest.warns(UserWarning, match="left out"):
        inspection.sobol_indices(model, bounds | {"shift": stats.poisson(2)})
    with pytest.raises(ValueError, match="it is a factor"):
        inspection.sobol_indices(model, bounds | {"shift": stats.norm(2, 1)})


def test_the_box_of_an_estimator():
    X = np.random.default_rng(0).random((12, 2))
    model = mono.ConstrainedQuadraticRegressor(1, bounds=[stats.beta(50, 50), stats.norm(0, 1)])
    assert_allclose(model.fit(X, X.sum(axis=1)).bounds_, [[0, 1], [-3.09, 3.09]], atol=1e-3)
    model.set_params(bounds=stats.uniform(0, 2))
    assert_allclose(model.fit(X, X.sum(axis=1)).bounds_, [[0, 2], [0, 2]])


def test_an_inverse_model_and_its_design_keep_their_distributions_when_saved():
    bounds = {"rate": stats.loguniform(0.1, 10), "count": stats.poisson(20)}

    def outputs(X):
        return np.column_stack([np.log(X[:, 0]), X[:, 1]])

    plan = design.ForwardInverseDesign(bounds, 24, random_state=0)
    X = plan.ask()
    plan = pickle.loads(pickle.dumps(plan)).tell(X, outputs(X)).run(outputs)
    assert 6 <= np.sum(plan.X_[:, 0] < 1) <= 18
    model = mono.ForwardInverseRegressor(bounds=list(bounds.values())).fit(plan.X_, plan.Y_)
    found = pickle.loads(pickle.dumps(model)).predict_inverse([[np.log(0.3), 23.2]])
    assert_allclose(found, [[0.3, 23]], rtol=0.05)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (stats.norm, "not frozen"),
        (stats.gamma, "not frozen"),
        (stats.Normal, "not frozen"),
        (stats.norm(0, -1), "invalid parameters"),
        (stats.norm([0, 1], 1), "one number"),
        (stats.multivariate_normal([0, 0]), "one number"),
        (stats.poisson(3, loc=0.5), "off the integers"),
    ],
)
def test_a_bad_distribution_is_refused(entry, message):
    with pytest.raises(ValueError, match=f"'load'.*{message}"):
        design.maximin_design(3, {"load": entry})
