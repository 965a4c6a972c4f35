"""Projection onto each row's pool of vertices, by Wolfe's method from the weights of the last call."""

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
    spread,
    support,
    with_room,
)


@inner
def _dot(vertex: int, starts: IntArray, indices: IntArray, values: FloatArray, vector: FloatArray) -> float:
    total = 0.0
    for p in range(starts[vertex], starts[vertex + 1]):
        total += values[p] * vector[indices[p]]
    return total


@kernel
def project_rows(
    points: FloatArray,
    members: IntArray,
    first_member: IntArray,
    starts: IntArray,
    indices: IntArray,
    values: FloatArray,
    weights: FloatArray,
    differentiate: bool,
    start: int,
    stop: int,
) -> Any:
    """Project rows ``start`` to ``stop``, updating ``weights``. Row i owns ``members[first_member[i]:...]``.

    Returns the projections as (row lengths, indices, values), then the faces' bases as (ranks, vectors).
    """
    d = points.shape[1]
    capacity = 1 + np.max(first_member[start + 1 : stop + 1] - first_member[start:stop])
    spans, table, square = new_corral(min(capacity, d + 2))
    scores, zeros, x = np.empty(capacity), np.zeros(d), np.zeros(d)
    places, entries = np.zeros(d, np.int64), np.zeros(d, np.int64)
    lengths, ranks = np.zeros(stop - start, np.int64), np.zeros(stop - start, np.int64)
    x_indices, x_values, basis = np.empty(1024, np.int64), np.empty(1024), np.empty(1024)
    written, basis_size = 0, 0
    for i in range(start, stop):
        z = points[i if len(points) > 1 else 0]
        own = members[first_member[i] : first_member[i + 1]]
        lift, magnitude = 0.0, 0.0
        for m, vertex in enumerate(own):
            score, squared_norm, size = 0.0, 0.0, 0.0
            for p in range(starts[vertex], starts[vertex + 1]):
                term = values[p] * z[indices[p]]
                score, squared_norm, size = score + term, squared_norm + values[p] ** 2, size + abs(term)
            scores[m], lift, magnitude = score, max(lift, squared_norm), max(magnitude, size)
        lift = lift if lift > 0 else 1.0
        k = 0
        for m, vertex in enumerate(own):
            if weights[vertex] > 0 and k < len(spans):
                spans[k, START], spans[k, STOP], spans[k, TAG] = starts[vertex], starts[vertex + 1], m
                table[WEIGHT, k], table[SCORE, k] = weights[vertex], scores[m]
                k += insert(k, spans, table, square, indices, values, lift, zeros)
            weights[vertex] = 0.0
        if k > 0:
            k = settle(k, spans, table, square)
        for _ in range(20 * len(own) + 20):
            spread(k, spans, table, indices, values, x, 1.0)
            best, best_value, level = 0, -np.inf, -np.inf
            for m, vertex in enumerate(own):
                value = scores[m] - _dot(vertex, starts, indices, values, x)
                if value > best_value:
                    best, best_value = m, value
                if k > 0 and m == spans[0, TAG]:
                    level = value
            for j in range(k):
                for p in range(spans[j, START], spans[j, STOP]):
                    x[indices[p]] = 0.0
            if k == len(spans) or (k > 0 and not improves(best_value - level, lift, magnitude)):
                break
            spans[k, START], spans[k, STOP], spans[k, TAG] = starts[own[best]], starts[own[best] + 1], best
            table[WEIGHT, k], table[SCORE, k] = 0.0, scores[best]
            if not insert(k, spans, table, square, indices, values, lift, zeros):
                break
            k = settle(k + 1, spans, table, square)
            if spans[k - 1, TAG] != best:
                break
        for j in range(k):
            weights[own[spans[j, TAG]]] = table[WEIGHT, j]
        count = support(k, spans, indices, places, entries)
        x_indices, x_values = with_room(x_indices, written + count), with_room(x_values, written + count)
        spread(k, spans, table, indices, values, x, 1.0)
        for c in range(count):
            x_indices[written + c], x_values[written + c] = entries[c], x[entries[c]]
            x[entries[c]] = 0.0
        lengths[i - start] = count
        written += count
        if differentiate:
            basis = with_room(basis, basis_size + (k - 1) * count)
            face_basis(k, spans, indices, values, places, count, basis[basis_size:])
            ranks[i - start] = k - 1
            basis_size += (k - 1) * count
    return lengths, x_indices[:written], x_values[:written], ranks, basis[:basis_size]
