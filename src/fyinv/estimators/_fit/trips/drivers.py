"""The model of a trip, and how observed trips are compared with simulated ones in two searches each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import Decisions, FloatArray, IntArray, row_dots
from fyinv.estimators._fit import policy
from fyinv.noise import LogNormalNoise

#: Called before each step of a fit; False ends the fit.
Proceed = Callable[[], bool]
# On a large network a step costs as much as searching for one trip in every so many edges, even if it has no trips.
_EDGES_A_TRIP = 200


class Detours(NamedTuple):
    """For each row, a route less the best route, how much more it costs, and that over the root of the trip's length.

    Costs are in typical costs of an edge.
    """

    routes: sparse.csr_array
    extra_costs: FloatArray
    sizes: FloatArray


@dataclass
class Drivers:
    """Each driver takes the best route for costs that are off by a log-normal factor on each edge.

    This is a perturbed Fenchel-Young model whose noise is relative, so it has no unit and makes no cycle negative.
    """

    #: The deviation of the factor's logarithm.
    noise: float
    #: The mean cost of an edge that is driven.
    typical_cost: float
    #: A detour of this many times the median size counts half.
    tolerance: float = 1.0
    median_detour: float = np.nan

    def drive(self, batch: Batch, scores: FloatArray, rng: np.random.Generator) -> sparse.csr_array:
        """Simulate a trip for each row. Rows that share their scores share the draw, and so one set of searches."""
        return LogNormalNoise(self.noise).decide(batch, scores, rng)

    def detours(self, batch: Batch, scores: FloatArray, *routes: Decisions, best: Any = None) -> list[Detours]:
        """Compare each set of ``routes`` with the ``best`` ones, which are searched for unless given."""
        best, found = best_routes(batch, scores) if best is None else best, []
        lengths = np.sqrt(1 + row_dots(np.abs(scores), best) / self.typical_cost)
        for each in routes:
            difference = sparse.csr_array(each) - best
            extra_costs = (-row_dots(scores, difference) / self.typical_cost).clip(0)
            found.append(Detours(difference, extra_costs, extra_costs / lengths))
        return found

    def robust_weights(self, detours: Detours) -> FloatArray:
        """Return each route's weight, which falls as its detour grows, so that no stray can pull θ far."""
        return 1 / (1 + detours.sizes / (self.tolerance * (self.median_detour + policy.LEAST_DETOUR)))

    def compare(self, batch: Batch, scores: FloatArray, rng: np.random.Generator) -> tuple[sparse.csr_array, float]:
        """Return each row's simulated detour less its observed one, and how much more the simulated ones cost in all.

        Both are discounted by the same rule, so at the true θ and noise the mean is 0 whatever the rule.
        """
        observed, simulated = self.detours(batch, scores, batch.Y, self.drive(batch, scores, rng))
        counts, order = batch.row_weights, np.argsort(observed.sizes)
        median = observed.sizes[order[np.searchsorted(counts[order].cumsum(), counts.sum() / 2)]]
        past = median if np.isnan(self.median_detour) else self.median_detour
        self.median_detour = past + policy.FORGETTING * (median - past)
        seen, made = counts * self.robust_weights(observed), counts * self.robust_weights(simulated)
        for detours, shares in ((observed, seen), (simulated, made)):
            detours.routes.data *= shares.repeat(np.diff(detours.routes.indptr))
        differences = simulated.routes - observed.routes
        return differences, float(made @ simulated.extra_costs - seen @ observed.extra_costs)


def best_routes(batch: Batch, scores: FloatArray) -> sparse.csr_array:
    """Return each row's best route for ``scores``, shape (n or 1, d)."""
    return sparse.csr_array(batch.region.maximize(np.broadcast_to(scores, (batch.n, batch.d))))


def step_size(batch: Batch) -> int:
    """Return the most trips in one step: more where they share the work of preparing a large network's searches."""
    return (
        int(np.clip(batch.d // _EDGES_A_TRIP, policy.MINIBATCH, policy.LARGEST_MINIBATCH))
        if batch.cost.shared
        else policy.MINIBATCH
    )


def minibatches(batch: Batch, rows: IntArray, size: int, rng: np.random.Generator) -> Iterator[Batch]:
    """Yield ``rows`` in shuffled passes without end, with weights whose mean is 1."""
    if batch.weights is not None:
        batch = batch.reweighted(batch.weights / batch.weights[rows].mean())
    while True:
        for part in np.array_split(rng.permutation(rows), max(1, len(rows) // size)):
            yield batch.take(part)
