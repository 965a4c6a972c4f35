"""Linear programs whose decision is all of their variables, and the points of one that agree with a record."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.errors import InfeasibleError, SolverError, UnboundedError
from fyinv.regions._linear.highs import conflicting
from fyinv.regions._linear.program import LinearProgram
from fyinv.regions._linear.search import best_point
from fyinv.regions._row_programs import naming_row
from fyinv.regions.integer.region import ProgramRows

#: What is seen is trusted to this share of its range. A solver leaves 1e-13 of an order of 0, and that is no set-up.
ROUNDING = 1e-7
_MOST_NAMED = 8


class Plans(ProgramRows):
    """The sets of ``ProgramRows``, which may be unbounded. ``names`` are the variables' and then the constraints'."""

    def __init__(self, names: list[str] | None = None) -> None:
        super().__init__()
        self.names = names

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        try:
            return super().best_vertex(scores, row)
        except InfeasibleError:
            places = [] if self.names is None else conflicting(self.row_value("program", row))
            if self.names is None or not places:
                raise
            named = ", ".join(
                f"the bounds of {self.names[k]}" if k < self.d else self.names[k] for k in places[:_MOST_NAMED]
            )
            cause = (
                f"the problem is infeasible: these cannot all be met: {named}{', ...' if places[_MOST_NAMED:] else ''}"
            )
            raise self.row_error(InfeasibleError, row, cause) from None

    def nearest(self, point: FloatArray) -> FloatArray:
        return self.completed(np.broadcast_to(point, (self.n, self.d)), np.ones(self.d), np.zeros((1, self.d)))

    def completed(self, records: FloatArray, scales: FloatArray, scores: FloatArray, room: Any = 0.0) -> FloatArray:
        """Return for each row the best point among those nearest to its record, in which NaN was not recorded."""
        found = np.empty(records.shape)
        for row, (y, own) in enumerate(zip(records, np.broadcast_to(scores, records.shape), strict=True)):
            with naming_row(self, row):
                seen = np.flatnonzero(~np.isnan(y))
                found[row] = completed(
                    self.row_value("program", row), seen, y[seen], scales[seen], own, (room + 0 * y)[seen]
                )
        return found


def held(program: LinearProgram, entries: IntArray, values: FloatArray, room: Any = 0.0) -> LinearProgram:
    """Return the program with some entries within ``room`` of these values."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[entries] = np.maximum(lower[entries], values - room)
    upper[entries] = np.minimum(upper[entries], values + room)
    if (lower > upper + 1e-9 * np.abs(upper)).any():
        raise InfeasibleError
    return replace(program, lower=np.minimum(lower, upper), upper=upper)


def completed(
    program: LinearProgram, seen: IntArray, y: FloatArray, scales: FloatArray, scores: FloatArray, room: Any = 0.0
) -> FloatArray:
    """Return the best point whose ``seen`` entries are y; or else within ``room`` of y; or as near as is feasible."""
    for reach in (0.0, room) if np.any(room) else (0.0,):
        with suppress(InfeasibleError, UnboundedError):  # At the edge of feasibility, HiGHS cannot tell those apart.
            return best_point(held(program, seen, y, reach + ROUNDING * scales), scores).v
    count, width = len(seen), len(scores)
    chosen, one = sparse.eye_array(width, format="csr")[seen], sparse.eye_array(count)
    elastic = LinearProgram(
        sparse.csr_array(sparse.block_array([[program.matrix, None, None], [chosen, one, -one]])),
        np.append(program.floors, y),
        np.append(program.ceilings, y),
        np.append(program.lower, np.zeros(2 * count)),
        np.append(program.upper, np.full(2 * count, np.inf)),
        np.append(program.integer, np.zeros(2 * count, bool)),
    )
    nearest = best_point(elastic, np.append(np.zeros(width), np.tile(-1 / scales, 2))).v[:width]
    with suppress(InfeasibleError, SolverError, UnboundedError):
        return best_point(held(program, seen, nearest[seen], ROUNDING * scales), scores).v
    return nearest


def vertex_near(program: LinearProgram, v: FloatArray, scales: FloatArray) -> FloatArray:
    """Return the vertex at which the limits that v nearly meets are met, with v's integers.

    It minimises the sum of the slacks, each as a share of its own size at v.
    """
    values, least = np.append(v, program.matrix @ v), ROUNDING * np.append(scales, abs(program.matrix) @ scales)
    below, above = (
        values - np.append(program.lower, program.floors),
        np.append(program.upper, program.ceilings) - values,
    )
    pulls = 1 / (np.abs(above) + least + 1e-300) - 1 / (np.abs(below) + least + 1e-300)
    if len(whole := np.flatnonzero(program.integer)):
        program = held(program, whole, np.rint(v[whole]))
    return best_point(program, pulls[: len(v)] + pulls[len(v) :] @ program.matrix).v
