"""Any convex set that CVXPY can express."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, Index, shallow_copy
from fyinv.errors import UnsupportedError
from fyinv.regions._row_programs import naming_row, row_programs
from fyinv.regions.base import Constraints, Region
from fyinv.regions.convex._model import ConicModel, checked_copy
from fyinv.regions.convex._polish import Face
from fyinv.regions.convex._program import Projection
from fyinv.regions.convex._reframed import ReframedProgram
from fyinv.regions.jacobian import FaceJacobian, Jacobian, OperatorJacobian

# A row's derivative can take d² numbers; beyond this d, only its products are offered.
_MOST_ENTRIES_TO_FORM = 100
_MOST_NUMBERS_KEPT = 2**22
_LIMITS = {
    "constraints": "explicit constraints, which Convex offers only when they are linear in x alone",
    "linearize": "the derivative of its regularised solve, which Convex offers only for linear constraints, "
    "and for second-order ones in a small model",
}


class Convex(Region):
    """The values of ``x``, a CVXPY variable or affine expression of any shape, that ``constraints`` allow.

    The constraints may involve other variables. Their named ``cp.Parameter``s are the per-row keywords.
    Everything is copied here, the parameters' values included, and the originals are never changed.
    """

    _insides = ("_model", "_last")

    def __init__(self, x: Any, constraints: Any) -> None:
        self._source = checked_copy(x, constraints)
        self._compile()

    def _compile(self) -> None:
        self._model = ConicModel(*self._source)
        self.shape, self.keywords = self._model.shape, tuple(self._model.stored)

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        # A row's projection starts from that row's last one, and from no other row's.
        self._last: dict[int, Projection] = {}
        return row_programs(self, row, self._model.stored, self._model.program)

    def maximize(self, scores: FloatArray) -> FloatArray:
        best = np.empty((self.n, self.d))
        for row in range(self.n):
            with naming_row(self, row):
                best[row] = self.row_value("program", row).maximize(scores[row])
        return best

    def take(self, index: Index) -> Self:
        part = super().take(index)
        part._last = {}
        return part

    def reframed(self, centre: FloatArray, scales: FloatArray) -> Self:
        parts = self.rows["program"], np.array(centre, float), np.array(scales, float)
        programs = np.empty(max(map(len, parts)), object)
        frames: dict[Any, Any] = {}
        for row in range(len(programs)):
            source, middle, units = (part[row % len(part)] for part in parts)
            programs[row] = ReframedProgram(source, middle, units, frames)
        other = shallow_copy(self)
        other.rows, other._last = {"program": programs}, {}
        return other

    def project(self, points: FloatArray) -> FloatArray:
        return np.array([found.x for found in self._projections(points)])

    def _projections(self, points: FloatArray) -> list[Projection]:
        found = []
        for row in range(self.n):
            with naming_row(self, row):
                found.append(self.row_value("program", row).project(points[row], self._last.get(row)))
        self._last = dict(enumerate(found))
        return found

    def linearize(self, points: FloatArray) -> tuple[FloatArray, Jacobian]:
        projections = self._projections(points)
        nearest, faces = np.array([found.x for found in projections]), [found.face for found in projections]
        if self.d > _MOST_ENTRIES_TO_FORM:
            return nearest, _products(faces)
        directions = [face.directions() for face in faces]
        owners = np.arange(self.n).repeat([len(vectors) for vectors in directions])
        return nearest, FaceJacobian(sparse.csr_array(np.concatenate(directions)), owners)

    def constraints(self, row: int) -> Constraints:
        with naming_row(self, row):
            return self.row_value("program", row).constraints()

    def supports(self, operation: str) -> bool:
        if operation == "linearize":
            return self._model.layout.polishable
        if operation == "constraints":
            return self._model.layout.polyhedral and self._model.layout.direct
        return operation == "project" or super().supports(operation)

    def require(self, operation: str, user: str) -> None:
        if operation in _LIMITS and not self.supports(operation):
            raise UnsupportedError(f"{user} needs {_LIMITS[operation]}")
        super().require(operation, user)


def _products(faces: list[Face]) -> OperatorJacobian:
    """Factorise each row on first use, and keep as many of the factors as memory allows."""
    kept: dict[int, Any] = {}
    room = _MOST_NUMBERS_KEPT

    def product(row: int, change: FloatArray) -> FloatArray:
        nonlocal room
        apply, numbers = (kept[row], 0) if row in kept else faces[row].derivative()
        if numbers <= room:
            kept[row], room = apply, room - numbers
        return apply(change)

    return OperatorJacobian(lambda changes: np.array([product(*pair) for pair in enumerate(changes)]))
