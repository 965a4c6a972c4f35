"""A customisable contraction hierarchy (Dibbelt, Strasser and Wagner), which tells a search how far it has to go.

Nodes are removed one by one, and each one's neighbours are joined by shortcuts. That depends on the graph alone.
``customize`` then prices the shortcuts for one cost vector, and ``distance_to`` reads exact distances from them.
"""

from typing import Any, NamedTuple

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel
from fyinv.regions.oracle.wolfe import with_room


class Hierarchy(NamedTuple):
    """Nodes by ``rank``, the order of removal. Rank v is joined to the ranks ``upper[first[v]:first[v + 1]]``."""

    rank: IntArray
    first: IntArray
    upper: Any
    #: For each arc of the graph, its shortcut: twice that one's number, and one more if the arc leads down.
    slots: IntArray
    #: The number of triangles of shortcuts, which is the work of ``customize``.
    triangles: int


class Guide(NamedTuple):
    """Priced shortcuts: rank v's upward ones start at ``first[v]``, and its downward ones at ``first[size + v]``."""

    rank: IntArray
    parent: IntArray
    first: IntArray
    upper: Any
    cost: FloatArray


#: Guides nowhere, which leaves Dijkstra's search.
NO_GUIDE = Guide(*np.zeros((3, 0), np.int64), np.zeros(0, np.uint32), np.zeros(0))  # type: ignore[call-arg]


def contract(tails: IntArray, heads: IntArray, size: int, most_triangles: int) -> Hierarchy | None:
    """Return the hierarchy of these arcs, or None if the graph is too tangled to have a small one."""
    from scipy import sparse

    joined = sparse.csr_array((np.ones(2 * len(tails)), (np.r_[tails, heads], np.r_[heads, tails])), (size, size))
    starts, neighbours = joined.indptr.astype(np.int64), joined.indices.astype(np.int64)
    rank, lower, upper, triangles = _remove_nodes(starts, neighbours, most_triangles)
    if triangles > most_triangles:
        return None
    shortcuts = np.sort(rank[lower] * size + rank[upper])
    tails, heads = rank[tails], rank[heads]
    slots = 2 * np.searchsorted(shortcuts, np.minimum(tails, heads) * size + np.maximum(tails, heads)) + (tails > heads)
    first = np.searchsorted(shortcuts, np.arange(size + 1) * size)
    return Hierarchy(rank, first, (shortcuts % size).astype(np.uint32), slots, triangles)


@kernel
def _remove_nodes(starts: IntArray, lists: IntArray, most_triangles: int) -> Any:
    """Remove nodes of least degree, in sweeps of nodes that do not touch, which keeps the hierarchy shallow."""
    size, used = len(starts) - 1, len(lists)
    rank, marks, touched = np.full(size, -1), np.full(size, -1), np.full(size, -1)
    alive: Any = np.arange(size)
    degree, room = np.empty(size, np.int64), np.empty(size, np.int64)
    for node in range(size):
        degree[node] = room[node] = starts[node + 1] - starts[node]
    lower, upper = np.empty(used, np.int64), np.empty(used, np.int64)
    removed, written, triangles, mark = 0, 0, 0, 0
    while removed < size and triangles <= most_triangles:
        sweep, left, least = removed, 0, size
        for node in alive:
            if rank[node] < 0:
                alive[left], left, least = node, left + 1, min(least, degree[node])
        alive = alive[:left]
        for node in alive:
            count = degree[node]
            if count > least + least // 8 or touched[node] == sweep:
                continue
            rank[node], removed, triangles = removed, removed + 1, triangles + count * (count - 1) // 2
            lower, upper = with_room(lower, written + count), with_room(upper, written + count)
            for k in range(count):
                lower[written + k], upper[written + k] = node, lists[starts[node] + k]
            for other in upper[written : written + count]:
                old = starts[other]
                if degree[other] + count > room[other]:
                    starts[other], room[other] = used, 2 * (degree[other] + count)
                    used += room[other]
                    lists = with_room(lists, used)
                end, mark = starts[other], mark + 1
                for kept in lists[old : old + degree[other]]:
                    lists[end], marks[kept] = kept, mark
                    end += kept != node
                for new in upper[written : written + count]:
                    lists[end] = new
                    end += marks[new] != mark and new != other
                degree[other], touched[other] = end - starts[other], sweep
            written += count
    return rank, lower[:written], upper[:written], triangles


def customize(hierarchy: Hierarchy, costs: FloatArray, prune: bool) -> Guide:
    """Price the shortcuts for the arcs' ``costs``. To ``prune`` triples that work, and speeds each search."""
    rank, first, upper, slots, _ = hierarchy
    prices = np.full((len(upper), 2), np.inf)
    np.minimum.at(prices.reshape(-1), slots, costs)
    _relax(first, upper, prices, False)
    useful = prices < np.inf
    if prune:
        least = prices.copy()
        _relax(first, upper, least, True)
        useful &= least >= prices * (1 - 1e-12)  # A gain that is only rounding must not remove a shortcut.
    kept = np.flatnonzero(useful.T)
    starts: Any = np.searchsorted(kept, np.r_[first[:-1], first + len(upper)])
    parent = np.where(first[1:] > first[:-1], np.r_[upper.astype(np.int64), 0][first[:-1]], -1)
    return Guide(rank, parent, starts, np.tile(upper, 2)[kept], prices.T.ravel()[kept])


@kernel
def _relax(first: IntArray, upper: Any, prices: FloatArray, from_above: bool) -> None:
    """Lower each shortcut's prices, up and down, to those of detours through lower ranks, or through higher ones."""
    size, one = len(first) - 1, np.uint64(1)
    for step in range(size):
        node = size - 1 - step if from_above else step
        stop = np.uint64(first[node + 1])
        for near in range(np.uint64(first[node]), stop):
            across, up, down = np.uint64(first[upper[near]]), prices[near, 0], prices[near, 1]
            for far in range(near + one, stop):
                while upper[across] != upper[far]:
                    across += one
                if from_above:
                    up = min(up, prices[far, 0] + prices[across, 1])
                    down = min(down, prices[across, 0] + prices[far, 1])
                    prices[far, 0] = min(prices[far, 0], prices[near, 0] + prices[across, 0])
                    prices[far, 1] = min(prices[far, 1], prices[across, 1] + prices[near, 1])
                else:
                    prices[across, 0] = min(prices[across, 0], down + prices[far, 0])
                    prices[across, 1] = min(prices[across, 1], prices[far, 1] + up)
                across += one
            prices[near, 0], prices[near, 1] = up, down


@inner
def start_from(guide: Guide, source: int, stamp: int, known: FloatArray, notes: IntArray) -> None:
    """Climb from ``source``, and settle the distances of the ranks above it. ``stamp`` is new for each source."""
    rank, parent, first, upper, cost = guide
    node, depth = rank[source], 0
    while node >= 0:
        known[node], notes[1, depth] = np.inf, node
        node, depth = parent[node], depth + 1
    known[rank[source]] = 0.0
    for step in range(depth):
        node = notes[1, step]
        here = known[node]
        for shortcut in range(np.uint64(first[node]), np.uint64(first[node + 1])):
            known[upper[shortcut]] = min(known[upper[shortcut]], here + cost[shortcut])
    _descend(guide, depth, stamp, known, notes)


@inner
def distance_to(guide: Guide, node: int, stamp: int, known: FloatArray, notes: IntArray) -> float:
    """Return the distance from the source to ``node``, settling the ranks above it that are not yet known."""
    above, depth = guide.rank[node], 0
    while above >= 0 and notes[0, above] != stamp:
        known[above], notes[1, depth] = np.inf, above
        above, depth = guide.parent[above], depth + 1
    _descend(guide, depth, stamp, known, notes)
    return known[guide.rank[node]]


@inner
def _descend(guide: Guide, depth: int, stamp: int, known: FloatArray, notes: IntArray) -> None:
    rank, _, first, upper, cost = guide
    for step in range(depth - 1, -1, -1):
        node = np.uint64(notes[1, step])
        least, at = known[node], node + np.uint64(len(rank))
        for shortcut in range(np.uint64(first[at]), np.uint64(first[at + np.uint64(1)])):
            least = min(least, known[upper[shortcut]] + cost[shortcut])
        known[node], notes[0, node] = least, stamp
