"""Nadaraya-Watson regression of decisions on contexts, a block of rows at a time so that memory stays O(n)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, row_slices, squared_distances
from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.observations import label_groups, label_rows
from fyinv.costs.scaling import column_moments

#: Multiples of the typical distance between two contexts.
_BANDWIDTHS = np.geomspace(1 / 128, 2, 25)
_MOST_SCORED = 1000


class Smoother:
    """Averages the decisions of rows with similar contexts.

    Per-row keywords that are amounts, such as bounds, count as context. Rows whose endpoints or available
    options differ are never averaged.
    """

    def __init__(self, batch: Batch, clock: Clock) -> None:
        self._clock, self._Y, n = clock, dense(batch.Y), batch.n
        self._weights = np.ones(n) if batch.weights is None else batch.weights
        tables = [np.asarray(table) for table in (batch.cost.U, *batch.region.rows.values()) if len(table) > 1]
        if any(table.dtype == object for table in tables):
            tables = [table for table in tables if table.dtype != object] + _set_numbers(batch, clock)
        amounts = [table.reshape(n, -1) for table in tables if table.dtype.kind == "f"]
        contexts = np.hstack([np.zeros((n, 1)), *amounts])
        finite = np.isfinite(contexts)
        contexts[~finite] = 0.0
        self._kinds = label_rows([finite, *(table for table in tables if table.dtype.kind != "f")], n)
        mean, deviation = column_moments(contexts, self._weights)
        self._contexts = (contexts - mean)[:, deviation > 0] / deviation[deviation > 0]

    def smooth(self, bandwidth: float) -> FloatArray:
        """Return each row's weighted mean of the decisions around it, its own included."""
        smoothed = self._Y.copy()
        if bandwidth > 0:
            for rows, distances in self._distances(np.flatnonzero(self._weights)):
                smoothed[rows] = self._average(distances, bandwidth)
        return smoothed

    def best_bandwidth(self, groups: Any) -> float:
        """Return the bandwidth that best predicts a row from those with another context and another group."""
        n, width = self._contexts.shape
        candidates = _BANDWIDTHS * np.sqrt(max(width, 1))
        labels = [label_rows([self._contexts], n)]
        if groups is not None:
            labels.append(label_groups(groups))
        scored = np.flatnonzero(self._weights)
        if len(scored) > _MOST_SCORED:
            scored = np.random.default_rng(0).choice(scored, _MOST_SCORED, replace=False)
        errors = np.zeros(len(candidates))
        for rows, distances in self._distances(scored):
            for label in labels:
                distances[label[rows, None] == label] = np.inf
            nearest = distances.min(axis=1, keepdims=True)
            known = np.isfinite(nearest[:, 0])
            # Measured from the nearest neighbour, so that a narrow kernel cannot vanish everywhere.
            rows, distances = rows[known], distances[known] - nearest[known]
            for j, bandwidth in enumerate(candidates.tolist()):
                misses = squared_distances(self._average(distances, bandwidth), self._Y[rows])
                errors[j] += self._weights[rows] @ misses
        return float(candidates[errors.argmin()])

    def _distances(self, queries: IntArray) -> Iterator[tuple[IntArray, FloatArray]]:
        """Yield blocks of rows with their squared distances to all rows, infinite to those that do not count."""
        lengths = row_dots(self._contexts, self._contexts)
        for block in self._clock.watch(row_slices(len(queries), len(lengths))):
            rows = queries[block]
            distances = (lengths[rows, None] + lengths - 2 * self._contexts[rows] @ self._contexts.T).clip(0)
            distances[np.arange(len(rows)), rows] = 0.0
            distances[(self._kinds[rows, None] != self._kinds) | (self._weights == 0)] = np.inf
            yield rows, distances

    def _average(self, distances: FloatArray, bandwidth: float) -> FloatArray:
        # The floor keeps the exponential out of its slow subnormal range, and is lost in rounding.
        kernel = np.exp(np.maximum(distances * (-0.5 / max(bandwidth, 1e-100) ** 2), -200.0)) * self._weights
        return kernel @ self._Y / kernel.sum(axis=1, keepdims=True)


def _set_numbers(batch: Batch, clock: Clock) -> list[Any]:
    """Describe sets that the region keeps as objects: the numbers in each one's constraints, and how many."""
    vectors = []
    for row in clock.watch(range(batch.n)):
        constraints = batch.region.constraints(row)
        pairs = [pair for pair in (constraints.equalities, constraints.inequalities) if pair]
        parts = [part for matrix, limits in pairs for part in (limits, matrix.data)]
        vectors.append(np.concatenate([constraints.lower, constraints.upper, *parts]))
    lengths = np.array([len(vector) for vector in vectors])
    return [np.array([np.pad(vector, (0, lengths.max() - len(vector))) for vector in vectors]), lengths]
