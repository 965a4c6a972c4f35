"""The search for a model's least-squares θ: several starts on a sample of the rows, with jumps smoothed."""

from contextlib import suppress
from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.errors import FyinvError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock, OutOfTimeError
from fyinv.estimators._fit.models.check import fault
from fyinv.estimators._fit.models.distance import Distance
from fyinv.estimators._fit.models.flat import search_flat_entries
from fyinv.estimators._fit.models.start import Start, convex_fit, first_point
from fyinv.estimators._fit.models.task import ROUNDING, ModelTask
from fyinv.estimators._fit.scale import signs_only, within
from fyinv.estimators._fit.solvers.newton import Evaluation
from fyinv.estimators._fit.task import Limits, Request
from fyinv.parametric.rows import ModelRows

#: The convex start is made again at most this often.
_RESTARTS = 2


def search(rows: ModelRows, request: Request) -> tuple[Distance, FloatArray, Evaluation, int | None]:
    """Return the best least-squares fit on a sample of the rows, and the distance there on all of them."""
    bounds, seed, clock = request.bounds, request.seed, request.clock
    usable = np.flatnonzero(ModelTask(rows, bounds, clock).weights)
    size = max(policy.SEARCHED_ROWS, policy.SEARCHED_ROWS_EACH * len(rows.cost.own))
    if len(usable) > size:
        sample = rows.take(np.sort(np.random.default_rng(seed).choice(usable, size, replace=False)))
        # A row that the sample leaves out may be infeasible under its limits. Errors also name rows by number.
        with suppress(FyinvError):
            distance, point, held = _best_of_starts(sample, bounds, seed, clock)
            task = distance.task.on(rows)
            distance = Distance(task, task.winsorized, task.weights)
            return distance, *distance.minimize(point)[:2], held
    distance, point, held = _best_of_starts(rows, bounds, seed, clock)
    return distance, point, distance(point), held


def _best_of_starts(
    rows: ModelRows, bounds: Limits, seed: int, clock: Clock
) -> tuple[Distance, FloatArray, int | None]:
    """Return the best fit, and the entry that holds its scale. A limit without a guess gets several starts."""
    found: list[Any] = []
    for first_limit in policy.FIRST_LIMITS:
        task = ModelTask(rows, bounds, clock)
        try:
            start = convex_start(task, bounds, seed, first_limit=first_limit)
            point, distance = _searched(task, start.point, seed)
        except FyinvError:
            if not found:
                raise
            continue
        except OutOfTimeError:
            clock.best = min(found, key=lambda fit: fit[0])[1] if found else clock.best
            raise
        error = task.weights @ np.sum(
            task.seen * ((distance(point).solution.x - task.winsorized) / task.spreads) ** 2, 1
        )
        agreed = any(abs(error - fit[0]) < policy.SAME_FIT * error for fit in found)
        found.append((error, task.theta(point), distance, point, start.held))
        if agreed or error < ROUNDING * distance.count or not (task.is_limit & task.free & np.isnan(task.guess)).any():
            break
    _, clock.best, distance, point, held = min(found, key=lambda fit: fit[0])
    return distance, point, held


def convex_start(
    task: ModelTask, bounds: Limits, seed: int, pull: float = policy.PULL, first_limit: float = 1.0
) -> Start:
    """Return the convex fit. If θ's scale is free, one entry is held from then on: at its guess, or at ±1."""
    task.clock.best = task.theta(np.nan_to_num(task.guess))
    point = first_point(task, first_limit)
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
    """Return the best least-squares fit from the convex start, and from new ones under the limits that it finds."""
    distance = Distance(task, task.winsorized, task.weights)
    best, least = start, np.inf
    for turn in range(1 + _RESTARTS):
        point, here, _ = distance.minimize(start)
        if here.value > ROUNDING and (
            (distance.flat(point, here) & ~task.is_limit).any()
            or distance.stalled(point, here)
            or fault(distance, point)
        ):
            point, here = annealed(distance, start, point, here)
        if here.value > ROUNDING and task.rows.template.is_linear and task.trusts_records:
            # Chance puts no θ on a tie in many rows, so it has gone there to fit noise.
            tied = distance.rivals(task.programs(point), here)[2] > policy.TIED
            if np.average(tied, weights=task.weights) > policy.MOST_STRAYS:
                task.trusts_records = False
                off_ties = distance.minimize(distance.untied(point, distance(point))[0])
                point, here = annealed(distance, point, off_ties[0], off_ties[1])
        if here.value > ROUNDING:
            point, here = search_flat_entries(distance, point, here, task.free)[:2]
        gained = here.value < (1 - policy.SAME_FIT) * least
        best, least = (point, here.value) if here.value < least else (best, least)
        task.clock.best = task.theta(best)
        moved = (np.abs(point - start) > policy.ALIKE * np.abs(point))[task.is_limit].any()
        if turn == _RESTARTS or least < ROUNDING or not (moved and gained):
            break
        start = convex_fit(task, point, seed).point
    return best, distance


def annealed(
    distance: Distance, start: FloatArray, point: FloatArray, here: Evaluation
) -> tuple[FloatArray, Evaluation]:
    """Return the better of ``point`` and a fit from ``start`` whose jumps are first smoothed, less and less."""
    for pull in policy.PULLS:
        start = distance.under(pull).minimize(start, 15)[0]
    other, there, _ = distance.minimize(start)
    return (other, there) if there.value < here.value else (point, here)
