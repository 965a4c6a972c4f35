"""The fit of a model: the search for θ by least squares, then the strays, the flat directions and the noise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, shallow_copy
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.methods.smooth_noise import METHOD, SmoothFit, SmoothNoise
from fyinv.estimators._fit.models.check import fault
from fyinv.estimators._fit.models.distance import Distance, ModelResponse
from fyinv.estimators._fit.models.evidence import evidence
from fyinv.estimators._fit.models.flat import centred, search_flat_entries
from fyinv.estimators._fit.models.linear import fit_linear_costs
from fyinv.estimators._fit.models.search import annealed, search
from fyinv.estimators._fit.models.task import ModelTask
from fyinv.estimators._fit.noise_levels import in_user_units
from fyinv.estimators._fit.result import Result
from fyinv.estimators._fit.solvers.newton import Criterion, Minimum
from fyinv.estimators._fit.strays import outlying
from fyinv.estimators._fit.task import Request
from fyinv.parametric.rows import ModelRows

_STRAY_ROUNDS = 4


def fit_model(rows: ModelRows, request: Request, plain_fit: Callable[[Batch, Request], Result]) -> Result:
    """Return the default fit. Once its limits are known, a linear program's costs get the ``plain_fit``."""
    if request.start is not None:
        rows = shallow_copy(rows)
        rows.cost = shallow_copy(rows.cost)
        rows.cost.guess = request.start
    limits = rows.template.in_constraints[rows.cost.source] & (request.bounds[0] < request.bounds[1])
    if not rows.region.has_linear_costs(hidden=not limits.any()):
        return _least_squares(rows, request)
    # Rows whose decision noisy costs made jump say nothing of the limits, and may be many.
    first = _least_squares(rows, replace(request, noise="decisions"), 0.5) if limits.any() else None
    return fit_linear_costs(rows, request, first, plain_fit)


def _least_squares(rows: ModelRows, request: Request, most_strays: float = policy.MOST_STRAYS) -> Result:
    distance, point, here, held = search(rows, request)
    task, clock = distance.task, request.clock
    strays, converged = np.zeros(rows.n, bool), True
    for turn in range(_STRAY_ROUNDS):
        found = outlying(task.squares(here.solution.x, task.Y), task.weights, most_strays) & (task.weights > 0)
        if turn and (found == strays).all():
            break
        strays, weights = found, task.weights * ~found
        distance = Distance(task, task.Y, weights, _precisions(task, here.solution.x, weights))
        point, here, converged = distance.minimize(point)
        clock.best = task.theta(point)
    if distance.stalled(point, here):
        point, here = annealed(distance, point, point, here)
    converged = converged and not distance.stalled(point, here)
    point, here, of_limits = search_flat_entries(distance, point, here, task.is_limit | (rows.n > policy.SEARCHED_ROWS))
    point, here, of_costs = centred(distance, *distance.untied(point, here))
    clock.best = task.theta(point)

    flat, rng = distance.flat(point, here), np.random.default_rng(request.seed)

    def solve(criterion: Criterion, start: FloatArray) -> Minimum:
        return task.minimize(criterion, start, task.free & ~flat, policy.ALIKE / distance.count, policy.NOISE_STEPS)

    start = SmoothFit(point, (here.value + 1e-10) / distance.precision * np.ones(rows.d))
    noise = SmoothNoise(ModelResponse(distance, here), distance.weights, 2, rng)
    fit = noise.fit(start, np.full(rows.d, policy.SMOOTHING[1] * task.size / np.sqrt(rows.d)), request.noise, solve)
    found_evidence = evidence(distance, fit, flat, np.where(task.is_limit, of_limits, of_costs), held, request.groups)
    cause = fault(distance, point)
    return Result(
        task.theta(fit.theta),
        in_user_units(fit.costs, fit.errors, task.centre, task.scales),
        f"{METHOD}, because the model has unknowns beyond the linear costs of what is observed.",
        np.flatnonzero(strays),
        "data" if held is None else "held",
        converged,
        found_evidence,
        ("poor", cause) if cause else None,
    )


def _precisions(task: ModelTask, decisions: FloatArray, weights: FloatArray) -> Any:
    """Return a weight for each entry of the decision: the inverse of its noise's variance, where rows suffice."""
    counts = weights @ task.seen
    variances = weights @ (task.seen * ((decisions - task.Y) / task.scales) ** 2) / counts.clip(1e-300)
    mean = float(np.average(variances, weights=counts))
    if mean < policy.EXACT**2:
        return 1.0
    least = mean * (policy.ALIKE * task.spreads / task.scales) ** 2
    return np.where(counts >= policy.ROWS_FOR_VARIANCE, mean / variances.clip(least), 1.0)
