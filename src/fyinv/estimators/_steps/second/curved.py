"""The second stage where decisions follow the costs smoothly: on a curved region, or under a quadratic term."""

from dataclasses import dataclass

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.regularizers import SquaredNorm
from fyinv._core.risk import curvature
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, row_slices, total_dot
from fyinv.estimators._optimizers.descent import Local, descend, newton_step, upturned
from fyinv.estimators._optimizers.fitter import Fitter
from fyinv.estimators._steps.second.sandwich import Sandwich
from fyinv.estimators._steps.second.shapes import noise_shapes
from fyinv.estimators._steps.selection import paired_z
from fyinv.estimators._steps.state import Estimate, Task
from fyinv.estimators._steps.strays import MOST_STRAYS, outlying, tamed

#: The λ of each step of annealing, as a share of a typical score. The last is small enough to bias nothing.
_WIDTHS = (0.1, 0.03, 0.01, 1e-5)
#: The same for the convex loss, which ends at the problem's own quadratic term.
_CONVEX_WIDTHS = (0.2, 0.1, 0.03, 0.01, 0.003, 0.0)
#: Residuals below this, in the frame, are rounding.
_EXACT = 1e-4
#: The first fit takes this many rows, and one Newton step takes in the rest.
_MOST_ROWS = 4000
#: Antithetic pairs of draws for noise in the costs: many where a solve is a formula, few where it is a solver's.
_PAIRS, _DEAR_PAIRS = 16, 2
#: The most Newton steps with those draws.
_STEPS = 6


@dataclass
class _Rows:
    """Some rows, and the solve whose result is compared with them."""

    task: Task
    numbers: IntArray
    lam: float

    def __post_init__(self) -> None:
        self.batch: Batch = self.task.batch.take(self.numbers)
        self.weights = self.task.weights[self.numbers]

    @property
    def curvature(self) -> float:
        return max(self.lam, 2 * self.batch.quadratic)

    def points(self, theta: FloatArray) -> FloatArray:
        return np.broadcast_to(self.batch.scores(theta, 1 / self.curvature), self.batch.Y.shape)

    def residuals(self, theta: FloatArray) -> FloatArray:
        return self.batch.region.project(self.points(theta)) - self.batch.Y

    def squares(self, theta: FloatArray, deviations: FloatArray, weights: FloatArray) -> Local:
        """Return the Gauss-Newton model of the weighted squared residuals."""
        self.task.clock()
        batch = self.batch
        x, jacobian = batch.region.linearize(self.points(theta))
        residuals = (x - batch.Y) / deviations
        pushes = (np.broadcast_to(batch.push(unit / self.curvature), x.shape) for unit in np.eye(len(theta)))
        slopes = np.array([jacobian.apply(push) / deviations for push in pushes])
        gradients = np.einsum("pnd,nd->np", slopes, residuals)
        rooted = (slopes * np.sqrt(weights)[:, None]).reshape(len(theta), -1)
        return Local(total_dot(residuals, residuals, weights) / 2, weights @ gradients, rooted @ rooted.T, [gradients])

    def nearest(self, theta: FloatArray, deviations: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the θ nearby with the least weighted squares, under the prior."""
        task = self.task
        return descend(
            lambda at: task.with_prior(at, self.squares(at, deviations, weights)), theta, task.low, task.high, 12
        )[0]

    def perturbed(self, theta: FloatArray, noise: FloatArray, weights: FloatArray) -> Local:
        """Return the equations of the perturbed Fenchel-Young loss, with the level of the scores' ``noise`` solved out.

        That level scatters decisions around the noiseless one as widely as the rows are scattered. The details
        are the rows' gradients, the simulated decisions, and the change of the level's logarithm for a step in θ.
        """
        self.task.clock()
        batch, points = self.batch.reweighted(weights), self.points(theta)
        generator, exact = self.task.random(8, int(self.numbers[0])), self.residuals(theta) + batch.Y
        count = 2 * (_DEAR_PAIRS if self.task.frame.dear else _PAIRS)
        draws = generator.standard_normal((count // 2, *points.shape)) * (noise / self.curvature)
        hessian, decisions, widening = np.zeros((len(theta),) * 2), [], 1e-300
        drift, spreading = np.zeros((2, *points.shape))
        for draw in (*draws, *-draws):
            x, jacobian = batch.region.linearize(points + draw)
            response = jacobian.apply(x - exact)
            hessian += curvature(batch, jacobian) / (count * self.curvature)
            drift += jacobian.apply(draw) / count
            spreading += 2 * response / (count * self.curvature)
            widening += 2 * total_dot(response, draw, weights) / count
            decisions.append(x)
        simulated = np.array(decisions)
        scatter = ((simulated - exact) ** 2).sum(axis=2).mean(axis=0)
        excess = scatter - row_dots(batch.Y - exact, batch.Y - exact)
        drift, spreading = (batch.pull(rows * weights[:, None]) for rows in (drift, spreading))
        gradients = dense(batch.pull_each(simulated.mean(axis=0) - batch.Y)) - np.outer(excess, drift / widening)
        coupling = np.outer(drift, spreading) / widening
        # This puts the equations on the scale of a log-likelihood, where the prior has its proper weight.
        unit = 1 / np.sqrt((np.average(scatter, weights=weights) / batch.d + 1e-300) * np.mean(noise**2))
        hessian = unit * upturned(hessian - (coupling + coupling.T) / 2)
        level_change = -np.append(spreading, weights @ excess) / widening
        return Local(0.0, unit * weights @ gradients, hessian, [unit * gradients, simulated, level_change])


def fit_curved(task: Task, theta: FloatArray) -> Estimate:
    """Fit by least squares without the strays. If the residuals look like noise in the costs, fit that instead."""
    size = min(_MOST_ROWS, max(200, 2**23 // (task.batch.d * len(theta))))
    rows = _Rows(task, task.sample(size), 0.0)
    widths = [width * task.score_size for width in _WIDTHS if width * task.score_size > 2 * task.batch.quadratic]
    if task.batch.quadratic > 0 and (exact := _exact_fit(rows, theta)) is not None:
        theta, widths = exact, []
    theta, deviations, stray = _least_squares(rows, theta, widths)
    weights, noise, costs = rows.weights * ~stray, "decisions", None
    if deviations.max() < _EXACT:
        noise = "none"
    elif _are_feasible(rows, stray) and (found := _noisy_costs(rows, theta, weights)) is not None:
        noise, (theta, costs) = "costs", found
    limit = (rows.residuals(theta) ** 2).sum(axis=1)[~stray].max() * 2 + _EXACT**2
    sandwich, strays = Sandwich(task, theta), [rows.numbers[stray]]
    rest = np.setdiff1d(np.flatnonzero(task.weights), rows.numbers, assume_unique=True)
    for part in [None, *row_slices(len(rest), task.batch.d * len(theta))]:
        if part is not None:
            rows = _Rows(task, rest[part], rows.lam)
            stray = (rows.residuals(theta) ** 2).sum(axis=1) > limit
            weights = rows.weights * ~stray
            strays.append(rows.numbers[stray])
        if weights.any():
            local = rows.squares(theta, deviations, weights) if costs is None else rows.perturbed(theta, costs, weights)
            sandwich.add(rows.numbers, weights, local)
    theta = sandwich.stepped() if len(rest) else theta
    rivals = None if len(rest) else _rivals(rows, theta, stray)
    return Estimate(theta, noise, costs, strays=np.concatenate(strays), covariance=sandwich.covariance(), rivals=rivals)


def _exact_fit(rows: _Rows, theta: FloatArray) -> FloatArray | None:
    """Return a θ that reproduces all rows but a few strays, if the convex loss finds one.

    Under a weak quadratic term decisions all but jump, and least squares would stall short of it.
    """
    task, keep = rows.task, np.ones(rows.batch.n, bool)
    if task.score_size < 2 * rows.batch.quadratic or not _are_feasible(rows, ~keep):
        return None
    for width in _CONVEX_WIDTHS:
        batch = rows.batch.take(np.flatnonzero(keep))
        batch.Y = tamed(batch.Y)
        fitter = Fitter(batch, task.bounds, 1e-10, 30, task.clock)
        theta = fitter.fit(SquaredNorm(width * task.score_size, batch.quadratic), 1e-7 / task.score_size, theta).theta
        residuals = rows.residuals(theta)
        lengths = np.linalg.norm(residuals, axis=1)
        # A stray gives up much of the objective, where a near tie that went the other way does not.
        losses = np.abs(row_dots(rows.points(theta) - rows.batch.Y - residuals / 2, residuals)) * rows.curvature
        keep = losses <= max(
            np.quantile(losses, 1 - MOST_STRAYS), 3 * width * task.score_size, _EXACT * task.score_size
        )
    return theta if np.mean(lengths > 10 * _EXACT) < MOST_STRAYS * 0.8 else None


def _least_squares(rows: _Rows, theta: FloatArray, widths: list[float]) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """Return θ, the noise on each entry and a mask of the strays."""
    task = rows.task
    last = [0.0 if rows.batch.quadratic > 0 else widths[-1]] * 5
    stray = np.zeros(rows.batch.n, bool)
    for count, rows.lam in enumerate(widths + last):
        residuals = rows.residuals(theta)
        squares = row_dots(residuals, residuals)
        before, stray = stray, outlying(squares + _EXACT**2, rows.weights)
        weights = rows.weights * ~stray
        if count < 2:  # Strays that the start still half explains are played down until it has moved on.
            weights = weights / (1 + squares / (2 * np.median(squares) + _EXACT**2))
        sums = np.average(residuals**2, axis=0, weights=weights)
        # Entries share the noise unless they clearly differ, and none is taken to be nearly exact.
        uneven = sums.std() > 2 * sums.mean() * np.sqrt(2 / weights.sum())
        deviations = np.sqrt((sums + 0.1 * sums.mean() if uneven else np.full_like(sums, sums.mean())) + 1e-14)
        start = theta
        theta = rows.nearest(theta, deviations, weights)
        task.keep(theta)
        if (
            count > max(len(widths), 1)
            and (stray == before).all()
            and (theta is start or squares[~stray].max() > _EXACT)
        ):
            break
    return theta, deviations, stray


def _are_feasible(rows: _Rows, stray: np.ndarray) -> bool:
    sample = rows.batch.take(np.flatnonzero(~stray)[:100])
    return bool(np.mean(np.abs(sample.region.project(sample.Y) - sample.Y).max(axis=1) > _EXACT) < MOST_STRAYS / 2)


def _noisy_costs(rows: _Rows, theta: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray] | None:
    """Return θ and the scores' noise, at the level that scatters decisions as widely as the rows are scattered."""
    task, sharp = rows.task, rows.residuals(theta)
    shape, level = noise_shapes(rows.batch, theta)[0], 0.03 * task.score_size
    exact = sharp + rows.batch.Y
    for _ in range(2):  # While the noise is small, the scatter grows in proportion to it.
        draw = task.random(9).standard_normal(exact.shape) * (level * shape / rows.curvature)
        moved = rows.batch.region.project(rows.points(theta) + draw) - exact
        level *= np.sqrt(
            np.clip(total_dot(sharp, sharp, weights) / (total_dot(moved, moved, weights) + 1e-300), 1e-8, 400)
        )
    for _ in range(_STEPS):
        if level > 30 * task.score_size:
            return None
        found = rows.perturbed(theta, level * shape, weights)
        step = newton_step(task.with_prior(theta, found), task.low - theta, task.high - theta)
        step /= max(1.0, np.abs(rows.batch.push(step)).max() / (level + 0.1 * task.score_size))
        theta, level = theta + step, level * np.exp(np.clip(found.details[2] @ np.append(step, 1.0), -0.5, 0.5))
        if step @ found.hessian @ step < 0.1 * len(theta):
            break
    halves = np.array_split(np.array(found.details[1]), 2)
    # The product of two halves' residuals is free of the simulation's own variance.
    errors = row_dots(*(half.mean(axis=0) - rows.batch.Y for half in halves))
    return (theta, level * shape) if paired_z(errors - row_dots(sharp, sharp), weights) < 2.5 else None


def _rivals(rows: _Rows, theta: FloatArray, stray: np.ndarray) -> FloatArray | None:
    """Return the slopes of nearby decisions against the fitted ones: both ways along each face, and off it."""
    if rows.task.frame.dear:
        return None
    batch = rows.batch.take(np.flatnonzero(~stray))
    fitted = (rows.residuals(theta) + rows.batch.Y)[~stray]
    steps = 0.1 * np.vstack([np.eye(batch.d), -np.eye(batch.d)])
    if len(steps) * batch.n * len(theta) > 2**22:
        return None
    return np.concatenate([dense(batch.pull_each(batch.region.project(fitted + step) - fitted)) for step in steps])
