"""Newton's method for a small objective that need not be convex, on the scale of a log-likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.estimators._optimizers.newton import bounded_minimum

#: A step that promises less than this log-likelihood moves θ by a small part of its standard error.
_ENOUGH = 1e-3


class Local(NamedTuple):
    """An objective and its derivatives at one point, and whatever else its caller wants back."""

    value: float
    gradient: FloatArray
    hessian: FloatArray
    details: Any = None


def descend(
    evaluate: Callable[[FloatArray], Local],
    point: FloatArray,
    low: FloatArray,
    high: FloatArray,
    steps: int = 30,
    enough: float = _ENOUGH,
) -> tuple[FloatArray, Local]:
    """Return a local minimiser within the bounds, and the objective there. The Hessian must be positive definite."""
    here, length = evaluate(point), 1.0
    for _ in range(steps):
        step = newton_step(here, low - point, high - point)
        promised = -float(here.gradient @ step)
        if not promised > enough:
            break
        length = min(1.0, 4 * length)
        while not (there := evaluate(point + length * step)).value <= here.value - 1e-3 * length * promised:
            length /= 4
            if length * promised < enough / 10:
                return point, here
        point, here = (point + length * step).clip(low, high), there
    return point, here


def newton_step(here: Local, low: FloatArray, high: FloatArray) -> FloatArray:
    """Return the step to the minimum of the quadratic model, between ``low`` and ``high``."""
    if not here.gradient.any():
        return here.gradient
    units = 1 / np.sqrt(here.hessian.diagonal())
    matrix = here.hessian * np.outer(units, units) + 1e-12 * np.eye(len(units))
    step = units * np.linalg.solve(matrix, -units * here.gradient)
    if ((low <= step) & (step <= high)).all():
        return step
    return units * bounded_minimum(matrix, units * here.gradient, low / units, high / units)


def upturned(hessian: FloatArray) -> FloatArray:
    """Return the matrix with its negative curvature reversed, so that a Newton step goes downhill."""
    values, vectors = np.linalg.eigh(hessian)
    return (vectors * np.abs(values)) @ vectors.T
