import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_mono._gp.likelihood import _fill_tangents
from sklearn_mono._gp.warps import Link, spacing_bend, unwarp_inputs, warp_inputs
from sklearn_mono.gaussian_process._published.model import PowerLink
from tests.support import generators

STEP = 1e-6
bends = st.floats(-8, 8).map(np.exp)


@given(st.floats(-8, 8))
@example(0.0)
def test_an_input_warp_rises_keeps_its_ends_and_inverts(bend):
    X, bend = np.c_[[-2, -0.1, 0, 0.2, 0.7, 1, 1.3]], np.array([bend])
    warped, slope, by_bend = warp_inputs(X, bend)
    assert (np.diff(warped[:, 0]) > 0).all()
    assert_allclose(warped[[2, 5], 0], [0, 1], atol=1e-12)
    assert_allclose(unwarp_inputs(warped, bend), X, atol=1e-7)
    along = (warp_inputs(X + STEP, bend)[0] - warp_inputs(X - STEP, bend)[0]) / (2 * STEP)
    across = (warp_inputs(X, bend + STEP)[0] - warp_inputs(X, bend - STEP)[0]) / (2 * STEP)
    assert_allclose(slope, along, rtol=2e-3)
    assert_allclose(by_bend, across, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("decades", [2, 4, 6])
def test_geometric_levels_suggest_a_logarithm_from_either_end(decades):
    levels = np.logspace(0, decades, 20)
    u = (levels - 1) / (levels[-1] - 1)
    assert_allclose([spacing_bend(u), -spacing_bend(1 - u)], decades * np.log(10), atol=1.5)


@pytest.mark.parametrize("n", [1, 2, 3, 20, 500])
def test_even_levels_suggest_no_warp(n):
    assert spacing_bend(np.linspace(0, 1, n)) == 0


@given(bends, bends, generators)
def test_the_link_keeps_two_moments_inverts_and_carries_along_its_tangent(low, high, rng):
    level, excess = np.r_[0, np.sort(rng.random(10)), 1], rng.normal(size=12)
    out = np.empty((6, 12))
    link = Link(
        -1.0, 3.0, low, high, *_fill_tangents(level, excess, -1.0, 3.0, np.r_[low, high], out)
    )
    y = 3 * level - 1
    z = link.forward(y)
    assert_allclose([z.mean(), z.std()], [y.mean(), y.std()], atol=1e-9)
    assert_allclose(link.inverse(z), y, atol=1e-9)
    differences = (link.inverse(z + STEP) - link.inverse(z - STEP)) / (2 * STEP)
    assert_allclose(link.inverse_slope(z), differences, rtol=1e-4, atol=1e-7)
    assert_allclose(out[0], z + 3 * excess / link.inverse_slope(z), rtol=1e-7, atol=1e-9)
    far = link.inverse(np.linspace(-1e6, 1e6, 101))
    assert np.isfinite(far).all()
    assert (far[1:] >= far[:-1] - 4 * np.spacing(np.abs(far[:-1]))).all()


@given(st.floats(-12, 12), st.floats(0.01, 0.6), generators)
def test_the_published_warp_increases_keeps_two_moments_and_inverts(bend, power, rng):
    u = np.r_[0, np.sort(rng.random(10)), 1]
    warp = PowerLink.preserving(bend, power, u, 0.3, 2.0)
    z = warp.forward(u)
    assert (np.diff(z) > 0).all()
    assert_allclose([z.mean(), z.std()], [0.3, 2.0])
    assert_allclose(warp.inverse(z), u, atol=1e-9)
    differences = (warp.inverse(z + 1e-6) - warp.inverse(z - 1e-6)) / 2e-6
    assert_allclose(warp.inverse_slope(z), differences, rtol=1e-4, atol=1e-7)
    far = warp.inverse(np.linspace(-1e6, 1e6, 101))
    assert np.isfinite(far).all()
    assert (np.diff(far) >= 0).all()
