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
    nearest = np.zeros((n, d))
    tight = np.zeros(n, np.bool_)
    ranked = np.empty(d)
    for i in range(n):
        top = -np.inf
        for j in range(d):
            top = max(top, points[i, j])
        if totals[i] == 0 or top == -np.inf:
            continue
        count = 0
        for j in range(d):
            ranked[count] = top - points[i, j]
            count += ranked[count] < totals[i]
        if count > 24:
            ranked[:count].sort()
        else:
            for j in range(1, count):
                while j > 0 and ranked[j] < ranked[j - 1]:
                    ranked[j], ranked[j - 1] = ranked[j - 1], ranked[j]
                    j -= 1
        level, running = totals[i], totals[i]
        for j in range(1, count):
            if ranked[j] >= level:
                break
            running += ranked[j]
            level = running / (j + 1)
        tight[i] = equality or level < top
        for j in range(d):
            nearest[i, j] = max(level - (top - points[i, j]) if tight[i] else points[i, j], 0.0)
    return nearest, tight
