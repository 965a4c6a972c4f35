"""Best vertices of linear and mixed-integer programs, from one persistent HiGHS solver per thread."""

import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InfeasibleError, SolverError, UnboundedError

_Status = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "small_matrix_value": 1e-12,
    # These cost more than the whole search of a small model. An older HiGHS ignores the ones it lacks.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
# HiGHS's tolerances on the objective are absolute, so the scores are always brought to this size.
_LARGEST_COST = 1e4
_solvers = threading.local()

EMPTY = "the problem is infeasible: no decision meets the constraints"
UNBOUNDED = "the problem is unbounded: the constraints let the objective improve without limit"


@dataclass(frozen=True)
class LinearProgram:
    """``lower`` ≤ v ≤ ``upper`` and ``floors`` ≤ ``matrix`` v ≤ ``ceilings``; v is whole where ``integer``."""

    matrix: sparse.csr_array
    floors: FloatArray
    ceilings: FloatArray
    lower: FloatArray
    upper: FloatArray
    integer: Any

    def maximize(self, scores: FloatArray) -> FloatArray:
        """Return a best v. Each solve starts afresh, so that no tie depends on the solves before it."""
        costs = scores / (np.abs(scores).max() or 1.0) * -_LARGEST_COST
        # The relaxation is many times quicker, and often whole already.
        status, v = self._run(costs, relaxed=True)
        whole = self.integer
        if whole.any() and (v is None or np.abs(v[whole] - np.rint(v[whole])).max() > 1e-9):
            status, v = self._run(costs, relaxed=False)
        if v is not None:
            return np.where(whole, np.rint(v), v.clip(self.lower, self.upper)) + 0.0
        if status in (_Status.kInfeasible, _Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            raise UnboundedError(UNBOUNDED) if self.is_feasible() else InfeasibleError(EMPTY)
        raise SolverError(f"HiGHS stopped with the status {status.name[1:]}; check the constraints' scale")

    def is_feasible(self) -> bool:
        """Say whether any v meets the constraints."""
        return self._run(np.zeros(len(self.lower)), relaxed=False)[1] is not None

    def _run(self, costs: FloatArray, relaxed: bool) -> tuple[Any, FloatArray | None]:
        lows, highs = np.append(self.lower, self.floors), np.append(self.upper, self.ceilings)
        if ((lows == np.inf) | (highs == -np.inf)).any():
            return _Status.kInfeasible, None
        solver, matrix = _solver(), self.matrix
        kinds = (self.integer & (not relaxed)).astype(np.int32)
        solver.setOptionValue("presolve", "choose" if matrix.nnz > 1000 else "off")
        loaded = solver.passModel(
            *(len(costs), matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(costs, self.lower, self.upper, self.floors, self.ceilings),
            *(matrix.indptr, matrix.indices, matrix.data, kinds),
        )
        if loaded == highspy.HighsStatus.kError:
            return _Status.kModelError, None
        solver.run()
        status = solver.getModelStatus()
        return status, np.array(solver.getSolution().col_value) if status == _Status.kOptimal else None


def _solver() -> Any:
    if not hasattr(_solvers, "highs"):
        _solvers.highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _solvers.highs.setOptionValue(name, value)
    return _solvers.highs
