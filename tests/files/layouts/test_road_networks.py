"""Networks and trips as modellers have them, from the files to the predicted routes and their accuracy."""

import json
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fyinv import load

# A square with a diagonal, north of which a spur leads to E. The river road is 3 km and the hill road 4.
EDGES = """id,from,to,km,kind
west,A,B,2,main
north,B,C,2,main
south,A,D,1.5,side
east,D,C,1.5,side
spur,B,E,1,side
"""
NODES = "node,x,y\nA,0,0\nB,0,200\nC,200,200\nD,200,0\nE,0,300\n"
TOWN = "layout: routes\nedges: {file: edges.csv, two_way: true}\nfeatures: ['kind:km']\n"
PLACED = TOWN + "nodes: {file: nodes.csv}\n"


@pytest.fixture(autouse=True)
def town(run, monkeypatch):
    monkeypatch.setattr("fyinv.estimators._fit.policy.LEAST_TRIP_STEPS", 50)
    monkeypatch.setattr("fyinv.estimators._fit.policy.MOST_TRIP_STEPS", 50)
    Path("edges.csv").write_text(EDGES)
    Path("nodes.csv").write_text(NODES)


def trips(*routes, times=10):
    return pd.DataFrame({"route": list(routes) * times})


def routes(predict, *pairs, options=()):
    ends = pd.DataFrame([pair.split() for pair in pairs], columns=["origin", "destination"])
    return predict(ends, *options)["route"].tolist()


def test_a_category_times_a_length_prices_each_class_by_the_kilometre(fit, predict):
    done = fit(TOWN + "route: route", trips("A B C", "D A B"))
    assert list(done.weights) == ["kind=main:km", "kind=side:km"]
    assert routes(predict, "C A", "E A") == ["C > B > A", "E > B > A"]


def test_parallel_edges_need_ids_or_a_rule_and_dropping_is_not_advised(fit, predict):
    Path("edges.csv").write_text("id,from,to,km,toll\nfast_1,A,B,1,5\nfree_1,A,B,2,0\nlane,B,C,1,0\n")
    problem = "layout: routes\nedges: {file: edges.csv}\nfeatures: [km, toll]\nroute: route\n"
    refusal = fit(problem, trips("A B C"), status=1).err
    assert "route_of: edges" in refusal and "--drop-bad-rows" not in refusal
    assert "1 longer parallel" in fit(problem.replace("csv", "csv, parallel: shortest"), trips("A B C")).err
    assert "route_of: edges" in fit(problem, trips("free_1 lane"), status=1).err
    for taken in ("free_1", "fast_1"):
        fit(problem + "route_of: edges", trips(f"{taken} lane"))
        assert routes(predict, "A C") == [f"{taken} > lane"]


@pytest.mark.parametrize(
    "order",
    [
        [9, 10, 11],
        ["23:59:58", "0:00:03", "0:00:09"],
        ["2024-03-31T01:59:00+01:00", "2024-03-31T01:00:00Z", "2024-03-31T03:01:00+02:00"],
        ["31/01/2024 23:59", "01/02/2024 00:01", "01/02/2024 00:10"],
    ],
)
def test_a_row_for_each_edge_is_ordered_by_a_number_or_a_time(fit, order):
    whole = fit(TOWN + "route: route\nroute_of: edges", trips("south_west_spur", times=3))
    rows = pd.DataFrame({"trip": np.repeat([1, 2, 3], 3), "link": ["south", "west", "spur"] * 3, "at": order * 3})
    done = fit(TOWN + "trip: trip\nedge: link\norder: at", rows.sample(frac=1, random_state=1))
    assert "gap" not in done.err
    np.testing.assert_array_equal(done.theta, whole.theta)


def test_repairs_are_counted_and_fit_as_the_clean_trips_do(fit):
    clean = fit(TOWN + "route: route", trips("A B C", "A B C", "A B E", "A B C"))
    messy = fit(TOWN + "route: route", trips("A B B C", "A B E B C", "A E", "A B E B C"), "--quiet")
    np.testing.assert_array_equal(messy.theta, clean.theta)
    for said in ("10 of 40 trips repeat", "10 of 40 trips have a short gap", "20 of 40 trips have a loop"):
        assert said in messy.err


def test_score_compares_with_trips_as_driven_beside_the_shortest_route(fit, run):
    fit(TOWN + "route: route", trips("A B C"))
    trips("A B B C", "A B E B C", "A D C", "A E", "A Z C", times=1).to_csv("seen.csv", index=False)
    done = run("score", "model.json", "seen.csv", "--json")
    scores = json.loads(done.out)
    assert "1 of 5 trips do not fit the network" in done.err
    assert [scores[key] for key in ("observations", "exact_pct", "edge_precision_pct", "edge_recall_pct")] == [
        5,
        20,
        60,
        50,
    ]
    assert (scores["shortest"]["exact_pct"], scores["shortest"]["edge_recall_pct"]) == (20, 40)
    assert "shortest by km" in run("score", "model.json", "seen.csv").out


def test_one_way_streets_and_unreachable_pairs(fit, predict):
    Path("edges.csv").write_text('u,v,km,oneway\nA,B,1,yes\nC,B,1,-1\nC,D,1,\nD,A,1,"[False, True]"\nD,E,1,True\n')
    problem = "layout: routes\nedges: {file: edges.csv}\nfeatures: km\nroute: route\n"
    assert "'one_way' column" in fit(problem, trips("A B C"), status=1).err
    problem = problem.replace("csv", "csv, one_way: oneway")
    assert "only the other way. Correct the file" in fit(problem, trips("A B C", "B A", times=1), status=1).err
    fit(problem, trips("A B C"))
    assert routes(predict, "C B", "E A", "D C", options=["--drop-bad-rows"]) == ["C > D > A > B", "D > C"]


@pytest.mark.parametrize("turns", ["false", "true"])
def test_no_route_passes_a_closed_node(fit, predict, turns):
    problem = PLACED + f"route: route\nno_through: [D]\nturns: {turns}"
    assert "passes through 'D'" in fit(problem, trips("A D C"), status=1).err
    fit(problem, trips("D C", "A D"))
    assert routes(predict, "A C", "A D", "D D") == ["A > B > C", "A > D", "D"]


def test_ends_that_are_edges_where_nodes_are_expected_bring_a_warning(fit):
    Path("edges.csv").write_text("id,from,to,km\n1,2,3,1\n2,3,1,1\n3,1,2,1\n")
    problem = "layout: routes\nedges: {file: edges.csv}\nfeatures: km\nroute: route\nroute_of: edges"
    said = [fit(problem, trips("1 2").assign(origin=first, destination=last)).err for first, last in ((1, 2), (2, 1))]
    assert ["not the first and last nodes in 10 of 10 trips" in text for text in said] == [True, False]


def test_openstreetmap_cells(fit):
    Path("edges.csv").write_text(
        "u,v,length,highway,maxspeed,bridge\n"
        "A,B,100,\"['trunk', 'primary']\",\"['40', '60']\",yes\nB,C,200,primary,25 mph, \nA,C,400,,,\n"
    )
    features = "features: ['highway:length', maxspeed, bridge]\n"
    done = fit("layout: routes\nedges: {file: edges.csv}\nroute: route\n" + features, trips("A B C"))
    assert list(done.weights) == [
        "highway=(blank):length",
        "highway=primary:length",
        "maxspeed",
        "maxspeed=(blank)",
        "bridge",
    ]
    expected = [[0, 100, 50, 0, 1], [0, 200, 40.2336, 0, 0], [400, 0, 0, 1, 0]]
    np.testing.assert_allclose(load("model.json").layout_["edges"]["features"], expected)
    Path("edges.csv").write_text("u,v,length,highway,maxspeed,bridge\nA,B,,a,1,\nB,C,2,a,1,\n")
    assert (
        "line 2, column 'length': the cell is empty" in fit(Path("problem.yaml").read_text(), "data.csv", status=1).err
    )


def test_osmnx_tables_and_trips_as_python_prints_them(fit, predict):
    Path("edges.csv").write_text(
        "u,v,key,length,maxspeed\n1,2,0,100,DE:urban\n1,2,1,150,\"['signals', '50']\"\n2,3,0,80,30\n"
    )
    problem = "layout: routes\nedges: {file: edges.csv}\nfeatures: [length, maxspeed]\nroute: route\nroute_of: edges"
    fit(problem, trips("[(1, 2, 1), (2, 3, 0)]", "[(np.int64(1), np.int64(2), 1)]"))
    assert load("model.json").layout_["edges"]["features"] == [[100, 0, 1], [150, 50, 0], [80, 30, 0]]
    assert routes(predict, "1 3") == ["1-2-1 > 2-3-0"]


def test_tntp_zones_are_not_passed_through(fit, predict):
    links = "".join(f"\t{a}\t{b}\t{minutes}\t;\n" for a, b, minutes in [(1, 3, 0), (3, 2, 0), (2, 4, 0), (3, 4, 5)])
    head = (
        "<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 4\n<END OF METADATA>\n\n~\tInit node \tTerm node \tFree Flow Time \t;\n"
    )
    Path("net.tntp").write_text(head + links)
    problem = "layout: routes\nedges: {file: net.tntp}\nfeatures: free_flow_time\nroute: route\n"
    fit(problem, trips("1 3 4"))
    assert routes(predict, "1 4", "1 2") == ["1 > 3 > 4", "1 > 3 > 2"]
    Path("net.tntp").write_text(head + links[:-9])
    assert "lists 3 links, but says that it has 4" in fit(problem, "data.csv", status=1).err


@pytest.mark.parametrize("name", ["town.graphml", "town.gpkg", "town.tntp"])
def test_a_damaged_network_file_is_a_clear_error(fit, name):
    nx.write_graphml(nx.path_graph(30), "town.graphml")
    Path(name).write_bytes(Path("town.graphml").read_bytes()[:700])
    assert (
        name in fit(f"layout: routes\nedges: {{file: {name}}}\nfeatures: km\nroute: route", trips("A B"), status=1).err
    )


@pytest.mark.parametrize("ids", ["each direction", "each street"])
def test_drivers_who_avoid_left_turns_are_learnt_between_first_and_last_edges(fit, predict, ids):
    rng, grid = np.random.default_rng(0), nx.grid_2d_graph(5, 5)
    km = {frozenset(street): round(rng.uniform(1, 2), 3) for street in grid.edges}
    turns = nx.line_graph(grid.to_directed())
    for (a, b), (_, c) in turns.edges:
        cross = (b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0])
        turns.edges[(a, b), (b, c)]["weight"] = km[frozenset((b, c))] + 1.5 * (cross > 0) + 9 * (a == c)
    names = {link: str(list(km).index(frozenset(link)) if ids == "each street" else k) for k, link in enumerate(turns)}
    table = [(name, "{}/{}".format(*a), "{}/{}".format(*b), km[frozenset((a, b))]) for (a, b), name in names.items()]
    pd.DataFrame(table, columns=["id", "from", "to", "km"]).to_csv("edges.csv", index=False)
    pd.DataFrame([("{}/{}".format(*node), *node) for node in grid], columns=["id", "x", "y"]).to_csv(
        "nodes.csv", index=False
    )

    def drive(first, last):
        ends = ([link for link in turns if names[link] == names[end]] for end in (first, last))
        starts, stops = ends
        return [names[link] for link in min(nx.multi_source_dijkstra(turns, starts, stop) for stop in stops)[1]]

    driven = [drive(*(list(turns)[k] for k in pair)) for pair in rng.integers(0, len(turns), (300, 2))]
    problem = "layout: routes\nedges: {file: edges.csv}\nnodes: {file: nodes.csv}\nfeatures: km\n"
    done = fit(problem + "route: route\nroute_of: edges\nturns: true", trips(*map("_".join, driven[:200]), times=1))
    assert done.weights["left_turn"] / done.weights["km"] > 0.75 + abs(done.weights["right_turn"]) / done.weights["km"]
    found = routes(predict, *(f"{route[0]} {route[-1]}" for route in driven[200:]))
    assert np.mean([" > ".join(route) == guess for route, guess in zip(driven[200:], found, strict=True)]) > 0.9


def test_effects_and_a_context_go_together_and_only_the_weights_are_listed(fit, predict):
    problem = TOWN.replace("'kind:km'", "km") + "route: route\ncontext: hour\nedge_effects: true"
    done = fit(problem, trips("A B C", "C D A", times=15).assign(hour=np.arange(30) % 7))
    assert list(done.weights) == ["km", "km: hour"]
    new = pd.DataFrame({"origin": ["A", "C"], "destination": ["C", "A"], "hour": 3})
    assert predict(new)["route"].tolist() == ["A > B > C", "C > D > A"]


def test_a_logit_gives_probabilities_expected_flows_and_geojson(fit, run):
    problem = PLACED.replace("'kind:km'", "km") + "route: route\nestimator: {regularizer: entropy, lam: 1, ridge: 0}"
    done = fit(problem, trips("A D C", "A D C", "A D C", "A B C"))
    edges, steps = pd.read_csv("edges.csv"), pd.DataFrame(0.0, list("ABCDE"), list("ABCDE"))
    for tail, head, km in edges[["from", "to", "km"]].to_numpy():
        steps.loc[tail, head] = steps.loc[head, tail] = np.exp(-done.theta[0] * km)
    total = np.linalg.inv(np.eye(5) - steps)[0, 2]
    chances = [np.prod([steps.loc[step] for step in pairwise(route)]) / total for route in ("ADC", "ABC")]
    assert done.json["log_likelihood"] == pytest.approx(np.log(chances) @ [30, 10])
    Path("new.csv").write_text("origin,destination\nA,C\nA,C\n")
    run("predict", "model.json", "new.csv", "-o", "routes.geojson", "--flows", "flows.csv")
    feature = json.loads(Path("routes.geojson").read_text())["features"][0]
    assert feature["geometry"] == {"type": "LineString", "coordinates": [[0, 0], [200, 0], [200, 200]]}
    assert feature["properties"]["probability"] == pytest.approx(chances[0])
    flows = pd.read_csv("flows.csv")
    assert flows["flow"] @ (1.0 * (flows["to"] == "C") - (flows["from"] == "C")) == pytest.approx(2)
    assert (flows["flow"] > 0).all()


def test_flows_count_each_trip_by_its_weight(fit, run):
    fit(TOWN + "route: route\nweight: n", trips("A B C").assign(n=2))
    Path("new.csv").write_text("origin,destination,n\nA,C,100\nA,B,5\n")
    run("predict", "model.json", "new.csv", "--flows", "flows.csv")
    assert pd.read_csv("flows.csv").query("flow > 0").to_numpy().tolist() == [["A", "B", 105], ["B", "C", 100]]
    Path("new.csv").write_text("origin,destination\nA,C\n")
    assert "flows are not weighted" in run("predict", "model.json", "new.csv", "--flows", "flows.csv").err


def test_the_report_has_a_map_and_the_shortest_route(fit, run):
    fit(PLACED + "route: route\nturns: true", trips("A B C", "D A B"), "--report", "page.html", "--holdout", "0.2")
    page = Path("page.html").read_text("utf-8")
    assert 'alt="The map"' in page and "shortest by km" in page
    fit(TOWN + "route: route", trips("A B C"))
    assert "GeoJSON needs coordinates" in run("predict", "model.json", "data.csv", "-o", "a.geojson", status=1).err
