"""The training rows as a model needs them: no repeats, one linear map for all scores, and explicit sets."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import IntArray, dense
from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.sets import FeasibleSet
from fyinv.errors import UnsupportedError

# Either is a few gigabytes: the first in Pyomo's objects, the second in the solver's factorisation.
_MOST_TERMS = 2e7
_MOST_FILL = 1e9
_TERMS_PER_CONSTRAINT = 5


def counted_rows(batch: Batch) -> IntArray:
    """Return the rows whose weight is not 0."""
    return np.arange(batch.n) if batch.weights is None else np.flatnonzero(batch.weights)


def without_repeats(batch: Batch) -> Batch:
    """Return each distinct row once, weighted by its copies, and no row of weight 0."""
    weights = batch.row_weights
    counted = counted_rows(batch)
    tables = [batch.cost.U, dense(batch.Y), *batch.region.rows.values()]
    kinds = label_rows(tables, batch.n)[counted]
    _, first, inverse = np.unique(kinds, return_index=True, return_inverse=True)
    return batch.take(counted[first]).reweighted(np.bincount(inverse, weights[counted]).astype(np.float64))


def label_rows(tables: list[Any], n: int) -> IntArray:
    """Number ``n`` rows so that those equal in every table share a number. A table may be one row for all."""
    varying = [np.asarray(table) for table in tables if len(table) > 1]
    return label_groups(b"".join(table[row : row + 1].tobytes() for table in varying) for row in range(n))


def label_groups(groups: Iterable[Any]) -> IntArray:
    """Number the distinct values in order of appearance; they need not be sortable."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(group, len(numbers)) for group in groups])


def refuse_too_large(batch: Batch, user: str) -> None:
    """Estimate the model's size from a few rows, and fail if it would exhaust a common machine's memory."""
    terms, fill = [], []
    for row in np.unique(np.linspace(0, batch.n - 1, 3).astype(int)).tolist():
        region = FeasibleSet(batch.region.constraints(row))
        scores = _score_rows(batch, row * batch.d + np.array(region.free, np.int64))
        joint = region.equalities + region.inequalities + [part for cone in region.cones for part in cone.parts]
        constraints = len(region.free) + len(region.bounds) + len(joint) + 1
        terms.append(scores.nnz + sum(len(row.normal) for row in joint) + _TERMS_PER_CONSTRAINT * constraints)
        fill.append(len(region.free) * len(np.unique(scores.indices)) * bool(joint))
    sizes = (terms, _MOST_TERMS, "terms"), (fill, _MOST_FILL, "entries in its factorisation")
    for counts, most, what in sizes:
        if (size := batch.n * np.mean(counts)) > most:
            raise UnsupportedError(
                f"{user}'s model is too large to build: {batch.n:,} rows of {batch.d:,} entries need about "
                f"{size:.1e} {what}, and the limit is {most:.0e}. Use fewer rows, or FenchelYoung"
            )


class Observations:
    """Row i has the scores ``linear[i * d : (i + 1) * d]`` θ + ``offsets[i]`` and the set ``sets[i]``.

    The ``weights`` average 1, which keeps the solvers' tolerances meaningful for any number of rows.
    """

    def __init__(self, batch: Batch, clock: Clock) -> None:
        self.n, self.d = batch.n, batch.d
        self.Y = dense(batch.Y)
        weights = batch.row_weights
        self.weights = weights / weights.mean()
        self.offsets = np.broadcast_to(batch.scores(np.zeros(batch.cost.size)), self.Y.shape)
        self.linear = _score_rows(batch, np.arange(self.n * self.d), clock)
        kinds = label_rows(list(batch.region.rows.values()), batch.n)
        first = np.unique(kinds, return_index=True)[1].tolist()
        distinct = [FeasibleSet(batch.region.constraints(row)) for row in clock.watch(first)]
        self.sets = [distinct[kind] for kind in kinds]


def _score_rows(batch: Batch, positions: Any, clock: Clock | None = None) -> sparse.csr_array:
    """Return ∂h/∂θ for the scores at these positions of the flattened (n, d) table."""
    identity = sparse.eye_array(batch.d, format="csr")
    pieces = np.array_split(positions, 1 + len(positions) * batch.d // 2**22)
    blocks = [
        sparse.csr_array(batch.pull_each(identity[piece % batch.d], piece // batch.d))
        for piece in (clock.watch(pieces) if clock else pieces)
    ]
    stacked = sparse.csr_array(sparse.vstack(blocks))
    stacked.eliminate_zeros()
    return stacked
