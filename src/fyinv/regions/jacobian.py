"""The derivative of a regularised solve: one symmetric (d, d) matrix per row, never formed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray, row_dots


@dataclass(frozen=True)
class DiagonalJacobian:
    """diag(``diagonal``) − v vᵀ in each row, where v is that row of ``removed``; both have shape (n, d)."""

    diagonal: FloatArray
    removed: FloatArray | None = None

    def apply(self, vectors: FloatArray) -> FloatArray:
        """Return each row's matrix times that row of ``vectors``."""
        product = self.diagonal * vectors
        if self.removed is not None:
            product -= self.removed * row_dots(vectors, self.removed)[:, None]
        return product


@dataclass(frozen=True)
class FaceJacobian:
    """The projector onto a face of a polytope: Σ v vᵀ over the rows v of ``basis`` that a row owns."""

    basis: sparse.csr_array
    owners: IntArray

    def apply(self, vectors: FloatArray) -> FloatArray:
        """Return each row's matrix times that row of ``vectors``."""
        n, d = vectors.shape
        members = np.repeat(np.arange(len(self.owners)), np.diff(self.basis.indptr))
        places = self.owners[members] * d + self.basis.indices
        lengths = np.bincount(members, self.basis.data * vectors.ravel()[places], len(self.owners))
        product = np.bincount(places, self.basis.data * lengths[members], n * d)
        return product.astype(np.float64, copy=False).reshape(n, d)


@dataclass(frozen=True)
class OperatorJacobian:
    """A derivative that is known only through its products."""

    apply: Callable[[FloatArray], FloatArray]


Jacobian: TypeAlias = DiagonalJacobian | FaceJacobian | OperatorJacobian
