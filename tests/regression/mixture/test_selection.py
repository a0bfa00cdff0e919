"""Classes are found where there are some, and the fit says what they follow."""

import numpy as np
import pandas as pd
import pytest

from sklearn_mono import FiniteMixtureGLM


def choose(X, y):
    return FiniteMixtureGLM([1, 2, 3], n_init=3, random_state=0).fit(X, y)


@pytest.mark.parametrize(("n", "d"), [(30, 3), (48, 7), (80, 10)])
def test_noise_is_one_class(n, d):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    model = choose(X, X.sum(axis=1) + rng.normal(size=n))
    assert model.n_components_ == 1
    assert not model.selection_["spurious"][0]
    lowest = 1 + model.selection_["bic"].argmin()
    assert (f"BIC is lowest with {lowest} components" in str(model.summary())) == (lowest > 1)


@pytest.mark.parametrize(("n", "d"), [(30, 1), (60, 4)])
def test_real_classes_are_found_in_few_runs(n, d):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    model = choose(X, X.sum(axis=1) + 5 * (np.arange(n) % 2) + rng.normal(0, 0.3, n))
    assert model.n_components_ == 2
    assert ("passed over" in str(model.summary())) == (model.selection_["bic"].argmin() != 1)
    assert np.diff(model.intercept_) == pytest.approx(5, abs=0.5)


def test_classes_that_follow_an_input_name_it():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((300, 2)), columns=["speed", "load"])
    y = X.speed + 5 * (X.load + rng.normal(0, 0.1, 300) > 0.6) + rng.normal(0, 0.2, 300)
    model = FiniteMixtureGLM(n_init=2, random_state=0)
    with pytest.warns(UserWarning, match="follow column 'load', but.*concomitant_features"):
        blended = model.fit(X, y).score(X, y)
    assert model.set_params(concomitant_features="load").fit(X, y).score(X, y) > blended + 0.5


def test_scales_and_weights_stay_in_range():
    rng = np.random.default_rng(0)
    y = rng.normal(20.0 * (np.arange(80) < 3), np.where(np.arange(80) < 3, 3, 1))
    table = FiniteMixtureGLM(mean_features=[], random_state=0).fit(rng.random((80, 1)), y).summary()
    bounded = table.to_frame().loc[["scale", "weight"]]
    assert (bounded.lower > 0).all()
    assert (bounded.upper["weight"] < 1).all()
    assert bounded.pvalue.isna().all()


@pytest.mark.parametrize("unit", [None, np.arange(120) // 6, np.arange(120) % 12])
def test_a_term_on_one_replication_keeps_the_models_error(unit):
    rng = np.random.default_rng(0)
    X, y = np.c_[rng.random(120), np.arange(120) == 0], 1 + rng.poisson(5, 120)
    model = FiniteMixtureGLM(1, family="poisson")
    plain = model.fit(X, y, unit=unit).summary()
    clustered = model.fit(X, y, unit=unit, replication=np.arange(120) % 6).summary()
    assert clustered.std_error[2] == pytest.approx(plain.std_error[2], rel=0.15)
