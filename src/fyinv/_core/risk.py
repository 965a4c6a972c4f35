"""The empirical Fenchel-Young risk and its derivatives, streamed over chunks of rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._core.regularizers import Regularizer
from fyinv._support.arrays import Decisions, FloatArray, dense, scale_rows, total_dot
from fyinv.regions.jacobian import DiagonalJacobian, FaceJacobian, Jacobian


@dataclass
class Evaluation:
    """The mean loss at one θ, its derivatives, and the mean squared distance from Y to the regularised solve."""

    value: float
    gradient: FloatArray
    residual: float
    hessian: FloatArray | None = None


class Risk:
    """The mean over rows of V(x_λ) − V(y), where V(x) = h·x − penalty(x)."""

    def __init__(self, batch: Batch, regularizer: Regularizer, chunks: Iterable[Batch] | None = None) -> None:
        self.batch, self.regularizer = batch, regularizer
        self.chunks = chunks or batch.chunks(regularizer.keeps_sparse)
        self._weight = batch.total_weight
        self._observed_penalties: list[float] = []

    def evaluate(self, theta: FloatArray, hessian: bool = False, residuals: bool = True) -> Evaluation:
        """Return the risk at a flat θ. The chunks are fixed and added in order, so the result is repeatable."""
        scale, size = self.regularizer.scale, len(theta)
        value, residual, gradient = 0.0, 0.0, np.zeros(size)
        second = np.zeros((size, size)) if hessian else None
        for number, chunk in enumerate(self.chunks):
            points = chunk.scores(theta, 1 / scale)
            solution = self.regularizer.solve(chunk.region, points, chunk.weights, hessian)
            # The scores meet only the difference, so that large ones cancel exactly where x = y.
            difference = solution.x - chunk.Y
            if number == len(self._observed_penalties):  # Once, while the chunk is in the cache.
                self._observed_penalties.append(self.regularizer.penalty(chunk.region, chunk.Y, chunk.weights))
            value += scale * total_dot(points, difference, chunk.weights)
            value += self._observed_penalties[number] - solution.penalty
            residual += total_dot(difference, difference, chunk.weights) if residuals else np.nan
            gradient += chunk.pull(scale_rows(difference, chunk.weights))
            if second is not None and solution.jacobian is not None:
                second += curvature(chunk, solution.jacobian) / (scale * self._weight)
        return Evaluation(value / self._weight, gradient / self._weight, residual / self._weight, second)


def curvature(chunk: Batch, jacobian: Jacobian) -> FloatArray:
    """Return Σᵢ wᵢ Aᵢᵀ Jᵢ Aᵢ, where Aᵢ maps θ to row i's scores."""
    weights = chunk.weights
    if isinstance(jacobian, FaceJacobian):
        terms = chunk.cost.transpose_each(jacobian.basis, jacobian.owners)
        return outer_sum(terms, None if weights is None else weights[jacobian.owners])
    if isinstance(jacobian, DiagonalJacobian):
        total = chunk.cost.gram(scale_rows(jacobian.diagonal, weights))
        if jacobian.removed is not None:
            total -= outer_sum(chunk.cost.transpose_each(jacobian.removed), weights)
        return total
    changes = (np.broadcast_to(chunk.push(unit), (chunk.n, chunk.d)) for unit in np.eye(chunk.cost.size))
    return np.array([chunk.pull(scale_rows(jacobian.apply(change), weights)) for change in changes])


def outer_sum(rows: Decisions, weights: FloatArray | None) -> FloatArray:
    """Return Σₖ wₖ rowₖ rowₖᵀ."""
    if sparse.issparse(rows) and rows.shape[0] * rows.shape[1] < min(2**24, 20 * rows.nnz):
        rows = rows.toarray()
    return dense(rows.T @ scale_rows(rows, weights))
