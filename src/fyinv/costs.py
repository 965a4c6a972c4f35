"""How parameters and context give a cost vector, and the transpose of that map."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._arrays import Decisions, FloatArray, Index, IntArray, Shape, column_sums, dense, shallow_copy
from fyinv._scaling import Scaling, column_moments
from fyinv.errors import InputError

__all__ = ["Additive", "Cost", "Features", "Hadamard", "Matrix"]


class Cost(ABC):
    """An affine map from θ to one cost vector per row: c = ``linear``(θ) + ``offset``.

    ``bind`` gives a copy that holds the contexts ``U``, and the operations are called on that copy, with θ and
    decisions flattened. Only ``_layout``, ``linear`` and ``transpose`` are compulsory; the rest is derived from
    them, and overridden for speed.
    """

    # Set by ``bind``.
    U: FloatArray
    #: Whether all rows have the same costs; ``U`` then has a leading axis of 1.
    shared: bool
    shape: Shape
    theta_shape: Shape
    d: int
    size: int

    def bind(self, U: FloatArray, shape: Shape | None, theta: FloatArray | None = None) -> Self:
        """Return the map for these contexts. ``shape`` is that of a decision, where it is known."""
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
        """Return the part of the costs that depends on θ, shape (n, d), or (1, d) if the rows share it."""

    @abstractmethod
    def transpose(self, rows: Decisions) -> FloatArray:
        """Return Σᵢ Aᵢᵀ rowsᵢ, where Aᵢ is row i's linear map; ``rows`` may be sparse."""

    @property
    def offset(self) -> FloatArray | None:
        """The part of the costs that does not depend on θ, shape (n, d), if there is one."""
        return None

    def costs(self, theta: FloatArray, factor: float = 1.0) -> FloatArray:
        """Return ``factor`` times the cost vectors, shape (n or 1, d)."""
        if self.offset is None:
            return self.linear(factor * theta)
        total = self.linear(theta) + self.offset
        total *= factor
        return total

    def row_map(self, row: int) -> tuple[sparse.csr_array, FloatArray]:
        """Return (A, b) such that this row's cost vector is A θ + b."""
        single = self.take(slice(row, row + 1))
        matrix = single.transpose_each(sparse.eye_array(self.d, format="csr"), np.zeros(self.d, np.int64))
        return sparse.csr_array(matrix), np.zeros(self.d) if single.offset is None else single.offset[0]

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


class _Entrywise(Cost):
    """A cost with one parameter and one context value for each entry of the decision."""

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        if U.ndim < 2:
            raise InputError(f"U must have shape (n, d) for {self!r}, got {U.shape}")
        return U.reshape(len(U), -1), U.shape[1:], U.shape[1:]


class Additive(_Entrywise):
    """c = θ + u, with θ of shape (d,) and U of shape (n, d)."""

    def linear(self, theta: FloatArray) -> FloatArray:
        return theta[None]

    def costs(self, theta: FloatArray, factor: float = 1.0) -> FloatArray:
        # Broadcasting is slow along short rows, so many of them are joined into one where they divide evenly.
        joined = math.gcd(len(self.U), 256)
        total = self.U.reshape(-1, joined * self.d) + theta[None].repeat(joined, axis=0).ravel()
        total *= factor
        return total.reshape(self.U.shape)

    def transpose(self, rows: Decisions) -> FloatArray:
        return column_sums(rows)

    @property
    def offset(self) -> FloatArray:
        return self.U

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        return vectors

    def gram(self, diagonal: FloatArray) -> FloatArray:
        return np.diag(column_sums(diagonal))


class Hadamard(_Entrywise):
    """c = θ ∘ u, with θ of shape (d,) and U of shape (n, d)."""

    def linear(self, theta: FloatArray) -> FloatArray:
        return self.U * theta

    def transpose(self, rows: Decisions) -> FloatArray:
        return column_sums(rows * self.U)

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        return vectors * self._owned(owners)

    def gram(self, diagonal: FloatArray) -> FloatArray:
        return np.diag(np.einsum("ij,ij,ij->j", diagonal, self.U, self.U))

    def scaling(self, weights: FloatArray | None) -> Scaling:
        mean, deviation = column_moments(self.U, weights)
        return Scaling(np.hypot(mean, deviation))


class Matrix(Cost):
    """c = θ u, with θ of shape (d, m) and U of shape (n, m). A constant column of U is the intercept."""

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        if U.ndim != 2:
            raise InputError(f"U must have shape (n, m) for {self!r}, got {U.shape}")
        if theta is not None and theta.ndim >= 2:
            shape = theta.shape[:-1]
        if shape is None:
            raise InputError(f"theta must have shape (d, {U.shape[1]}) for {self!r}, got {np.shape(theta)}")
        return U, shape, (*shape, U.shape[1])

    def linear(self, theta: FloatArray) -> FloatArray:
        return self.U @ theta.reshape(self.d, -1).T

    def transpose(self, rows: Decisions) -> FloatArray:
        return np.asarray(rows.T @ self.U).ravel()

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        contexts, m = self._owned(owners), self.U.shape[1]
        if isinstance(vectors, np.ndarray):
            return (vectors[:, :, None] * contexts[:, None, :]).reshape(-1, self.size)
        values = vectors.data[:, None] * contexts.repeat(np.diff(vectors.indptr), axis=0)
        columns = vectors.indices[:, None].astype(np.int64) * m + np.arange(m)
        starts = vectors.indptr.astype(np.int64) * m
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (vectors.shape[0], self.size))

    def gram(self, diagonal: FloatArray) -> FloatArray:
        m = self.U.shape[1]
        blocks = np.zeros((self.d, m, self.d, m))
        for entry in range(self.d):
            blocks[entry, :, entry] = (self.U.T * diagonal[:, entry]) @ self.U
        return blocks.reshape(self.size, self.size)

    def scaling(self, weights: FloatArray | None) -> Scaling:
        return Scaling.of_columns(self.U, weights, repeats=self.d)

    def names(self, shape: Shape, context: Sequence[str] | None, decision: Sequence[str] | None) -> list[str]:
        context = context or [f"u[{j}]" for j in range(shape[-1])]
        decision = decision or [f"x[{k}]" for k in range(math.prod(shape[:-1]))]
        return [f"{entry}: {column}" for entry in decision for column in context]


class Features(Cost):
    """c = U θ, with θ of shape (p,) and U of shape (n, d, p), or (d, p) when all rows share it."""

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        if U.ndim < 2:
            raise InputError(f"U must have shape (n, d, p) or (d, p) for {self!r}, got {U.shape}")
        self.shared = U.ndim == 2 or (U.shape[:-1] == shape and U.shape[0] > 1)
        rows = U[None] if self.shared else U
        return rows.reshape(len(rows), -1, U.shape[-1]), rows.shape[1:-1], U.shape[-1:]

    def linear(self, theta: FloatArray) -> FloatArray:
        return (self._stacked() @ theta).reshape(-1, self.d)

    def transpose(self, rows: Decisions) -> FloatArray:
        return (column_sums(rows) if self.shared else dense(rows).ravel()) @ self._stacked()

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        if self.shared:
            return vectors @ self.U[0]
        if isinstance(vectors, np.ndarray):
            if self.d <= 4:  # A matrix product for each row costs more than it saves.
                return np.einsum("nd,ndp->np", vectors, self._owned(owners))
            return np.matmul(vectors[:, None, :], self._owned(owners))[:, 0]
        count = vectors.shape[0]
        rows = (np.arange(count) if owners is None else owners).repeat(np.diff(vectors.indptr))
        spread = (vectors.data, rows * self.d + vectors.indices, vectors.indptr)
        return sparse.csr_array(spread, (count, len(self.U) * self.d)) @ self._stacked()

    def gram(self, diagonal: FloatArray) -> FloatArray:
        stacked = self._stacked()
        return (stacked.T * (column_sums(diagonal) if self.shared else diagonal.ravel())) @ stacked

    def scaling(self, weights: FloatArray | None) -> Scaling:
        mean, deviation = column_moments(self.U, None if self.shared else weights)
        return Scaling(np.where(deviation > 0, deviation, np.abs(mean)))

    def names(self, shape: Shape, context: Sequence[str] | None, decision: Sequence[str] | None) -> list[str]:
        return super().names(shape, context, None)

    def _stacked(self) -> FloatArray:
        return self.U.reshape(-1, self.size)
