import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sklearn_mono.quadratic._posterior import diagnose


def noise(n_draws=1000):
    return np.random.default_rng(0).standard_normal((4, n_draws, 5))


@pytest.mark.parametrize("rho", [-0.3, 0, 0.8])
def test_effective_size_of_an_autoregression(rho):
    rhat, ess = diagnose(np.exp(lfilter([1], [1, -rho], noise(5000), axis=1)))
    assert rhat.max() < 1.01
    assert_allclose(ess.mean(), 20_000 * (1 - rho) / (1 + rho), rtol=0.1)


@pytest.mark.parametrize("fault", ["level", "spread", "drift", "stuck"])
def test_chains_that_disagree_are_noticed(fault):
    draws = noise()
    draws[0] = {
        "level": draws[0] + 1,
        "spread": draws[0] * 3,
        "drift": draws[0] + np.linspace(-2, 2, 1000)[:, None],
        "stuck": 0.0,
    }[fault]
    assert diagnose(draws)[0].min() > 1.05


def test_a_constant_has_converged():
    assert_allclose(diagnose(np.ones((2, 9, 1))), [[1], [18]])
