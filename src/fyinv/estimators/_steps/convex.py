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
from fyinv.estimators._steps.strays import EXACT, MOST_STRAYS, outlying, tamed

#: λ as a share of the scores' spread. It is a margin, which keeps rare options from the edge of being chosen.
_MARGIN = 0.3
#: A start needs no full precision.
_START_ITERATIONS, _START_TOLERANCE, _START_GRID = 25, 1e-5, 2e-3
#: λ falls by this factor at a time, but not for an entry whose costs vary by a negligible share of the others'.
_FALL, _NEGLIGIBLE = 5.0, 1e-5
#: The ridges that held-out rows choose among, as multiples of the automatic one, and the folds that do it.
_RIDGES, _FOLDS = np.array([0.3, 1, 3, 10, 100]), 3
#: Ranking the ridges needs no more iterations than this for each.
_FOLD_ITERATIONS = 25
#: With many parameters, the rows support only the first steps of annealing.
_ANNEALING_STEPS = 2


def rough_fit(task: Task, rows: IntArray) -> FloatArray:
    """Return a rough θ from some of the rows, with wild cells pulled in."""
    fitter = _fitter(task, _tamed_rows(task, rows), _START_TOLERANCE, _START_ITERATIONS)
    fit, regularizer = _fit(task, fitter, None), margin(fitter)
    # An entry whose known cost varies far less than the others' is drowned by their λ, so it falls to suit that one.
    while regularizer.scale > _FALL * max(2 * task.batch.quadratic, _MARGIN * _least_spread(fitter)):
        regularizer = SquaredNorm(regularizer.scale / _FALL - 2 * task.batch.quadratic, task.batch.quadratic)
        fit = fitter.fit(regularizer, fit.ridge, fit.theta)
    # Where a rough fit stops depends a little on rounding, and so on the units. On a grid it does not.
    grid = _START_GRID * regularizer.scale
    return (np.rint(fit.theta / grid) * grid).clip(task.low, task.high)


def _least_spread(fitter: Fitter) -> float:
    known = fitter.batch.cost.offset
    spreads = np.zeros(1) if known is None or len(known) == 1 else known.std(axis=0)
    spreads = spreads * (spreads > 1e-9 * fitter.scales.offset)
    return float(spreads[spreads > _NEGLIGIBLE * spreads.max()].min(initial=np.inf))


def shrunken_fit(task: Task) -> Estimate:
    """Return the convex fit on all rows but the strays, with the ridge that best predicts held-out decisions."""
    rows = np.flatnonzero(task.weights)
    fitter = _fitter(task, _tamed_rows(task, rows))
    fit = _fit(task, fitter, None)
    distances, optimal = _distances(task.batch.take(rows), _corrected(fit)), _look_optimal(task, rows)
    strays = outlying(distances, task.weights[rows])
    if optimal and np.mean(distances < EXACT) < 1 - MOST_STRAYS / 2:
        # Under noise in the costs, a decision that is far from the predicted one may still be nearly as good.
        strays &= np.asarray(abs(fitter.batch.Y - task.batch.Y[rows]).sum(axis=1)) > 0
    if strays.any():
        fitter = _fitter(task, _tamed_rows(task, rows[~strays]))
        fit = _fit(task, fitter, None, fit.theta)
    noise = "none" if np.mean(distances[~strays] < EXACT) > 0.98 else "costs" if optimal else "decisions"
    if noise != "none":
        fit = _validated(task, fitter, fit, rows[~strays])
    theta = _corrected(fit)
    if noise == "decisions" and not task.frame.plain and (spread := score_spread(fitter, fit.theta)) > 0:
        lams = annealing_schedule(fitter, spread)[:_ANNEALING_STEPS]
        theta = anneal(LeastSquares(fitter, fit.theta, spread, task.frame.seed), lams)[-1]
        theta = theta + fitter.correction(SquaredNorm(lams[-1], 0.0), theta)
    # The squared norm blurs a switch as uniform noise of this deviation does.
    deviations = np.full(task.batch.d, margin(fitter).scale / np.sqrt(3)) if noise == "costs" else None
    return Estimate(theta, noise, deviations, strays=rows[strays], converged=fit.converged)


def _validated(task: Task, fitter: Fitter, fit: Fit, rows: IntArray) -> Fit:
    """Refit at the ridge that cross-validation prefers, if there are enough rows or groups for it."""
    groups = None if task.groups is None else np.unique(task.groups[rows], return_inverse=True)[1]
    if (len(rows) if groups is None else groups.max() + 1) < 2 * _FOLDS:
        return fit
    grid = np.column_stack([np.zeros_like(_RIDGES), fit.ridge * _RIDGES])
    folds = make_folds(_FOLDS, fitter.batch, groups, task.frame.seed)
    results = cross_validate(_fitter(task, fitter.batch, None, _FOLD_ITERATIONS), lambda _: margin(fitter), grid, folds)
    # The errors are counts of wrong decisions, too rough to trust one alone, so each is pooled with its neighbours'.
    errors = np.convolve(np.pad(results["mean_error"], 1, "edge"), [1, 2, 1], "valid")
    return _fit(task, fitter, results["ridge"][errors.argmin()] * (1 - 1 / _FOLDS))


def _corrected(fit: Fit) -> FloatArray:
    return fit.theta + fit.correction


def margin(fitter: Fitter) -> SquaredNorm:
    """Return the squared norm at a share of the known scores' spread. Without any, λ merely sets θ's scale."""
    quadratic = fitter.batch.quadratic
    lam = _MARGIN * fitter.scales.spread if fitter.scales.spread or quadratic else 1.0
    return SquaredNorm(max(lam - 2 * quadratic, 0.0), quadratic)


def _fitter(task: Task, batch: Batch, tol: float | None = None, max_iter: int = 2000) -> Fitter:
    return Fitter(batch, task.bounds, tol, max_iter, task.clock, rough=True, debias=task.frame.many)


def _fit(task: Task, fitter: Fitter, ridge: float | None, start: FloatArray | None = None) -> Fit:
    try:
        fit = fitter.fit(margin(fitter), ridge, start)
    except OutOfTimeError:
        if start is None and fitter.latest is not None:
            task.clock.best = task.cost.whole(fitter.latest)
        raise
    fit.correction = fitter.correction(margin(fitter), fit.theta)
    task.keep(_corrected(fit))
    return fit


def _tamed_rows(task: Task, rows: IntArray) -> Batch:
    batch = task.batch.take(rows)
    batch.Y = batch.Y if task.frame.plain else tamed(batch.Y)
    return batch


def _distances(batch: Batch, theta: FloatArray) -> FloatArray:
    try:
        difference = batch.decide(theta) - batch.Y
    except UnboundedError:
        return np.ones(batch.n)
    return row_dots(difference, difference)


def _look_optimal(task: Task, rows: IntArray) -> bool:
    """Say whether a few of the decisions are feasible as they stand, as noise in the costs leaves them."""
    sample = task.frame.batch.take(rows[spaced_rows(len(rows), 20)])
    observed = dense(sample.Y)
    if sample.region.discrete or not sample.region.supports("project"):
        return bool(np.mean(observed == np.rint(observed)) > 0.99)
    outside = np.abs(sample.region.project(observed) - observed) / task.frame.scales
    return bool(np.median(outside.max(axis=1)) ** 2 < EXACT)
