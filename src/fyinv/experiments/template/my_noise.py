"""Why the observed decisions are not the optimal ones."""

from typing import Any

import numpy as np

from fyinv import ForwardProblem


class Mixups:
    """Decisions are measured with an error, and a ``share`` of them are filed under a row chosen at random."""

    def __init__(self, share: float = 0.2, error: float = 0.1) -> None:
        self.share, self.error = share, error

    def observe(
        self, problem: ForwardProblem, theta: np.ndarray, U: np.ndarray, rng: np.random.Generator, **row: Any
    ) -> np.ndarray:
        """Return the decisions that are seen in the contexts ``U``. Draw only from ``rng``, so that a run repeats."""
        Y = np.array(problem.solve(theta, U, **row))
        mixed = rng.random(len(Y)) < self.share
        Y[mixed] = rng.permutation(Y)[mixed]
        return Y + rng.normal(0, self.error, Y.shape)
