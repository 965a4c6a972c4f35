"""Any convex set that CVXPY can express."""

from collections import defaultdict
from typing import Any, NamedTuple, Self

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


class _Last(NamedTuple):
    """The active constraints of the last projections: by group of rows from DAQP, and by row for the others."""

    marks: dict[int, Any]
    others: dict[int, Projection]


class Convex(Region):
    """The decisions that a list of CVXPY constraints allows.

    The named ``cp.Parameter`` objects in the constraints are the per-row keywords, each of shape (n, ...) with the
    parameter's shape last. Everything is copied here, the parameters' values included, and the originals are never
    changed. To learn a number in the constraints, use ``ForwardProblem.from_cvxpy`` instead.

    Parameters
    ----------
    x : cvxpy.Expression
        What is observed: a continuous variable or an affine expression, of any shape.
    constraints : list of cvxpy.Constraint
        Convex constraints. They may involve other variables, which stay hidden.

    Examples
    --------
    Two products share the day's machine hours.

    >>> import cvxpy as cp
    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Convex
    >>> x = cp.Variable(2)
    >>> workshop = Convex(x, [x >= 1, x <= 4, x[0] + 2 * x[1] <= cp.Parameter(name="hours")])
    >>> problem = ForwardProblem(workshop, Additive(), sense="max")
    >>> problem.solve([3, 5], [[0, 0], [0, 2]], hours=[8, 7]).round(6).tolist()
    [[4.0, 2.0], [1.0, 3.0]]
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
        self._last = _Last({}, {})
        return row_programs(self, row, self._model.stored, self._model.program, self._model.programs)

    def maximize(self, scores: FloatArray) -> FloatArray:
        best = np.empty((self.n, self.d))
        for row in range(self.n):
            with naming_row(self, row):
                best[row] = self.row_value("program", row).maximize(scores[row])
        return best

    def take(self, index: Index) -> Self:
        part = super().take(index)
        part._last = _Last({}, {})
        return part

    def reframed(self, centre: FloatArray, scales: FloatArray) -> Self:
        parts = self.rows["program"], np.array(centre, float), np.array(scales, float)
        programs = np.empty(max(map(len, parts)), object)
        frames: dict[Any, Any] = {}
        for row in range(len(programs)):
            source, middle, units = (part[row % len(part)] for part in parts)
            programs[row] = ReframedProgram(source, middle, units, frames)
        other = shallow_copy(self)
        other.rows, other._last = {"program": programs}, _Last({}, {})
        return other

    def project(self, points: FloatArray) -> FloatArray:
        return self._projections(points)[0]

    def _projections(self, points: FloatArray) -> tuple[FloatArray, list[Any], dict[int, Projection]]:
        """Return the nearest points, then the groups of rows that DAQP solved, and the other rows' projections."""
        nearest, waiting, groups = np.empty((self.n, self.d)), np.ones(self.n, bool), []
        last, marks = self._last, {}
        for number, (polyhedron, rows, limits, origins) in enumerate(self._small_polyhedra()):
            x, marks[number], solved = polyhedron.project(points[rows] - origins, limits, last.marks.get(number))
            nearest[rows], waiting[rows] = x + origins, ~solved
            groups.append((polyhedron, rows[solved], marks[number][solved]))
        others = {}
        for row in np.flatnonzero(waiting).tolist():
            with naming_row(self, row):
                others[row] = self.row_value("program", row).project(points[row], last.others.get(row))
            nearest[row] = others[row].x
        self._last = _Last(marks, others)
        return nearest, groups, others

    def _small_polyhedra(self) -> list[tuple[Any, ...]]:
        """Return each small polyhedron that some rows share, with those rows, their limits and their origins."""
        programs = self.rows["program"]
        if self.d > _MOST_ENTRIES_TO_FORM:
            return []
        placed, sharing = [program.placed() for program in programs], defaultdict(list)
        for row, (layout, _, _) in enumerate(placed):
            sharing[layout.polyhedron].append(row)
        return [
            (
                polyhedron,
                np.array(rows) if len(programs) > 1 else np.arange(self.n),
                *(np.array([placed[row][part] for row in rows]) for part in (1, 2)),
            )
            for polyhedron, rows in sharing.items()
            if polyhedron is not None
        ]

    def linearize(self, points: FloatArray) -> tuple[FloatArray, Jacobian]:
        nearest, groups, others = self._projections(points)
        if self.d > _MOST_ENTRIES_TO_FORM:
            return nearest, _products([found.face for found in others.values()])
        by_row = {row: found.face.directions() for row, found in others.items()}
        for polyhedron, rows, marks in groups:
            by_row |= zip(rows.tolist(), polyhedron.directions(marks), strict=True)
        directions = [by_row[row] for row in range(self.n)]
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
