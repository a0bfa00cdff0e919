"""Intervals and draws, for the mean and for one run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_mono import CountRegressor
from tests.regression.count.test_parts import LIKELIHOODS, with_many_zeros


@pytest.mark.parametrize("family", ["quasi_poisson", "negative_binomial"])
def test_a_log_linear_mean_has_the_interval_of_its_intercept(family):
    X, y = with_many_zeros(100, 1)
    X = X[:10].repeat(10, axis=0)
    model = CountRegressor(family).fit(X, y, replication=np.arange(100) % 10)
    table = model.summary(0.1)
    ends = np.exp([table.lower[0], table.upper[0]])
    assert_allclose(model.predict_interval([[0, 0]], 0.9)[0], ends)


@pytest.mark.parametrize("family", LIKELIHOODS)
@pytest.mark.parametrize("zeros", [None, "inflated", "hurdle"])
def test_many_runs_leave_the_error_of_their_mean_and_the_quantiles_of_the_family(family, zeros):
    counts = np.arange(60)
    X, y = with_many_zeros()
    truth = CountRegressor(family, zeros=zeros, mean_features=[], max_count=59).fit(X, y)
    pmf = truth.predict_pmf(X[:1], counts)[0]
    model = truth.fit(np.zeros((60, 2)), counts, sample_weight=1e6 * pmf)
    mean, std = model.predict(X[:1], return_std=True)
    assert_allclose(std, np.sqrt(pmf @ (counts - mean) ** 2 / 1e6), rtol=0.02)
    quantiles = np.searchsorted(np.cumsum(pmf), [0.025, 0.975])
    assert_array_equal(model.predict_interval(X[:1], kind="run")[0], quantiles)
    runs = model.sample_y(X[:1], 300, 0, kind="run")
    assert abs(runs.mean() - mean) < 4 * runs.std() / np.sqrt(300)


def test_a_censored_inflated_model_covers():
    rng = np.random.default_rng(0)
    model = CountRegressor("negative_binomial", zeros="inflated", zero_features=[0])

    def simulate(X):
        passes = 0.9 - 0.3 * X[:, 0]
        rate = np.exp(1.5 + X[:, 0])
        y = rng.poisson(rate * rng.gamma(5, 0.2, len(X))) * (rng.random(len(X)) < passes)
        return rate * passes, y

    hits = []
    for _ in range(40):
        X, new = rng.random((2, 150, 1))
        y = simulate(X)[1]
        model.fit(X, np.minimum(y, 12), censored=y >= 12)
        for kind, values in zip(["mean", "run"], simulate(new), strict=True):
            lower, upper = model.predict_interval(new, kind=kind).T
            hits.append(np.mean((lower <= values) & (values <= upper)))
    assert np.mean(hits[::2]) > 0.9
    assert 0.95 < np.mean(hits[1::2]) < 0.99


@pytest.mark.parametrize("zeros", [None, "hurdle"])
def test_replicates_reveal_lack_of_fit(zeros):
    x = np.linspace(0, 1, 12)
    mean = np.exp(3 + 0.4 * np.sin(9 * x))
    y = np.random.default_rng(0).poisson(np.repeat(mean, 30))
    model = CountRegressor(zeros=zeros).fit(np.repeat(x, 30)[:, None], y)
    lower, upper = model.predict_interval(x[:, None]).T
    assert ((lower < mean) & (mean < upper)).all()


def test_the_lack_of_fit_does_not_hang_on_rounding():
    """The effect of sigma on a Poisson-lognormal mean is that of the intercept, and no new one."""
    X = np.linspace(-1, 1, 14)[:, None]
    y = np.random.default_rng(0).poisson(np.exp(4 + np.sin(4 * X[:, 0])))
    first, second = (
        CountRegressor("poisson_lognormal").fit(k * X, y).predict_interval(k * X) for k in (1, 3.7)
    )
    assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize("zeros", [None, "inflated"])
def test_com_poisson_far_outside_its_design(zeros):
    """Counts this large hardly vary, so a run lies within the interval of the mean."""
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((12, 1)), 5, axis=0)
    y = rng.binomial(20, np.exp(1 + 1.5 * X[:, 0]) / 20)
    model = CountRegressor("com_poisson", zeros=zeros).fit(X, y if zeros is None else y * (y != 5))
    [[lower, upper]] = model.predict_interval([[20]])
    assert_allclose(model.predict_interval([[20]], kind="run")[0, 1], min(upper, 1e15), rtol=0.5)
    assert model.predict_pmf([[40]], [1]) == 0
    # The error of the log of the mean keeps growing in proportion, where no sum reaches the counts.
    [[far_lower, far_upper]] = model.predict_interval([[40]])
    assert_allclose(np.log(far_upper / far_lower), 2 * np.log(upper / lower), rtol=0.05)


@pytest.mark.parametrize("limit", [None, 30])
@pytest.mark.parametrize("phi", [0.3, 3.0])
def test_quasi_poisson_runs_have_the_fitted_variance(phi, limit):
    rng = np.random.default_rng(0)
    y = np.round(rng.normal(12, np.sqrt(12 * phi), 2000)).clip(0, 30)
    model = CountRegressor("quasi_poisson", max_count=limit).fit(np.ones((2000, 1)), y)
    assert_allclose(model.sample_y([[1]], 2000, 0, kind="run").var(), y.var(), rtol=0.15)


def test_a_group_of_zeros_has_the_exact_poisson_bound():
    X = np.repeat([[0.0], [1]], 8, axis=0)
    model = CountRegressor().fit(X, [0] * 8 + [2, 4, 3, 5] * 2)
    assert_allclose(model.predict_interval([[0]]), [[0, stats.gamma.ppf(0.975, 1) / 8]], atol=1e-4)
    assert_array_equal(model.predict_interval([[0]], kind="run"), [[0, 2]])


@pytest.mark.parametrize("zeros", ["inflated", "hurdle"])
def test_a_zero_part_may_hide_large_counts_in_a_group_of_zeros(zeros):
    X = np.repeat([[0.0], [1]], 8, axis=0)
    model = CountRegressor(zeros=zeros, zero_features=[0]).fit(X, [0] * 8 + [0, 18, 20, 22] * 2)
    assert_allclose(model.predict_interval([[0]])[0, 1], -20 * np.log(0.025) / 8, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "family", ["quasi_poisson", "poisson", "negative_binomial", "poisson_lognormal"]
)
@pytest.mark.parametrize("y", [[0, 0, 0, 0], [3, 3, 3, 3], [0, 1, 5, 5]])
@pytest.mark.parametrize("limit", [None, 5])
def test_degenerate_runs_give_intervals_about_the_prediction(family, y, limit):
    X = [[0], [0], [1], [1]]
    model = CountRegressor(family, max_count=limit).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    assert np.isfinite(std).all()
    for kind, slack in [("mean", 1e-9), ("run", 0.5)]:
        lower, upper = model.predict_interval(X, kind=kind).T
        assert ((lower >= 0) & (lower <= mean + slack)).all()
        assert ((mean - slack <= upper) & (upper <= (limit or 100))).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_com_poisson_without_a_dispersion_has_no_intervals():
    model = CountRegressor("com_poisson").fit([[0], [0], [1], [1]], [3, 3, 3, 3])
    with pytest.raises(ValueError, match="do not determine the dispersion"):
        model.predict_interval([[0]])
