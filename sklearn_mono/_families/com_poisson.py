"""The Conway-Maxwell-Poisson distribution, for counts that vary more or less than Poisson ones."""

from dataclasses import replace

import numpy as np
from scipy import special

from sklearn_mono._families.base import MAX_COUNT, Dispersion, Parameters
from sklearn_mono._families.counts import DEPTH, CountFamily, Pilot
from sklearn_mono._families.jets import ETA, JET_SIZE, VALUE, D, Jet
from sklearn_mono._families.special import TINY, poisson_kernel, poisson_peak, tabulated
from sklearn_mono._limits import CACHE_BLOCK, blocks
from sklearn_mono._numerics.links import capped_exp
from sklearn_mono._typing import Vector

GRID = np.arange(160.0)  # beyond these counts, a window for each row is cheaper
LOG_FACTORIALS = special.gammaln(GRID + 1)
MAX_GRID_NU = 1e3  # raw moments lose too many digits beyond it
MAX_START_NU = 100.0


class ComPoisson(CountFamily):
    """The terms are ``lambda^y / y!^nu``, with ``log lambda = eta + nu * anchor``.

    They are computed as ``exp(eta y) Poisson(y; exp(anchor))^nu``. With the anchor near the log of
    the mean nothing large cancels, and eta and nu are nearly orthogonal, as log lambda and nu
    are not. Parameters without an anchor have log lambda as their eta.
    """

    dispersion = Dispersion("nu", null=1.0)
    normalised = False
    anchored = True
    exposure_scales_mean = False

    def terms(self, y: Vector, at: Parameters) -> Jet:
        anchor = _anchor(at)
        kernel = poisson_kernel(y, anchor)[0]
        jet = np.zeros((JET_SIZE, *kernel.shape))
        jet[ETA] = y - np.round(capped_exp(anchor))
        jet[D] = kernel + tabulated(poisson_peak, y)
        jet[VALUE] = at.eta * jet[ETA] + at.dispersion * jet[D]
        return jet

    def observed(self, y: Vector, at: Parameters) -> Jet:
        # Between whole numbers the smooth term exceeds both neighbours, without bound as nu grows.
        whole = np.floor(y)
        jet = self.terms(whole, at)
        if (whole == y).all():
            return jet
        return jet + (y - whole) * (self.terms(whole + 1, at) - jet)

    def mode(self, at: Parameters) -> Vector:
        return capped_exp(_anchor(at) + at.eta / np.maximum(at.dispersion, TINY))

    def mean_slope(self, at: Parameters) -> Vector:
        """Where the counts are too large to sum, differentiate the mode, which is the mean."""
        slope = super().mean_slope(at)
        return np.where(np.isinf(slope), self.mode(at) / np.maximum(at.dispersion, TINY), slope)

    def stable_form(self, at: Parameters) -> tuple[CountFamily, Parameters]:
        """Anchor distributions at their modes, unless they have anchors."""
        if at.anchor is not None:
            return self, at
        anchor = np.log1p(np.minimum(self.mode(at), MAX_COUNT if at.limits is None else at.limits))
        return self, replace(at, eta=at.eta - at.dispersion * anchor, anchor=anchor)

    def starts(self, pilot: Pilot) -> list[Vector]:
        """Match the moments, since the variance is about the mean over nu, or take nu = 1."""
        nu = 1 / max(pilot.pearson, 1 / MAX_START_NU)
        return [np.append(nu * pilot.untruncated, nu), np.append(pilot.poisson, 1.0)]

    def caution(self, at: Parameters) -> str | None:
        if at.limits is not None or not np.any((at.dispersion == 0) & (at.eta >= 0)):
            return None
        return (
            "With nu = 0 the distribution has no mean where lambda reaches 1, so some "
            'predictions are huge. For counts this overdispersed, use "negative_binomial".'
        )

    def log_total(self, at: Parameters) -> Jet:
        size = _grid_size(at)
        return super().log_total(at) if size is None else _log_total_on_grid(at, size)


def _anchor(at: Parameters) -> Vector:
    return np.zeros_like(at.eta) if at.anchor is None else at.anchor


def _grid_size(at: Parameters) -> int | None:
    """Count the points of a grid that serves all rows, if there is such a grid."""
    nu = at.dispersion
    if np.ndim(nu) or nu > MAX_GRID_NU:
        return None
    widest = (at.eta + nu * _anchor(at)).max() * GRID - nu * LOG_FACTORIALS
    size = len(GRID) - int(np.argmax(widest[::-1] >= widest.max() - DEPTH))
    if at.limits is not None:
        size = int(min(size, at.limits.max() + 1))
    return size if size < len(GRID) else None


def _log_total_on_grid(at: Parameters, size: int) -> Jet:
    """Sum small counts by one matrix product, from the moments of y and t = log y!."""
    nu = at.dispersion
    anchor = _anchor(at)
    log_rate = at.eta + nu * anchor
    y = GRID[:size]
    t = LOG_FACTORIALS[:size]
    powers = np.array([np.ones(size), y, t, y * y, y * t, t * t])
    sums = np.empty((len(powers), len(anchor)))
    top = np.empty(len(anchor))
    for rows in blocks(len(anchor), size, 2 * CACHE_BLOCK):
        logs = np.outer(y, log_rate[rows])
        logs -= nu * t[:, None]
        if at.limits is not None:
            logs[y[:, None] > at.limits[rows]] = -np.inf
        top[rows] = logs.max(axis=0)
        logs -= top[rows]
        sums[:, rows] = powers @ np.exp(logs, out=logs)

    mean_y, mean_t, mean_yy, mean_yt, mean_tt = sums[1:] / sums[0]
    var_y = mean_yy - mean_y**2
    cov = mean_yt - mean_y * mean_t
    var_t = mean_tt - mean_t**2

    # The statistics of the anchored terms are y - origin, and anchor * y - t - exp(anchor).
    rate = np.exp(anchor)
    origin = np.round(rate)
    value = top + np.log(sums[0]) - at.eta * origin - nu * rate
    slope = anchor * mean_y - mean_t - rate
    mixed = anchor * var_y - cov
    return np.array([value, mean_y - origin, slope, var_y, mixed, anchor * (mixed - cov) + var_t])
