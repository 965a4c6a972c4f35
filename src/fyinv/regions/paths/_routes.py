"""Node labels, and converting between lists of nodes or edges and decision vectors."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import IntArray, row_slices, row_sums
from fyinv._support.faults import row_error
from fyinv.errors import InputError
from fyinv.regions.oracle.faces import sparse_rows


class Network:
    """Labelled edges. Nodes are numbered in order of appearance, so nothing depends on hashing or sorting.

    A node of ``no_through`` has a second number, its ``arrival``, which edges enter and none leaves.
    """

    def __init__(self, edges: Any, no_through: Any = ()) -> None:
        self.edges: list[tuple[Hashable, Hashable]] = []
        self.numbers: dict[Hashable, int] = {}
        numbers = self.numbers
        ends: list[int] = []
        edges = edges.tolist() if isinstance(edges, np.ndarray) else edges
        if not isinstance(edges, Iterable):
            raise InputError(f"edges must list (tail, head) pairs, got {edges!r}")
        for position, pair in enumerate(edges.itertuples(index=False) if hasattr(edges, "itertuples") else edges):
            try:
                tail, head = map(plain_label, None if isinstance(pair, str) else pair)  # type: ignore[arg-type]
                ends += numbers.setdefault(tail, len(numbers)), numbers.setdefault(head, len(numbers))
            except (TypeError, ValueError):
                raise InputError(f"edge {position} must be a (tail, head) pair of labels, got {pair!r}") from None
            if tail != tail or head != head or tail is None or head is None:
                raise InputError(f"edge {position} has a missing node: {pair!r}")
            self.edges.append((tail, head))
        if not ends:
            raise InputError("edges is empty")
        self.tails, self.heads = np.array(ends, dtype=np.int64).reshape(-1, 2).T.copy()
        self.labels = list(self.numbers)
        if isinstance(no_through, str) or not isinstance(no_through, Iterable):
            raise InputError(f"no_through must list nodes, got {no_through!r}")
        self.arrival = np.arange(len(self.labels))
        for label in no_through:
            node = self.number(label)
            if node is None:
                raise InputError(f"no_through lists {plain_label(label)!r}, which is not a node of the graph")
            if self.arrival[node] == node:
                self.arrival[node] = len(self.labels)
                self.labels.append(self.labels[node])
        self.heads = self.arrival[self.heads]

    def numbered(self, name: str, labels: Any) -> IntArray:
        """Return the number of each row's node; ``name`` is what an error calls it."""
        plain = labels.tolist() if hasattr(labels, "tolist") else list(labels)
        try:
            return np.fromiter(map(self.numbers.__getitem__, plain), np.int64, len(plain))
        except (KeyError, TypeError):
            numbers = [self.number(label) for label in plain]
        if None in numbers:
            row = numbers.index(None)
            raise row_error(InputError, row, f"{name} {plain_label(plain[row])!r} is not a node of the graph")
        return np.array(numbers, dtype=np.int64)

    def arrivals(self, sources: Any, targets: Any) -> IntArray:
        """Return the numbers at which routes from ``sources`` reach ``targets``."""
        return (
            targets
            if len(self.labels) == len(self.arrival)
            else np.where(sources == targets, targets, self.arrival[targets])
        )

    def number(self, label: Any) -> int | None:
        """Return the number of the node with this label, if there is one."""
        try:
            return self.numbers.get(plain_label(label))
        except TypeError:
            return None

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """The (d, nodes) matrix with 1 at each edge's tail and −1 at its head."""
        edges = np.tile(np.arange(len(self.edges)), 2)
        signs = np.repeat([1.0, -1.0], len(self.edges))
        nodes = np.concatenate([self.tails, self.heads])
        return sparse.csr_array((signs, (edges, nodes)), (len(self.edges), len(self.labels)))

    @cached_property
    def exits(self) -> sparse.csr_array:
        """The (d, nodes) matrix with 1 at each edge's tail, even if that is also its head."""
        return sparse_rows(np.ones(len(self.edges), np.int64), self.tails, np.ones(len(self.edges)), len(self.labels))

    @cached_property
    def _positions(self) -> dict[tuple[Hashable, Hashable], list[int]]:
        positions: dict[tuple[Hashable, Hashable], list[int]] = {}
        for position, pair in enumerate(self.edges):
            positions.setdefault(pair, []).append(position)
        return positions

    def encode(self, routes: Iterable[Sequence[Any]], of: str) -> sparse.csr_array:
        """Return how often each route uses each edge."""
        starts, columns = [0], []
        for row, route in enumerate(routes):
            try:
                if isinstance(route, str) or not isinstance(route, Iterable):
                    raise InputError(f"a route must be a list of {of}, got {route!r}")
                steps = [plain_label(step) for step in route]
                edges = self._edges_between(steps) if of == "nodes" else self._checked_positions(steps)
                self._check_joined(edges)
            except InputError as error:
                raise row_error(InputError, row, str(error)) from None
            columns += edges
            starts.append(len(columns))
        counts = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(starts) - 1, len(self.edges)))
        counts.sum_duplicates()
        return counts

    def _edges_between(self, nodes: list[Hashable]) -> list[int]:
        if not nodes:
            raise InputError("the route is empty")
        for node in nodes:
            if self.number(node) is None:
                raise InputError(f"the route visits {node!r}, which is not in the graph")
        edges = []
        for step in pairwise(nodes):
            matches = self._positions.get(step, [])
            if len(matches) != 1:
                cause = (
                    "parallel edges join them, so list its edges, with of='edges'" if matches else "no edge joins them"
                )
                raise InputError(f"the route goes from {step[0]!r} to {step[1]!r}, but {cause}")
            edges.append(matches[0])
        return edges

    def _checked_positions(self, edges: list[Any]) -> list[int]:
        for edge in edges:
            if type(edge) is not int or not 0 <= edge < len(self.edges):
                raise InputError(f"{edge!r} is not a position in edges, a whole number from 0 to {len(self.edges) - 1}")
        return edges

    def _check_joined(self, edges: list[int]) -> None:
        for step in np.flatnonzero(self.heads[edges[:-1]] != self.tails[edges[1:]])[:1]:
            last, following = edges[step : step + 2]
            end, start = self.edges[last][1], self.edges[following][0]
            if end == start:
                raise InputError(f"the route passes through {end!r}, which no_through forbids")
            raise InputError(f"edge {last} ends at {end!r}, but the next one, {following}, starts at {start!r}")

    @cached_property
    def balance(self) -> sparse.csr_array:
        """Maps flows on the edges to what each node sends less what it receives."""
        return self.incidence.T.tocsr()

    def classify(self, decisions: sparse.csr_array, sources: IntArray, targets: IntArray) -> np.ndarray:
        """Say for each row whether it is a flow from its source to its target, and whether it meets no node twice."""
        found, exits, touches = [], self.exits, 2 * self.exits - self.incidence
        for rows in row_slices(len(sources), 1):  # In pieces, since each product is as large as the routes.
            part, ends = decisions[rows], np.column_stack([sources[rows], targets[rows]]).ravel()
            supply = sparse_rows(np.full(len(ends) // 2, 2), ends, np.resize([1.0, -1.0], len(ends)), len(self.labels))
            faults = row_sums(abs(part @ self.incidence - supply)) + row_sums(part < 0)
            repeats = row_sums(part @ exits > 1 + 1e-9) + row_sums(part @ touches > 2 + 1e-9)
            repeats += row_sums(part) * (sources[rows] == targets[rows])
            found.append([faults < 1e-9, repeats == 0])
        return np.concatenate(found, axis=1)

    def decode(self, rows: sparse.csr_array, sources: IntArray | None) -> list[list[int]]:
        """Return each row's edges in the order in which they are driven."""
        routes = []
        for row in range(rows.shape[0]):
            entries = slice(rows.indptr[row], rows.indptr[row + 1])
            counts = np.rint(rows.data[entries])
            whole = ((abs(counts - rows.data[entries]) <= 1e-5) & (counts >= 0)).all()
            edges = rows.indices[entries].repeat(counts.clip(0).astype(np.int64))
            route = self._walk(edges, None if sources is None else int(sources[row])) if whole else None
            if route is None:
                raise row_error(InputError, row, "the edges do not form one route")
            routes.append(route)
        return routes

    def nodes_along(self, edges: list[int], source: Hashable) -> list[Hashable]:
        """Return a route's nodes. Without edges it stays at ``source``, if that is known."""
        if not edges:
            return [] if source is None else [source]
        return [self.edges[edges[0]][0], *(self.edges[edge][1] for edge in edges)]

    def _walk(self, edges: IntArray, source: int | None) -> list[int] | None:
        """Return ``edges`` in the order of a walk that uses each once (Hierholzer's method), if there is one."""
        if not len(edges):
            return []
        if source is None:
            surplus = np.bincount(self.tails[edges], minlength=len(self.labels))
            np.subtract.at(surplus, self.heads[edges], 1)
            source = int(surplus.argmax() if surplus.any() else self.tails[edges[0]])
        exits: dict[int, list[tuple[int, int]]] = {}
        for edge, tail, head in np.column_stack([edges, self.tails[edges], self.heads[edges]])[::-1].tolist():
            exits.setdefault(tail, []).append((edge, head))
        stack, order = [(-1, source)], []
        while stack:
            if exits.get(stack[-1][1]):
                stack.append(exits[stack[-1][1]].pop())
            else:
                order.append(stack.pop()[0])
        order = order[-2::-1]
        whole = len(order) == len(edges) and self.tails[order].tolist() == [source, *self.heads[order[:-1]].tolist()]
        return order if whole else None


def plain_label(label: Any) -> Any:
    """Return a label as plain Python: NumPy scalars unwrapped, and lists and arrays as tuples."""
    if type(label) in (int, str):
        return label
    if isinstance(label, list | tuple | np.ndarray):
        return tuple(plain_label(part) for part in label) if getattr(label, "ndim", 1) else label.item()  # type: ignore[union-attr]
    return label.item() if isinstance(label, np.generic) else label
