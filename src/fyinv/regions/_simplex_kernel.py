"""The sort-based projection onto a simplex, compiled."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv._support.compiled import kernel


@kernel
def project_rows(points: FloatArray, totals: FloatArray, equality: bool) -> tuple[FloatArray, Any]:
    """Return each row's projection, and whether its budget binds. Unavailable options hold −inf.

    Each row is shifted by its maximum first, so scores near 1e9 lose no precision. Only entries within the
    total of that maximum can be positive, so only those are sorted.
    """
    n, d = points.shape
    nearest = np.empty((n, d))
    tight = np.zeros(n, np.bool_)
    ranked = np.empty(d)
    for i in range(n):
        top = -np.inf
        for j in range(d):
            top = max(top, points[i, j])
        total = totals[i]
        if total == 0 or top == -np.inf:
            nearest[i] = 0.0
            continue
        count = 0
        for j in range(d):
            gap = top - points[i, j]
            ranked[np.uint64(count)] = gap
            count += gap < total
        if count > 24:
            ranked[:count].sort()
        else:
            for j in range(1, count):  # An insertion sort, with no branch that the numbers decide.
                carried = ranked[j]
                for k in range(j):
                    ranked[k], carried = min(ranked[k], carried), max(ranked[k], carried)
                ranked[j] = carried
        level, running = total, total
        for j in range(1, count):
            running += ranked[j]
            level = running / (j + 1) if ranked[j] < level else level
        tight[i] = binds = equality or level < top
        level, top = (level, top) if binds else (0.0, 0.0)
        for j in range(d):
            nearest[i, j] = max(level - (top - points[i, j]), 0.0)
    return nearest, tight


@kernel
def faces(nearest: FloatArray, tight: Any) -> tuple[FloatArray, FloatArray]:
    """Return which entries of each projection can move, and the unit direction that a binding budget forbids."""
    n, d = nearest.shape
    support, forbidden = np.empty((n, d)), np.empty((n, d))
    for i in range(n):
        count = 0
        for j in range(d):
            support[i, j] = nearest[i, j] > 0
            count += nearest[i, j] > 0
        share = tight[i] / np.sqrt(max(count, 1))
        for j in range(d):
            forbidden[i, j] = support[i, j] * share
    return support, forbidden
