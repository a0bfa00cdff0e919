"""Measures and strategies that tests of several families share."""

import numpy as np
from hypothesis import strategies as st

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2)))


def central_differences(function, x, step=1e-6):
    """Differentiate along the last axis of x, which becomes the last axis of the result."""
    steps = step * np.eye(np.shape(x)[-1])
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in steps], axis=-1)
