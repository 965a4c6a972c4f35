"""A linear program with unknown costs: given its limits, it is an ordinary problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fyinv._core.batch import Batch
from fyinv.estimators._fit.models.convex import observed_noise
from fyinv.estimators._fit.result import Result
from fyinv.estimators._fit.task import Request
from fyinv.estimators._inference.evidence import Evidence
from fyinv.parametric.rows import ModelRows

_TOO_TIGHT = (
    "noisy costs make so many decisions jump that least squares may have set a learned limit too tight: if you know "
    "it, fix it with equal bounds"
)


def fit_linear_costs(
    rows: ModelRows, request: Request, first: Result | None, plain_fit: Callable[[Batch, Request], Result]
) -> Result:
    """Return the plain fit of the costs, with the limits that the ``first`` fit found, or that the bounds fix."""
    is_limit = rows.template.in_constraints[rows.cost.source]
    limits = np.where(is_limit, request.bounds[0] if first is None else first.theta, 0.0)
    low, high = (np.where(is_limit, 0.0, side) for side in request.bounds)
    if first is not None and (low == high).all():
        return first
    batch, start = rows.region.linear_rows(rows, limits), request.start
    if start is None and batch.d > rows.d and not np.isnan(rows.cost.guess).any():
        start = rows.cost.guess
    request.clock.origin = -limits
    result = plain_fit(batch, replace(request, bounds=(low, high), start=None if start is None else start * ~is_limit))
    result.theta = result.theta + limits
    if batch.d > rows.d:  # The noise that was measured is that of hidden variables too.
        result.noise = observed_noise(result.noise, rows, result.theta, request.seed)
    if result.evidence is not None:
        result.evidence = result.evidence.mapped(1.0, limits)
    if first is not None:
        result.converged &= first.converged
        if result.evidence is not None and first.evidence is not None:
            result.evidence = _with_limits(result.evidence, first.evidence, is_limit, request.seed)
        if result.noise.source == "both" and request.noise == "auto":
            result.fault = "inaccurate", _TOO_TIGHT
    return result


def _with_limits(costs: Evidence, limits: Evidence, is_limit: np.ndarray, seed: int) -> Evidence:
    """Return the evidence for the costs, with that of the other fit for the limits."""
    assert limits.covariance is not None and limits.ranges is not None
    block = np.nan_to_num(limits.covariance) * np.outer(is_limit, is_limit)
    draws, covariance = costs.draws, None if costs.covariance is None else costs.covariance + block
    if draws is not None:
        rng = np.random.default_rng(seed)
        draws = draws + rng.multivariate_normal(np.zeros(len(block)), block, len(draws), check_valid="ignore")
    return replace(
        costs,
        std_error=np.where(is_limit, limits.std_error, costs.std_error),
        unidentified=np.where(is_limit, limits.unidentified, costs.unidentified),
        draws=draws,
        covariance=covariance,
        ranges=np.where(is_limit, limits.ranges, np.nan),
        notes=[*costs.notes, *(note for note in limits.notes if "never binds" in note)],
    )
