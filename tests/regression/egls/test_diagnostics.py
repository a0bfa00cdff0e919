import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_mono import EGLSRegressor
from sklearn_mono.datasets import stack_replications
from tests.regression.egls.designs import experiment, fit, gls, with_ones


def lack_of_fit(points, Y, labelled=True):
    model = EGLSRegressor("identity", std_errors="plugin")
    return fit(model, points, Y, labelled).lack_of_fit_test()


@pytest.mark.parametrize("kind", ["full", "auto", "identity"])
def test_raos_statistic_whatever_the_covariance(kind):
    points, Y = experiment(np.random.default_rng(0), 9, 20)
    X, mean, V = with_ones(points), Y.mean(axis=1), np.cov(Y) / 20
    e = mean - X @ gls(X, mean, V)
    test = fit(EGLSRegressor(kind), points, Y).lack_of_fit_test()
    assert test.df == (6, 14)
    assert_allclose(test.statistic, 14 / (6 * 19) * e @ np.linalg.solve(V, e))


def test_the_classical_test_compares_with_a_model_of_all_means():
    points, Y = experiment(np.random.default_rng(0), 9, 5, missing=0.2)
    X, y, _ = stack_replications(points, Y)
    small, large = (np.linalg.lstsq(A, y)[1][0] for A in (with_ones(X), X[:, :1] == points[:, 0]))
    test = lack_of_fit(points, Y, labelled=False)
    assert test.df == (6, len(y) - 9)
    assert_allclose(test.statistic, (small - large) / 6 / (large / (len(y) - 9)))


def test_boxs_statistic_against_dense_algebra():
    points, Y = experiment(np.random.default_rng(0), 20, 6, common=3)
    rest = np.eye(20) - with_ones(points) @ np.linalg.pinv(with_ones(points))
    A = rest @ np.cov(Y) @ rest / 6
    plain = np.trace(A) ** 2 / np.trace(A @ A)
    df = (6 * plain - 2) / (5 - plain)
    test = lack_of_fit(points, Y)
    assert "Box" in test.name
    assert_allclose(test.statistic, np.sum((rest @ Y.mean(axis=1)) ** 2) / np.trace(A))
    assert_allclose(test.df, (df, 5 * df))


@pytest.mark.parametrize(("m", "missing"), [(6, 0), (25, 0.2)])
def test_size_and_power_under_common_random_numbers(m, missing):
    rng = np.random.default_rng(0)

    def rejections(trials, curvature):
        options = {"common": 1.5, "missing": missing, "curvature": curvature}
        tests = [lack_of_fit(*experiment(rng, 12, m, **options)) for _ in range(trials)]
        return np.mean([test.pvalue < 0.05 for test in tests])

    assert rejections(150, 0) < 0.1
    assert rejections(20, 8) > 0.8


def test_points_with_one_run_are_left_out_of_raos_test():
    points, Y = experiment(np.random.default_rng(0), 9, 20)
    Y[0, 1:], Y[1] = np.nan, 2.0
    test, without = lack_of_fit(points, Y), lack_of_fit(points[1:], Y[1:])
    assert test.name == without.name == "Rao's lack-of-fit test"
    assert_allclose(test.statistic, without.statistic)


@pytest.mark.filterwarnings("ignore:All runs have the same replication")
def test_tests_that_the_data_do_not_allow():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="Replicate some"):
        lack_of_fit(*experiment(rng, 9, 1))
    with pytest.raises(ValueError, match="more design points than terms"):
        lack_of_fit(*experiment(rng, 3, 9))
    with pytest.raises(ValueError, match="differ only by terms"):
        lack_of_fit(rng.random((6, 1)), rng.random((6, 1)) + rng.random(9))
    X = rng.random((9, 2))
    with pytest.raises(ValueError, match="fits every run exactly"):
        EGLSRegressor().fit(X, X.sum(axis=1)).breusch_pagan_test()
    with pytest.raises(ValueError, match="column of X that varies"):
        EGLSRegressor().fit(0 * X, X[:, 0]).breusch_pagan_test()
