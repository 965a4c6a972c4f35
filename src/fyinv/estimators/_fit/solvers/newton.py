"""Damped Newton steps for a criterion that need not be convex: Levenberg and Marquardt's method."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fyinv._support.arrays import FloatArray, plus_diagonal
from fyinv.errors import FyinvError
from fyinv.estimators._fit import policy
from fyinv.estimators._optimizers.newton import bounded_minimum


class Derivatives(NamedTuple):
    """A criterion's gradient and curvature, and each row's own gradient before it is weighted."""

    gradient: FloatArray
    hessian: FloatArray
    by_row: Any = None


class Evaluation:
    """A criterion's value at one point and the ``solution`` behind it. The derivatives cost more, so they wait."""

    def __init__(self, value: float, derive: Any = None, solution: Any = None, without_prior: Any = None) -> None:
        self.value, self._derive, self.solution, self.without_prior = value, derive, solution, without_prior

    @cached_property
    def derivatives(self) -> Derivatives:
        """The derivatives at that point."""
        found: Derivatives = self._derive()
        return found


Criterion = Callable[[FloatArray], Evaluation]


class Minimum(NamedTuple):
    """Where the steps ended, and whether they had ceased to gain by then."""

    point: FloatArray
    evaluation: Evaluation
    converged: bool


class Domain:
    """The points within bounds, for a criterion on the scale of a log-likelihood."""

    first_damping = 0.0

    def __init__(self, low: FloatArray, high: FloatArray) -> None:
        self.low, self.high = low, high

    def step(self, gradient: FloatArray, hessian: FloatArray, point: FloatArray) -> FloatArray:
        """Return the step to the least point of the quadratic model."""
        return newton_step(gradient, hessian, self.low - point, self.high - point)

    def metric(self, here: Evaluation, point: FloatArray) -> FloatArray:
        """Return the matrix that damps a step. The Hessian itself shortens a step and does not turn it."""
        return here.derivatives.hessian

    def least_gain(self, here: Evaluation, tolerance: float) -> float:
        """Return the gain that is not worth a step."""
        return tolerance


def minimize(
    criterion: Criterion,
    point: FloatArray,
    domain: Domain,
    tolerance: float = policy.LEAST_GAIN,
    steps: int = policy.NEWTON_STEPS,
) -> Minimum:
    """Return a local minimum. At a kink, where ever shorter steps are refused, the steps have converged too."""
    here, damping = criterion(point), domain.first_damping
    for _ in range(steps):
        least = domain.least_gain(here, tolerance)
        if least == np.inf:
            return Minimum(point, here, True)
        gradient, metric = here.derivatives.gradient, domain.metric(here, point)
        for refused in range(policy.REFUSALS):
            damped = here.derivatives.hessian + damping * metric
            step = domain.step(gradient, damped, point)
            promised = -float(gradient @ step)
            # A first step may promise little only because it is damped. After a refusal, small gains are costly.
            if not promised > least * (policy.REFUSALS if refused else 1 / (1 + 100 * damping)):
                return Minimum(point, here, True)
            moved = (point + step).clip(domain.low, domain.high)
            if (there := attempt(criterion, moved)).value < here.value:
                break
            damping += 3 * float(step @ damped @ step / (step @ metric @ step))  # The next is about a quarter as long.
        else:
            return Minimum(point, here, True)
        gain = here.value - there.value
        point, here = moved, there
        if gain > promised / 4:
            damping /= 10
        elif gain < least:
            return Minimum(point, here, True)
    return Minimum(point, here, False)


def attempt(criterion: Criterion, point: FloatArray) -> Evaluation:
    """Evaluate the criterion, which is infinite where some row has no best decision."""
    try:
        return criterion(point)
    except FyinvError:
        return Evaluation(np.inf)


def newton_step(gradient: FloatArray, hessian: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Return the step to the minimum of the quadratic model, between ``low`` and ``high``."""
    step, free = np.zeros(len(gradient)), (low < high) & (hessian.diagonal() > 0)
    if not gradient[free].any():
        return step
    units = 1 / np.sqrt(hessian.diagonal()[free])
    matrix = plus_diagonal(hessian[np.ix_(free, free)] * np.outer(units, units), 1e-12)
    slope, least, most = units * gradient[free], low[free] / units, high[free] / units
    found = np.linalg.solve(matrix, -slope)
    if (found < least).any() or (found > most).any():
        found = bounded_minimum(matrix, slope, least, most)
    step[free] = units * found
    return step


def absolute_eigenvalues(hessian: FloatArray) -> FloatArray:
    """Return the matrix with any negative curvature reversed, so that a Newton step goes downhill."""
    units = np.sqrt(np.abs(hessian.diagonal())) + 1e-150
    matrix = hessian / np.outer(units, units)
    try:
        np.linalg.cholesky(plus_diagonal(matrix, 1e-13))
        return hessian
    except np.linalg.LinAlgError:
        # A diagonal entry that has cancelled to 0 would blow up the rest of its row.
        values, vectors = np.linalg.eigh(matrix.clip(-1e6, 1e6))
        return (vectors * np.abs(values)) @ vectors.T * np.outer(units, units)
