"""The feasible set of a mixed-integer linear model written in Pyomo."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, as_number
from fyinv.errors import InfeasibleError, SolverError, TimeLimitError
from fyinv.regions._linear.program import LinearProgram
from fyinv.regions._linear.search import best_point
from fyinv.regions._row_programs import naming_row, row_programs
from fyinv.regions.integer._model import LinearModel, read_model
from fyinv.regions.oracle.pool import OracleRegion


class MixedInteger(OracleRegion):
    """The decisions that the constraints of a mixed-integer linear Pyomo model allow.

    The model's mutable ``Param`` objects are the per-row keywords, each with a leading axis of n. The model is read
    once, here, and never changed. A fit works on the convex hull of the decisions, and predictions are real ones.

    Parameters
    ----------
    model : pyomo.ConcreteModel
        A model with linear constraints. It may have other variables than ``x``, and its objective is ignored.
    x : pyomo.Var
        The variable that is observed, which must be bounded. A decision has one axis for each set that indexes it, in
        that set's order.
    time_limit : float, optional
        The seconds allowed for each solve of one row. One that has found nothing feasible by then raises
        ``TimeLimitError``.
    gap : float
        A solve may stop once its objective is proved to be within this share of the best, such as 0.01.

    Notes
    -----
    Every decision is feasible. If either limit keeps one from being proved best, a fit ends "inaccurate" and says
    which.

    Examples
    --------
    A knapsack, whose room changes by row:

    >>> import pyomo.environ as pyo
    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import MixedInteger
    >>> bag = pyo.ConcreteModel()
    >>> bag.x, bag.room = pyo.Var(range(3), domain=pyo.Binary), pyo.Param(mutable=True, initialize=5)
    >>> bag.fits = pyo.Constraint(expr=4 * bag.x[0] + 3 * bag.x[1] + 2 * bag.x[2] <= bag.room)
    >>> problem = ForwardProblem(MixedInteger(bag, bag.x), Additive(), sense="max")
    >>> problem.solve([6, 4, 3], [[0, 0, 0], [0, 0, 0]], room=[4, 5]).astype(int).tolist()
    [[1, 0, 0], [0, 1, 1]]
    """

    _insides = (*OracleRegion._insides, "_model", "_stopped_by")
    time_limit: float | None = None
    gap = 0.0

    def __init__(self, model: Any, x: Any, *, time_limit: float | None = None, gap: float = 0.0) -> None:
        if time_limit not in (None, math.inf):
            self.time_limit = as_number("time_limit", time_limit, positive=True)
        self.gap = as_number("gap", gap)
        self._reading = read_model(model, x)
        self._compile()

    def _compile(self) -> None:
        self._model = LinearModel(**self._reading)
        self._stopped_by: set[str | None] = set()
        self.shape, self.keywords = self._model.shape, tuple(self._model.stored)

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        self._stopped_by = set()
        return row_programs(self, row, self._model.stored, self._model.program)

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        program = self.row_value("program", row)
        scores = np.append(scores, np.zeros(len(program.lower) - self.d))
        with naming_row(self, row):
            best = best_point(program, scores, self.time_limit or math.inf, self.gap)
        self._stopped_by.add(best.stopped_by)
        return best.v[: self.d]

    def caveats(self) -> list[str]:
        limits = {"time": f"the time limit of {self.time_limit or 0:g} s", "gap": f"the gap of {self.gap:g}"}
        used = (limit for name, limit in limits.items() if name in self._stopped_by)
        return [f"some solves stopped at {limit}, so their decisions may not be the best" for limit in used]

    def known_vertices(self, decisions: Decisions) -> tuple[sparse.csr_array, IntArray]:
        seconds = self.time_limit or math.inf
        rows = np.flatnonzero([_allows(self.row_value("program", k), x, seconds) for k, x in enumerate(decisions)])
        return sparse.csr_array(decisions[rows]), rows

    def nearest(self, point: FloatArray) -> Decisions:
        if not all(_is_binary(program, self.d) for program in self.rows["program"]):
            return super().nearest(point)
        return self.maximize(np.broadcast_to(2 * point - 1, (self.n, self.d)))

    def describe(self) -> dict[str, Any]:
        return {"kind": "mixed_integer"}


class ProgramRows(MixedInteger):
    """Sets whose keyword ``program`` gives each row's ``LinearProgram``, with the decision's entries first."""

    def __init__(self) -> None:
        self._compile()

    def _compile(self) -> None:
        self._stopped_by, self.keywords = set(), ("program",)

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        return {"program": np.array(row["program"], object)}


def _allows(program: LinearProgram, x: FloatArray, seconds: float) -> bool:
    d = len(x)
    fractional = program.integer[:d] & (x != np.rint(x))
    if (fractional | (x < program.lower[:d]) | (x > program.upper[:d])).any():
        return False
    lower, upper = np.append(x, program.lower[d:]), np.append(x, program.upper[d:])
    try:
        best_point(replace(program, lower=lower, upper=upper), np.zeros(len(lower)), seconds)
    except (InfeasibleError, SolverError, TimeLimitError):
        return False
    return True


def _is_binary(program: LinearProgram, d: int) -> bool:
    return bool((program.integer & (program.lower >= 0) & (program.upper <= 1))[:d].all())
