"""Routes through a directed graph."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from fyinv._support.arrays import Decisions, FloatArray, IntArray, as_floats, as_sparse, distinct_rows, row_sums
from fyinv.errors import InfeasibleError, InputError, UnboundedError
from fyinv.regions.base import Constraints, is_per_row
from fyinv.regions.jacobian import Jacobian, OperatorJacobian
from fyinv.regions.oracle.faces import face_jacobian, sparse_rows
from fyinv.regions.oracle.pool import OracleRegion
from fyinv.regions.paths._graph import Graph
from fyinv.regions.paths._routes import Network, plain_label

_LARGE = 1000


class Paths(OracleRegion):
    """Routes from ``source`` to ``target``, as 0-1 vectors over ``edges``, which lists (tail, head) labels.

    The graph may have cycles and parallel edges, and the endpoints may be given per row. No cycle may have a
    negative total cost. Above 1,000 edges, decisions are returned as SciPy sparse arrays.
    """

    keywords = ("source", "target")
    _insides = (*OracleRegion._insides, "_network", "_whole", "_graph")
    invariance = "node potentials (a toll on entering a node, refunded on leaving it) and edges on no route"

    def __init__(self, edges: Iterable[Any], source: Hashable = None, target: Hashable = None) -> None:
        self.edges: Any = edges
        self.source, self.target = plain_label(source), plain_label(target)
        self._compile()

    def _compile(self) -> None:
        self._network = network = Network(self.edges)
        self.edges = network.edges
        self.shape = (len(self.edges),)
        self.sparse = len(self.edges) > _LARGE
        self._whole = self._graph = Graph(network.tails, network.heads, len(network.labels))
        for name, label in (("source", self.source), ("target", self.target)):
            if label is not None and network.number(label) is None:
                raise InputError(f"{name} {label!r} is not a node of the graph")
        if self.source is not None and self.target is not None:
            ends = network.numbers[self.source], network.numbers[self.target]
            if not self._whole.reached(ends[0])[ends[1]]:
                raise InfeasibleError(f"target {self.target!r} is unreachable from source {self.source!r}")
            self._graph = self._whole.between(*ends)

    @classmethod
    def from_networkx(cls, graph: Any, source: Hashable = None, target: Hashable = None) -> Self:
        """Return the routes of a directed NetworkX graph or multigraph; x follows ``graph.edges``."""
        if not graph.is_directed():
            raise InputError("graph must be directed: pass graph.to_directed(), whose edges then order x")
        return cls(graph.edges(), source, target)

    def encode(self, routes: Iterable[Sequence[Hashable]]) -> sparse.csr_array:
        """Return lists of nodes as a sparse (n, d) array. An edge that is driven twice counts twice."""
        return self._network.encode(routes)

    def decode(self, decisions: Any, source: Any = None, target: Any = None) -> list[list[Hashable]]:
        """Return each row of ``decisions`` as a list of nodes. Only a route with no edges needs its ``source``."""
        rows = as_sparse("X", decisions if sparse.issparse(decisions) else np.atleast_2d(as_floats("X", decisions)))
        n = rows.shape[0]
        if rows.shape[1] != len(self.edges):
            raise InputError(f"X must have one column for each of the {len(self.edges)} edges, got {rows.shape}")
        origins = None if source is None else np.broadcast_to(self._nodes("source", source, n), n)
        routes = []
        for row in range(n):
            entries = slice(rows.indptr[row], rows.indptr[row + 1])
            counts = np.rint(rows.data[entries])
            whole = np.allclose(counts, rows.data[entries], atol=1e-6) and (counts >= 0).all()
            edges = rows.indices[entries].repeat(counts.clip(0).astype(np.int64))
            route = self._network.walk(edges, None if origins is None else int(origins[row])) if whole else None
            if route is None:
                raise InputError(f"row {row}: the edges do not form one route", row)
            routes.append(route or ([] if self.source is None else [self.source]))
        return routes

    def count_rows(self, row: dict[str, Any]) -> int | None:
        return super().count_rows({name: value for name, value in row.items() if not self._is_label(value)})

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        sources = self._nodes("source", self.source if row.get("source") is None else row["source"], self.n)
        targets = self._nodes("target", self.target if row.get("target") is None else row["target"], self.n)
        if any(value is not None for value in row.values()):
            pairs = np.broadcast_arrays(sources, targets)
            for bad in np.flatnonzero(~self._whole.connects(*pairs))[:1]:
                source, target = (self._network.labels[nodes[bad]] for nodes in pairs)
                raise self.row_error(InfeasibleError, bad, f"target {target!r} is unreachable from source {source!r}")
            self._graph = self._whole
        self.pooled = self.sparse or not self._graph.acyclic
        return {"source": sources, "target": targets}

    def _is_label(self, value: Any) -> bool:
        return not is_per_row(value) or (
            isinstance(value, tuple | frozenset) and self._network.number(value) is not None
        )

    def _nodes(self, name: str, labels: Any, n: int) -> IntArray:
        if labels is None:
            raise InputError(f"Paths needs a {name}: give it when building the region, or per row as {name}=...")
        if self._is_label(labels):
            labels = [labels]
        elif len(labels) != n:
            raise InputError(f"{name} must have one node for each of the {n} rows, got {len(labels)}")
        numbers = []
        for row, label in enumerate(labels):
            numbers.append(self._network.number(label))
            if numbers[-1] is None:
                raise InputError(f"row {row}: {name} {plain_label(label)!r} is not a node of the graph", row)
        return np.array(numbers, dtype=np.int64)

    def _ends(self, rows: Any = slice(None)) -> list[IntArray]:
        return [self._graph.rank[np.broadcast_to(self.rows[name], self.n)[rows]] for name in self.keywords]

    def check_decisions(self, decisions: Decisions) -> None:
        # Fractions show additive noise or averaged flows, which need not be routes.
        values = decisions.data if self.sparse else decisions
        if (values == np.rint(values)).all():
            self.refuse_rows(~self._are_flows(decisions), InputError, "Y is not a route from its source to its target")

    def _are_flows(self, decisions: Decisions) -> Any:
        ends = np.column_stack([np.broadcast_to(self.rows[name], self.n) for name in self.keywords]).ravel()
        supply = sparse_rows(np.full(self.n, 2), ends, np.tile([1.0, -1.0], self.n), self._graph.size)
        negative = row_sums(decisions < 0) if decisions.min() < 0 else 0
        return row_sums(abs(decisions @ self._network.incidence - supply)) + negative < 1e-9

    def known_vertices(self, decisions: Decisions) -> tuple[sparse.csr_array, IntArray]:
        # A route that meets a node twice lies outside the hull of simple paths.
        rows = sparse.csr_array(decisions)
        exits = rows @ self._network.incidence.maximum(0)
        degrees = rows @ abs(self._network.incidence)
        simple = (row_sums(exits > 1) == 0) & (row_sums(degrees > 2) == 0) & self._are_flows(rows)
        return rows[simple], np.flatnonzero(simple)

    def maximize(self, scores: FloatArray) -> Decisions:
        self.check_scores(scores)
        found = self._search(scores, None, np.arange(self.n))
        return found if self.sparse else found.toarray()

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        return self._search(scores[None], None, np.array([row])).toarray()[0]

    def candidates(self, points: FloatArray, x: sparse.csr_array, rows: IntArray) -> sparse.csr_array:
        return self._search(points, x, rows)

    def _search(self, scores: FloatArray, tolls: sparse.csr_array | None, rows: IntArray) -> sparse.csr_array:
        from fyinv._support.compiled import over_rows
        from fyinv.regions.paths import _acyclic, _dijkstra

        arguments = [self._graph.arcs, distinct_rows(scores), *self._ends(rows)]
        search = _acyclic.best_paths
        if tolls is not None or not self._graph.acyclic:
            tolls = sparse.csr_array((len(rows), self.d)) if tolls is None else tolls
            arguments += [tolls.indptr.astype(np.int64), tolls.indices.astype(np.int64), tolls.data]
            search = _dijkstra.best_paths
        blocks = over_rows(lambda *block: search(*arguments, *block), len(rows), least=1 + 100_000 // self.d)
        lengths, edges = map(np.concatenate, zip(*blocks, strict=True))
        return sparse_rows(lengths, edges, np.ones(len(edges)), self.d).sorted_indices()

    def check_scores(self, scores: FloatArray) -> None:
        if self._graph.acyclic:
            return
        from fyinv.regions.paths._dijkstra import negative_cycle

        row, edge = negative_cycle(self._graph.arcs, distinct_rows(scores))
        if row >= 0:
            cause = (
                f"the costs make a cycle through the edge {self.edges[edge]!r} negative, so no route is best. "
                "Keep costs from being negative, as with non-negative features, sense='min' and bounds=(0, None)"
            )
            raise self.row_error(UnboundedError, row, cause)

    def _project(self, points: FloatArray, differentiate: bool) -> tuple[Decisions, Any]:
        if self.pooled:
            return super()._project(points, differentiate)
        from fyinv._support.compiled import over_rows
        from fyinv.regions.paths._acyclic import project_rows

        nearest = np.zeros((self.n, self.d))
        arguments = self._graph.arcs, distinct_rows(points), *self._ends(), nearest, differentiate
        blocks = over_rows(lambda *block: project_rows(*arguments, *block), self.n, least=1 + 20_000 // self.d)
        if not differentiate:
            return nearest, None
        lengths, edges, ranks, basis = map(np.concatenate, zip(*blocks, strict=True))
        return nearest, face_jacobian(lengths, edges, ranks, basis, self.d)

    def nearest(self, point: FloatArray) -> Decisions:
        # With cycles, shared edges are free rather than rewarded, so that no cycle is negative.
        scores = 2 * point - 1 if self._graph.acyclic else np.minimum(2 * point - 1, 0.0)
        return self.maximize(np.broadcast_to(scores, (self.n, self.d)))

    def softmax(self, scores: FloatArray) -> tuple[FloatArray, Jacobian]:
        from fyinv.regions.paths._entropy import differentiate_rows, softmax_rows

        arcs = self._graph.arcs
        flows, shares = softmax_rows(arcs, distinct_rows(scores), *self._ends())
        return flows, OperatorJacobian(lambda changes: differentiate_rows(arcs, flows, shares, distinct_rows(changes)))

    def negentropy(self, decisions: Decisions) -> FloatArray:
        flows = np.maximum(decisions, 0.0)
        visits = flows @ self._network.incidence.maximum(0)
        return row_sums(xlogy(flows, flows)) - row_sums(xlogy(visits, visits))

    def constraints(self, row: int) -> Constraints:
        """Return flow conservation on the edges that the row can use, without the one redundant node."""
        source, target = (int(self.row_value(name, row)) for name in self.keywords)
        own = (self._network.labels[source], self._network.labels[target]) == (self.source, self.target)
        graph = self._graph if own and self._graph is not self._whole else self._whole.between(source, target)
        usable = np.zeros(self.d, bool)
        usable[graph.arcs.edge] = True
        nodes = np.unique(self._network.tails[usable])
        balance = sparse.csr_array(self._network.incidence.T.tocsr()[nodes] @ sparse.diags_array(usable * 1.0))
        balance.eliminate_zeros()
        equalities = (balance, (nodes == source) * 1.0) if len(nodes) else None
        return Constraints(np.zeros(self.d), np.where(usable, np.inf, 0.0), equalities)

    def supports(self, operation: str) -> bool:
        return self._graph.acyclic if operation in ("softmax", "perturb") else super().supports(operation)

    @property
    def name(self) -> str:
        return "Paths" if self._graph.acyclic else "Paths on a graph with cycles"

    def entry_names(self) -> list[str]:
        return [f"{tail} -> {head}" for tail, head in self.edges]

    def describe(self) -> dict[str, Any]:
        edges = [list(pair) for pair in self.edges]
        return {"kind": "paths", "edges": edges, "source": self.source, "target": self.target}
