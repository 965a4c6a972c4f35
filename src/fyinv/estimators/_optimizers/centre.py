"""The middle of a region, found through its oracle alone, so that every way of stating a set gives the same."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, dense
from fyinv.errors import UnboundedError

_MOST_ENTRIES = 500
_SAMPLED_ROWS = 8


def region_centre(batch: Batch, binary: bool) -> FloatArray | None:
    """Return the midpoint of each entry's range, averaged over a few rows, or None if that cannot be had."""
    if binary:
        return np.full(batch.d, 0.5)
    if batch.d > _MOST_ENTRIES:
        return None
    varies = any(len(values) > 1 for values in batch.region.rows.values())
    rows = np.unique(np.linspace(0, batch.n - 1, _SAMPLED_ROWS if varies else 1).astype(np.int64))
    axes = np.tile(np.vstack([np.eye(batch.d), -np.eye(batch.d)]), (len(rows), 1))
    try:
        extremes = dense(batch.region.take(rows.repeat(2 * batch.d)).maximize(axes))
    except UnboundedError:
        return None
    return np.asarray((extremes * np.abs(axes)).sum(axis=0) / (2 * len(rows)))
