"""Best vertices of a polyhedron, right to rounding whatever its units and however far it lies from the origin."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InfeasibleError, SolverError
from fyinv.regions._linear import highs
from fyinv.regions._linear.highs import EMPTY, Status
from fyinv.regions._linear.units import balanced_units, block_units, blocks, evened_scores, rescaled

#: A constraint is met if it is missed by this share of the size of its terms.
ROUNDING = 1e-13
#: The share that is forgiven when no point does better, since the user's own numbers were rounded too.
FORGIVEN = 1e-9
_ZOOMS = 4
_DENSE_ENTRIES = 5000


class _Matrix:
    """What depends on the coefficients alone. Rows with a single entry become bounds, and the rest are balanced."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix.eliminate_zeros()
        counts = np.diff(matrix.indptr)
        self.single, self.general = np.flatnonzero(counts == 1), np.flatnonzero(counts != 1)
        self.bounded, self.factors = (part[matrix.indptr[self.single]] for part in (matrix.indices, matrix.data))
        general, groups = matrix[self.general], np.arange(len(self.general))
        columns = balanced_units(general, groups, np.full(matrix.shape[1], np.nan))
        self.balanced, rows = rescaled(general, groups, columns)
        row_parts, self.column_parts = blocks(general, groups)
        #: Each of these has an entry for every column, and then for every general row.
        self.units, self.parts = np.append(columns, rows), np.append(self.column_parts, row_parts)
        self.product = self.balanced.toarray() if np.prod(general.shape) <= _DENSE_ENTRIES else self.balanced
        self.sizes = abs(self.product)


@lru_cache(maxsize=16)
def _shared_matrix(width: int, data: bytes, indices: bytes, starts: bytes) -> _Matrix:
    parts = np.frombuffer(data), np.frombuffer(indices, np.int32), np.frombuffer(starts, np.int32)
    return _Matrix(sparse.csr_array(parts, (len(parts[2]) - 1, width), copy=True))


class Polyhedron:
    """v, and then ``matrix`` v, between ``lows`` and ``highs``."""

    def __init__(self, matrix: sparse.csr_array, lows: FloatArray, highs: FloatArray) -> None:
        width = self._width = matrix.shape[1]
        pattern = (part.astype(np.int32, copy=False).tobytes() for part in (matrix.indices, matrix.indptr))
        shared = self._matrix = _shared_matrix(width, matrix.data.tobytes(), *pattern)
        ends = np.array([lows[width + shared.single], highs[width + shared.single]]) / shared.factors
        ends = np.where(shared.factors > 0, ends, ends[::-1])
        lows, highs = (np.append(side[:width], side[width + shared.general]) for side in (lows, highs))
        np.maximum.at(lows, shared.bounded, ends[0])
        np.minimum.at(highs, shared.bounded, ends[1])
        with np.errstate(invalid="ignore"):
            self._empty = bool(((lows - highs > FORGIVEN * np.abs(lows)) | (lows == np.inf) | (highs == -np.inf)).any())
        limits = np.array([np.minimum(lows, highs), highs]) / shared.units
        factors = block_units(np.tile(shared.parts, 2), limits.ravel(), len(shared.parts))[shared.parts]
        self._lows, self._highs = limits / factors
        self._units = (shared.units * factors)[:width]

    def maximize(self, scores: FloatArray) -> FloatArray:
        """Return a vertex with the greatest ``scores``·v, the same one every time."""
        if self._empty:
            raise InfeasibleError(EMPTY)
        scores, width = scores * self._units, self._width
        v = self._vertex(scores, self._lows, self._highs)
        for zooms in range(_ZOOMS + 1):
            v = np.minimum(np.maximum(v, self._lows[:width]), self._highs[:width])
            activity = self._matrix.product @ v
            misses = np.maximum(self._lows[width:] - activity, activity - self._highs[width:])
            sizes = self._matrix.sizes @ np.abs(v)
            missed = misses > ROUNDING * sizes
            if not missed.any():
                break
            # HiGHS's tolerance hid a miss, so it looks again through a magnifying glass centred on its answer.
            zoom, centre = 1 / misses[missed].max(), np.append(v, activity)
            slack = np.append(np.zeros(width), np.where(missed, 0.0, misses.clip(0)))
            try:
                if zooms == _ZOOMS:
                    raise SolverError("HiGHS cannot meet the constraints accurately; check their scale")
                lows, highs = (self._lows - centre - slack) * zoom, (self._highs - centre + slack) * zoom
                v = v + self._vertex(scores, lows, highs) / zoom
            except (InfeasibleError, SolverError):
                if (misses > FORGIVEN * sizes + self._cancellation(v)).any():
                    raise
                break
        return v * self._units + 0.0

    def _cancellation(self, v: FloatArray) -> Any:
        """Return the error that each row may inherit from the largest numbers of the rows next to it."""
        sizes = self._matrix.sizes
        return ROUNDING * (sizes @ (sizes.T @ (sizes @ np.abs(v))))

    def _vertex(self, scores: FloatArray, lows: FloatArray, tops: FloatArray) -> FloatArray:
        limits = self._matrix.balanced, lows, tops
        evened = evened_scores(scores, self._matrix.column_parts)
        outcome = highs.run(evened, *limits, dual_feasibility_tolerance=1e-9)
        if outcome.v is None:
            # Rounding in the scores must not pass for a direction of endless gain.
            outcome = highs.run(scores, *limits, dual_feasibility_tolerance=1e-7)
        if outcome.v is not None:
            return outcome.v
        if outcome.status in (Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible):
            feasible = highs.run(0 * scores, *limits, dual_feasibility_tolerance=1e-7).v is not None
            raise highs.failure(Status.kUnbounded if feasible else Status.kInfeasible)
        raise highs.failure(outcome.status)
