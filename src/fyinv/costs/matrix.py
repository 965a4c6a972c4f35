"""Each entry's cost as a linear function of the context."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, Shape
from fyinv.costs.base import Cost
from fyinv.costs.scaling import Scaling
from fyinv.errors import InputError


class Matrix(Cost):
    """c = θ u: each entry's cost is a linear function of the row's context, with weights of its own.

    θ has shape (d, m) and ``U`` has shape (n, m). A constant column of ``U`` is the intercept.

    Examples
    --------
    The bicycle takes 20 minutes, and 15 more in the rain. The bus takes 30 in any weather.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Matrix
    >>> from fyinv.regions import Simplex
    >>> dry, wet = [1, 0], [1, 1]
    >>> ForwardProblem(Simplex(), Matrix()).solve([[20, 15], [30, 0]], [dry, wet]).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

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

    def inputs(self) -> FloatArray:
        return self.U[:, None, :]

    def scaling(self, weights: FloatArray | None) -> Scaling:
        return Scaling.of_columns(self.U, weights, repeats=self.d)

    def names(self, shape: Shape, context: Sequence[str] | None, decision: Sequence[str] | None) -> list[str]:
        context = context or [f"u[{j}]" for j in range(shape[-1])]
        decision = decision or [f"x[{k}]" for k in range(math.prod(shape[:-1]))]
        return [f"{entry}: {column}" for entry in decision for column in context]
