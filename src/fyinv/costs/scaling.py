"""Standardised features, as a change of θ's coordinates, so that the contexts are never copied."""

from typing import Any, Self

import numpy as np

from fyinv._support.arrays import FloatArray, row_slices
from fyinv.errors import InputError


def column_moments(values: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Return the mean and deviation along the last axis, pooled over the others; ``weights`` are per row."""
    width = values.shape[-1]
    origin = values[0 if weights is None else weights.argmax()].reshape(-1, width)[0].astype(np.float64)
    first, second, count = np.zeros(width), np.zeros(width), 0.0
    for rows in row_slices(len(values), values[0].size):
        shifted = values[rows].reshape(-1, width) - origin
        share = np.ones(len(shifted)) if weights is None else weights[rows].repeat(values[0].size // width)
        first += share @ shifted
        second += share @ (shifted * shifted)
        count += share.sum()
    if not np.isfinite(second).all():
        raise InputError("U holds numbers too large to square: rescale them to below 1e150")
    mean = origin + first / count
    deviation = np.sqrt(np.maximum(second / count - (first / count) ** 2, 0.0))
    return mean, np.where(deviation > 1e-13 * np.abs(mean), deviation, 0.0)


class Scaling:
    """The invertible map φ = S θ to the coefficients of standardised features.

    S is diagonal, unless θ is a matrix with an intercept column: the other features are then centred too.
    Every method acts on the last axis of its argument, which is θ or φ flattened.
    """

    def __init__(self, scales: FloatArray) -> None:
        #: The diagonal of S.
        self.scales = np.where(scales != 0, scales, 1.0)
        #: Which entries of φ are intercepts.
        self.intercepts = np.zeros(len(scales), bool)
        self.intercept_sign = 1.0
        #: The correlations of the standardised features when θ is a matrix with one column per feature.
        self.correlation: FloatArray | None = None
        #: Orthonormal columns: the directions that a whitening's metric ignores.
        self.ignored = np.zeros((len(scales), 0))
        self._blocks: tuple[FloatArray, FloatArray] | None = None

    @classmethod
    def of_columns(cls, U: FloatArray, weights: FloatArray | None, repeats: int) -> Self:
        """Standardise the columns of ``U`` for a θ that has ``repeats`` coefficients for each of them."""
        mean, deviation = column_moments(U, weights)
        constant = np.flatnonzero((deviation == 0) & (mean != 0))
        scales = np.where(deviation > 0, deviation, np.abs(mean)) if len(constant) else np.hypot(mean, deviation)
        scaling = cls(np.tile(scales, repeats))
        block = np.diag(scaling.scales[: U.shape[1]])
        inverse = np.diag(1 / block.diagonal())
        if len(constant):
            intercept, others = constant[0], np.arange(U.shape[1]) != constant[0]
            scaling.intercept_sign = sign = np.sign(mean[intercept])
            block[intercept, others] = sign * mean[others]
            inverse[intercept, others] = -mean[others] / mean[intercept] * inverse.diagonal()[others]
            scaling.intercepts[intercept :: U.shape[1]] = True
            scaling._blocks = block, inverse
        products = np.zeros_like(block)
        for rows in row_slices(len(U), U.shape[1]):
            standard = U[rows] @ inverse
            products += (standard.T if weights is None else standard.T * weights[rows]) @ standard
        scaling.correlation = products / (len(U) if weights is None else weights.sum())
        return scaling

    @classmethod
    def whitening(cls, metric: FloatArray) -> Self:
        """Make ‖φ‖² = θᵀ ``metric`` θ, where its diagonal is 1 or 0. A direction that it ignores keeps its length."""
        values, vectors = np.linalg.eigh(metric)
        null = values < 1e-12
        roots = np.sqrt(np.where(null, 1.0, values))
        scaling = cls(np.ones(len(metric)))
        scaling._blocks = (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T
        scaling.ignored = vectors[:, null]
        return scaling

    def column_norms(self) -> FloatArray:
        """Return the length of each column of S: the root mean square of each feature."""
        if self._blocks is None:
            return self.scales
        return np.resize(np.linalg.norm(self._blocks[0], axis=0), len(self.scales))

    def standardize(self, theta: FloatArray) -> FloatArray:
        """Return S θ."""
        return theta * self.scales if self._blocks is None else _times(theta, self._blocks[0].T)

    def restore(self, phi: FloatArray) -> FloatArray:
        """Return S⁻¹ φ."""
        return phi / self.scales if self._blocks is None else _times(phi, self._blocks[1].T)

    def standardize_gradient(self, gradient: FloatArray) -> FloatArray:
        """Turn a gradient in θ into one in φ."""
        return gradient / self.scales if self._blocks is None else _times(gradient, self._blocks[1])

    def restore_gradient(self, gradient: FloatArray) -> FloatArray:
        """Turn a gradient in φ into one in θ."""
        return gradient * self.scales if self._blocks is None else _times(gradient, self._blocks[0])

    def standardize_form(self, matrix: FloatArray) -> FloatArray:
        """Turn a Hessian in θ, or a covariance of gradients, into one in φ."""
        return self.standardize_gradient(self.standardize_gradient(matrix).T)


def _times(vectors: Any, block: FloatArray) -> FloatArray:
    return (vectors.reshape(-1, len(block)) @ block).reshape(vectors.shape)
