"""Routes through a directed graph."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from fyinv._support.arrays import (
    Decisions,
    FloatArray,
    Index,
    IntArray,
    as_floats,
    as_sparse,
    distinct_rows,
    one_of,
    row_dots,
    row_slices,
    row_sums,
    shallow_copy,
)
from fyinv.errors import InfeasibleError, InputError, UnboundedError
from fyinv.regions.base import Constraints, is_per_row
from fyinv.regions.jacobian import Jacobian, OperatorJacobian
from fyinv.regions.oracle.pool import OracleRegion
from fyinv.regions.paths._graph import Graph
from fyinv.regions.paths._routes import Network, plain_label

_LARGE = 1000
_PARTS = ("nodes", "edges")
_NO_LOGIT = (
    "the recursive logit does not exist for these costs: cycles cost so little that the sum of exp(−cost / lam) over "
    "ever longer walks is infinite. Raise the costs, as with a constant for each edge, or lower lam"
)


class Paths(OracleRegion):
    """Routes through a directed graph, as 0-1 vectors over its d edges.

    The graph may have cycles and parallel edges. No cycle may have a negative total cost. Above 1,000 edges,
    decisions are returned as SciPy sparse arrays.

    Parameters
    ----------
    edges : list of pairs
        The (tail, head) labels of each edge's nodes, in the order of the decision's entries.
    source, target : label, optional
        Where every route starts and ends. The per-row keywords of these names, of shape (n,), override them.
    no_through : list of labels
        Nodes at which a route may start or end, but which it may not pass, such as the centres of zones.

    Examples
    --------
    The direct street is the quicker only in the second row.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Paths
    >>> streets = Paths([("a", "b"), ("b", "c"), ("a", "c")], source="a", target="c")
    >>> routes = ForwardProblem(streets, Additive()).solve([0, 0, 0], [[1, 1, 3], [2, 2, 3]])
    >>> routes.tolist()
    [[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> streets.decode(routes)
    [['a', 'b', 'c'], ['a', 'c']]
    """

    keywords = ("source", "target")
    _insides = (*OracleRegion._insides, "_network", "_whole", "_graph", "_memory")
    invariance = "node potentials (a toll on entering a node, refunded on leaving it) and edges on no route"
    no_through: Any = ()
    #: In the copy that a fit works on, where each row's last projection ended, for the next to start from.
    _memory: FloatArray | None = None

    def __init__(
        self, edges: Iterable[Any], source: Hashable = None, target: Hashable = None, no_through: Iterable[Any] = ()
    ) -> None:
        self.edges: Any = edges
        self.no_through = no_through
        self.source, self.target = plain_label(source), plain_label(target)
        self._compile()

    def _compile(self) -> None:
        self._network = network = Network(self.edges, self.no_through)
        self.edges, self.no_through = network.edges, tuple(network.labels[len(network.numbers) :])
        self.shape = (len(self.edges),)
        self.sparse = len(self.edges) > _LARGE
        self._whole = self._graph = Graph(network.tails, network.heads, len(network.labels))
        for name, label in (("source", self.source), ("target", self.target)):
            if label is not None and network.number(label) is None:
                raise InputError(f"{name} {label!r} is not a node of the graph")
        if self.source is not None and self.target is not None:
            start = network.numbers[self.source]
            ends = start, int(network.arrivals(start, network.numbers[self.target]))
            if not self._whole.reached(ends[0])[ends[1]]:
                raise InfeasibleError(f"target {self.target!r} is unreachable from source {self.source!r}")
            self._graph = self._whole.between(*ends)

    @classmethod
    def from_networkx(
        cls, graph: Any, source: Hashable = None, target: Hashable = None, no_through: Iterable[Any] = ()
    ) -> Self:
        """Return the routes of a NetworkX graph.

        Parameters
        ----------
        graph : networkx.DiGraph or networkx.MultiDiGraph
            The network. The decision's entries follow ``graph.edges``.
        source, target : label, optional
            Where every route starts and ends, unless each row says.
        no_through : list of labels
            Nodes that a route may not pass.

        Returns
        -------
        Paths
            The region.

        Examples
        --------
        >>> import networkx as nx
        >>> from fyinv.regions import Paths
        >>> Paths.from_networkx(nx.DiGraph([("a", "b"), ("b", "c"), ("a", "c")]), "a", "c").entry_names()
        ['a -> b', 'a -> c', 'b -> c']
        """
        if not graph.is_directed():
            raise InputError("graph must be directed: pass graph.to_directed(), whose edges then order x")
        return cls(graph.edges(), source, target, no_through)

    def encode(self, routes: Iterable[Sequence[Hashable]], of: str = "nodes") -> sparse.csr_array:
        """Turn routes into decisions that a fit takes as ``Y``.

        Parameters
        ----------
        routes : list of lists
            The n routes.
        of : {"nodes", "edges"}
            Whether a route lists its nodes, or its positions in ``edges``, which tell parallel ones apart.

        Returns
        -------
        sparse array of shape (n, d)
            How often each route uses each edge.

        Examples
        --------
        >>> from fyinv.regions import Paths
        >>> streets = Paths([("a", "b"), ("b", "c"), ("a", "c")], source="a", target="c")
        >>> streets.encode([["a", "b", "c"], ["a", "c"]]).toarray().tolist()
        [[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
        """
        return self._network.encode(routes, one_of("of", of, _PARTS))

    def decode(self, decisions: Any, source: Any = None, target: Any = None, of: str = "nodes") -> list[list[Any]]:
        """Turn decisions, such as those of ``predict``, into routes.

        Parameters
        ----------
        decisions : array or sparse array of shape (n, d)
            How often each route uses each edge.
        source : label or list of n labels, optional
            Where the routes start. Only a route with no edges, or one that returns to its start, needs it.
        target : label or list of n labels, optional
            Has no effect; it is accepted so that the per-row keywords can be passed as they are.
        of : {"nodes", "edges"}
            Whether to list a route's nodes, or its positions in ``edges``.

        Returns
        -------
        list of lists
            The n routes, each in the order of travel.

        Examples
        --------
        >>> from fyinv.regions import Paths
        >>> streets = Paths([("a", "b"), ("b", "c"), ("a", "c")], source="a", target="c")
        >>> streets.decode([[1, 1, 0], [0, 0, 1]])
        [['a', 'b', 'c'], ['a', 'c']]
        >>> streets.decode([[1, 1, 0], [0, 0, 1]], of="edges")
        [[0, 1], [2]]
        """
        one_of("of", of, _PARTS)
        rows = as_sparse("X", decisions if sparse.issparse(decisions) else np.atleast_2d(as_floats("X", decisions)))
        n = rows.shape[0]
        if rows.shape[1] != len(self.edges):
            raise InputError(f"X must have one column for each of the {len(self.edges)} edges, got {rows.shape}")
        origins = None if source is None else np.broadcast_to(self._nodes("source", source, n), n)
        routes = self._network.decode(rows, origins)
        if of == "edges":
            return routes
        starts = [self.source] * n if origins is None else [self._network.labels[node] for node in origins]
        return [self._network.nodes_along(route, start) for route, start in zip(routes, starts, strict=True)]

    def count_rows(self, row: dict[str, Any]) -> int | None:
        return super().count_rows({name: value for name, value in row.items() if not self._is_label(value)})

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        sources, targets = self._numbered_ends(row, self.n)
        if any(value is not None for value in row.values()):
            pairs = np.broadcast_arrays(sources, targets)
            for bad in np.flatnonzero(~self._whole.connects(*pairs))[:1]:
                source, target = (self._network.labels[nodes[bad]] for nodes in pairs)
                raise self.row_error(InfeasibleError, bad, f"target {target!r} is unreachable from source {source!r}")
            self._graph = self._whole
        self.pooled = self.sparse or not self._graph.acyclic
        return {"source": sources, "target": targets}

    def connects(self, source: Any, target: Any) -> np.ndarray:
        """Say for each pair of a source and a target whether any route joins them.

        Parameters
        ----------
        source, target : label or list of n labels
            The pairs' ends.

        Returns
        -------
        array of bool, of shape (n,)
            Whether each target can be reached.

        Examples
        --------
        >>> from fyinv.regions import Paths
        >>> streets = Paths([("a", "b"), ("b", "c"), ("a", "c")], source="a", target="c")
        >>> streets.connects(["a", "c"], "b").tolist()
        [True, False]
        """
        row = {"source": source, "target": target}
        return self._whole.connects(*np.broadcast_arrays(*self._numbered_ends(row, self.count_rows(row) or 1)))

    def _numbered_ends(self, row: dict[str, Any], n: int) -> tuple[IntArray, IntArray]:
        sources, targets = (
            self._nodes(name, getattr(self, name) if row.get(name) is None else row[name], n) for name in self.keywords
        )
        return sources, self._network.arrivals(sources, targets)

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
        return self._network.numbered(name, labels)

    def _ends(self, rows: Any = slice(None)) -> list[IntArray]:
        return [self._graph.rank[np.broadcast_to(self.rows[name], self.n)[rows]] for name in self.keywords]

    def check_decisions(self, decisions: Decisions) -> None:
        # Fractions show additive noise or averaged flows, which need not be routes.
        values = decisions.data if self.sparse else decisions
        if all((values[part] == np.rint(values[part])).all() for part in row_slices(len(values), 1)):
            cause = "Y is not a route from its source to its target"
            cause += ", or passes a node of no_through" * bool(self.no_through)
            flows = self._classify(decisions)[0] if self.sparse else self._balanced(decisions)
            self.refuse_rows(~flows, InputError, cause)

    def _balanced(self, decisions: FloatArray) -> np.ndarray:
        """Say for each dense row whether it is a flow from its source to its target, sooner than ``_classify``."""
        sources, targets, found = *(np.broadcast_to(self.rows[name], self.n) for name in self.keywords), []
        for rows in row_slices(self.n, self.d):
            part = decisions[rows]
            surplus, own = self._network.balance @ part.T, np.arange(len(part))
            surplus[sources[rows], own] -= 1
            surplus[targets[rows], own] += 1
            found.append(~surplus.any(axis=0) & (part.min(axis=1) >= 0))
        return np.concatenate(found)

    def _classify(self, decisions: Decisions) -> np.ndarray:
        ends = (np.broadcast_to(self.rows[name], self.n) for name in self.keywords)
        return self._network.classify(sparse.csr_array(decisions), *ends)

    def known_vertices(self, decisions: Decisions) -> tuple[sparse.csr_array, IntArray]:
        # A route that meets a node twice lies outside the hull of simple paths.
        simple = self._classify(decisions).all(axis=0)
        return sparse.csr_array(decisions)[simple], np.flatnonzero(simple)

    def loops(self, decisions: Decisions) -> np.ndarray:
        """Say for each row whether its decision is a walk that meets a node twice, which no costs make best."""
        flows, simple = self._classify(decisions)
        return flows & ~simple

    def junctions(self) -> IntArray:
        """Return the number of the node that each edge enters. On a graph of turns, that is the link."""
        return self._network.heads

    def maximize(self, scores: FloatArray) -> Decisions:
        self.check_scores(scores)
        found = self._search(scores, None, np.arange(self.n))
        return found if self.sparse else found.toarray()

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        return self._search(scores[None], None, np.array([row])).toarray()[0]

    def candidates(self, points: FloatArray, x: sparse.csr_array, rows: IntArray) -> sparse.csr_array:
        return self._search(points, x, rows)

    def _search(self, scores: FloatArray, tolls: sparse.csr_array | None, rows: IntArray) -> sparse.csr_array:
        from fyinv.regions.paths._search import best_routes

        return best_routes(self._graph, self.sparse, distinct_rows(scores), self._ends(rows), tolls)

    def check_scores(self, scores: FloatArray) -> None:
        if self._graph.acyclic:
            return
        from fyinv.regions.paths._dijkstra import negative_cycle

        row, edge = negative_cycle(self._graph.arcs, distinct_rows(scores))
        if row >= 0:
            cause = (
                f"the costs make a cycle through the edge {self.edges[edge]!r} negative, so no route is best. "
                "InverseOptimizer keeps costs from being negative; so do non-negative features, sense='min' and "
                "bounds=(0, None)"
            )
            raise self.row_error(UnboundedError, row, cause)

    def _project(self, points: FloatArray, differentiate: bool) -> tuple[Decisions, Any]:
        if self.pooled:
            return super()._project(points, differentiate)
        from fyinv.regions.paths._projection import linearize, project

        arguments = self._graph, distinct_rows(points), self._ends()
        return linearize(*arguments) if differentiate else (project(*arguments, self._memory), None)

    def restricted(self, decisions: Decisions) -> Self:
        if self.pooled:
            return super().restricted(decisions)
        from fyinv.regions.paths._projection import new_memory

        other = shallow_copy(self)
        other._memory = new_memory(self._graph, self.n)
        return other

    def take(self, index: Index) -> Self:
        part = super().take(index)
        part._memory = None
        return part

    def nearest(self, point: FloatArray) -> Decisions:
        # With cycles, shared edges are free rather than rewarded, so that no cycle is negative.
        scores = 2 * point - 1 if self._graph.acyclic else np.minimum(2 * point - 1, 0.0)
        return self.maximize(np.broadcast_to(scores, (self.n, self.d)))

    def softmax(self, scores: FloatArray) -> tuple[FloatArray, Jacobian]:
        from fyinv.regions.paths._entropy import differentiate_rows, softmax_rows

        if not self._graph.acyclic:
            blocks = self._walks(scores)
            return np.vstack([part.flows for _, part in blocks]), OperatorJacobian(
                lambda changes: np.vstack([part.differentiate(changes[rows]) for rows, part in blocks])
            )
        arcs = self._graph.arcs
        flows, shares = softmax_rows(arcs, distinct_rows(scores), *self._ends())
        return flows, OperatorJacobian(lambda changes: differentiate_rows(arcs, flows, shares, distinct_rows(changes)))

    def _walks(self, scores: FloatArray) -> list[tuple[slice, Any]]:
        from fyinv.regions.paths._walks import walks

        try:
            return walks(
                self._network.tails, self._network.heads, self._graph.size, distinct_rows(scores), self._ends()
            )
        except UnboundedError as error:
            raise self.row_error(UnboundedError, error.row or 0, _NO_LOGIT) from None

    def negentropy(self, decisions: Decisions) -> FloatArray:
        flows = np.maximum(decisions, 0.0)
        visits = flows @ self._network.exits
        if self._graph.acyclic:
            return row_sums(xlogy(flows, flows)) - row_sums(xlogy(visits, visits))
        visits[np.arange(self.n), self._ends()[1]] += 1  # To stop is one of the choices at the target.
        # One walk is certain even if it has loops, so that its loss is minus its log-probability.
        mixed = (flows != np.rint(flows)).any(axis=1)
        return mixed * (row_sums(xlogy(flows, flows)) - row_sums(xlogy(visits, visits)))

    def log_probability(self, decisions: Any, costs: Any, source: Any = None, target: Any = None) -> FloatArray:
        """Return the log-probability of each route when a route's probability is proportional to exp(−its cost).

        On a graph with cycles this is the recursive logit.

        Parameters
        ----------
        decisions : array or sparse array of shape (n, d)
            The routes.
        costs : array of shape (d,) or (n, d)
            The edges' costs. For a fit with ``regularizer="entropy"``, they are the model's divided by its λ.
        source, target : label or list of n labels, optional
            The routes' ends, if they are not the region's own.

        Returns
        -------
        array of shape (n,)
            The natural logarithms.

        Examples
        --------
        The direct street is dearer by 1.

        >>> import numpy as np
        >>> from fyinv.regions import Paths
        >>> streets = Paths([("a", "b"), ("b", "c"), ("a", "c")], source="a", target="c")
        >>> np.exp(streets.log_probability([[1, 1, 0], [0, 0, 1]], [1, 1, 3])).round(2).tolist()
        [0.73, 0.27]
        """
        routes, scores = as_sparse("decisions", decisions), -np.atleast_2d(as_floats("costs", costs))
        n, d = routes.shape
        if scores.shape not in ((1, d), (n, d)):
            raise InputError(f"costs must have shape ({d},) or ({n}, {d}), got {np.shape(costs)}")
        bound, scores, found = self.bind(n, (d,), source=source, target=target), np.broadcast_to(scores, (n, d)), []
        bound.refuse_rows(~bound._classify(routes)[0], InputError, "it is not a route from its source to its target")
        for rows in row_slices(n, d):
            part = bound.take(rows)
            flows = part.softmax(scores[rows])[0]
            found.append(row_dots(scores[rows], routes[rows].toarray() - flows) + part.negentropy(flows))
        return np.concatenate(found)

    def ranges(self) -> tuple[float, float]:
        return 0.0, 1.0

    def constraints(self, row: int) -> Constraints:
        """Return flow conservation on the edges that the row can use, without the one redundant node."""
        source, target = (int(self.row_value(name, row)) for name in self.keywords)
        own = (self._network.labels[source], self._network.labels[target]) == (self.source, self.target)
        graph = self._graph if own and self._graph is not self._whole else self._whole.between(source, target)
        usable = np.zeros(self.d, bool)
        usable[graph.arcs.edge] = True
        nodes = np.unique(self._network.tails[usable])
        balance = sparse.csr_array(self._network.balance[nodes] @ sparse.diags_array(usable * 1.0))
        balance.eliminate_zeros()
        equalities = (balance, (nodes == source) * 1.0) if len(nodes) else None
        return Constraints(np.zeros(self.d), np.where(usable, np.inf, 0.0), equalities)

    def supports(self, operation: str) -> bool:
        return self._graph.acyclic if operation == "perturb" else super().supports(operation)

    @property
    def name(self) -> str:
        return "Paths" if self._graph.acyclic else "Paths on a graph with cycles"

    def entry_names(self) -> list[str]:
        return [f"{tail} -> {head}" for tail, head in self.edges]

    def describe(self) -> dict[str, Any]:
        edges = [list(pair) for pair in self.edges]
        closed = {"no_through": list(self.no_through)} if self.no_through else {}
        return {"kind": "paths", "edges": edges, "source": self.source, "target": self.target} | closed
