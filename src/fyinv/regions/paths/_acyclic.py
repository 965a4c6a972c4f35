"""Best paths on an acyclic graph, and Wolfe's projection onto their hull with that search as its oracle."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel
from fyinv.regions.oracle.wolfe import (
    SCORE,
    START,
    STOP,
    TAG,
    WEIGHT,
    face_basis,
    improves,
    insert,
    new_corral,
    settle,
    span,
    spread,
    support,
    with_room,
)
from fyinv.regions.paths._graph import Arcs


@inner
def _best_path(
    first: IntArray,
    tail: IntArray,
    head: IntArray,
    gains: FloatArray,
    source: int,
    target: int,
    value: FloatArray,
    path: IntArray,
    offset: int,
) -> int:
    """Write the best path's arcs, last first, into ``path`` from ``offset``, and return where they end."""
    for node in range(target + 1):
        value[node] = -np.inf
    value[source] = 0.0
    # Unsigned indices spare the test for a negative one.
    for arc in range(np.uint64(first[source + 1]), np.uint64(first[target + 1])):
        reached = np.uint64(head[arc])
        offer = value[np.uint64(tail[arc])] + gains[arc]
        value[reached] = offer if offer > value[reached] else value[reached]
    node = target
    while node > source:
        arc = first[node]
        while arc + 1 < first[node + 1] and value[tail[arc]] + gains[arc] != value[node]:
            arc += 1
        path[offset] = arc
        offset += 1
        node = tail[arc]
    return offset


@kernel
def best_paths(arcs: Arcs, scores: FloatArray, sources: IntArray, targets: IntArray, start: int, stop: int) -> Any:
    """Return the best path of each row from ``start`` to ``stop``, as (lengths, edges)."""
    first, tail, head, edge = arcs
    gains, value, path = np.empty(len(edge)), np.empty(len(first)), np.empty(len(first), np.int64)
    lengths, edges, written = np.empty(stop - start, np.int64), np.empty(1024, np.int64), 0
    for i in range(start, stop):
        if i == start or len(scores) > 1:
            for arc in range(len(edge)):
                gains[arc] = scores[i if len(scores) > 1 else 0, edge[arc]]
        length = _best_path(first, tail, head, gains, sources[i], targets[i], value, path, 0)
        edges = with_room(edges, written + length)
        for p in range(length):
            edges[written + p] = edge[path[p]]
        lengths[i - start] = length
        written += length
    return lengths, edges[:written]


@kernel
def project_rows(
    arcs: Arcs,
    points: FloatArray,
    sources: IntArray,
    targets: IntArray,
    nearest: FloatArray,
    solved: Any,
    differentiate: bool,
    start: int,
    stop: int,
) -> Any:
    """Write the projections of rows ``start`` to ``stop``, but for those ``solved``, into the zeros of ``nearest``.

    Returns the faces as (row lengths, edges, ranks, vectors); the ranks are 0 unless asked to differentiate.
    """
    first, tail, head, edge = arcs
    m, nodes = len(edge), len(first)
    capacity = m + 2 - np.count_nonzero(first[1:] > first[:-1])  # The hull's dimension, and two to spare.
    spans, table, square = new_corral(capacity + 1)
    spans[:, START] = np.arange(capacity + 1) * nodes
    paths, ones = np.empty((capacity + 1) * nodes, np.uint32), np.ones((capacity + 1) * nodes)
    z, gains, zeros, value = np.empty(m), np.empty(m), np.zeros(m), np.empty(nodes)
    places, entries = np.zeros(m, np.int64), np.zeros(m, np.int64)
    lengths, ranks = np.zeros(stop - start, np.int64), np.zeros(stop - start, np.int64)
    edges, basis, written, basis_size = np.empty(1024, np.int64), np.empty(1024), 0, 0
    for i in range(start, stop):
        if solved[i]:
            continue
        row = i if len(points) > 1 else 0
        for arc in range(m):
            z[arc] = points[row, edge[arc]]
        k = 0
        for step in range(100 * capacity):
            for arc in range(m):
                gains[arc] = z[arc]
            spread(k, spans, table, paths, ones, gains, -1.0)
            spans[k, STOP] = _best_path(first, tail, head, gains, sources[i], targets[i], value, paths, spans[k, START])
            score, gain, magnitude = 0.0, 0.0, 0.0
            for p in span(spans, k):
                score, gain, magnitude = (
                    score + z[paths[p]],
                    gain + gains[paths[p]],
                    magnitude + abs(z[paths[p]]),
                )
            if k > 0:
                for p in span(spans, 0):
                    gain -= gains[paths[p]]
                if k == capacity or not improves(gain, 10.0, magnitude):
                    break
            table[WEIGHT, k], table[SCORE, k], spans[k, TAG] = 0.0, score, step
            if not insert(k, spans, table, square, paths, ones, 1.0, zeros):
                break
            k = settle(k + 1, spans, table, square)
            if spans[k - 1, TAG] != step:
                break
        for j in range(k):
            for p in span(spans, j):
                nearest[i, edge[paths[p]]] += table[WEIGHT, j]
        if differentiate and k > 1:
            count = support(k, spans, paths, places, entries)
            edges, basis = with_room(edges, written + count), with_room(basis, basis_size + (k - 1) * count)
            for c in range(count):
                edges[written + c] = edge[entries[c]]
            face_basis(k, spans, paths, ones, places, count, basis[basis_size:])
            lengths[i - start], ranks[i - start] = count, k - 1
            written += count
            basis_size += (k - 1) * count
    return lengths, edges[:written], ranks, basis[:basis_size]
