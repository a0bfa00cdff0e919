"""Componentwise comparisons of points in any dimension, 512 at a time in bitsets.

Points are the columns of an array of ranks. Memory is linear in their number.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_mono._limits import ORDER_EDGES, blocks
from sklearn_mono._numerics.jit import jit, subroutine
from sklearn_mono._typing import Index, Indices

WORDS = 8  # one cache line
CHUNK = 64 * WORDS
FIRST_ROOM = 64  # the slots that each point's list of edges starts with
NO_PIVOT = 2**32 - 1
Z_BITS = 18  # the Z-curve passes through 2**Z_BITS cells

# The position of a word's only set bit is _BIT[word * _DE_BRUIJN >> 58].
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_BIT = np.argsort((np.uint64(1) << np.arange(64, dtype=np.uint64)) * _DE_BRUIJN >> np.uint64(58))

Bitsets = NDArray[np.uint64]


class Graph(NamedTuple):
    """A directed graph: the successors of v are ``heads[start[v]:stop[v]]``.

    The indices are unsigned, which spares the compiled loops a test for negative ones.
    """

    start: NDArray[np.uint32]
    stop: NDArray[np.uint32]
    heads: NDArray[np.uint32]

    @classmethod
    def from_edges(cls, edges: Indices, n_vertices: int) -> "Graph":
        """Build the graph of an (m, 2) array of tails and heads."""
        degree = np.bincount(edges[:, 0], minlength=n_vertices).astype(np.uint32)
        stop = np.cumsum(degree, dtype=np.uint32)
        return cls(stop - degree, stop, edges[np.argsort(edges[:, 0]), 1].astype(np.uint32))

    def edges(self) -> Indices:
        """List the tails and heads, as an (m, 2) array."""
        degree = (self.stop - self.start).astype(np.intp)
        tails = np.repeat(np.arange(len(degree)), degree)
        slots = np.arange(len(tails)) + (self.stop - np.cumsum(degree))[tails]
        return np.column_stack([tails, self.heads[slots]])


def cover_graph(ranks: Indices) -> tuple[Indices, Graph]:
    """Join each point to those directly above it; all other comparisons follow from these.

    `ranks` holds distinct points in lexicographic order. Vertex v of the graph is the point
    ``order[v]``.
    """
    order = _z_order(ranks)
    ranks = np.ascontiguousarray(ranks[:, order], dtype=np.uint32)
    n = len(order)
    room = min(FIRST_ROOM, n)
    used = room * n
    start = np.arange(0, used, room, dtype=np.uint32)
    graph = Graph(start, start.copy(), np.empty(2 * used + 8 * CHUNK, np.uint32))
    limit = start + room
    pivots = np.full(n, NO_PIVOT, np.uint32)
    buffer = np.empty((n, WORDS), np.uint64)
    left = np.empty(WORDS, np.uint64)
    for first in range(0, n, CHUNK):
        above = _above(ranks[:, first : first + CHUNK], ranks, buffer[: first + CHUNK], n)
        row, used = _add_covers(above, first, 0, graph, limit, pivots, used, left)
        while row < len(above):
            graph = graph._replace(heads=_enlarged(graph.heads, used, n))
            row, used = _add_covers(above, first, row, graph, limit, pivots, used, left)
    return order, graph


def _enlarged(heads: NDArray[np.uint32], used: int, n_points: int) -> NDArray[np.uint32]:
    """Double the room for edges, up to its limit, and keep those in use."""
    ORDER_EDGES.check(len(heads) + 1, f"Ordering {n_points:,} design points takes at least")
    larger = np.empty(min(2 * len(heads), int(ORDER_EDGES.most)), np.uint32)
    larger[:used] = heads[:used]
    return larger


def first_above(ranks: Indices, queries: Indices, n_ranks: int) -> Indices:
    """Find for each query the first point at or above it, or -1. Ranks are below `n_ranks`."""
    found = np.full(queries.shape[1], -1)
    pending = np.arange(len(found))
    ranks = ranks.astype(np.uint32)
    queries = queries.astype(np.uint32, order="C")
    buffer = np.empty((len(found), WORDS), np.uint64)
    for first in range(0, ranks.shape[1], CHUNK):
        above = _above(ranks[:, first : first + CHUNK], queries, buffer[: len(pending)], n_ranks)
        n_pending = _settle(above, first, pending, queries, found)
        pending = pending[:n_pending]
        if not n_pending:
            break
    return found


def _z_order(ranks: Indices) -> Indices:
    """Sort along a Z-curve, which lists lower points first and keeps neighbours together.

    A word of a bitset is then a small cell, and most cells lie wholly outside a point's orthant or
    wholly behind one of its covers.
    """
    coarse = ranks[:Z_BITS].astype(np.int64)
    d = len(coarse)
    bits = Z_BITS // d
    cells = (coarse << bits) // (coarse.max(axis=1, keepdims=True) + 1)
    spread = sum((np.arange(2**bits) >> bit & 1) << (bit * d) for bit in range(bits))
    key = (np.asarray(spread)[cells] << np.arange(d)[:, None]).sum(axis=0)
    return np.argsort(key * len(key) + np.arange(len(key)))


def _above(chunk: Indices, queries: Indices, out: Bitsets, n_ranks: int) -> Bitsets:
    """Set bit j of ``out[i]`` where point j of the chunk is at or above query i."""
    for inputs in blocks(len(chunk), CHUNK * WORDS):
        part = np.ascontiguousarray(chunk[inputs])
        tops = np.zeros((len(part), part.shape[1] + 1, WORDS), np.uint64)
        count = np.empty((len(part), n_ranks), np.uint16)
        marks = np.empty_like(out) if inputs.start else out
        _mark(part, np.argsort(part), queries[inputs], tops, count, marks)
        if inputs.start:
            out &= marks
    return out


@jit
def _mark(
    chunk: Indices, order: Indices, queries: Indices, tops: Bitsets, count: Indices, out: Bitsets
) -> None:
    """In input k, count[k, r] points have rank r or more, and tops[k, c] holds the c highest."""
    d, m = chunk.shape
    for k in range(d):
        end = count.shape[1]
        for c in range(m):
            j = order[k, m - 1 - c]
            for r in range(np.uint64(chunk[k, j] + 1), np.uint64(end)):
                count[k, r] = c
            end = chunk[k, j] + 1
            for w in range(WORDS):
                tops[k, c + 1, w] = tops[k, c, w]
            tops[k, c + 1, j >> 6] |= np.uint64(1) << np.uint64(j & 63)
        for r in range(end):
            count[k, r] = m
    for i in range(len(out)):
        c = count[0, queries[0, i]]
        for w in range(WORDS):
            out[i, w] = tops[0, c, w]
        for k in range(1, d):
            if c == 0:
                break
            c = count[k, queries[k, i]]
            for w in range(WORDS):
                out[i, w] &= tops[k, c, w]


@jit
def _add_covers(
    above: Bitsets,
    first: int,
    row: int,
    graph: Graph,
    limit: Indices,
    pivots: Indices,
    used: int,
    left: Bitsets,
) -> tuple[int, int]:
    """Append each point's covers within one chunk, from `row` on, until the pool may overflow.

    A point's pivot is the cover at the front of its list. Return the next row and the slots used.
    """
    for i in range(row, len(above)):
        if _is_settled(above, i, pivots[i]):
            continue
        most_slots = 4 * (np.int64(graph.stop[i] - graph.start[i]) + CHUNK + FIRST_ROOM)
        if used + most_slots > len(graph.heads):
            return i, used
        _strike_covered(above, i, graph, left)
        for w in range(WORDS):  # the lowest point left is a cover
            while left[w]:
                j = first + 64 * w + _lowest_bit(left[w])
                left[w] &= left[w] - np.uint64(1)
                if j != i:
                    for v in range(w, WORDS):
                        left[v] &= ~above[j, v]
                    used = _append(graph, limit, used, i, j)
        if graph.start[i] < graph.stop[i]:
            pivots[i] = graph.heads[graph.start[i]]
    return len(above), used


@subroutine
def _is_settled(above: Bitsets, i: int, pivot: Index) -> bool:
    """Tell whether the chunk lies outside a point's orthant or behind its pivot, as most do."""
    seen = np.uint64(0)
    for w in range(WORDS):
        seen |= above[i, w]
    if seen and pivot != NO_PIVOT:
        seen = np.uint64(0)
        for w in range(WORDS):
            seen |= above[i, w] & ~above[pivot, w]
    return not seen


@subroutine
def _strike_covered(above: Bitsets, i: int, graph: Graph, left: Bitsets) -> None:
    """Leave in `left` the points above point i that lie above none of its known covers."""
    heads = graph.heads
    start = graph.start[i]
    stop = graph.stop[i]
    for w in range(WORDS):
        word = above[i, w]
        edge = start
        while word and edge < stop:
            word &= ~above[heads[edge], w]
            edge += np.uint32(1)
        left[w] = word
        if not word and edge > start:  # the cover that cleared this word may clear the next
            edge -= np.uint32(1)
            heads[edge], heads[start] = heads[start], heads[edge]


@subroutine
def _append(graph: Graph, limit: Indices, used: int, tail: int, head: Index) -> int:
    """Add an edge. A list that has outgrown its room moves to the end of the pool."""
    if graph.stop[tail] == limit[tail]:
        size: Index = np.int64(graph.stop[tail] - graph.start[tail])
        for edge in range(size):
            graph.heads[used + edge] = graph.heads[graph.start[tail] + edge]
        graph.start[tail] = used
        graph.stop[tail] = used + size
        used += 2 * size
        limit[tail] = used
    graph.heads[graph.stop[tail]] = head
    graph.stop[tail] += 1
    return used


@subroutine
def _lowest_bit(word: Index) -> Index:
    """Find the position of the lowest set bit of an unsigned word."""
    return _BIT[(word & (~word + np.uint64(1))) * _DE_BRUIJN >> np.uint64(58)]


@jit
def _settle(above: Bitsets, first: int, pending: Indices, queries: Indices, found: Indices) -> int:
    """Answer the queries that have a point above them, and move the others to the front."""
    kept = 0
    for i in range(len(pending)):
        w = 0
        while w < WORDS and not above[i, w]:
            w += 1
        if w < WORDS:
            found[pending[i]] = first + 64 * w + _lowest_bit(above[i, w])
        else:
            pending[kept] = pending[i]
            for k in range(len(queries)):
                queries[k, kept] = queries[k, i]
            kept += 1
    return kept
