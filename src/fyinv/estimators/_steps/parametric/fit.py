"""The fit of a model, step by step: convex start, finish, idle parameters, strays, intervals and check."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.errors import FyinvError
from fyinv.estimators._steps.parametric.evidence import evidence, fault, noise_source
from fyinv.estimators._steps.parametric.finish import Distance
from fyinv.estimators._steps.parametric.start import PULL, Start, convex_fit, first_point
from fyinv.estimators._steps.parametric.task import ModelTask, Trial, attempt
from fyinv.estimators._steps.result import Result
from fyinv.estimators._steps.scale import Limits, signs_only, within
from fyinv.estimators._steps.state import Clock, OutOfTimeError
from fyinv.estimators._steps.strays import EXACT, outlying
from fyinv.parametric.rows import ModelRows

#: Pulls towards the observations that give a slope to costs whose decisions jump, from the first to the last.
_ANNEALING = (0.3, 0.03, 0.003)
#: The start is made again, at most this often, while the finish moves a limit by more than this share.
_RESTARTS, _MOVED = 2, 0.1
#: Each idle entry costs some 25 solves of every row, so only this many are searched.
_MOST_SEARCHED = 12
#: An entry's own noise level is estimated from this many rows or more, and within this factor of the mean.
_ROWS_FOR_VARIANCE, _VARIANCE_RANGE = 40, 100.0
_STRAY_ROUNDS = 4
#: Starts for the limits without a guess that the decisions' feasibility does not place. Two that agree so far suffice.
_PLAIN_LIMITS, _SAME = (1.0, 0.1, 10.0), 0.01


def model_fit(rows: ModelRows, bounds: Limits, groups: IntArray | None, seed: int, clock: Clock) -> Result:
    """Return the default fit. If the ``clock`` cuts it short, that holds the best θ so far."""
    distance, point, held = _best_of_starts(rows, bounds, seed, clock)
    task, here = distance.task, distance(point)
    strays, converged = np.zeros(rows.n, bool), True
    for turn in range(_STRAY_ROUNDS):
        # The floor keeps what is only rounding from counting as a stray where there is no noise.
        squares = task.squares(here.solution.x, task.Y)
        found = outlying(squares + 100 * EXACT, task.weights) & (task.weights > 0)
        if turn and (found == strays).all():
            break
        strays, weights = found, task.weights * ~found
        distance = Distance(task, task.Y, weights, _precisions(task, here.solution.x, weights))
        point, here, converged = distance.minimise(point)
        clock.best = task.theta(point)
    point, here, ranges = _woken(distance, point, here)
    clock.best = task.theta(point)

    noise = noise_source(distance, point, here)
    return Result(
        task.theta(point),
        noise,
        strays=np.flatnonzero(strays),
        scale="data" if held is None else "held",
        converged=converged,
        evidence=evidence(distance, point, here, ranges, held, groups, noise),
        fault=fault(distance, point),
    )


def _best_of_starts(
    rows: ModelRows, bounds: Limits, seed: int, clock: Clock
) -> tuple[Distance, FloatArray, int | None]:
    """Return the best finish, and the entry that holds its scale. A limit without a guess gets several starts."""
    found: list[Any] = []
    for plain_limit in _PLAIN_LIMITS:
        task = ModelTask(rows, bounds, clock)
        try:
            start = convex_start(task, bounds, seed, plain_limit=plain_limit)
            point, distance = _searched(task, start.point, seed)
        except FyinvError:
            if not found:
                raise
            continue
        except OutOfTimeError:
            clock.best = min(found, key=lambda fit: fit[0])[1] if found else clock.best
            raise
        error = task.weights @ np.sum(task.seen * ((distance(point).solution.x - task.tame) / task.spreads) ** 2, 1)
        agreed = any(abs(error - fit[0]) < _SAME * error for fit in found)
        found.append((error, task.theta(point), distance, point, start.held))
        if agreed or error < EXACT * distance.count or not (task.is_limit & task.free & np.isnan(task.guess)).any():
            break
    _, clock.best, distance, point, held = min(found, key=lambda fit: fit[0])
    return distance, point, held


def convex_start(task: ModelTask, bounds: Limits, seed: int, pull: float = PULL, plain_limit: float = 1.0) -> Start:
    """Return the convex fit. If θ's scale is free, one entry is held from then on: at its guess, or at ±1."""
    task.clock.best = task.theta(np.nan_to_num(task.guess))
    point = first_point(task, plain_limit)
    task.clock.best = task.theta(point)
    start = convex_fit(task, point, seed, pull, first=True)
    if start.held is not None:
        # Bounds on the size of the objective's parameters only choose among its multiples.
        scaled, limits = task.free & ~task.is_limit, (task.low, task.high)
        signs = signs_only(limits)
        if any((loose != tight)[scaled].any() for loose, tight in zip(signs, limits, strict=True)):
            task.low, task.high = (np.where(scaled, *pair) for pair in zip(signs, limits, strict=True))
            start = convex_fit(task, start.point, seed, pull)
            task.limit(bounds)
        held, point = start.held, start.point
        if held is not None and point[held] != 0:
            factor = abs((np.nan_to_num(task.guess[held]) or 1.0) / point[held])
            factor *= within(factor * point[scaled], (task.low[scaled], task.high[scaled]))[0]
            point = np.where(scaled, factor * point, point).clip(task.low, task.high)
            task.size, task.units = factor * task.size, np.where(scaled, factor * task.units, task.units)
            task.low[held] = task.high[held] = point[held]
        start = start._replace(point=point.clip(task.low, task.high))
    task.clock.best = task.theta(start.point)
    return start


def _searched(task: ModelTask, start: FloatArray, seed: int) -> tuple[FloatArray, Distance]:
    """Return the best finish from the convex start, and from new ones under the limits that it finds."""
    distance = Distance(task, task.tame, task.weights)
    best, least = start, np.inf
    for turn in range(1 + _RESTARTS):
        point, here, _ = distance.minimise(start)
        if here.value > EXACT and ((distance.idle(point, here) & ~task.is_limit).any() or fault(distance, point)):
            other = start
            for pull in _ANNEALING:
                other = Distance(task, task.tame, task.weights, pull=pull).minimise(other, 15)[0]
            other, there, _ = distance.minimise(other)
            point, here = (other, there) if there.value < here.value else (point, here)
        if here.value > EXACT:
            point, here = _woken(distance, point, here)[:2]
        gained = here.value < 0.99 * least
        best, least = (point, here.value) if here.value < least else (best, least)
        task.clock.best = task.theta(best)
        moved = (np.abs(point - start) > _MOVED * np.abs(point))[task.is_limit].any()
        if turn == _RESTARTS or least < EXACT or not (moved and gained):
            break
        start = convex_fit(task, point, seed).point
    return best, distance


def _woken(distance: Distance, point: FloatArray, here: Trial) -> tuple[FloatArray, Trial, dict[int, FloatArray]]:
    """Move each idle entry to where it explains more, if there is such a place, and return the ranges of the others.

    Among those, a cost moves away from the edge of changing a decision, and a limit keeps its guess.
    """
    task, ranges = distance.task, {}
    idle = np.flatnonzero(distance.idle(point, here))
    for entry in sorted(idle.tolist(), key=lambda entry: not task.is_limit[entry])[:_MOST_SEARCHED]:
        if not distance.idle(point, here)[entry]:
            continue
        (low, high), best = distance.plateau(point, here, entry)
        own, size, moved = point[entry], task.units[entry], point.copy()
        if best != own:
            moved[entry] = best
            point, here, _ = distance.minimise(moved)
            continue
        ranges[entry] = np.array([low, high])
        if not task.is_limit[entry]:
            moved[entry] = (low + high) / 2 if high - low < np.inf else np.clip(own, low + size, high - size)
            there = attempt(distance, moved, here.solution) if task.is_allowed(moved) else Trial(np.inf)
            if there.value <= here.value * (1 + 1 / distance.count) + EXACT / distance.count:
                point, here = moved, there
    return point, here, ranges


def _precisions(task: ModelTask, decisions: FloatArray, weights: FloatArray) -> Any:
    """Return a weight for each entry of the decision: the inverse of its noise's variance, where rows suffice."""
    counts = weights @ task.seen
    variances = weights @ (task.seen * ((decisions - task.Y) / task.scales) ** 2) / counts.clip(1e-300)
    mean = float(np.average(variances, weights=counts))
    if mean < EXACT:
        return 1.0
    least = mean / _VARIANCE_RANGE * (task.spreads / task.scales) ** 2
    return np.where(counts >= _ROWS_FOR_VARIANCE, mean / variances.clip(least), 1.0)
