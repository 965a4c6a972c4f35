"""The projection onto an acyclic graph's flows, by Newton's method on the potentials π of its nodes.

The nearest flow to z is x = max(z + π[tail] − π[head], 0), for any π under which that is conserved at every node. A
step solves the Laplacian of the arcs in use. About five suffice however many routes share the flow, and every row
takes the same way through the arithmetic, so many are solved at a time. The steps need not converge, but
conservation proves an answer, and a row without that proof is left to Wolfe's method.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel
from fyinv.regions.paths._graph import Arcs
from fyinv.regions.paths._lanes import LANES, get, if_above, put, same

#: A flow this near to 0 or 1 is that, and an imbalance this small is rounding.
_ROUNDING = 1e-11
#: An unused arc's weight in the Laplacian, which only keeps it from being singular.
_IDLE = 1e-14
#: Potentials lose the digits that the proof needs where a row's points add up to more than this.
_LARGEST = 1e4
_MOST_STEPS = 20
#: Where eliminating the nodes takes more updates than this for each arc, Wolfe's method is usually the quicker.
_MOST_UPDATES_AN_ARC = 8


class Elimination(NamedTuple):
    """How to factor the Laplacian. Nodes are numbered in the order in which they go; ``place`` gives that number.

    Node v is then linked to the later nodes ``other[first[v]:first[v + 1]]``, and each arc lies on the link
    ``link[arc]``. ``joined`` lists, node by node and for each pair of its links, the link between their far ends.
    """

    place: IntArray
    tail: IntArray
    head: IntArray
    link: IntArray
    first: IntArray
    other: IntArray
    joined: IntArray


def elimination(arcs: Arcs) -> Elimination | None:
    """Return the plan that always takes the node with the fewest links next, or None if the graph is too dense."""
    pairs = list(zip(arcs.tail.tolist(), arcs.head.tolist(), strict=True))
    around: dict[int, set[int]] = {}
    for tail, head in pairs:
        around.setdefault(tail, set()).add(head)
        around.setdefault(head, set()).add(tail)
    # The last node is the ground, which works best on a route: where all rows share a source, that is the first node.
    later, updates, ground = {}, 0, min(around, default=0)
    while around:
        node = min(around, key=lambda node: (node == ground, len(around[node])))
        later[node] = neighbours = around.pop(node)
        updates += len(neighbours) * (len(neighbours) - 1) // 2
        if updates > _MOST_UPDATES_AN_ARC * len(pairs):
            return None
        for neighbour in neighbours:
            around[neighbour] = (around[neighbour] | neighbours) - {node, neighbour}
    place = np.full(len(arcs.first) - 1, len(later))  # Nodes with no arc share one place, after the others.
    place[list(later)] = np.arange(len(later))
    columns = [*(sorted(place[list(neighbours)].tolist()) for neighbours in later.values()), []]
    links = {pair: k for k, pair in enumerate((v, w) for v, column in enumerate(columns) for w in column)}
    tails, heads = place[arcs.tail].tolist(), place[arcs.head].tolist()
    parts = (
        place,
        tails,
        heads,
        [links[min(pair), max(pair)] for pair in zip(tails, heads, strict=True)],
        np.cumsum([0, *map(len, columns)]),
        [w for _, w in links],
        [links[pair] for column in columns for pair in combinations(column, 2)],
    )
    # Unsigned indices spare the test for a negative one.
    arrays: list[Any] = [np.array(part, np.uint64) for part in parts]
    return Elimination(*arrays)


@kernel
def _lanes(count: int) -> FloatArray:
    """Return zeros of shape (count, LANES), with rows that start where lines of the cache do."""
    room = np.zeros((count + 1) * LANES)
    skipped = -(np.int64(room.ctypes.data) // 8) % LANES
    return room[skipped : skipped + count * LANES].reshape(count, LANES)


@inner
def _step(plan: Elimination, weights: FloatArray, surplus: FloatArray, pivots: FloatArray) -> None:
    """Solve the Laplacian with these ``weights`` on its links, in place of ``surplus``. The last node stays at 0.

    Each pivot is a sum of positive terms, so weights of very different sizes lose no precision.
    """
    first, other, joined, update, one = plan.first, plan.other, plan.joined, np.uint64(0), np.uint64(1)
    zero = same(0.0)
    for node in range(np.uint64(len(pivots))):
        total, excess, stop = zero, get(surplus, node), first[node + one]
        for link in range(first[node], stop):
            total = total + get(weights, link)
        inverse = if_above(total, zero, same(1.0) / total, zero)
        put(pivots, node, inverse)
        for link in range(first[node], stop):
            share, far = get(weights, link) * inverse, other[link]
            put(surplus, far, get(surplus, far) + share * excess)
            for second in range(link + one, stop):
                put(weights, joined[update], get(weights, joined[update]) + share * get(weights, second))
                update += one
    for back in range(len(pivots)):
        own = np.uint64(len(pivots) - 1 - back)
        total = get(surplus, own)
        for link in range(first[own], first[own + one]):
            total = total + get(weights, link) * get(surplus, other[link])
        put(surplus, own, total * get(pivots, own))


@inner
def _wanted(plan: Elimination, z: FloatArray, potentials: FloatArray, arc: int) -> Any:
    """Return the arc's flow, were it free to be negative."""
    return get(z, arc) + (get(potentials, plan.tail[arc]) - get(potentials, plan.head[arc]))


@inner
def _start(plan: Elimination, z: FloatArray, supply: FloatArray, potentials: FloatArray, size: Any) -> None:
    """Set each node's potential to the best score of a path to it from the source."""
    zero = same(0.0)
    for node in range(len(potentials)):
        put(potentials, node, if_above(get(supply, node), zero, zero, zero - size - size))
    for arc in range(len(z)):
        offer, held = get(potentials, plan.tail[arc]) + get(z, arc), get(potentials, plan.head[arc])
        put(potentials, plan.head[arc], if_above(offer, held, offer, held))


@kernel
def project_groups(
    arcs: Arcs,
    plan: Elimination,
    points: FloatArray,
    sources: IntArray,
    targets: IntArray,
    memory: FloatArray,
    nearest: FloatArray,
    solved: Any,
    start: int,
    stop: int,
) -> None:
    """Project the groups of ``LANES`` rows from ``start`` to ``stop`` into ``nearest``, and mark the rows ``solved``.

    ``memory`` is empty, or holds each group's last potentials to start from, with NaN for a row that has none.
    """
    edge, tail, head, link = arcs.edge.astype(np.uint64), plan.tail, plan.head, plan.link
    n, m, nodes = len(nearest), len(edge), len(plan.first) - 1
    z, weights, scratch = _lanes(m), _lanes(len(plan.other)), _lanes(1)
    supply, potentials, surplus, pivots = _lanes(nodes), _lanes(nodes), _lanes(nodes), _lanes(nodes)
    zero, one, idle, rounding = same(0.0), same(1.0), same(_IDLE), same(_ROUNDING)
    for group in range(start, stop):
        for node in range(nodes):
            put(supply, node, zero)
        for lane in range(LANES):
            i = min(group * LANES + lane, n - 1)
            row = np.uint64(i if len(points) > 1 else 0)
            for arc in range(m):
                z[arc, lane] = points[row, edge[arc]]
            supply[plan.place[sources[i]], lane] += 1.0
            supply[plan.place[targets[i]], lane] -= 1.0
        size = one
        for arc in range(m):
            size = size + if_above(get(z, arc), zero, get(z, arc), zero - get(z, arc))

        # An arc is in use if it wants more than the least flow. At first, that takes in all that are nearly best.
        _start(plan, z, supply, potentials, size)
        least, endless = zero - one, same(np.inf)
        if len(memory):
            known = get(memory, group * nodes)
            least = if_above(endless, known, zero - rounding, least)
            for node in range(nodes):
                last = get(memory, group * nodes + node)
                put(potentials, node, if_above(endless, known, last, get(potentials, node)))

        moving, proved = if_above(same(_LARGEST), size, one, zero), zero
        for step in range(_MOST_STEPS):
            for k in range(len(weights)):
                put(weights, k, zero)
            for node in range(nodes):
                put(surplus, node, get(supply, node))
            for arc in range(m):
                wanted = _wanted(plan, z, potentials, arc)
                flow = if_above(wanted, least, wanted, zero)
                put(weights, link[arc], get(weights, link[arc]) + if_above(wanted, least, one, idle))
                put(surplus, tail[arc], get(surplus, tail[arc]) - flow)
                put(surplus, head[arc], get(surplus, head[arc]) + flow)
            if step > 0:
                squares = zero
                for node in range(nodes):
                    squares = squares + get(surplus, node) * get(surplus, node)
                proved = proved + if_above(rounding * rounding, squares, moving, zero)
                moving = if_above(proved, zero, zero, moving)
                put(scratch, 0, moving)
                if not scratch.any():
                    break
            _step(plan, weights, surplus, pivots)
            # A row that is done stands still, so that its answer does not depend on its neighbours.
            for node in range(nodes):
                held = get(potentials, node)
                put(potentials, node, if_above(moving, zero, held + get(surplus, node), held))
            least = zero - rounding

        for node in range(nodes if len(memory) else 0):
            put(memory, group * nodes + node, if_above(proved, zero, get(potentials, node), same(np.nan)))
        for arc in range(m):
            flow = _wanted(plan, z, potentials, arc)
            put(z, arc, if_above(flow, one - rounding, one, if_above(flow, rounding, flow, zero)))
        put(scratch, 0, proved)
        for lane in range(min(LANES, n - group * LANES)):
            row = np.uint64(group * LANES + lane)
            solved[row] = scratch[0, lane] > 0
            for arc in range(m if solved[row] else 0):
                nearest[row, edge[arc]] = z[arc, lane]
