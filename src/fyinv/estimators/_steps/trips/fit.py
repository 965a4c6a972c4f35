"""The whole fit of trips: set loops aside, fit the weights and then the effects, list the strays, and check."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import (
    Decisions,
    FloatArray,
    IntArray,
    row_slices,
    shallow_copy,
    spaced_rows,
    squared_distances,
)
from fyinv.errors import InputError
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._steps.result import Result, rescaled
from fyinv.estimators._steps.scale import Limits, fixed_entries, is_scale_free, within
from fyinv.estimators._steps.state import Clock, OutOfTimeError
from fyinv.estimators._steps.trips.drivers import MINIBATCH, Drivers
from fyinv.estimators._steps.trips.effects import fit_effects
from fyinv.estimators._steps.trips.errors import covariance
from fyinv.estimators._steps.trips.weights import fit_weights

# A stray counts for less than this, and its detour is this many times the largest of so many simulated ones.
_STRAY_TRUST, _STRAY_DETOUR, _SIMULATED_BATCHES = 0.2, 2.0, 8
# A last round that moves the costs by more than this share has not found where they belong.
_UNSETTLED = 0.25
# The trips that tell whether there is any noise, and the share of them that must then be exact.
_CHECKED_TRIPS, _EXACT = 300, 0.98
# A fit is poor if, of enough trips, this share follow a habit, and it predicts under that part of as many.
_LEAST_CHECKED, _HABITUAL, _MISSED = 16, 0.85, 0.6
_POOR = (
    "drivers between the same ends agree on routes that theta does not predict: a feature may be missing, a bound "
    "may be in the way, or the network may allow what they cannot do, such as passing through a zone"
)


@runtime_checkable
class Network(Protocol):
    """What the fit asks of a region, beside its best decisions."""

    def loops(self, decisions: Decisions) -> np.ndarray: ...
    def junctions(self) -> IntArray: ...


def are_trips(batch: Batch) -> bool:
    """Say whether the rows are whole routes on a network, rather than averaged or noisy flows."""
    if not isinstance(batch.region, Network):
        return False
    values = batch.Y.data if batch.region.sparse else batch.Y.ravel()
    return all((values[part] == np.rint(values[part])).all() for part in row_slices(len(values), 1))


def fit_trips(batch: Batch, bounds: Limits, groups: Any, seed: int, clock: Clock) -> Result:
    """Fit θ in a bounded number of searches for each trip, and so that no edge on a cycle has a negative cost."""

    def proceed() -> bool:
        try:
            clock()
        except OutOfTimeError:
            return False
        return True

    assert isinstance(batch.region, Network)
    rng, plain, loops = np.random.default_rng(seed), shallow_copy(batch), batch.region.loops(batch.Y)
    plain.cost = batch.cost.without_effects()
    counted = np.ones(batch.n, bool) if batch.weights is None else batch.weights > 0
    rows, count, (low, high) = np.flatnonzero(counted & ~loops), plain.cost.size, bounds
    if not len(rows):
        raise InputError("every route meets a node twice, and no costs make such a route best: cut the loops out")
    weights = fit_weights(plain, rows, (low[:count], high[:count]), rng, proceed)
    theta = weights.theta
    if batch.cost.effects and proceed():
        added = fit_effects(plain, rows, groups, batch.region.junctions(), weights, rng, proceed)
        theta = np.r_[theta, np.clip(-batch.sign * added, low[count:], high[count:])]
    theta = np.r_[theta, np.zeros(batch.cost.size - len(theta))]
    scale_free = is_scale_free(batch, fixed_entries(bounds))
    size, normal = _size(plain.take(rows[spaced_rows(len(rows), 1000)]), weights.theta) if scale_free else (1.0, None)
    factor = within(theta / size, bounds)[0] if scale_free else 1.0
    clock.best = theta * factor / size
    clock()

    strays = np.flatnonzero(counted & (loops | _strays(batch, rows, theta, weights.drivers, rng, clock)))
    result = Result(theta / size, "none", strays=strays, scale="unit" if scale_free else "data")
    result.converged = weights.drift < _UNSETTLED
    checked = rows[spaced_rows(len(rows), _CHECKED_TRIPS)]
    predicted, observed = batch.take(checked).decide(theta), batch.Y[checked]
    result.fault = _POOR if _misses_habits(predicted, observed) else ""
    missed = squared_distances(predicted, observed)[~np.isin(checked, strays)] > 0
    if missed.sum() > (1 - _EXACT) * len(missed):
        result.noise, result.relative_noise = "costs", weights.drivers.noise
        free = (low < high)[:count]
        if (found := covariance(plain, rows, groups, weights, free, normal, proceed)) is not None:
            errors = np.sqrt(found.diagonal())
            unknown = np.r_[np.isnan(errors) & free, np.zeros(batch.cost.effects, bool)]
            errors = np.r_[errors / size, np.full(batch.cost.effects, np.nan)]
            result.evidence = Evidence(errors, None, unknown, np.flatnonzero(free), None, covariance=found / size**2)
    return result if factor == 1 else rescaled(result, factor, bounds)


def _size(sample: Batch, theta: FloatArray) -> tuple[float, FloatArray]:
    """Return half the root mean square of the costs, which is the "unit" scale, and a vector along its gradient."""
    chunks = [sample.take(slice(0, 1))] if sample.cost.shared else sample.chunks()
    normal = np.sum([chunk.pull(chunk.scores(theta)) for chunk in chunks], axis=0)
    return float(np.sqrt(normal @ theta / sum(chunk.n * chunk.d for chunk in chunks))) / 2 or 1.0, normal


def _strays(
    batch: Batch, rows: IntArray, theta: FloatArray, drivers: Drivers, rng: np.random.Generator, clock: Clock
) -> np.ndarray:
    """Say for each row whether it counts for little, and is far beyond what the fitted noise explains."""
    largest, found = 0.0, np.zeros(batch.n, bool)
    for _ in range(_SIMULATED_BATCHES):
        part = batch.take(rng.choice(rows, min(len(rows), MINIBATCH), replace=False))
        scores = part.scores(theta)
        largest = max(largest, drivers.detours(part, scores, drivers.drive(part, scores, rng))[0].sizes.max())
    for some in row_slices(batch.n, 1 if batch.cost.shared and batch.region.sparse else batch.d):
        clock()
        part = batch.take(some)
        (detours,) = drivers.detours(part, part.scores(theta), part.Y)
        found[some] = (drivers.trust(detours) < _STRAY_TRUST) & (detours.sizes > _STRAY_DETOUR * largest)
    return found


def _misses_habits(predicted: Decisions, observed: Decisions) -> bool:
    """Say whether trips with one prediction nearly always take one route, and that is often another.

    No noise in the costs makes drivers agree like that, so θ lacks something that they know.
    """
    marks = np.random.default_rng(0).integers(2**40, size=observed.shape[1]).astype(float)
    routes = np.column_stack([predicted @ marks, observed @ marks])
    pairs, counts = np.unique(routes, axis=0, return_counts=True)
    agreed = [counts[pairs[:, 0] == route].max() for route in np.unique(pairs[:, 0])]
    habitual = sum(count for count in agreed if count > 1) / len(routes)  # A trip alone agrees with nobody.
    exact = np.mean(routes[:, 0] == routes[:, 1])
    return bool(len(routes) >= _LEAST_CHECKED and habitual > _HABITUAL and exact < _MISSED * habitual)
