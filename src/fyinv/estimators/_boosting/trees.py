"""Small regression trees as plain arrays: scikit-learn finds the splits, and NumPy alone applies them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray, as_floats, row_slices
from fyinv.errors import InputError

#: Each tree can follow an interaction of this many features.
DEPTH = 4
LEAVES = 2**DEPTH
#: The splits are sought on a share of the samples, which varies the trees, and on no more than so many.
_SHARE, _MOST_SAMPLES, _LEAST_IN_LEAF = 0.5, 20_000, 5


class Trees(NamedTuple):
    """Complete binary trees. Node k sends a sample to node 2k + 2 if its feature is above the limit, else to 2k + 1."""

    #: Both have shape (trees, LEAVES − 1). A node that does not split has an infinite limit.
    features: IntArray
    limits: FloatArray
    #: Shape (trees, LEAVES, outputs).
    values: FloatArray

    def apply(self, inputs: FloatArray) -> FloatArray:
        """Return the sum of the trees for ``inputs`` of shape (n, k, p), as (n, k × outputs)."""
        samples = inputs.reshape(-1, inputs.shape[-1])
        total = np.zeros((len(samples), self.values.shape[-1]))
        for part in row_slices(len(samples), total.shape[1]):
            for features, limits, values in zip(*self, strict=True):
                total[part] += values[leaves(features, limits, samples[part])]
        return total.reshape(len(inputs), -1)

    @classmethod
    def of(cls, trees: Sequence[tuple[IntArray, FloatArray, FloatArray]]) -> "Trees":
        """Return single trees together."""
        if not trees:
            return cls(np.zeros((0, LEAVES - 1), np.int64), np.zeros((0, LEAVES - 1)), np.zeros((0, LEAVES, 1)))
        return cls(*map(np.array, zip(*trees, strict=True)))

    @classmethod
    def checked(cls, features: Any, limits: Any, values: Any, inputs: int) -> "Trees":
        """Return the trees of a saved model, whose samples have this many ``inputs``."""
        if not len(features):
            return cls.of([])
        places = as_floats("split_features_", features).reshape(-1, LEAVES - 1)
        if not np.isin(places, range(inputs)).all():
            raise InputError(f"split_features_ must number the {inputs} features")
        limits = as_floats("split_limits_", limits, allow_infinite=True).reshape(places.shape)
        values = as_floats("leaf_values_", values)
        return cls(places.astype(np.int64), limits, values.reshape(len(places), LEAVES, values.shape[-1]))


def leaves(features: IntArray, limits: FloatArray, samples: FloatArray) -> IntArray:
    """Return the leaf of one tree that each sample falls in."""
    nodes, rows = np.zeros(len(samples), np.int64), np.arange(len(samples))
    for _ in range(DEPTH):
        nodes = 2 * nodes + 1 + (samples[rows, features[nodes]] > limits[nodes])
    return nodes - (LEAVES - 1)


class Splitter:
    """Finds the splits of one tree after another on the same ``samples``, shape (m, p)."""

    def __init__(self, samples: FloatArray, generator: np.random.Generator) -> None:
        self._generator = generator
        # scikit-learn works in single precision, which would merge values far from 0. Ranks have no unit.
        self._levels, ranks = zip(*(np.unique(column, return_inverse=True) for column in samples.T), strict=True)
        self._ranks = np.column_stack(ranks).astype(np.float32)

    def __call__(self, sums: FloatArray, weights: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the features and limits of the tree that best fits ``sums / weights`` by weighted least squares."""
        from sklearn.tree import DecisionTreeRegressor

        features, limits = np.zeros(LEAVES - 1, np.int64), np.full(LEAVES - 1, np.inf)
        rows = np.flatnonzero(weights > 0)
        rows = rows[self._generator.random(len(rows)) < min(_SHARE, _MOST_SAMPLES / max(len(rows), 1))]
        if len(rows) < 2 * _LEAST_IN_LEAF:
            return features, limits
        learner = DecisionTreeRegressor(
            max_depth=DEPTH, min_samples_leaf=_LEAST_IN_LEAF, random_state=int(self._generator.integers(2**31))
        )
        tree = learner.fit(self._ranks[rows], sums[rows] / weights[rows, None], weights[rows]).tree_
        waiting = [(0, 0)]
        while waiting:
            node, place = waiting.pop()
            if tree.children_left[node] >= 0:
                features[place], rank = tree.feature[node], int(tree.threshold[node])
                below, above = self._levels[features[place]][rank : rank + 2]
                limits[place] = min(below / 2 + above / 2, np.nextafter(above, below))
                waiting += [(tree.children_left[node], 2 * place + 1), (tree.children_right[node], 2 * place + 2)]
        return features, limits
