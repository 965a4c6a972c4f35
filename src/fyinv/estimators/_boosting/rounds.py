"""Gradient boosting from a linear fit: one tree a round, for as long as held-out rows gain."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._boosting.loss import Loss
from fyinv.estimators._boosting.trees import LEAVES, Splitter, leaves

#: Each tree goes this share of the way to the least loss in its direction.
_RATE = 0.3
#: A leaf's value is shrunk as if it had this many more rows with nothing to correct.
_PRIOR_ROWS = 5.0
#: The linear scores are scaled to a root mean square in this range, in units of λ. Above it the loss has no margin.
_SIZES = (0.01, 30.0)
#: A step that overshoots is shortened at most so many times.
_RETRIES = 6

Tree = tuple[IntArray, FloatArray, FloatArray]


def best_factor(loss: Loss, points: FloatArray) -> float:
    """Return the multiple of the linear fit's ``points`` with the least loss, which is to choose λ."""
    size = float(np.sqrt(np.mean(points**2)))
    if size == 0:
        return 1.0
    found = minimize_scalar(
        lambda power: loss.mean(loss(np.exp(power) / size * points).losses),
        bounds=np.log(_SIZES),
        options={"xatol": 0.05},
    )
    return float(np.exp(found.x) / size)


def grow(
    loss: Loss, start: FloatArray, inputs: FloatArray, stretch: FloatArray, ceiling: FloatArray, seed: int
) -> Iterator[Tree]:
    """Yield trees without end. Each, times ``stretch``, lowers the loss at ``start`` plus those before it."""
    samples = inputs.reshape(-1, inputs.shape[-1])
    splitter = Splitter(samples, np.random.default_rng(seed))
    points, step = start.copy(), _RATE
    here = loss(points)
    while True:
        residuals = (here.residuals * stretch).reshape(len(samples), -1)
        curvatures = (here.curvatures * stretch**2).reshape(len(samples), -1)
        features, limits = splitter(residuals, curvatures.mean(axis=1))
        places = leaves(features, limits, samples)
        sums = [
            np.array([np.bincount(places, column, LEAVES) for column in part.T]).T for part in (residuals, curvatures)
        ]
        values = sums[0] / (sums[1] + _PRIOR_ROWS * min(1.0, loss.weights.mean()))
        direction = stretch * values[places].reshape(points.shape)
        for _ in range(_RETRIES):
            moved = points + step * direction
            there = loss(np.minimum(moved, ceiling))
            # The slopes before and after the step say where the least loss in this direction is.
            before, after = (float(np.vdot(point.residuals, direction)) for point in (here, there))
            taken, wanted = step, _RATE * step * before / max(before - after, 1e-300)
            step = float(np.clip(wanted, step / 4, min(2 * step, 10.0)))
            if after >= -before:
                break
        points, here = moved, there
        yield features, limits, taken * values
