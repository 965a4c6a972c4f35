"""Running a method where the rows do not fix θ's scale, and putting its result on the scale that is reported."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._core.framed import FramedCost
from fyinv._support.arrays import FloatArray, shallow_copy
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.noise_levels import measured_noise
from fyinv.estimators._fit.result import Estimate, Result, reported, rescaled
from fyinv.estimators._fit.scale import constant_guess, freed, held_entries, is_scale_free, typical_score, within
from fyinv.estimators._fit.start.given import alignment
from fyinv.estimators._fit.start.solvable import keep_solvable
from fyinv.estimators._fit.task import Request, Task, fixed_entries

#: A method returns None if the rows turn out not to suit it.
Method = Callable[[Task, FloatArray], Estimate | None]
#: It returns the estimate with the task in whose coordinates that is.
Fit = Callable[[Task], tuple[Task, Estimate | None]]


def on_a_scale(frame: Frame, request: Request, fit: Fit) -> Result | None:
    """Return the result of ``fit``. Where the scale is free it is left so, and the bounds then choose a multiple."""
    task, bounds = Task(frame, request), request.bounds
    scale_free = is_scale_free(frame.batch, task.anchor)
    task, estimate = fit(freed(task) if scale_free else task)
    if estimate is None:
        return None
    result = reported(task, estimate, scale_free)
    if request.start is not None and result.scale != "logit":
        factor, shift = alignment(task, result.theta, scale_free)
        if np.array_equal(moved := factor * result.theta + shift, moved.clip(*bounds)):
            result = rescaled(result, factor, bounds, result.scale if factor == 1 else "start", shift)
    factor, held = within(result.theta, bounds) if scale_free else (1.0, None)
    if held is not None:  # The bounds limit θ's direction too, and one of them then sets the scale.
        low, high = bounds[0].copy(), bounds[1].copy()
        low[held] = high[held] = low[held] if low[held] > 0 else high[held]
        return on_a_scale(frame, replace(request, bounds=(low, high)), fit) if (low < high).any() else Result(low)
    return result if factor == 1 else rescaled(result, factor, bounds)


def with_scale_held(task: Task, start: FloatArray, method: Method) -> tuple[Task, Estimate | None]:
    """Run a method that needs a known part of the scores. Without one, some parameters stay at the start."""
    if not is_scale_free(task.frame.batch, task.anchor):
        return task, _solvable(task, start, method)
    if not start.any() or len(start) - task.batch.scaling.ignored.shape[1] <= 1:
        noise = measured_noise(task.frame, task.cost.whole(start), task.request.noise, np.zeros(0, np.int64))
        return task, Estimate(start, noise, "Only the sign of theta can matter, and the convex fit gave it")
    for _ in range(2):
        held, size = held_entries(task, start), np.linalg.norm(task.batch.scaling.standardize(start))
        anchor = task.cost.whole(np.where(np.isin(np.arange(len(start)), held), start, np.nan))
        pinned = Task(task.frame, task.request, anchor)
        if (estimate := _solvable(pinned, pinned.cost.part(task.cost.whole(start)), method)) is None:
            break
        start = task.cost.part(pinned.cost.whole(estimate.theta))
        if np.linalg.norm(task.batch.scaling.standardize(start)) < policy.OUTGROWN * size:
            break
    return pinned, estimate


def _solvable(task: Task, start: FloatArray, method: Method) -> Estimate | None:
    task.centre_prior(start)
    if (estimate := method(task, start)) is not None:
        task.keep(estimate.theta)
        estimate.theta = keep_solvable(task, estimate.theta)
    return estimate


def around_guess(frame: Frame, request: Request, fit: Callable[[Batch, Request], Result]) -> Result:
    """Fit the whole costs, which have no scale of their own, and give them that of the known ones."""
    guess, batch, ones = constant_guess(frame.batch), shallow_copy(frame.batch), np.ones(frame.batch.d)
    assert guess is not None
    bounds = request.bounds[0] + guess, request.bounds[1] + guess
    batch.cost = FramedCost(batch.cost, ones, -guess[None], 0 * ones, np.arange(batch.d), ones)
    batch.scaling = batch.cost.standardization = frame.batch.scaling
    request.clock.origin = guess
    start = None if request.start is None else request.start + guess
    result, factor = fit(batch, replace(request, bounds=bounds, start=start)), 1.0
    if result.scale != "data":
        factor = float(np.divide(*typical_score(Task(frame, request), np.array([guess, result.theta])) + 1e-300))
        factor *= within(factor * result.theta, bounds)[0]
    return rescaled(result, factor, request.bounds, "data" if result.scale == "data" else "guess", -guess)


class _FromStart(FramedCost):
    """The costs of the anchor plus θ."""

    def whole(self, theta: FloatArray) -> FloatArray:
        return self.anchor + theta


def around_start(frame: Frame, request: Request, fit: Callable[[Frame, Request], Result | None]) -> Result | None:
    """Fit the change from the start, so that a ridge shrinks θ towards the start rather than towards 0."""
    start, batch = request.start, shallow_copy(frame.batch)
    assert start is not None
    batch.cost = _FromStart(batch.cost, np.ones(batch.d), None, start, np.arange(len(start)), np.ones(len(start)))
    batch.scaling = batch.cost.standardization = frame.batch.scaling
    request.clock.best, request.clock.origin = 0 * start, request.clock.origin - start
    shifted = replace(request, bounds=(request.bounds[0] - start, request.bounds[1] - start), start=None)
    result = fit(Frame(batch, frame.seed, frame.tick, True, frame.typical), shifted)
    scale = "start" if is_scale_free(frame.batch, fixed_entries(request.bounds)) else "data"
    return result and rescaled(result, 1.0, request.bounds, scale, start)
