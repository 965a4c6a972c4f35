"""One network from every road format, with each format's own conventions."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import yaml

from fyinv.errors import InputError
from fyinv.files.layouts import make_layout
from fyinv.files.spec import read_spec

# A one-way street, and two-way ones of which two join the same nodes.
EDGES = pd.DataFrame(
    [(1, 2, 300.0, 1, True), (2, 3, 400.0, 0, False), (3, 2, 450.0, 2, False), (3, 1, 500.0, 0, False)],
    columns=["from", "to", "length", "toll", "oneway"],
)
PLACES = {1: (500_000.0, 0.0), 2: (500_300.0, 0.0), 3: (500_300.0, 400.0)}
LINKS = pd.concat([EDGES, EDGES[1:].rename(columns={"from": "to", "to": "from"})], ignore_index=True)


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def opened(file, features="length", others=None, **edges):
    spec = {"layout": "routes", "route": "route", "features": features, "edges": {"file": file, **edges}}
    Path("problem.yaml").write_text(yaml.safe_dump(spec | (others or {})))
    layout = make_layout(read_spec("problem.yaml"))
    layout.warnings = " ".join(text for table in layout.open_files(Path(), {}) for text in table.reading.warnings)
    return layout


def links(layout):
    return sorted((*edge, *values) for edge, values in zip(layout.graph.edges, layout.values.tolist(), strict=True))


def layer(name, lines, crs, table=None):
    raw, shapely = pytest.importorskip("pyogrio.raw"), pytest.importorskip("shapely")
    table = pd.DataFrame({"id": range(len(lines))}) if table is None else table
    fields = [table[column].to_numpy() for column in table]
    kind = "MultiLineString" if "MULTI" in lines[0] else "LineString"
    raw.write(name, shapely.to_wkb(shapely.from_wkt(lines)), fields, list(table), geometry_type=kind, crs=crs)
    return name


def written(kind):
    """Write the network, and return the file and its other keys."""
    nodes = pd.DataFrame([(node, *place) for node, place in PLACES.items()], columns=["node_id", "x_coord", "y_coord"])
    nodes.to_csv("node.csv")
    keys = {"one_way": "oneway", "others": {"nodes": {"file": "node.csv"}}}
    if kind in ("csv", "excel", "parquet"):
        getattr(EDGES, f"to_{kind}")("edges.xlsx")
        return "edges.xlsx", keys
    if kind == "gmns":
        EDGES.set_axis(["from_node_id", "to_node_id", "length", "toll", "directed"], axis=1).to_csv("link.csv")
        return "link.csv", {"others": keys["others"]}
    if kind == "tntp":
        rows = "".join("\t{}\t{}\t{}\t{}\t;\n".format(*row) for row in LINKS.to_numpy())
        Path("net.tntp").write_text("<NUMBER OF LINKS> 7\n~\tinit_node\tterm_node\tlength\ttoll\t;\n" + rows)
        return "net.tntp", {"others": keys["others"]}
    if kind == "osmnx":
        graph = nx.from_pandas_edgelist(LINKS, "from", "to", True, nx.MultiDiGraph)
        nx.set_node_attributes(graph, {node: {"x": x, "y": y} for node, (x, y) in PLACES.items()})
        nx.write_graphml(graph, "town.graphml")
        return "town.graphml", {"one_way": "oneway"}
    if kind == "graphml":
        body = '<key id="length" for="edge"/><key id="toll" for="all"><default>0</default></key>'
        body += '<graph edgedefault="undirected">' + "".join(f'<node id="{node}"/>' for node in PLACES)
        for tail, head, length, toll, one_way in EDGES.to_numpy():
            body += f'<edge source="{tail}" target="{head}"' + (' directed="true">' if one_way else ">")
            body += f'<data key="length">{length}</data>' + (f'<data key="toll">{toll}</data>' if toll else "")
            body += "</edge>"
        Path("town.graphml").write_text(f"<graphml>{body}</graph></graphml>")
        return "town.graphml", {"others": keys["others"]}
    lines = ["LINESTRING({} {}, {} {})".format(*PLACES[tail], *PLACES[head]) for tail, head, *_ in EDGES.to_numpy()]
    table = EDGES.assign(oneway=np.array(["FT", "", "", ""], object))
    return layer(f"town.{kind}", lines, "EPSG:32632", table), {"one_way": "oneway"}


@pytest.mark.parametrize("kind", ["csv", "excel", "parquet", "gmns", "tntp", "osmnx", "graphml", "gpkg", "shp"])
def test_every_format_gives_the_same_network(kind):
    file, keys = written(kind)
    layout = opened(file, ["length", "toll"], **keys)
    assert links(layout) == sorted((str(tail), str(head), *rest) for tail, head, *rest, _ in LINKS.to_numpy())
    assert dict(zip(map(int, layout.roads.nodes), map(tuple, layout.roads.places), strict=True)) == PLACES


@pytest.mark.parametrize(
    ("column", "cells", "expected", "warning"),
    [
        ("way", "F,T,B", "AB CB CD DC", ""),
        ("way", "FT,TF,both", "AB CB CD DC", ""),
        ("way", "T,-1,F", "AB CB CD DC", ""),
        ("way", "FT,N,", "AB CD DC", "1 of the edges are closed"),
        ("way", "Y,N,", "AB BC CB CD DC", ""),
        ("way", "F,T,", "AB CB CD DC", "read as ArcGIS's"),
        ("way", "F,T,T", "AB BA BC CD", "read as false and true"),
        ("directed", ",F,T", "AB BC CB CD", "blank in 1 of the edges"),
    ],
)
def test_a_one_way_column_follows_its_convention(column, cells, expected, warning):
    Path("e.csv").write_text(f"from,to,length,{column}\n" + "A,B,1,{}\nB,C,1,{}\nC,D,1,{}\n".format(*cells.split(",")))
    layout = opened("e.csv", **{"one_way": "way"} if column == "way" else {})
    assert " ".join(tail + head for tail, head, _ in links(layout)) == expected
    assert warning in layout.warnings if warning else not layout.warnings


def test_openstreetmaps_roundabouts_and_motorways_are_one_way_unless_they_say_otherwise():
    rows = "A,B,1,,roundabout,\nB,C,1,,,motorway\nC,D,1,no,,motorway\nD,E,1,,,primary\n"
    Path("e.csv").write_text("u,v,length,oneway,junction,highway\n" + rows)
    assert " ".join(tail + head for tail, head, _ in links(opened("e.csv", one_way="oneway"))) == "AB BC CD DC DE ED"


def test_columns_may_differ_on_the_way_back():
    Path("e.csv").write_text("from,to,grade,up,down,way\nA,B,0.08,5,1,no\nB,C,-0.06,2,3,-1\n")
    keys = {"features": ["up", "steep"], "others": {"derive": {"steep": "grade > 0.05"}}, "one_way": "way"}
    assert "'reverse: {grade: -grade}'" in opened("e.csv", **keys).warnings
    assert not opened("e.csv", **keys, reverse={}).warnings
    layout = opened("e.csv", **keys, reverse={"grade": "-grade", "up": "down", "down": "up"})
    assert links(layout) == [("A", "B", 5, 1), ("B", "A", 1, 0), ("C", "B", 3, 1)]


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "Err:502", "?"])
def test_a_missing_value_is_never_0(cell):
    Path("e.csv").write_text(f"from,to,km,minutes,lit\nA,B,1,4,yes\nB,C,1,{cell},{cell}\nC,D,1,0,\n")
    layout = opened("e.csv", ["km", "minutes", "lit"])
    assert layout.feature_names == ["km", "minutes", "minutes=(blank)", "lit", "lit=(blank)"]
    assert layout.values[:, [2, 4]].tolist() == [[0, 0], [1, 1], [0, 0]]
    with pytest.raises(InputError, match=r"line 3, column 'minutes': .* marks a missing value"):
        opened("e.csv", "minutes")


@pytest.mark.parametrize(
    ("lines", "crs", "metres"),
    [
        (["LINESTRING(9 60, 9 60.01, 9.02 60.01)", "LINESTRING(9 0, 31 0)"], "EPSG:4326", [2230, 22 * 111_319]),
        (["LINESTRING(0 70, 10 70)"], 'LOCAL_CS["site",UNIT["metre",1]]', [10]),
        (["LINESTRING(984000 200000, 985000 200000)"], "EPSG:2263", [304.8]),
        (["LINESTRING(600000 2200000, 601000 2200000)"], "EPSG:27572", [1000]),
        (["LINESTRING(0 8399738, 1000 8399738)"], "EPSG:3857", [501.3]),
        (["MULTILINESTRING((1100 0, 1200 0), (1000 0, 1100 0))"], "EPSG:32632", [200]),
    ],
    ids=["degrees", "local", "feet", "based on grads", "web mercator at 60 degrees", "parts out of order"],
)
def test_lines_are_measured_in_metres_along_their_bends(lines, crs, metres):
    roads = opened(layer("town.gpkg", lines, crs)).roads
    np.testing.assert_allclose(roads.lengths, metres, rtol=1e-3)
    assert roads.places[roads.tails[0], 0] < roads.places[roads.heads[0], 0]


def test_turns_go_by_the_layers_system_and_parts_must_join():
    # A bend of 30 degrees, which would be one of 59 if these metres were longitudes and latitudes.
    lines = ["LINESTRING(0 70, 1 70)", "LINESTRING(1 70, 1.866 70.5)"]
    for name, crs, left_turns in (("a.gpkg", 'LOCAL_CS["site",UNIT["metre",1]]', 0), ("b.gpkg", "EPSG:4326", 1)):
        assert opened(layer(name, lines, crs), others={"turns": True}).features[:, 1].sum() == left_turns
    with pytest.raises(InputError, match="feature 1: its parts do not join"):
        opened(layer("c.gpkg", ["MULTILINESTRING((0 0, 100 0), (500 0, 600 0))"], "EPSG:32632"))


def test_an_id_with_a_minus_drives_its_edge_backwards(fit, run):
    Path("e.csv").write_text("id,from,to,km,way\n1,A,B,1,no\n2,B,C,1,no\n3,A,C,3,yes\n")
    problem = "layout: routes\nedges: {file: e.csv, one_way: way}\nfeatures: km\nroute: route\nroute_of: edges\n"
    assert "that edge is one-way" in fit(problem, pd.DataFrame({"route": ["1", "-3"]}), status=1).err
    fit(problem + "estimator: fy", pd.DataFrame({"route": ["[1, 2]", "[-2, -1]", "-2", "1-2"]}))
    ends = [line[:3] for line in run("predict", "model.json", "data.csv").out.splitlines()[1:]]
    assert ends == ["A,C", "C,A", "C,B", "A,C"]
