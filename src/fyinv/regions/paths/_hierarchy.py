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
    #: The lowest rank above each one that it is joined to, or −1.
    parent: IntArray
    first: IntArray
    upper: Any
    #: The shortcuts in the order of their upper ends, each with where its lower end's shortcuts stop.
    arriving: Any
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
    lower, upper = np.divmod(shortcuts, size)
    parent = np.where(first[1:] > first[:-1], np.r_[upper, 0][first[:-1]], -1)
    order = np.argsort(upper, kind="stable")
    arriving = np.column_stack([order, first[lower[order] + 1]]).astype(np.uint32)
    return Hierarchy(rank, parent, first, upper.astype(np.uint32), arriving, slots, triangles)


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
    rank, parent, first, upper, arriving, slots, _ = hierarchy
    prices = np.full((len(upper), 2), np.inf)
    np.minimum.at(prices.reshape(-1), slots, costs)
    _price(first, upper, arriving, prices, np.empty((len(rank), 2)))
    if prune:
        least = prices.copy()
        _price_from_above(first, upper, least)
        prices[least < prices * (1 - 1e-12)] = np.inf  # A gain that is only rounding must not remove a shortcut.
    starts, ends, kept = np.zeros(2 * len(rank) + 1, np.int64), np.empty(prices.size, np.uint32), np.empty(prices.size)
    _keep_finite(first, upper, prices, starts, ends, kept)
    return Guide(rank, parent, starts, ends, kept)


@kernel
def _price(first: IntArray, upper: Any, arriving: Any, prices: FloatArray, row: FloatArray) -> None:
    """Lower each shortcut's prices, up and down, to those of detours through lower ranks.

    One rank's prices are spread out in ``row`` meanwhile, so that no triangle has to search for its third side.
    """
    taken = 0
    for node in range(len(first) - 1):
        own = range(np.uint64(first[node]), np.uint64(first[node + 1]))
        for shortcut in own:
            row[upper[shortcut], 0], row[upper[shortcut], 1] = prices[shortcut, 0], prices[shortcut, 1]
        while taken < len(arriving) and upper[arriving[taken, 0]] == node:
            near, taken = np.uint64(arriving[taken, 0]), taken + 1
            up, down = prices[near, 0], prices[near, 1]
            for far in range(near + np.uint64(1), np.uint64(arriving[taken - 1, 1])):
                other = upper[far]
                going, coming = down + prices[far, 0], up + prices[far, 1]
                going, coming = min(row[other, 0], going), min(row[other, 1], coming)
                row[other, 0], row[other, 1] = going, coming
        for shortcut in own:
            prices[shortcut, 0], prices[shortcut, 1] = row[upper[shortcut], 0], row[upper[shortcut], 1]


@kernel
def _price_from_above(first: IntArray, upper: Any, prices: FloatArray) -> None:
    """Lower the prices further, to those of detours through higher ranks."""
    one = np.uint64(1)
    for node in range(len(first) - 2, -1, -1):
        stop = np.uint64(first[node + 1])
        for near in range(np.uint64(first[node]), stop):
            across, up, down = np.uint64(first[upper[near]]), prices[near, 0], prices[near, 1]
            for far in range(near + one, stop):
                while upper[across] != upper[far]:
                    across += one
                up = min(up, prices[far, 0] + prices[across, 1])
                down = min(down, prices[across, 0] + prices[far, 1])
                prices[far, 0] = min(prices[far, 0], prices[near, 0] + prices[across, 0])
                prices[far, 1] = min(prices[far, 1], prices[across, 1] + prices[near, 1])
                across += one
            prices[near, 0], prices[near, 1] = up, down


@kernel
def _keep_finite(first: IntArray, upper: Any, prices: FloatArray, starts: IntArray, ends: Any, kept: Any) -> None:
    """List the shortcuts that can be taken, the upward ones first, as ``Guide`` has them."""
    size, count = len(first) - 1, np.uint64(0)
    for way in range(2):
        for node in range(size):
            for shortcut in range(np.uint64(first[node]), np.uint64(first[node + 1])):
                ends[count], kept[count] = upper[shortcut], prices[shortcut, way]
                count += np.uint64(prices[shortcut, way] < np.inf)
            starts[way * size + node + 1] = count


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
