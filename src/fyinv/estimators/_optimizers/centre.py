"""The middle of a region, found through its oracle alone, so that every way of stating a set gives the same."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import MOST_RANGED_ENTRIES, entry_ranges, varies_by_row
from fyinv._support.arrays import FloatArray

_SAMPLED_ROWS = 8


def region_centre(batch: Batch, binary: bool) -> FloatArray | None:
    """Return the midpoint of each entry's range, averaged over a few rows, or None if that cannot be had."""
    if binary:
        return np.full(batch.d, 0.5)
    if batch.d > MOST_RANGED_ENTRIES:
        return None
    rows = np.unique(np.linspace(0, batch.n - 1, _SAMPLED_ROWS if varies_by_row(batch.region) else 1).astype(np.int64))
    centre = entry_ranges(batch.region, rows).mean(axis=(0, 1))
    return None if np.isnan(centre).any() else centre
