"""The roots of many increasing functions at once.

SciPy's `find_root` spends several milliseconds on its bookkeeping, which is most of an interval's
time at a few rows.
"""

from collections.abc import Callable

import numpy as np

from sklearn_mono._typing import Indices, Vector

MAX_STEPS = 200
SOLVED = 1e-9  # a value of the function that counts as zero
NARROW = 1e-13  # a bracket that counts as a point, over its ends' size


def find_roots(
    function: Callable[[Vector, Indices], Vector], low: Vector, high: Vector, *, unit: float = 1.0
) -> Vector:
    """Solve function(x, which) = 0 between two ends, by the method of Anderson and Björck.

    `which` numbers the functions that are still unsolved. One without a root gives its nearer end.
    A root smaller than `unit` is found to no more decimals than one of that size.
    """
    which = np.arange(len(low))
    at_low, at_high = function(low, which), function(high, which)
    roots = np.where(at_low >= 0, low, high)
    which = which[(at_low < 0) & (at_high > 0)]
    # The latest point, and the last one on the other side of the root.
    x, value, other, at_other = high[which], at_high[which], low[which], at_low[which]
    for _ in range(MAX_STEPS):
        if not len(which):
            break
        new = roots[which] = x + (other - x) * (value / (value - at_other))
        at_new = function(new, which)
        has_crossed = (at_new > 0) != (value > 0)
        # An end that stays counts for less, so that it moves next time.
        shrinkage = 1 - at_new / value
        at_other = np.where(
            has_crossed, value, at_other * np.where(shrinkage > 0.1, shrinkage, 0.5)
        )
        other = np.where(has_crossed, x, other)
        is_wide = np.abs(new - other) > NARROW * np.maximum(np.abs(new), unit)
        left = is_wide & (np.abs(at_new) > SOLVED)
        which, x, value = which[left], new[left], at_new[left]
        other, at_other = other[left], at_other[left]
    return roots
