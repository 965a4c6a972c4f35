"""Best vertices of a polyhedron, right to rounding whatever its units and however far it lies from the origin."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InfeasibleError, SolverError, UnboundedError
from fyinv.regions._linear.bounds import implied_bounds
from fyinv.regions._linear.highs import EMPTY
from fyinv.regions._linear.units import balanced_units, block_units, blocks, is_mild
from fyinv.regions._linear.vertices import INACCURATE, ROUNDING, Scaled, View

#: A coefficient or a score below this share of the largest is in danger of being overlooked.
_FAINT = 1e-7


class _Coefficients:
    """What depends on the coefficients alone. Rows with a single entry become bounds, and the rest are balanced."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix.eliminate_zeros()
        counts = np.diff(matrix.indptr)
        self.single, self.general = np.flatnonzero(counts == 1), np.flatnonzero(counts != 1)
        self.bounded, self.factors = (part[matrix.indptr[self.single]] for part in (matrix.indices, matrix.data))
        self.matrix, groups = matrix[self.general], np.arange(len(self.general))
        columns = balanced_units(self.matrix, groups, np.full(matrix.shape[1], np.nan))
        self.balanced = Scaled(self.matrix, columns)
        self.changed = bool((columns != 1).any())
        self.faint = bool((np.abs(self.balanced.matrix.data) < _FAINT).any())
        row_parts, self.column_parts = blocks(self.matrix, groups)
        self.parts = np.append(self.column_parts, row_parts)


@lru_cache(maxsize=16)
def _shared(width: int, data: bytes, indices: bytes, starts: bytes) -> _Coefficients:
    parts = np.frombuffer(data), np.frombuffer(indices, np.int32), np.frombuffer(starts, np.int32)
    return _Coefficients(sparse.csr_array(parts, (len(parts[2]) - 1, width), copy=True))


class Polyhedron:
    """v, and then ``matrix`` v, between ``lows`` and ``tops``.

    When no point meets a constraint, the ``forgiven`` share of its terms is put down to the user's own rounding.
    """

    def __init__(self, matrix: sparse.csr_array, lows: FloatArray, tops: FloatArray, forgiven: float) -> None:
        width = matrix.shape[1]
        pattern = (part.astype(np.int32, copy=False).tobytes() for part in (matrix.indices, matrix.indptr))
        shared = self._shared = _shared(width, matrix.data.tobytes(), *pattern)
        ends = np.array([lows[width + shared.single], tops[width + shared.single]]) / shared.factors
        ends = np.where(shared.factors > 0, ends, ends[::-1])
        lows, tops = (np.append(side[:width], side[width + shared.general]) for side in (lows, tops))
        np.maximum.at(lows, shared.bounded, ends[0])
        np.minimum.at(tops, shared.bounded, ends[1])
        with np.errstate(invalid="ignore"):
            self._empty = bool(((lows - tops > forgiven * np.abs(lows)) | (lows == np.inf) | (tops == -np.inf)).any())
        self._limits, units = np.array([np.minimum(lows, tops), tops]), shared.balanced.units
        factors = block_units(np.tile(shared.parts, 2), (self._limits / units).ravel(), len(units))[shared.parts]
        self._first = View(shared.balanced, units * factors, self._limits, shared.column_parts, forgiven)
        self._doubtful = shared.faint or (shared.changed and not is_mild(self._first.lows, self._first.tops))

    def maximize(self, scores: FloatArray) -> FloatArray:
        """Return a vertex with the greatest ``scores``·v, the same one every time."""
        if self._empty:
            raise InfeasibleError(EMPTY)
        if self._doubtful or (self._shared.changed and self._first.faintest(scores) < _FAINT):
            return self._best_of_all_views(scores)
        return self._first.maximize(scores)

    def _best_of_all_views(self, scores: FloatArray) -> FloatArray:
        """Try several units, where none suits all the numbers. Each view checks its vertex, so the best one wins."""
        best, views, found_empty = None, [self._first, *self._other_views], 0
        for view in views:
            try:
                v = view.maximize(scores)
            except (InfeasibleError, SolverError, UnboundedError) as error:
                if isinstance(error, UnboundedError) and best is None and np.isinf(self._ranges).any():
                    raise
                found_empty += isinstance(error, InfeasibleError)
                continue
            if best is None or scores @ (v - best) > ROUNDING * (np.abs(scores) @ np.abs(v)):
                best = v
        if best is None:
            raise InfeasibleError(EMPTY) if 2 * found_empty > len(views) else SolverError(INACCURATE)
        return best

    @cached_property
    def _ranges(self) -> FloatArray:
        """The largest size that each variable can have, as far as single constraints show."""
        matrix = self._shared.matrix
        width = matrix.shape[1]
        (lower, upper), (floors, ceilings) = self._limits[:, :width], self._limits[:, width:]
        return np.abs(implied_bounds(matrix, floors, ceilings, lower, upper, np.zeros(width, bool))).max(axis=0)

    @cached_property
    def _other_views(self) -> list[View]:
        """The polyhedron with the variables' ranges for units, and in the user's units."""
        shared, ranges = self._shared, self._ranges
        by_range = 2 ** np.rint(np.log2(np.where((ranges > 1e-100) & (ranges < np.inf), ranges, 1.0)))
        scalings = (Scaled(shared.matrix, columns) for columns in (by_range, np.ones(len(ranges))))
        return [View(scaled, scaled.units, self._limits, shared.column_parts, None) for scaled in scalings]
