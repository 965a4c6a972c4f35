"""Frames that come from the region alone, so that a row's regularised decision does not depend on other rows."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from fyinv._core.frame import MOST_RANGED_ENTRIES, entry_ranges
from fyinv._core.framed import best_where_bounded
from fyinv._support.arrays import FloatArray, spaced_rows
from fyinv.regions.base import Region, is_per_row

#: This many rows show whether a discrete region's decisions are 0-1 vectors, which all share one frame.
_PROBED_ROWS = 4
#: The ranges of a long decision come from the best decisions for so many random costs.
_PROBES = 32
#: Ranges are remembered up to this many numbers.
_MOST_REMEMBERED = 2**25


class RowFrames:
    """Gives the middle and half the width of each entry's range in each row, and solves for each only once."""

    def __init__(self) -> None:
        self._known: dict[Any, FloatArray] = {}
        self._binary: dict[int, bool] = {}

    def __call__(self, region: Region, row: dict[str, Any]) -> tuple[FloatArray, FloatArray]:
        """Return the centre and the scales, each (n or 1, d), of a ``region`` that was bound with ``row``."""
        if not region.supports("perturb"):  # A centre would make the cycles of a graph negative.
            return np.zeros((1, region.d)), np.full((1, region.d), 0.5)
        low, high, _ = np.broadcast_arrays(*(region.ranges() or self._solved(region, row)), np.empty((1, region.d)))
        bounded = np.isfinite(low) & np.isfinite(high)
        # An entry with no end keeps its unit, and is pulled towards its one bound, or else towards 0.
        low, high = (
            np.where(np.isfinite(a), a, np.where(np.isfinite(b), b, 0.0)) for a, b in ((low, high), (high, low))
        )
        scales = np.where(bounded, (high - low) / 2, 1.0)
        scales[scales <= 1e-12 * np.abs(high)] = 0.0
        widest = scales.max(axis=1, keepdims=True)
        return (low + high) / 2, np.where(scales > 0, scales, np.where(widest > 0, widest, 1.0))

    def _solved(self, region: Region, row: dict[str, Any]) -> Any:
        key = _row_keys(region, row)
        if region.discrete and region.d not in self._binary:
            ends = np.array([self._of(region, number, key(number)) for number in spaced_rows(region.n, _PROBED_ROWS)])
            self._binary[region.d] = bool(np.isin(ends, (0, 1)).all())
        if self._binary.get(region.d):
            return 0.0, 1.0
        count = region.n if any(map(is_per_row, row.values())) else 1
        return np.stack([self._of(region, number, key(number)) for number in range(count)], axis=1)

    def _of(self, region: Region, number: int, key: Any) -> FloatArray:
        """Return one row's lows and highs, shape (2, d)."""
        if key in self._known:
            return self._known[key]
        if region.d <= MOST_RANGED_ENTRIES:
            ends = entry_ranges(region, np.array([number]))[:, 0]
        else:
            scores = np.random.default_rng(0).standard_normal((_PROBES // 2, region.d))
            best = best_where_bounded(region.take(np.full(_PROBES, number)), np.vstack([scores, -scores]))
            ends = np.array([best.min(axis=0), best.max(axis=0)])
        if key is not None and len(self._known) * ends.size < _MOST_REMEMBERED:
            self._known[key] = ends
        return ends


def _row_keys(region: Region, row: dict[str, Any]) -> Callable[[int], bytes | None]:
    """Return a function that gives equal keys to rows with equal keywords, or None if they cannot be compared."""
    columns = {name: np.asarray(value) if hasattr(value, "__array__") else value for name, value in sorted(row.items())}

    def key(number: int) -> bytes | None:
        own = {
            name: value[number] if is_per_row(value) and len(value) == region.n else value
            for name, value in columns.items()
        }
        try:
            return hashlib.blake2b(pickle.dumps((region.d, own)), digest_size=16).digest()
        except (pickle.PicklingError, TypeError, AttributeError):
            return None

    return key
