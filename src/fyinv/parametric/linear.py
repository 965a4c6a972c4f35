"""A model whose unknowns are linear costs of the observed entries is an ordinary problem, and is fitted as one."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray
from fyinv._support.faults import row_error
from fyinv.costs import Features
from fyinv.errors import FyinvError, UnsupportedError
from fyinv.parametric._compiling.template import Template
from fyinv.parametric._known_part import KnownPart
from fyinv.parametric.rows import ModelRows
from fyinv.regions import Convex
from fyinv.regions.base import Region
from fyinv.regions.integer.plans import ROUNDING, Plans, completed, held
from fyinv.regions.integer.region import ProgramRows
from fyinv.regions.solving import best_point

#: Decisions are noisy if this share of the rows is infeasible. Four deviations of the noise are six median misses.
_NOISY_ROWS, _NOISE_REACH = 0.25, 6.0


class Terms(KnownPart, Features):
    """c = U θ + a known part, with the model's names for θ."""


def linear_region(template: Template, observe: Any, constraints: list[Any]) -> Region | None:
    """Return the model's feasible set as a region, if the model is an ordinary problem."""
    integer = template.integer.any()
    if integer and not template.is_linear:
        raise UnsupportedError("integer variables need a linear objective and linear constraints: relax them")
    if integer and template.in_constraints.any():
        raise UnsupportedError(
            "with integer variables only the objective's parameters can be learned: give the limits as values"
        )
    affine = all(formula.affine for formula in template.formulas)
    if integer and not affine:
        raise UnsupportedError("with integer variables the objective must be linear in what is learned")
    if template.in_constraints.any() or not has_linear_costs(template, observe):
        return None
    return ProgramRows() if integer else Convex(observe, constraints)


def has_linear_costs(template: Template, observe: Any, hidden: bool = False) -> bool:
    """Say whether the objective is linear in θ and in what is observed or ``hidden``, apart from the constraints."""
    if (
        template.has_squares
        or (observe.parameters() and not hidden)
        or not all(formula.affine for formula in template.formulas)
    ):
        return False
    for formula, start, stop in zip(template.formulas, template.starts, template.starts[1:], strict=False):
        if template.in_constraints[formula.entries].any() and template.tensor[template.linear][:, start:stop].nnz:
            return False
    if hidden:
        return True
    numbers = template.tensor @ np.random.default_rng(0).uniform(1, 2, template.tensor.shape[1])
    linear = numbers[template.linear, None]
    return bool(np.abs(_on_observed(template, numbers, linear)[1]).max(initial=0) <= 1e-12 * np.abs(linear).max())


def _on_observed(template: Template, numbers: FloatArray, costs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return costs of all the variables, one a column, as costs of the observed ones, and what is left over."""
    links, defining = np.zeros((template.width, template.links)), template.rows < template.links
    links[template.columns[defining], template.rows[defining]] = numbers[template.matrix][defining]
    hidden = np.delete(np.arange(template.width), template.observed)
    lengths = np.linalg.norm(links[hidden], axis=0).clip(1e-300)
    moved = costs - links / lengths @ np.linalg.lstsq(links[hidden] / lengths, costs[hidden], rcond=None)[0]
    moved[np.abs(moved) < 1e-14 * np.abs(costs).max(axis=0)] = 0.0
    return moved[template.observed], moved[hidden]


def _terms(rows: ModelRows, limits: FloatArray | float = 0.0) -> tuple[FloatArray, FloatArray]:
    """Return each row's numbers where θ is 0 but for its ``limits``, and its costs' slopes, the known part last."""
    template, zero = rows.template, np.zeros(rows.cost.size) + limits
    numbers, costs = rows.numbers(zero), np.zeros((rows.n, template.width, rows.cost.size + 1))
    # A symmetric matrix shares each slope between the two entries.
    slopes = (rows.slopes(zero, slice(None)) / np.bincount(rows.cost.source))[:, :, rows.cost.source]
    of_costs = template.moving < template.linear.stop
    costs[:, template.moving[of_costs] - template.linear.start, :-1] = slopes[:, of_costs]
    costs[:, :, -1] = numbers[:, template.linear]
    return numbers, costs


def linear_batch(rows: ModelRows, region: Region, limits: FloatArray | None = None) -> Batch:
    """Return the rows as those of an ordinary problem on ``region``.

    ``limits`` is a θ that gives the learned parameters of the constraints, and is 0 elsewhere.
    """
    numbers, costs = _terms(rows, 0.0 if limits is None else limits)
    costs = np.array([_on_observed(rows.template, *pair)[0] for pair in zip(numbers, costs, strict=True)])
    if isinstance(region, ProgramRows):
        keywords: dict[str, Any] = {"program": rows.linear_programs(numbers)}
    else:
        learned = {} if limits is None else rows.cost.split(limits)
        known = rows.context | {name: np.asarray(value)[None] for name, value in learned.items()}
        used = {name: known[name] for name in region.known_keywords()}
        keywords = {name: np.broadcast_to(values, (rows.n, *values.shape[1:])) for name, values in used.items()}
    return _batch(rows, region, costs, rows.Y, keywords)


def plan_batch(rows: ModelRows, limits: FloatArray | float = 0.0) -> Batch:
    """Return a linear model's rows as ordinary ones, whose decisions are all the variables, with NaN where unseen."""
    numbers, costs = _terms(rows, limits)
    Y = np.pad(rows.Y, ((0, 0), (0, rows.template.width - rows.d)), constant_values=np.nan)
    return _batch(rows, Plans(), costs[:, rows.template.order], Y, {"program": rows.linear_programs(numbers)})


def completed_batch(rows: ModelRows, theta: FloatArray) -> Batch:
    """Return an integer model's rows as ordinary ones, whose decisions take in every variable that has a cost.

    What was not seen takes its best value under θ, given what was.
    """
    numbers, costs = _terms(rows)
    programs, costs = rows.linear_programs(numbers), costs[:, rows.template.order]
    scales, count = np.ptp(np.nan_to_num(rows.Y), axis=0), rows.template.telling
    scales, scores = np.where(scales > 0, scales, 1.0), -costs @ np.append(theta, 1.0)
    seen = [np.flatnonzero(~np.isnan(y)) for y in rows.Y]
    found = np.empty((rows.n, len(rows.template.order)))
    for row, (program, y, at) in enumerate(zip(programs, rows.Y, seen, strict=True)):
        try:
            found[row] = completed(program, at, y[at], scales[at], scores[row])
        except FyinvError as error:
            raise row_error(type(error), row, str(error)) from None
    misses = np.nan_to_num(np.abs(found[:, : rows.d] - rows.Y) / scales)
    missed, hidden = misses > 10 * ROUNDING, programs[0].integer & (np.arange(scores.shape[1]) >= rows.d)
    if hidden.any() and missed.any(axis=1).mean() > _NOISY_ROWS:
        # Noise on an order of 0 must not pass for a set-up, so take the best that it allows, integers first.
        room = np.maximum(misses, _NOISE_REACH * np.median(misses[missed])) * scales * (1 + ROUNDING)
        for row, (program, y, at) in enumerate(zip(programs, rows.Y, seen, strict=True)):
            near = held(program, at, y[at], room[row, at])
            whole = best_point(near, scores[row] * hidden).v[hidden]
            found[row] = best_point(held(near, np.flatnonzero(hidden), whole), scores[row]).v
    found[:, : rows.d] = np.where(np.isnan(rows.Y), found[:, : rows.d], rows.Y)
    return _batch(rows, ProgramRows(), costs[:, :count], found[:, :count], {"program": programs})


def _batch(rows: ModelRows, region: Region, costs: FloatArray, Y: Any, keywords: dict[str, Any]) -> Batch:
    """Return a batch that minimises these costs, whose last column is the known part."""
    sign = 1.0 if rows.region.sense == "max" else -1.0
    cost = Terms(-sign * costs[:, :, -1], rows.cost.names())
    problem: Any = SimpleNamespace(region=region, cost=cost, quadratic=0.0, sign=sign)
    batch = Batch(problem, -sign * costs[:, :, :-1], Y, rows.weights, keywords, gaps=True)
    batch.shape = rows.shape if batch.d == rows.d else batch.shape
    return batch
