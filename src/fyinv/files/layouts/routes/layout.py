"""A network with features, and trips as sequences of nodes or edges: in one cell, or a row for each step."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fyinv._support.arrays import as_floats
from fyinv.costs import Features, Interactions
from fyinv.errors import InputError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.categories import Index, texts
from fyinv.files.layouts.columns import number_cases
from fyinv.files.layouts.encoding import Encoding
from fyinv.files.layouts.routes._cells import rows_in_order, split
from fyinv.files.layouts.routes._network import NetworkKeys
from fyinv.files.layouts.routes._trips import REPAIRS, Trips, match_trips
from fyinv.files.spec import Entry
from fyinv.networks.graphs import RoadGraph, TurnGraph
from fyinv.networks.roads import Roads
from fyinv.networks.trips import UnmatchedError
from fyinv.problem import ForwardProblem
from fyinv.regions import Paths
from fyinv.tables.names import quote
from fyinv.tables.output import Columns
from fyinv.tables.table import Table

_CURES = {
    "parallel": "List the trips' edges, with 'route_of: edges'; or keep one of each with 'parallel: shortest' in edges",
    "direction": "If streets are two-way, edges needs 'two_way: true', or a 'one_way' column that says which are not",
}


class Routes(Layout):
    """An edge's cost is its features times θ, and times each term of the trip's context if there is one."""

    required = ("edges", "features")
    optional = (
        *("route", "route_of", "trip", "node", "edge", "order", "origin", "destination"),
        *("nodes", "turns", "edge_effects", "no_through"),
    )
    noun = "trips"
    #: The recursive logit gives routes with loops a probability, while no shortest route has one.
    _keeps_loops = False

    def parse(self) -> None:
        self.network = NetworkKeys(self.keys, self.recipes)
        self.terms: dict[str, Entry] = {}
        if not self.named("features", self.terms):
            raise self.keys["features"].error("features must list columns of the edge table, but is empty")
        self.route, node, edge, self.order = (
            self.column(key, self.outcomes) for key in ("route", "node", "edge", "order")
        )
        self.trip, self.step = self.named("trip", self.outcomes), node or edge
        if sum(map(bool, (self.route, node, edge))) != 1 or (self.step and not self.trip):
            raise self.spec.error(
                "give 'route' (all steps in one cell), or 'trip' and 'node' or 'edge' (a row for each)"
            )
        self.of_edges = (
            self.keys["route_of"].choice(("nodes", "edges")) == "edges" if "route_of" in self.keys else bool(edge)
        )
        if edge and not self.of_edges:
            raise self.keys["route_of"].error("route_of says nodes, but the key 'edge' names a column of edges")
        if self.route and self.of_edges and self.trip and self.order:
            self.route, self.step = "", self.route
        self.turns, self.effects = (key in self.keys and self.keys[key].flag() for key in ("turns", "edge_effects"))
        self.ends = [self.column(key, {}) or key for key in ("origin", "destination")]
        factors = [part.strip() for term in self.terms for part in term.split(":")]
        self.check_categorical(list(dict.fromkeys([*self.context.columns, *self.terms, *factors])))

    def open_files(self, folder: Path, options: dict[str, Any]) -> list[Table]:
        roads, values = self.network.load(folder, options, self.terms, self.categorical, self.of_edges)
        if self.turns and roads.places is None:
            raise self.keys["turns"].error(
                "turns needs coordinates: give 'nodes: {file: ..., id: ..., x: ..., y: ...}'"
            )
        features = self.network.features
        self._connect(roads, values, features.names, features.levels)
        self._network_notes = features.notes
        return self.network.tables

    def _connect(self, roads: Roads, values: np.ndarray, names: list[str], levels: dict[str, list[str]]) -> None:
        self.roads, self.values, self.feature_names, self.levels = roads, values, names, levels
        self.graph = TurnGraph(roads, self.of_edges) if self.turns else RoadGraph(roads)
        self.features, self._network_notes = self.graph.features(values), []
        self._end_notes: list[str] = []
        self._steps = Index(list(roads.links_by_step()) if self.of_edges else roads.nodes)

    def describe(self) -> dict[str, Any]:
        edges = self.roads.describe() | {"features": self.values.tolist(), "names": self.feature_names}
        return super().describe() | {"edges": edges, "feature_categories": self.levels}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        edges, levels = saved["edges"], {name: texts(found) for name, found in saved["feature_categories"].items()}
        if "names" not in edges:  # The first release kept neither names nor lengths.
            encoding = Encoding(list(self.terms))
            encoding.restore(levels)
            first = np.abs(as_floats("features", edges["features"])[:, 0])
            edges = edges | {"names": encoding.names(), "lengths": first, "measure": encoding.names()[0]}
        values = as_floats("features", edges["features"]).reshape(len(edges["from"]), len(edges["names"]))
        roads = Roads.of(edges)
        if (self.turns and roads.places is None) or (self.of_edges and roads.ids is None):
            raise InputError("its network lacks the places or the ids that its problem file needs")
        self._connect(roads, values, texts(edges["names"]), levels)

    def adopt(self, model: Any) -> None:
        if not isinstance(model.problem.region, Paths) or model.problem.region.edges != self.graph.edges:
            raise InputError("its layout is of routes, but its region is not that network")
        self.paths = model.problem.region
        if self.context.columns and isinstance(model.problem.cost, Features):  # As the first release had it.
            model.problem = self.problem()
            if hasattr(model, "theta_"):
                model.theta_ = model.theta_.reshape(-1, self.features.shape[1]).T

    def expect_logit(self) -> None:
        self._keeps_loops = True

    def categories(self) -> dict[str, list[str]]:
        return self.levels | super().categories()

    def labels(self) -> list[str]:
        return [*super().labels(), *self._steps.labels]

    def expected(self) -> list[str]:
        return super().expected() + self.ends

    @cached_property
    def paths(self) -> Paths:
        """The region."""
        return self.keys["edges"].call(Paths, self.graph.edges, no_through=self.graph.no_through)

    def problem(self) -> ForwardProblem:
        cost = Interactions(self.features, self.effects) if self.context.columns else Features(self.effects)
        return ForwardProblem(self.paths, cost, self.sense)

    def _context_terms(self) -> list[str]:
        # The features also act on their own, unless a categorical column's levels already add up to that.
        return [""] * (not self.context.adds_up) + [f": {term}" for term in self.context.names()]

    def names(self) -> list[str]:
        features = (*self.feature_names, *self.graph.extra_features)
        effects = [f"effect {entry}" for entry in range(len(self.features) * self.effects)]
        return [feature + term for feature in features for term in self._context_terms()] + effects

    def entry_names(self) -> list[str] | None:
        roads = self.roads
        return (
            None
            if self.turns
            else [f"{a} > {b}" for a, b in zip(*map(roads.named, (roads.tails, roads.heads)), strict=True)]
        )

    def listed_weights(self) -> list[int]:
        count = self.features.shape[1]
        return np.arange(count * len(self._context_terms())).reshape(count, -1).T.ravel().tolist()

    def theta(self, model: Any) -> list[Any]:
        flat, listed = model.theta_.ravel(), self.listed_weights()
        return np.r_[flat[listed], flat[len(listed) :]].tolist()

    def units(self, table: Table) -> np.ndarray:
        by_step = self.step and self.step in table and all(column in table for column in self.trip)
        return number_cases(table, self.trip) if by_step else super().units(table)

    def arrays(self, table: Table, observed: bool) -> Rows:
        case, trips = self.units(table), None
        starts = np.unique(case, return_index=True)[1]
        if not observed and all(column in table for column in self.ends):
            known, what = Index(self.graph.ends), "edge" if self.graph.ends_are_links else "node"
            ends = np.column_stack([known.read(table, column, what) for column in self.ends])
            ends = self.once_each(table, ends, starts, "the origin or destination")
        else:
            if not observed and (self.route or self.step) not in table:
                self.require(table, dict.fromkeys(self.ends, Entry(None, self.spec.where, "a new trip's ends")))
            trips = self._trips(table, case, observed)
            ends = trips.ends
            self._end_notes = self._disagreeing_ends(table, starts, trips) if observed else []
        per_row = {"source": self.graph.sources[ends[:, 0]], "target": self.graph.targets[ends[:, 1]]}
        if not observed:
            first, last = ([quote(self.graph.ends[end]) for end in column] for column in ends.T)
            cut_off = ~self.paths.connects(**per_row)[case]
            table.reject(
                cut_off, None, lambda row: f"target {last[case[row]]} is unreachable from source {first[case[row]]}"
            )
        U, Y = self.features, trips.simple if trips and observed else None
        if self.context.columns:
            context = self.once_each(table, self.context.encode(table), starts, "the context")
            U = np.column_stack([np.ones((len(starts), int(not self.context.adds_up))), context])
        return Rows(
            U, Y, starts, per_row, shared=not self.context.columns, ends=ends, trips=trips if observed else None
        )

    def _disagreeing_ends(self, table: Table, starts: np.ndarray, trips: Trips) -> list[str]:
        """Say so if the columns of the ends mostly name something else, since edges and nodes often share numbers."""
        if not all(column in table for column in self.ends):
            return []
        known, differs = Index(self.graph.ends), np.zeros(len(starts), bool)
        for column, ends in zip(self.ends, trips.ends.T, strict=True):
            codes, cells = table.labels(column, allow_empty=True)
            differs |= np.array(known.find_each(cells))[codes[starts]] != ends
        if 2 * (count := np.sum(differs & trips.matched)) <= len(starts):
            return []
        what, other = ("edges", "nodes") if self.graph.ends_are_links else ("nodes", "edges")
        return [
            f"{' and '.join(map(quote, self.ends))} are not the first and last {what} in {count:,} of {len(starts):,} "
            f"trips, but predict reads them as {what}. Ends are edges with 'turns: true' and 'route_of: edges', "
            f"and else nodes; if these columns hold {other}, change that, or predict from a table without them"
        ]

    def _trips(self, table: Table, case: np.ndarray, observed: bool) -> Trips:
        """Match the table's trips. To be scored, a trip need not match: it then counts as wrongly predicted."""
        column, what = self.route or self.step, "edge" if self.of_edges else "node"
        if self.step:
            self.require(table, self.outcomes)
            for name in self.trip:
                table.labels(name)
        codes, cells = table.labels(column)
        groups = rows_in_order(table, case, self.order) if self.step else None
        faults: dict[str, dict[int, str]] = {}  # By kind, then by row or, for routes in one cell, by distinct cell.

        def steps() -> Iterator[list[int] | None]:
            known = np.array(self._steps.find_each(cells)) if groups else codes
            trip: Any
            for number, trip in enumerate(groups or cells):
                found, labels = (known[codes[trip]].tolist(), None) if groups else split(trip, self._steps)
                if -1 in found:
                    place = int(trip[found.index(-1)]) if groups else number
                    faults.setdefault("unknown", {})[place] = labels[found.index(-1)] if labels else cells[codes[place]]
                    yield None
                else:
                    yield found

        def failed(number: int, error: UnmatchedError) -> None:
            faults.setdefault(error.kind, {})[int(groups[number][error.step]) if groups else number] = str(error)

        if not observed and (self.graph.ends_are_links or not self.of_edges):  # Only the ends are needed.
            ends = np.array([(found[0], found[-1]) if found else (0, 0) for found in steps()]) % len(self.graph.ends)
            trips = Trips(ends, *[ends] * 4)
        else:
            trips = match_trips(steps(), self.graph, self.of_edges, self._keeps_loops, failed)
        self._unmatched = ""
        places = np.arange(len(table)) if groups else codes
        for kind, causes in faults.items():
            bad = np.isin(places, list(causes))
            cause = causes[places[bad.argmax()]]
            cause = self._steps.unknown(cause, what) + self._other_steps(cause) if kind == "unknown" else cause
            # Once the streets' directions are given, a trip against them is just a bad row.
            curable = kind == "parallel" or (
                kind == "direction" and not {"one_way", "two_way"} & set(self.network.edges)
            )
            if self.training or not observed or not trips.matched.any():
                table.reject(bad, column, lambda _: f"{cause}. {_CURES[kind]}" if curable else cause, curable)  # noqa: B023
            self._unmatched = self._unmatched or f"{table.where(int(bad.argmax()), column)}: {cause}"
        return trips if groups else trips.take(codes)

    def _other_steps(self, label: str) -> str:
        if self.of_edges:
            return " Trips that list nodes need 'route_of: nodes'" * (label in self.roads.nodes)
        return " Trips that list edges need 'route_of: edges'"

    def remarks(self, rows: Rows) -> list[str]:
        remarks, trips = [*self._network_notes, *self._end_notes], rows.trips
        if trips is None:
            return remarks
        endings = {"loops": ", which was cut out for fitting"} if self.training else {"gaps": "; they count as wrong"}
        for (kind, text), count in zip(REPAIRS.items(), trips.repairs.sum(axis=0), strict=True):
            remarks += [f"{count:,} of {len(rows):,} trips {text}{endings.get(kind, '')}"] * bool(count)
        if count := np.sum(~trips.matched):
            remarks.append(
                f"{count:,} of {len(rows):,} trips do not fit the network and count as wrong: {self._unmatched}"
            )
        return remarks

    def routes(self, rows: Rows, X: Any) -> list[list[int]]:
        """Return the links of each decision, in order."""
        entries = self.paths.decode(X, rows.per_row["source"], of="edges")
        return [self.graph.route(route, origin) for route, origin in zip(entries, rows.ends[:, 0], strict=True)]

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        roads, names = self.roads, np.array(self.graph.ends, dtype=object)
        if self.of_edges and roads.ids:
            steps = [[roads.ids[link] for link in links] for links in self.routes(rows, X)]
        else:
            starts = zip(names[rows.ends[:, 0]], self.routes(rows, X), strict=True)
            steps = [[start, *roads.named(roads.heads[links])] for start, links in starts]
        left_out = {table.names[table.index(column)] for column in self.ends if column in table}
        kept = [
            (name, cells[rows.starts])
            for name, cells in self.repeated_columns(table, self.trip)
            if name not in left_out
        ]
        routes = np.array([" > ".join(route) for route in steps], dtype=object)
        columns = [*kept, *zip(self.ends, names[rows.ends.T], strict=True), (self.route or "route", routes)]
        return columns + self._observed_routes(table, rows)

    def _observed_routes(self, table: Table, rows: Rows) -> Columns:
        """Return the trips as the table has them, if it does."""
        if self.route and self.route in table:
            return [(f"observed_{self.route}", table.text(self.route)[rows.starts])]
        if not self.step or not all(column in table for column in (self.step, *self.trip)):
            return []
        steps, order = table.text(self.step), self.order if self.order in table else ""
        trips = [" > ".join(steps[trip]) for trip in rows_in_order(table, self.units(table), order)]
        return [("observed_route", np.array(trips, dtype=object))]
