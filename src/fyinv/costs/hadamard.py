"""A known cost times an unknown weight, entry by entry."""

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, column_sums
from fyinv.costs.base import Entrywise
from fyinv.costs.scaling import Scaling, column_moments


class Hadamard(Entrywise):
    """c = θ ∘ u: each entry's known cost is multiplied by an unknown weight of its own.

    θ has shape (d,) and ``U`` has shape (n, d), or that of the decisions where they are matrices. Without a quadratic
    term, the decisions fix θ at most up to a positive factor.

    Examples
    --------
    A minute on the bus feels like two in the car.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Hadamard
    >>> from fyinv.regions import Simplex
    >>> minutes = [[30, 20], [50, 20]]  # by car, by bus
    >>> ForwardProblem(Simplex(), Hadamard()).solve([1, 2], minutes).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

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
