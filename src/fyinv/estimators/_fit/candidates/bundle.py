"""A proximal bundle step for a sum of maxima, each over the decisions that are known for one row."""

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, IntArray
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.kernels import softmax


def mean_gain(gains: FloatArray, starts: IntArray, shares: FloatArray) -> float:
    """Return the mean over the rows of the most that any of their options gains."""
    return float(shares @ np.maximum.reduceat(gains, starts[:-1]))


def bundle_step(
    slopes: Decisions, gains: FloatArray, starts: IntArray, shares: FloatArray, room: FloatArray, pull: float = 1.0
) -> FloatArray:
    """Return a step of θ, within ``room``, that lowers a positive ``mean_gain``. ``slopes`` are those of the gains.

    At a ``pull`` of 1 it changes what the likely rivals gain by about as much as they now do.
    """
    from scipy.optimize import Bounds, minimize

    gap, weights = mean_gain(gains, starts, shares), shares.repeat(np.diff(starts))
    sizes = np.sqrt((slopes * slopes).T @ (softmax(gains / gap, starts)[1] * weights))
    units = gap / np.where(sizes > 0, sizes, np.inf)

    def loss(step: FloatArray) -> tuple[float, FloatArray]:
        totals, chances = softmax((gains + slopes @ (units * step)) / (policy.SOFTNESS * gap), starts)
        gradient = units * (slopes.T @ (chances * weights)) / gap
        return policy.SOFTNESS * shares @ totals + pull * step @ step / 2, gradient + pull * step

    bounds = Bounds(*(room / np.where(units > 0, units, 1.0)))
    return units * minimize(loss, 0 * units, jac=True, method="L-BFGS-B", bounds=bounds).x
