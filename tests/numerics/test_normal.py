import numpy as np
from numpy.testing import assert_allclose
from scipy.special import log_ndtr
from scipy.stats import norm

from sklearn_mono._numerics.links import log_density, log_interval


def test_agrees_with_the_obvious_formulas_in_the_bulk():
    z = np.linspace(-4, 4, 33)
    assert_allclose(log_density(z), norm.logpdf(z))
    assert_allclose(log_interval(z, z + 0.3), np.log(norm.cdf(z + 0.3) - norm.cdf(z)))


def test_far_tails_and_infinite_ends():
    lower, upper = np.array([[100, -101, -np.inf, 60, -np.inf], [101, -100, -60, np.inf, np.inf]])
    assert_allclose(log_interval(lower, upper), log_ndtr([-100, -100, -60, -60, np.inf]))
