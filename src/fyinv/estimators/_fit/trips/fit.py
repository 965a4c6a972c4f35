"""The whole fit of trips: set loops aside, fit the weights and then the effects, list the strays, and check."""

from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._support.arrays import (
    Decisions,
    FloatArray,
    IntArray,
    row_slices,
    shallow_copy,
    spaced_rows,
    squared_distances,
)
from fyinv.errors import InputError, UnsupportedError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock, OutOfTimeError
from fyinv.estimators._fit.result import Result, rescaled
from fyinv.estimators._fit.scale import is_scale_free, within
from fyinv.estimators._fit.strays import are_strays, residual_log_odds, usual_square
from fyinv.estimators._fit.task import Request, fixed_entries
from fyinv.estimators._fit.trips.covariance import covariance
from fyinv.estimators._fit.trips.drivers import Drivers
from fyinv.estimators._fit.trips.effects import fit_effects
from fyinv.estimators._fit.trips.few_detours import fit_few_detours
from fyinv.estimators._fit.trips.weights import fit_weights
from fyinv.estimators._inference.evidence import Evidence
from fyinv.noise import LogNormalNoise, NoNoise

_METHOD = "Theta and the costs' noise make simulated detours like the observed ones, by averaged stochastic steps"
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


def fit_trips(frame: Frame, request: Request) -> Result:
    """Fit θ in a bounded number of searches for each trip, and so that no edge on a cycle has a negative cost."""
    batch, bounds, groups, clock = frame.batch, request.bounds, request.groups, request.clock
    if request.noise in ("decisions", "both"):
        raise UnsupportedError(f"noise={request.noise!r} cannot be, since the rows are whole routes: use 'costs'")

    def proceed() -> bool:
        try:
            clock()
        except OutOfTimeError:
            return False
        return True

    assert isinstance(batch.region, Network)
    rng, plain, loops = np.random.default_rng(request.seed), shallow_copy(batch), batch.region.loops(batch.Y)
    plain.cost = batch.cost.without_effects()
    rows, count, (low, high) = np.flatnonzero(~loops), plain.cost.size, bounds
    if not len(rows):
        raise InputError("every route meets a node twice, and no costs make such a route best: cut the loops out")
    weights = fit_weights(plain, rows, (low[:count], high[:count]), rng, proceed)
    theta = weights.theta
    if batch.cost.effects and proceed():
        added = fit_effects(plain, rows, groups, batch.region.junctions(), weights, rng, proceed)
        theta = np.r_[theta, np.clip(-batch.sign * added, low[count:], high[count:])]
    theta = np.r_[theta, np.zeros(batch.cost.size - len(theta))]
    scale_free = is_scale_free(batch, fixed_entries(bounds))
    size, normal = (
        _size(plain.take(rows[spaced_rows(len(rows), policy.START_ROWS)]), weights.theta) if scale_free else (1.0, None)
    )
    factor = within(theta / size, bounds)[0] if scale_free else 1.0
    clock.best = theta * factor / size
    clock()

    strays = np.flatnonzero(loops | _strays(batch, rows, theta, weights.drivers, rng, clock))
    noise = NoNoise() if request.noise == "none" else LogNormalNoise(weights.drivers.noise)
    result = Result(
        theta / size, noise, _METHOD, strays, "unit" if scale_free else "data", weights.drift < policy.UNSETTLED
    )
    checked = rows[spaced_rows(len(rows), policy.CHECKED_ROWS)]
    predicted, observed = batch.take(checked).decide(theta), batch.Y[checked]
    if _misses_habits(predicted, observed, checked if groups is None else groups[checked]):
        result.fault = "poor", _POOR
    free, ordinary, effects = (low < high)[:count], np.setdiff1d(rows, strays), batch.cost.effects
    missed = np.mean((squared_distances(predicted, observed) > 0) & ~np.isin(checked, strays))
    few = request.noise == "none" or missed * min(len(rows), policy.BLOCK_ROWS) < policy.DETOURS * (free.sum() + 1)
    affordable = 0 < free.sum() <= max(policy.MOST_TRIP_WEIGHTS, policy.CHEAP_EDGES / 10 / batch.d)
    sampled = None
    if affordable and few and not theta[count:].any():  # The sampler knows nothing of the edges' effects.
        own = replace(request.take(ordinary), bounds=(low[:count], high[:count]))
        sampled = weights.scales.levelled(fit_few_detours(plain.take(ordinary), own, weights), theta[:count] / size)
    # Under noise, it would take a context's scale for the noise's size.
    if sampled is not None and (sampled.noise.source == "none" or not len(weights.scales.normals)):
        result = result if factor == 1 else rescaled(result, factor, bounds)
        result.evidence = sampled.evidence and sampled.evidence.padded(effects)
        if sampled.noise.source == "none":
            result.theta[:count] = weights.allowed.enforce_everywhere(plain, sampled.theta, None)
            result.strays = np.union1d(strays, ordinary[sampled.strays])
            return replace(result, noise=sampled.noise, method=sampled.method, converged=True)
        return result if missed or request.noise != "auto" else replace(result, noise=NoNoise())
    if not missed and request.noise == "auto":
        result.noise = NoNoise()
    elif affordable and (found := covariance(plain, rows, groups, weights, free, normal, proceed)) is not None:
        errors, sides = np.sqrt(found.matrix.diagonal()) / size, np.zeros((2, count), bool)
        evidence = Evidence(errors, np.isnan(errors) & free, sides, None, found.matrix / size**2, None, found.freedom)
        result.evidence = evidence.padded(effects)
    return result if factor == 1 else rescaled(result, factor, bounds)


def _size(sample: Batch, theta: FloatArray) -> tuple[float, FloatArray]:
    """Return half the root mean square of the costs, which is the "unit" scale, and a vector along its gradient."""
    chunks = [sample.take(slice(0, 1))] if sample.cost.shared else sample.chunks()
    normal = np.sum([chunk.pull(chunk.scores(theta)) for chunk in chunks], axis=0)
    return float(np.sqrt(normal @ theta / sum(chunk.n * chunk.d for chunk in chunks))) / 2 or 1.0, normal


def _strays(
    batch: Batch, rows: IntArray, theta: FloatArray, drivers: Drivers, rng: np.random.Generator, clock: Clock
) -> np.ndarray:
    """Return a mask of the rows whose detour is far beyond those of simulated drivers and of the other trips."""
    largest, sizes = policy.LEAST_DETOUR, np.zeros(batch.n)
    for _ in range(policy.LARGEST_MINIBATCH // policy.MINIBATCH):
        part = batch.take(rng.choice(rows, min(len(rows), policy.MINIBATCH), replace=False))
        scores = part.scores(theta)
        largest = max(largest, drivers.detours(part, scores, drivers.drive(part, scores, rng))[0].sizes.max())
    for some in row_slices(batch.n, 1 if batch.cost.shared and batch.region.sparse else batch.d):
        clock()
        part = batch.take(some)
        sizes[some] = drivers.detours(part, part.scores(theta), part.Y)[0].sizes
    # Most detours are 0, so the largest simulated one says more of their tail than a quartile does.
    weights = batch.row_weights
    return are_strays(residual_log_odds(sizes**2, max(largest**2 / 3, usual_square(sizes**2, weights))), weights)


def _misses_habits(predicted: Decisions, observed: Decisions, drivers: IntArray) -> bool:
    """Say whether trips with one prediction nearly always take one route, and that is often another.

    No noise in the costs makes drivers agree like that, so θ lacks something that they know.
    """
    marks = np.random.default_rng(0).integers(2**40, size=observed.shape[1]).astype(float)
    routes = np.unique(np.column_stack([predicted @ marks, observed @ marks, drivers]), axis=0)[:, :2]
    pairs, counts = np.unique(routes, axis=0, return_counts=True)
    agreed = [counts[pairs[:, 0] == route].max() for route in np.unique(pairs[:, 0])]
    habitual = sum(count for count in agreed if count > 1) / len(routes)  # A trip alone agrees with nobody.
    exact = np.mean(routes[:, 0] == routes[:, 1])
    return bool(
        len(routes) >= policy.LEAST_CHECKED_ROWS and habitual > policy.HABITUAL and exact < policy.HABITS_MET * habitual
    )
