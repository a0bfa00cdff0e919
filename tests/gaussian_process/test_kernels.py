import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import RBF, Matern

from sklearn_mono.gaussian_process._algebra import cholesky
from sklearn_mono.gaussian_process._kernels import KERNELS, Kernel, Sites
from sklearn_mono.gaussian_process._warp import Warp
from tests.support import central_differences, generators

LENGTHS = np.array([0.4, 1.3, 0.8])
kernels = pytest.mark.parametrize("name", KERNELS)


@kernels
def test_values_are_a_product_of_one_dimensional_kernels(name):
    X = np.random.default_rng(0).random((6, 3))
    make = RBF if name == "gaussian" else lambda length: Matern(length, nu=2.5)
    expected = 2 * np.prod([make(LENGTHS[j])(X[:, [j]]) for j in range(3)], axis=0)
    assert_allclose(Kernel(name, LENGTHS, 2.0)(Sites.at(X)), expected)


@kernels
@pytest.mark.parametrize("other", [-1, 0, 2])
def test_slopes_are_derivatives(name, other):
    rng, kernel = np.random.default_rng(0), Kernel(name, LENGTHS, 2.0)
    x, b = rng.random(3), Sites.at(rng.random((5, 3)), other)
    expected = central_differences(lambda x: kernel(Sites.at(x[None]), b)[0], x)
    a = Sites(np.tile(x, (3, 1)), np.arange(3))
    assert_allclose(kernel(b, a), expected, atol=1e-7)
    assert_allclose(kernel(a, b), expected.T, atol=1e-7)


@kernels
def test_length_gradient(name):
    rng = np.random.default_rng(0)
    sites = Sites(rng.random((12, 3)).round(1), rng.integers(-1, 3, 12))
    W = np.cov(rng.normal(size=(12, 5)))
    expected = central_differences(
        lambda logs: (W * Kernel(name, np.exp(logs), 2.0)(sites)).sum(), np.log(LENGTHS)
    )
    kernel = Kernel(name, LENGTHS, 2.0)
    assert_allclose(kernel.length_gradient(sites, W * kernel(sites)), expected, rtol=1e-6)


def test_a_singular_matrix_has_a_factor():
    factor = cholesky(np.ones((50, 50)))
    assert_allclose(factor @ factor.T, 1, atol=1e-10)


@given(st.floats(-12, 12), st.floats(0.01, 0.6), generators)
def test_a_warp_increases_keeps_two_moments_and_inverts(bend, power, rng):
    u = np.r_[0, np.sort(rng.random(10)), 1]
    warp = Warp.preserving(bend, power, u, 0.3, 2.0)
    z = warp.forward(u)
    assert (np.diff(z) > 0).all()
    assert_allclose([z.mean(), z.std()], [0.3, 2.0])
    assert_allclose(warp.inverse(z), u, atol=1e-9)
    differences = (warp.inverse(z + 1e-6) - warp.inverse(z - 1e-6)) / 2e-6
    assert_allclose(warp.inverse_slope(z), differences, rtol=1e-4, atol=1e-7)
    far = warp.inverse(np.linspace(-1e6, 1e6, 101))
    assert np.isfinite(far).all()
    assert (np.diff(far) >= 0).all()
