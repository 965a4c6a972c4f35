"""The costs of a linear model, some of which are unknown."""

from typing import Any, Self

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, Index, IntArray, Shape, column_sums, dense
from fyinv.costs import Cost


class LearnedCosts(Cost):
    """c = ``known``, shape (n, d), plus θ at the ``places``. ``U`` holds the days' columns, for the checks."""

    def __init__(self, known: FloatArray, places: IntArray, labels: list[str], guess: FloatArray) -> None:
        self._known, self._places, self._labels, self.guess = known if known.any() else None, places, labels, guess

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        assert shape is not None
        return U, shape, self._places.shape

    @property
    def offset(self) -> FloatArray | None:
        return self._known

    def take(self, index: Index) -> Self:
        part = super().take(index)
        part._known = None if self._known is None else self._known[index]
        return part

    def linear(self, theta: FloatArray) -> FloatArray:
        return np.bincount(self._places, theta, self.d).astype(float)[None]

    def transpose(self, rows: Decisions) -> FloatArray:
        return column_sums(rows)[self._places]

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> FloatArray:
        return dense(vectors[:, self._places])

    def gram(self, diagonal: FloatArray) -> FloatArray:
        return np.diag(self.transpose(diagonal))

    def names(self, shape: Any, context: Any, decision: Any) -> list[str]:
        return self._labels
