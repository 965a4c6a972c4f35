"""An edge table and trips give the library's fit, and shortest routes."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fyinv import FenchelYoung, ForwardProblem
from fyinv.costs import Features
from fyinv.datasets import borlange
from fyinv.regions import Paths

NETWORK = """layout: routes
edges: {file: edges.csv, from: from, to: to, two_way: yes}
features: [minutes, km, lights]
estimator: {kind: fenchel_young, bounds: [0, null]}
"""
FEATURES = ["minutes", "km", "lights"]


@pytest.fixture
def edges(run, examples):
    table = pd.read_csv(examples / "routes/edges.csv")
    table.to_csv("edges.csv", index=False)
    return table


@pytest.fixture
def trips(examples):
    return pd.read_csv(examples / "routes/data.csv")[:40]


def by_node(trips):
    table = trips.assign(node=trips["route"].str.split(" > ")).explode("node").drop(columns="route")
    return table.assign(step=range(len(table)))


def test_every_way_to_write_trips_gives_the_librarys_fit(fit, edges, trips):
    pairs = list(zip(edges["from"], edges["to"], strict=True))
    paths, routes = Paths(pairs + [pair[::-1] for pair in pairs]), trips["route"].str.split(" > ")
    model = FenchelYoung(ForwardProblem(paths, Features()), bounds=(0, None))
    model.fit(np.tile(edges[FEATURES], (2, 1)), paths.encode(routes), source=routes.str[0], target=routes.str[-1])
    routes.to_frame().to_parquet("lists.parquet")
    cells = [routes.str.join(mark) for mark in (" ", ",", "-", "->", "; ")] + [routes.map(str)]
    for table in (*(cell.to_frame() for cell in cells), "lists.parquet"):
        np.testing.assert_allclose(fit(NETWORK + "route: route", table).theta, model.theta_, rtol=1e-9)
    done = fit(NETWORK + "trip: trip\nnode: node\norder: step", by_node(trips).sample(frac=1, random_state=0))
    np.testing.assert_allclose(done.theta, model.theta_, rtol=1e-2)


def test_predicted_routes_are_shortest_and_need_no_edge_file(fit, predict, edges, trips):
    theta = fit(NETWORK + "route: route", trips).theta
    Path("edges.csv").unlink()
    graph = nx.from_pandas_edgelist(edges.assign(cost=edges[FEATURES] @ theta), "from", "to", "cost")
    decided = predict(pd.DataFrame({"id": ["02", "01", "03"], "origin": "A1", "destination": ["F6", "C5", "A1"]}))
    assert decided["id"].tolist() == ["02", "01", "03"]
    for trip in decided.itertuples():
        assert trip.route.split(" > ") == nx.shortest_path(graph, trip.origin, trip.destination, "cost")


def test_nodes_with_leading_zeros_stay_distinct_and_a_context_scales_the_features(fit, predict):
    Path("edges.csv").write_text("a,b,km,toll\n1,01,1,1\n01,001,1,1\n1,001,5,0\n")
    trips = pd.DataFrame({"payer": ["firm", "self"] * 10, "route": ["1 01 001", "1 001"] * 10})
    problem = "layout: routes\nedges: {file: edges.csv, from: a, to: b}\nfeatures: [km, toll]\nroute: route\n"
    done = fit(problem + "context: payer", trips)
    assert list(done.weights) == ["km: payer=firm", "toll: payer=firm", "km: payer=self", "toll: payer=self"]
    assert predict(trips[:2])["route"].tolist() == ["1 > 01 > 001", "1 > 001"]


@pytest.mark.parametrize(
    ("route", "message"),
    [
        ("A1 > A22", "line 5, column 'route': 'A22' is not a known node. Did you mean 'A2'?"),
        ("A1 > F6", "line 5, column 'route': the trip has a gap from 'A1' to 'F6', and no 5 edges or fewer"),
        ("", "line 5, column 'route': the cell is empty"),
    ],
)
def test_a_bad_trip_is_named_or_dropped(fit, edges, trips, route, message):
    trips.loc[3, "route"] = route
    assert message in fit(NETWORK + "route: route", trips, status=1).err
    assert fit(NETWORK + "route: route", trips, "--drop-bad-rows").json["observations"] == 39


def test_an_unreachable_destination_is_named_by_its_line(fit, run):
    Path("edges.csv").write_text("from,to,minutes,km,lights\na,b,1,2,3\nb,c,1,1,1\na,c,5,1,1\n")
    fit(NETWORK.replace("yes", "no") + "route: route", pd.DataFrame({"route": ["a b c"] * 3}))
    Path("new.csv").write_text("origin,destination\na,c\n\nc,a\n")
    assert "new.csv, line 4: target 'a' is unreachable" in run("predict", "model.json", "new.csv", status=1).err


def test_the_edge_file_is_never_overwritten(fit, edges, trips):
    assert "overwrite an input" in fit(NETWORK + "route: route", trips, "--report", "edges.csv", status=1).err


def test_borlange_as_two_tables_gives_the_librarys_fit(fit, data_dir):
    data = borlange.load()
    paths, U, some = data.problem.region, data.rows.contexts, np.arange(0, 1832, 12)
    Y, ends = data.rows.decisions[some], {name: nodes[some] for name, nodes in data.rows.per_row.items()}
    model = FenchelYoung(data.problem, bounds=(0, None)).fit(U, Y, **ends)
    edges = pd.DataFrame(paths.edges, columns=["from", "to"]).join(pd.DataFrame(U, columns=borlange.FEATURES))
    edges.to_csv("edges.csv", index=False)
    trips = pd.DataFrame({"trip": some, "link": paths.decode(Y, **ends)}).explode("link")
    problem = NETWORK.replace("yes", "no").replace("minutes, km, lights", ", ".join(borlange.FEATURES))
    np.testing.assert_allclose(fit(problem + "trip: trip\nnode: link", trips).theta, model.theta_, rtol=1e-6)


def test_a_released_model_with_a_context_predicts_as_it_did(run):
    Path("new.csv").write_text("payer,origin,destination\nfirm,A,C\nself,A,C\n")
    model = Path(__file__).parents[1] / "fixtures/routes_with_context_v1.json"
    assert run("predict", model, "new.csv").out.splitlines()[1:] == ["A,C,A > B > C", "A,C,A > C"]
