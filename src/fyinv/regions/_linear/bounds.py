"""The bounds that constraints imply."""

from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.regions._linear.units import entry_rows, largest

_SWEEPS = 8
#: What is added to every derived limit, relative to its terms, so that rounding never cuts off a point.
MARGIN = 1e-14


def implied_bounds(
    matrix: sparse.csr_array,
    floors: FloatArray,
    ceilings: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    integer: Any,
) -> tuple[FloatArray, FloatArray]:
    """Return the bounds that each constraint puts on a variable, given the bounds of the others."""
    used = matrix.data != 0
    rows, columns, values = entry_rows(matrix)[used], np.tile(matrix.indices[used], 2), matrix.data[used]
    # Every constraint as two ceilings.
    rows, values = np.append(rows, rows + len(floors)), np.append(values, -values)
    limits, rising, width = np.append(ceilings, -floors), values > 0, len(lower)
    for _ in range(_SWEEPS):
        terms = values * np.where(rising, lower[columns], upper[columns])
        endless = np.isinf(terms)
        terms[endless] = 0.0
        total, size, unknown = (np.bincount(rows, part, len(limits)) for part in (terms, np.abs(terms), endless))
        room = (limits - total + MARGIN * (size + np.abs(limits).clip(None, 1e300)))[rows] + terms
        ends = np.where(unknown[rows] > endless, np.inf, room) / values
        least = largest(columns[~rising], ends[~rising], width, -np.inf)
        most = -largest(columns[rising], -ends[rising], width, -np.inf)
        least = np.maximum(lower, np.where(integer, np.ceil(least - 1e-9), least))
        most = np.minimum(upper, np.where(integer, np.floor(most + 1e-9), most))
        settled = np.array_equal(least, lower) and np.array_equal(most, upper)
        lower, upper = least, most
        if settled or (lower > upper).any() or (lower == np.inf).any() or (upper == -np.inf).any():
            break
    return lower, upper
