"""The convex fit in the frame, from which every method starts."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.regularizers import SquaredNorm
from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import OutOfTimeError
from fyinv.estimators._fit.scale import freed, is_scale_free
from fyinv.estimators._fit.start.cutting_planes import cutting_planes
from fyinv.estimators._fit.strays import winsorize
from fyinv.estimators._fit.task import Task
from fyinv.estimators._optimizers.fitter import Fit, Fitter

#: A start needs no full precision.
_ITERATIONS, _TOLERANCE, _GRID = 25, 1e-5, 2e-3


def first_estimate(task: Task) -> FloatArray:
    """Return a rough θ from a sample of the typical rows."""
    rows = task.sample(policy.EXPENSIVE_START_ROWS if task.frame.expensive_solves else policy.START_ROWS)
    if task.frame.is_large_model:
        start = np.zeros(len(task.anchor)) if task.request.start is None else task.request.start
        return cutting_planes(task, rows, task.cost.part(start).clip(task.low, task.high))
    fixed = np.flatnonzero(task.cost.anchor)
    if len(fixed) == 1 and is_scale_free(task.frame.batch, 0 * task.cost.anchor):
        # One fixed coefficient only sets the scale, and may be too slight a part of the costs to set λ's.
        free = freed(task)
        whole = free.cost.whole(rough_fit(free, rows))
        if whole[fixed[0]] != 0:
            return task.cost.part(whole * task.cost.anchor[fixed] / whole[fixed]).clip(task.low, task.high)
    return rough_fit(task, rows)


def rough_fit(task: Task, rows: IntArray) -> FloatArray:
    """Return a rough θ from some of the rows."""
    fitter = make_fitter(task, winsorized_rows(task, rows), _TOLERANCE, _ITERATIONS)
    fit, regularizer, quadratic = convex_fit(task, fitter, None), margin(fitter), task.batch.quadratic
    # An entry whose known cost varies far less than the others' is drowned by their λ, so it falls to suit that one.
    while regularizer.scale > policy.COOLING**2 * max(2 * quadratic, policy.MARGIN * _least_spread(fitter)):
        regularizer = SquaredNorm(regularizer.scale / policy.COOLING**2 - 2 * quadratic, quadratic)
        fit = fitter.fit(regularizer, fit.ridge, fit.theta)
    # Where a rough fit stops depends a little on rounding, and so on the units. On a grid it does not.
    grid = _GRID * regularizer.scale
    return (np.rint(fit.theta / grid) * grid).clip(task.low, task.high)


def _least_spread(fitter: Fitter) -> float:
    known = fitter.batch.cost.offset
    spreads = np.zeros(1) if known is None or len(known) == 1 else known.std(axis=0)
    spreads = spreads * (spreads > 1e-9 * fitter.scales.offset)
    return float(spreads[spreads > policy.LEAST_SHARE * spreads.max()].min(initial=np.inf))


def margin(fitter: Fitter) -> SquaredNorm:
    """Return the squared norm at a share of the known scores' spread. Without any, λ merely sets θ's scale."""
    quadratic = fitter.batch.quadratic
    lam = policy.MARGIN * fitter.scales.spread if fitter.scales.spread or quadratic else 1.0
    return SquaredNorm(max(lam - 2 * quadratic, 0.0), quadratic)


def make_fitter(task: Task, batch: Batch, tol: float | None = None, max_iter: int = 2000) -> Fitter:
    """Return a fitter of the Fenchel-Young loss on some of the task's rows."""
    return Fitter(batch, task.bounds, tol, max_iter, task.clock, rough=True, debias=task.frame.diagonal)


def convex_fit(task: Task, fitter: Fitter, ridge: float | None, start: FloatArray | None = None) -> Fit:
    """Return the minimiser with its correction, and keep it as the best θ so far."""
    try:
        fit = fitter.fit(margin(fitter), ridge, start)
    except OutOfTimeError:
        if start is None and fitter.latest is not None:
            task.clock.best = task.cost.whole(fitter.latest)
        raise
    fit.correction = fitter.correction(margin(fitter), fit.theta)
    task.keep(fit.theta + fit.correction)
    return fit


def winsorized_rows(task: Task, rows: IntArray) -> Batch:
    """Return some of the rows, with extreme cells of their decisions pulled in."""
    batch = task.batch.take(rows)
    batch.Y = batch.Y if task.frame.is_identity else winsorize(batch.Y)
    return batch
