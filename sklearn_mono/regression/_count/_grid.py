"""The COM-Poisson normaliser for small counts: one grid for all rows, and a matrix product."""

import numpy as np
from scipy import special

from sklearn_mono._typing import Vector
from sklearn_mono.regression._count._laws import DEPTH, ComPoisson, Jet

COUNTS = np.arange(160.0)  # beyond these, a window for each row is cheaper
LOG_FACTORIALS = special.gammaln(COUNTS + 1)
MAX_NU = 1e3  # raw moments lose too many digits beyond it
BLOCK = 2**15  # terms evaluated at once


def log_total_on_grid(law: ComPoisson, limits: Vector | None) -> Jet | None:
    """Expand the log of the sum of the terms, or give None if the grid does not cover them."""
    nu, anchor = law.dispersion, law.anchor
    log_rate = law.eta + nu * anchor
    widest = log_rate.max() * COUNTS - nu * LOG_FACTORIALS
    size = len(COUNTS) - int(np.argmax(widest[::-1] >= widest.max() - DEPTH))
    size = size if limits is None else int(min(size, limits.max() + 1))
    if size == len(COUNTS) or nu > MAX_NU:
        return None

    y, t = COUNTS[:size], LOG_FACTORIALS[:size]
    powers = np.array([np.ones(size), y, t, y * y, y * t, t * t])
    sums, top = np.empty((6, len(anchor))), np.empty(len(anchor))
    for start in range(0, len(anchor), BLOCK // size):
        rows = slice(start, start + BLOCK // size)
        logs = np.outer(y, log_rate[rows])
        logs -= nu * t[:, None]
        if limits is not None:
            logs[y[:, None] > limits[rows]] = -np.inf
        top[rows] = logs.max(axis=0)
        logs -= top[rows]
        sums[:, rows] = powers @ np.exp(logs, out=logs)

    # The law's own statistics are y - origin, and anchor * y - t - exp(anchor).
    mean_y, mean_t, yy, yt, tt = sums[1:] / sums[0]
    var_y, cov, var_t = yy - mean_y**2, yt - mean_y * mean_t, tt - mean_t**2
    rate = np.exp(anchor)
    origin, mixed = np.round(rate), anchor * var_y - cov
    value = top + np.log(sums[0]) - law.eta * origin - nu * rate
    slope = anchor * mean_y - mean_t - rate
    return np.array([value, mean_y - origin, slope, var_y, mixed, anchor * (mixed - cov) + var_t])
