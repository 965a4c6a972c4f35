"""From the keys ``edges``, ``nodes`` and ``no_through``, and the files that they name, to roads with features."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fyinv.errors import InputError
from fyinv.files.layouts._recipes import Recipes, recipe
from fyinv.files.layouts.categories import Index
from fyinv.files.layouts.routes._features import LENGTHS, EdgeFeatures, factors
from fyinv.files.spec import Entry
from fyinv.networks.directions import BACKWARD, BOTH, CLOSED, FORWARD, directions, listed_twice
from fyinv.networks.formats import NetworkFile, read_network_file
from fyinv.networks.roads import Roads
from fyinv.tables.names import fold, quote, suggestion
from fyinv.tables.table import Table

_READING = ("sheet", "layer", "encoding", "delimiter", "decimal")
# The columns that a key means when it is left out: ours, then OSMnx's, GMNS's, TNTP's and those of lines' ends.
_EDGE_COLUMNS = {
    "from": ("from", "u", "from_node_id", "init_node", "source", "start"),
    "to": ("to", "v", "to_node_id", "term_node", "target", "end"),
    "id": ("link_id", "edge_id", "u_v_key", "id"),
}
_NODE_COLUMNS = {
    "id": ("node_id", "id", "osmid", "node"),
    "x": ("x", "x_coord", "lon", "longitude"),
    "y": ("y", "y_coord", "lat", "latitude"),
}
_DIRECTIONAL = re.compile(
    r"grade|gradient|slope|incline|climb|[ad]e?scent|uphill|downhill|bearing|^(ab|ba|ft|tf)_|_(ab|ba)$"
)


class NetworkKeys:
    """The keys that describe the network. ``load`` reads its files, and sets ``tables`` and ``features``."""

    def __init__(self, keys: dict[str, Entry], recipes: Recipes) -> None:
        self.keys, self.recipes = keys, recipes
        self.edges = keys["edges"].fields(
            ("file",), (*_EDGE_COLUMNS, "two_way", "one_way", "reverse", "length", "parallel", *_READING)
        )
        self.nodes = keys["nodes"].fields(("file",), (*_NODE_COLUMNS, *_READING)) if "nodes" in keys else None
        self.two_way = "two_way" in self.edges and self.edges["two_way"].flag()
        if "two_way" in self.edges and "one_way" in self.edges and not self.two_way:
            raise self.edges["two_way"].error("one_way names the edges that are one-way, so leave two_way out")
        self.keeps_shortest = "parallel" in self.edges and bool(self.edges["parallel"].choice(("shortest",)))
        formulas = self.edges["reverse"].mapping() if "reverse" in self.edges else {}
        #: For some columns, their value where an edge is driven against its listed direction.
        self.reverse = {name: recipe(entry) for name, entry in formulas.items()}

    def load(
        self, folder: Path, options: dict[str, Any], terms: dict[str, Entry], categorical: list[str], with_ids: bool
    ) -> tuple[Roads, np.ndarray]:
        """Return the roads, and their links' features."""
        named = [self.edges[key].text() for key in _EDGE_COLUMNS if key in self.edges]
        parts = terms | {part.strip(): entry for term, entry in terms.items() for part in term.split(":")}
        sources = self.recipes.sources(parts)
        file = _open(folder, self.edges, "edges", [*named, *sources], options)
        file.table.reading.numeric = [*(name for name in sources if name not in categorical), *self._lengths()]
        for column in sources.keys() - parts.keys():
            _require(file.table, column, sources[column])
        self.tables = [file.table]
        file.table.reject_totals()
        tails, heads = (_labels(file.table, self._edge_column(file.table, end)) for end in ("from", "to"))
        rows, backwards = self._links(file.table, tails, heads)
        table = self.recipes.apply(self._as_driven(file.table.rows(rows), backwards, sources), parts)
        for term, entry in terms.items():
            for column in factors(table, term):
                _require(table, column, entry)
        measure = self._edge_column(table, "length") if "length" in self.edges else None
        self.features = features = EdgeFeatures(table, list(terms), categorical, measure)
        starts, ends = np.where(backwards, heads[rows], tails[rows]), np.where(backwards, tails[rows], heads[rows])
        kept = np.arange(len(rows))
        if self.keeps_shortest and not with_ids:
            by_length = np.argsort(-features.lengths, kind="stable").tolist()
            kept = np.sort(list({(starts[link], ends[link]): link for link in by_length}.values()))
            if len(kept) < len(rows):
                features.notes.append(f"left out {len(rows) - len(kept):,} longer parallel edges")
        links = {
            "from": starts[kept].tolist(),
            "to": ends[kept].tolist(),
            "lengths": features.lengths[kept],
            "measure": features.measure,
            "backwards": np.flatnonzero(backwards[kept]).tolist(),
        }
        roads = Roads.of(links)
        if with_ids:
            roads = replace(roads, ids=self._ids(file.table, roads, rows))
        places, degrees = self._places(folder, options, file, roads, (tails, heads))
        closed = self._closed(roads, file.first_through_node)
        return replace(roads, places=places, degrees=degrees, closed=closed), features.values[kept]

    def _lengths(self) -> list[str]:
        return [self.edges["length"].text()] if "length" in self.edges else []

    def _edge_column(self, table: Table, key: str) -> str:
        return _column(table, self.keys["edges"], self.edges, key, _EDGE_COLUMNS.get(key, ()))

    def _links(self, table: Table, tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each directed link's row, and whether it runs against the row's direction."""
        ways, twice = np.full(len(table), BOTH if self.two_way else FORWARD), np.zeros(len(table), bool)
        if "one_way" in self.edges:
            table = self.recipes.apply(table, {self.edges["one_way"].text(): self.edges["one_way"]})
            ways = directions(table, column := self._edge_column(table, "one_way"))
            if fold(column) != "directed":  # Its formats list an undirected edge once.
                length, both = next((name for name in LENGTHS if name in table), None), ways == BOTH
                lengths = np.nan_to_num(table.floats(length)) if length else np.zeros(len(table))
                twice[both] = listed_twice(tails[both], heads[both], lengths[both])
        elif "directed" in table and "two_way" not in self.edges:
            ways = directions(table, "directed")
        opened, doubled = np.flatnonzero(ways != CLOSED), np.flatnonzero((ways == BOTH) & ~twice)
        if not len(opened):
            raise InputError(f"{table.path}: its one_way column closes every edge")
        if len(opened) < len(table):
            table.reading.warn(f"{table.path}: {len(table) - len(opened):,} of the edges are closed (N), and left out")
        return np.r_[opened, doubled], np.r_[ways[opened] == BACKWARD, np.ones(len(doubled), bool)]

    def _as_driven(self, links: Table, backwards: np.ndarray, used: dict[str, Entry]) -> Table:
        """Return the links' table with the values of ``reverse``. Without that key, warn of columns that need it."""
        for name in filter(links.__contains__, used) if backwards.any() and "reverse" not in self.edges else ():
            if _DIRECTIONAL.search(name.lower()) or _has_both_signs(links, name):
                links.reading.warn(
                    f"{links.path}: {quote(name)} may depend on the direction, but is the same both ways. In edges, "
                    f"'reverse: {{{name}: -{name}}}' negates it on the way back, and 'reverse: {{}}' keeps it"
                )
        table = links
        for name, formula in self.reverse.items():
            _require(links, name, formula.entry)
            back = formula.evaluate(links)
            forth = links.text(name) if back.dtype == object else links.floats(name)
            table = table.extended(name, np.where(backwards, back, forth), partial(formula.fault, links))
        return table

    def _ids(self, table: Table, roads: Roads, rows: np.ndarray) -> list[str]:
        named = "id" in self.edges or any(name in table for name in _EDGE_COLUMNS["id"])
        if not named and all(name in table for name in ("u", "v", "key")):  # OSMnx's table, named as its GraphML is.
            column, labels = "key", _labels(table, "u") + "-" + _labels(table, "v") + "-" + _labels(table, "key")
        else:
            column = self._edge_column(table, "id")
            labels = _labels(table, column)
        ids = labels[rows].tolist()
        for label, links in replace(roads, ids=ids).links_by_id().items():
            ends = [(roads.tails[link], roads.heads[link]) for link in links]
            if len(links) > 2 or (len(links) == 2 and ends[0] != ends[1][::-1]):
                first, second = sorted(set(rows[links].tolist()))[:2]
                raise InputError(
                    f"{table.where(second, column)}: {quote(label)} is also the id on {table.where(first)}. "
                    "Only the two directions of one street may share an id; 'id' in edges names another column"
                )
        return ids

    def _places(self, folder: Path, options: dict[str, Any], file: NetworkFile, roads: Roads, ends: Any) -> Any:
        """Return each node's x and y, and whether those are degrees, as far as the files say."""
        if self.nodes is not None:
            named = [self.nodes[key].text() for key in _NODE_COLUMNS if key in self.nodes]
            file = _open(folder, self.nodes, "nodes", named, options)
            table = file.table
            self.tables.append(table)
            label, *axes = (_column(table, self.keys["nodes"], self.nodes, *pair) for pair in _NODE_COLUMNS.items())
            labels = _labels(table, label).tolist()
        elif file.nodes is not None:
            table = file.nodes
            axes = [next((name for name in _NODE_COLUMNS[axis] if name in table), "") for axis in "xy"]
            if not all(axes):
                return None, None
            # A layer of lines lists the lines' ends in order, whatever the edges call them.
            labels = np.concatenate(ends).tolist() if "osmid" not in table else _labels(table, "id").tolist()
        else:
            return None, None
        index = Index(labels)
        found = np.array([index.find(node) for node in roads.nodes])
        if (found < 0).any():
            others = f" (nor for {np.sum(found < 0) - 1:,} more)" * bool(np.sum(found < 0) > 1)
            raise InputError(f"{table.path}: no row for the edges' node {quote(roads.nodes[found.argmin()])}{others}")
        places = table.matrix(axes, allow_empty=~np.isin(np.arange(len(table)), found))[found]
        are_named_so = fold(axes[1]) in ("lat", "latitude") and (np.abs(places[:, 1]) <= 90).all()
        return places, True if are_named_so else file.degrees

    def _closed(self, roads: Roads, first_through_node: int) -> np.ndarray:
        entry, index = self.keys.get("no_through"), Index(roads.nodes)
        if entry is None:
            zones = range(1, min(first_through_node, 10 * len(roads.nodes)))
            return np.isin(np.arange(len(roads.nodes)), [index.find(str(zone)) for zone in zones])
        closed = np.zeros(len(roads.nodes), bool)
        for item in entry.items() if entry.value else ():
            if index.find(item.text()) < 0:
                raise item.error(f"no_through: {index.unknown(item.text(), 'node')}")
            closed[index.find(item.text())] = True
        return closed


def _open(folder: Path, fields: dict[str, Entry], part: str, expect: list[str], options: dict[str, Any]) -> NetworkFile:
    path = folder / fields["file"].text()
    if "\0" in str(path) or not path.exists():
        hint = "write / for each backslash" if "\\" in fields["file"].text() else "the path starts at the problem file"
        raise fields["file"].error(f"there is no file {quote(path)}; {hint}")
    options = options | {"sheet": None} | {key: fields[key].text() for key in options if key in fields}
    if "layer" in fields:
        options["sheet"] = fields["layer"].text()
    if "decimal" in fields:
        options["decimal"] = {"point": ".", "comma": ","}[fields["decimal"].choice(("point", "comma"))]
    return read_network_file(path, part, expect, options)


def _column(table: Table, parent: Entry, fields: dict[str, Entry], key: str, usual: tuple[str, ...]) -> str:
    """Return the column that ``key`` names, or else the first of the ``usual`` ones that the table has."""
    if key in fields:
        _require(table, fields[key].text(), fields[key])
        return fields[key].text()
    for name in usual:
        if any(fold(name) == fold(column) for column in table.names):
            return name
    raise parent.error(
        f"{parent.key} needs the key {quote(key)}, a column of {table.path}. {suggestion(key, table.names)}"
    )


def _require(table: Table, column: str, entry: Entry) -> None:
    try:
        table.index(column)
    except InputError as error:
        raise entry.error(f"{entry.key}: {error}") from None


def _has_both_signs(table: Table, column: str) -> bool:
    return bool(table.matching(column, r"^\s*[-−][\d.,]").any() and table.matching(column, r"^[\s+0.,]*[1-9]").any())


def _labels(table: Table, column: str) -> np.ndarray:
    """Return a column of identifiers, with 12 for 12.0 where a tool has written whole numbers as floats."""
    codes, labels = table.labels(column)
    if all(label.removesuffix(".0").lstrip("-").isdigit() for label in labels):
        labels = [label.removesuffix(".0") for label in labels]
    return np.array(labels, dtype=object)[codes]
