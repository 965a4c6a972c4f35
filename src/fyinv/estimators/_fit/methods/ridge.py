"""Many parameters: the convex Fenchel-Young fit, shrunk as far as held-out rows say."""

import numpy as np

from fyinv._core.regularizers import SquaredNorm
from fyinv._core.risk import Risk
from fyinv._support.arrays import FloatArray, IntArray, squared_distances
from fyinv.errors import UnboundedError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.noise_levels import look_optimal, measured_noise
from fyinv.estimators._fit.result import Estimate
from fyinv.estimators._fit.start.convex import convex_fit, make_fitter, margin, winsorized_rows
from fyinv.estimators._fit.start.solvable import keep_solvable
from fyinv.estimators._fit.strays import are_strays, residual_log_odds, usual_square
from fyinv.estimators._fit.task import Task
from fyinv.estimators._inference.covariance import Covariance, inverse, risk_scatter, sandwich
from fyinv.estimators._optimizers.fitter import Fit, Fitter
from fyinv.estimators._refinement import LeastSquares, anneal, annealing_schedule, score_spread
from fyinv.estimators.splitting import cross_validate, make_folds

#: Ranking the ridges needs no more iterations than this for each.
_FOLD_ITERATIONS = 25
_METHOD = "Theta minimises the Fenchel-Young loss with a ridge that cross-validation chose"
_SHRUNK = "The estimates are shrunk towards 0, and the intervals allow for that only on average over the entries."


def fit_ridge(task: Task) -> Estimate:
    """Return the convex fit on all rows but the strays, with the ridge that best predicts held-out decisions."""
    rows = task.frame.typical
    fitter = make_fitter(task, winsorized_rows(task, rows))
    fit = convex_fit(task, fitter, None)
    if len(rows) < task.batch.n:
        # A row with an extreme context counts after all, unless that makes its scores extreme too.
        sizes = np.concatenate([np.abs(chunk.scores(fit.theta)).max(axis=1) for chunk in task.batch.chunks()])
        rows = np.flatnonzero(sizes <= policy.EXTREME_CONTEXT * sizes[rows].max())
        fitter = make_fitter(task, winsorized_rows(task, rows))
        fit = convex_fit(task, fitter, None)
    squares = _squares(task, rows, fit.theta + fit.correction)
    # So rough a fit cannot tell a stray from a near tie that went the other way, unless a cell is extreme.
    extreme = squared_distances(fitter.batch.Y, task.batch.Y[rows]) > 0
    log_odds = np.where(extreme, residual_log_odds(squares, usual_square(squares, task.weights[rows])), np.inf)
    stray = are_strays(log_odds, task.weights[rows])
    strays, rows = rows[stray], rows[~stray]
    if len(strays):
        fitter = make_fitter(task, winsorized_rows(task, rows))
        fit = convex_fit(task, fitter, None, fit.theta)
    if squares[~stray].max() > policy.EXACT**2:
        fit = _validated(task, fitter, fit, rows)
    theta = fit.theta + fit.correction
    if not task.frame.is_identity and not look_optimal(task.frame) and (spread := score_spread(fitter, fit.theta)) > 0:
        # Errors in the decisions make the convex loss needlessly noisy. The rows support only two steps of sharpening.
        lams = annealing_schedule(fitter, spread)[:2]
        theta = anneal(LeastSquares(fitter, fit.theta, spread, task.frame.seed), lams)[-1]
        theta = theta + fitter.correction(SquaredNorm(lams[-1], 0.0), theta)
    if task.frame.unbounded:
        task.centre_prior(theta)
        theta = keep_solvable(task, theta)
    task.keep(theta)
    noise = measured_noise(task.frame, task.cost.whole(theta), task.request.noise, strays)
    covariance = _covariance(task, fitter, fit, rows)
    return Estimate(theta, noise, _METHOD, strays, fit.converged, covariance, notes=[_SHRUNK])


def _squares(task: Task, rows: IntArray, theta: FloatArray) -> FloatArray:
    batch = task.batch.take(rows)
    try:
        return squared_distances(batch.decide(theta), batch.Y)
    except UnboundedError:
        return np.ones(batch.n)


def _validated(task: Task, fitter: Fitter, fit: Fit, rows: IntArray) -> Fit:
    """Refit at the ridge that cross-validation prefers, if there are enough rows or groups for it."""
    groups = task.request.take(rows).groups
    if (len(rows) if groups is None else groups.max() + 1) < 2 * policy.FOLDS:
        return fit
    grid = np.array([(0.0, fit.ridge * factor) for factor in policy.RIDGES])
    folds = make_folds(policy.FOLDS, fitter.batch, groups, task.frame.seed)
    rough = make_fitter(task, fitter.batch, None, _FOLD_ITERATIONS)
    results = cross_validate(rough, lambda _: margin(fitter), grid, folds)
    # The errors are counts of wrong decisions, too rough to trust one alone, so each is pooled with its neighbours'.
    errors = np.convolve(np.pad(results["mean_error"], 1, "edge"), [1, 2, 1], "valid")
    return convex_fit(task, fitter, results["ridge"][errors.argmin()] * (1 - 1 / policy.FOLDS))


def _covariance(task: Task, fitter: Fitter, fit: Fit, rows: IntArray) -> Covariance | None:
    """Return the sandwich, in which the ridge stands for a prior, if it fits in memory."""
    batch, regularizer = fitter.batch, margin(fitter)
    if batch.cost.size > policy.MOST_PARAMETERS or not regularizer.differentiable(batch.region):
        return None
    risk = Risk(batch, regularizer)
    hessian = batch.total_weight * np.asarray(risk.evaluate(fit.theta, hessian=True).hessian)
    scatter = risk_scatter(risk, fit.theta, task.request.take(rows).groups)
    root = batch.scaling.standardize(np.eye(batch.cost.size))
    ridge = batch.total_weight * (root * fitter.ridge_weights(regularizer, fit.ridge)) @ root.T
    bread = inverse(hessian + ridge)
    # The loss is a log-likelihood times this factor, by which the ridge becomes a prior's precision.
    dispersion = np.sum(bread * scatter.of_rows) / (np.sum(bread * hessian) + 1e-300)
    return sandwich(bread, scatter, dispersion * ridge)
