"""A known cost plus an unknown one."""

import math

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, IntArray, column_sums
from fyinv.costs.base import Entrywise


class Additive(Entrywise):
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
