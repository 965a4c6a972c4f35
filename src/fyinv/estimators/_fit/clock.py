"""A fit's time limit, and the best θ that it has found so far."""

from collections.abc import Callable
from time import monotonic

import numpy as np

from fyinv._support.arrays import FloatArray


class OutOfTimeError(Exception):
    """The time limit has passed. The estimator catches it, and keeps the best θ so far."""


class Clock:
    """Counts progress, keeps the best θ so far, and ends the fit at its time limit."""

    def __init__(self, limit: float | None, show: Callable[[], object] = lambda: None) -> None:
        self.deadline = np.inf if limit is None else monotonic() + limit
        self.best: FloatArray | None = None
        #: What the fit has added to the user's θ.
        self.origin: FloatArray | float = 0.0
        self._show = show

    def __call__(self) -> None:
        self._show()
        if monotonic() > self.deadline:
            raise OutOfTimeError
