"""The floors and ceilings that runs show."""

import numpy as np
import pytest
from scipy.special import expit

from sklearn_mono import IsotonicPartialOrderRegressor

RNG = np.random.default_rng(0)
X = RNG.random((40, 2))
SUM = X.sum(axis=1)
NO = np.inf
SHOWN = {
    "a wait": ((1 + X[:, 1]) / (1.1 - X[:, 0]) * RNG.gamma(20, 0.05, 40), (0, NO)),
    "counts": (RNG.poisson(np.exp(3 * SUM - 3)), (0, NO)),
    "a spill with rounding errors": (5 * np.maximum(SUM - 1, 0) + RNG.normal(0, 1e-9, 40), (0, NO)),
    "a probability": (expit(8 * SUM - 8), (0, 1)),
    "successes": (1.0 * (RNG.normal(1, 0.2, 40) < SUM), (0, 1)),
    "a fill rate": (np.minimum(0.5 + SUM / 2, 1), (0, 1)),
    "a plane within 0 and 1": (SUM / 2, (-NO, NO)),
    "a noisy plane": (1 + SUM + RNG.normal(0, 0.1, 40), (-NO, NO)),
    "growth from below zero": (np.exp(SUM + 0.5) - 1.5, (-NO, NO)),
    "a profit": (SUM - 0.5, (-NO, NO)),
    "equal results": (np.zeros(40), (-NO, NO)),
}


def limits(X, y, **options):
    model = IsotonicPartialOrderRegressor(1, **options).fit(X, y)
    return model.y_min_, model.y_max_


@pytest.mark.parametrize("name", SHOWN)
def test_auto_takes_the_limits_that_the_runs_show_and_mirrors_them(name):
    y, (low, high) = SHOWN[name]
    assert limits(X, y) == (low, high)
    assert limits(-X, -y) == (-high, -low)


def test_a_plane_on_a_grid_just_happens_to_end_at_0_and_1():
    grid = np.indices((3, 3)).reshape(2, -1).T / 2
    assert limits(grid, grid[:, 0]) == (-NO, NO)


def test_a_stated_limit_overrules_a_shown_one():
    y = SHOWN["a probability"][0]
    assert limits(X, y, y_min=None) == (-NO, 1)
    assert limits(X, y, y_min=0.2, y_max=np.inf) == (0.2, NO)
    assert limits(X, y, y_min=2) == (2, NO)


@pytest.mark.parametrize("limit", ["zero", np.nan, [0, 1], np.inf])
def test_a_bad_limit_is_named(limit):
    with pytest.raises(ValueError, match="y_min must be a finite number or 'auto' or None"):
        limits(X, SUM, y_min=limit)
