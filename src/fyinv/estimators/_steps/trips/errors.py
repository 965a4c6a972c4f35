"""Standard errors of the weights: the sandwich formula, with slopes measured on a sample of the trips."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, dense
from fyinv.estimators._steps.trips.drivers import Detours, Proceed, best_routes, step_size
from fyinv.estimators._steps.trips.weights import Weights

# Each weight costs four searches for each sampled trip, so these bound the work.
_MOST_WEIGHTS, _SAMPLED_TRIPS = 40, 1280
# A small sample is simulated this many times at most, to steady the slopes; less often where edges are many.
_REPEATS, _REPEATED_EDGES = 4, 100_000
# A weight on which fewer trips than this bear has no slope to measure.
_LEAST_TRIPS = 10
# Slopes are taken over this share of the noise. At half of it they were so unsteady that 95% intervals held 85%.
_PROBE = 1.0


def covariance(
    batch: Batch,
    rows: IntArray,
    groups: Any,
    fit: Weights,
    free: np.ndarray,
    normal: FloatArray | None,
    proceed: Proceed,
) -> FloatArray | None:
    """Return the covariance of the ``free`` weights, NaN where the trips say too little, or None if they do of all.

    Where θ's scale is a convention, ``normal`` is the gradient of what that convention holds fixed.
    """
    labels, units = np.unique(rows if groups is None else groups[rows], return_inverse=True)
    if free.sum() > _MOST_WEIGHTS or len(labels) < _LEAST_TRIPS:
        return None
    # Whole groups are sampled, so that their dependence shows.
    places = np.random.default_rng(0).permutation(len(labels))[units]
    kept = np.flatnonzero(places <= max(np.sort(places)[:_SAMPLED_TRIPS][-1], _LEAST_TRIPS))
    repeats = int(np.clip(min(_SAMPLED_TRIPS // len(kept), _REPEATED_EDGES // batch.d), 1, _REPEATS))
    pieces = np.array_split(rows[kept], 1 + len(kept) // step_size(batch))
    parts = [batch.take(piece) for piece in pieces] * repeats
    counts = np.ones(len(kept)) if batch.weights is None else batch.weights[rows[kept]]
    shares = np.tile(counts / counts.sum() / repeats, repeats)
    observed, simulated = _terms(parts, fit, fit.theta, 0.0, free, 0)
    again = _terms(parts, fit, fit.theta, 0.0, free, 1)[1]

    known = np.count_nonzero(np.abs(observed[: len(kept), :-1]) > 1e-9, axis=0) >= _LEAST_TRIPS
    if not known.any():
        return None
    scatter = (observed.T * shares) @ observed + (simulated.T * shares) @ simulated
    # A weight that few trips bear on still shares a context's scale, so holding it still would pin the others.
    moving = known | (len(fit.held) > 0)
    values, axes = np.linalg.eigh(scatter[:-1, :-1] * np.outer(moving, moving))
    varied = values > 1e-10 * values.max()
    known &= (axes[:, ~varied] ** 2).sum(axis=1) < 1e-6
    # Along these axes a unit step changes the costs of detours by as much as they are. The last is the noise's.
    basis = np.zeros((len(scatter), varied.sum() + 1))
    basis[:-1, :-1], basis[-1, -1] = axes[:, varied] * np.sqrt(scatter[-1, -1] / values[varied]), 1.0
    moves = np.zeros((basis.shape[1], len(free)))
    moves[:, free] = basis[:-1].T * fit.units[free]
    slopes = []
    for move, of_noise in zip(moves, basis[-1], strict=True):
        if not proceed():
            return None
        step = _PROBE * (0.4 if of_noise else min(fit.drivers.noise, 0.5))
        up, down = (
            np.subtract(*_terms(parts, fit, fit.theta + way * move, way * of_noise, free, 0)) for way in (step, -step)
        )
        slopes.append(shares @ (up - down) @ basis / (2 * step))
    bread = np.array(slopes).T
    for held in () if normal is None else (normal, *fit.held):
        if (along := moves @ held).any():
            bread = np.vstack([bread, along * np.abs(bread).max() / np.abs(along).max()])
    influence = basis @ np.linalg.pinv(bread)[:, : len(moves)].T @ moves

    # Two independent simulations leave only the observed trips' variance in their product.
    first, second = (
        (observed - each).reshape(repeats, len(kept), -1).mean(axis=0) @ influence for each in (simulated, again)
    )
    if groups is None:
        products = (first.T * counts) @ second / counts.sum()
    else:
        members = sparse.csr_array((counts, (places[kept], np.arange(len(kept)))))
        products = (members @ first).T @ (members @ second) / counts.sum()
    products = (products + products.T) / 2 - np.diag(products.diagonal().clip(max=0))
    # A fit that settled before it had seen every trip rests on those that it did see, and on its draws.
    total = (len(rows) if batch.weights is None else batch.weights[rows].sum()) * min(1.0, fit.visits / len(rows))
    gaps = np.split((simulated - again) @ influence, np.cumsum([part.n for part in parts])[:-1])
    drifts = np.array([gap.mean(axis=0) for gap in gaps])
    has_error = np.full(len(free), np.nan)
    has_error[np.flatnonzero(free)[known]] = 1.0
    return (products / total + drifts.T @ drifts / len(drifts) / fit.steps) * np.outer(has_error, has_error)


def _terms(
    parts: list[Batch], fit: Weights, theta: FloatArray, log_noise: float, free: np.ndarray, seed: int
) -> list[FloatArray]:
    """Return the observed and the simulated side of each trip's equations: one for each weight, and the noise's."""
    drivers, rng = replace(fit.drivers, noise=fit.drivers.noise * np.exp(log_noise)), np.random.default_rng(seed)

    def side(part: Batch, detours: Detours) -> FloatArray:
        features = -dense(part.pull_each(detours.routes)) * fit.units / drivers.typical_cost
        return np.column_stack([features[:, free], detours.extra_costs]) * drivers.trust(detours)[:, None]

    def allowed(part: Batch) -> FloatArray:
        return part.scores(theta) if part.region.supports("perturb") else part.scores(theta).clip(max=0)

    sides = []
    # The best routes come first, all together, so that a large network is prepared once for them.
    for part, best in zip(parts, [best_routes(part, allowed(part)) for part in parts], strict=True):
        scores = allowed(part)
        both = drivers.detours(part, scores, part.Y, drivers.drive(part, scores, rng), best=best)
        sides.append([side(part, detours) for detours in both])
    return [np.vstack(each) for each in zip(*sides, strict=True)]
