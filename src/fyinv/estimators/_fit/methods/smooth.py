"""Decisions that follow the costs smoothly, on a curved region or under a quadratic term: least squares."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logit

from fyinv._core.regularizers import SquaredNorm
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, row_sums
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.criteria.mean_distance import least_covariance, mean_distance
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


class _Rows:
    """Some rows, whose decisions are those under a squared norm of weight ``lam``, unless their own is larger."""

    def __init__(self, task: Task, numbers: IntArray, lam: float) -> None:
        self.task, self.numbers, self.lam = task, numbers, lam
        self.batch, self.weights = task.batch.take(numbers), task.weights[numbers]
        self.Y, self.seen = self.batch.Y, np.ones(self.batch.Y.shape, bool)

    def solve(self, theta: FloatArray, shifts: FloatArray | None = None) -> tuple[FloatArray, Callable[[], FloatArray]]:
        self.task.clock()
        batch, curvature = self.batch, max(self.lam, 2 * self.batch.quadratic)
        scores = np.broadcast_to(batch.scores(theta), self.Y.shape)
        x, jacobian = batch.region.linearize((scores if shifts is None else scores + shifts) / curvature)

        def slopes() -> FloatArray:
            pushes = (np.broadcast_to(batch.push(unit / curvature), x.shape) for unit in np.eye(len(theta)))
            return np.moveaxis([jacobian.apply(push) for push in pushes], 0, 2)

        return x, slopes

    def nearest(self, theta: FloatArray, decisions: FloatArray) -> FloatArray:
        return self.batch.region.project(decisions)

    def squares(self, theta: FloatArray) -> FloatArray:
        return (self.solve(theta)[0] - self.Y) ** 2


def fit_smooth(task: Task, theta: FloatArray) -> Estimate:
    """Fit one block of rows without its strays, find the noise, and take one Newton step on all the rows."""
    numbers = task.batch.d * len(theta)
    size = int(np.clip(policy.BLOCK_NUMBERS // numbers, policy.EXPENSIVE_START_ROWS, 2 * policy.BLOCK_ROWS))
    rows = _Rows(task, next(task.blocks(size, 0, size)), 0.0)

    def solve(criterion: Criterion, start: FloatArray) -> Minimum:
        point, found, converged = minimize(task.with_prior(criterion), start, task.domain())
        return Minimum(point, found.without_prior, converged)

    def simulation(block: _Rows, weights: FloatArray) -> SmoothNoise:
        affordable = 0 if task.frame.expensive_solves else policy.SIMULATED_NUMBERS // (task.batch.n * numbers)
        pairs = 2 * int(np.clip(affordable, 1, policy.MOST_PAIRS // 4))
        return SmoothNoise(block, weights, pairs, task.random(8, int(block.numbers[0])))

    fit, stray = _least_squares(rows, theta, solve)
    weights, shape = rows.weights * ~stray, noise_shapes(task.batch.take(task.sample(size)).scores(fit.theta))[0]
    fit = simulation(rows, weights).fit(fit, policy.MARGIN * task.score_size * shape, task.request.noise, solve)
    squares = row_sums(rows.squares(fit.theta))
    usual = usual_square(squares, rows.weights)
    threshold = logit(stray_rate(residual_log_odds(squares, usual), rows.weights) * len(squares) / task.batch.n)
    sums, strays = Sums(task, fit.theta), [rows.numbers[stray]]
    own = fit.evaluation
    sums.add(rows.numbers, weights, own.derivatives)
    for others in task.blocks(size, size):
        block = _Rows(task, others, rows.lam)
        stray = residual_log_odds(row_sums(block.squares(fit.theta)), usual) < threshold
        strays.append(others[stray])
        if (kept := block.weights * ~stray).any():
            fitted = replace(fit, costs=None, errors=None) if fit.notes else fit  # As the first block was fitted.
            sums.add(others, kept, simulation(block, kept).criterion(fitted)(fit.theta).derivatives)
    covariance, theta, rivals = sums.covariance(len(theta) / task.batch.d), fit.theta, None
    if task.batch.n > size:
        theta = sums.step(task.domain())[0]
    else:
        floor = least_covariance(own, weights, weights.sum() * task.batch.d, np.ones(len(theta), bool), task.precision)
        covariance, rivals = covariance._replace(matrix=at_least(covariance.matrix, floor)), _rivals(rows, theta, stray)
    noise = in_user_units(fit.costs, fit.errors, task.frame.centre.mean(axis=0), task.frame.scales)
    covariance = covariance._replace(matrix=covariance.matrix + fit.doubt)
    return Estimate(
        theta, noise, METHOD, np.concatenate(strays), fit.converged, covariance, rivals=rivals, notes=fit.notes
    )


def _least_squares(
    rows: _Rows, theta: FloatArray, solve: Callable[[Criterion, FloatArray], Minimum]
) -> tuple[SmoothFit, np.ndarray]:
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
        variances = entry_variances(np.average(by_entry, axis=0, weights=weights), weights.sum())
        found = solve(mean_distance(rows, 1 / variances, weights), theta)
        settled = found.point is theta or squares[~stray].max() > policy.EXACT
        task.keep(theta := found.point)
        if count > max(len(lams), 1) and (stray == before).all() and settled:
            break
    return SmoothFit(theta, variances, found.converged), stray


def entry_variances(squares: FloatArray, rows: float) -> FloatArray:
    """Return the entries' mean ``squares``, shrunk towards equal ones as far as chance explains their differences."""
    kept = np.clip(1 - 4 / rows * squares.mean() ** 2 / (squares.var() + 1e-300), 0, 1 - policy.ALIKE)
    return kept * squares + (1 - kept) * squares.mean() + 1e-14


def _exact_fit(rows: _Rows, theta: FloatArray, lams: list[float]) -> FloatArray | None:
    """Return a θ that reproduces all rows but a few strays, if the convex loss finds one.

    Under a weak quadratic term decisions all but jump, and least squares would stall short of it.
    """
    task, keep, quadratic = rows.task, np.ones(rows.batch.n, bool), rows.batch.quadratic
    if not look_optimal(task.frame):
        return None
    for lam in (2 * lams[0], *lams, 0.0):
        fitter = Fitter(winsorized_rows(task, rows.numbers[keep]), task.bounds, 1e-10, 30, task.clock)
        theta = fitter.fit(SquaredNorm(lam, quadratic), 1e-7 / task.score_size, theta).theta
        best = rows.solve(theta)[0]
        # A stray gives up much of the objective, where a near tie that went the other way does not.
        losses = np.abs(row_dots(rows.batch.scores(theta) - quadratic * (best + rows.Y), best - rows.Y))
        keep = losses <= max(np.quantile(losses, 1 - policy.MOST_STRAYS), 3 * lam, policy.EXACT * task.score_size)
    return theta if np.mean(np.abs(best - rows.Y).max(axis=1) > 10 * policy.EXACT) < policy.MOST_STRAYS else None


def _rivals(rows: _Rows, theta: FloatArray, stray: np.ndarray) -> FloatArray | None:
    """Return the slopes of nearby decisions against the fitted ones: both ways along each face, and off it."""
    batch = rows.batch.take(np.flatnonzero(~stray))
    if rows.task.frame.expensive_solves or 2 * batch.d * batch.n * len(theta) > policy.BLOCK_NUMBERS:
        return None
    fitted, steps = rows.solve(theta)[0][~stray], 0.1 * np.vstack([np.eye(batch.d), -np.eye(batch.d)])
    return np.concatenate([dense(batch.pull_each(batch.region.project(fitted + step) - fitted)) for step in steps])
