import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.inspection import NULLS, REVERSALS, rejection_rate
from sklearn_mono.inspection import monotonicity_test
from sklearn_mono.inspection._monotonicity_test import adjusted_slope
from tests.support import generators


@pytest.mark.parametrize(
    "name",
    [
        "flat, 20 runs x 1",
        "flat, 100 x 2, uneven noise",
        "flat, 5 x 5 grid, 10 under common random numbers",
    ],
)
def test_the_size_is_held(name):
    assert rejection_rate(NULLS[name], 100) <= stats.binom.isf(0.01, 100, 0.05) / 100


@pytest.mark.parametrize("name", REVERSALS)
def test_a_real_reversal_is_found(name):
    assert rejection_rate(REVERSALS[name], 10) >= 0.8


def test_two_replicated_points_give_welchs_test_or_the_paired_one():
    low, high = np.random.default_rng(0).normal([[1], [0]], [[1], [2]], (2, 12))
    X, y = np.repeat([[0], [1]], 12, axis=0), np.r_[low, high]
    for replication, expected in [
        (None, stats.ttest_ind(low, high, equal_var=False, alternative="greater")),
        (np.arange(24) % 12, stats.ttest_rel(low, high, alternative="greater")),
    ]:
        result = monotonicity_test(X, y, 1, replication=replication)
        assert_allclose(
            [result.statistic, result.df, result.pvalue], [expected[0], expected.df, expected[1]]
        )


@given(generators)
def test_the_slope_has_the_hc2_variance_and_satterthwaites_df(rng):
    X, y = rng.random((9, 2)), rng.normal(size=9)
    design = np.c_[np.ones(9), X]
    weights, M = np.linalg.pinv(design)[1], np.eye(9) - design @ np.linalg.pinv(design)
    loading = np.diag(weights**2 / np.diag(M) / (weights @ weights))
    slope = adjusted_slope(X, y, 0)
    assert_allclose(slope.weights, weights / np.linalg.norm(weights), atol=1e-9)
    assert slope.variance == pytest.approx(y @ M @ loading @ M @ y)
    assert slope.df == pytest.approx(
        np.trace(loading @ M) ** 2 / np.trace(loading @ M @ loading @ M)
    )


@settings(max_examples=10)
@given(generators)
def test_units_and_row_order_change_nothing(rng):
    X, order = rng.random((40, 2)), rng.permutation(40)
    y = rng.normal(size=40) - X[:, 0]
    moved = monotonicity_test((X * [1e6, 1e-6] + [9, 0])[order], -1e9 * y[order], -1)
    assert moved.pvalue == pytest.approx(monotonicity_test(X, y, 1).pvalue, rel=1e-5)


def test_noiseless_data_are_judged_and_the_place_is_named():
    X = pd.DataFrame(np.random.default_rng(0).random((150, 2)), columns=["mix", "load"])
    assert monotonicity_test(X, np.ones(150), 1).pvalue == 1
    assert monotonicity_test(X, np.exp(3 * X["load"]), 1).pvalue > 0.5
    result = monotonicity_test(X, (X["load"] - 0.3) ** 2, {"load": 1})
    assert result.pvalue < 1e-4
    assert result.feature in repr(result)
    assert (result.feature, result.interval[0] < 0.3) == ("load", True)


@pytest.mark.parametrize(("signs", "message"), [(None, "no direction"), (1, "too few")])
def test_nothing_to_test_is_an_error(signs, message):
    with pytest.raises(ValueError, match=message):
        monotonicity_test([[0], [1]], [1, 0], signs)
