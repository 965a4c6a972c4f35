"""Shortest paths on any directed graph: Dijkstra's search, after Johnson's reweighting if a cost is negative."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel
from fyinv.regions.oracle.wolfe import with_room
from fyinv.regions.paths._graph import Arcs


@kernel
def _reweight(arcs: Arcs, scores: FloatArray, costs: FloatArray) -> int:
    """Fill ``costs``, by edge, with non-negative ones that rank paths as ``scores`` do, by Bellman-Ford.

    Returns −1, or an edge on a cycle of negative cost; negative costs are then just raised to zero.
    """
    first, tail, head, edge = arcs
    nodes, lowest, largest = len(first) - 1, 0.0, 0.0
    for e in edge:
        costs[e] = max(-scores[e], 0.0)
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
        culprit = _reweight(arcs, scores[row], costs)
        if culprit >= 0:
            return row, culprit
    return -1, -1


@inner
def _before(key: float, hops: int, other_key: float, other_hops: int) -> bool:
    return key < other_key or (key == other_key and hops < other_hops)


@inner
def _search(
    arcs: Arcs,
    costs: FloatArray,
    source: int,
    target: int,
    distance: FloatArray,
    state: IntArray,
    keys: FloatArray,
    heap: IntArray,
) -> None:
    """Search back from ``target`` until ``source``. ``state`` gets each node's edge count and onward arc.

    Among equal costs the fewest edges win, so links that cost nothing do not lead to aimless routes.
    """
    first, tail, _, edge = arcs
    for node in range(len(distance)):
        distance[node] = np.inf
    distance[target], state[target, 0] = 0.0, 0
    keys[0], heap[0, 0], heap[0, 1], size = 0.0, 0, target, 1
    while size > 0:
        key, hops, node = keys[0], heap[0, 0], heap[0, 1]
        if node == source:
            return
        size -= 1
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
        if key != distance[node] or hops != state[node, 0]:
            continue
        for arc in range(first[node], first[node + 1]):
            previous, reached = tail[arc], key + min(costs[edge[arc]], 1e300)
            if _before(reached, hops + 1, distance[previous], state[previous, 0]):
                distance[previous], state[previous, 0], state[previous, 1] = reached, hops + 1, arc
                hole = size
                size += 1
                while hole > 0 and _before(reached, hops + 1, keys[(hole - 1) // 2], heap[(hole - 1) // 2, 0]):
                    above = (hole - 1) // 2
                    keys[hole], heap[hole, 0], heap[hole, 1] = keys[above], heap[above, 0], heap[above, 1]
                    hole = above
                keys[hole], heap[hole, 0], heap[hole, 1] = reached, hops + 1, previous


@kernel
def best_paths(
    arcs: Arcs,
    scores: FloatArray,
    sources: IntArray,
    targets: IntArray,
    toll_starts: IntArray,
    toll_edges: IntArray,
    tolls: FloatArray,
    start: int,
    stop: int,
) -> Any:
    """Return each row's best path for its scores less its sparse, non-negative tolls, as (lengths, edges)."""
    first, _, head, edge = arcs
    nodes = len(first) - 1
    base, costs = np.zeros(scores.shape[1]), np.zeros(scores.shape[1])
    distance, state = np.empty(nodes), np.zeros((nodes, 2), np.int64)
    keys, heap = np.empty(len(edge) + 1), np.empty((len(edge) + 1, 2), np.int64)
    lengths, edges, written = np.zeros(stop - start, np.int64), np.empty(1024, np.int64), 0
    for i in range(start, stop):
        if i == start or len(scores) > 1:
            _reweight(arcs, scores[i if len(scores) > 1 else 0], base)
            costs[:] = base
        for p in range(toll_starts[i], toll_starts[i + 1]):
            costs[toll_edges[p]] += tolls[p]
        _search(arcs, costs, sources[i], targets[i], distance, state, keys, heap)
        for p in range(toll_starts[i], toll_starts[i + 1]):
            costs[toll_edges[p]] = base[toll_edges[p]]
        node = sources[i]
        lengths[i - start] = state[node, 0]
        edges = with_room(edges, written + state[node, 0])
        for _ in range(state[node, 0]):
            edges[written] = edge[state[node, 1]]
            node = head[state[node, 1]]
            written += 1
    return lengths, edges[:written]
