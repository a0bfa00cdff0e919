import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import RBF, Matern

from sklearn_mono._gp.algebra import cholesky
from sklearn_mono._gp.kernels import GAUSSIAN, KERNELS, Kernel, Profile, Sites
from sklearn_mono._gp.prior import KernelLayout
from sklearn_mono.gaussian_process._published.kernel import SlopeKernel
from tests.support import central_differences, generators

LENGTHS = np.array([0.4, 1.3, 0.8])


def random_kernel(name, rng, size=1.0):
    """Draw weights for a row of the table. Also list each term's variance and factors."""
    form = KERNELS[name]
    terms = form.terms(np.ones(3, dtype=bool))
    layout = KernelLayout(terms)
    mixing = np.zeros(layout.shape)
    mixing.put(layout.cells, size * rng.normal(size=len(layout.cells)))
    variances = rng.random(len(terms))
    rows = iter(mixing)
    listed = [
        (variance, [np.array([next(rows) for _ in factor]) for factor in term.factors])
        for variance, term in zip(variances, terms, strict=True)
    ]
    structure = (layout.factor_ends, layout.term_ends, form.profile.coefficients)
    return Kernel(form.profile.rate * mixing, *structure, variances), listed


@pytest.mark.parametrize("name", KERNELS)
@given(generators, st.sampled_from([1e-3, 1, 30, 1e4]), st.sampled_from([1, 7, 70]))
def test_a_kernel_is_a_sum_of_products_of_scikit_learns(name, rng, size, n):
    kernel, terms = random_kernel(name, rng, size)
    profile = RBF() if KERNELS[name].profile is GAUSSIAN else Matern(nu=2.5)
    A, B = rng.random((n, 3)), rng.random((40, 3))
    for other in (A, B):
        expected = sum(
            variance * np.prod([profile(A @ F.T, other @ F.T) for F in factors], axis=0)
            for variance, factors in terms
        )
        assert_allclose(kernel(Sites.at(A), Sites.at(other)), expected, rtol=0, atol=1e-11)
    features, upper = kernel.mixing @ A.T, np.zeros((n, n))
    kernel.add(features, features, upper, upper=True)
    assert_allclose(upper, np.triu(kernel(Sites.at(A))), rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", KERNELS)
def test_gradient_of_a_combination(name):
    rng = np.random.default_rng(0)
    kernel = random_kernel(name, rng)[0]
    sites, weights = Sites.at(rng.random((50, 3))), rng.normal(size=50)
    X = np.r_[rng.random((60, 3)), sites.X[:2]]
    expected = central_differences(lambda X: weights @ kernel(sites, Sites.at(X)), X)
    values, gradient = kernel.combine(X, sites, weights)
    assert_allclose(values, weights @ kernel(sites, Sites.at(X)), atol=1e-12)
    assert_allclose(gradient, expected, atol=1e-7)


def test_a_new_profile_needs_only_its_row():
    matern32 = Profile(np.sqrt(3), 1, (1.0, 1.0))
    mixing = np.diag(matern32.rate / LENGTHS)
    kernel = Kernel(mixing, np.array([3]), np.array([1]), matern32.coefficients, np.ones(1))
    X, Y = np.random.default_rng(0).random((2, 6, 3))
    weights = np.arange(6.0)
    expected = central_differences(lambda X: Matern(LENGTHS, nu=1.5)(X, Y) @ weights, X)
    assert_allclose(kernel.combine(X, Sites.at(Y), weights)[1], expected, atol=1e-7)


def test_the_published_kernel_is_a_product_of_one_dimensional_ones():
    X = np.random.default_rng(0).random((6, 3))
    expected = 2 * np.prod([Matern(LENGTHS[j], nu=2.5)(X[:, [j]]) for j in range(3)], axis=0)
    assert_allclose(SlopeKernel(LENGTHS, 2.0)(Sites.at(X)), expected)


@pytest.mark.parametrize("other", [-1, 0, 2])
def test_slopes_are_derivatives(other):
    rng, kernel = np.random.default_rng(0), SlopeKernel(LENGTHS, 2.0)
    x, b = rng.random(3), Sites.at(rng.random((5, 3)), other)
    expected = central_differences(lambda x: kernel(Sites.at(x[None]), b)[0], x)
    a = Sites(np.tile(x, (3, 1)), np.arange(3))
    assert_allclose(kernel(b, a), expected, atol=1e-7)
    assert_allclose(kernel(a, b), expected.T, atol=1e-7)


def test_length_gradient():
    rng = np.random.default_rng(0)
    sites = Sites(rng.random((12, 3)).round(1), rng.integers(-1, 3, 12))
    W = np.cov(rng.normal(size=(12, 5)))
    expected = central_differences(
        lambda logs: (W * SlopeKernel(np.exp(logs), 2.0)(sites)).sum(), np.log(LENGTHS)
    )
    kernel = SlopeKernel(LENGTHS, 2.0)
    assert_allclose(kernel.length_gradient(sites, W * kernel(sites)), expected, rtol=1e-6)


def test_a_singular_matrix_has_a_factor():
    factor = cholesky(np.ones((50, 50)))
    assert_allclose(factor @ factor.T, 1, atol=1e-10)
