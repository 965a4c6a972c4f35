"""What a feasible set offers to the methods, none of which knows a region by name."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._released import region_state
from fyinv._support.arrays import Decisions, FloatArray, Index, IntArray, Shape, as_floats, shallow_copy
from fyinv.errors import FyinvError, InputError, UnsupportedError
from fyinv.regions.jacobian import Jacobian

_OPERATIONS = {
    "project": "a projection",
    "linearize": "the derivative of its regularised solve",
    "softmax": "an entropy-regularised solve",
    "constraints": "explicit constraints",
    "perturb": "a best decision for every cost vector, negative ones included",
}


@dataclass(frozen=True)
class Cone:
    """The constraint ‖matrix x + offset‖₂ ≤ radius."""

    matrix: sparse.csr_array
    offset: FloatArray
    radius: float


@dataclass(frozen=True)
class Constraints:
    """One row's set: lower ≤ x ≤ upper, A x = b, G x ≤ g and the cones. Bounds may be infinite or equal."""

    lower: FloatArray
    upper: FloatArray
    equalities: tuple[sparse.csr_array, FloatArray] | None = None
    inequalities: tuple[sparse.csr_array, FloatArray] | None = None
    cones: tuple[Cone, ...] = ()


class Region(ABC):
    """A feasible set, with batched operations on (n, d) arrays.

    ``bind`` gives a copy that stands for the sets of n particular rows, and the operations are called on that
    copy. Only ``maximize`` is compulsory. Inputs may be read-only views that repeat one row.
    """

    #: Whether decisions are vertices, so that the fit works on the convex hull and q must be 0.
    discrete = False
    #: Whether each entry of the decision is chosen without regard to the others.
    separable = False
    #: Whether the operations return sparse rows.
    sparse = False
    #: Whether projections go through pools of vertices, so that a fit should ration the calls to an oracle.
    pooled = False
    #: The per-row keywords that ``bind`` accepts; None accepts any.
    keywords: tuple[str, ...] | None = ()
    #: The shape of one decision, or None when the data decide it.
    shape: Shape | None = None
    #: What to call a change of the costs that moves every feasible decision's objective alike.
    invariance = "shifts that change every feasible decision's objective alike"
    #: The attributes that ``_compile``, ``prepare`` and ``take`` derive. A pickle leaves them out.
    _insides: tuple[str, ...] = ()

    # Set by ``bind``. Each array of ``rows`` has a leading axis of n, or of 1 when all rows share it.
    n: int
    d: int
    rows: dict[str, Any]
    row_numbers: range | IntArray
    _binding: tuple[int, dict[str, Any]]

    def _compile(self) -> None:  # noqa: B027
        """Derive the region's insides from what built it."""

    def __getstate__(self) -> dict[str, Any]:
        derived = (*self._insides, "rows") if hasattr(self, "_binding") else self._insides
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(region_state(state))
        self._compile()
        if "row_numbers" not in state:
            return
        index: Index = slice(None)
        if hasattr(self, "_binding"):
            (self.n, row), kept = self._binding, self.row_numbers
            self.row_numbers = range(self.n)
            self.rows = self.prepare(row)
            index = index if isinstance(kept, range) and kept == self.row_numbers else _as_array(kept)
        vars(self).update(vars(self.take(index)))

    def bind(self, n: int, shape: Shape, /, **row: Any) -> Self:
        """Return the checked feasible sets of ``n`` rows whose decisions have this ``shape``."""
        for name in row:
            if self.keywords is not None and name not in self.keywords:
                accepted = ", ".join(self.keywords) or "none"
                raise InputError(f"{self.name} has no per-row keyword {name!r}; it accepts: {accepted}")
        bound = shallow_copy(self)
        bound.n, bound.d, bound.row_numbers = n, math.prod(shape), range(n)
        if self.shape is not None and math.prod(self.shape) != bound.d:
            raise InputError(
                f"the region's decisions have shape {self.shape}, but U, Y or theta give them shape {shape}"
            )
        bound.shape = shape if self.shape is None else self.shape
        bound.rows, bound._binding = bound.prepare(row), (n, row)
        return bound

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        """Check the per-row keywords, fill in the region's own values, and return what becomes ``rows``."""
        return {}

    def known_keywords(self) -> tuple[str, ...]:
        """Return the per-row keywords that the region is known to take."""
        return self.keywords or ()

    def count_rows(self, row: dict[str, Any]) -> int | None:
        """Return the number of rows that the per-row keywords imply, if they do."""
        lengths = (len(value) for value in row.values() if is_per_row(value))
        return next(lengths, None)

    def take(self, index: Index) -> Self:
        """Return the sets of some of the rows, which keep their numbers for error messages."""
        part = shallow_copy(self)
        numbers = self.row_numbers
        part.row_numbers = numbers[index] if isinstance(index, slice) else _as_array(numbers)[index]
        part.n = len(part.row_numbers)
        part.rows = {name: value if len(value) == 1 else value[index] for name, value in self.rows.items()}
        return part

    @abstractmethod
    def maximize(self, scores: FloatArray) -> Decisions:
        """Return a feasible decision with the greatest ``scores``·x for each row, the same one every time."""

    def project(self, points: FloatArray) -> Decisions:
        """Return the point of the region's convex hull that is nearest to each row of ``points``."""
        return self.linearize(points)[0]

    def linearize(self, points: FloatArray) -> tuple[Decisions, Jacobian]:
        """Return ``project(points)`` and its derivative."""
        raise NotImplementedError

    def nearest(self, point: FloatArray) -> Decisions:
        """Return each row's feasible decision nearest to one ``point``; a discrete region returns a vertex."""
        return self.project(np.broadcast_to(point, (self.n, self.d)))

    def softmax(self, scores: FloatArray) -> tuple[FloatArray, Jacobian]:
        """Return the maximiser of ``scores``·x − ``negentropy``(x) for each row, and its derivative."""
        raise NotImplementedError

    def negentropy(self, decisions: Decisions) -> FloatArray:
        """Return each row's negative entropy, 0 at a vertex; infeasible entries are clipped first."""
        raise NotImplementedError

    def constraints(self, row: int) -> Constraints:
        """Return the constraints of the convex hull of one row's set."""
        raise NotImplementedError

    def ranges(self) -> tuple[Any, Any] | None:
        """Return the least and the greatest value of each entry, broadcastable to (n, d), if that needs no solve."""
        return None

    def reframed(self, centre: FloatArray, scales: FloatArray) -> "Region | None":
        """Return the same sets in the coordinates z = (x − ``centre``) / ``scales``, with projections of their own.

        Both have shape (n or 1, d). None, the default, says that the region projects only in its own coordinates.
        """
        return None

    def caveats(self) -> list[str]:
        """Return why the answers since ``bind`` may be inexact, such as a solver's time limit that was reached.

        The copies that ``take`` makes share one list, so it covers their answers too.
        """
        return []

    def check_decisions(self, decisions: Decisions) -> None:  # noqa: B027
        """Refuse observations that are mistakes rather than noise."""

    def supports(self, operation: str) -> bool:
        """Say whether the region offers "project", "linearize", "softmax", "constraints" or "perturb"."""
        if operation == "perturb" or (operation == "project" and self.supports("linearize")):
            return True
        return getattr(type(self), operation) is not getattr(Region, operation)

    def require(self, operation: str, user: str) -> None:
        """Fail, naming ``user`` and what it lacks, unless the region offers ``operation``."""
        if not self.supports(operation):
            raise UnsupportedError(f"{user} needs {_OPERATIONS[operation]}, which {self.name} does not offer")

    def entry_names(self) -> list[str] | None:
        """Return a name for each entry of the decision, if the region has them."""
        return None

    def describe(self) -> dict[str, Any]:
        """Return the kind and the constructor's arguments as JSON values; the kind alone if they are code."""
        return {"kind": type(self).__name__.lower()}

    @property
    def dear(self) -> bool:
        """Whether each row's solve is a call to a solver or an oracle, so that a fit should ask for few."""
        return self.pooled or "program" in self.rows

    @property
    def name(self) -> str:
        """What messages call the region."""
        return type(self).__name__

    def __repr__(self) -> str:
        arguments = {key: value for key, value in self.describe().items() if key != "kind"}
        shown = (f"{key}={value!r}" if len(repr(value)) < 60 else f"{key}=..." for key, value in arguments.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def row_value(self, name: str, row: int) -> Any:
        """Return one row's entry of ``rows[name]``."""
        values = self.rows[name]
        return values[0 if len(values) == 1 else row]

    def row_floats(
        self,
        name: str,
        row: dict[str, Any],
        default: Any,
        *,
        wide: bool = False,
        allow_infinite: bool = False,
    ) -> FloatArray:
        """Return a keyword or its ``default`` with shape (n or 1, 1), or (n or 1, d) if ``wide`` and given so."""
        if row.get(name) is None:
            return np.reshape(np.asarray(default, dtype=np.float64), (1, -1))
        values = as_floats(name, row[name], allow_infinite=allow_infinite)
        if values.ndim == 0:
            return values.reshape(1, 1)
        if len(values) != self.n or values.size not in (self.n, self.n * self.d if wide else self.n):
            expected = f"({self.n},)" + f" or ({self.n}, {self.d})" * wide
            raise InputError(f"{name} must have shape {expected}, one entry per row, got {values.shape}")
        return values.reshape(self.n, -1)

    def row_error(self, kind: type[FyinvError], row: int, cause: str) -> FyinvError:
        """Return an error that names ``row`` by its number in the user's data."""
        number = int(self.row_numbers[row])
        return kind(f"row {number}: {cause}", number)

    def refuse_rows(self, bad: Any, kind: type[FyinvError], cause: str) -> None:
        """Raise for the first row in which the boolean array ``bad`` has a true entry."""
        if bad.any():
            raise self.row_error(kind, int(np.argwhere(bad)[0, 0]), cause)


def is_per_row(value: Any) -> bool:
    """Say whether a keyword's value has a leading axis, rather than being one value for all rows."""
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | dict) and getattr(value, "ndim", 1) > 0


def _as_array(numbers: range | IntArray) -> IntArray:
    return np.arange(numbers.start, numbers.stop, numbers.step) if isinstance(numbers, range) else numbers
