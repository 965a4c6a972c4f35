"""Criteria that depend on the scores only through their ratio to the noise's level.

They are simplest in β = (θ − θ₀, 1) / level, and are minimised over the point (θ, log level).
"""

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._core.risk import curvature
from fyinv._support.arrays import Decisions, FloatArray, dense, row_dots
from fyinv.estimators._fit.solvers.newton import Derivatives
from fyinv.regions.jacobian import Jacobian


def coefficients(point: FloatArray, origin: FloatArray) -> FloatArray:
    """Return β."""
    return np.append(point[:-1] - origin, 1.0) * np.exp(-point[-1])


def design(slopes: Decisions, values: FloatArray) -> Decisions:
    """Return the matrix that turns β into values over the level, given their ``slopes`` in θ and ``values`` at θ₀."""
    if sparse.issparse(slopes):
        return sparse.hstack([slopes, sparse.csr_array(values[:, None])], format="csr")
    return np.column_stack([slopes, values])


def at_point(by_row: Decisions, hessian: FloatArray, weights: FloatArray, beta: FloatArray) -> Derivatives:
    """Turn the rows' gradients and the Hessian in β into those in (θ, log level), as Gauss and Newton would."""

    def chained(rows: FloatArray) -> FloatArray:
        return np.column_stack([rows[:, :-1] * beta[-1], -(rows @ beta)])

    gradients = chained(dense(by_row))
    return Derivatives(weights @ gradients, chained(chained(hessian).T), gradients)


def from_scores(
    batch: Batch, at_origin: FloatArray, excess: FloatArray, jacobian: Jacobian, beta: FloatArray, unit: float = 1.0
) -> Derivatives:
    """Return the derivatives of a loss, given those in ``unit`` times the scores over the level."""
    weights = batch.row_weights
    bent, hessian = jacobian.apply(at_origin), np.empty((len(beta), len(beta)))
    hessian[:-1, :-1] = curvature(batch, jacobian)
    hessian[-1, :-1] = hessian[:-1, -1] = batch.pull(bent * weights[:, None])
    hessian[-1, -1] = weights @ row_dots(at_origin, bent)
    by_row = np.column_stack([dense(batch.pull_each(excess)), row_dots(at_origin, excess)])
    return at_point(unit * by_row, unit**2 * hessian, weights, beta)
