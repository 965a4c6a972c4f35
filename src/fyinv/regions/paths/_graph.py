"""A directed graph in the arrays that the compiled searches read."""

from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fyinv._support.arrays import IntArray


class Arcs(NamedTuple):
    """Edges grouped by head: node v is entered by the arcs ``first[v]`` to ``first[v + 1]``, in the user's order.

    ``edge`` is each arc's position in the decision vector. On an acyclic graph every tail is below its head.
    """

    first: IntArray
    tail: IntArray
    head: IntArray
    edge: IntArray


class Graph:
    """Some of the edges of a graph with nodes 0 to ``size`` − 1; ``rank`` renumbers the nodes for ``arcs``."""

    def __init__(self, tails: IntArray, heads: IntArray, size: int, edges: IntArray | None = None) -> None:
        self._tails, self._heads, self.size = tails, heads, size
        edges = np.flatnonzero(tails != heads) if edges is None else edges
        self._edges = edges
        self._adjacency = sparse.csr_array((np.ones(len(edges)), (tails[edges], heads[edges])), (size, size))
        count, self._component = csgraph.connected_components(self._adjacency, connection="strong")
        self.acyclic = count == size
        self.rank = self._topological_ranks() if self.acyclic else np.arange(size)
        edges = edges[np.argsort(self.rank[heads[edges]], kind="stable")]
        head = self.rank[heads[edges]]
        self.arcs = Arcs(np.searchsorted(head, np.arange(size + 1)), self.rank[tails[edges]], head, edges)
        #: What searches have prepared. Each value is replaced whole, so threads may share it without a lock.
        self.prepared: dict[str, Any] = {}

    def _topological_ranks(self) -> IntArray:
        sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(self.size), ()))
        for tail, head in zip(self._tails[self._edges].tolist(), self._heads[self._edges].tolist(), strict=True):
            sorter.add(head, tail)
        return np.argsort(list(sorter.static_order()))

    def reached(self, node: int, backwards: bool = False) -> np.ndarray:
        """Return a mask of the nodes that ``node`` reaches, or that reach it."""
        adjacency = self._adjacency.T if backwards else self._adjacency
        mask = np.zeros(self.size, bool)
        mask[csgraph.breadth_first_order(adjacency, node, return_predecessors=False)] = True
        return mask

    def connects(self, sources: IntArray, targets: IntArray) -> np.ndarray:
        """Say for each pair whether a path leads from its source to its target, with one search per component."""
        origins = self._component[sources]
        connected = origins == self._component[targets]
        if not connected.all():  # Nearly every route of a road network can go by way of its largest component.
            hub = int(np.argmax(self._component == np.bincount(self._component).argmax()))
            connected |= self.reached(hub, backwards=True)[sources] & self.reached(hub)[targets]
        for origin in np.unique(origins[~connected]):
            pairs = (origins == origin) & ~connected
            connected[pairs] = self.reached(sources[pairs.argmax()])[targets[pairs]]
        return connected

    def between(self, source: int, target: int) -> "Graph":
        """Return the graph without the edges that no route from ``source`` to ``target`` can use."""
        tails, heads = self._tails[self._edges], self._heads[self._edges]
        onward = Graph(self._tails, self._heads, self.size, self._edges[(heads != source) & (tails != target)])
        kept = onward._edges
        used = onward.reached(source)[self._tails[kept]] & onward.reached(target, backwards=True)[self._heads[kept]]
        return Graph(self._tails, self._heads, self.size, kept[used])
