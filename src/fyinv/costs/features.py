"""Costs as a weighted sum of each entry's features."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, Shape, column_sums, dense
from fyinv.costs._weighted import Weighted
from fyinv.costs.base import Cost
from fyinv.costs.scaling import column_moments
from fyinv.errors import InputError


class Features(Weighted):
    """c = U θ: each entry's cost is a weighted sum of its own features, with the same weights for all entries.

    This is the cost of a choice model or a route model. θ has shape (p,), and ``U`` has shape (n, d, p), or (d, p) when
    all rows share it. The number of rows then comes from ``Y`` or from the per-row keywords, and is otherwise 1.

    Parameters
    ----------
    intercepts : bool
        Make it c = U θ + δ, with an effect of its own for each entry, for what the features miss. θ then has shape
        (p + d,), the weights first. A fit shrinks the effects towards 0.
    offset : bool
        Take ``U``'s last feature for a logit's offset, such as the logarithm of a zone's size. Its weight is 1 in the
        logit's own units, and is left out of θ.

    Examples
    --------
    Two roads, described by minutes and a toll. The fast one loses once a unit of toll weighs as much as 4 minutes.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Features
    >>> from fyinv.regions import Simplex
    >>> problem, roads = ForwardProblem(Simplex(), Features()), [[10, 3], [20, 0]]
    >>> problem.solve([1, 2], roads).tolist(), problem.solve([1, 4], roads).tolist()
    ([[1.0, 0.0]], [[0.0, 1.0]])
    """

    def __init__(self, intercepts: bool = False, offset: bool = False) -> None:
        super().__init__(intercepts)
        if not isinstance(offset, bool | np.bool_):
            raise InputError(f"offset must be True or False, got {offset!r}. The offset itself is U's last feature")
        self.in_logit_units = bool(offset)

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        if U.ndim < 2 or U.shape[-1] <= self.in_logit_units:
            raise InputError(f"U must have shape (n, d, p) or (d, p) for {self!r}, got {U.shape}")
        self.shared = U.ndim == 2 or (U.shape[:-1] == shape and U.shape[0] > 1)
        rows = U[None] if self.shared else U
        return rows.reshape(len(rows), -1, U.shape[-1]), rows.shape[1:-1], (U.shape[-1] - self.in_logit_units,)

    @property
    def offset(self) -> FloatArray | None:
        return self.U[..., -1] if self.in_logit_units else None

    def inputs(self) -> FloatArray:
        return self.U

    def _weighed(self, owners: IntArray | None = None) -> FloatArray:
        """Return the features that have a weight."""
        U = self._owned(owners)
        return U[..., :-1] if self.in_logit_units else U

    def _linear(self, weights: FloatArray) -> FloatArray:
        return (self._stacked() @ weights).reshape(-1, self.d)

    def _transpose(self, rows: Decisions) -> FloatArray:
        return (column_sums(rows) if self.shared else dense(rows).ravel()) @ self._stacked()

    def _transpose_each(self, vectors: Decisions, owners: IntArray | None) -> FloatArray:
        if self.shared:
            return vectors @ self._weighed()[0]
        if isinstance(vectors, np.ndarray):
            if self.d <= 4:  # A matrix product for each row costs more than it saves.
                return np.einsum("nd,ndp->np", vectors, self._weighed(owners))
            return np.matmul(vectors[:, None, :], self._weighed(owners))[:, 0]
        count = vectors.shape[0]
        rows = (np.arange(count) if owners is None else owners).repeat(np.diff(vectors.indptr))
        spread = (vectors.data, rows * self.d + vectors.indices, vectors.indptr)
        return sparse.csr_array(spread, (count, len(self.U) * self.d)) @ self._stacked()

    def _gram(self, diagonal: FloatArray) -> FloatArray:
        stacked = self._stacked()
        return (stacked.T * (column_sums(diagonal) if self.shared else diagonal.ravel())) @ stacked

    def _scales(self, weights: FloatArray | None) -> FloatArray:
        mean, deviation = column_moments(self._weighed(), None if self.shared else weights)
        return np.where(deviation > 0, deviation, np.abs(mean))

    def _names(self, shape: Shape, context: Sequence[str] | None) -> list[str]:
        return Cost.names(self, shape, context[:-1] if context and self.in_logit_units else context, None)

    def __repr__(self) -> str:
        return f"Features({', '.join(f'{name}=True' for name in Features.describe(self) if name != 'kind')})"

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"offset": True} if self.in_logit_units else {})

    def _stacked(self) -> FloatArray:
        U = self._weighed()
        return U.reshape(-1, U.shape[-1])
