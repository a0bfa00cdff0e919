import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_mono._inference.coefficients import Coefficients, Term
from sklearn_mono._inference.uncertainty import (
    EstimatingEquations,
    RunScores,
    estimate_uncertainty,
    invert_information,
)
from tests.support import generators


def least_squares(X, y, labels=None):
    """Give the evidence of a normal model whose variance is known to be 1."""
    residual = y - X @ np.linalg.lstsq(X, y)[0]
    return EstimatingEquations(
        X.T @ X, lambda: RunScores(residual[:, None] * X, X, np.ones(len(y))), labels
    )


@given(generators)
def test_sandwiches_against_sums_over_repeated_rows(rng):
    X, values = rng.normal(size=(2, 5, 2))
    rows, clusters = np.tile(np.arange(5), 4), np.repeat(np.arange(4), 5)
    weights = np.tile(rng.integers(1, 4, 5), 4)
    weights[0] += 1
    runs, labels = np.repeat(values[rows], weights, axis=0), np.repeat(clusters, weights)
    information = (X[rows].T * weights) @ X[rows]
    bread, scores = np.linalg.inv(information), RunScores(values, X, weights, rows)

    plain = estimate_uncertainty(EstimatingEquations(information, lambda: scores), "sandwich")
    assert_allclose(plain.covariance, bread @ runs.T @ runs @ bread, atol=1e-10)
    clustered = estimate_uncertainty(EstimatingEquations(information, lambda: scores, clusters))
    meat = 4 * np.cov([runs[labels == c].sum(axis=0) for c in range(4)], rowvar=False)
    assert_allclose(clustered.covariance, bread @ meat @ bread, atol=1e-10)
    assert (clustered.method, clustered.df) == ("clustered", 3)


@pytest.mark.parametrize("elsewhere", [0, 0.01, 1])
def test_a_term_that_rests_on_few_replications_keeps_its_variance(elsewhere):
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(30), 4)
    X = np.c_[np.ones(120), (labels == 0) + elsewhere * (labels == 1)]
    found = [estimate_uncertainty(least_squares(X, y, labels)) for y in rng.normal(size=(200, 120))]
    ratios = np.array([each.std_error[1] ** 2 for each in found]) / np.linalg.inv(X.T @ X)[1, 1]
    assert ratios.min() > 0.4
    assert ratios.mean() == pytest.approx(1, abs=0.15)
    assert_array_equal(np.mean([each.leans_on_model for each in found], axis=0) > 0.5, [0, 1])


def test_one_replication_is_not_clustered():
    evidence = least_squares(np.ones((4, 1)), np.arange(4.0), np.zeros(4, int))
    found = estimate_uncertainty(evidence)
    assert found.method == "observed"
    assert "too few" in found.note
    assert_allclose(found.std_error, 0.5)


def test_flat_directions_and_fixed_terms_have_no_error():
    found = estimate_uncertainty(
        EstimatingEquations(np.array([[4.0, 0, 0], [0, 1, 1], [0, 1, 1]]), None)
    )
    assert_allclose(found.of_functions(np.diag([3e200, 1, 0])).std_error, [1.5e200, np.nan, np.nan])


def test_bounded_terms_stay_in_range_and_have_their_own_null():
    terms = [Term("alpha", low=0), Term("nu", low=0, null=1), Term("w", low=0, high=1, null=None)]
    uncertainty = estimate_uncertainty(EstimatingEquations(np.eye(3) / 0.2**2, None))
    table = Coefficients(terms, np.array([0.1, 1.0, 0.5]), uncertainty, "").summary([], 0.05)
    z = stats.norm.isf(0.025)
    assert_allclose(table.lower, [0, np.exp(-0.2 * z), 1 / (1 + np.exp(0.8 * z))])
    assert_allclose(table.upper, [0.1 + 0.2 * z, np.exp(0.2 * z), 1 / (1 + np.exp(-0.8 * z))])
    assert_allclose(table.pvalue, [stats.norm.sf(0.5), 1, np.nan])


@given(generators)
def test_the_inverse_in_any_units(rng):
    root, units = rng.normal(size=(9, 3)), 10.0 ** rng.uniform(-20, 20, 3)
    inverse, undetermined = invert_information((root * units).T @ (root * units))
    assert_allclose(inverse * np.outer(units, units), np.linalg.inv(root.T @ root), atol=1e-10)
    assert not undetermined.any()


def test_flat_directions_are_marked():
    inverse, undetermined = invert_information(np.array([[4.0, 0, 0], [0, 1, 1], [0, 1, 1]]))
    assert_array_equal(undetermined, [False, True, True])
    assert_allclose(inverse[0], [0.25, 0, 0], atol=1e-12)
