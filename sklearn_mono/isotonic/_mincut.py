"""Weighted isotonic regression on any directed graph, by recursive minimum cuts.

The vertices whose fitted value exceeds t are the upper set of greatest total w (y - t), and finding
it is a minimum cut. Cut a block at its mean: either nothing lies above and the block is one level
set, or its two parts are independent problems.

Cuts come from the lowest-label pseudoflow algorithm (Hochbaum 2008). Flow runs only on the edges of
a forest whose roots hold all surplus and deficit, so the graph needs no capacities and no reverse
edges. A tree with a surplus looks for an edge to a vertex labelled one lower, hangs itself there
and pushes its surplus to that vertex's root; if it finds none, its label rises. Once some label has
no vertex, no surplus can pass it, and the vertices above it are the upper set.
"""

import numpy as np

from sklearn_mono._numerics.jit import jit
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.isotonic._dominance import Graph


def solve_on_graph(graph: Graph, y: Vector, weights: Vector) -> Vector:
    """Minimise sum w (y - z)^2 subject to z[i] <= z[j] on every edge. Cycles are allowed."""
    n = len(y)
    fitted = np.empty(n)
    _cut_blocks(
        np.array(y, dtype=float),
        np.array(weights, dtype=float),
        graph.start,
        graph.stop.copy(),
        graph.heads,
        np.arange(n, dtype=np.int32),
        np.empty(n, np.uint32),
        np.empty((13, n + 3), np.int32),
        np.empty((4, n)),
        fitted,
    )
    return fitted


@jit
def _cut_blocks(
    y: Vector,
    w: Vector,
    start: Indices,
    stop: Indices,
    heads: Indices,
    order: Indices,
    edge: Indices,
    integers: Indices,
    reals: Matrix,
    fitted: Vector,
) -> None:
    # The forest. The edge to v's parent carries flow[v], and points to the parent if forward[v].
    parent, child, after, before = integers[0], integers[1], integers[2], integers[3]
    forward, flow, excess = integers[4], reals[0], reals[1]
    # Labels, how many vertices bear each, and per label a queue of the roots with a surplus.
    label, count, front, back = integers[5], integers[6], integers[7], integers[8]
    behind, unvisited, spare = integers[9], integers[10], integers[11]
    # The block order[a:ends[a]] has its fitted values in [floor[a], ceiling[a]]. Clipping to these
    # keeps the result monotone in spite of rounding.
    ends, floor, ceiling = integers[12], reals[2], reals[3]
    a, ends[0], floor[0], ceiling[0] = 0, len(y), -np.inf, np.inf

    while a < len(y):
        b = ends[a]
        origin, total, moment = y[order[a]], 0.0, 0.0
        for p in range(a, b):
            total += w[order[p]]
            moment += w[order[p]] * (y[order[p]] - origin)
        mean = min(max(origin + moment / total, floor[a]), ceiling[a])

        rounding = 0.0
        for p in range(a, b):
            v = order[p]
            excess[v] = w[v] * (y[v] - mean)
            rounding += 2e-16 * abs(excess[v])
            parent[v], child[v], label[v], edge[v] = -1, -1, 0, start[v]
        for level in range(b - a + 3):
            count[level], front[level] = 0, -1
        count[0] = b - a
        for p in range(a, b):
            v = order[p]
            if excess[v] > rounding:
                if front[1] < 0:
                    back[1] = v
                label[v], behind[v], front[1] = 1, front[1], v
                count[0] -= 1
                count[1] += 1

        level = 1
        while True:
            while level < b - a + 2 and front[level] < 0:
                level += 1
            if front[level] < 0 or (level > 0 and count[level - 1] == 0):
                break
            root = front[level]
            front[level] = behind[root]

            # Search the part of the tree that shares the root's label, and relabel what fails.
            v, target, unvisited[root] = root, -1, child[root]
            while True:
                e = edge[v] if level > 0 else stop[v]
                while e < stop[v] and label[heads[e]] != level - 1:
                    e += np.uint32(1)
                edge[v] = e
                if e < stop[v]:
                    target = heads[e]
                    break
                c = unvisited[v]
                while c >= 0 and label[c] != level:
                    c = after[c]
                if c >= 0:
                    unvisited[v], unvisited[c] = after[c], child[c]
                    v = c
                    continue
                label[v], edge[v] = level + 1, start[v]
                count[level] -= 1
                count[level + 1] += 1
                if v == root:
                    break
                v = parent[v]

            # Hang the tree from the target by v, reversing the path from v to the root.
            carried, pointing = 0.0, 1
            while target >= 0 and v >= 0:
                old = parent[v]
                if old >= 0:
                    if before[v] >= 0:
                        after[before[v]] = after[v]
                    else:
                        child[old] = after[v]
                    if after[v] >= 0:
                        before[after[v]] = before[v]
                if child[target] >= 0:
                    before[child[target]] = v
                parent[v], before[v], after[v], child[target] = target, -1, child[target], v
                carried, flow[v] = flow[v], carried
                pointing, forward[v] = 1 - forward[v], pointing
                target, v = v, old

            # Push the surplus to the new root. An edge that cannot take back so much breaks.
            v, amount, excess[root] = root, excess[root], 0.0
            while v >= 0 and amount > 0:
                old = parent[v]
                if old >= 0 and (forward[v] or flow[v] >= amount):
                    flow[v] += amount if forward[v] else -amount
                    v = old
                    continue
                queued = excess[v] > rounding
                excess[v] += amount
                if old >= 0:
                    amount, parent[v] = flow[v], -1
                    excess[v] -= amount
                    if before[v] >= 0:
                        after[before[v]] = after[v]
                    else:
                        child[old] = after[v]
                    if after[v] >= 0:
                        before[after[v]] = before[v]
                if excess[v] > rounding and not queued:
                    if front[label[v]] < 0:
                        front[label[v]] = v
                    else:
                        behind[back[label[v]]] = v
                    back[label[v]], behind[v] = v, -1
                    level = min(level, label[v])
                v = old

        middle, n_upper, lower_weight = a, 0, 0.0
        for p in range(a, b):
            v = order[p]
            if label[v] < level:
                order[middle] = v
                middle += 1
                lower_weight += w[v]
            else:
                spare[n_upper] = v
                n_upper += 1
        for p in range(n_upper):
            order[middle + p] = spare[p]
        if n_upper == 0 or lower_weight == 0:
            for p in range(a, b):
                fitted[order[p]] = mean
            a = b
            continue

        # Edges across the cut are satisfied for good: move them behind stop, keeping the graph.
        for p in range(a, middle):
            v = order[p]
            kept = start[v]
            for e in range(start[v], stop[v]):
                head = heads[e]
                heads[e], heads[kept] = heads[kept], head
                kept += np.uint32(label[head] < level)
            stop[v] = kept
        ends[middle], floor[middle], ceiling[middle] = b, mean, ceiling[a]
        ends[a], ceiling[a] = middle, mean
