"""Every way of updating, against refitting."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_mono import EGLSRegressor
from sklearn_mono._limits import Limit
from sklearn_mono._numerics import covariance
from sklearn_mono.datasets import stack_replications
from sklearn_mono.regression._egls import _jackknife
from tests.regression.egls.designs import coefficients, experiment, fit
from tests.support import generators

pytestmark = pytest.mark.filterwarnings("ignore:The model shows lack of fit")


def first_answer(function):
    """Wrap a function so that it repeats what it returned at its first call."""
    answers = []

    def repeat(*arguments):
        answers.append(answers[0] if answers else function(*arguments))
        return answers[0]

    return repeat


def assert_equals_refits(kind, X, y, labels, tolerance=1e-7):
    """Refit without each replication, with the constants of the smoothing held."""
    with pytest.MonkeyPatch.context() as patch:
        prior = first_answer(covariance._fit_prior)

        def held_prior(variance, df):
            first = prior(variance, df)
            return replace(first, prior=np.full(len(df), first.prior[0]))

        patch.setattr(covariance, "_fit_prior", held_prior)
        patch.setattr(covariance, "_shrinkage", first_answer(covariance._shrinkage))
        model = EGLSRegressor(kind, std_errors="jackknife").fit(X, y, replication=labels)
        groups, refits = np.arange(len(y)) if labels is None else labels, []
        for group in np.unique(groups):
            kept = groups != group
            rest = EGLSRegressor(kind, std_errors="plugin")
            rest.fit(X[kept], y[kept], replication=None if labels is None else labels[kept])
            refits.append(coefficients(rest))
    m, table = len(refits), model.summary()
    pseudo = m * coefficients(model) - (m - 1) * np.array(refits)
    error = stats.sem(pseudo)
    assert_allclose(table.std_error, error, rtol=tolerance)
    lower = pseudo.mean(axis=0) - stats.t.ppf(0.975, m - 1) * error
    assert_allclose(table.lower / error, lower / error, atol=10 * tolerance)


def long_form(rng, n, m, **options):
    X, y, labels = stack_replications(*experiment(rng, n, m, **options))
    # A level that keeps the unit of y, in which the held constants are, the same in each refit.
    return X, y + 96, labels


@pytest.mark.parametrize("kind", ["identity", "diagonal", "full", "shrunk"])
@pytest.mark.parametrize("missing", [0, 0.2])
@settings(max_examples=3)
@given(generators)
def test_more_replications_than_points(kind, missing, rng):
    assert_equals_refits(kind, *long_form(rng, 6, 15, missing=missing, curvature=2))


@pytest.mark.parametrize("missing", [0, 0.3])
@settings(max_examples=3)
@given(generators)
def test_more_points_than_replications(missing, rng):
    assert_equals_refits("shrunk", *long_form(rng, 25, 9, missing=missing, curvature=2))


@pytest.mark.parametrize("kind", ["identity", "diagonal", "shrunk"])
def test_independent_runs_are_left_out_one_by_one(kind):
    X, y, _ = long_form(np.random.default_rng(0), 7, 4, curvature=3)
    assert_equals_refits(kind, X, y, None)


@pytest.mark.parametrize("kind", ["identity", "shrunk"])
@pytest.mark.parametrize("m", [8, 20])
def test_single_runs_constant_points_merged_cells_and_lone_labels(kind, m, monkeypatch):
    monkeypatch.setattr(_jackknife, "BATCH_ENTRIES", 300)
    points, Y = experiment(np.random.default_rng(0), 16, m)
    Y[0, 1:], Y[1], Y[2], Y[2, 3], points[4] = np.nan, 1.5, 0, 1, points[3]
    Y[3, :2] = np.nan
    X, y, labels = stack_replications(points, Y)
    labels = np.array(labels)
    labels[-m:] += m
    assert_equals_refits(kind, X, y + 96, labels)


def test_a_sample_that_is_singular_without_one_replication():
    points, Y = experiment(np.random.default_rng(0), 6, 20)
    Y[1] = Y[0] + 2
    Y[1, 0] += 1
    assert np.isfinite(fit(EGLSRegressor("full"), points, Y).summary().std_error).all()


@pytest.mark.parametrize("labelled", [True, False])
def test_a_term_that_rests_on_one_run_gets_its_plugin_error(labelled):
    points, Y = experiment(np.random.default_rng(0), 9, 6)
    points, Y[0, 1:] = np.c_[points, np.arange(9) == 0], np.nan
    table = fit(EGLSRegressor(), points, Y, labelled).summary()
    plugin = fit(EGLSRegressor(std_errors="plugin"), points, Y, labelled).summary()
    assert table.std_error[3] == pytest.approx(plugin.std_error[3], rel=0.25)
    assert "plug-in errors: x2." in str(table)


@pytest.mark.parametrize(
    ("kind", "m", "reason"),
    [("identity", 1, "two replications"), ("full", 7, "shrunk"), ("auto", 30, "over the limit")],
)
@pytest.mark.filterwarnings("ignore:All runs have the same replication")
def test_where_there_is_no_jackknife_auto_says_why(kind, m, reason, monkeypatch):
    monkeypatch.setattr(_jackknife, "JACKKNIFE_WORK", Limit(5000, "operations", ""))
    points, Y = experiment(np.random.default_rng(0), 6, m)
    with pytest.raises(ValueError, match=reason):
        fit(EGLSRegressor(kind, std_errors="jackknife"), points, Y)
    model = fit(EGLSRegressor(kind), points, Y)
    assert model.std_errors_ == "plugin"
    assert reason in str(model.summary())
