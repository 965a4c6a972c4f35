"""Which method fits which rows, and why. The first line of ``PLAN`` that applies and accepts is taken."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._support.arrays import shallow_copy
from fyinv.errors import InputError, UnsupportedError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.methods.least_change import least_change
from fyinv.estimators._fit.methods.logit import fit_logit
from fyinv.estimators._fit.methods.ridge import fit_ridge
from fyinv.estimators._fit.methods.smooth import fit_smooth
from fyinv.estimators._fit.methods.vertices import fit_vertices
from fyinv.estimators._fit.models.fit import fit_model
from fyinv.estimators._fit.models.plans import fit_plans
from fyinv.estimators._fit.noise_levels import measured_noise
from fyinv.estimators._fit.rescaling import Method, around_guess, around_start, on_a_scale, with_scale_held
from fyinv.estimators._fit.result import Result
from fyinv.estimators._fit.scale import constant_guess, is_scale_free
from fyinv.estimators._fit.start.convex import first_estimate
from fyinv.estimators._fit.strays import typical_rows
from fyinv.estimators._fit.task import Request, Task, fixed_entries
from fyinv.estimators._fit.trips.fit import are_trips, fit_trips
from fyinv.estimators._inference.choices import choosers, is_discrete_choice, shares_out, split_rows
from fyinv.noise import WithStrays
from fyinv.parametric.rows import ModelRows
from fyinv.regions.integer.plans import Plans

Fit = Callable[[Frame, Request], Result | None]


class Line(NamedTuple):
    """When a method applies, and the reason that ``method_`` gives for it."""

    applies: Callable[[Frame, Request], bool]
    fit: Fit
    reason: str
    #: Whether some entries of the decisions may be missing.
    takes_gaps: bool = False


def _are_trips(frame: Frame, request: Request) -> bool:
    return frame.is_identity and are_trips(frame.batch)


def _is_one_decision(frame: Frame, request: Request) -> bool:
    batch = frame.batch
    return batch.n == 1 and batch.cost.offset is not None and batch.quadratic == 0 and not frame.is_identity


def _is_constant_guess(frame: Frame, request: Request) -> bool:
    return constant_guess(frame.batch) is not None


def _are_choices(frame: Frame, request: Request) -> bool:
    """Choices with no known scale, or counts or shares of many, which no linear objective would split otherwise."""
    batch = frame.batch
    if frame.diagonal or batch.quadratic > 0 or request.noise != "auto":
        return not frame.diagonal and request.noise == "logit"
    if batch.cost.in_logit_units and shares_out(batch):
        return True
    if choosers(batch) is not None or (is_discrete_choice(batch) and is_scale_free(batch, np.zeros(0))):
        return True
    return is_scale_free(batch, fixed_entries(request.bounds)) and split_rows(batch).mean() > policy.MOST_STRAYS


def _is_smooth(frame: Frame, request: Request) -> bool:
    return _is_small(frame, request) and frame.region.supports("project") and frame.is_curved()


def _is_small(frame: Frame, request: Request) -> bool:
    """Whether the slopes of every row's decision by every parameter can be held."""
    separate = frame.region.separable and frame.batch.quadratic == 0
    return not (frame.diagonal or frame.is_identity) and (separate or frame.batch.cost.size <= policy.MOST_COUPLED)


def _logit(frame: Frame, request: Request) -> Result | None:
    return on_a_scale(frame, request, lambda task: (task, fit_logit(task, first_estimate(task))))


def _from_a_start(method: Method) -> Fit:
    return lambda frame, request: on_a_scale(
        frame, request, lambda task: with_scale_held(task, first_estimate(task), method)
    )


def _by_cutting_planes(frame: Frame, request: Request) -> Result:
    task = Task(frame, request)
    theta = task.cost.whole(first_estimate(task))
    noise = measured_noise(frame, theta, "costs", np.zeros(0, np.int64))
    return Result(theta, noise, "Theta minimises what the plans give up, by cutting planes, and has no intervals")


def _ridge(frame: Frame, request: Request) -> Result | None:
    if request.start is not None and request.start.any():
        return around_start(frame, request, _ridge)
    frame = frame if frame.diagonal else Frame(frame.batch, frame.seed, frame.tick, True, frame.typical)
    return on_a_scale(frame, request, lambda task: (task, fit_ridge(task)))


PLAN = (
    Line(_are_trips, fit_trips, "the rows are routes on a network that is large or has cycles"),
    Line(_is_one_decision, least_change, "there is only one row"),
    Line(_is_constant_guess, lambda frame, request: around_guess(frame, request, _planned), "", True),
    Line(_are_choices, _logit, "the rows are choices among alternatives"),
    Line(_is_smooth, _from_a_start(fit_smooth), "the decisions follow the costs smoothly", True),
    Line(_is_small, _from_a_start(fit_vertices), "the decisions jump between vertices", True),
    Line(lambda frame, request: frame.is_large_model, _by_cutting_planes, "the model is large and noisy", True),
    Line(lambda frame, request: True, _ridge, "the parameters are many, for the rows or for the memory"),
)


def default_fit(rows: Batch | ModelRows, request: Request) -> Result:
    """Return the fit of the rows that have weight. If time runs out, the request's clock holds the best θ so far."""
    if not np.isnan(anchor := fixed_entries(request.bounds)).any():
        return Result(anchor, method="The bounds fix every entry of theta, so nothing was fitted.")
    if request.noise == "logit" and not (shares_out(rows) and rows.quadratic == 0):  # type: ignore[union-attr]
        raise UnsupportedError("noise='logit' needs choices among alternatives: a Simplex, and no quadratic term")
    has_gaps = isinstance(rows, Batch) and rows.has_gaps
    used = np.flatnonzero(rows.row_weights * (~np.isnan(rows.Y).all(axis=1) if has_gaps else True))
    if not len(used):
        raise InputError("every entry of Y is missing")
    if len(used) < rows.n:
        rows, request = rows.take(used), request.take(used)
    result = _ordinary(rows, request) if isinstance(rows, Batch) else fit_model(rows, request, _ordinary)
    if len(result.strays):
        weights = rows.row_weights
        result.noise = WithStrays(result.noise, share := float(weights[result.strays].sum() / weights.sum()))
        if share > 2 * policy.MOST_STRAYS and result.fault is None:
            result.fault = "poor", f"{share:.0%} of the rows are strays, so the model or its noise is likely wrong"
    return replace(result, strays=used[result.strays])


def _ordinary(batch: Batch, request: Request) -> Result:
    """Fit linear costs. What was not recorded gets a stand-in, which serves the start but not the likelihood."""
    if isinstance(batch.region, Plans):
        return fit_plans(batch, request, _planned)
    if batch.has_gaps:
        seen, batch = ~np.isnan(batch.Y), shallow_copy(batch)
        batch.Y = np.where(seen, batch.Y, np.nansum(batch.Y, axis=0) / seen.sum(axis=0).clip(1))
        request = replace(request, seen=seen)
    return _planned(batch, request)


def _planned(batch: Batch, request: Request) -> Result:
    most = policy.MOST_PARAMETERS if batch.region.separable or shares_out(batch) else policy.MOST_COUPLED
    frame = Frame(batch, request.seed, request.clock, batch.cost.size > most, typical_rows(batch))
    for line in PLAN:
        if request.seen is not None and not line.takes_gaps:
            continue
        if line.applies(frame, request) and (result := line.fit(frame, request)) is not None:
            return replace(result, method=f"{result.method}, because {line.reason}.") if line.reason else result
    raise UnsupportedError(
        f"with routes on a network that has cycles, or with over {most} parameters, every entry of Y must be recorded"
    )
