"""What a feasible set offers to the methods, none of which knows a region by name."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._released import region_state
from fyinv._support.arrays import Decisions, FloatArray, Index, IntArray, Shape, as_floats, shallow_copy
from fyinv._support.faults import row_error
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
    """The base class of feasible sets. Derive from it to add a set whose rows you can solve all at once.

    ``bind`` gives a copy that stands for the sets of n particular rows, and the operations are called on that copy,
    with arrays of shape (n, d). Only ``maximize`` is compulsory. Each further operation unlocks some methods, and the
    others refuse the region by name. Do not write to an operation's input: it may be a view that repeats one row.

    Attributes
    ----------
    keywords : tuple of str or None
        The per-row keywords that the region accepts; None accepts any. ``prepare`` receives them.
    discrete : bool
        Whether decisions are vertices, so that a fit works on the convex hull and the quadratic weight must be 0.
    shape : tuple of int or None
        The shape of one decision, or None when the data decide it.
    rows : dict
        After ``bind``, what ``prepare`` returned for these rows. ``n`` and ``d`` count the rows and the entries.

    Examples
    --------
    The part of the unit ball where x ≥ 0:

    >>> import numpy as np
    >>> from fyinv import FenchelYoung, ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Region
    >>> class PositiveBall(Region):
    ...     def maximize(self, scores):
    ...         gains = scores.clip(0)
    ...         return gains / np.linalg.norm(gains, axis=1, keepdims=True).clip(1e-300)
    ...     def project(self, points):
    ...         kept = points.clip(0)
    ...         return kept / np.linalg.norm(kept, axis=1, keepdims=True).clip(1)
    >>> problem = ForwardProblem(PositiveBall(), Additive(), sense="max")
    >>> U = np.random.default_rng(0).uniform(size=(200, 3))
    >>> FenchelYoung(problem).fit(U, problem.solve([0.2, 0.5, 0.9], U)).theta_.round(2).tolist()
    [0.2, 0.5, 0.9]
    """

    #: Whether decisions are vertices, so that the fit works on the convex hull and q must be 0.
    discrete = False
    #: Whether each entry of the decision is chosen without regard to the others.
    separable = False
    #: Whether the operations return sparse rows.
    sparse = False
    #: Whether projections go through pools of vertices, so that a fit should ration the calls to an oracle.
    pooled = False
    #: Whether the region itself finds its columns in tables, by name, and passes over the others.
    by_name = False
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
        """Return a copy that stands for the checked sets of n rows, on which the operations can be called.

        Parameters
        ----------
        n : int
            The number of rows.
        shape : tuple of int
            The shape of one decision. The operations flatten it to d entries.
        **row
            The per-row keywords, each with a leading axis of n, or one value for all rows.

        Returns
        -------
        Region
            The copy, with ``n``, ``d`` and ``rows`` set.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.regions import Simplex
        >>> Simplex().bind(2, (3,), total=[1, 5]).maximize(np.eye(2, 3)).tolist()
        [[1.0, 0.0, 0.0], [0.0, 5.0, 0.0]]
        """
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
        """Check the per-row keywords, and fill in the region's own values for those that are absent.

        Write it, and list the ``keywords``, for a set that changes by row. ``bind`` calls it.

        Parameters
        ----------
        row : dict
            The keywords as the user gave them.

        Returns
        -------
        dict
            What becomes ``rows``: arrays with a leading axis of n, or of 1 if all rows share them. Folds and batches
            slice them together with the rows.

        Examples
        --------
        >>> from fyinv import ForwardProblem
        >>> from fyinv.costs import Additive
        >>> from fyinv.regions import Region
        >>> class Lots(Region):  # buy a whole lot of each good, or none
        ...     keywords, discrete = ("size",), True
        ...     def prepare(self, row):
        ...         return {"size": self.row_floats("size", row, default=1.0)}
        ...     def maximize(self, scores):
        ...         return (scores > 0) * self.rows["size"]
        >>> ForwardProblem(Lots(), Additive(), "max").solve([0, 0], [[1, -1], [1, 1]], size=[5, 8]).tolist()
        [[5.0, 0.0], [8.0, 8.0]]
        """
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
        part.row_numbers = numbers[index] if isinstance(index, slice) else _picked(numbers, index)
        part.n = len(part.row_numbers)
        part.rows = {name: value if len(value) == 1 else value[index] for name, value in self.rows.items()}
        return part

    @abstractmethod
    def maximize(self, scores: FloatArray) -> Decisions:
        """Return the best feasible decision for each row. A tie must break the same way every time.

        This alone unlocks predictions, ``InverseOptimizer``, ``regularizer="perturbed"`` and the ``Distance`` baseline.

        Parameters
        ----------
        scores : array of shape (n, d)
            What a unit of each entry earns. In a minimisation they are minus the costs.

        Returns
        -------
        array of shape (n, d)
            The decisions x with the greatest scores·x.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.regions import Box
        >>> Box(0, 5).bind(1, (2,)).maximize(np.array([[1.0, -1.0]])).tolist()
        [[5.0, 0.0]]
        """

    def project(self, points: FloatArray) -> Decisions:
        """Return the point of the region's convex hull that is nearest to each row's point.

        It unlocks ``FenchelYoung``, unbounded sets, λ = 0, a quadratic term and the ``Constant`` baseline.

        Parameters
        ----------
        points : array of shape (n, d)
            Any points.

        Returns
        -------
        array of shape (n, d)
            Their Euclidean projections.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.regions import Box
        >>> Box(0, 5).bind(1, (2,)).project(np.array([[2.0, 7.0]])).tolist()
        [[2.0, 5.0]]
        """
        return self.linearize(points)[0]

    def linearize(self, points: FloatArray) -> tuple[Decisions, Jacobian]:
        """Return the projections together with their derivative.

        It unlocks Newton steps, sandwich standard errors and ``RefinedFenchelYoung``, and can stand in for ``project``.

        Parameters
        ----------
        points : array of shape (n, d)
            Any points.

        Returns
        -------
        nearest : array of shape (n, d)
            What ``project`` returns.
        derivative : Jacobian
            One of the classes in ``fyinv.regions.jacobian``. Its ``apply`` takes changes of the points, of shape
            (n, d), to the changes of their projections.

        Examples
        --------
        An entry that is held at its bound does not move.

        >>> import numpy as np
        >>> from fyinv.regions import Box
        >>> nearest, derivative = Box(0, 5).bind(1, (2,)).linearize(np.array([[2.0, 7.0]]))
        >>> derivative.apply(np.ones((1, 2))).tolist()
        [[1.0, 0.0]]
        """
        raise NotImplementedError

    def nearest(self, point: FloatArray) -> Decisions:
        """Return each row's feasible decision nearest to one ``point``; a discrete region returns a vertex."""
        return self.project(np.broadcast_to(point, (self.n, self.d)))

    def softmax(self, scores: FloatArray) -> tuple[FloatArray, Jacobian]:
        """Return the decisions that maximise scores·x − ``negentropy``(x), together with their derivative.

        With ``negentropy``, it unlocks ``regularizer="entropy"``.

        Parameters
        ----------
        scores : array of shape (n, d)
            What a unit of each entry earns, already divided by λ.

        Returns
        -------
        mean : array of shape (n, d)
            The decisions. On a simplex they are a logit's probabilities.
        derivative : Jacobian
            Their derivative by the scores, as in ``linearize``.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.regions import Simplex
        >>> mean, derivative = Simplex().bind(1, (2,)).softmax(np.log([[3.0, 1.0]]))
        >>> mean.round(6).tolist()
        [[0.75, 0.25]]
        """
        raise NotImplementedError

    def negentropy(self, decisions: Decisions) -> FloatArray:
        """Return the negative entropy of each row's decision, which is the regulariser behind ``softmax``.

        Parameters
        ----------
        decisions : array of shape (n, d)
            The decisions. Infeasible entries are clipped first.

        Returns
        -------
        array of shape (n,)
            0 at a vertex, and less inside the region.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.regions import Simplex
        >>> Simplex().bind(2, (2,)).negentropy(np.array([[1.0, 0.0], [0.5, 0.5]])).round(3).tolist()
        [0.0, -0.693]
        """
        raise NotImplementedError

    def constraints(self, row: int) -> Constraints:
        """Return the constraints of the convex hull of one row's set. It unlocks the Pyomo baselines.

        Parameters
        ----------
        row : int
            The row, from 0 to n − 1.

        Returns
        -------
        Constraints
            A ``fyinv.regions.base.Constraints``: ``lower`` and ``upper`` of shape (d,), ``equalities`` and
            ``inequalities`` (≤), each None or a sparse matrix with its right side, and second-order ``cones``.

        Examples
        --------
        >>> from fyinv.regions import Simplex
        >>> matrix, side = Simplex(total=4).bind(1, (3,)).constraints(0).equalities
        >>> matrix.toarray().tolist(), side.tolist()
        ([[1.0, 1.0, 1.0]], [4.0])
        """
        raise NotImplementedError

    def ranges(self) -> tuple[Any, Any] | None:
        """Return the least and the greatest value of each entry, if that needs no solve.

        It spares ``fyinv.torch`` the solves by which it would find each entry's unit.

        Returns
        -------
        tuple or None
            Two arrays that broadcast to (n, d). None, the default, says that they are not known.

        Examples
        --------
        >>> from fyinv.regions import Ball
        >>> [end.tolist() for end in Ball(2).bind(1, (3,)).ranges()]
        [[[-2.0]], [[2.0]]]
        """
        return None

    def reframed(self, centre: FloatArray, scales: FloatArray) -> "Region | None":
        """Return the same sets in the coordinates z = (x − centre) / scales.

        It lets a fit project with each entry in its own unit, which matters when the entries' sizes differ greatly.

        Parameters
        ----------
        centre, scales : array of shape (n or 1, d)
            The origin of the new coordinates, and their positive units.

        Returns
        -------
        Region or None
            A bound region. None, the default, says that the region projects only in its own coordinates.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.regions import Box
        >>> watts = Box(2000, 2400).bind(1, (1,))
        >>> [end.tolist() for end in watts.reframed(np.array([[2200.0]]), np.array([[200.0]])).ranges()]
        [[[-1.0]], [[1.0]]]
        """
        return None

    def caveats(self) -> list[str]:
        """Return why the answers since ``bind`` may be inexact, such as a solver's time limit that was reached.

        A fit adds them to its message and ends "inaccurate". Folds and batches are shallow copies of the bound region,
        so keep the record in a list or a set that ``prepare`` makes, which they share.

        Returns
        -------
        list of str
            The causes; empty if every answer was exact.

        Examples
        --------
        >>> from fyinv.regions import Box
        >>> Box(0, 1).bind(1, (2,)).caveats()
        []
        """
        return []

    def check_decisions(self, decisions: Decisions) -> None:  # noqa: B027
        """Refuse observations that are mistakes rather than noise."""

    def supports(self, operation: str) -> bool:
        """Say whether the region offers an operation.

        Parameters
        ----------
        operation : str
            "project", "linearize", "softmax" or "constraints"; or "perturb", for a best decision under every cost
            vector, negative ones included.

        Returns
        -------
        bool
            Whether it can be called.

        Examples
        --------
        >>> from fyinv.regions import Ball
        >>> Ball(1).supports("project"), Ball(1).supports("softmax")
        (True, False)
        """
        if operation == "perturb" or (operation == "project" and self.supports("linearize")):
            return True
        return getattr(type(self), operation) is not getattr(Region, operation)

    def require(self, operation: str, user: str) -> None:
        """Refuse to go on unless the region offers an operation. A method calls it before it starts work.

        Parameters
        ----------
        operation : str
            What is needed, as in ``supports``.
        user : str
            Who needs it, for the message.

        Raises
        ------
        UnsupportedError
            If the region lacks it.

        Examples
        --------
        >>> from fyinv.regions import Ball
        >>> Ball(1).require("softmax", "MyMethod")
        Traceback (most recent call last):
        fyinv.errors.UnsupportedError: MyMethod needs an entropy-regularised solve, which Ball does not offer
        """
        if not self.supports(operation):
            raise UnsupportedError(f"{user} needs {_OPERATIONS[operation]}, which {self.name} does not offer")

    def entry_names(self) -> list[str] | None:
        """Return a name for each entry of the decision, if the region has them."""
        return None

    def describe(self) -> dict[str, Any]:
        """Return the kind and the constructor's arguments as JSON values; the kind alone if they are code."""
        return {"kind": type(self).__name__.lower()}

    @property
    def expensive_solves(self) -> bool:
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
        """Read one numeric per-row keyword, for use in ``prepare``.

        Parameters
        ----------
        name : str
            The keyword.
        row : dict
            The keywords that ``prepare`` received.
        default : float or array of shape (d,)
            The value for all rows if the keyword is absent.
        wide : bool
            Whether a row may have a value for each entry of the decision, rather than one number.
        allow_infinite : bool
            Whether a value may be infinite.

        Returns
        -------
        array of shape (n or 1, 1 or d)
            The values, which broadcast against the decisions. Any other shape raises ``InputError``.

        Examples
        --------
        >>> from fyinv.regions import Ball
        >>> Ball(1).bind(2, (3,)).row_floats("radius", {"radius": [2, 5]}, default=1.0).tolist()
        [[2.0], [5.0]]
        """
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
        return row_error(kind, number, cause)

    def refuse_rows(self, bad: Any, kind: type[FyinvError], cause: str) -> None:
        """Raise for the first row in which the boolean array ``bad`` has a true entry."""
        if bad.any():
            raise self.row_error(kind, int(np.argwhere(bad)[0, 0]), cause)


def is_per_row(value: Any) -> bool:
    """Say whether a keyword's value has a leading axis, rather than being one value for all rows."""
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | dict) and getattr(value, "ndim", 1) > 0


def _as_array(numbers: range | IntArray) -> IntArray:
    return np.arange(numbers.start, numbers.stop, numbers.step) if isinstance(numbers, range) else numbers


def _picked(numbers: range | IntArray, index: IntArray) -> IntArray:
    """Return some of the numbers, without listing a long range for the sake of a few."""
    places = np.asarray(index)
    if isinstance(numbers, range) and places.dtype.kind == "i" and (not places.size or places.min() >= 0):
        return numbers.start + numbers.step * places
    return _as_array(numbers)[index]
