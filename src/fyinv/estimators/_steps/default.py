"""The default fit, step by step: frame, convex fit, strays and second stage, then θ on its stated scale."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._core.framed import FramedCost
from fyinv._support.arrays import FloatArray, IntArray, shallow_copy
from fyinv.estimators._steps.convex import rough_fit, shrunken_fit
from fyinv.estimators._steps.least_change import is_one_decision, least_change
from fyinv.estimators._steps.result import Result, reported, rescaled
from fyinv.estimators._steps.scale import (
    Limits,
    constant_guess,
    fixed_entries,
    freed,
    held_entries,
    is_scale_free,
    typical_score,
    within,
)
from fyinv.estimators._steps.second.curved import fit_curved
from fyinv.estimators._steps.second.logit import are_shares, fit_logit, is_discrete_choice, logit_instead
from fyinv.estimators._steps.second.vertices.stage import fit_vertices, menu_rows
from fyinv.estimators._steps.solvable import keep_solvable
from fyinv.estimators._steps.state import Clock, Estimate, Task
from fyinv.estimators._steps.trips.fit import are_trips, fit_trips

#: A matrix of coefficients that noisy rows outnumber by less than this needs shrinking more than it needs sharpening.
_ROWS_PER_COEFFICIENT = 5
#: A start takes fewer rows where each solve is dear.
_DEAR_START_ROWS, _START_ROWS = 200, 1000
#: If another parameter has grown this much beyond the one that held the scale, that one was badly chosen.
_OUTGROWN = 5.0


def default_fit(batch: Batch, bounds: Limits, groups: IntArray | None, seed: int, clock: Clock) -> Result:
    """Return the fit. If the ``clock`` cuts it short, that holds the best θ so far."""
    anchor = fixed_entries(bounds)
    if not np.isnan(anchor).any():
        return Result(anchor)
    frame = Frame(batch, seed, clock)
    if frame.plain and are_trips(batch):
        return fit_trips(batch, bounds, groups, seed, clock)
    task = Task(frame, anchor, bounds, groups, clock)
    if is_one_decision(task) and (nearest := least_change(task)) is not None:
        return Result(nearest, "none", scale="nearest")
    if (guess := constant_guess(batch)) is not None:
        return _around_guess(task, guess)
    if not is_scale_free(batch, anchor):
        return reported(*_estimate(task, scale_free=False), scale_free=False)
    result = reported(*_estimate(freed(task), scale_free=True), scale_free=True)
    factor, held = within(result.theta, bounds)
    if held is not None:  # The bounds limit θ's direction too, and one of them then sets the scale.
        low, high = bounds[0].copy(), bounds[1].copy()
        low[held] = high[held] = low[held] if low[held] > 0 else high[held]
        return default_fit(batch, (low, high), groups, seed, clock)
    return result if factor == 1 else rescaled(result, factor, bounds)


def _around_guess(task: Task, guess: FloatArray) -> Result:
    """Fit the whole costs, which have no scale of their own, and give them that of the guess."""
    batch, bounds = shallow_copy(task.frame.batch), (task.limits[0] + guess, task.limits[1] + guess)
    ones = np.ones(batch.d)
    batch.cost = FramedCost(batch.cost, ones, -guess[None], 0 * ones, np.arange(batch.d), ones)
    batch.scaling = batch.cost.standardization = task.frame.batch.scaling
    task.clock.origin = guess
    result = default_fit(batch, bounds, task.groups, task.frame.seed, task.clock)
    factor = 1.0
    if result.scale != "data":
        factor = float(np.divide(*typical_score(task, np.array([guess, result.theta])) + 1e-300))
        factor *= within(factor * result.theta, bounds)[0]
    return rescaled(result, factor, task.limits, "data" if result.scale == "data" else "guess", -guess)


def _estimate(task: Task, scale_free: bool) -> tuple[Task, Estimate]:
    """Return the estimate, and the task in whose coordinates it is."""
    frame = task.frame
    if frame.plain or frame.many:
        return task, _finished(task, shrunken_fit(task))
    if _outgrows_a_menu(task):
        return _shrunken(task)
    start = _start(task)
    if are_shares(frame.batch, scale_free):
        return task, fit_logit(task, start, scale_free)
    second = _second_stage_up_to_scale if scale_free else _second_stage
    sharp, estimate = second(task, start)
    theta = task.cost.part(sharp.cost.whole(estimate.theta))
    if logit := fit_logit(task, theta, scale_free) if estimate.logit else logit_instead(task, theta, scale_free):
        return task, logit
    if _crowded(task, task.weights.sum()) and estimate.noise in ("costs", "both"):
        return _shrunken(task)
    return sharp, estimate


def _crowded(task: Task, rows: float) -> bool:
    return task.frame.batch.scaling.correlation is not None and _ROWS_PER_COEFFICIENT * task.cost.size > rows


def _outgrows_a_menu(task: Task) -> bool:
    """Say whether the second stage would settle on a sample of the rows that is too small for so many coefficients."""
    rows, batch = menu_rows(task), task.frame.batch
    if rows >= batch.n or not _crowded(task, rows) or batch.region.separable:
        return False
    return not is_discrete_choice(batch) and not task.frame.is_curved()


def _shrunken(task: Task) -> tuple[Task, Estimate]:
    task = task.within(Frame(task.frame.batch, task.frame.seed, task.clock, many=True))
    return task, _finished(task, shrunken_fit(task))


def _start(task: Task) -> FloatArray:
    rows = task.sample(_DEAR_START_ROWS if task.frame.dear else _START_ROWS)
    fixed = np.flatnonzero(task.cost.anchor)
    if len(fixed) == 1 and is_scale_free(task.frame.batch, 0 * task.cost.anchor):
        # One fixed coefficient only sets the scale, and may be too slight a part of the costs to set λ's.
        free = freed(task)
        whole = free.cost.whole(rough_fit(free, rows))
        if whole[fixed[0]] != 0:
            return task.cost.part(whole * task.cost.anchor[fixed] / whole[fixed]).clip(task.low, task.high)
    return rough_fit(task, rows)


def _second_stage(task: Task, start: FloatArray) -> tuple[Task, Estimate]:
    task.centre_prior(start)
    curved = task.frame.is_curved() and task.batch.region.supports("project")
    estimate = (fit_curved if curved else fit_vertices)(task, start)
    task.keep(estimate.theta)
    estimate.theta = keep_solvable(task, estimate.theta)
    return task, estimate


def _second_stage_up_to_scale(task: Task, start: FloatArray) -> tuple[Task, Estimate]:
    """Hold the scale where the start has it, which makes the parameters that do so a known part."""
    if not start.any() or len(start) - task.batch.scaling.ignored.shape[1] <= 1:
        return task, Estimate(start, "unknown")
    for _ in range(2):
        held, whole = held_entries(task, start), task.cost.whole(start)
        anchor = task.cost.whole(np.where(np.isin(np.arange(len(start)), held), start, np.nan))
        pinned = task.within(task.frame, anchor)
        pinned, estimate = _second_stage(pinned, pinned.cost.part(whole))
        before, start = (
            np.linalg.norm(task.batch.scaling.standardize(start)),
            task.cost.part(pinned.cost.whole(estimate.theta)),
        )
        if np.linalg.norm(task.batch.scaling.standardize(start)) < _OUTGROWN * before:
            break
    return pinned, estimate


def _finished(task: Task, estimate: Estimate) -> Estimate:
    if task.frame.unbounded:
        task.centre_prior(estimate.theta)
        estimate.theta = keep_solvable(task, estimate.theta)
    return estimate
