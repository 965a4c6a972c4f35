"""The default fit in the user's units, on a stated scale."""

from dataclasses import dataclass, field

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray, row_dots
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._steps.scale import Limits, freed, typical_score
from fyinv.estimators._steps.state import Estimate, Task


@dataclass
class Result:
    """The default fit, in the user's units."""

    theta: FloatArray
    #: "none", "costs", "decisions", "both", or "unknown" where the fit did not get that far.
    noise: str = "unknown"
    #: The deviation of the noise on each cost, or a logit's scale.
    deviations: FloatArray | None = None
    logit: bool = False
    strays: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    #: What sets θ's scale: "data", "logit", "unit", "bounds", "guess" or "nearest".
    scale: str = "data"
    converged: bool = True
    evidence: Evidence | None = None
    #: On a network, the deviation of the logarithm of each edge's cost.
    relative_noise: float = 0.0
    #: Why θ explains its own rows clearly worse than it should, if it does.
    fault: str = ""


def reported(task: Task, estimate: Estimate, scale_free: bool) -> Result:
    """Return the estimate in the user's units. A free scale is set by a logit's noise, or else by a typical score."""
    whole, scales = task.cost.whole(estimate.theta), task.frame.scales
    deviations = estimate.deviations
    if deviations is not None:
        deviations = deviations if estimate.logit else deviations / scales
    scale, size = "data", 1.0
    if scale_free and estimate.logit and deviations is not None:
        scale, size = "logit", float(deviations[0])
    elif scale_free:
        scale, size = "unit", float(typical_score(task, whole[None])[0]) or 1.0
    return Result(
        whole / size,
        estimate.noise,
        None if deviations is None else deviations / size,
        estimate.logit,
        np.sort(estimate.strays),
        scale,
        estimate.converged,
        _evidence(task, estimate, scale, size),
    )


def rescaled(
    result: Result, factor: float, bounds: Limits, scale: str = "bounds", shift: FloatArray | float = 0.0
) -> Result:
    """Return the result for ``factor`` times θ plus ``shift``, whose scale is now set by ``scale``."""
    result.theta, result.scale = (factor * result.theta + shift).clip(*bounds), scale
    result.deviations = None if result.deviations is None else factor * result.deviations
    result.evidence = None if result.evidence is None else result.evidence.mapped(factor, shift)
    return result


def _evidence(task: Task, estimate: Estimate, scale: str, size: float) -> Evidence | None:
    """Return the evidence for θ / ``size``."""
    cost, count = task.cost, len(estimate.theta)
    whole, draws, covariance, classical = cost.whole(estimate.theta), None, None, None
    if estimate.draws is not None:
        draws = np.array([cost.whole(draw) for draw in estimate.draws])
        draws /= typical_score(task, draws)[:, None] if scale == "unit" else 1.0
        errors = draws.std(axis=0)
    elif estimate.covariance is not None:
        slopes = np.zeros((len(estimate.covariance), len(whole)))
        slopes[np.arange(count), cost.free] = cost.units
        if scale == "logit":
            slopes[count] = -whole
        elif scale == "unit":
            growth = (typical_score(task, whole + 1e-6 * slopes) - typical_score(task, whole - 1e-6 * slopes)) / (
                2e-6 * size
            )
            slopes -= np.outer(growth, whole)
        covariance, classical = (
            None if each is None else slopes.T @ each @ slopes / size**2
            for each in (estimate.covariance, estimate.classical)
        )
        assert covariance is not None
        errors = np.sqrt(covariance.diagonal().clip(0))
    else:
        return None
    # The parameters that held a free scale vary too, and may themselves be unidentified.
    varying = task if scale == "data" else freed(task)
    ignored, entries = varying.batch.scaling.ignored, varying.cost.free
    unidentified, fixed = np.zeros(len(whole), bool), np.ones(len(whole), bool)
    unidentified[entries], fixed[entries] = row_dots(ignored, ignored) > 1e-9, False
    rivals = estimate.rivals
    if rivals is not None:
        walls = np.vstack([np.eye(count), -np.eye(count)])[np.isfinite(np.concatenate([task.high, task.low]))]
        rivals = np.vstack([rivals, walls * np.abs(rivals).max(initial=1e-300)])
    evidence = Evidence(np.where(fixed, np.nan, errors), draws, unidentified, cost.free, rivals)
    return evidence._replace(covariance=covariance, classical=classical, cautions=estimate.cautions)
