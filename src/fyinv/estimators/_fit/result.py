"""What a method finds in its frame, and the same in the user's units, on a stated scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, IntArray, row_dots, stack_rows
from fyinv.estimators._fit.scale import freed, typical_score
from fyinv.estimators._fit.task import Limits, Task
from fyinv.estimators._inference.covariance import Covariance
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._inference.recession import open_sides
from fyinv.noise import LogitNoise, NoiseModel, UnknownNoise


@dataclass
class Estimate:
    """What a method has found. Arrays over θ are in the coordinates of its ``Task``, and the noise in the user's."""

    theta: FloatArray
    noise: NoiseModel
    #: What was done, and why.
    method: str
    strays: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    converged: bool = True
    #: θ's uncertainty. The covariances may have one more coordinate: the logarithm of the costs' noise.
    covariance: Covariance | None = None
    classical: FloatArray | None = None
    draws: FloatArray | None = None
    #: Beside each draw, the level of the costs' noise over that of ``noise``.
    levels: FloatArray | None = None
    #: A row a for each rival decision: it gains a·δ on the chosen one when θ moves by δ.
    rivals: Decisions | None = None
    #: Returns the least and the greatest value of each entry at which the chosen decisions still win, shape (2, size).
    edges: Callable[[], FloatArray] | None = None
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()


@dataclass
class Result:
    """The default fit, in the user's units."""

    theta: FloatArray
    noise: NoiseModel = field(default_factory=UnknownNoise)
    method: str = ""
    strays: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    #: What sets θ's scale: "data", "logit", "unit", "bounds", "guess", "held" or "nearest".
    scale: str = "data"
    converged: bool = True
    evidence: Evidence | None = None
    #: A status other than "ok" and its cause, if the method has found a fault.
    fault: tuple[str, str] | None = None


def reported(task: Task, estimate: Estimate, scale_free: bool) -> Result:
    """Return the estimate in the user's units. A free scale is set by a logit's noise, or else by a typical score."""
    whole, scale, size = task.cost.whole(estimate.theta), "data", 1.0
    if scale_free and isinstance(estimate.noise, LogitNoise) and estimate.draws is None:
        scale, size = "logit", estimate.noise.scale
    elif scale_free:
        scale, size = "unit", float(typical_score(task, whole[None])[0]) or 1.0
    evidence = None if estimate.covariance is None else _evidence(task, estimate, scale, size)
    noise, strays = estimate.noise.scaled(1 / size), np.sort(estimate.strays)
    return Result(whole / size, noise, estimate.method, strays, scale, estimate.converged, evidence)


def rescaled(
    result: Result, factor: float, bounds: Limits, scale: str = "bounds", shift: FloatArray | float = 0.0
) -> Result:
    """Return the result for ``factor`` times θ plus ``shift``, whose scale is now set by ``scale``."""
    evidence = None if result.evidence is None else result.evidence.mapped(factor, shift)
    theta = (factor * result.theta + shift).clip(*bounds)
    return replace(result, theta=theta, scale=scale, noise=result.noise.scaled(factor), evidence=evidence)


def _evidence(task: Task, estimate: Estimate, scale: str, size: float) -> Evidence:
    """Return the evidence for θ / ``size``."""
    assert estimate.covariance is not None
    cost, count = task.cost, len(estimate.theta)
    whole, draws, covariance, classical = cost.whole(estimate.theta), None, None, None
    level_draws = level_covariance = None
    if estimate.draws is not None:
        draws = np.array([cost.whole(draw) for draw in estimate.draws])
        sizes = typical_score(task, draws) if scale == "unit" else np.full(len(draws), size)
        draws /= sizes[:, None]
        errors = draws.std(axis=0)
        level_draws = None if estimate.levels is None else np.log(estimate.levels * size / sizes)
    else:
        slopes = np.zeros((len(estimate.covariance.matrix), len(whole)))
        slopes[np.arange(count), cost.free] = cost.units
        of_level = np.eye(1, len(slopes), count)[0]
        if scale == "unit":
            ahead, behind = (typical_score(task, whole + step * slopes) for step in (1e-6, -1e-6))
            of_size = (ahead - behind) / (2e-6 * size)
            slopes -= np.outer(of_size, whole)
            of_level -= of_size
        level_covariance = of_level @ estimate.covariance.matrix @ np.column_stack([slopes / size, of_level])
        covariance = slopes.T @ estimate.covariance.matrix @ slopes / size**2
        classical = None if estimate.classical is None else slopes.T @ estimate.classical @ slopes / size**2
        errors = np.sqrt(covariance.diagonal().clip(0))
    # The parameters that held a free scale vary too, and may themselves be unidentified.
    varying = task if scale == "data" else freed(task)
    ignored, entries = varying.batch.scaling.ignored, varying.cost.free
    unidentified, fixed = np.zeros((2, len(whole)), bool)
    unidentified[entries] = row_dots(ignored, ignored) > 1e-9
    if task.request.seen is not None and task.batch.region.separable:
        # An entry that is chosen on its own leaves no trace in the others' records.
        unidentified[entries] |= varying.cost.gram(1.0 * task.request.seen).diagonal() == 0
    fixed[np.setdiff1d(np.arange(len(whole)), entries)] = True
    sides = np.zeros((2, len(whole)), bool)
    if estimate.rivals is not None:
        walls = np.vstack([np.eye(count), -np.eye(count)])[np.isfinite(np.concatenate([task.high, task.low]))]
        largest = abs(estimate.rivals).max() if estimate.rivals.shape[0] else 1.0
        sides[:, cost.free] = open_sides(stack_rows([estimate.rivals, largest * walls]), unidentified[cost.free])
    if draws is not None and estimate.edges is not None and scale == "data" and (sides[0] != sides[1]).any():
        # The prior spreads the draws thinly along an open side, so the last of them stops short of the edge.
        for side, edges in enumerate(map(cost.whole, estimate.edges())):
            entries = np.flatnonzero(sides[1 - side] & ~sides[side] & np.isfinite(edges))
            last = (np.argmin, np.argmax)[side](draws[:, entries], axis=0)
            draws[last, entries] = (np.minimum, np.maximum)[side](draws[last, entries], edges[entries])
    return Evidence(
        np.where(fixed, np.nan, errors),
        unidentified,
        sides,
        draws,
        covariance,
        classical,
        estimate.covariance.freedom,
        notes=estimate.notes,
        cautions=estimate.cautions,
        level_draws=level_draws,
        level_covariance=level_covariance,
    )
