"""L-BFGS in preconditioned coordinates, for many parameters or a solve with no derivative."""

from collections.abc import Callable

import numpy as np

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray
from fyinv.estimators._optimizers.objective import Monitor, Objective, Outcome
from fyinv.regions.jacobian import DiagonalJacobian, FaceJacobian

Transform = Callable[[FloatArray], FloatArray]
_WINDOW = 5
#: A run whose recent gain is within this factor of the tolerance is nearly done.
_NEARLY_DONE = 10
#: The preconditioner needs only the rough shape of the mean Jacobian; more rows than this save no iterations.
_SAMPLED_ROWS = 120


def quasi_newton(objective: Objective, phi: FloatArray, tol: float, max_iter: int, monitor: Monitor) -> Outcome:
    """Minimise until the last few iterations gained less than ``tol`` of the objective's size.

    The preconditioner follows the faces that the rows lie on, so it is renewed at growing intervals. A renewal
    forgets the curvature that was learned, so a run that is nearly done goes on instead.
    """
    values = [objective(phi).value]
    interval = 8
    while len(values) <= max_iter:
        before = len(values)
        phi, settled = _run(objective, phi, tol, interval, max_iter + 1 - before, values, monitor)
        if settled or len(values) == before:
            return Outcome(phi, True)
        interval *= 3
    return Outcome(phi, False)


def _run(
    objective: Objective,
    start: FloatArray,
    tol: float,
    interval: int,
    iterations: int,
    values: list[float],
    monitor: Monitor,
) -> tuple[FloatArray, bool]:
    from scipy.optimize import minimize

    forward, backward, limits = coordinates(objective, start)
    here = objective(start)
    # SciPy's first step has length 1; in these units that is the preconditioned gradient step.
    unit = float(np.linalg.norm(backward(objective.free_gradient(start, here.gradient))))
    if unit == 0:
        return start, True
    size, settled, renewal = objective.size(here), False, len(values) + interval

    def evaluate(z: FloatArray) -> tuple[float, FloatArray]:
        nonlocal size
        there = objective(start + forward(unit * z))
        size = objective.size(there)
        return (there.value - here.value) / unit**2, backward(there.gradient) / unit

    def watch(intermediate_result) -> None:  # type: ignore[no-untyped-def]  # noqa: ANN001
        nonlocal settled
        values.append(here.value + intermediate_result.fun * unit**2)
        released = monitor(start + forward(unit * intermediate_result.x), values[-1])
        # The slower the progress has been, the more is still to come, so the window grows with the run.
        window = max(_WINDOW, len(values) // 3)
        gain = values[-1 - window] - values[-1] if len(values) > window else np.inf
        settled = bool(released or gain <= tol * size)
        if settled or (len(values) >= renewal and gain > _NEARLY_DONE * tol * size):
            raise StopIteration

    options = {"maxiter": min(iterations, 2 * interval), "ftol": 0, "gtol": 0, "maxcor": 15, "maxls": 30}
    bounds = None if limits is None else limits / unit
    result = minimize(
        evaluate, np.zeros_like(start), jac=True, method="L-BFGS-B", bounds=bounds, callback=watch, options=options
    )
    return start + forward(unit * result.x), settled


def coordinates(
    objective: Objective, phi: FloatArray, use_faces: bool = True
) -> tuple[Transform, Transform, FloatArray | None]:
    """Return a map from steps z to steps in φ under which the Hessian is near the identity, its transpose,
    and z's bounds."""
    scaling, stiffness = objective.scaling, 1 / objective.score_curvature
    ridge = objective.ridge + objective.proximity
    if objective.bounds is not None:
        # Only a diagonal map keeps the bounds a box.
        widths = 1 / (scaling.column_norms() * np.sqrt(stiffness + ridge))
        limits = (np.array(objective.bounds) - objective.theta(phi)) / widths
        return (lambda z: scaling.standardize(widths * z)), (lambda g: widths * scaling.restore_gradient(g)), limits.T
    if scaling.correlation is None:
        widths = 1 / np.sqrt(stiffness + ridge)
        return widths.__mul__, widths.__mul__, None
    rates, left = _mean_curvature(objective, phi) if use_faces else (np.full(objective.risk.batch.d, stiffness), None)
    return *_kronecker(rates, left, scaling.correlation, ridge[: len(scaling.correlation)]), None


def _kronecker(
    rates: FloatArray, left: FloatArray | None, correlation: FloatArray, ridge: FloatArray
) -> tuple[Transform, Transform]:
    """Whiten (mean Jacobian) ⊗ (correlation) + ridge, which is the Hessian if faces and contexts are unrelated."""
    from scipy.linalg import eigh

    typical = rates.mean()
    whole = typical * (correlation + 1e-9 * np.eye(len(ridge))) + np.diag(ridge)
    shares, right = eigh(typical * correlation, whole)
    shares = shares.clip(0, 1)
    widths = 1 / np.sqrt(np.outer(rates / typical, shares) + 1 - shares)

    def forward(z: FloatArray) -> FloatArray:
        rows = (widths * z.reshape(widths.shape)) @ right.T
        return (rows if left is None else left @ rows).ravel()

    def backward(gradient: FloatArray) -> FloatArray:
        rows = gradient.reshape(widths.shape) @ right
        return (widths * (rows if left is None else left.T @ rows)).ravel()

    return forward, backward


def _mean_curvature(objective: Objective, phi: FloatArray) -> tuple[FloatArray, FloatArray | None]:
    """Return the eigenvalues and eigenvectors of the solve's mean derivative on a sample of the rows."""
    batch, regularizer = objective.risk.batch, objective.risk.regularizer
    uniform = np.full(batch.d, 1 / objective.score_curvature), None
    if batch.d > 500 or batch.region.pooled or not regularizer.differentiable(batch.region):
        return uniform
    sample = batch.take(slice(0, None, max(1, batch.n // _SAMPLED_ROWS)))
    points = sample.scores(objective.theta(phi), 1 / regularizer.scale)
    jacobian = regularizer.solve(sample.region, points, differentiate=True).jacobian
    if isinstance(jacobian, FaceJacobian):
        total = outer_sum(jacobian.basis, None)
    elif isinstance(jacobian, DiagonalJacobian):
        total = np.diag(jacobian.diagonal.sum(axis=0))
        total -= 0 if jacobian.removed is None else outer_sum(jacobian.removed, None)
    else:
        return uniform
    rates, vectors = np.linalg.eigh(total / (sample.n * regularizer.scale))
    # Directions in which few rows move now may stiffen after a short step.
    return (rates.clip(0) + 0.02 * rates.max(), vectors) if rates.max() > 0 else uniform
