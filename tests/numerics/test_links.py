import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_mono._numerics.links import LINKS

LAWS = {
    "probit": stats.norm,
    "logit": stats.logistic,
    "cloglog": stats.gumbel_l,
    "cauchit": stats.cauchy,
}
pytestmark = pytest.mark.parametrize("name", LINKS)


def test_values_against_scipy(name):
    link, law, eta = LINKS[name], LAWS[name], np.linspace(-6, 2.5, 35)
    assert_allclose(link.cdf(eta), law.cdf(eta))
    assert_allclose(link.quantile(link.cdf(eta)), eta, atol=1e-9)
    assert_allclose(link.success(eta)[0], law.logcdf(eta))
    assert_allclose(link.failure(eta)[0], law.logsf(eta))
    assert_allclose(link.density(eta)[0], law.pdf(eta))
    slope = (law.pdf(eta + 1e-6) - law.pdf(eta - 1e-6)) / 2e-6
    assert_allclose(link.density(eta)[1], slope, atol=1e-8)
    assert_allclose(link.information(eta), law.pdf(eta) ** 2 / law.cdf(eta) / law.sf(eta))


@pytest.mark.parametrize("side", ["success", "failure"])
def test_derivatives_against_differences_far_into_the_tails(name, side):
    expand = getattr(LINKS[name], side)
    eta = np.outer([-1, 1], [0.01, 0.7, 3, 4.6, 9, 19.99999, 20.00001, 35, 200])
    above, at, below = expand(eta + 5e-5), expand(eta), expand(eta - 5e-5)
    for order in (0, 1):
        slope = (above[order] - below[order]) / 1e-4
        assert (abs(slope - at[order + 1]) <= 1e-5 * abs(slope) + 1e-11 * abs(at[order])).all()


def test_nothing_overflows(name):
    eta = np.outer([-1, 1], 10.0 ** np.arange(0, 100, 3))
    link = LINKS[name]
    for part in (link.success(eta), link.failure(eta), link.density(eta), link.information(eta)):
        assert np.isfinite(part).all()


def test_one_outcome_is_a_binomial_of_one_trial(name):
    eta, won = np.linspace(-30, 30, 21), np.arange(21) % 3 == 0
    assert_allclose(LINKS[name].bernoulli(eta, won), LINKS[name].binomial(eta, won, ~won))
