"""The weights, by the mean of AdaGrad's steps on minibatches of trips."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, column_sums, squared_distances
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.trips.contexts import ContextScales
from fyinv.estimators._fit.trips.drivers import Drivers, Proceed, minibatches, step_size
from fyinv.estimators._fit.trips.nonnegative import NonNegativeCosts, edge_terms
from fyinv.estimators._optimizers.objective import Bounds

# The steps come in rounds, each as long as all before it, so that a round's mean is that of the second half.
_FIRST_ROUND = 50
# Up to this many weights, steps allow for their correlation, as that of minutes and kilometres.
_CORRELATED_WEIGHTS = 150
# The edges from which the sizes of the features are taken.
_SAMPLED_EDGES = 10_000


@dataclass
class Weights:
    """A flat θ, the model of the noise that goes with it, and how the descent ended."""

    theta: FloatArray
    drivers: Drivers
    #: The size of each weight that changes a cost by a typical one.
    units: FloatArray
    scales: ContextScales
    allowed: NonNegativeCosts
    #: The share by which the last round moved the costs.
    drift: float = np.inf
    steps: int = 0
    #: The number of trips behind θ: those of the last round, with repeats.
    visits: int = 0
    stopped: bool = False


class _AdaGrad:
    """Steps that shrink along the directions in which gradients have been large. ``metric`` measures them."""

    def __init__(self, size: int) -> None:
        self.squares = np.zeros((size, size) if size <= _CORRELATED_WEIGHTS else size)
        self.metric: Any = None

    def step(self, gradient: FloatArray) -> FloatArray:
        correlated = self.squares.ndim == 2
        self.squares += np.outer(gradient, gradient) if correlated else gradient**2
        values, axes = np.linalg.eigh(self.squares) if correlated else (self.squares, sparse.eye_array(len(gradient)))
        # The floor keeps rounding along collinear features from becoming a step.
        roots = np.sqrt(values.clip(0)) + 1e-3 * np.sqrt(values.max()) + 1e-9
        self.metric = (axes * roots) @ axes.T
        return -policy.TRIP_RATE * (axes @ ((axes.T @ gradient) / roots))


def fit_weights(batch: Batch, rows: IntArray, bounds: Bounds, rng: np.random.Generator, proceed: Proceed) -> Weights:
    """Find θ and the noise at which simulated trips have the same features and the same cost as these ``rows``."""
    sample = batch.take(rng.permutation(rows)[: policy.START_ROWS])
    owners, edges = sparse.csr_array(sample.Y).nonzero()
    some = rng.permutation(len(edges))[:_SAMPLED_EDGES]
    driven, known = edge_terms(sample, owners[some], edges[some])
    scale_free = batch.cost.offset is None and (bounds is None or np.isin(bounds, (-np.inf, 0, np.inf)).all())

    def size(theta: FloatArray) -> float:
        return float(np.abs(driven @ theta + known).mean()) if len(known) else 0.0

    scales = ContextScales(batch, sample, bool(scale_free and (bounds is None or np.isinf(bounds).all())))
    theta, sizes = _start(sample, driven, known, bounds, rng)
    first_size = size(theta) or 1.0
    drivers, allowed = Drivers(policy.FIRST_TRIP_NOISE, first_size), NonNegativeCosts(bounds, sizes, first_size)
    budget = np.clip(policy.CHEAP_EDGES / batch.d, *np.multiply(policy.TRIP_PASSES, len(rows)))
    least_steps = (
        policy.LEAST_TRIP_STEPS // 2
        if min(step_size(batch), len(rows)) >= policy.LARGEST_MINIBATCH // 2
        else policy.LEAST_TRIP_STEPS
    )
    stream = minibatches(batch, rows, int(np.clip(budget / least_steps, 1, step_size(batch))), rng)
    descent, noise_descent, spent = _AdaGrad(len(theta)), _AdaGrad(1), 0
    fit = Weights(allowed.enforce(sample.take(slice(0, 1)), theta)[0], replace(drivers), sizes, scales, allowed)
    while True:
        total, log_noise, steps, visits = np.zeros(len(theta)), 0.0, 0, 0
        for part in islice(stream, fit.steps or _FIRST_ROUND):
            if not proceed():
                fit.stopped = True
                break
            theta = scales.level(theta)
            if scale_free and size(theta) > 1e-3 * first_size:
                theta = theta * (first_size / size(theta))
            drivers.typical_cost = allowed.typical_cost = max(size(theta), 1e-3 * first_size)
            theta, scores = allowed.enforce(part, theta, descent.metric)
            total, log_noise, steps, visits = (
                total + theta,
                log_noise + np.log(drivers.noise),
                steps + 1,
                visits + part.n,
            )
            differences, extra_cost = drivers.compare(part, scores, rng)
            theta = theta + sizes * drivers.typical_cost * descent.step(sizes * part.pull(differences))
            # Simulated drivers whose detours cost more than the real ones' do are too noisy.
            change = noise_descent.step(np.array([extra_cost]))[0]
            drivers.noise = float(np.clip(drivers.noise * np.exp(change), *policy.TRIP_NOISE_RANGE))
        if steps:
            mean, spent = total / steps, spent + visits
            typical = max(size(mean), 1e-3 * first_size)
            fit.drift = float(np.abs(driven @ (mean - fit.theta)).sum() / max(len(known), 1) / typical)
            fit.theta, fit.steps, fit.visits = mean, fit.steps + steps, visits
            fit.drivers = replace(drivers, noise=float(np.exp(log_noise / steps)), typical_cost=typical)
        enough = fit.drift < policy.SAME_FIT or 2 * spent > budget or fit.steps >= policy.MOST_TRIP_STEPS
        if fit.stopped or (fit.steps >= least_steps and enough):
            break
    fit.theta, fit.units = (
        allowed.enforce_everywhere(batch, fit.theta, descent.metric),
        sizes * fit.drivers.typical_cost,
    )
    return fit


def _start(
    sample: Batch, driven: sparse.csr_array, known: FloatArray, bounds: Bounds, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return a θ in which each feature adds alike to an edge that has it, and the features' inverse sizes."""
    edges = rng.permutation(sample.d)[:_SAMPLED_EDGES]
    terms = sparse.vstack([driven, edge_terms(sample, rng.integers(0, sample.n, len(edges)), edges)[0]], format="csr")
    squares = column_sums(terms * terms)
    used = squares > 0
    sizes = np.divide(column_sums(abs(terms)), squares, out=np.zeros(len(used)), where=used)
    theta = np.divide(column_sums(terms), squares, out=np.zeros(len(used)), where=used)
    sizes[~used] = np.median(sizes[used]) if used.any() else 1.0
    low, high = bounds or (np.full(len(theta), -np.inf), np.full(len(theta), np.inf))
    # A known part of the costs, or a weight that cannot be 0, sets the scale; else a bound may limit it.
    given, own = np.abs(driven @ np.clip(0.0, low, high) + known).sum(), np.abs(driven @ theta).sum()
    reach = np.where(theta > 0, high, low)[theta != 0] / theta[theta != 0]
    theta *= (
        given / own
        if given > 0 and own > 0
        else reach[reach > 0].min() / 2
        if np.isfinite(reach[reach > 0]).any()
        else 1
    )
    starts = [np.clip(sign * theta, low, high) for sign in (1, -1)]
    if not sample.region.supports("perturb"):
        return starts[0], sizes
    few = sample.take(slice(0, policy.MINIBATCH))  # Without cycles the costs may be rewards.
    return min(starts, key=lambda start: squared_distances(few.decide(start), few.Y).sum()), sizes
