"""A table's observations, as an estimator takes them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: Beyond this, a float no longer counts in ones.
MAX_COUNT = 1e15


@dataclass
class Rows:
    """Observations as an estimator takes them. ``starts`` holds each one's first row in the table."""

    U: Any
    Y: Any
    starts: np.ndarray
    per_row: dict[str, np.ndarray] = field(default_factory=dict)
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None
    shared: bool = False  # whether U has no axis of rows
    cells: Any = None  # in long form, each table row's observation and entry of the decision
    ends: Any = None  # on a network, the numbers of each trip's origin and destination
    trips: Any = None  # and the trips as they were driven
    sampling: np.ndarray | None = None  # sampling weights, with a mean of 1
    identity: Any = None  # in long form, the number of each entry's alternative, and their labels

    @property
    def importance(self) -> np.ndarray:
        """How much each observation counts in a mean: its count times its sampling weight."""
        counts = np.ones(len(self)) if self.weights is None else self.weights
        return counts if self.sampling is None else counts * self.sampling

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, index: np.ndarray) -> "Rows":
        """Return some of the observations."""
        weights, groups = (None if values is None else values[index] for values in (self.weights, self.groups))
        per_row = {name: values[index] for name, values in self.per_row.items()}
        U = self.U if self.shared else self.U[index]
        rows = Rows(U, self.Y[index], self.starts[index], per_row, weights, groups, self.shared)
        rows.sampling = None if self.sampling is None else self.sampling[index]
        rows.identity = self.identity and (self.identity[0][index], self.identity[1])
        if self.trips is not None:
            rows.ends, rows.trips = self.ends[index], self.trips.take(index)
        return rows
