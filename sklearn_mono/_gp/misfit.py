"""How much of a process's noise may be *misfit*: detail of the response that it has missed.

Without replicates the likelihood cannot tell the two apart, but only misfit belongs in the interval
of the mean. Two things bear on it. A few runs may have missed much of a surface, and many have not.
And noise would now and then reverse the order of two runs, where jumps and kinks keep it.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, log_ndtr

from sklearn_mono._gp.evidence import State
from sklearn_mono._typing import Matrix

MAX_COMPARED = 400  # design points
SLIGHT = 0.1  # a fall of so many deviations of its noise does not count
LEAST_VARIANCE = 1e-30


def misfit_probability(state: State) -> float:
    """Find the probability that the learned noise of unreplicated runs is all misfit.

    Its prior odds are the square of the scarcity of the design points.
    """
    log_odds = 2 * np.log(state.data.scarcity)
    return float(expit(log_odds - _log_chance_of_order(state)))


def spacing(X: Matrix) -> float:
    """Find half the typical distance to the nearest design point. No process sees finer detail."""
    nearest = KDTree(X).query(X[:: 1 + len(X) // MAX_COMPARED], k=2)[0][:, 1]
    return float(np.median(nearest)) / 2


def _log_chance_of_order(state: State) -> float:
    """Find the log probability that noise leaves all runs in order, or 0 if it did not.

    Two runs are in order unless the one that lies further uphill in every input is the lower.
    """
    data = state.data
    points = slice(None, None, 1 + len(data) // MAX_COMPARED)
    uphill = data.X[points] * np.where(data.slopes < 0, -1, 1)
    precedes = ~np.eye(len(uphill), dtype=bool)
    for column in uphill.T:
        precedes &= column[:, None] <= column
    lower, upper = np.nonzero(precedes)
    variance = state.learned_noise[points] + LEAST_VARIANCE
    std = np.sqrt(variance[upper] + variance[lower])
    mean = data.mean[points]
    if (mean[lower] - mean[upper] > SLIGHT * std).any():
        return 0.0
    fitted = state.fitted()[points]
    rise = np.maximum(fitted[upper] - fitted[lower], 0)
    return float(log_ndtr(rise / std + SLIGHT).sum())
