"""Keeping θ within its bounds, and every edge's cost from being negative, whatever the signs of the weights."""

from typing import Any

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray
from fyinv.errors import UnboundedError
from fyinv.estimators._optimizers.objective import Bounds

# Costs are held this share of a typical one above 0, which outlasts the solver's tolerance.
_MARGIN = 1e-6
# Each round adds the worst edges. A few weights are pinned by a few edges; many weights get one edge each.
_EDGES_A_ROUND = 16
_ROUNDS = 30


def edge_terms(batch: Batch, rows: IntArray, edges: IntArray) -> tuple[sparse.csr_array, FloatArray]:
    """Return A and b such that A θ + b is the cost of each of ``edges`` in its one of ``rows``."""
    picks = sparse.csr_array((np.ones(len(edges)), edges, np.arange(len(edges) + 1)), (len(edges), batch.d))
    known = batch.cost.offset
    offsets = np.zeros(len(edges)) if known is None else -batch.sign * known[rows % len(known), edges]
    return sparse.csr_array(-batch.pull_each(picks, rows)), offsets


class NonNegativeCosts:
    """The θ that are allowed. Of the limits, one for each row and edge, it keeps those that were lately in the way.

    ``sizes`` is the size of each weight that changes a cost by 1.
    """

    def __init__(self, bounds: Bounds, sizes: FloatArray, typical_cost: float) -> None:
        self.sizes, self.typical_cost = sizes, typical_cost
        self.low: FloatArray = np.full(len(sizes), -np.inf) if bounds is None else bounds[0]
        self.high: FloatArray = np.full(len(sizes), np.inf) if bounds is None else bounds[1]
        self._terms, self._offsets = sparse.csr_array((0, len(sizes))), np.zeros(0)

    def enforce(self, batch: Batch, theta: FloatArray, metric: Any = None) -> tuple[FloatArray, FloatArray]:
        """Return the allowed θ nearest to ``theta`` for these rows, and its scores; ``metric`` is on θ / ``sizes``."""
        wanted = theta
        if (theta < self.low).any() or (theta > self.high).any():
            theta = self._nearest(wanted, metric)
        scores = batch.scores(theta)
        if batch.region.supports("perturb"):  # Without cycles, any costs have a best decision.
            return theta, scores
        for _ in range(_ROUNDS):
            worst = scores.max(axis=0)
            edges = np.flatnonzero(worst > 1e-13 * self.typical_cost)
            if not len(edges):
                break
            edges = edges[np.argsort(-worst[edges])[: _EDGES_A_ROUND + len(theta)]]
            terms, offsets = edge_terms(batch, scores[:, edges].argmax(axis=0), edges)
            self._terms = sparse.vstack([self._terms, terms], format="csr")
            self._offsets = np.r_[self._offsets, offsets]
            theta = self._nearest(wanted, metric)
            scores = batch.scores(theta)
        near = self._terms @ theta + self._offsets < 0.05 * self.typical_cost
        if not near.all():
            self._terms, self._offsets = self._terms[near], self._offsets[near]
        return theta, scores

    def enforce_everywhere(self, batch: Batch, theta: FloatArray, metric: Any) -> FloatArray:
        """Return a θ near ``theta`` that is allowed in every row."""
        chunks = [batch.take(slice(0, 1))] if batch.cost.shared else batch.chunks()
        for _ in range(_ROUNDS):
            before = theta
            for chunk in chunks:
                theta = self.enforce(chunk, theta, metric)[0]
            if theta is before:
                break
        return theta

    def _nearest(self, theta: FloatArray, metric: Any) -> FloatArray:
        import clarabel

        size, settings = len(theta), clarabel.DefaultSettings()
        settings.verbose, units = False, self.sizes * self.typical_cost
        euclidean = metric is None
        metric = sparse.eye_array(size) if euclidean else metric / metric.diagonal().max()
        identity = sparse.eye_array(size, format="csr")
        limits = sparse.vstack([-self._terms * self.sizes, -identity, identity], format="csr")
        costs = (self._terms @ theta + self._offsets) / self.typical_cost
        room = np.r_[costs, (theta - self.low) / units, (self.high - theta) / units]
        used, is_cost = np.isfinite(room), np.arange(len(room)) < len(costs)
        program = sparse.csc_matrix(sparse.triu(metric)), np.zeros(size), sparse.csc_matrix(limits[used])
        cone = [clarabel.NonnegativeConeT(int(used.sum()))]
        for margin in (_MARGIN, 0.0):  # Bounds may hold a cost at exactly 0.
            solution = clarabel.DefaultSolver(*program, (room - margin * is_cost)[used], cone, settings).solve()
            if "Solved" in str(solution.status):
                return np.clip(theta + units * np.array(solution.x), self.low, self.high)
        if not euclidean:  # An ill-conditioned metric can defeat the solver, and any allowed θ nearby will do.
            return self._nearest(theta, None)
        raise UnboundedError(
            "no theta within the bounds keeps every edge's cost from being negative, as a graph with cycles needs: "
            "loosen the bounds, or add a feature that is positive on every edge"
        )
