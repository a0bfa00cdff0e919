"""Isotonic regression and its envelopes in two dimensions, by sweeps that need no graph.

Blocks are cut at their means as in `_mincut`. In the plane the maximum flow is greedy: sweeping
from left to right, each deficit draws on the highest surplus below it. A sweep back traces the
staircase that bounds the upper set.
"""

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector


def solve_in_plane(heights: Indices, y: Vector, weights: Vector) -> Vector:
    """Minimise sum w (y - z)^2 subject to z[i] <= z[j] where i < j and heights[i] <= heights[j]."""
    n = len(y)
    integers, reals = np.empty((7, n + 1), np.int32), np.empty((7, n))
    integers[0, :n] = np.arange(n)
    integers[1, np.argsort(heights.astype(np.int64) * n + np.arange(n))] = np.arange(n)
    reals[0], reals[1] = y, weights
    fitted = np.empty(n)
    _cut_blocks(integers, reals, np.zeros((7, n // 32 + 1), np.uint32), fitted)
    return fitted


def greatest_below(ranks: Indices, values: Vector, queries: Indices, n_ranks: int) -> Vector:
    """Find for each query the greatest value at or below it, or -inf.

    Points and queries are columns of ranks below `n_ranks`, both sorted by their first rank.
    """
    found = np.empty(queries.shape[1])
    ranks, queries = (np.array(part, dtype=np.int32, order="C") for part in (ranks, queries))
    _sweep(ranks, np.array(values), queries, np.full(n_ranks + 1, -np.inf), found)
    return found


@jit
def _sweep(ranks: Indices, values: Vector, queries: Indices, tree: Vector, found: Vector) -> None:
    # A Fenwick tree of running maxima over the second rank.
    i = 0
    for q in range(len(found)):
        while i < len(values) and ranks[0, i] <= queries[0, q]:
            node = ranks[1, i] + 1
            while node < len(tree) and tree[node] < values[i]:
                tree[node] = values[i]
                node += node & -node
            i += 1
        node, best = queries[1, q] + 1, -np.inf
        while node > 0:
            best = max(best, tree[node])
            node &= node - 1
        found[q] = best


@jit
def _cut_blocks(integers: Indices, reals: Matrix, occupied: Indices, fitted: Vector) -> None:
    # Points move with their block, in which their heights are 0, 1, 2, ...
    point, height, y, w = integers[0], integers[1], reals[0], reals[1]
    spare_point, spare_height, spare_y, spare_w = integers[2], integers[3], reals[2], reals[3]
    # surplus is by height; occupied is a 32-ary tree of bits over the heights that hold one.
    surplus, drawn_from, is_upper = reals[4], integers[4], integers[5]
    ends, floor, ceiling = integers[6], reals[5], reals[6]
    a, ends[0], floor[0], ceiling[0] = 0, len(fitted), -np.inf, np.inf

    while a < len(fitted):
        b = ends[a]
        total, moment = 0.0, 0.0
        for p in range(a, b):
            total += w[p]
            moment += w[p] * (y[p] - y[a])
        mean = min(max(y[a] + moment / total, floor[a]), ceiling[a])
        depth, size = 0, b - a
        while size:
            size >>= 5
            for word in range(size + 1):
                occupied[depth, word] = 0
            depth += 1

        for p in range(a, b):
            mass, h = w[p] * (y[p] - mean), height[p] + np.int64(0)
            drawn_from[p] = h
            if mass > 0:
                surplus[h] = mass
                for level in range(depth):
                    occupied[level, h >> 5] |= 1 << (h & 31)
                    h >>= 5
            while mass < 0:
                level, bits = 0, 0  # find the highest surplus below h: up the tree, then down
                while level < depth:
                    bits = occupied[level, h >> 5] & ((1 << (h & 31)) - 1)
                    h >>= 5
                    if bits:
                        break
                    level += 1
                if not bits:
                    drawn_from[p] = -1
                    break
                while level >= 0:  # the exponent of a float is its highest bit
                    h = (h << 5) + (np.float64(bits).view(np.int64) >> 52) - 1023
                    level -= 1
                    if level >= 0:
                        bits = occupied[level, h] + np.int64(0)
                drawn_from[p] = h
                mass += surplus[h]
                surplus[h] = mass
                if mass <= 0:
                    for level in range(depth):
                        node = h >> (5 * level)
                        occupied[level, node >> 5] ^= 1 << (node & 31)
                        if occupied[level, node >> 5]:
                            break

        step, lower_weight, upper_weight = 0, 0.0, 0.0
        for p in range(b - 1, a - 1, -1):
            if drawn_from[p] < step <= height[p] and drawn_from[p] != height[p]:
                step = height[p] + 1
            upper = height[p] >= step
            is_upper[height[p] + 1] = upper
            upper_weight += w[p] * upper
            lower_weight += w[p] * (1 - upper)
        if lower_weight == 0 or upper_weight == 0:
            for p in range(a, b):
                fitted[point[p]] = mean
            a = b
            continue

        is_upper[0] = 0  # from here on it counts the upper points below each height
        for h in range(b - a):
            is_upper[h + 1] += is_upper[h]
        middle, n_upper = a, 0
        for p in range(a, b):  # written to both sides, kept on one: no branch to mispredict
            h = height[p]
            upper = is_upper[h + 1] - is_upper[h]
            spare_point[n_upper], spare_height[n_upper] = point[p], is_upper[h]
            spare_y[n_upper], spare_w[n_upper] = y[p], w[p]
            point[middle], height[middle] = point[p], h - is_upper[h]
            y[middle], w[middle] = y[p], w[p]
            n_upper += upper
            middle += 1 - upper
        for p in range(n_upper):
            point[middle + p], height[middle + p] = spare_point[p], spare_height[p]
            y[middle + p], w[middle + p] = spare_y[p], spare_w[p]
        ends[middle], floor[middle], ceiling[middle] = b, mean, ceiling[a]
        ends[a], ceiling[a] = middle, mean
