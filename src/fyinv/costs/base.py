"""How parameters and context give a cost vector, and the transpose of that map."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, Index, IntArray, Shape, shallow_copy
from fyinv.costs.scaling import Scaling
from fyinv.errors import InputError


class Cost(ABC):
    """The base class of costs: an affine map from θ to one cost vector for each row, c = ``linear``(θ) + ``offset``.

    ``bind`` gives a copy that holds the contexts ``U``, and the operations are called on that copy, with θ and
    decisions flattened. A new cost writes ``linear``, ``transpose`` and ``_layout(U, shape, theta)``, which checks
    ``U`` and returns it with the shapes of a decision and of θ. The rest is derived from these.

    Examples
    --------
    Known costs, plus one unknown surcharge on all entries:

    >>> import numpy as np
    >>> from fyinv import FenchelYoung, ForwardProblem
    >>> from fyinv.costs import Cost
    >>> from fyinv.regions import Box
    >>> class Surcharge(Cost):
    ...     def _layout(self, U, shape, theta):
    ...         return U, U.shape[1:], (1,)
    ...     def linear(self, theta):
    ...         return np.full((1, self.d), theta[0])
    ...     def transpose(self, rows):
    ...         return np.array([rows.sum()])
    ...     @property
    ...     def offset(self):
    ...         return self.U
    >>> problem = ForwardProblem(Box(-1, 1), Surcharge())
    >>> U = np.random.default_rng(0).normal(size=(200, 3))
    >>> FenchelYoung(problem).fit(U, problem.solve([0.5], U)).theta_.round(1).tolist()
    [0.5]
    """

    #: Whether ``offset`` is in a logit's own units, so that the logit's noise has the scale 1.
    in_logit_units = False
    #: A first guess at θ that came with the problem.
    guess: Any = None

    # Set by ``bind``.
    U: FloatArray
    #: Whether all rows have the same costs; ``U`` then has a leading axis of 1.
    shared: bool
    shape: Shape
    theta_shape: Shape
    d: int
    size: int

    def bind(self, U: FloatArray, shape: Shape | None, theta: FloatArray | None = None) -> Self:
        """Return a copy that holds the contexts of some rows, on which the operations can be called.

        Parameters
        ----------
        U : array
            The contexts as floats, in the shape that this cost asks for.
        shape : tuple of int or None
            The shape of one decision, if it is known.
        theta : array, optional
            A θ, for a cost that reads the decision's shape from it.

        Returns
        -------
        Cost
            The copy. Its ``d`` and ``size`` count the entries of a decision and of θ, and ``theta_shape`` is θ's shape.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.costs import Features
        >>> bound = Features().bind(np.ones((10, 3, 2)), None)
        >>> bound.d, bound.theta_shape
        (3, (2,))
        """
        bound = shallow_copy(self)
        bound.shared = False
        bound.U, bound.shape, bound.theta_shape = bound._layout(U, shape, theta)
        bound.d, bound.size = math.prod(bound.shape), math.prod(bound.theta_shape)
        return bound

    @abstractmethod
    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        """Check ``U`` and return it as the operations want it, with the shapes of a decision and of θ."""

    def take(self, index: Index) -> Self:
        """Return the map of some of the rows."""
        part = shallow_copy(self)
        part.U = self.U if self.shared else self.U[index]
        return part

    @abstractmethod
    def linear(self, theta: FloatArray) -> FloatArray:
        """Return the part of the costs that depends on θ.

        Parameters
        ----------
        theta : array of shape (size,)
            The flattened parameters.

        Returns
        -------
        array of shape (n, d)
            A vector for each row, or shape (1, d) if the rows share it.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.costs import Hadamard
        >>> Hadamard().bind(np.array([[1.0, 2.0], [3.0, 4.0]]), None).linear(np.array([10.0, 1.0])).tolist()
        [[10.0, 2.0], [30.0, 4.0]]
        """

    @abstractmethod
    def transpose(self, rows: Decisions) -> FloatArray:
        """Apply the transpose of ``linear``, which turns a gradient in the costs into a gradient in θ.

        Parameters
        ----------
        rows : array of shape (n, d)
            A vector for each row. It is sparse if the region's decisions are.

        Returns
        -------
        array of shape (size,)
            Σᵢ Aᵢᵀ rowsᵢ, where Aᵢ is row i's linear map.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv.costs import Hadamard
        >>> Hadamard().bind(np.array([[1.0, 2.0], [3.0, 4.0]]), None).transpose(np.ones((2, 2))).tolist()
        [4.0, 6.0]
        """

    @property
    def offset(self) -> FloatArray | None:
        """The part of the costs that does not depend on θ, shape (n, d), if there is one."""
        return None

    @property
    def effects(self) -> int:
        """How many of θ's last entries are each added to one entry's cost, and are to be shrunk: d or 0."""
        return 0

    def inputs(self) -> FloatArray | None:
        """Return the features that another model of the costs could use, if the cost is a function of features.

        The shape is (n or 1, d, p) if each entry has its own, and (n, 1, p) if all entries depend on the row's.
        """
        return None

    def without_effects(self) -> Self:
        """Return the map of the other entries of θ."""
        return self

    def costs(self, theta: FloatArray, factor: float = 1.0) -> FloatArray:
        """Return ``factor`` times the cost vectors, shape (n or 1, d)."""
        if self.offset is None:
            return self.linear(factor * theta)
        total = self.linear(theta) + self.offset
        total *= factor
        return total

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        """Return Aᵢᵀv for each row v of ``vectors``, where i is its owner, or its own number by default."""
        rows = range(vectors.shape[0]) if owners is None else owners
        parts = [self.take(slice(i, i + 1)).transpose(vectors[k : k + 1]) for k, i in enumerate(rows)]
        return np.reshape(parts, (-1, self.size))

    def gram(self, diagonal: FloatArray) -> FloatArray:
        """Return Σᵢ Aᵢᵀ diag(diagonalᵢ) Aᵢ."""
        return np.array([self.transpose(diagonal * self.linear(unit)) for unit in np.eye(self.size)])

    def scaling(self, weights: FloatArray | None) -> Scaling:
        """Return the map from θ to the coefficients of the standardised features."""
        return Scaling(np.ones(self.size))

    def names(self, shape: Shape, context: Sequence[str] | None, decision: Sequence[str] | None) -> list[str]:
        """Return a name for each entry of θ, from the names of U's and Y's columns where they are known."""
        known, size = context or decision, math.prod(shape)
        return list(known) if known and len(known) == size else [f"theta[{j}]" for j in range(size)]

    def describe(self) -> dict[str, Any]:
        """Return the kind, as saved models and problem files name it."""
        return {"kind": type(self).__name__.lower()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _owned(self, owners: IntArray | None) -> FloatArray:
        return self.U if owners is None else self.U[owners]


class Entrywise(Cost):
    """A cost with one parameter and one context value for each entry of the decision."""

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        if U.ndim < 2:
            raise InputError(f"U must have shape (n, d) for {self!r}, got {U.shape}")
        return U.reshape(len(U), -1), U.shape[1:], U.shape[1:]
