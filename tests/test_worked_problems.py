"""Whole fits on real and realistic problems, and on the awkward rows that real data hold."""

import networkx as nx
import numpy as np
import pytest
from helpers import dense, grid_edges

from fyinv import FenchelYoung, ForwardProblem
from fyinv.costs import Features
from fyinv.datasets import borlange, swissmetro
from fyinv.datasets.demand import Demand
from fyinv.datasets.noise import Noise
from fyinv.datasets.vehicle_routing import VehicleRouting
from fyinv.errors import InfeasibleError, InputError
from fyinv.regions import Paths, Simplex

CHOICE = ForwardProblem(Simplex(), Features(), "max")
LOGIT = {"lam": 1, "regularizer": "entropy", "ridge": 0}


def exact_share(model, U, Y, **row):
    return (abs(model.predict(U, **row) - Y).sum(axis=1) == 0).mean()


@pytest.mark.parametrize("unit", [1, 100, 1e8])
def test_swissmetro_gives_the_published_logit_in_any_units(data_dir, unit):
    recorded, units = swissmetro.load(), np.array([1, 1, unit, unit])
    U, Y, row = recorded.rows.contexts * units, recorded.rows.decisions, recorded.rows.per_row
    theta = FenchelYoung(recorded.problem, **LOGIT).fit(U, Y, **row).theta_
    np.testing.assert_allclose(theta * units, [-0.7012, -0.1546, -1.2779, -1.0838], atol=1e-4)
    loss, _ = recorded.problem.loss(theta, U, Y, lam=1, regularizer="entropy", **row)
    assert -len(Y) * loss == pytest.approx(-5331.252, abs=5e-4)


def test_two_thirds_of_borlanges_held_out_trips_are_predicted_exactly(data_dir):
    sample = borlange.load().sample(0, 0)
    train, test = sample.train, sample.test
    model = FenchelYoung(sample.problem, bounds=(0, None)).fit(train.contexts, train.decisions, **train.per_row)
    assert model.status_ == "ok"
    assert exact_share(model, test.contexts, test.decisions, **test.per_row) >= 0.66


def town(side, trips, weights, seed=0):
    """Two-way streets, a quarter of them taking no time, and NetworkX's best routes between random corners."""
    rng, edges = np.random.default_rng(seed), grid_edges(side, side, both_ways=True)
    distance = rng.uniform(0.1, 1, len(edges))
    time = distance / rng.uniform(0.3, 1.5, len(edges)) * (rng.random(len(edges)) > 0.25)
    features, graph = np.column_stack([time, distance]), nx.DiGraph()
    graph.add_weighted_edges_from((*edge, cost) for edge, cost in zip(edges, features @ weights, strict=True))
    sources, targets = ([tuple(node) for node in rng.integers(side, size=(trips, 2)).tolist()] for _ in range(2))
    routes = [nx.shortest_path(graph, *ends, weight="weight") for ends in zip(sources, targets, strict=True)]
    return ForwardProblem(Paths(edges), Features()), features, routes


def trips(problem, routes):
    ends = {"source": [route[0] for route in routes], "target": [route[-1] for route in routes]}
    return problem.region.encode(routes), ends


@pytest.mark.parametrize("ratio", [0.5, 4])
def test_routes_on_a_thousand_nodes_give_the_ratio_of_time_to_distance(ratio):
    problem, features, routes = town(32, 500, [ratio, 1])
    (Y, ends), (unseen, unseen_ends) = trips(problem, routes[:300]), trips(problem, routes[300:])
    model = FenchelYoung(problem, bounds=(0, None)).fit(features, Y, **ends)
    assert model.theta_[0] / model.theta_[1] == pytest.approx(ratio, rel=0.15)
    assert exact_share(model, features, unseen, **unseen_ends) >= 0.9


@pytest.mark.parametrize(
    ("build", "noise", "n"), [(Demand, "decision", 100), (Demand, "objective", 100), (VehicleRouting, "decision", 50)]
)
def test_held_out_regret_is_under_a_fifth_of_that_of_an_uninformed_guess(build, noise, n):
    data = build()
    sample, problem = data.sample(n, Noise(noise), 0, 0), data.problem
    train, test = sample.train, sample.test
    model = FenchelYoung(problem).fit(train.contexts, train.decisions, **train.per_row)
    best, guessed, learned = (
        problem.objective(data.true_theta, test.contexts, X, **test.per_row)
        for X in (
            test.decisions,
            problem.solve(data.guess, test.contexts, **test.per_row),
            model.predict(test.contexts, **test.per_row),
        )
    )
    assert 0.05 < abs(guessed - best).mean() / abs(best).mean() < 0.2
    assert abs(learned - best).mean() < abs(guessed - best).mean() / 5


@pytest.fixture
def choices():
    rng = np.random.default_rng(0)
    U = rng.normal(size=(80, 3, 2))
    return U, np.eye(3)[(U @ [1, -1] + rng.gumbel(size=(80, 3))).argmax(axis=1)], np.ones((80, 3), bool)


@pytest.mark.parametrize("settings", [LOGIT, {"ridge": 0}])
def test_rows_with_one_option_or_all_zero_costs_do_not_move_the_fit(choices, settings):
    U, Y, available = choices
    available[0], U[1] = Y[0] == 1, 0
    model = FenchelYoung(CHOICE, **settings).fit(U, Y, available=available)
    np.testing.assert_allclose(model.theta_, FenchelYoung(CHOICE, **settings).fit(U[2:], Y[2:]).theta_, rtol=1e-4)
    assert model.predict(U[:2], available=available[:2]).tolist() == [Y[0].tolist(), [1, 0, 0]]


def test_a_row_with_no_option_and_an_unavailable_choice_are_named(choices):
    U, Y, available = choices
    available[7] = Y[7] == 0
    with pytest.raises(InputError, match=r"row 7: .*marked unavailable"):
        FenchelYoung(CHOICE).fit(U, Y, available=available)
    available[7] = False
    with pytest.raises(InfeasibleError, match="row 7: no option is available"):
        FenchelYoung(CHOICE).fit(U, Y, available=available)


def fit_routes(problem, features, routes, **settings):
    Y, ends = trips(problem, routes)
    return FenchelYoung(problem, bounds=(0, None), **settings).fit(features, Y, **ends)


def test_a_trip_to_its_own_source_is_empty_and_does_not_move_the_fit():
    problem, features, routes = town(5, 30, [2, 1])
    routes.append([(2, 2)])
    model = fit_routes(problem, features, routes, ridge=1e-3 * 30 / 31)
    np.testing.assert_allclose(model.theta_, fit_routes(problem, features, routes[:-1], ridge=1e-3).theta_, rtol=1e-3)
    assert not dense(model.predict(features, source=[(1, 1)], target=[(1, 1)])).any()


def test_route_features_of_size_1e8_only_change_the_units_of_theta():
    problem, features, routes = town(5, 30, [2, 1])
    large = fit_routes(problem, features * [1e8, 1], routes)
    np.testing.assert_allclose(large.theta_ * [1e8, 1], fit_routes(problem, features, routes).theta_, rtol=1e-3)


def test_all_zero_costs_on_cycles_still_give_a_simple_route():
    problem, features, routes = town(5, 30, [2, 1])
    found = fit_routes(problem, features, routes).predict(0 * features, source=[(0, 0)], target=[(4, 4)])
    [route] = problem.region.decode(found)
    assert (route[0], route[-1], len(set(route))) == ((0, 0), (4, 4), len(route))


def test_a_route_that_repeats_an_edge_counts_it_twice_and_fits():
    problem, features, routes = town(5, 60, [2, 1])
    looped = [[(0, 0), (0, 1), (0, 0), (0, 1)], *routes]
    assert problem.region.encode(looped)[[0]].max() == 2
    model = fit_routes(problem, features, looped)
    Y, ends = trips(problem, routes)
    assert model.status_ == "ok"
    assert exact_share(model, features, dense(Y), **ends) >= 0.9


def test_unreachable_targets_and_routes_that_leave_the_graph_are_named():
    problem, features = ForwardProblem(Paths([("a", "b"), ("b", "a"), ("b", "c")]), Features()), np.ones((3, 1))
    model = FenchelYoung(problem, bounds=(0, None))
    with pytest.raises(InfeasibleError, match="row 1: target 'a' is unreachable from source 'c'"):
        model.fit(features, [[1, 0, 1], [0, 0, 0]], source=["a", "c"], target=["c", "a"])
    with pytest.raises(InputError, match="row 1: Y is not a route"):
        model.fit(features, [[1, 0, 1], [0, 0, 1]], source="a", target="c")
    with pytest.raises(InputError, match="row 1: the route visits 'z', which is not in the graph"):
        fit_routes(problem, features, [["a", "b"], ["a", "z", "c"]])
    with pytest.raises(InputError, match="row 1: the route goes from 'a' to 'c', but no edge joins them"):
        fit_routes(problem, features, [["a", "b"], ["a", "c"]])
