"""What do a firm's route planners weigh? The plans are simulated, and PyVRP is the oracle: pip install pyvrp."""

from typing import Any, NamedTuple

import numpy as np
import pyvrp

from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Features
from fyinv.regions import Oracle

FEATURES = ["km", "km in the centre", "river crossings", "changes of district"]
TRUE_WEIGHTS = np.array([1.0, 2.5, 6.0, 0.3])
VAN_LOAD = 60


def plan(scores: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Return how often the vans drive between each pair of places, of which the first is the depot."""
    pairs, costs = np.triu_indices(len(demand), 1), np.zeros((len(demand),) * 2, int)
    costs[pairs] = np.rint(1e4 * (-scores).clip(0) / (np.abs(scores).max() or 1))  # PyVRP takes whole costs from 0 up.
    data = pyvrp.ProblemData(
        locations=[pyvrp.Location(0, 0) for _ in demand],
        clients=[pyvrp.Client(place, delivery=[int(demand[place])]) for place in range(1, len(demand))],
        depots=[pyvrp.Depot(0)],
        vehicle_types=[pyvrp.VehicleType(len(demand), [VAN_LOAD])],
        distance_matrices=[costs + costs.T],
        duration_matrices=[0 * costs],
    )
    driven = np.zeros(costs.shape)
    for route in pyvrp.solve(data, pyvrp.stop.MaxIterations(200), collect_stats=False).best.routes():
        places = [0, *(1 + stop.idx for stop in route if stop.is_client()), 0]
        np.add.at(driven, (places[:-1], places[1:]), 1)
    return (driven + driven.T)[pairs]


class Days(NamedTuple):
    """The features of each pair of places, shape (days, pairs, 4), and the parcels for each place."""

    features: np.ndarray
    demand: np.ndarray


def draw(rng: np.random.Generator, days: int, stops: int) -> Days:
    """Scatter each day's stops over a town that is 20 km wide, with a river and nine districts."""
    places = rng.uniform(-10, 10, (days, stops + 1, 2))
    places[:, 0] = -6, -6
    a, b = (places[:, ends] for ends in np.triu_indices(stops + 1, 1))
    km, way = np.linalg.norm(a - b, axis=2), a + np.linspace(0, 1, 9)[:, None, None, None] * (b - a)
    central = km * np.mean(np.linalg.norm(way, axis=3) < 5, axis=0)
    river, district = a[..., 1] * b[..., 1] < 0, (np.floor(a / 20 * 3 + 0.5) != np.floor(b / 20 * 3 + 0.5)).any(axis=2)
    return Days(np.stack([km, central, river, district], axis=2), rng.integers(1, 10, (days, stops + 1)))


def study(seed: int = 0, stops: int = 40, plans: int = 60, calls: int = 1000) -> tuple[Any, float]:
    """Return the fit, and its regret on new days as a share of that of equal weights."""
    rng, problem, equal = np.random.default_rng(seed), ForwardProblem(Oracle(plan), Features()), np.ones(4)
    past, new = draw(rng, plans, stops), draw(rng, plans // 2, stops)
    misjudged = past.features * rng.lognormal(0, 0.1, (*past.features.shape[:2], 1))
    driven = problem.solve(TRUE_WEIGHTS, misjudged, demand=past.demand)

    model = InverseOptimizer(problem, start=equal, max_calls=calls, bounds=(0, None))
    model.fit(past.features, driven, demand=past.demand)

    best, fitted, first = (
        np.sum(new.features @ TRUE_WEIGHTS * problem.solve(weights, new.features, demand=new.demand))
        for weights in (TRUE_WEIGHTS, model.theta_, equal)
    )
    return model, (fitted - best) / (first - best)


if __name__ == "__main__":
    model, regret = study()
    for name, weight, true in zip(FEATURES, model.theta_ / model.theta_[0], TRUE_WEIGHTS, strict=True):
        print(f"{name}: {weight:.2f} km (truly {true:g})")
    print(f"Regret on new days: {regret:.0%} of that of equal weights")
