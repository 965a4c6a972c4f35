"""Damped Newton steps, for few parameters and a region that differentiates its solve."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from fyinv._core.risk import Evaluation
from fyinv._support.arrays import FloatArray, plus_diagonal
from fyinv.estimators._optimizers.objective import Monitor, Objective, Outcome


def newton(objective: Objective, phi: FloatArray, tol: float, max_iter: int, monitor: Monitor) -> Outcome:
    """Minimise until a step promises less than ``tol`` of the objective's size.

    The risk is flat wherever every row sits on a vertex, so the Hessian may be singular. Damping by the gradient
    over a trust radius bounds the step there, and vanishes at the minimum.
    """
    here, radius = objective(phi, hessian=True), 4 * objective.radius(phi)
    stalled, least = 0, here.value
    for iteration in range(max_iter + 1):
        # Convergence is judged at a long radius, since a short one would make any step look small.
        step = _step(objective, phi, here, radius)
        enough = tol * objective.size(here)
        if -here.gradient @ step <= enough and radius < objective.radius(phi):
            step = _step(objective, phi, here, radius := objective.radius(phi))
        if -here.gradient @ step <= enough:
            return Outcome(phi, True)
        if iteration == max_iter:
            break
        length, there = _search(objective, phi, step, here)
        # Inexact solves can make the value rise and fall for ever, so only a new low counts as a gain.
        stalled, least = stalled + 1 if least - there.value <= enough else 0, min(least, there.value)
        if length == 0 or stalled == 10:
            return Outcome(phi, bool(-here.gradient @ step <= 1e-6 * objective.size(here)))
        radius = 4 * radius if length == 1 else 4 * length * float(np.sqrt(step @ step))
        phi, here = phi + length * step, there
        radius = min(radius, 100 * objective.radius(phi))
        monitor(phi, here.value)
    return Outcome(phi, False)


def _step(objective: Objective, phi: FloatArray, here: Evaluation, radius: float) -> FloatArray:
    assert here.hessian is not None
    gradient = objective.free_gradient(phi, here.gradient)
    if not np.count_nonzero(gradient):
        return np.zeros_like(phi)
    damping = math.sqrt(gradient @ gradient) / radius + 1e-12 * max(here.hessian.diagonal().tolist()) + 1e-300
    matrix = plus_diagonal(here.hessian, damping)
    *_, step, singular = lapack.dgesv(matrix, -here.gradient)  # NumPy's checks take longer than a small solve.
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    if objective.bounds is None:
        return step
    theta, (low, high) = objective.theta(phi), objective.bounds
    moved = theta + objective.scaling.restore(step)
    return step if ((low <= moved) & (moved <= high)).all() else _bounded_step(objective, theta, matrix, here.gradient)


def _bounded_step(objective: Objective, theta: FloatArray, matrix: FloatArray, gradient: FloatArray) -> FloatArray:
    assert objective.bounds is not None
    low, high = (bound - theta for bound in objective.bounds)
    change = bounded_minimum(matrix, gradient, low, high, objective.scaling.restore_gradient)
    return objective.scaling.standardize(change)


def bounded_minimum(
    matrix: FloatArray,
    gradient: FloatArray,
    low: FloatArray,
    high: FloatArray,
    restore: Callable[[FloatArray], FloatArray] = lambda rows: rows,
) -> FloatArray:
    """Return the minimiser of a quadratic model within bounds, as a bounded least-squares problem.

    ``restore`` turns gradients in the model's coordinates into gradients in those of the bounds.
    """
    from scipy.optimize import lsq_linear

    values, vectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(values, 1e-14 * values.max()))
    design, target = restore((vectors * roots).T), -(gradient @ vectors) / roots
    free = low < high
    # The solver's tolerances are absolute, so columns and target are brought to unit length.
    length = np.linalg.norm(target)
    units = np.linalg.norm(design[:, free], axis=0) / length
    limits = low[free] * units, high[free] * units
    solved = lsq_linear(design[:, free] / (units * length), target / length, limits, method="bvls", tol=1e-15)
    change = np.zeros_like(low)
    change[free] = solved.x / units
    return change.clip(low, high)


def _search(objective: Objective, phi: FloatArray, step: FloatArray, here: Evaluation) -> tuple[float, Evaluation]:
    """Return a fraction of the step near the lowest point along it, or 0 if rounding hides every decrease.

    At small λ the risk is nearly piecewise linear, and stopping short of a kink would leave the next Hessian
    as blind to it as this one. So the search closes in until the slope has halved.
    """
    slope = float(here.gradient @ step)
    near, near_at, near_slope = 0.0, here, slope
    length = 1.0
    for trial in range(40):
        there = objective(phi + length * step, hessian=True)
        end_slope = float(there.gradient @ step)
        flat = abs(end_slope) <= -slope / 2
        # By convexity a slope that is still negative proves descent, even where the values cannot.
        if (flat and there.value <= here.value) or (end_slope <= 0 and (flat or trial == 0)):
            return length, there
        if end_slope < 0:
            near, near_at, near_slope = length, there, end_slope
        else:
            far, far_at, far_slope = length, there, end_slope
        width, bend = far - near, far_slope - near_slope
        kink = (far_slope - (far_at.value - near_at.value) / width) / bend
        # Tangents that meet half way suggest a parabola; elsewhere they point at a kink.
        share = -near_slope / bend if abs(kink - 0.5) < 0.1 or not 0 <= kink <= 1 else kink
        length = near + width * min(max(share, 1e-3), 0.95)
        if not near < length < far:
            break
    return near, near_at
