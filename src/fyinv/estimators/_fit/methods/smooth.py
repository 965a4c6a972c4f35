"""Decisions that follow the costs smoothly, on a curved region or under a quadratic term: least squares."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from fyinv._core.regularizers import SquaredNorm
from fyinv._support.arrays import FloatArray, dense, row_dots, row_sums
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.criteria.mean_distance import least_covariance, mean_distance
from fyinv.estimators._fit.criteria.projections import Projections
from fyinv.estimators._fit.methods.smooth_noise import METHOD, SmoothFit, SmoothNoise
from fyinv.estimators._fit.noise_levels import in_user_units, look_optimal, noise_shapes
from fyinv.estimators._fit.result import Estimate
from fyinv.estimators._fit.solvers.newton import Criterion, Minimum, minimize
from fyinv.estimators._fit.start.convex import winsorized_rows
from fyinv.estimators._fit.strays import outlying, residual_log_odds, stray_rate, usual_square
from fyinv.estimators._fit.sums import Sums
from fyinv.estimators._fit.task import Task
from fyinv.estimators._inference.covariance import at_least
from fyinv.estimators._optimizers.fitter import Fitter

#: Strays and the entries' weights are settled in at most this many rounds.
_ROUNDS = 5


def fit_smooth(task: Task, theta: FloatArray) -> Estimate:
    """Fit one block of rows without its strays, find the noise, and take one Newton step on all the rows."""
    numbers = task.batch.d * len(theta)
    size = int(np.clip(policy.BLOCK_NUMBERS // numbers, policy.EXPENSIVE_START_ROWS, 2 * policy.BLOCK_ROWS))
    rows = Projections(task, next(task.blocks(size, 0, size)), 0.0)

    def solve(criterion: Criterion, start: FloatArray) -> Minimum:
        point, found, converged = minimize(
            task.with_prior(criterion), start, task.domain(), policy.ALIKE, policy.NOISE_STEPS
        )
        return Minimum(point, found.without_prior, converged)

    def simulation(block: Projections, weights: FloatArray) -> SmoothNoise:
        affordable = 0 if task.frame.expensive_solves else policy.SIMULATED_NUMBERS // task.batch.Y.size
        pairs = 2 * int(np.clip(affordable // 4, 1, policy.MOST_PAIRS // 6))
        return SmoothNoise(block, weights, pairs, task.random(8, int(block.numbers[0])))

    fit, stray = _least_squares(rows, theta)
    weights, shape = rows.weights * ~stray, noise_shapes(task.batch.take(task.sample(size)).scores(fit.theta))[0]
    fit = simulation(rows, weights).fit(fit, policy.MARGIN * task.score_size * shape, task.request.noise, solve)
    squares = row_sums(rows.squares(fit.theta))
    usual = usual_square(squares, rows.weights)
    threshold = logit(stray_rate(residual_log_odds(squares, usual), rows.weights) * len(squares) / task.batch.n)
    sums, strays = Sums(task, fit.theta), [rows.numbers[stray]]
    own = fit.evaluation
    sums.add(rows.numbers, weights, own.derivatives)
    for others in task.blocks(size, size):
        block = Projections(task, others, rows.lam)
        stray = residual_log_odds(row_sums(block.squares(fit.theta)), usual) < threshold
        strays.append(others[stray])
        if (kept := block.weights * ~stray).any():
            fitted = replace(fit, costs=None, errors=None) if fit.notes else fit  # As the first block was fitted.
            sums.add(others, kept, simulation(block, kept).criterion(fitted)(fit.theta).derivatives)
    covariance = sums.covariance(max(len(theta) / task.batch.d, 1.0))
    theta, rivals = (
        (sums.step(task.domain())[0], None) if task.batch.n > size else (fit.theta, _rivals(rows, fit.theta, stray))
    )
    if own.solution.slopes and task.batch.n <= size:
        floor = least_covariance(
            own, weights, weights @ row_sums(1.0 * rows.seen), np.ones(len(theta), bool), task.precision
        )
        covariance = covariance._replace(matrix=at_least(covariance.matrix, floor))
    noise = in_user_units(fit.costs, fit.errors, task.frame.centre.mean(axis=0), task.frame.scales)
    joint = np.pad(covariance.matrix + fit.doubt, (0, 1))
    joint[-1] = joint[:, -1] = 0.0 if fit.level_covariance is None else fit.level_covariance
    covariance = covariance._replace(matrix=joint)
    return Estimate(
        theta, noise, METHOD, np.concatenate(strays), fit.converged, covariance, rivals=rivals, notes=fit.notes
    )


def _least_squares(rows: Projections, theta: FloatArray) -> tuple[SmoothFit, np.ndarray]:
    """Return the fit and a mask of the strays. The decisions are smoothed at first, and then less and less."""
    task, stray = rows.task, np.zeros(rows.batch.n, bool)
    lams = [share * task.score_size for share in policy.SMOOTHING if share * task.score_size > 2 * task.batch.quadratic]
    if task.batch.quadratic > 0 and lams and (exact := _exact_fit(rows, theta, lams)) is not None:
        theta, lams = exact, []
    last = 0.0 if task.batch.quadratic > 0 else lams[-1]
    for count, rows.lam in enumerate(lams + [last] * _ROUNDS):
        by_entry = rows.squares(theta)
        squares, before = row_sums(by_entry), stray
        stray = outlying(squares, rows.weights)
        weights = rows.weights * ~stray
        if count < 2:  # Strays that the start still half explains are played down until it has moved on.
            weights = weights / (1 + squares / (2 * np.median(squares) + policy.EXACT**2))
        recorded = weights @ rows.seen
        means = weights @ by_entry / recorded.clip(1e-300)
        variances = entry_variances(np.where(recorded > 0, means, means[recorded > 0].mean()), weights.sum())
        found = minimize(task.with_prior(mean_distance(rows, 1 / variances, weights)), theta, task.domain())
        settled = found.point is theta or squares[~stray].max() > policy.EXACT
        task.keep(theta := found.point)
        if count > max(len(lams), 1) and (stray == before).all() and settled:
            break
    return SmoothFit(theta, variances, found.converged), stray


def entry_variances(squares: FloatArray, rows: float) -> FloatArray:
    """Return the entries' mean ``squares``, shrunk towards equal ones as far as chance explains their differences."""
    kept = np.clip(1 - 4 / rows * squares.mean() ** 2 / (squares.var() + 1e-300), 0, 1 - policy.ALIKE)
    return kept * squares + (1 - kept) * squares.mean() + 1e-14


def _exact_fit(rows: Projections, theta: FloatArray, lams: list[float]) -> FloatArray | None:
    """Return a θ that reproduces all rows but a few strays, if the convex loss finds one.

    Under a weak quadratic term decisions all but jump, and least squares would stall short of it.
    """
    task, keep, quadratic = rows.task, np.ones(rows.batch.n, bool), rows.batch.quadratic
    if not (rows.seen.all() and look_optimal(task.frame)):
        return None
    for lam in (2 * lams[0], *lams, 0.0):
        fitter = Fitter(winsorized_rows(task, rows.numbers[keep]), task.bounds, 1e-10, 30, task.clock)
        theta = fitter.fit(SquaredNorm(lam, quadratic), 1e-7 / task.score_size, theta).theta
        best = rows.solve(theta)[0]
        # A stray gives up much of the objective, where a near tie that went the other way does not.
        losses = np.abs(row_dots(rows.batch.scores(theta) - quadratic * (best + rows.Y), best - rows.Y))
        keep = losses <= max(np.quantile(losses, 1 - policy.MOST_STRAYS), 3 * lam, policy.EXACT * task.score_size)
    return theta if np.mean(np.abs(best - rows.Y).max(axis=1) > 10 * policy.EXACT) < policy.MOST_STRAYS else None


def _rivals(rows: Projections, theta: FloatArray, stray: np.ndarray) -> FloatArray | None:
    """Return the slopes of nearby decisions against the fitted ones: both ways along each face, and off it."""
    batch = rows.batch.take(np.flatnonzero(~stray))
    if rows.task.frame.expensive_solves or 2 * batch.d * batch.n * len(theta) > policy.BLOCK_NUMBERS:
        return None
    fitted, steps = rows.solve(theta)[0][~stray], 0.1 * np.vstack([np.eye(batch.d), -np.eye(batch.d)])
    return np.concatenate([dense(batch.pull_each(batch.region.project(fitted + step) - fitted)) for step in steps])
