import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from sklearn_mono.regression._count._laws import VALUE, ComPoisson, Poisson
from sklearn_mono.regression._count._likelihood import Frequencies
from sklearn_mono.regression._count._lognormal import PoissonLognormal
from sklearn_mono.regression._count._negative_binomial import NegativeBinomial
from sklearn_mono.regression._count._summation import expected_count, log_total

Y = np.array([0.0, 1, 4, 30, 900])[:, None]
ETA = np.array([-6.0, 0.3, 3, 7])


@pytest.mark.parametrize("alpha", [1e-4, 0.05, 1, 40])
def test_negative_binomial_is_scipys(alpha):
    expected = stats.nbinom.logpmf(Y, 1 / alpha, 1 / (1 + alpha * np.exp(ETA)))
    assert_allclose(NegativeBinomial(ETA, alpha).terms(Y)[VALUE], expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("sigma", [0.05, 0.4, 2, 6])
def test_lognormal_against_a_fine_grid(sigma):
    u = np.linspace(-30, 30, 60_001)[:, None, None]
    logs = stats.poisson.logpmf(Y[:4], np.exp(ETA[:3] + sigma * u)) + stats.norm.logpdf(u)
    expected = special.logsumexp(logs, axis=0) + np.log(1e-3)
    assert_allclose(PoissonLognormal(ETA[:3], sigma**2).terms(Y[:4])[VALUE], expected, atol=1e-9)


@pytest.mark.parametrize("kind", [NegativeBinomial, PoissonLognormal])
def test_no_dispersion_is_poisson_with_the_known_score(kind):
    jet, mean = kind(ETA, 1e-18).terms(Y), np.exp(ETA)
    assert_allclose(jet[VALUE], stats.poisson.logpmf(Y, mean), atol=1e-9)
    score = (Y - mean) ** 2 - (Y if kind is NegativeBinomial else mean)
    assert_allclose(jet[2], score / 2, rtol=1e-8)


@pytest.mark.parametrize("limit", [None, 12.0, 700.0])
@pytest.mark.parametrize("dispersion", [0.01, 0.7])
@pytest.mark.parametrize("kind", [Poisson, NegativeBinomial, PoissonLognormal, ComPoisson])
def test_derivatives_against_finite_differences(kind, dispersion, limit):
    table = Frequencies.of(np.arange(3.0)[:, None], np.array([0.0, 5, 11]), np.ones(3))
    limits, eta = None if limit is None else np.full(3, limit), np.array([-1.0, 2, 6])

    def jet(shift, change):
        if kind is ComPoisson:
            law = ComPoisson(np.full(3, shift), dispersion + change, eta)
        else:
            law = kind(eta + shift, dispersion + change)
        return table.log_probabilities(law, limits)

    h = 1e-5 * dispersion
    by_eta, by_d = (jet(h, 0) - jet(-h, 0)) / (2 * h), (jet(0, h) - jet(0, -h)) / (2 * h)
    expected = np.array([by_eta[0], by_d[0], by_eta[1], by_d[1], by_d[2]])
    rows = [0, 2] if kind is Poisson else slice(None)
    assert_allclose(jet(0, 0)[1:][rows], expected[rows], rtol=1e-5, atol=1e-5)


@given(
    st.sampled_from([NegativeBinomial, PoissonLognormal, ComPoisson]),
    st.floats(-4, 9),
    st.floats(-6, 2),
    st.integers(0, 3000),
)
def test_sums_equal_those_over_every_count(kind, log_mean, log_dispersion, limit):
    limits, eta, dispersion = np.array([limit + 0.0]), np.array([log_mean]), np.exp(log_dispersion)
    is_com = kind is ComPoisson
    law = ComPoisson.of(dispersion * eta, dispersion, limits) if is_com else kind(eta, dispersion)
    counts = np.arange(limit + 1.0)
    logs = law.terms(counts[:, None])[VALUE, :, 0]
    assert_allclose(log_total(law, limits)[VALUE], special.logsumexp(logs), atol=1e-9)
    assert_allclose(expected_count(law, limits), special.softmax(logs) @ counts, rtol=1e-9)


def test_unlimited_sums_of_known_means():
    means = np.array([1e-3, 2, 300, 1e6, 1e11])
    assert_allclose(expected_count(ComPoisson.of(np.log(means), 1.0, None), None), means, rtol=1e-9)
    geometric = ComPoisson.of(-np.log1p(1 / means), 0.0, None)
    assert_allclose(expected_count(geometric, None), means, rtol=1e-7)
