"""A known cost plus an unknown one."""

import math

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, IntArray, column_sums
from fyinv.costs.base import Entrywise


class Additive(Entrywise):
    """c = θ + u: each entry has a known cost that changes by row, and an unknown one that does not.

    θ has shape (d,) and ``U`` has shape (n, d), or that of the decisions where they are matrices. The known part
    gives θ its units.

    Examples
    --------
    Two suppliers quote prices, and the second one's poor service costs the buyer 5 more.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Simplex
    >>> quotes = [[10, 7], [14, 7]]
    >>> ForwardProblem(Simplex(), Additive()).solve([0, 5], quotes).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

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
