"""Entropy on a graph with cycles, against sums over enumerated walks and against simulated drivers."""

import numpy as np
import pytest
from helpers import grid_edges

from fyinv import FenchelYoung, ForwardProblem
from fyinv.costs import Features
from fyinv.errors import UnboundedError
from fyinv.regions import Paths

EDGES = [(0, 1), (0, 1), (1, 2), (2, 1), (0, 2), (2, 3), (1, 3), (3, 0), (2, 2)]
COSTS = np.array([2.0, 2.5, 2.2, 3.0, 3.9, 2.1, 4.0, 2.4, 3.3])
PROBLEM = ForwardProblem(Paths(EDGES), Features())


def walks(node, target, budget):
    """Every walk that costs at most ``budget``, as a list of edges."""
    found = [[]] if node == target else []
    for edge, (tail, head) in enumerate(EDGES):
        if tail == node and COSTS[edge] <= budget:
            found += [[edge, *rest] for rest in walks(head, target, budget - COSTS[edge])]
    return found


@pytest.mark.parametrize("height", [0, 500], ids=["plain", "beyond the range of exp"])
@pytest.mark.parametrize(("source", "target"), [(0, 3), (2, 1), (1, 1)])
def test_probabilities_flows_and_loss_equal_sums_over_walks(source, target, height):
    counts = PROBLEM.region.encode(walks(source, target, 30), of="edges")
    chances = np.exp(-(counts @ COSTS)) / np.exp(-(counts @ COSTS)).sum()
    costs = COSTS + height * np.diff(EDGES).ravel()  # A toll that is refunded changes no probability.
    ends = {"source": source, "target": target}
    flows = PROBLEM.solve([2.0], costs[:, None], 2.0, regularizer="entropy", **ends)
    np.testing.assert_allclose(flows[0], chances @ counts, atol=1e-6)
    np.testing.assert_allclose(
        PROBLEM.region.log_probability(counts[:50], costs, **ends), np.log(chances[:50]), atol=1e-6
    )
    loss = PROBLEM.loss([1.0], costs[:, None], counts[:50], 1.0, regularizer="entropy", **ends)[0]
    assert loss == pytest.approx(-np.log(chances[:50]).mean())


def test_the_derivative_agrees_with_differences_for_shared_and_own_costs():
    region, rng = Paths(EDGES).bind(3, (9,), source=[0, 2, 3], target=[3, 1, 2]), np.random.default_rng(0)
    for scores in (np.broadcast_to(-COSTS, (3, 9)), -COSTS * rng.uniform(0.8, 1.2, (3, 9))):
        change = rng.normal(size=(3, 9))
        up, down = (region.softmax(scores + step * change)[0] for step in (1e-5, -1e-5))
        np.testing.assert_allclose(region.softmax(scores)[1].apply(change), (up - down) / 2e-5, atol=1e-7)


def test_cheap_cycles_are_refused_only_where_a_walk_can_reach_them():
    problem = ForwardProblem(Paths([*EDGES, (3, 4), (4, 5), (5, 4)]), Features())
    costs = np.r_[COSTS, 1, 0, 0][:, None]
    assert problem.solve([1.0], costs, 1.0, regularizer="entropy", source=0, target=3)[0, 9:].tolist() == [0, 0, 0]
    with pytest.raises(UnboundedError, match="row 1: the recursive logit does not exist"):
        problem.solve([1.0], costs, 1.0, regularizer="entropy", source=0, target=[3, 5])
    with pytest.raises(UnboundedError, match="does not exist"):  # Every cycle is positive, but they are many.
        PROBLEM.solve([0.05], COSTS[:, None], 1.0, regularizer="entropy", source=0, target=3)


def test_the_fit_recovers_the_weights_of_simulated_drivers():
    rng, edges = np.random.default_rng(1), [(4 * a + b, 4 * c + d) for (a, b), (c, d) in grid_edges(4, 4, True)]
    (tails, heads), truth = np.array(edges).T, np.array([0.004, -0.5, 0.9])
    F = np.column_stack([rng.uniform(100, 500, len(edges)), rng.uniform(size=len(edges)) < 0.3, np.ones(len(edges))])
    weights, steps = np.exp(-F @ truth), np.zeros((16, 16))
    steps[tails, heads] = weights
    values, (sources, targets), routes = np.linalg.inv(np.eye(16) - steps), rng.integers(0, 16, (2, 1500)), []
    for node, target in zip(sources, targets, strict=True):
        routes.append([])
        while True:
            odds = np.r_[weights * (tails == node) * values[heads, target], node == target]
            if (edge := rng.choice(len(odds), p=odds / odds.sum())) == len(edges):
                break
            routes[-1].append(edge)
            node = heads[edge]
    problem = ForwardProblem(Paths(edges), Features())
    model = FenchelYoung(problem, lam=1, regularizer="entropy", ridge=0)
    model.fit(F, problem.region.encode(routes, of="edges"), source=sources, target=targets)
    errors = model.summary().table.std_error.to_numpy()
    assert model.status_ == "ok"
    assert (np.abs(model.theta_ - truth) < 3 * errors).all()
    assert (errors < 0.1 * np.abs(truth)).all()
