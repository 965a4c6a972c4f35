"""A polyhedron's best vertex in one choice of units, corrected until it meets the constraints to rounding."""

from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InfeasibleError, SolverError, UnboundedError
from fyinv.regions._linear import highs
from fyinv.regions._linear.highs import UNBOUNDED, Status
from fyinv.regions._linear.units import evened_scores, rescaled

#: A constraint is met if it is missed by this share of the size of its terms.
ROUNDING = 1e-13
INACCURATE = "HiGHS cannot meet the constraints accurately; check their scale"
_LAST_DIGITS = 2e-15
_ZOOMS = 4
_PRIMAL_SIMPLEX = 4
_NO_OPTIMUM = Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible
_DENSE_ENTRIES = 5000


class Scaled:
    """A matrix with its columns in some units, and each row's largest entry near 1."""

    def __init__(self, matrix: sparse.csr_array, columns: FloatArray) -> None:
        self.matrix, rows = rescaled(matrix, np.arange(matrix.shape[0]), columns)
        #: A unit for every column, and then for every row.
        self.units = np.append(columns, rows)
        self.product = self.matrix.toarray() if np.prod(matrix.shape) <= _DENSE_ENTRIES else self.matrix
        self.sizes = abs(self.product)


class View:
    """The columns, and then the rows, of ``scaled`` between the two ``limits``, which are measured in ``units``.

    ``parts`` numbers the independent parts of the model. With None for ``forgiven``, no miss is put down to the data.
    """

    def __init__(
        self, scaled: Scaled, units: FloatArray, limits: FloatArray, parts: Any, forgiven: float | None
    ) -> None:
        self._scaled, self._units, self._parts, self._forgiven = scaled, units[: len(parts)], parts, forgiven
        self.lows, self.tops = limits / units

    def faintest(self, scores: FloatArray) -> float:
        """Return the smallest score but 0, as a share of the largest that it competes with in these units."""
        sizes = np.abs(evened_scores(scores * self._units, self._parts))
        return float(sizes[sizes > 0].min(initial=1.0))

    def maximize(self, scores: FloatArray) -> FloatArray:
        """Return a best vertex, in the user's units."""
        scores, width, scaled = scores * self._units, len(scores), self._scaled
        v = self._vertex(scores, self.lows, self.tops)
        for zooms in range(_ZOOMS + 1):
            v = np.minimum(np.maximum(v, self.lows[:width]), self.tops[:width])
            activity = scaled.product @ v
            misses = np.maximum(self.lows[width:] - activity, activity - self.tops[width:])
            sizes = scaled.sizes @ np.abs(v)
            if not (misses > ROUNDING * sizes).any():
                break
            try:
                if zooms == _ZOOMS:
                    raise SolverError(INACCURATE)
                v = v + self._correction(scores, np.append(v, activity), misses, sizes)
            except (InfeasibleError, SolverError, UnboundedError) as error:
                # A row also inherits the rounding of the rows that share its variables.
                inherited = ROUNDING * (scaled.sizes @ (scaled.sizes.T @ sizes))
                if self._forgiven is not None and (misses <= self._forgiven * sizes + inherited).all():
                    break
                raise (error if isinstance(error, InfeasibleError) else SolverError(INACCURATE)) from None
        return v * self._units + 0.0

    def _correction(self, scores: FloatArray, centre: FloatArray, misses: FloatArray, sizes: FloatArray) -> FloatArray:
        """Return the step to the best vertex, as HiGHS sees it through a magnifying glass centred on its answer."""
        missed = misses > ROUNDING * sizes
        zoom = 1 / max(misses[missed].max(), 1e-200)

        def step(row_slack: FloatArray) -> FloatArray:
            slack = np.append(np.zeros(len(scores)), row_slack)
            return self._vertex(scores, (self.lows - centre - slack) * zoom, (self.tops - centre + slack) * zoom) / zoom

        allowed = np.where(missed, 0.0, misses.clip(0))
        try:
            return step(allowed)
        except InfeasibleError:
            # The glass also magnifies the rounding that sets redundant constraints at odds.
            return step(allowed + _LAST_DIGITS * sizes)

    def _vertex(self, scores: FloatArray, lows: FloatArray, tops: FloatArray) -> FloatArray:
        limits, evened = (self._scaled.matrix, lows, tops), evened_scores(scores, self._parts)
        outcome = highs.run(evened, *limits, dual_feasibility_tolerance=1e-9)
        if outcome.v is None:
            # Rounding in the scores must not pass for a direction of endless gain.
            outcome = highs.run(scores, *limits, dual_feasibility_tolerance=1e-7)
        if outcome.v is None and outcome.status not in _NO_OPTIMUM:
            outcome = highs.run(evened, *limits, presolve="on", simplex_strategy=_PRIMAL_SIMPLEX)
        if outcome.v is not None:
            return outcome.v
        if outcome.status in _NO_OPTIMUM:
            outcome = highs.run(0 * scores, *limits, dual_feasibility_tolerance=1e-7)
            if outcome.v is not None:
                raise UnboundedError(UNBOUNDED)
        raise highs.failure(outcome.status)
