"""The feasible set of a mixed-integer linear model written in Pyomo."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray
from fyinv.regions._linear.program import LinearProgram
from fyinv.regions._row_programs import naming_row, row_programs
from fyinv.regions.integer._model import LinearModel, read_model
from fyinv.regions.oracle.pool import OracleRegion


class MixedInteger(OracleRegion):
    """The values of the variable ``x`` that the linear constraints of a Pyomo ``model`` allow.

    A decision has one axis for each set that indexes ``x``, in that set's order. The model may have other
    variables; its objective is ignored. Its mutable ``Param``s are the per-row keywords. The model is read
    once, here, and never changed. ``x`` must be bounded: the fit works on the convex hull.
    """

    _insides = (*OracleRegion._insides, "_model")

    def __init__(self, model: Any, x: Any) -> None:
        self._reading = read_model(model, x)
        self._compile()

    def _compile(self) -> None:
        self._model = LinearModel(**self._reading)
        self.shape, self.keywords = self._model.shape, tuple(self._model.stored)

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        return row_programs(self, row, self._model.stored, self._model.program)

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        program = self.row_value("program", row)
        with naming_row(self, row):
            return program.maximize(np.append(scores, np.zeros(len(program.lower) - self.d)))[: self.d]

    def known_vertices(self, decisions: Decisions) -> tuple[sparse.csr_array, IntArray]:
        rows = np.flatnonzero([_allows(self.row_value("program", k), x) for k, x in enumerate(decisions)])
        return sparse.csr_array(decisions[rows]), rows

    def nearest(self, point: FloatArray) -> Decisions:
        if not all(_is_binary(program, self.d) for program in self.rows["program"]):
            return super().nearest(point)
        return self.maximize(np.broadcast_to(2 * point - 1, (self.n, self.d)))

    def describe(self) -> dict[str, Any]:
        return {"kind": "mixed_integer"}


def _allows(program: LinearProgram, x: FloatArray) -> bool:
    d = len(x)
    fractional = program.integer[:d] & (x != np.rint(x))
    if (fractional | (x < program.lower[:d]) | (x > program.upper[:d])).any():
        return False
    lower, upper = np.append(x, program.lower[d:]), np.append(x, program.upper[d:])
    return replace(program, lower=lower, upper=upper).is_feasible()


def _is_binary(program: LinearProgram, d: int) -> bool:
    return bool((program.integer & (program.lower >= 0) & (program.upper <= 1))[:d].all())
