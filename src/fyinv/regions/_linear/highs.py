"""One run of HiGHS, from a persistent solver per thread."""

import threading
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv._support.interrupts import run_highs
from fyinv.errors import FyinvError, InfeasibleError, SolverError

Status = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
    "small_matrix_value": 1e-12,
    # These cost more than the whole search of a small model.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
#: HiGHS's tolerances on the objective are absolute, so the scores are always brought to this size.
_LARGEST_COST = 1e4
#: A linear program with more coefficients than this repays presolving, and can run long enough to be interrupted.
_LARGE = 1000
_FORMAT = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
_solvers = threading.local()

EMPTY = "the problem is infeasible: no decision meets the constraints"
UNBOUNDED = "the problem is unbounded: the constraints let the objective improve without limit"


class Outcome(NamedTuple):
    """How a run ended, its best point if it has one, and for integers the score that no point can beat."""

    status: Any
    v: FloatArray | None = None
    bound: float = np.inf


def run(
    scores: FloatArray,
    matrix: sparse.csr_array,
    lows: FloatArray,
    highs: FloatArray,
    integer: Any = None,
    offset: float = 0.0,
    **options: Any,
) -> Outcome:
    """Maximise ``scores``·v + ``offset`` with v, and then ``matrix`` v, between ``lows`` and ``highs``.

    Each run starts afresh, so that no tie depends on the runs before it.
    """
    height, width = matrix.shape
    large, factor = matrix.nnz > _LARGE, -_LARGEST_COST / (np.abs(scores).max() or 1.0)
    options = {"presolve": "choose" if large else "off", **options}
    # There is a solver for each set of options. It is lent out, so that one left in mid-run is never used again.
    kind = " ".join(options)
    solver = vars(_solvers).pop(kind, None)
    if solver is None:
        solver, options = highspy.Highs(), _OPTIONS | options
    for name, value in options.items():
        solver.setOptionValue(name, value)
    loaded = solver.passModel(
        *(width, height, matrix.nnz, *_FORMAT, offset * factor),
        *(scores * factor, lows[:width], highs[:width], lows[width:], highs[width:]),
        *(matrix.indptr, matrix.indices, matrix.data),
        np.zeros(width, np.int32) if integer is None else integer.astype(np.int32),
    )
    if loaded == highspy.HighsStatus.kError:
        return Outcome(Status.kModelError)
    run_highs(solver, interruptible=large or integer is not None)
    status, bound = solver.getModelStatus(), np.inf
    found = status == Status.kOptimal
    if integer is not None:
        report = solver.getInfo()
        found |= status == Status.kTimeLimit and report.primal_solution_status == highspy.kSolutionStatusFeasible
        bound = report.mip_dual_bound / factor
    elif status == Status.kUnknown:
        # HiGHS doubts a basis that is optimal when large terms cancel in its dual objective.
        report = solver.getInfo()
        found = report.primal_solution_status == report.dual_solution_status == highspy.kSolutionStatusFeasible
    outcome = Outcome(status, np.array(solver.getSolution().col_value) if found else None, bound)
    vars(_solvers)[kind] = solver
    return outcome


class WarmSolver:
    """Solves large programs that share a matrix over and over, each from its own last basis.

    A tie then depends on the runs before it, and nothing checks the answer, so this serves only to find rivals.
    """

    def __init__(self) -> None:
        self._matrix: Any = None
        self._bases: dict[int, Any] = {}

    def maximize(self, program: Any, scores: FloatArray) -> FloatArray | None:
        """Return a best vertex, or None if this is no job for it."""
        if program.matrix.nnz <= _LARGE or program.integer.any() or not program.mild:
            return None
        if program.matrix is not self._matrix:
            self._matrix, self._solver, self._columns = program.matrix, _loaded(program), np.array(np.nan)
            self._solver.setOptionValue("simplex_strategy", 0)  # HiGHS chooses, and takes the primal after new costs.
        solver, (rows, columns) = self._solver, (np.arange(size, dtype=np.int32) for size in program.matrix.shape)
        columns_now = np.array([program.lower, program.upper])
        changed = columns[(columns_now != self._columns).any(axis=0)]
        solver.changeColsBounds(len(changed), changed, *columns_now[:, changed])
        self._columns = columns_now
        solver.changeRowsBounds(len(rows), rows, program.floors, program.ceilings)
        solver.changeColsCost(len(columns), columns, scores * (-_LARGEST_COST / (np.abs(scores).max() or 1.0)))
        if id(program) in self._bases:
            solver.setBasis(self._bases[id(program)])
        solver.run()
        if solver.getModelStatus() != Status.kOptimal:
            return None
        self._bases[id(program)] = solver.getBasis()
        return np.array(solver.getSolution().col_value)


def _loaded(program: Any) -> Any:
    """Return a solver of its own that holds a program's relaxation."""
    solver, matrix = highspy.Highs(), program.matrix
    for name, value in (_OPTIONS | {"presolve": "off"}).items():
        solver.setOptionValue(name, value)
    solver.addVars(len(program.lower), program.lower, program.upper)
    entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    solver.addRows(matrix.shape[0], program.floors, program.ceilings, *entries)
    return solver


def conflicting(program: Any) -> list[int]:
    """Return the constraints and bounds, numbered with the bounds first, that leave a relaxation no point."""
    width = len(program.lower)
    if len(crossed := np.flatnonzero(np.append(program.lower > program.upper, program.floors > program.ceilings))):
        return crossed[:1].tolist()
    solver = _loaded(program)
    solver.run()
    # A ray of the dual weighs the constraints so that their sum cannot be met.
    _, has_ray, ray = solver.getDualRay()
    return (width + np.flatnonzero(np.abs(ray) > 1e-9 * np.abs(ray).max(initial=0))).tolist() if has_ray else []


def failure(status: Any) -> FyinvError:
    """Return the error for a run that gave no point."""
    if status == Status.kInfeasible:
        return InfeasibleError(EMPTY)
    return SolverError(f"HiGHS stopped with the status {status.name[1:]}; check the constraints' scale")
