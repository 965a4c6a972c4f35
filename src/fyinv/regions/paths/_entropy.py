"""The softmax over all paths of an acyclic graph, by dynamic programming."""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import kernel
from fyinv.regions.paths._graph import Arcs


@kernel
def softmax_rows(arcs: Arcs, scores: FloatArray, sources: IntArray, targets: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the probability that a path uses each edge, and that it entered an arc's head by that arc.

    Each node's shares are normalised on their own, so flow is conserved even at scores near 1e9.
    """
    first, tail, _, edge = arcs
    n = len(sources)
    flows, shares = np.zeros((n, scores.shape[1])), np.zeros((n, len(edge)))
    value, visits = np.empty(len(first)), np.empty(len(first))
    for i in range(n):
        row = i if len(scores) > 1 else 0
        value[:], visits[:] = -np.inf, 0.0
        value[sources[i]], visits[targets[i]] = 0.0, 1.0
        for node in range(sources[i] + 1, targets[i] + 1):
            top, total = -np.inf, 0.0
            for arc in range(first[node], first[node + 1]):
                top = max(top, value[tail[arc]] + scores[row, edge[arc]])
            if top == -np.inf:
                continue
            for arc in range(first[node], first[node + 1]):
                shares[i, arc] = np.exp(value[tail[arc]] + scores[row, edge[arc]] - top)
                total += shares[i, arc]
            for arc in range(first[node], first[node + 1]):
                shares[i, arc] /= total
            value[node] = top + np.log(total)
        for node in range(targets[i], sources[i], -1):
            for arc in range(first[node], first[node + 1]):
                flows[i, edge[arc]] = visits[node] * shares[i, arc]
                visits[tail[arc]] += flows[i, edge[arc]]
    return flows, shares


@kernel
def differentiate_rows(arcs: Arcs, flows: FloatArray, shares: FloatArray, changes: FloatArray) -> FloatArray:
    """Return the change of ``flows`` for these changes of the scores, by running both passes on derivatives."""
    first, tail, head, edge = arcs
    result = np.zeros(flows.shape)
    value, visits = np.empty(len(first)), np.empty(len(first))
    for i in range(len(flows)):
        row = i if len(changes) > 1 else 0
        value[:], visits[:] = 0.0, 0.0
        for arc in range(len(edge)):
            value[head[arc]] += shares[i, arc] * (value[tail[arc]] + changes[row, edge[arc]])
        for arc in range(len(edge) - 1, -1, -1):
            surprise = value[tail[arc]] + changes[row, edge[arc]] - value[head[arc]]
            result[i, edge[arc]] = visits[head[arc]] * shares[i, arc] + flows[i, edge[arc]] * surprise
            visits[tail[arc]] += result[i, edge[arc]]
    return result
