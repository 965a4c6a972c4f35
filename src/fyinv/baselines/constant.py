"""The baseline that ignores the context."""

from typing import Any

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import Decisions, FloatArray, column_sums, scale_rows, squared_distances
from fyinv.estimators.base import Estimator
from fyinv.problem import ForwardProblem

_RUNNERS_UP = 9


class Constant(Estimator):
    """Ignore the context, and always predict the commonest training decision. Any model should beat this.

    If no decision repeats, it predicts the feasible point nearest their mean. A row whose own set excludes the decision
    gets the next commonest that it allows, or else the nearest feasible one. There is no ``theta_``.

    Parameters
    ----------
    problem : ForwardProblem
        The problem, whose region keeps the predictions feasible.

    Attributes
    ----------
    decisions_ : array of shape (k, d)
        The commonest decisions in order, or the mean alone.

    Examples
    --------
    >>> from fyinv import ForwardProblem, costs, regions
    >>> from fyinv.baselines import Constant
    >>> problem = ForwardProblem(regions.Simplex(), costs.Additive())
    >>> model = Constant(problem).fit([[1, 2], [2, 1], [3, 1]], [[1, 0], [0, 1], [0, 1]])
    >>> model.predict([[0, 9]]).tolist()
    [[0.0, 1.0]]
    """

    _takes_gaps = True

    def __init__(self, problem: ForwardProblem) -> None:
        self.problem = problem

    def _fit(self, batch: Batch, groups: Any) -> None:
        if batch.has_gaps:
            self._fit_model(batch, groups)
            return
        rows = sparse.csr_array(batch.Y).sorted_indices()
        weights = batch.row_weights
        copies: dict[tuple[bytes, bytes], list[int]] = {}
        for row in np.flatnonzero(weights).tolist():
            entries = slice(rows.indptr[row], rows.indptr[row + 1])
            copies.setdefault((rows.indices[entries].tobytes(), rows.data[entries].tobytes()), []).append(row)
        if len(copies) == np.count_nonzero(weights):
            self.decisions_ = column_sums(scale_rows(rows, weights))[None] / batch.total_weight
            return
        ranked = sorted(copies.values(), key=lambda same: -weights[same].sum())
        # Trying a runner-up on a discrete region costs calls to its oracle in every row.
        kept = 1 if batch.region.discrete else 1 + _RUNNERS_UP
        self.decisions_ = rows[[same[0] for same in ranked[:kept]]].toarray()

    def _fit_model(self, rows: Any, groups: Any) -> None:
        # The feasible sets may depend on what is unknown, or the records have gaps, so this is the plain mean.
        self.decisions_ = np.ma.filled(np.ma.average(np.ma.masked_invalid(rows.Y), 0, rows.weights), 0.0)[None]

    def _decide(self, batch: Batch) -> Decisions:
        if not isinstance(batch, Batch):
            return self.decisions_[:1].repeat(batch.n, axis=0)
        if batch.n > 1 and all(len(values) == 1 for values in batch.region.rows.values()):
            return self._decide(batch.take(slice(0, 1)))[np.zeros(batch.n, np.int64)]
        chosen = batch.region.nearest(self.decisions_[0])
        if len(self.decisions_) > 1:
            excluded = ~_equals(chosen, self.decisions_[0])
            for decision in self.decisions_[1:]:
                rows = np.flatnonzero(excluded)
                if len(rows):
                    allowed = rows[_equals(batch.region.take(rows).nearest(decision), decision)]
                    chosen[allowed], excluded[allowed] = decision, False
        return chosen


def _equals(rows: FloatArray, decision: FloatArray) -> Any:
    return squared_distances(rows, decision) <= 1e-12 * max(1.0, float(decision @ decision))
