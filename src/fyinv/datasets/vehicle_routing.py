"""The paper's capacitated vehicle routing problem: learning the cost of each arc from driven tours."""

from itertools import combinations, permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fyinv._support.arrays import as_count, one_of
from fyinv.costs import Additive
from fyinv.datasets.base import Generated
from fyinv.datasets.noise import Noise, OwnNoise
from fyinv.problem import ForwardProblem

_CAPACITY = 10
_LARGEST_DEMAND = 4
_LONGEST_DELAY = 0.5
_SWAP_CHANCE = 0.1


class VehicleRouting(Generated):
    """Simulate tours from a depot, node 0, that serve every customer with vehicles of capacity 10.

    The problem is min (θ + delay)·x. ``draw(n, rng)`` gives the contexts, of shape (n, d), which are the day's known
    delays on the d arcs. It also gives the per-row keyword ``demand``, with one entry for each customer.

    Parameters
    ----------
    customers : int
        The number of customers, from 2 to 10.
    layout : int
        Seeds the places and the detours.
    test_size : int
        The number of test rows in the pipeline.

    Attributes
    ----------
    problem : ForwardProblem
        The routing problem, on a ``MixedInteger`` region.
    arcs : list of tuple
        The (tail, head) pair of each entry of a decision.
    guess : array of shape (d,)
        Each arc's straight-line distance.
    true_theta : array of shape (d,)
        That distance times a detour factor, which differs by direction.

    Examples
    --------
    Three orders of 4 need two vehicles, so two arcs leave the depot.

    >>> import numpy as np
    >>> from fyinv.datasets.vehicle_routing import VehicleRouting
    >>> fleet = VehicleRouting(customers=3)
    >>> tours = fleet.problem.solve(fleet.true_theta, np.zeros((1, 12)), demand=[[4, 4, 4]])[0]
    >>> [tail for (tail, head), driven in zip(fleet.arcs, tours) if driven].count(0)
    2
    """

    noise_scale = 0.05

    def __init__(self, customers: int = 5, layout: int = 0, test_size: int = 200) -> None:
        from fyinv.regions import MixedInteger

        one_of("customers", as_count("customers", customers), range(2, 11))
        self.test_size = as_count("test_size", test_size)
        rng = np.random.default_rng(as_count("layout", layout, least=0))
        self.arcs = list(permutations(range(customers + 1), 2))
        places = rng.uniform(size=(customers + 1, 2))
        self.guess = np.array([np.linalg.norm(places[tail] - places[head]) for tail, head in self.arcs])
        self.true_theta = self.guess * rng.uniform(1, 3, len(self.arcs))
        self._customers = customers
        model = _routing_model(customers, self.arcs)
        self.problem = ForwardProblem(MixedInteger(model, model.x), Additive())

    def draw(self, n: int, rng: np.random.Generator) -> tuple[NDArray[np.float64], dict[str, NDArray[Any]]]:
        demand = rng.integers(1, _LARGEST_DEMAND + 1, (n, self._customers))
        return rng.uniform(0, _LONGEST_DELAY, (n, len(self.arcs))), {"demand": demand}

    def observe(
        self, contexts: NDArray[np.float64], noise: Noise | OwnNoise, rng: np.random.Generator, **per_row: Any
    ) -> Any:
        """Decision noise leaves real tours: on one day in ten at level 1, two consecutive stops change places."""
        if isinstance(noise, OwnNoise) or noise.name != "decision":
            return super().observe(contexts, noise, rng, **per_row)
        tours = self.problem.solve(self.true_theta, contexts, **per_row)
        for day in np.flatnonzero(rng.random(len(tours)) < _SWAP_CHANCE * noise.level):
            driven = [arc for arc, used in zip(self.arcs, tours[day], strict=True) if used]
            if legs := [arc for arc in driven if 0 not in arc]:
                first, second = legs[rng.integers(len(legs))]
                other = {first: second, second: first}
                swapped = {(other.get(tail, tail), other.get(head, head)) for tail, head in driven}
                tours[day] = [arc in swapped for arc in self.arcs]
        return tours


def _routing_model(customers: int, arcs: list[Any]) -> Any:
    """Return the paper's model, with loads, and capacity cuts that make most of its relaxations whole."""
    import pyomo.environ as pyo

    model, stops = pyo.ConcreteModel(), range(1, customers + 1)
    x = model.x = pyo.Var(arcs, domain=pyo.Binary)
    demand = model.demand = pyo.Param(stops, mutable=True)
    carried = model.carried = pyo.Var(stops, bounds=lambda _, stop: (demand[stop], _CAPACITY))
    rules = model.rules = pyo.ConstraintList()
    for stop in stops:
        rules.add(sum(x[stop, :]) == 1)
        rules.add(sum(x[:, stop]) == 1)
    for tail, head in permutations(stops, 2):
        rules.add(carried[head] >= carried[tail] + demand[head] * x[tail, head] - _CAPACITY * (1 - x[tail, head]))
    for group in (group for size in stops[1:] for group in combinations(stops, size)):
        vehicles = pyo.ceil(sum(demand[stop] for stop in group) / _CAPACITY)
        rules.add(sum(x[arc] for arc in permutations(group, 2)) <= len(group) - vehicles)
    return model
