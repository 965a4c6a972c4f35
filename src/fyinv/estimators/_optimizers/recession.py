"""Proving that an unpenalised risk has no minimum."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, total_dot
from fyinv.errors import UnboundedError
from fyinv.estimators._optimizers.objective import Bounds

ADVICE = "Use ridge='auto' or a positive ridge, or give bounds on theta"


def slope_at_infinity(batch: Batch, direction: FloatArray, bounds: Bounds) -> float:
    """Return the risk's limiting slope along ``direction`` in θ, relative to the size of its terms.

    Far out, every regulariser is negligible and the loss is the plain gap max h·x − h·y.
    """
    if bounds is not None:
        direction = np.where(np.isinf(np.where(direction > 0, bounds[1], bounds[0])), direction, 0.0)
    slope, size = 0.0, 0.0
    for chunk in batch.chunks():
        scores = chunk.push(direction)
        try:
            best = chunk.region.maximize(np.broadcast_to(scores, (chunk.n, chunk.d)))
        except UnboundedError:
            return np.inf
        slope += total_dot(scores, best - chunk.Y, chunk.weights)
        size += total_dot(np.abs(scores), abs(best) + abs(chunk.Y), chunk.weights)
    return slope / size if size > 0 else np.inf


def refuse_if_unbounded(batch: Batch, direction: FloatArray, bounds: Bounds) -> None:
    """Raise if the risk falls for ever along ``direction``."""
    if slope_at_infinity(batch, direction, bounds) < -1e-7:
        raise UnboundedError(
            "the empirical risk is unbounded below, so it has no minimum: some observed decisions lie outside the "
            f"feasible set, and the loss falls for ever as theta grows. {ADVICE}"
        )


def refuse_if_separated(batch: Batch, direction: FloatArray, bounds: Bounds) -> None:
    """Raise if every observation is optimal along ``direction``, where a logit only nears its infimum."""
    if slope_at_infinity(batch, direction, bounds) < 1e-12:
        raise UnboundedError(
            "the empirical risk has no minimum, so theta is unbounded: the decisions are predicted perfectly, "
            f"and the loss keeps falling as theta grows. {ADVICE}"
        )
