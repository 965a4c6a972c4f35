"""Criteria that depend on the scores only through their ratio to the noise's level.

They are simplest in β = (θ − θ₀, 1) / level, and are minimised over the point (θ, log level).
"""

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, dense
from fyinv.estimators._fit.solvers.newton import Derivatives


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
