"""The convex fit in the frame: the start of every default fit, and its end where the parameters are many."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.regularizers import SquaredNorm
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, spaced_rows
from fyinv.errors import UnboundedError
from fyinv.estimators._optimizers.fitter import Fit, Fitter
from fyinv.estimators._steps.least_squares import LeastSquares, anneal, annealing_schedule, score_spread
from fyinv.estimators._steps.selection import cross_validate, make_folds
from fyinv.estimators._steps.state import Estimate, OutOfTimeError, Task
from fyinv.estimators._steps.strays import outlying, tamed

#: λ as a share of the scores' spread. It is a margin, which keeps rare options from the edge of being chosen.
_MARGIN = 0.3
#: A start needs no full precision.
_START_ITERATIONS, _START_TOLERANCE = 25, 1e-5
#: The ridges that held-out rows choose among, as multiples of the automatic one, and the folds that do it.
_RIDGES, _FOLDS = np.logspace(2.5, -1, 8), 3
#: With many parameters, the rows support only the first steps of annealing.
_ANNEALING_STEPS = 2


def rough_fit(task: Task, rows: IntArray) -> FloatArray:
    """Return a rough θ from some of the rows, with wild cells pulled in."""
    fitter = _fitter(task, _tamed_rows(task, rows), _START_TOLERANCE, _START_ITERATIONS)
    return _fit(task, fitter, None).theta


def shrunken_fit(task: Task) -> Estimate:
    """Return the convex fit on all rows but the strays, with the ridge that best predicts held-out decisions."""
    rows = np.flatnonzero(task.weights)
    fitter = _fitter(task, _tamed_rows(task, rows))
    fit = _fit(task, fitter, None)
    distances = _distances(task.take(rows), fit.theta)
    strays = outlying(distances, task.weights[rows])
    if strays.any():
        fitter = _fitter(task, _tamed_rows(task, rows[~strays]))
        fit = _fit(task, fitter, None, fit.theta)
        distances = _distances(task.take(rows), fit.theta)
        strays &= outlying(distances, task.weights[rows])
    batch, regularizer = fitter.batch, margin(fitter)
    exact = np.mean(distances[~strays] < 1e-10) > 0.98
    noise = "none" if exact else "costs" if _are_feasible(task, batch) else "decisions"
    groups = (
        None if task.groups is None else np.unique(task.groups[list(batch.region.row_numbers)], return_inverse=True)[1]
    )
    if not exact and (batch.n if groups is None else groups.max() + 1) >= 2 * _FOLDS:
        grid = np.column_stack([np.zeros_like(_RIDGES), fit.ridge * _RIDGES])
        folds = make_folds(_FOLDS, batch, groups, task.frame.seed)
        results = cross_validate(fitter, lambda _: regularizer, grid, folds)
        # Fewer rows want more ridge, in proportion.
        ridge = results["ridge"][results["mean_error"].argmin()] * (1 - 1 / _FOLDS)
        fit = _fit(task, fitter, ridge, fit.theta)
    theta = fit.theta
    if noise == "decisions" and not task.frame.plain and (spread := score_spread(fitter, theta)) > 0:
        lams = annealing_schedule(fitter, spread)[:_ANNEALING_STEPS]
        theta = anneal(LeastSquares(fitter, theta, spread, task.frame.seed), lams)[-1]
    # The squared norm blurs a switch as uniform noise of this deviation does.
    deviations = np.full(batch.d, regularizer.scale / np.sqrt(3)) if noise == "costs" else None
    return Estimate(theta, noise, deviations, strays=rows[strays], converged=fit.converged)


def margin(fitter: Fitter) -> SquaredNorm:
    """Return the squared norm at a share of the known scores' spread. Without any, λ merely sets θ's scale."""
    quadratic = fitter.batch.quadratic
    lam = _MARGIN * fitter.scales.spread if fitter.scales.spread or quadratic else 1.0
    return SquaredNorm(max(lam - 2 * quadratic, 0.0), quadratic)


def _fitter(task: Task, batch: Batch, tol: float | None = None, max_iter: int = 2000) -> Fitter:
    return Fitter(batch, task.bounds, tol, max_iter, task.clock, rough=True)


def _fit(task: Task, fitter: Fitter, ridge: float | None, start: FloatArray | None = None) -> Fit:
    try:
        fit = fitter.fit(margin(fitter), ridge, start)
    except OutOfTimeError:
        if start is None and fitter.latest is not None:
            task.clock.best = task.cost.whole(fitter.latest)
        raise
    task.keep(fit.theta)
    return fit


def _tamed_rows(task: Task, rows: IntArray) -> Batch:
    batch = task.take(rows)
    batch.Y = batch.Y if task.frame.plain else tamed(batch.Y)
    return batch


def _distances(batch: Batch, theta: FloatArray) -> FloatArray:
    try:
        difference = batch.decide(theta) - batch.Y
    except UnboundedError:
        return np.ones(batch.n)
    return row_dots(difference, difference)


def _are_feasible(task: Task, batch: Batch) -> bool:
    """Say whether the decisions look like optima, which noise in the costs leaves them, on a few rows."""
    rows = spaced_rows(batch.n, 20)
    own = dense(task.frame.batch.Y[np.asarray(batch.region.row_numbers)[rows]])
    if batch.region.discrete:
        return bool(np.mean(own == np.rint(own)) > 0.99)
    sample = batch.take(rows)
    return bool(np.median(np.abs(sample.region.project(sample.Y) - sample.Y).max(axis=1)) < 1e-6)
