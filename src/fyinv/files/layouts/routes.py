"""A table of edges with features, and trips as sequences of nodes: in one cell, or one row per node."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fyinv import regions
from fyinv._support.arrays import as_floats
from fyinv.costs import Features
from fyinv.errors import InputError
from fyinv.files.layouts.base import Layout, Rows, built, number_cases, zeros
from fyinv.files.layouts.categories import Encoding, Index, texts
from fyinv.files.spec import Entry
from fyinv.problem import ForwardProblem
from fyinv.tables.names import quote
from fyinv.tables.output import Columns
from fyinv.tables.table import Table, read_table

_SEPARATORS = ("->", "→", ">", ";", "|", ",", None, "-")
_PARALLEL = -1


class Routes(Layout):
    """An edge's cost is its features times θ, and times each term of the trip's context if there is one."""

    required = ("edges", "features")
    optional = ("route", "trip", "node", "order", "origin", "destination")
    noun = "trips"

    def parse(self) -> None:
        self.network = self.keys["edges"].fields(
            ("file", "from", "to"), ("two_way", "sheet", "encoding", "delimiter", "decimal")
        )
        self.edge_columns = {self.network[end].text(): self.network[end] for end in ("from", "to")}
        self.features = Encoding(self.named("features", self.edge_columns))
        if not self.features.columns:
            raise self.keys["features"].error("features must list columns of the edge table, but is empty")
        self.route, self.node, self.order = (self.column(key, self.outcomes) for key in ("route", "node", "order"))
        self.trip = self.named("trip", self.outcomes)
        if bool(self.route) == bool(self.node) or (self.node and not self.trip):
            raise self.spec.error("give 'route' (all nodes in one cell), or 'trip' and 'node' (a row for each)")
        self.ends = [self.column(key, {}) or key for key in ("origin", "destination")]
        self.check_categorical(self.context.columns + self.features.columns)

    def open_files(self, folder: Path, options: dict[str, Any]) -> list[Table]:
        fields = self.network
        path = folder / fields["file"].text()
        if "\0" in str(path) or not path.is_file():
            raise fields["file"].error(f"there is no file {quote(path)}; the path starts at the problem file")
        options = options | {"sheet": None} | {key: fields[key].text() for key in options if key in fields}
        if "decimal" in fields:
            options["decimal"] = {"point": ".", "comma": ","}[fields["decimal"].choice(("point", "comma"))]
        table = read_table(path, list(self.edge_columns), **options)
        self.require(table, self.edge_columns)
        table.reject_totals()
        tails, heads = (np.take(labels, codes).tolist() for codes, labels in map(table.labels, self._edge_ends()))
        self.features.learn(table, self.categorical)
        values = self.features.encode(table)
        if "two_way" in fields and fields["two_way"].flag():
            tails, heads, values = tails + heads, heads + tails, np.vstack([values, values])
        self._connect(tails, heads, values)
        return [table]

    def _edge_ends(self) -> list[str]:
        return [self.network["from"].text(), self.network["to"].text()]

    def _connect(self, tails: list[str], heads: list[str], values: np.ndarray) -> None:
        self.edges, self.values = list(zip(tails, heads, strict=True)), values
        self.nodes = Index(list(dict.fromkeys(tails + heads)))
        self.steps: dict[tuple[int, int], int] = {}
        for edge, (tail, head) in enumerate(self.edges):
            step = self.nodes.find(tail), self.nodes.find(head)
            self.steps[step] = _PARALLEL if step in self.steps else edge

    def describe(self) -> dict[str, Any]:
        tails, heads = map(list, zip(*self.edges, strict=True))
        edges = {"from": tails, "to": heads, "features": self.values.tolist()}
        return super().describe() | {"edges": edges, "feature_categories": self.features.levels}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.features.restore(saved["feature_categories"])
        edges = saved["edges"]
        values = as_floats("features", edges["features"]).reshape(len(edges["from"]), len(self.features.names()))
        self._connect(texts(edges["from"]), texts(edges["to"]), values)

    def categories(self) -> dict[str, list[str]]:
        return self.features.levels | super().categories()

    def labels(self) -> list[str]:
        return [*super().labels(), *self.nodes.labels]

    def expected(self) -> list[str]:
        return super().expected() + self.ends

    def problem(self) -> ForwardProblem:
        return ForwardProblem(built(self.keys["edges"], regions.Paths, self.edges), Features(), self.sense)

    def _plain_term(self) -> bool:
        """Whether the features also act on their own; a categorical column's levels already add up to that."""
        return not self.context.levels

    def names(self) -> list[str]:
        terms = [""] * self._plain_term() + [f": {term}" for term in self.context.names()]
        return [feature + term for term in terms for feature in self.features.names()]

    def units(self, table: Table) -> np.ndarray:
        by_node = self.node and self.node in table and all(column in table for column in self.trip)
        return number_cases(table, self.trip) if by_node else super().units(table)

    def arrays(self, table: Table, observed: bool) -> Rows:
        case = self.units(table)
        starts = np.unique(case, return_index=True)[1]
        if not observed and all(column in table for column in self.ends):
            ends = np.column_stack([self.nodes.read(table, column, "node") for column in self.ends])
            Y, ends = None, self.once_each(table, ends, starts, "the origin or destination")
        else:
            if not observed and (self.route or self.node) not in table:
                default = Entry(None, self.spec.where, "a new trip's ends")
                self.require(table, dict.fromkeys(self.ends, default))
            trips = self._split(table) if self.route else self._gather(table, case)
            ends = np.array([(trip[0][0], trip[-1][0]) for trip in trips])
            Y = self._encode(table, trips) if observed else None
        labels = np.array(self.nodes.labels, dtype=object)
        per_row = {"source": labels[ends[:, 0]], "target": labels[ends[:, 1]]}
        if not self.context.columns:
            return Rows(self.values, Y, starts, per_row, shared=True)
        context = self.once_each(table, self.context.encode(table), starts, "the context")
        terms = np.column_stack([np.ones((len(starts), int(self._plain_term()))), context])
        U = zeros(table, len(starts), len(self.edges), terms.shape[1], self.values.shape[1])
        np.multiply(terms[:, None, :, None], self.values[None, :, None, :], out=U)
        return Rows(U.reshape(*U.shape[:2], -1), Y, starts, per_row)

    def _split(self, table: Table) -> list[list[tuple[int, int]]]:
        """Return each trip as (node, table row) pairs, from routes that are written in one cell."""
        codes, cells = table.labels(self.route)
        pieces = [self._pieces(cell) for cell in cells]
        nodes = [[self.nodes.find(piece) for piece in route] for route in pieces]
        unknown = [route[found.index(-1)] if -1 in found else None for route, found in zip(pieces, nodes, strict=True)]
        bad = np.array([label is not None for label in unknown])[codes]
        table.reject(bad, self.route, lambda row: self.nodes.unknown(str(unknown[codes[row]]), "node"))
        return [[(node, row) for node in nodes[code]] for row, code in enumerate(codes)]

    def _pieces(self, cell: str) -> list[str]:
        """Split a route at whichever separator gives known nodes, since their names may hold the others."""
        if self.nodes.find(cell) >= 0:
            return [cell]
        inner, best, most = cell[1:-1] if cell[0] + cell[-1] in ("[]", "()") else cell, [cell], 0.0
        for separator in _SEPARATORS:
            pieces = [piece.strip() for piece in inner.split(separator) if piece.strip()]
            pieces = [piece if self.nodes.find(piece) >= 0 else piece.strip("'\"") for piece in pieces]
            known = sum(self.nodes.find(piece) >= 0 for piece in pieces) / max(len(pieces), 1)
            if known == 1:
                return pieces
            if known > most:
                best, most = pieces, known
        return best

    def _gather(self, table: Table, case: np.ndarray) -> list[list[tuple[int, int]]]:
        """Return each trip as (node, table row) pairs, from one row per node."""
        self.require(table, {name: at for name, at in self.outcomes.items() if name != self.weight})
        for column in self.trip:
            table.labels(column)
        nodes = self.nodes.read(table, self.node, "node")
        order = np.lexsort((table.numbers(self.order) if self.order else np.arange(len(table)), case))
        trips = np.split(order, np.flatnonzero(np.diff(case[order])) + 1)
        return [list(zip(nodes[rows].tolist(), rows.tolist(), strict=True)) for rows in trips]

    def _encode(self, table: Table, trips: list[list[tuple[int, int]]]) -> sparse.csr_array:
        causes: dict[int, str] = {}
        edges, owners = [], []
        for number, trip in enumerate(trips):
            for (tail, _), (head, row) in pairwise(trip):
                edge = self.steps.get((tail, head))
                step = f"from {quote(self.nodes.labels[tail])} to {quote(self.nodes.labels[head])}"
                if edge is None:
                    causes.setdefault(row, f"no edge leads {step}; 'two_way: true' adds each edge's reverse")
                elif edge == _PARALLEL:
                    causes.setdefault(row, f"several edges lead {step}; a node along each tells them apart")
                else:
                    edges.append(edge)
                    owners.append(number)
        table.reject(np.isin(np.arange(len(table)), list(causes)), self.route or self.node, causes.__getitem__)
        return sparse.csr_array((np.ones(len(edges)), (owners, edges)), shape=(len(trips), len(self.edges)))

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        if not isinstance(model.problem.region, regions.Paths):
            raise InputError("the saved model is damaged: its layout is of routes, but its region is not")
        routes = [" > ".join(map(str, nodes)) for nodes in model.problem.region.decode(X, **rows.per_row)]
        ends = {table.index(column) for column in self.ends if column in table}
        left_out = {table.names[index] for index in ends}
        kept = [(name, cells[rows.starts]) for name, cells in self.kept(table, self.trip) if name not in left_out]
        written = zip(self.ends, rows.per_row.values(), strict=True)
        return [*kept, *written, (self.route or "route", np.array(routes, dtype=object))]
