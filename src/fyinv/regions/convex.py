"""Any convex set that CVXPY can express."""

from typing import Any

import numpy as np
from scipy import sparse

from fyinv._arrays import FloatArray
from fyinv.errors import UnsupportedError
from fyinv.regions._conic_model import ConicModel
from fyinv.regions._jacobian import FaceJacobian, Jacobian
from fyinv.regions._oracle_rows import naming_row, row_programs
from fyinv.regions.base import Constraints, Region

# The derivative of a projection can take d² numbers in each row.
_MOST_ENTRIES_TO_DIFFERENTIATE = 200
_LIMITS = {
    "constraints": "explicit constraints, which Convex offers only when they are linear in x alone",
    "linearize": "the derivative of its regularised solve, which Convex offers only for linear constraints or "
    f"a small number of second-order ones, on at most {_MOST_ENTRIES_TO_DIFFERENTIATE} entries",
}


class Convex(Region):
    """The values of the CVXPY variable ``x``, a vector or a matrix, that ``constraints`` allow.

    The constraints may involve other variables. Their named ``cp.Parameter``s are the per-row keywords.
    Everything is copied here, the parameters' values included, and the originals are never changed.
    """

    def __init__(self, x: Any, constraints: Any) -> None:
        self._model = ConicModel(x, constraints)
        self.shape, self.keywords = self._model.shape, tuple(self._model.stored)

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        return row_programs(self, row, self._model.stored, self._model.program)

    def maximize(self, scores: FloatArray) -> FloatArray:
        best = np.empty((self.n, self.d))
        for row in range(self.n):
            with naming_row(self, row):
                best[row] = self.row_value("program", row).maximize(scores[row])
        return best

    def project(self, points: FloatArray) -> FloatArray:
        return np.array([self._project_row(points, row)[0] for row in range(self.n)])

    def linearize(self, points: FloatArray) -> tuple[FloatArray, Jacobian]:
        nearest, directions = np.empty((self.n, self.d)), []
        for row in range(self.n):
            nearest[row], face = self._project_row(points, row)
            directions.append(face.directions())
        owners = np.arange(self.n).repeat([len(vectors) for vectors in directions])
        return nearest, FaceJacobian(sparse.csr_array(np.concatenate(directions)), owners)

    def _project_row(self, points: FloatArray, row: int) -> tuple[FloatArray, Any]:
        with naming_row(self, row):
            return self.row_value("program", row).project(points[row])

    def constraints(self, row: int) -> Constraints:
        with naming_row(self, row):
            return self.row_value("program", row).constraints()

    def supports(self, operation: str) -> bool:
        if operation == "linearize":
            layout = self._model.layout
            return layout.polishable and len(layout.offset) <= _MOST_ENTRIES_TO_DIFFERENTIATE
        if operation == "constraints":
            return self._model.layout.polyhedral and self._model.layout.direct
        return operation == "project" or super().supports(operation)

    def require(self, operation: str, user: str) -> None:
        if operation in _LIMITS and not self.supports(operation):
            raise UnsupportedError(f"{user} needs {_LIMITS[operation]}")
        super().require(operation, user)
