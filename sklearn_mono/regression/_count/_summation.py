"""Sums over all counts, or all up to a limit, at a cost that does not grow with the counts.

Only a window about the mode matters. A short one is summed term by term. In a long one the terms
vary slowly, so their sum is an integral with corrections at its ends (Euler-Maclaurin).
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import special

from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._count._grid import log_total_on_grid
from sklearn_mono.regression._count._laws import (
    D_D,
    DEPTH,
    ETA,
    ETA_D,
    ETA_ETA,
    MAX_COUNT,
    VALUE,
    ComPoisson,
    D,
    Jet,
    Law,
)

NARROW = 3  # no window is searched for more finely
FEW = 24  # under a limit this low, all counts are summed
SHORT = 200  # the longest window that is summed term by term
HEAD = 32  # the terms taken singly before an integral, as log y! bends sharply near 0
N_GAUSS = 80
N_CORRECTIONS = 12
BLOCK = 2**14  # terms evaluated at once


def check_summable(y: Vector) -> None:
    """Refuse counts so large that floats cannot tell them from their neighbours."""
    if y.max() > MAX_COUNT / 10:
        raise ValueError(
            f"y has the count {y.max():g}, and the limit is {MAX_COUNT / 10:g}. Count in larger "
            "units, or model log(y) as a continuous response."
        )


def log_total(law: Law, limits: Vector | None) -> Jet:
    """Expand the log of the sum of the terms."""
    total = np.zeros((6, len(law.eta)))
    if law.normalised and limits is None:
        return total
    if isinstance(law, ComPoisson) and (on_grid := log_total_on_grid(law, limits)) is not None:
        return on_grid
    total[VALUE] = np.inf  # stays so where the mode is out of reach
    for rows, _, terms, probabilities, log_sum in _distributions(law, limits):
        mean = np.einsum("jmn,mn->jn", terms, probabilities)
        eta, d = terms[ETA] - mean[ETA], terms[D] - mean[D]
        for k, left, right in [(ETA_ETA, eta, eta), (ETA_D, eta, d), (D_D, d, d)]:
            mean[k] += np.einsum("mn,mn,mn->n", left, right, probabilities)
        mean[VALUE] = log_sum
        total[:, rows] = mean
    return total


def expected_count(law: Law, limits: Vector | None) -> Vector:
    """Compute the mean of each distribution."""
    if law.normalised and limits is None:
        return law.mean()
    mean = law.mode()  # stays so where the mode is out of reach, and as good as the mean
    for rows, counts, _, probabilities, _ in _distributions(law, limits):
        mean[rows] = np.einsum("mn,mn->n", counts, probabilities)
    return mean if limits is None else np.minimum(mean, limits)


def pmf(law: Law, limits: Vector | None, counts: Vector) -> Matrix:
    """Compute the probability of each count (column) under each distribution (row)."""
    total, probabilities = log_total(law, limits)[VALUE], np.zeros((len(counts), len(law.eta)))
    possible = np.flatnonzero((counts >= 0) & (counts == np.floor(counts)))
    size = BLOCK // len(total) + 1
    for start in range(0, len(possible), size):
        block = possible[start : start + size]
        logs = law.terms(counts[block, None])[VALUE] - total
        inside = counts[block, None] <= (np.inf if limits is None else limits)
        probabilities[block] = np.exp(np.where(inside, logs, -np.inf))
    return probabilities.T


def _distributions(
    law: Law, limits: Vector | None
) -> Iterator[tuple[Indices, Matrix, Jet, Matrix, Vector]]:
    """Yield blocks of rows with their nodes, the terms and probabilities there, and the log sum."""
    low, high = _window(law, limits)
    order = np.argsort(high - low)
    order = order[low[order] < MAX_COUNT / 2]
    n_short = np.count_nonzero((high - low)[order] < SHORT)
    for group, rule in [(order[:n_short], _every_count), (order[n_short:], _euler_maclaurin)]:
        size = BLOCK // int(np.max((high - low)[group], initial=0).clip(max=SHORT) + 1)
        for start in range(0, len(group), size):
            rows = group[start : start + size]
            counts, weights = rule(low[rows], high[rows])
            terms = law[rows].terms(counts)
            top = terms[VALUE].max(axis=0)
            mass = weights * np.exp(terms[VALUE] - top)
            total = mass.sum(axis=0)
            yield rows, counts, terms, mass / total, top + np.log(total)


def _window(law: Law, limits: Vector | None) -> tuple[Vector, Vector]:
    """Find the first and last count whose term matters."""
    zeros = np.zeros(len(law.eta))
    limits = zeros + MAX_COUNT if limits is None else np.minimum(limits, MAX_COUNT)
    if limits.max() <= FEW:
        return zeros, limits
    mode = np.floor(np.fmin(law.mode(), limits))
    floor = law.terms(mode)[VALUE] - DEPTH
    return (
        mode - _reach(law, mode, floor, -1, np.where(mode < MAX_COUNT, mode, 0)),
        mode + _reach(law, mode, floor, 1, limits - mode),
    )


def _reach(law: Law, mode: Vector, floor: Vector, side: int, room: Vector) -> Vector:
    """Bracket the distance at which the terms fall below `floor`, and narrow it to a tenth."""
    near, far = np.zeros(len(mode)), room.copy()
    trial = np.minimum(np.ceil(4 * np.sqrt(mode)) + NARROW, room)
    rows = np.flatnonzero(room > NARROW)
    while len(rows):
        matters = law[rows].terms(mode[rows] + side * trial[rows])[VALUE] > floor[rows]
        near[rows[matters]], far[rows[~matters]] = trial[rows[matters]], trial[rows[~matters]]
        rows = rows[far[rows] - near[rows] > np.maximum(far[rows] / 10, NARROW)]
        trial = np.minimum(np.floor((near + far) / 2), np.where(near > 0, 4 * near, np.inf))
    return far


def _every_count(low: Vector, high: Vector) -> tuple[Matrix, Matrix]:
    counts = low + np.arange((high - low).max() + 1)[:, None]
    return np.minimum(counts, high), (counts <= high).astype(float)


def _euler_maclaurin(low: Vector, high: Vector) -> tuple[Matrix, Matrix]:
    """Make nodes and weights that sum a smooth function from `low` to `high`.

    The integral is in log y, which serves a narrow peak and a tail of many decades alike.
    """
    nodes, weights, corrections = _unit_rules()
    start = low + HEAD - 0.5
    length = np.log1p((high + 0.5 - start) / start)
    inner = start + start * np.expm1(nodes[:, None] * length)
    ends = np.r_[np.ones(HEAD), corrections]
    ends[HEAD - N_CORRECTIONS : HEAD] -= corrections[::-1]
    counts = [low + np.arange(HEAD)[:, None], high - np.arange(N_CORRECTIONS)[:, None], inner]
    return np.vstack(counts), np.vstack(
        [np.repeat(ends[:, None], len(low), axis=1), weights[:, None] * length * inner]
    )


@functools.cache
def _unit_rules() -> tuple[Vector, Vector, Vector]:
    """Make Gauss's rule on [0, 1], and the weights of the last terms that turn it into a sum.

    With the backward difference t, the sum up to n exceeds the integral up to n + 1/2 by
    ``1 / t + (1 - t)^(-1/2) / log(1 - t)`` applied to the term n.
    """
    nodes, weights = special.roots_legendre(N_GAUSS)
    k = np.arange(N_CORRECTIONS + 1)
    root, log = special.binom(k - 0.5, k), 1 / (k + 1)  # (1 - t)^(-1/2) and -log(1 - t) / t
    quotient = np.linalg.solve(np.tril(log[np.abs(k[:, None] - k)]), root)
    differences = (-1.0) ** k[:-1, None] * special.binom(k[:-1], k[:-1, None])
    return (nodes + 1) / 2, weights / 2, -differences @ quotient[1:]
