"""A method to compare with fyinv's."""

from typing import Any, Self

import numpy as np
from sklearn.neighbors import KNeighborsRegressor

from fyinv import ForwardProblem


class Neighbour:
    """Averages the decisions that were seen in the ``k`` most similar contexts."""

    def __init__(self, problem: ForwardProblem, k: int = 5) -> None:
        self.problem, self.k = problem, k

    def fit(self, U: np.ndarray, Y: np.ndarray, **row: Any) -> Self:
        self._model = KNeighborsRegressor(self.k).fit(U, Y)
        return self

    def predict(self, U: np.ndarray, **row: Any) -> np.ndarray:
        return self._model.predict(U)
