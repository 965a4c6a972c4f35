"""Routes on any directed graph, against NetworkX and enumeration."""

import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import all_paths, dense, grid, grid_edges, reference_solve
from hypothesis import given
from hypothesis import strategies as st

from fyinv import ForwardProblem
from fyinv.costs import Additive, Features
from fyinv.errors import InfeasibleError, InputError, UnboundedError, UnsupportedError
from fyinv.regions import Paths
from fyinv.regions.paths import _projection

LOOP = [("a", "b"), ("b", "c"), ("c", "b"), ("c", "d"), ("a", "d"), ("e", "a")]


def solve(region, costs, lam=0.0, **row):
    costs = np.atleast_2d(np.asarray(costs, dtype=float))
    return ForwardProblem(region, Additive()).solve(np.zeros(costs.shape[1]), costs, lam, **row)


@given(seed=st.integers(0, 10_000))
def test_random_multigraphs_with_cycles_zero_and_negative_costs_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    edges = [(k, k + 1) for k in range(5)] + [tuple(pair) for pair in rng.integers(0, 6, (9, 2)).tolist()]
    potential = rng.normal(size=6)
    costs = rng.integers(0, 3, len(edges)) + np.array([potential[t] - potential[h] for t, h in edges])
    paths = all_paths(edges, 0, 5)
    for region, row in ((Paths(edges, 0, 5), {}), (Paths(edges), {"source": [0], "target": [5]})):
        best = solve(region, costs, **row)[0]
        assert (paths == best).all(axis=1).any()
        assert best @ costs == pytest.approx((paths @ costs).min())
        x = solve(region, costs, 2.0, **row)[0]
        assert (paths - x) @ (-costs - 2 * x) == pytest.approx(np.minimum((paths - x) @ (-costs - 2 * x), 0), abs=1e-8)


@pytest.mark.parametrize("scale", [0, 1])
def test_projection_with_cycles_agrees_with_cvxpy(scale):
    region = grid(3, 3, both_ways=True)
    costs = scale * np.random.default_rng(0).uniform(size=len(region.edges))
    np.testing.assert_allclose(solve(region, costs, 1.0)[0], reference_solve(region, -costs, 1.0)[0], atol=5e-5)
    assert region.decode(solve(region, costs))[0][-1] == (2, 2)


def test_the_pool_engine_and_the_fused_kernel_agree():
    region = grid(4, 5)
    points, change = np.random.default_rng(1).normal(size=(2, 30, len(region.edges)))
    fused, pooled = region.bind(30, region.shape), region.bind(30, region.shape)
    pooled.pooled = True
    (x, jacobian), (other, other_jacobian) = (
        fused.linearize(points),
        pooled.take(slice(None)).linearize(points),
    )
    np.testing.assert_allclose(x, other, atol=1e-9)
    np.testing.assert_allclose(jacobian.apply(change), other_jacobian.apply(change), atol=1e-8)


@given(seed=st.integers(0, 10_000), size=st.sampled_from([0, 1e-9, 0.1, 1, 30, 1e4, 1e9]), tied=st.booleans())
def test_no_route_improves_a_projection_whatever_was_projected_before(seed, size, tied):
    rng, n = np.random.default_rng(seed), 19
    edges = [(k, k + 1) for k in range(6)] + np.sort(rng.integers(0, 7, (10, 2))).tolist() + [(8, 9), (9, 3)]
    edges = [(tail, head) for tail, head in edges if tail != head]
    sources, targets = np.sort(rng.integers(0, 7, (2, n)), axis=0)
    region = Paths(edges).bind(n, (len(edges),), source=sources, target=targets)
    remembering, ends = region.restricted(None), zip(sources, targets, strict=True)
    routes = [all_paths(edges, s, t) if s != t else np.zeros((1, len(edges))) for s, t in ends]
    for factor in (1e3, 1, 1):
        draws = rng.normal(size=(n, len(edges)))
        points = factor * size * (np.rint(draws) if tied else draws)
        for nearest in (region.project(points), remembering.project(points)):
            assert nearest.min() >= 0
            for z, x, paths in zip(points, nearest, routes, strict=True):
                np.testing.assert_allclose(region._network.balance @ (x - paths[0]), 0, atol=1e-9)
                assert ((paths - x) @ (z - x)).max() <= 1e-9 * (1 + np.abs(z).max())


def test_potentials_solve_ordinary_rows_alone_and_leave_the_rest_to_wolfe(monkeypatch):
    region = grid(4, 5).bind(40, (31,))
    points = np.random.default_rng(0).normal(size=(40, 31))
    points[7] *= 1e8
    expected, left = region.linearize(points)[0], []
    wolfe = _projection._wolfe
    monkeypatch.setattr(_projection, "_wolfe", lambda *given: left.extend(np.flatnonzero(~given[4])) or wolfe(*given))
    np.testing.assert_allclose(region.project(points), expected, atol=1e-11)
    assert left == [7]


@pytest.mark.parametrize("both_ways", [False, True])
def test_results_do_not_depend_on_the_number_of_threads(monkeypatch, both_ways):
    region = grid(4, 5, both_ways)
    costs = np.random.default_rng(2).uniform(size=(1500, len(region.edges)))
    results = []
    for threads in (1, 3):
        monkeypatch.setattr("fyinv._support.compiled.thread_limit", threads)
        results.append(solve(region, costs, 0.3))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_large_network_gives_sparse_routes_for_per_row_endpoints(both_ways):
    edges = grid_edges(24, 25, both_ways)
    minutes = np.random.default_rng(3).uniform(size=len(edges))
    graph = nx.DiGraph([(*pair, {"weight": cost}) for pair, cost in zip(edges, minutes, strict=True)])
    region, ends = Paths(edges), {"source": [(0, 0), (3, 4), (5, 5)], "target": [(23, 24), (9, 20), (5, 5)]}
    problem = ForwardProblem(region, Features())
    routes = problem.solve([1.0], minutes[:, None], **ends)
    expected = [nx.shortest_path(graph, *pair, weight="weight") for pair in zip(*ends.values(), strict=True)]
    assert not isinstance(routes, np.ndarray)
    assert region.decode(routes, **ends) == expected
    assert (region.encode(expected) != routes).nnz == 0
    x = dense(problem.solve([1.0], minutes[:, None], 0.2, **ends))
    best = dense(solve(region, minutes + 0.2 * x, **ends))
    np.testing.assert_allclose(((minutes + 0.2 * x) * (best - x)).sum(axis=1), 0, atol=1e-8)


def test_a_negative_cycle_names_its_row_and_what_to_bound():
    costs = [[1, 1, 1, 1, 1, 1], [1, -2, 1, 1, 1, 1]]
    for lam in (0, 0.1):
        with pytest.raises(UnboundedError, match=r"row 1: .*cycle.*bounds=\(0, None\)"):
            solve(Paths(LOOP, "a", "d"), costs, lam)
    assert solve(Paths(LOOP, "a", "d"), [1, -2, 2, 1, 1, -9]).tolist() == [[1, 1, 0, 1, 0, 0]]


def test_cycles_refuse_by_name_the_noise_that_could_make_one_negative():
    with pytest.raises(UnsupportedError, match=r"perturbed.*cycles"):
        solve(Paths(LOOP, "a", "d"), np.ones(6), 1.0, regularizer="perturbed")


@pytest.mark.parametrize("edges", [LOOP, LOOP[:2] + LOOP[3:]])
def test_endpoints_that_are_equal_unknown_or_unreachable(edges):
    region, costs = Paths(edges), np.ones((2, len(edges)))
    for lam in (0, 0.5):
        assert not solve(region, costs, lam, source=["b", "a"], target=["b", "d"])[0].any()
        assert not solve(Paths(edges, "b", "b"), costs, lam).any()
    with pytest.raises(InfeasibleError, match="row 1: target 'e' is unreachable"):
        solve(region, costs, source="a", target=["d", "e"])
    with pytest.raises(InputError, match="row 1: source 'z'"):
        solve(region, costs, source=["a", "z"], target="d")
    with pytest.raises(InfeasibleError, match="unreachable"):
        Paths(edges, "d", "a")
    with pytest.raises(InputError, match="needs a source"):
        solve(region, costs)


def test_an_observed_route_may_repeat_an_edge_but_not_leave_the_graph():
    region, looping = Paths(LOOP, "a", "d"), list("abcbcd")
    Y = region.encode([["a", "d"], looping])
    assert Y.toarray()[1].tolist() == [1, 2, 1, 1, 0, 0]
    assert region.decode(Y) == [["a", "d"], looping]
    problem = ForwardProblem(region, Features())
    assert problem.loss([1.0], np.ones((6, 1)), Y, lam=0)[0] == pytest.approx((0 + 4) / 2)
    with pytest.raises(InputError, match=r"row 1: .*'a' to 'c'"):
        region.encode([["a", "d"], ["a", "c", "d"]])
    with pytest.raises(InputError, match=r"row 0: .*'z'"):
        region.encode([["a", "z"]])
    with pytest.raises(InputError, match="row 1: Y is not a route"):
        problem.loss([1.0], np.ones((6, 1)), region.encode([["a", "d"], ["a", "b"]]))
    with pytest.raises(InputError, match="row 0: the edges do not form one route"):
        region.decode([1, 0, 0, 1, 0, 0])


def test_networkx_multigraphs_keep_their_parallel_edges_in_order():
    region = Paths.from_networkx(nx.MultiDiGraph([(0, 1), (0, 1), (1, 2)]), 0, 2)
    assert solve(region, [3, 2, 1]).tolist() == [[0, 1, 1]]
    with pytest.raises(InputError, match="parallel"):
        region.encode([[0, 1, 2]])
    with pytest.raises(InputError, match="directed"):
        Paths.from_networkx(nx.path_graph(3))


@pytest.mark.parametrize("edges", [[], [(1, 2, 3)], ["ab"], [(1, float("nan"))], [({}, 1)], 5])
def test_malformed_edges_are_refused(edges):
    with pytest.raises(InputError, match="edge"):
        Paths(edges)


def test_routes_as_edges_tell_parallel_ones_apart():
    region = Paths([("a", "b"), ("a", "b"), ("b", "c"), ("c", "b")])
    routes = [[1, 2], [0, 2, 3, 2], []]
    Y = region.encode(routes, of="edges")
    assert Y.toarray().tolist() == [[0, 1, 1, 0], [1, 0, 2, 1], [0, 0, 0, 0]]
    assert region.decode(Y, of="edges") == routes
    assert region.decode(Y, source="a") == [list("abc"), list("abcbc"), ["a"]]
    for route, message in (([0, 3], "edge 0 ends at 'b', but the next"), ([-1], "not a position"), ([0.5], "position")):
        with pytest.raises(InputError, match=f"row 1: .*{message}"):
            region.encode([[0], route], of="edges")
    with pytest.raises(InputError, match="of must be"):
        region.encode(routes, of="links")


@given(seed=st.integers(0, 10_000))
def test_closed_nodes_are_only_ever_ends(seed):
    rng = np.random.default_rng(seed)
    edges = [(k, (k + 1) % 7) for k in range(7)] + [tuple(pair) for pair in rng.integers(0, 7, (10, 2)).tolist()]
    costs, closed, (source, target) = rng.uniform(size=17), rng.choice(7, 2).tolist(), rng.choice(7, 2, False).tolist()
    inside = np.array([head in closed and head != target for _, head in edges])
    legal = [path for path in all_paths(edges, source, target) if not path @ inside]
    region = pickle.loads(pickle.dumps(Paths(edges, no_through=closed)))
    assert region.connects([source, closed[0]], [target, closed[0]]).tolist() == [bool(legal), True]
    if legal:
        best = min(legal, key=costs.__matmul__)
        np.testing.assert_array_equal(solve(region, costs, source=source, target=target)[0], best)
        np.testing.assert_array_equal(solve(Paths(edges, source, target, closed), costs)[0], best)


def test_a_route_through_a_closed_node_is_refused():
    with pytest.raises(InputError, match="row 0: the route passes through 'b'"):
        Paths(LOOP, no_through=["b"]).encode([list("abcd")])
    with pytest.raises(InputError, match="no_through lists 'z'"):
        Paths(LOOP, no_through=["z"])


@pytest.mark.parametrize("kind", ["uneven", "ties", "zeros", "negative"])
def test_many_routes_at_once_are_shortest_and_the_same_as_one_by_one(kind):
    rng = np.random.default_rng(4)
    edges = [pair for pair in grid_edges(20, 22, True) if rng.uniform() < 0.8]
    edges += edges[:30]
    draws = {"ties": rng.integers(1, 3, len(edges)) / 10, "zeros": rng.integers(0, 2, len(edges)) * 1e9}
    costs = draws.get(kind, rng.lognormal(0, 2, len(edges)))
    graph = nx.MultiDiGraph([(*pair, {"weight": cost}) for pair, cost in zip(edges, costs, strict=True)])
    nodes, region = list(graph), Paths(edges)
    pairs = [(nodes[a], nodes[b]) for a, b in rng.integers(0, len(nodes), (1500, 2))]
    sources, targets = zip(*[pair for pair in pairs if region.connects(*pair)[0]], strict=True)
    heights = dict(zip(nodes, rng.normal(size=len(nodes)) * (kind == "negative"), strict=True))
    felt = (costs + [heights[head] - heights[tail] for tail, head in edges])[:, None]
    routes = ForwardProblem(region, Features()).solve([1.0], felt, source=list(sources), target=list(targets))
    assert "guide" in region._whole.prepared
    unguided = ForwardProblem(Paths(edges), Features())
    for row in range(10, 70):
        ends = sources[row], targets[row]
        assert routes[[row]] @ costs == pytest.approx(nx.shortest_path_length(graph, *ends, "weight"))
        assert (unguided.solve([1.0], felt, source=ends[0], target=ends[1]) != routes[[row]]).nnz == 0


def test_a_tangled_graph_is_searched_without_a_hierarchy(monkeypatch):
    monkeypatch.setattr("fyinv.regions.paths._search._MOST_TRIANGLES_AN_EDGE", 10)
    graph, rng = nx.gnm_random_graph(300, 3000, seed=0, directed=True), np.random.default_rng(5)
    region, (sources, targets) = Paths.from_networkx(graph), rng.integers(0, 300, (2, 400))
    routes = ForwardProblem(region, Features()).solve([1.0], np.ones((3000, 1)), source=sources, target=targets)
    assert region._whole.prepared["hierarchy"] is None
    assert routes.sum(axis=1).tolist() == [
        nx.shortest_path_length(graph, *pair) for pair in zip(sources, targets, strict=True)
    ]
