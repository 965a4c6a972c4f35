"""Directions of θ that the decisions leave open. Everything here is in standardised coordinates."""

from dataclasses import dataclass

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray
from fyinv.estimators._optimizers.objective import Bounds


@dataclass(frozen=True)
class Directions:
    """Orthonormal columns that split the directions in which the bounds let θ move."""

    #: They change no cost.
    collinear: FloatArray
    #: They change costs, but every feasible decision's objective alike.
    invariant: FloatArray
    #: They change no regularised decision in the sample.
    flat: FloatArray
    determined: FloatArray


def find_directions(batch: Batch, bounds: Bounds, hessian: FloatArray | None, seed: int) -> Directions:
    """Classify the null space of the unpenalised ``hessian``, or all directions if there is none."""
    scaling, movable = batch.scaling, np.eye(batch.cost.size)
    if bounds is not None:
        movable = np.linalg.qr(scaling.standardize(movable[bounds[0] < bounds[1]]).T)[0]
    suspects, rest = (movable, movable[:, :0]) if hessian is None else _split(hessian, movable)
    if not suspects.size:
        return Directions(suspects, suspects, suspects, rest)
    used = batch if batch.weights is None else batch.take(np.flatnonzero(batch.weights))
    # One row speaks for all that share its costs.
    sample = used.take(slice(0, 1)) if used.cost.shared else used
    gram = sum(chunk.cost.gram(np.ones((chunk.n, chunk.d))) for chunk in sample.chunks())
    collinear, suspects = _split(scaling.standardize_form(gram), suspects)
    if not suspects.size:
        return Directions(collinear, suspects, suspects, rest)
    invariant, others = _split(scaling.standardize_form(_variation(used, seed)), suspects)
    if hessian is None:
        return Directions(collinear, invariant, rest, others)
    return Directions(collinear, invariant, others, rest)


def affected(batch: Batch, directions: FloatArray) -> np.ndarray:
    """Return a mask of the entries of θ that move along any of the directions."""
    entries = batch.scaling.standardize_gradient(np.eye(batch.cost.size))
    return np.linalg.norm(entries @ directions, axis=1) > 1e-5 * np.linalg.norm(entries, axis=1)


def _split(form: FloatArray, basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the part of the span of ``basis`` on which ``form`` vanishes, and the rest."""
    values, vectors = np.linalg.eigh(basis.T @ form @ basis)
    null = values <= 1e-11 * max(np.trace(form), 0.0) + 1e-300
    return basis @ vectors[:, null], basis @ vectors[:, ~null]


def _variation(batch: Batch, seed: int) -> FloatArray:
    """Return the second moment of ∂(objective)/∂θ between random pairs of feasible decisions."""
    generator, region = np.random.default_rng(seed), batch.region
    total = np.zeros((batch.cost.size, batch.cost.size))
    pairs = int(np.clip(4000 // batch.n, 1, 4)) if region.pooled else int(np.clip(100_000 // batch.n, 1, 4))
    for chunk in batch.chunks(False):
        solve = chunk.region.maximize if region.discrete else chunk.region.project
        reach = 1.0 + abs(chunk.Y).max()
        for _ in range(max(pairs, 10 * batch.cost.size // batch.n)):
            scores = reach * generator.normal(size=(2, chunk.n, chunk.d))
            first, second = map(solve, scores if region.supports("perturb") else -np.abs(scores))
            total += outer_sum(chunk.pull_each(first - second), None)
    # Where nothing moves, the trace is rounding too and cannot serve as the yardstick.
    return total if np.trace(batch.scaling.standardize_form(total)) > 1e-12 * batch.n else 0 * total
