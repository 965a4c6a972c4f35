"""A known cost times an unknown weight, entry by entry."""

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, column_sums
from fyinv.costs.base import Entrywise
from fyinv.costs.scaling import Scaling, column_moments


class Hadamard(Entrywise):
    """c = θ ∘ u, with θ of shape (d,) and U of shape (n, d)."""

    def linear(self, theta: FloatArray) -> FloatArray:
        return self.U * theta

    def transpose(self, rows: Decisions) -> FloatArray:
        return column_sums(rows * self.U)

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        terms = vectors * self._owned(owners)
        return terms.tocsr() if sparse.issparse(terms) else terms

    def gram(self, diagonal: FloatArray) -> FloatArray:
        return np.diag(np.einsum("ij,ij,ij->j", diagonal, self.U, self.U))

    def scaling(self, weights: FloatArray | None) -> Scaling:
        mean, deviation = column_moments(self.U, weights)
        return Scaling(np.hypot(mean, deviation))
