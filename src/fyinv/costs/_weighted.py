"""What costs with a few weights share: on request, an effect of its own for each entry of the decision."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, Shape, column_sums, shallow_copy
from fyinv.costs.base import Cost
from fyinv.costs.scaling import Scaling
from fyinv.errors import InputError


class Weighted(Cost):
    """With ``intercepts``, θ is flat: the weights, and then one δ for each entry, which is added to its cost.

    A subclass writes the private operations, which concern the weights alone.
    """

    intercepts = False

    def __init__(self, intercepts: bool = False) -> None:
        if not isinstance(intercepts, bool | np.bool_):
            raise InputError(f"intercepts must be True or False, got {intercepts!r}")
        self.intercepts = bool(intercepts)

    @abstractmethod
    def _linear(self, weights: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _transpose(self, rows: Decisions) -> FloatArray: ...

    @abstractmethod
    def _transpose_each(self, vectors: Decisions, owners: IntArray | None) -> FloatArray: ...

    @abstractmethod
    def _gram(self, diagonal: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _scales(self, weights: FloatArray | None) -> FloatArray: ...

    @abstractmethod
    def _names(self, shape: Shape, context: Sequence[str] | None) -> list[str]: ...

    @property
    def effects(self) -> int:
        return self.d * self.intercepts

    def bind(self, U: FloatArray, shape: Shape | None, theta: FloatArray | None = None) -> Self:
        bound = super().bind(U, shape, theta)
        if self.intercepts:
            bound.size += bound.d
            bound.theta_shape = (bound.size,)
        return bound

    def without_effects(self) -> Self:
        plain = shallow_copy(self)
        if self.intercepts:
            plain.intercepts, plain.size, plain.theta_shape = False, self.size - self.d, (self.size - self.d,)
        return plain

    def linear(self, theta: FloatArray) -> FloatArray:
        return self._linear(theta[: -self.d]) + theta[-self.d :] if self.intercepts else self._linear(theta)

    def transpose(self, rows: Decisions) -> FloatArray:
        return np.r_[self._transpose(rows), column_sums(rows)] if self.intercepts else self._transpose(rows)

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        terms = self._transpose_each(vectors, owners)
        if not self.intercepts:
            return terms
        if isinstance(vectors, np.ndarray):
            return np.hstack([terms, vectors])
        return sparse.hstack([sparse.csr_array(terms), vectors], format="csr")

    def gram(self, diagonal: FloatArray) -> FloatArray:
        if not self.intercepts:
            return self._gram(diagonal)
        across = np.array([column_sums(diagonal * self._linear(unit)) for unit in np.eye(self.size - self.d)])
        return np.block([[self._gram(diagonal), across], [across.T, np.diag(column_sums(diagonal))]])

    def scaling(self, weights: FloatArray | None) -> Scaling:
        # The effects are not marked as intercepts, which would exempt them from the ridge that shrinks them.
        return Scaling(np.r_[self._scales(weights), np.ones(self.effects)])

    def names(self, shape: Shape, context: Sequence[str] | None, decision: Sequence[str] | None) -> list[str]:
        if not self.intercepts:
            return self._names(shape, context)
        if not (context or decision):
            return super().names(shape, None, None)
        size = math.prod(shape)
        count = size - len(decision) if decision else self._weight_count(len(context or ()))
        entries = decision or [f"x[{k}]" for k in range(size - count)]
        return [*self._names((count,), context), *(f"effect: {entry}" for entry in entries)]

    def _weight_count(self, columns: int) -> int:
        return columns

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"intercepts": True} if self.intercepts else {})
