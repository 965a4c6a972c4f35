"""The fit of a model, step by step: convex start, finish, idle parameters, strays, intervals and check."""

from contextlib import suppress
from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.errors import FyinvError
from fyinv.estimators._steps.parametric.evidence import evidence, fault
from fyinv.estimators._steps.parametric.finish import Distance
from fyinv.estimators._steps.parametric.noise import correction, noise_source
from fyinv.estimators._steps.parametric.plateau import centred, woken
from fyinv.estimators._steps.parametric.start import PULL, Start, convex_fit, first_point
from fyinv.estimators._steps.parametric.task import ModelTask, Trial
from fyinv.estimators._steps.result import Result
from fyinv.estimators._steps.scale import Limits, signs_only, within
from fyinv.estimators._steps.state import Clock, OutOfTimeError
from fyinv.estimators._steps.strays import EXACT, outlying
from fyinv.parametric.rows import ModelRows

#: Pulls towards the observations that give a slope to costs whose decisions jump, from the first to the last.
_ANNEALING = (0.3, 0.03, 3e-3, 3e-4, 3e-5)
#: The start is made again, at most this often, while the finish moves a limit by more than this share.
_RESTARTS, _MOVED = 2, 0.1
#: The search takes this many rows, or so many for each parameter, and only the last steps take them all.
_SEARCHED_ROWS, _ROWS_A_PARAMETER = 300, 20
#: An entry's own noise level is estimated from this many rows or more, and within this factor of the mean.
_ROWS_FOR_VARIANCE, _VARIANCE_RANGE = 40, 100.0
_STRAY_ROUNDS = 4
#: Starts for the limits without a guess that the decisions' feasibility does not place. Two that agree so far suffice.
_PLAIN_LIMITS, _SAME = (1.0, 0.1, 10.0), 0.01


def model_fit(rows: ModelRows, bounds: Limits, groups: IntArray | None, seed: int, clock: Clock) -> Result:
    """Return the default fit. If the ``clock`` cuts it short, that holds the best θ so far."""
    distance, point, here, held = _from_a_sample(rows, bounds, seed, clock)
    task = distance.task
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
    if distance.stalled(point, here):
        point, here = _annealed(distance, point, point, here)
    converged = converged and not distance.stalled(point, here)
    point, here, of_limits = woken(distance, point, here, task.is_limit | (rows.n > _SEARCHED_ROWS))
    point, here, of_costs = centred(distance, *distance.untied(point, here))
    ranges = np.where(task.is_limit, of_limits, of_costs)
    clock.best = task.theta(point)

    noise = noise_source(distance, point, here, seed)
    change = correction(distance, point, here, seed) if noise == "costs" else 0 * point
    if change is None:
        noise, change = "unknown", 0 * point
    return Result(
        task.theta(point + change),
        noise,
        strays=np.flatnonzero(strays),
        scale="data" if held is None else "held",
        converged=converged,
        evidence=evidence(distance, point, here, ranges, held, groups, noise, change),
        fault=fault(distance, point),
    )


def _from_a_sample(
    rows: ModelRows, bounds: Limits, seed: int, clock: Clock
) -> tuple[Distance, FloatArray, Trial, int | None]:
    """Return the best finish on a sample of the rows, and its trial on all of them."""
    usable = np.flatnonzero(ModelTask(rows, bounds, clock).weights)
    size = max(_SEARCHED_ROWS, _ROWS_A_PARAMETER * len(rows.cost.own))
    if len(usable) > size:
        sample = rows.take(np.sort(np.random.default_rng(seed).choice(usable, size, replace=False)))
        # A row that the sample leaves out may be infeasible under its limits. Errors also name rows by number.
        with suppress(FyinvError):
            distance, point, held = _best_of_starts(sample, bounds, seed, clock)
            task = distance.task.on(rows)
            distance = Distance(task, task.tame, task.weights)
            return distance, *distance.minimise(point)[:2], held
    distance, point, held = _best_of_starts(rows, bounds, seed, clock)
    return distance, point, distance(point), held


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
        if here.value > EXACT and (
            (distance.idle(point, here) & ~task.is_limit).any()
            or distance.stalled(point, here)
            or fault(distance, point)
        ):
            point, here = _annealed(distance, start, point, here)
        if here.value > EXACT:
            point, here = woken(distance, point, here, task.free)[:2]
        gained = here.value < 0.99 * least
        best, least = (point, here.value) if here.value < least else (best, least)
        task.clock.best = task.theta(best)
        moved = (np.abs(point - start) > _MOVED * np.abs(point))[task.is_limit].any()
        if turn == _RESTARTS or least < EXACT or not (moved and gained):
            break
        start = convex_fit(task, point, seed).point
    return best, distance


def _annealed(distance: Distance, start: FloatArray, point: FloatArray, here: Trial) -> tuple[FloatArray, Trial]:
    """Return the better of ``point`` and a finish from ``start`` whose jumps are first smoothed, less and less."""
    for pull in _ANNEALING:
        start = distance.under(pull).minimise(start, 15)[0]
    other, there, _ = distance.minimise(start)
    return (other, there) if there.value < here.value else (point, here)


def _precisions(task: ModelTask, decisions: FloatArray, weights: FloatArray) -> Any:
    """Return a weight for each entry of the decision: the inverse of its noise's variance, where rows suffice."""
    counts = weights @ task.seen
    variances = weights @ (task.seen * ((decisions - task.Y) / task.scales) ** 2) / counts.clip(1e-300)
    mean = float(np.average(variances, weights=counts))
    if mean < EXACT:
        return 1.0
    least = mean / _VARIANCE_RANGE * (task.spreads / task.scales) ** 2
    return np.where(counts >= _ROWS_FOR_VARIANCE, mean / variances.clip(least), 1.0)
