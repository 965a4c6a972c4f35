"""Costs as a weighted sum of each entry's features."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, Shape, column_sums, dense
from fyinv.costs.base import Cost
from fyinv.costs.scaling import Scaling, column_moments
from fyinv.errors import InputError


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
