"""The quantiles of many rows of draws, several times as fast as by numpy's partitions."""

import numpy as np

from sklearn_mono._numerics.jit import subroutine, vector_jit
from sklearn_mono._typing import Indices, Matrix, Vector

N_BINS = 512
N_PILOTS = 128  # the first draws, which place the bins
REACH = 4.0  # of the bins from the mean, in mean absolute deviations; the outer two take the rest


def row_quantiles(draws: Matrix, levels: tuple[float, ...]) -> Matrix:
    """Do as ``np.quantile(draws, levels, axis=1)``, for two or more columns."""
    last = draws.shape[1] - 1
    places = np.multiply(levels, last)
    ranks = np.minimum(places.astype(np.intp), last - 1)
    wanted = np.array(sorted({*ranks, *(ranks + 1)}))
    found = np.empty((len(wanted), len(draws)))
    _order_statistics(np.ascontiguousarray(draws), wanted, found)
    below, above = found[wanted.searchsorted([ranks, ranks + 1])]
    return below + (places - ranks)[:, None] * (above - below)


@vector_jit
def _order_statistics(draws: Matrix, ranks: Indices, found: Matrix) -> None:
    """Make a histogram of each row, and search only the bins that hold the rising `ranks`."""
    n = draws.shape[1]
    n_pilots = min(n, N_PILOTS)
    bin_of, counts = np.empty(n, np.uint32), np.empty(N_BINS, np.uint32)
    is_searched, ranks_among = np.empty(N_BINS, np.uint32), np.empty(len(ranks), np.uint32)
    searched = np.empty(n)
    for row in range(len(draws)):
        values = draws[row]
        mean = deviation = 0.0
        for i in range(n_pilots):
            mean += values[i] / n_pilots
        for i in range(n_pilots):
            deviation += abs(values[i] - mean) / n_pilots
        scale = N_BINS / (2 * REACH * deviation)
        for i in range(n):
            place = (values[i] - mean) * scale + N_BINS / 2
            place = place if place > 0 else 0.0  # also for NaN, as where all draws are equal
            bin_of[i] = np.int32(place if place < N_BINS - 1 else N_BINS - 1)
        for b in range(N_BINS):
            counts[b] = is_searched[b] = 0
        for i in range(n):
            counts[bin_of[i]] += 1

        b = n_below = n_skipped = 0
        for k in range(len(ranks)):
            while n_below + counts[b] <= ranks[k]:
                n_below += counts[b]
                n_skipped += 0 if is_searched[b] else counts[b]
                b += 1
            is_searched[b] = 1
            ranks_among[k] = ranks[k] - n_skipped
        n_searched = 0
        for i in range(n):
            if is_searched[bin_of[i]]:
                searched[n_searched] = values[i]
                n_searched += 1
        for k in range(len(ranks)):
            first = ranks_among[k - 1] + 1 if k else 0
            found[k, row] = _select(searched, first, n_searched - 1, ranks_among[k])


@subroutine
def _select(values: Vector, first: int, last: int, rank: int) -> float:
    """Partition the values from `first` to `last` at a rank, and give its value (Hoare 1961)."""
    while first < last:
        pivot = values[rank]
        i, j = first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < rank:
            first = i
        if rank < i:
            last = j
    return values[rank]
