"""A linear cost plus trees. The trees are its known part, so all that works on θ works on the sum."""

from typing import Any, Self

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import Decisions, FloatArray, Index, IntArray, Shape, shallow_copy
from fyinv.costs.base import Cost
from fyinv.costs.scaling import Scaling
from fyinv.errors import InputError, UnsupportedError
from fyinv.estimators._boosting.trees import Trees


def inputs_of(cost: Cost) -> FloatArray:
    """Return the features that the trees split on."""
    if (inputs := cost.inputs()) is None:
        raise UnsupportedError(
            f"boosted trees need costs that are functions of features, Matrix or Features, not {cost!r}"
        )
    return inputs


def with_trees(batch: Batch, trees: Trees, ceiling: float) -> Batch:
    """Return the rows with the ``trees`` added to their costs, and no score above the ``ceiling``."""
    other = shallow_copy(batch)
    other.cost = plus_trees(batch.cost, trees, batch.sign, ceiling)
    return other


def plus_trees(cost: Cost, trees: Trees, sign: float, ceiling: float) -> Cost:
    """Do as ``with_trees`` does to a bound cost alone, which ``sign`` turns into scores."""
    if not len(trees.values):
        return cost
    _, entries, features = inputs_of(cost).shape
    if entries * trees.values.shape[-1] != cost.d or trees.features.max() >= features:
        raise InputError(f"the model's trees do not fit {features} features and decisions of {cost.d} entries")
    return _WithTrees(cost, trees, sign, ceiling)


class _WithTrees(Cost):
    def __init__(self, cost: Cost, trees: Trees, sign: float, ceiling: float) -> None:
        self.cost, self.trees, self.sign, self.ceiling = cost, trees, sign, ceiling
        self.U, self.shared, self.shape, self.d = cost.U, cost.shared, cost.shape, cost.d
        self.size, self.theta_shape = cost.size, cost.theta_shape
        self._offset: FloatArray | None = None

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        return U, self.shape, self.theta_shape

    def take(self, index: Index) -> Self:
        part = type(self)(self.cost.take(index), self.trees, self.sign, self.ceiling)
        if self._offset is not None:
            part._offset = self._offset if self.shared else self._offset[index]
        return part

    @property
    def offset(self) -> FloatArray:
        if self._offset is None:
            self._offset = self.trees.apply(inputs_of(self.cost))
        return self._offset

    def costs(self, theta: FloatArray, factor: float = 1.0) -> FloatArray:
        return factor * self.sign * np.minimum(self.sign * (self.cost.costs(theta) + self.offset), self.ceiling)

    def linear(self, theta: FloatArray) -> FloatArray:
        return self.cost.linear(theta)

    def transpose(self, rows: Decisions) -> FloatArray:
        return self.cost.transpose(rows)

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        return self.cost.transpose_each(vectors, owners)

    def gram(self, diagonal: FloatArray) -> FloatArray:
        return self.cost.gram(diagonal)

    def scaling(self, weights: FloatArray | None) -> Scaling:
        return self.cost.scaling(weights)
