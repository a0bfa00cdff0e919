"""The doubt of a mean near a floor or a ceiling at which several design points tie.

Runs that only now and then leave a floor are like a rare count: their variance is some *size* times
the height of their mean. A region in which none left it has no scatter, but its mean may still be
that of a few departures. Left-out errors measure the size, which is slight for exact runs.
"""

import numpy as np

from sklearn_mono._typing import Vector

TIED = 1e-9  # of the range
DEPARTURES = 3.7  # two deviations then reach Poisson's 95% bound, for half the design without any


def doubt_at_ties(means: Vector, held_out: Vector, n_points: int) -> float:
    """Find the least deviation of the mean. `means` may be a sample of all `n_points`."""
    low, high = means.min(), means.max()
    heights = [means - low, high - means]
    totals = [each.sum() for each in heights if np.count_nonzero(each < TIED * (high - low)) > 1]
    if not totals:
        return 0.0
    errors = np.clip(held_out, low, high) - means
    size = errors @ (errors / min(totals))
    return float(DEPARTURES * size / n_points)
