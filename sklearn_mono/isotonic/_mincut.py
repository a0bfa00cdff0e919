"""Weighted isotonic regression on any directed graph, by recursive minimum cuts.

The vertices whose fitted value exceeds t are the upper set of greatest total w (y - t), and finding
it is a minimum cut. Cut a block at its mean: either nothing lies above and the block is one level
set, or its two parts are independent problems.

Cuts come from the lowest-label pseudoflow algorithm (Hochbaum 2008). Flow runs only on the edges of
a forest whose roots hold all surplus and deficit, so the graph needs no capacities and no reverse
edges. A tree with a surplus looks for an edge to a vertex labelled one lower, hangs itself there
and pushes its surplus to that vertex's root; if it finds none, its label rises. Once some label has
no vertex, no surplus can pass it, and the vertices above it are the upper set.

The edges are either listed in a `graph`, or found as needed in `boxes` of points. The other
argument is None, so that its branches are not compiled. Both searches are in this file because
numba's cache watches only the file of the kernel.
"""

from typing import NamedTuple

import numpy as np

from sklearn_mono._numerics.jit import jit, subroutine
from sklearn_mono._typing import Index, Indices, Mask, Records, Vector
from sklearn_mono.isotonic._dominance import Graph

NONE = -1
ROUNDING = 2e-16  # of a block's total absolute excess: a smaller surplus is none

VERTEX = np.dtype(
    [
        ("excess", "f8"),  # a surplus if positive, a deficit if negative
        ("flow", "f8"),  # on the edge to the parent
        ("forward", "i4"),  # whether that edge points to the parent
        ("parent", "i4"),
        ("child", "i4"),  # the first one
        ("before", "i4"),  # the siblings on either side
        ("after", "i4"),
        ("unvisited", "i4"),  # the child at which a search goes on
        ("edge", "u4"),  # the edge, or the point in the boxes, at which it goes on
        ("behind", "i4"),  # the next root in the queue
    ]
)
# How many vertices bear a label, and the ends of its queue of roots with a surplus.
LEVEL = np.dtype([("count", "i4"), ("front", "i4"), ("back", "i4")])
# The block that starts at a position. Clipping to its limits keeps the order in spite of rounding.
BLOCK = np.dtype([("end", "i8"), ("floor", "f8"), ("ceiling", "f8")])

BOX_BITS = 4
FAN = 1 << BOX_BITS  # entries in a box, which the processor compares at once
PADDING = -(2**30)  # below any query, and far enough from overflow

# Before `position`, no point with a label below `level` lies above the low corner of a box.
CURSOR = np.dtype([("level", "i4"), ("position", "i4")])


class Boxes(NamedTuple):
    """A k-d tree, in which a cut finds the points above a point without any list of edges.

    Sixteen points make a box, sixteen boxes make a box of the next tier, and so on. The *entry* of
    a point holds its ranks and its negated label, and that of a box holds the maxima of these. A
    search for a point that lies above another and has a lower label then enters only the boxes
    whose entries are at or above its query.
    """

    entries: Indices  # flat, by box, then by row, then by place in the box
    tiers: Indices  # the first box of each tier, from the points upward, and then their number
    corners: Indices  # the least ranks in each box of points
    cursors: Records  # one for each box of points
    query: Indices  # work space for the entry that is sought
    rows: tuple[int, ...]  # the rows of an entry, as a tuple so that the compiler knows how many

    @classmethod
    def of(cls, ranks: Indices, labels: Indices) -> "Boxes":
        """Pack points that are in the order of `_tree_order`."""
        entries = np.vstack([ranks, -labels]).astype(np.int32)
        tiers: list[Indices] = []
        while not tiers or len(tiers[-1]) > 1:
            n_unused = FAN - entries.shape[1] % FAN
            padded = np.pad(entries, [(0, 0), (0, n_unused)], constant_values=PADDING)
            tiers.append(padded.reshape(len(entries), -1, FAN).swapaxes(0, 1))
            entries = tiers[-1].max(axis=2).T
        corners = np.minimum.reduceat(ranks.T, np.arange(0, len(labels), FAN))
        return cls(
            entries=np.concatenate(tiers).ravel(),
            tiers=np.cumsum([0, *map(len, tiers)]),
            corners=np.array(corners, dtype=np.int32, order="C"),
            cursors=np.zeros(len(corners), CURSOR),
            query=np.empty(len(entries), np.int32),
            rows=tuple(range(len(entries))),
        )


def solve_on_graph(graph: Graph, y: Vector, weights: Vector) -> Vector:
    """Minimise sum w (y - z)^2 subject to z[i] <= z[j] on every edge. Cycles are allowed."""
    n = len(y)
    blocks = np.empty(n, BLOCK)
    blocks[0] = n, -np.inf, np.inf
    fitted = np.empty(n)
    _cut_blocks(
        y=np.array(y, dtype=float),
        w=np.array(weights, dtype=float),
        graph=graph._replace(stop=graph.stop.copy()),
        order=np.arange(n, dtype=np.uint32),
        blocks=blocks,
        forest=np.empty(n, VERTEX),
        label=np.empty(n, np.int32),
        levels=np.empty(n + 3, LEVEL),
        spare=np.empty(n, np.uint32),
        fitted=fitted,
    )
    return fitted


def upper_set(ranks: Indices, excess: Vector) -> Mask:
    """Mark the upper set of greatest total excess, among distinct points in lexicographic order."""
    n = len(excess)
    order = _tree_order(ranks)
    rounding = ROUNDING * np.abs(excess).sum()
    members = np.arange(n, dtype=np.uint32)
    forest = np.empty(n, VERTEX)
    forest["excess"] = excess[order]
    forest["parent"] = NONE
    forest["child"] = NONE
    forest["edge"] = members - members % FAN
    label = (excess[order] > rounding).astype(np.int32)
    boxes = Boxes.of(ranks[:, order], label)
    gap = _cut_points(members, rounding, boxes, forest, label, np.empty(n + 3, LEVEL))
    is_upper = np.empty(n, dtype=bool)
    is_upper[order] = label >= gap
    return is_upper


def _tree_order(ranks: Indices) -> Indices:
    """Halve the points by one input after another, down to boxes.

    They must come in lexicographic order, which breaks ties. No point then lies in an earlier box
    than one below it.
    """
    d, n = ranks.shape
    order = np.arange(n)
    for depth, bits in enumerate(range((n - 1).bit_length(), BOX_BITS, -1)):
        size = 1 << bits
        keys = ranks[depth % d, order].astype(np.int64) << 32 | order
        whole, rest = np.split(keys, [n - n % size])
        whole.reshape(-1, size).partition(size // 2)
        if len(rest) > size // 2:
            rest.partition(size // 2)
        order = keys & (2**32 - 1)
    return order


@jit
def _cut_points(
    members: Indices,
    rounding: float,
    boxes: Boxes,
    forest: Records,
    label: Indices,
    levels: Records,
) -> int:
    _label_surpluses(members, rounding, forest, label, levels)
    return _find_gap(len(members), rounding, None, boxes, forest, label, levels)


@jit
def _cut_blocks(
    y: Vector,
    w: Vector,
    graph: Graph,
    order: Indices,
    blocks: Records,
    forest: Records,
    label: Indices,
    levels: Records,
    spare: Indices,
    fitted: Vector,
) -> None:
    """Cut the first unfinished block of `order` until every block is a level set."""
    first = 0
    while first < len(y):
        block = blocks[first]
        members = order[first : block.end]
        mean = min(max(_mean(members, y, w), block.floor), block.ceiling)
        rounding = _plant(members, y, w, mean, graph, forest)
        _label_surpluses(members, rounding, forest, label, levels)
        gap = _find_gap(len(members), rounding, graph, None, forest, label, levels)
        n_lower, lower_weight = _partition(members, w, label, gap, spare)
        if n_lower == len(members) or lower_weight == 0:
            for v in members:
                fitted[v] = mean
            first = block.end
            continue

        _drop_cut_edges(members[:n_lower], graph, label, gap)
        upper = blocks[first + n_lower]
        upper.end = block.end
        upper.floor = mean
        upper.ceiling = block.ceiling
        block.end = first + n_lower
        block.ceiling = mean


# The pseudoflow algorithm


@subroutine
def _mean(members: Indices, y: Vector, w: Vector) -> float:
    """Average about one member's value, so that equal values give exactly that value."""
    origin = y[members[0]]
    total = moment = 0.0
    for v in members:
        total += w[v]
        moment += w[v] * (y[v] - origin)
    return origin + moment / total


@subroutine
def _plant(
    members: Indices, y: Vector, w: Vector, mean: float, graph: Graph, forest: Records
) -> float:
    """Make each vertex a tree of its own. Return the rounding error of the excesses."""
    rounding = 0.0
    for v in members:
        vertex = forest[v]
        vertex.excess = w[v] * (y[v] - mean)
        vertex.parent = vertex.child = NONE
        vertex.edge = graph.start[v]
        rounding += ROUNDING * abs(vertex.excess)
    return rounding


@subroutine
def _label_surpluses(
    members: Indices, rounding: float, forest: Records, label: Indices, levels: Records
) -> None:
    """Queue the vertices with a surplus at label 1, highest first. The others get label 0."""
    for level in range(len(members) + 3):
        levels[level].count = 0
        levels[level].front = NONE
    for position in range(len(members) - 1, -1, -1):
        v = members[position]
        label[v] = forest[v].excess > rounding
        levels[label[v]].count += 1
        if label[v]:
            _enqueue(np.int64(v), forest, levels[1])


@subroutine
def _enqueue(root: Index, forest: Records, queue: Records) -> None:
    if queue.front == NONE:
        queue.front = root
    else:
        forest[queue.back].behind = root
    queue.back = root
    forest[root].behind = NONE


@subroutine
def _find_gap(
    size: int,
    rounding: float,
    graph: Graph | None,
    boxes: Boxes | None,
    forest: Records,
    label: Indices,
    levels: Records,
) -> int:
    """Move the surpluses as far as they go. Return the least label of the upper set."""
    level: Index = np.int64(1)
    while True:
        while level < size + 2 and levels[level].front == NONE:
            level += 1
        root = np.int64(levels[level].front)
        if root == NONE or (level > 0 and levels[level - 1].count == 0):
            return level
        levels[level].front = forest[root].behind
        v, target = _search(root, level, graph, boxes, forest, label, levels)
        if target == NONE:
            _enqueue(root, forest, levels[level + 1])
        else:
            _hang(v, target, forest)
            level = min(level, _push(root, rounding, forest, label, levels))


@subroutine
def _search(
    root: Index,
    level: Index,
    graph: Graph | None,
    boxes: Boxes | None,
    forest: Records,
    label: Indices,
    levels: Records,
) -> tuple[Index, Index]:
    """Find an edge one level down from the part of a tree at `level`, and relabel what has none."""
    v = root
    forest[v].unvisited = forest[v].child
    while True:
        vertex = forest[v]
        if graph is not None:
            stop = graph.stop[v]
            edge = vertex.edge if level > 0 else stop
            while edge < stop and label[graph.heads[edge]] != level - 1:
                edge += np.uint32(1)
            vertex.edge = edge
            if edge < stop:
                return v, np.int64(graph.heads[edge])
        if boxes is not None and level > 0 and vertex.edge < len(label):
            vertex.edge = _next_above(boxes, v, level, np.int64(vertex.edge), len(label))
            if vertex.edge < len(label):
                return v, np.int64(vertex.edge)

        child = vertex.unvisited
        while child != NONE and label[child] != level:
            child = forest[child].after
        if child != NONE:
            vertex.unvisited = forest[child].after
            forest[child].unvisited = forest[child].child
            v = child
            continue

        label[v] = level + 1
        if graph is not None:
            vertex.edge = graph.start[v]
        if boxes is not None:
            vertex.edge = v - v % FAN
            _set_label(boxes, v, level + 1)
        levels[level].count -= 1
        levels[level + 1].count += 1
        if v == root:
            return v, np.int64(NONE)
        v = vertex.parent


@subroutine
def _hang(v: Index, target: Index, forest: Records) -> None:
    """Hang a tree from `target` by its vertex v, reversing the path from v to its root."""
    flow = 0.0
    forward = 1
    while v != NONE:
        vertex = forest[v]
        parent = vertex.parent
        if parent != NONE:
            _detach(vertex, forest)
        sibling = forest[target].child
        if sibling != NONE:
            forest[sibling].before = v
        forest[target].child = v
        vertex.parent = target
        vertex.before = NONE
        vertex.after = sibling
        flow, vertex.flow = vertex.flow, flow
        forward, vertex.forward = 1 - vertex.forward, forward
        target = v
        v = parent


@subroutine
def _detach(vertex: Records, forest: Records) -> None:
    if vertex.before == NONE:
        forest[vertex.parent].child = vertex.after
    else:
        forest[vertex.before].after = vertex.after
    if vertex.after != NONE:
        forest[vertex.after].before = vertex.before
    vertex.parent = NONE


@subroutine
def _push(v: Index, rounding: float, forest: Records, label: Indices, levels: Records) -> int:
    """Push a surplus to the root. Return the least label at which a new surplus was queued.

    An edge that cannot take back so much breaks, and leaves the rest in the tree below it.
    """
    lowest: Index = len(levels)
    amount = forest[v].excess
    forest[v].excess = 0.0
    while v != NONE and amount > 0:
        vertex = forest[v]
        parent = vertex.parent
        if parent != NONE and (vertex.forward or vertex.flow >= amount):
            vertex.flow += amount if vertex.forward else -amount
        else:
            was_queued = vertex.excess > rounding
            vertex.excess += amount
            if parent != NONE:
                amount = vertex.flow
                vertex.excess -= amount
                _detach(vertex, forest)
            if vertex.excess > rounding and not was_queued:
                _enqueue(v, forest, levels[label[v]])
                lowest = min(lowest, label[v])
        v = parent
    return lowest


@subroutine
def _partition(
    members: Indices, w: Vector, label: Indices, gap: int, spare: Indices
) -> tuple[int, float]:
    """Move the vertices below the gap to the front. Return their number and their weight."""
    n_lower = n_upper = 0
    lower_weight = 0.0
    for v in members:
        if label[v] < gap:
            members[n_lower] = v
            n_lower += 1
            lower_weight += w[v]
        else:
            spare[n_upper] = v
            n_upper += 1
    for position in range(n_upper):
        members[n_lower + position] = spare[position]
    return n_lower, lower_weight


@subroutine
def _drop_cut_edges(lower: Indices, graph: Graph, label: Indices, gap: int) -> None:
    """Move the edges across the cut, which hold for good, behind `stop`. None is lost."""
    heads = graph.heads
    for v in lower:
        kept = graph.start[v]
        for edge in range(graph.start[v], graph.stop[v]):
            head = heads[edge]
            heads[edge] = heads[kept]
            heads[kept] = head
            kept += np.uint32(label[head] < gap)
        graph.stop[v] = kept


# The search in boxes


@subroutine
def _next_above(boxes: Boxes, v: Index, level: Index, start: Index, n: Index) -> Index:
    """Find the first point from `start` on that lies above v, with a label below `level`, or n.

    Labels only rise, so one search from the low corner of a box speeds up those of all its points.
    """
    box = v >> BOX_BITS
    cursor = boxes.cursors[box]
    query = boxes.query
    d = len(boxes.rows) - 1
    query[d] = 1 - level
    if cursor.level < level:
        cursor.level = level
        cursor.position = box << BOX_BITS
    if cursor.level == level and cursor.position < n:
        for k in range(d):
            query[k] = boxes.corners[box, k]
        cursor.position = _first_match(boxes, np.int64(cursor.position), n)
    start = max(start, cursor.position)
    if start == n:
        return n
    for k in range(d):
        query[k] = boxes.entries[_slot(boxes, box, k, v % FAN)]
    return _first_match(boxes, start, n)


@subroutine
def _set_label(boxes: Boxes, v: Index, label: Index) -> None:
    """Enter a point's label, and then the least label of each box that holds it."""
    entries = boxes.entries
    row = len(boxes.rows) - 1
    value = np.int32(-label)
    for tier in range(len(boxes.tiers) - 1):
        box = boxes.tiers[tier] + (v >> BOX_BITS)
        own = _slot(boxes, box, row, v % FAN)
        if entries[own] == value:
            return
        entries[own] = value
        for place in range(FAN):
            value = np.int32(max(value, entries[_slot(boxes, box, row, place)]))
        v >>= BOX_BITS


@subroutine
def _first_match(boxes: Boxes, start: Index, n: Index) -> Index:
    """Enter the next box that matches the query, and leave a box in which none is left."""
    tier = 0
    box = start >> BOX_BITS
    place = start % FAN
    while tier < len(boxes.tiers) - 1:
        matches = np.int64(_matches(boxes, boxes.tiers[tier] + box)) >> place << place
        if matches:
            lowest = matches & -matches  # a power of 2, whose exponent is its place
            box = (box << BOX_BITS) + (np.float64(lowest).view(np.int64) >> 52) - 1023
            if tier == 0:
                return box
            tier -= 1
            place = 0
        else:
            tier += 1
            place = box % FAN + 1
            box >>= BOX_BITS
    return n


@subroutine
def _matches(boxes: Boxes, box: Index) -> Index:
    """Set a bit for each entry of a box that is at or above the query: no difference is negative.

    The casts keep the arithmetic in 32 bits, which lets the compiler vectorise it.
    """
    bits = np.uint32(0)
    for place in range(FAN):
        signs = np.int32(0)
        for row in range(len(boxes.rows)):
            difference = boxes.entries[_slot(boxes, box, row, place)] - boxes.query[row]
            signs = np.int32(signs | np.int32(difference))
        bits = np.uint32(bits | (np.uint32(1 << place) if signs >= 0 else np.uint32(0)))
    return bits


@subroutine
def _slot(boxes: Boxes, box: Index, row: Index, place: Index) -> Index:
    return np.uint64((box * len(boxes.rows) + row) * FAN + place)
