"""The parameters `y_min` and `y_max`: the floor and the ceiling of a response."""

import math
from itertools import product
from typing import Any

import numpy as np
from scipy.special import boxcox

from sklearn_mono._inputs.design_points import group_rows
from sklearn_mono._inputs.parameters import check_number, is_option
from sklearn_mono._inputs.runs import Runs
from sklearn_mono._typing import Matrix, Vector

CLEAR_GAIN = 2.0  # of the log likelihood, by which a scale that ends at a limit must be the best
BEYOND = 0.25  # how far past that limit a rival scale ends, in ranges of the runs
POWERS = (0.0, 0.5)  # a logarithm suits waits, and a square root counts
ROUNDING = 1e-6  # of the range
MAX_JUDGED = 500  # runs, evenly spread over the ranks of the response


def resolve_range(y_min: Any, y_max: Any, runs: Runs) -> tuple[float, float]:
    """Read the limits. None is no limit, and "auto" is one that the runs show."""
    shown = (-math.inf, math.inf)
    if is_option(y_min, ["auto"]) or is_option(y_max, ["auto"]):
        shown = _shown_range(runs)
    low = _read_limit("y_min", y_min, shown[0], -math.inf)
    high = _read_limit("y_max", y_max, shown[1], math.inf)
    if low <= high:
        return low, high
    if is_option(y_min, ["auto"]):
        return -math.inf, high
    if is_option(y_max, ["auto"]):
        return low, math.inf
    raise ValueError(f"y_min={y_min} is above y_max={y_max}, which leaves no value to fit.")


def _read_limit(name: str, limit: Any, shown: float, none: float) -> float:
    if is_option(limit, ["auto"]):
        return shown
    if limit is None or (isinstance(limit, float) and limit == none):
        return none
    check_number(name, limit, options=["auto", None])
    return float(limit)


def _shown_range(runs: Runs) -> tuple[float, float]:
    """Look for a floor at 0 and a share's ceiling at 1, or their mirror images if y <= 0."""
    y = runs.y
    slack = ROUNDING * np.ptp(y)
    is_positive = y.min() >= -slack
    if np.ptp(y) <= ROUNDING * np.abs(y).max() or not (is_positive or y.max() <= slack):
        return -math.inf, math.inf
    size = np.abs(y)
    ranks = np.linspace(0, len(y) - 1, min(len(y), MAX_JUDGED)).astype(np.intp)
    rows = np.argsort(size)[ranks]
    rows = rows[group_rows(np.column_stack([size[rows], runs.X[rows]]))[0]]  # without repeats
    size = size[rows]
    for limit in (0.0, 1.0):
        size[np.abs(size - limit) <= slack] = limit
    has_zero, has_one = _shown_limits(runs.columns.expand(runs.X[rows]), size)
    if is_positive:
        return 0.0 if has_zero else -math.inf, 1.0 if has_one else math.inf
    return -1.0 if has_one else -math.inf, 0.0 if has_zero else math.inf


def _shown_limits(terms: Matrix, y: Vector) -> tuple[bool, bool]:
    """Say whether a response that is never negative shows a limit at 0, and whether at 1.

    It does if the runs pile up there. It also does if they level off or scatter less toward it. A
    plane then fits them clearly better on a scale that ends at the limit than on one without an
    end, and about as well as on one that ends beyond the limit.
    """
    may_be_share = 1 - BEYOND * np.ptp(y) <= y.max() <= 1
    y = y if may_be_share else y / y.max()
    beyond = BEYOND * np.ptp(y)
    floors = [math.inf, 0.0, beyond]
    ceilings = floors if may_be_share else [math.inf]
    scales = [_scale(y, *choice) for choice in product(floors, ceilings, POWERS)]
    misfits, df = _misfits(terms, np.column_stack(scales))
    if df and misfits[0] <= ROUNDING**2 * np.var(y):  # a plane just happens to end there
        return False, False
    misfits = np.maximum(misfits, ROUNDING**2 * np.var(y))
    log_likelihood = -df / 2 * np.log(misfits).reshape(len(floors), len(ceilings), -1)

    def shows(limit: float, others: tuple[int, int]) -> bool:
        no_end, at_limit, past_limit = log_likelihood.max(axis=others)
        levels_off = at_limit > max(no_end + CLEAR_GAIN, past_limit - CLEAR_GAIN)
        return bool(levels_off or np.count_nonzero(y == limit) > 1)

    is_share = bool(may_be_share) and shows(1.0, (0, 2))
    return is_share or shows(0.0, (1, 2)), is_share


def _scale(y: Vector, below: float, above: float, power: float) -> Vector:
    """Transform as Box and Cox (1964) do, from ends that lie so far below 0 and above 1.

    The slopes have a geometric mean of 1, so that the misfits of all scales compare.
    """
    if below == above == math.inf:
        return y
    values = np.zeros(len(y))
    slopes = np.zeros(len(y))
    for sign, room in [(1, y + below), (-1, 1 - y + above)]:
        if np.isfinite(room[0]):
            room = np.maximum(room, room[room > 0].min() / 2)
            values += sign * boxcox(room, power)
            slopes += room ** (power - 1)
    return values / np.exp(np.log(slopes).mean())


def _misfits(terms: Matrix, Y: Matrix) -> tuple[Vector, int]:
    """Find the mean squared residual of a plane through each column, and the degrees of freedom."""
    width = np.ptp(terms, axis=0)
    centred = (terms - terms.mean(axis=0)) / np.where(width > 0, width, 1)
    Y = Y - Y.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(centred, Y)
    return np.mean((Y - centred @ slopes) ** 2, axis=0), len(Y) - 1 - int(rank)
