"""Shortest paths on any directed graph: Dijkstra's search or A*, after Johnson's reweighting of negative costs."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel
from fyinv.regions.oracle.wolfe import with_room
from fyinv.regions.paths._graph import Arcs
from fyinv.regions.paths._hierarchy import Guide, distance_to, start_from

# A guide a little short of the truth makes A* see every tied route, so it picks the one that Dijkstra's search does.
_CAUTION = 1 - 1e-9
# Sums of costs up to this do not overflow.
_DEAREST = 1e300
_DISTANCE, _REMAINING = range(2)
_SEEN, _HOPS, _ONWARD, _SETTLED = range(4)


@kernel
def reweight(arcs: Arcs, scores: FloatArray, costs: FloatArray) -> int:
    """Fill ``costs``, by edge, with non-negative ones that rank paths as ``scores`` do, by Bellman-Ford.

    Returns −1, or an edge on a cycle of negative cost; negative costs are then just raised to zero.
    """
    first, tail, head, edge = arcs
    nodes, lowest, largest = len(first) - 1, 0.0, 0.0
    for e in edge:
        costs[e] = min(max(-scores[e], 0.0), _DEAREST)
        lowest, largest = min(lowest, -scores[e]), max(largest, abs(scores[e]))
    if lowest == 0:
        return -1
    potential, parent, walk = np.zeros(nodes), np.full(nodes, -1), np.empty(nodes, np.int64)
    for _ in range(2 * nodes + 2):
        changed = False
        for arc in range(len(edge)):
            reached = potential[tail[arc]] - scores[edge[arc]]
            if reached < potential[head[arc]] - 1e-12 * largest:
                potential[head[arc]], parent[head[arc]], changed = reached, arc, True
        if not changed:
            break
        # A cycle among the parents is negative, and shows long before the passes run out.
        walk[:] = -1
        for origin in range(nodes):
            node = origin
            while walk[node] < 0 and parent[node] >= 0:
                walk[node] = origin
                node = tail[parent[node]]
            if walk[node] == origin:
                return edge[parent[node]]
    for arc in range(len(edge)):
        costs[edge[arc]] = max(potential[tail[arc]] - scores[edge[arc]] - potential[head[arc]], 0.0)
    return -1


@kernel
def negative_cycle(arcs: Arcs, scores: FloatArray) -> tuple[int, int]:
    """Return the first row whose costs make a cycle negative and an edge on it, or (−1, −1)."""
    costs = np.empty(scores.shape[1])
    for row in range(len(scores)):
        culprit = reweight(arcs, scores[row], costs)
        if culprit >= 0:
            return row, culprit
    return -1, -1


@kernel
def _workspace(arcs: Arcs) -> Any:
    """Return the arrays that searches write in: each node's labels, the heap, and what the guide has worked out."""
    nodes, room = len(arcs.first), len(arcs.edge) + 1
    labels, state = np.empty((nodes, 2)), np.full((nodes, 4), -1)
    return labels, state, np.empty(room), np.empty((room, 2), np.int64), np.empty(nodes), np.full((2, nodes), -1)


@inner
def _before(key: float, hops: int, other_key: float, other_hops: int) -> bool:
    return key < other_key or (key == other_key and hops < other_hops)


@inner
def _pop(keys: FloatArray, heap: IntArray, size: int) -> None:
    """Remove the heap's first entry, which leaves ``size``."""
    hole = 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and _before(keys[child + 1], heap[child + 1, 0], keys[child], heap[child, 0]):
            child += 1
        if not _before(keys[child], heap[child, 0], keys[size], heap[size, 0]):
            break
        keys[hole], heap[hole, 0], heap[hole, 1] = keys[child], heap[child, 0], heap[child, 1]
        hole = child
    keys[hole], heap[hole, 0], heap[hole, 1] = keys[size], heap[size, 0], heap[size, 1]


@inner
def _push(keys: FloatArray, heap: IntArray, hole: int, key: float, hops: int, node: int) -> None:
    while hole > 0 and _before(key, hops, keys[(hole - 1) // 2], heap[(hole - 1) // 2, 0]):
        above = (hole - 1) // 2
        keys[hole], heap[hole, 0], heap[hole, 1] = keys[above], heap[above, 0], heap[above, 1]
        hole = above
    keys[hole], heap[hole, 0], heap[hole, 1] = key, hops, node


@inner
def _search(arcs: Arcs, guide: Guide, costs: FloatArray, ends: Any, stamp: int, in_order: bool, space: Any) -> int:
    """Search back from the target until the source, noting each node's onward arc. Returns the nodes settled.

    Among equal costs the fewest edges win, so links that cost nothing do not lead to aimless routes; after that
    the first edge if ``in_order``. ``stamp`` is new for each search, so that nothing needs clearing.
    """
    first, tail, _, edge = arcs
    labels, state, keys, heap, known, notes = space
    (source, target), guided = ends, len(guide.rank) > 0
    if guided:
        start_from(guide, source, stamp, known, notes)
    labels[target, _DISTANCE], state[target, _SEEN], state[target, _HOPS] = 0.0, stamp, 0
    keys[0], heap[0, 0], heap[0, 1], size, settled = 0.0, 0, target, 1, 0
    while size > 0 and heap[0, 1] != source:
        node, size = heap[0, 1], size - 1
        _pop(keys, heap, size)
        if state[node, _SETTLED] == stamp:
            continue
        state[node, _SETTLED], settled = stamp, settled + 1
        distance, hops = labels[node, _DISTANCE], state[node, _HOPS] + 1
        for arc in range(np.uint64(first[node]), np.uint64(first[node + 1])):
            previous, reached = np.uint64(tail[arc]), distance + costs[np.uint64(edge[arc])]
            if state[previous, _SEEN] != stamp:
                state[previous, _SEEN] = stamp
                labels[previous, _REMAINING] = (
                    _CAUTION * distance_to(guide, tail[arc], stamp, known, notes) if guided else 0.0
                )
            elif state[previous, _SETTLED] == stamp:
                continue
            elif not _before(reached, hops, labels[previous, _DISTANCE], state[previous, _HOPS]):
                tied = reached == labels[previous, _DISTANCE] and hops == state[previous, _HOPS]
                if tied and in_order and edge[arc] < edge[state[previous, _ONWARD]]:
                    state[previous, _ONWARD] = arc
                continue
            labels[previous, _DISTANCE], state[previous, _HOPS], state[previous, _ONWARD] = reached, hops, arc
            _push(keys, heap, size, reached + labels[previous, _REMAINING], hops, tail[arc])
            size += 1
    return settled


@kernel
def best_paths(
    arcs: Arcs,
    guide: Guide,
    in_order: bool,
    scores: FloatArray,
    sources: IntArray,
    targets: IntArray,
    tolls: Any,
    start: int,
    stop: int,
) -> Any:
    """Return each row's best path for its scores less its sparse, non-negative tolls, as (work, lengths, edges)."""
    toll_starts, toll_edges, amounts = tolls
    base, costs = np.zeros(scores.shape[1]), np.zeros(scores.shape[1])
    space = _workspace(arcs)
    state = space[1]
    work, lengths = np.zeros(stop - start, np.int64), np.zeros(stop - start, np.int64)
    edges, written = np.empty(1024, np.int64), 0
    for i in range(start, stop):
        if i == start or len(scores) > 1:
            reweight(arcs, scores[i if len(scores) > 1 else 0], base)
            costs = base.copy()
        for p in range(toll_starts[i], toll_starts[i + 1]):
            costs[toll_edges[p]] += amounts[p]
        node = sources[i]
        work[i - start] = _search(arcs, guide, costs, (node, targets[i]), i, in_order, space)
        length = state[node, _HOPS]
        for p in range(toll_starts[i], toll_starts[i + 1]):
            costs[toll_edges[p]] = base[toll_edges[p]]
        edges = with_room(edges, written + length)
        for step in range(length):
            edges[written + step], node = arcs.edge[state[node, _ONWARD]], arcs.head[state[node, _ONWARD]]
        lengths[i - start], written = length, written + length
    return work, lengths, edges[:written]
