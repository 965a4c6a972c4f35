"""Wolfe's minimum-norm-point method: the steps that project a point z onto a convex hull of sparse vertices.

The corral is the set of affinely independent vertices whose convex combination is the current iterate. The
caller finds the vertex that best improves it and calls ``insert``, then ``settle``. A Cholesky factor of the
corral's Gram matrix, plus a constant that makes it definite, is extended one row at a time.

A corral of k vertices lives in three arrays. ``spans[j]`` is vertex j's range in ``indices`` and ``values``,
and a tag. ``table[:, j]`` holds its numbers, by the names below. ``square`` holds the Gram matrix and the factor.
"""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel

START, STOP, TAG = range(3)
WEIGHT, SCORE, _TARGET, _SOLVED_ONES, _SOLVED_SCORES, _INVERSE_PIVOT = range(6)
_GRAM, _FACTOR = range(2)


@kernel
def new_corral(capacity: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return ``spans``, ``table`` and ``square`` for up to ``capacity`` vertices."""
    return np.zeros((capacity, 3), np.int64), np.empty((6, capacity)), np.empty((2, capacity, capacity))


@inner
def span(spans: IntArray, j: int) -> range:
    """Return vertex j's positions, unsigned so that indexing with them needs no test for a negative one."""
    return range(np.uint64(spans[j, START]), np.uint64(spans[j, STOP]))


@inner
def improves(gain: float, squared_norm: float, magnitude: float) -> bool:
    """Say whether a vertex's gain over the iterate is more than rounding; ``magnitude`` is Σ|z v|."""
    return gain > 1e-12 * squared_norm + 1e-15 * magnitude


@inner
def _factor_row(j: int, table: FloatArray, square: FloatArray) -> bool:
    pivot, ones, scores = square[_GRAM, j, j], 1.0, table[SCORE, j] - table[SCORE, 0]
    for a in range(j):
        entry = square[_GRAM, j, a]
        for b in range(a):
            entry -= square[_FACTOR, j, b] * square[_FACTOR, a, b]
        entry *= table[_INVERSE_PIVOT, a]
        square[_FACTOR, j, a] = entry
        pivot -= entry * entry
        ones -= entry * table[_SOLVED_ONES, a]
        scores -= entry * table[_SOLVED_SCORES, a]
    floor = 1e-14 * square[_GRAM, j, j]
    inverse = 1 / np.sqrt(max(pivot, floor))
    table[_INVERSE_PIVOT, j] = inverse
    table[_SOLVED_ONES, j] = ones * inverse
    table[_SOLVED_SCORES, j] = scores * inverse
    return pivot > floor


@inner
def insert(
    k: int,
    spans: IntArray,
    table: FloatArray,
    square: FloatArray,
    indices: IntArray,
    values: FloatArray,
    lift: float,
    zeros: FloatArray,
) -> bool:
    """Factor in vertex k, whose span, weight and score z·v are set. Return False if it is affinely dependent.

    ``lift`` is the constant added to the Gram matrix, and ``zeros`` is scratch space that is left zero.
    """
    for p in span(spans, k):
        zeros[np.uint64(indices[p])] = values[p]
    for j in range(k + 1):
        product = lift
        for p in span(spans, j):
            product += values[p] * zeros[np.uint64(indices[p])]
        square[_GRAM, k, j] = product
    for p in span(spans, k):
        zeros[np.uint64(indices[p])] = 0.0
    return _factor_row(k, table, square)


@inner
def settle(k: int, spans: IntArray, table: FloatArray, square: FloatArray) -> int:
    """Move the weights to the nearest point of the corral's hull, drop what gets none, and return the new k."""
    while k > 1:
        cross, norm = 0.0, 0.0
        for j in range(k):
            cross += table[_SOLVED_ONES, j] * table[_SOLVED_SCORES, j]
            norm += table[_SOLVED_ONES, j] ** 2
        multiplier = (1 - cross) / norm
        for j in range(k):
            table[_TARGET, j] = table[_SOLVED_SCORES, j] + multiplier * table[_SOLVED_ONES, j]
        step, leaving = 1.0, -1
        for j in range(k - 1, -1, -1):
            target = table[_TARGET, j] * table[_INVERSE_PIVOT, j]
            table[_TARGET, j] = target
            for a in range(j):
                table[_TARGET, a] -= square[_FACTOR, j, a] * target
            if target <= 0:
                reach = table[WEIGHT, j] / max(table[WEIGHT, j] - target, 1e-300)
                if reach <= step:
                    step, leaving = reach, j
        for j in range(k):
            table[WEIGHT, j] = max(table[WEIGHT, j] + step * (table[_TARGET, j] - table[WEIGHT, j]), 0.0)
        if leaving < 0:
            return k
        k -= 1
        for j in range(leaving, k):
            # Swapping leaves the departed span at k, where the caller may reuse its storage.
            for field in range(3):
                spans[j, field], spans[j + 1, field] = spans[j + 1, field], spans[j, field]
            table[WEIGHT, j], table[SCORE, j] = table[WEIGHT, j + 1], table[SCORE, j + 1]
            for a in range(j + 1):
                square[_GRAM, j, a] = square[_GRAM, j + 1, a + (a >= leaving)]
            _factor_row(j, table, square)
    table[WEIGHT, 0] = 1.0
    return k


@inner
def spread(
    k: int,
    spans: IntArray,
    table: FloatArray,
    indices: IntArray,
    values: FloatArray,
    x: FloatArray,
    sign: float,
) -> None:
    """Add ``sign`` times the iterate to the dense vector ``x``."""
    for j in range(k):
        weight = sign * table[WEIGHT, j]
        for p in span(spans, j):
            x[np.uint64(indices[p])] += weight * values[p]


@inner
def support(k: int, spans: IntArray, indices: IntArray, places: IntArray, entries: IntArray) -> int:
    """List the entries that the corral uses in ``entries``, and return how many. Their positions go in ``places``."""
    count = 0
    for j in range(k):
        for p in span(spans, j):
            entry = indices[p]
            if places[entry] >= count or entries[places[entry]] != entry:
                places[entry], entries[count] = count, entry
                count += 1
    return count


@inner
def face_basis(
    k: int,
    spans: IntArray,
    indices: IntArray,
    values: FloatArray,
    places: IntArray,
    count: int,
    basis: FloatArray,
) -> None:
    """Write k − 1 orthonormal vectors that span the corral's face into ``basis``, ``count`` numbers each."""
    for j in range(k - 1):
        own = j * count
        for c in range(count):
            basis[own + c] = 0.0
        for member, sign in ((j + 1, 1.0), (0, -1.0)):
            for p in range(spans[member, START], spans[member, STOP]):
                basis[own + places[indices[p]]] += sign * values[p]
        for earlier in range(0, own, count):
            overlap = 0.0
            for c in range(count):
                overlap += basis[own + c] * basis[earlier + c]
            for c in range(count):
                basis[own + c] -= overlap * basis[earlier + c]
        norm = 0.0
        for c in range(count):
            norm += basis[own + c] ** 2
        for c in range(count):
            basis[own + c] /= np.sqrt(max(norm, 1e-300))


@kernel
def with_room(buffer: FloatArray, needed: int) -> FloatArray:
    """Return ``buffer``, or a longer copy, with at least ``needed`` entries."""
    if needed <= len(buffer):
        return buffer
    longer = np.empty(2 * needed, buffer.dtype)
    longer[: len(buffer)] = buffer
    return longer
