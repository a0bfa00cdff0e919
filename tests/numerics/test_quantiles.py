import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_mono._numerics.quantiles import row_quantiles


@pytest.mark.parametrize("n_draws", [2, 8, 9, 4000])
@pytest.mark.parametrize("levels", [(0.025, 0.5, 0.975), (0.51, 0.5, 0.5), (0.0, 1.0)])
def test_they_are_numpys_whatever_the_shape_of_a_row(n_draws, levels):
    z = np.random.default_rng(0).normal(size=n_draws)
    equal_at_first = z * (np.arange(n_draws) > 500)
    shapes = [z, z.round(), np.sort(z), np.exp(30 * z), 1 / z, 0 * z, equal_at_first]
    draws = np.array([*shapes, 1e300 * z, 1e-300 * z, 1e15 + z])
    assert_allclose(row_quantiles(draws, levels), np.quantile(draws, levels, axis=1), rtol=1e-11)


def test_a_row_that_has_overflowed_spoils_no_other():
    draws = np.tile(np.arange(301.0), (3, 1))
    draws[0, ::2] = np.nan
    draws[1, 0] = np.inf
    assert_allclose(row_quantiles(draws, (0.1, 0.5))[:, 1:], [[31, 30], [151, 150]])
