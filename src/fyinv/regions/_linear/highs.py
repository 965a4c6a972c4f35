"""One run of HiGHS, from a persistent solver per thread, that obeys Ctrl-C and survives a fork."""

import os
import threading
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import FyinvError, InfeasibleError, SolverError, UnboundedError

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
_FORMAT = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
_solvers = threading.local()

EMPTY = "the problem is infeasible: no decision meets the constraints"
UNBOUNDED = "the problem is unbounded: the constraints let the objective improve without limit"

if hasattr(os, "register_at_fork"):
    # A child would wait for ever on HiGHS's worker threads, which it does not inherit. The next run starts new ones.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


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
    **options: Any,
) -> Outcome:
    """Maximise ``scores``·v with v, and then ``matrix`` v, between ``lows`` and ``highs``.

    Each run starts afresh, so that no tie depends on the runs before it.
    """
    height, width = matrix.shape
    large, factor = matrix.nnz > _LARGE, -_LARGEST_COST / (np.abs(scores).max() or 1.0)
    options = {"presolve": "choose" if large else "off", **options}
    # It is lent out, so that a solver which an exception left in mid-run is never used again.
    kind = large or integer is not None, tuple(options)
    solver = vars(_solvers).pop(str(kind), None) or new_solver(kind[0], **_OPTIONS)
    for name, value in options.items():
        solver.setOptionValue(name, value)
    loaded = solver.passModel(
        *(width, height, matrix.nnz, *_FORMAT),
        *(scores * factor, lows[:width], highs[:width], lows[width:], highs[width:]),
        *(matrix.indptr, matrix.indices, matrix.data),
        np.zeros(width, np.int32) if integer is None else integer.astype(np.int32),
    )
    if loaded == highspy.HighsStatus.kError:
        return Outcome(Status.kModelError)
    solver.run()
    status, bound = solver.getModelStatus(), np.inf
    found = status == Status.kOptimal
    if integer is not None:
        report = solver.getInfo()
        found |= status == Status.kTimeLimit and report.primal_solution_status == highspy.kSolutionStatusFeasible
        bound = report.mip_dual_bound / factor
    outcome = Outcome(status, np.array(solver.getSolution().col_value) if found else None, bound)
    vars(_solvers)[str(kind)] = solver
    return outcome


def new_solver(interruptible: bool, **options: Any) -> Any:
    """Return a HiGHS solver. An ``interruptible`` one calls Python as it works, which lets Ctrl-C through."""
    solver = highspy.Highs()
    for name, value in options.items():
        solver.setOptionValue(name, value)
    if interruptible:
        for event in (solver.cbMipInterrupt, solver.cbSimplexInterrupt, solver.cbIpmInterrupt):
            event.subscribe(lambda _: None)
    return solver


def failure(status: Any) -> FyinvError:
    """Return the error for a run that gave no point."""
    if status == Status.kInfeasible:
        return InfeasibleError(EMPTY)
    if status == Status.kUnbounded:
        return UnboundedError(UNBOUNDED)
    return SolverError(f"HiGHS stopped with the status {status.name[1:]}; check the constraints' scale")
