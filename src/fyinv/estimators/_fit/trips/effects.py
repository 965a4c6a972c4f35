"""An effect of its own for each edge, shrunk as far as held-out trips say."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, column_sums
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.trips.drivers import Proceed, best_routes, minibatches, step_size
from fyinv.estimators._fit.trips.weights import Weights
from fyinv.estimators.splitting import shuffled_units


class _Effects:
    """Fits δ for fixed weights, as a part for each edge and a part for each node that edges enter."""

    def __init__(
        self, batch: Batch, entered: IntArray, weights: Weights, rng: np.random.Generator, proceed: Proceed
    ) -> None:
        self.batch, self.weights, self.rng, self.proceed = batch, weights, rng, proceed
        chunks = [batch.take(slice(0, 1))] if batch.cost.shared else batch.chunks()
        cheapest, self.costs = np.full(batch.d, np.inf), np.zeros(batch.d)
        for chunk in chunks:
            costs = -chunk.scores(weights.theta)
            cheapest, self.costs = (
                np.minimum(cheapest, costs.min(axis=0)),
                self.costs + np.abs(costs).mean(axis=0) / len(chunks),
            )
        acyclic = batch.region.supports("perturb")
        self.lowest = np.full(batch.d, -np.inf) if acyclic else -(1 - policy.LEAST_EDGE_COST) * cheapest.clip(0)
        # An effect's variance grows as the edge's cost does, as it would if the edge were two in a row.
        sizes = np.sqrt(np.maximum(self.costs / weights.drivers.typical_cost, policy.LEAST_EDGE_COST))
        junctions = sparse.csr_array((policy.JUNCTION_SHARE * sizes, (np.arange(batch.d), entered)))
        self.parts = sparse.hstack([sparse.diags_array(sizes), junctions], format="csr")

    def fit(self, rows: IntArray, ridge: float) -> FloatArray:
        """Return what to add to each edge's cost."""
        drivers = self.weights.drivers
        drivers = replace(drivers, noise=policy.EFFECT_NOISE_LEFT * drivers.noise, tolerance=policy.EFFECT_TOLERANCE)
        count = len(rows) if self.batch.weights is None else self.batch.weights[rows].sum()
        visits = max(
            policy.TRIP_PASSES[0] // 4 * len(rows), min(policy.CHEAP_EDGES / 2 / self.batch.d, policy.EFFECT_VISITS)
        )
        steps = int(np.clip(visits / step_size(self.batch), *policy.EFFECT_STEPS))
        size = int(np.clip(visits / steps, 1, step_size(self.batch)))
        # The squares start above 0, so that one discounted trip moves an edge only a little.
        values, squares = np.zeros(self.parts.shape[1]), np.full(self.parts.shape[1], 0.1)
        effects, total, averaged, gather = np.zeros(self.batch.d), np.zeros(self.batch.d), 0, self.parts.T
        for step, part in enumerate(islice(minibatches(self.batch, rows, size, self.rng), steps)):
            if not self.proceed():
                break
            differences = drivers.compare(part, part.scores(self.weights.theta) - effects, self.rng)[0]
            shortfall = -column_sums(differences)
            gradient = gather @ np.where((effects <= self.lowest) & (shortfall > 0), 0.0, shortfall)
            squares += gradient**2
            rates = policy.EFFECT_RATE / np.sqrt(squares)
            values = (values - rates * gradient) / (1 + rates * ridge * part.n / count)
            effects = np.maximum(drivers.typical_cost * (self.parts @ values), self.lowest)
            if 2 * step >= steps:
                total, averaged = total + effects, averaged + 1
        return total / averaged if averaged else effects

    def errors(self, rows: IntArray, effects: FloatArray) -> FloatArray:
        """Return how much of each trip the best routes miss. The root keeps long detours from deciding alone."""
        errors = []
        for chunk in self.batch.take(rows).chunks():
            missed = best_routes(chunk, chunk.scores(self.weights.theta) - effects) - sparse.csr_array(chunk.Y)
            errors.append(np.sqrt(abs(missed) @ self.costs))
        return np.concatenate(errors)


def fit_effects(
    batch: Batch,
    rows: IntArray,
    groups: Any,
    entered: IntArray,
    weights: Weights,
    rng: np.random.Generator,
    proceed: Proceed,
) -> FloatArray:
    """Return what to add to each edge's cost: nothing, unless held-out trips gain by it.

    ``entered`` is the node that each edge enters.
    """
    effects, none = _Effects(batch, entered, weights, rng, proceed), np.zeros(batch.d)
    places = shuffled_units(rows, groups, rng)
    fold, units = places % policy.EFFECT_FOLDS, places.max() + 1
    needed = 1 + int(np.searchsorted(np.bincount(fold).cumsum(), policy.EFFECT_HELD_OUT[0]))
    if units < 2:
        return none
    folds = range(min(needed, policy.EFFECT_FOLDS, units, max(2, policy.EFFECT_EDGE_FOLDS // batch.d)))
    splits = [(rows[fold != k], rng.permutation(rows[fold == k])[: policy.EFFECT_HELD_OUT[1]]) for k in folds]
    counts = np.concatenate(
        [np.ones(len(held)) if batch.weights is None else batch.weights[held] for _, held in splits]
    )
    plain = np.concatenate([effects.errors(held, none) for _, held in splits])
    best, most, last, found = np.inf, 0.0, -np.inf, none
    for ridge in policy.EFFECT_RIDGES if plain.any() else ():
        fits = [effects.fit(train, ridge) for train, _ in splits]
        gains = plain - np.concatenate([effects.errors(held, fit) for (_, held), fit in zip(splits, fits, strict=True)])
        if counts @ gains > max(most, policy.EFFECT_EVIDENCE * np.sqrt(counts @ gains**2)):
            best, most, found = ridge, counts @ gains, np.mean(fits, axis=0)
        if counts @ gains < last or not proceed():  # Past the best ridge, weaker ones only do worse.
            break
        last = counts @ gains
    if np.isfinite(best):
        final = effects.fit(rows, best)
        found = final if proceed() else found
    return found
