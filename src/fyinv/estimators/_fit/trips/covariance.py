"""Standard errors of the weights: the sandwich formula, with slopes measured on a sample of the trips."""

from dataclasses import replace
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, dense
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.trips.drivers import Detours, Proceed, best_routes, step_size
from fyinv.estimators._fit.trips.weights import Weights
from fyinv.estimators._inference.covariance import FEW_GROUPS, Covariance, Scatter, sandwich
from fyinv.estimators.splitting import shuffled_units

# A sample is simulated again, up to this many full samples in all, to steady the slopes; less where edges are many.
_REPEATS, _REPEATED_EDGES = 4, 10_000


def covariance(
    batch: Batch,
    rows: IntArray,
    groups: Any,
    fit: Weights,
    free: np.ndarray,
    normal: FloatArray | None,
    proceed: Proceed,
) -> Covariance | None:
    """Return the covariance of the ``free`` weights, NaN where the trips say too little, or None if they do of all.

    Where θ's scale is a convention, ``normal`` is the gradient of what that convention holds fixed.
    """
    # Whole groups are sampled, so that their dependence shows. Of very large ones, a part must do.
    rng = np.random.default_rng(0)
    places = shuffled_units(rows, groups, rng)
    kept = np.flatnonzero(places <= max(np.sort(places)[: policy.SAMPLED_TRIPS][-1], FEW_GROUPS))
    kept = np.sort(rng.permutation(kept)[: _REPEATS * policy.SAMPLED_TRIPS])
    repeats = int(
        np.clip(min(_REPEATS * policy.SAMPLED_TRIPS // len(kept), _REPEATED_EDGES // batch.d), 1, 2 * _REPEATS)
    )
    pieces = np.array_split(rows[kept], 1 + len(kept) // step_size(batch))
    parts = [batch.take(piece) for piece in pieces] * repeats
    counts = np.ones(len(kept)) if batch.weights is None else batch.weights[rows[kept]]
    shares = np.tile(counts / counts.sum() / repeats, repeats)
    observed, simulated = _terms(parts, fit, fit.theta, 0.0, free, 0)
    again = _terms(parts, fit, fit.theta, 0.0, free, 1)[1]

    known = np.count_nonzero(np.abs(observed[: len(kept), :-1]) > 1e-9, axis=0) >= policy.CONTESTS
    if not known.any():
        return None
    moments = (observed.T * shares) @ observed + (simulated.T * shares) @ simulated
    # A weight that few trips bear on still shares a context's scale, so holding it still would pin the others.
    moving = known | (len(fit.scales.normals) > 0)
    values, axes = np.linalg.eigh(moments[:-1, :-1] * np.outer(moving, moving))
    varied = values > 1e-10 * values.max()
    known &= (axes[:, ~varied] ** 2).sum(axis=1) < 1e-6
    # Along these axes a unit step changes the costs of detours by as much as they are. The last is the noise's.
    basis = np.zeros((len(moments), varied.sum() + 1))
    basis[:-1, :-1], basis[-1, -1] = axes[:, varied] * np.sqrt(moments[-1, -1] / values[varied]), 1.0
    moves = np.zeros((basis.shape[1], len(free)))
    moves[:, free] = basis[:-1].T * fit.units[free]
    slopes = []
    for move, of_noise in zip(moves, basis[-1], strict=True):
        if not proceed():
            return None
        step = policy.TRIP_PROBE if of_noise else min(fit.drivers.noise, policy.TRIP_PROBE)
        up, down = (
            np.subtract(*_terms(parts, fit, fit.theta + way * move, way * of_noise, free, 0)) for way in (step, -step)
        )
        slopes.append(shares @ (up - down) @ basis / (2 * step))
    bread = np.array(slopes).T
    for held in () if normal is None else (normal, *fit.scales.normals):
        if (along := moves @ held).any():
            bread = np.vstack([bread, along * np.abs(bread).max() / np.abs(along).max()])
    influence = basis @ np.linalg.pinv(bread)[:, : len(moves)].T @ moves

    means = (observed - (simulated + again) / 2).reshape(repeats, len(kept), -1).mean(axis=0) @ influence
    scatter = Scatter(len(free), None if groups is None else groups[rows][kept])
    scatter.add(np.arange(len(kept)), counts, means / counts.sum())
    matrix, freedom = sandwich(np.eye(len(free)), scatter)
    # The simulations scatter as the trips do, and their own part of the variance is taken out again.
    matrix = matrix - scatter.of_rows / (2 * repeats + 1) * (matrix.diagonal() >= scatter.of_rows.diagonal()).all()
    # A fit that settled before it had seen every trip rests on those that it did see, and on its draws.
    share = max((places[kept].max() + 1) / (places.max() + 1), min(len(kept) / fit.visits, 1.0))
    gaps = np.split((simulated - again) @ influence, np.cumsum([part.n for part in parts])[:-1])
    drifts = np.array([gap.mean(axis=0) for gap in gaps])
    has_error = np.full(len(free), np.nan)
    has_error[np.flatnonzero(free)[known]] = 1.0
    matrix = share * matrix + drifts.T @ drifts / len(drifts) / fit.steps
    return Covariance(matrix * np.outer(has_error, has_error), freedom)


def _terms(
    parts: list[Batch], fit: Weights, theta: FloatArray, log_noise: float, free: np.ndarray, seed: int
) -> list[FloatArray]:
    """Return the observed and the simulated side of each trip's equations: one for each weight, and the noise's."""
    drivers, rng = replace(fit.drivers, noise=fit.drivers.noise * np.exp(log_noise)), np.random.default_rng(seed)

    def side(part: Batch, detours: Detours) -> FloatArray:
        features = -dense(part.pull_each(detours.routes)) * fit.units / drivers.typical_cost
        return np.column_stack([features[:, free], detours.extra_costs]) * drivers.robust_weights(detours)[:, None]

    def allowed(part: Batch) -> FloatArray:
        return part.scores(theta) if part.region.supports("perturb") else part.scores(theta).clip(max=0)

    sides = []
    # The best routes come first, all together, so that a large network is prepared once for them.
    for part, best in zip(parts, [best_routes(part, allowed(part)) for part in parts], strict=True):
        scores = allowed(part)
        both = drivers.detours(part, scores, part.Y, drivers.drive(part, scores, rng), best=best)
        sides.append([side(part, detours) for detours in both])
    return [np.vstack(each) for each in zip(*sides, strict=True)]
