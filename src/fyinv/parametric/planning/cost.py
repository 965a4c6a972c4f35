"""The costs of a linear model, some of which are unknown."""

from typing import Any

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, IntArray, Shape, column_sums, dense
from fyinv.parametric._known_part import KnownPart


class LearnedCosts(KnownPart):
    """c = ``known``, shape (n, d), plus θ at the ``places``. ``U`` holds the days' columns, for the checks."""

    def __init__(self, known: FloatArray, places: IntArray, labels: list[str], guess: FloatArray) -> None:
        super().__init__(known, labels)
        self._places, self.guess = places, guess

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        assert shape is not None
        return U, shape, self._places.shape

    def linear(self, theta: FloatArray) -> FloatArray:
        return np.bincount(self._places, theta, self.d).astype(float)[None]

    def transpose(self, rows: Decisions) -> FloatArray:
        return column_sums(rows)[self._places]

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> FloatArray:
        return dense(vectors[:, self._places])

    def gram(self, diagonal: FloatArray) -> FloatArray:
        return np.diag(self.transpose(diagonal))
