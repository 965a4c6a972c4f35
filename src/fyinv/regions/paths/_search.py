"""Running the searches of many rows: on threads, and guided by a hierarchy once that pays for itself."""

from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import over_rows
from fyinv.regions.oracle.faces import sparse_rows
from fyinv.regions.paths import _acyclic, _dijkstra
from fyinv.regions.paths._graph import Graph
from fyinv.regions.paths._hierarchy import NO_GUIDE, Guide, contract, customize

# Rows that are searched unguided first, to learn how much work a guide would save.
_PROBED_ROWS = 3
# So few rows mislead where trips differ in length, so earlier calls keep this share of the say.
_MEMORY = 0.8
# Settling one node takes about as long as pricing this many triangles of shortcuts, or listing this many shortcuts.
_TRIANGLES_A_NODE, _SHORTCUTS_A_NODE = 100, 5
# Building a hierarchy takes about as long as settling every node this many times.
_CONTRACTION_SWEEPS = 25
# Road networks have up to a few thousand triangles an edge; far beyond that a guide would never pay.
_MOST_TRIANGLES_AN_EDGE = 10_000
# Pruning the shortcuts pays once the searches would cost this many times the pricing.
_PRUNING_PAYS = 30
# A thread is worth starting for rows with this many edges between them.
_EDGES_A_THREAD = 100_000
# Beyond this many entries, transposing twice sorts them sooner, in linear time.
_SORTED_IN_PLACE = 5000


def best_routes(
    graph: Graph, large: bool, scores: FloatArray, ends: list[IntArray], tolls: sparse.csr_array | None
) -> sparse.csr_array:
    """Return each row's best route for its ``scores``, shape (n or 1, d), less its non-negative ``tolls``."""
    n, d = len(ends[0]), scores.shape[1]
    if tolls is None and graph.acyclic:
        arguments = graph.arcs, scores, *ends
        blocks = over_rows(lambda *block: _acyclic.best_paths(*arguments, *block), n, 1 + _EDGES_A_THREAD // d)
    else:
        blocks = _searched(graph, large, scores, ends, sparse.csr_array((n, d)) if tolls is None else tolls)
    lengths, edges = map(np.concatenate, zip(*blocks, strict=True))
    routes = sparse_rows(lengths, edges, np.ones(len(edges)), d)
    if len(edges) > max(d, _SORTED_IN_PLACE):
        return routes.tocsc().tocsr()
    routes.sort_indices()
    return routes


def _searched(
    graph: Graph, large: bool, scores: FloatArray, ends: list[IntArray], tolls: sparse.csr_array
) -> list[Any]:
    """Search every row, in blocks. Only a large graph is guided, and its ties fall alike with a guide and without."""
    n, guide, blocks, done = len(ends[0]), NO_GUIDE, [], 0
    charges = tolls.indptr.astype(np.int64), tolls.indices.astype(np.int64), tolls.data

    def search(start: int, stop: int) -> Any:
        return _dijkstra.best_paths(graph.arcs, guide, large, scores, *ends, charges, done + start, done + stop)

    if large and len(scores) == 1:
        priced, last = graph.prepared.get("guide", (None, NO_GUIDE))
        if np.array_equal(priced, scores):
            guide = last
        else:
            blocks.append(search(0, min(n, _PROBED_ROWS)))
            done = min(n, _PROBED_ROWS)
            probed = float(blocks[0][0].mean())
            usual = graph.prepared["settled"] = _MEMORY * graph.prepared.get("settled", probed) + (1 - _MEMORY) * probed
            guide = _guide(graph, scores, usual * (n - done))
    if done < n:
        blocks += over_rows(search, n - done, 1 + _EDGES_A_THREAD // scores.shape[1])
    return [block[1:] for block in blocks]


def _guide(graph: Graph, scores: FloatArray, nodes_to_settle: float) -> Guide:
    """Return a guide for these scores, if making it takes less time than the unguided searches would."""
    arcs, prepared = graph.arcs, graph.prepared
    if "hierarchy" not in prepared:
        # Many small calls, as in a fit, add up to a reason too.
        prepared["unguided"] = prepared.get("unguided", 0.0) + nodes_to_settle
        if prepared["unguided"] < _CONTRACTION_SWEEPS * graph.size:
            return NO_GUIDE
        prepared["hierarchy"] = contract(arcs.tail, arcs.head, graph.size, _MOST_TRIANGLES_AN_EDGE * len(arcs.edge))
    hierarchy = prepared["hierarchy"]
    if hierarchy is None:
        return NO_GUIDE
    payback = nodes_to_settle / (hierarchy.triangles / _TRIANGLES_A_NODE + len(hierarchy.upper) / _SHORTCUTS_A_NODE)
    if payback < 1.2:  # Guided searches take some time too.
        return NO_GUIDE
    costs = np.empty(scores.shape[1])
    _dijkstra.reweight(arcs, scores[0], costs)
    guide = customize(hierarchy, costs[arcs.edge], payback > _PRUNING_PAYS)
    prepared["guide"] = scores.copy(), guide
    return guide
