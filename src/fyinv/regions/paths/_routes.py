"""Node labels, and converting between lists of nodes and decision vectors."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import IntArray
from fyinv.errors import InputError


class Network:
    """Labelled edges. Nodes are numbered in order of appearance, so nothing depends on hashing or sorting."""

    def __init__(self, edges: Any) -> None:
        self.edges: list[tuple[Hashable, Hashable]] = []
        self.numbers: dict[Hashable, int] = {}
        ends = []
        if not isinstance(edges, Iterable):
            raise InputError(f"edges must list (tail, head) pairs, got {edges!r}")
        for position, pair in enumerate(edges.itertuples(index=False) if hasattr(edges, "itertuples") else edges):
            try:
                tail, head = map(plain_label, None if isinstance(pair, str) else pair)  # type: ignore[arg-type]
                ends.append([self.numbers.setdefault(node, len(self.numbers)) for node in (tail, head)])
            except (TypeError, ValueError):
                raise InputError(f"edge {position} must be a (tail, head) pair of labels, got {pair!r}") from None
            if tail != tail or head != head or tail is None or head is None:
                raise InputError(f"edge {position} has a missing node: {pair!r}")
            self.edges.append((tail, head))
        if not ends:
            raise InputError("edges is empty")
        self.tails, self.heads = np.array(ends, dtype=np.int64).T.copy()
        self.labels = list(self.numbers)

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
    def _positions(self) -> dict[tuple[Hashable, Hashable], list[int]]:
        positions: dict[tuple[Hashable, Hashable], list[int]] = {}
        for position, pair in enumerate(self.edges):
            positions.setdefault(pair, []).append(position)
        return positions

    def encode(self, routes: Iterable[Sequence[Hashable]]) -> sparse.csr_array:
        """Return how often each route uses each edge."""
        starts, columns = [0], []
        for row, route in enumerate(routes):
            if isinstance(route, str) or not isinstance(route, Iterable):
                raise InputError(f"row {row}: a route must be a list of nodes, got {route!r}", row)
            nodes = [plain_label(node) for node in route]
            if not nodes:
                raise InputError(f"row {row}: the route is empty", row)
            for node in nodes:
                if self.number(node) is None:
                    raise InputError(f"row {row}: the route visits {node!r}, which is not in the graph", row)
            for step in pairwise(nodes):
                matches = self._positions.get(step, [])
                if len(matches) != 1:
                    cause = "parallel edges join them, so give its edge vector" if matches else "no edge joins them"
                    raise InputError(f"row {row}: the route goes from {step[0]!r} to {step[1]!r}, but {cause}", row)
                columns.append(matches[0])
            starts.append(len(columns))
        counts = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(starts) - 1, len(self.edges)))
        counts.sum_duplicates()
        return counts

    def walk(self, edges: IntArray, source: int | None) -> list[Hashable] | None:
        """Return the nodes of a walk that uses each of ``edges`` once (Hierholzer's method), if there is one."""
        if source is None:
            if not len(edges):
                return []
            surplus = np.bincount(self.tails[edges], minlength=len(self.labels))
            np.subtract.at(surplus, self.heads[edges], 1)
            source = int(surplus.argmax() if surplus.any() else self.tails[edges[0]])
        exits: dict[int, list[int]] = {}
        for edge in edges[::-1]:
            exits.setdefault(int(self.tails[edge]), []).append(int(self.heads[edge]))
        stack, nodes = [source], []
        while stack:
            if exits.get(stack[-1]):
                stack.append(exits[stack[-1]].pop())
            else:
                nodes.append(stack.pop())
        nodes.reverse()
        steps = zip(self.tails[edges].tolist(), self.heads[edges].tolist(), strict=True)
        return [self.labels[node] for node in nodes] if sorted(pairwise(nodes)) == sorted(steps) else None


def plain_label(label: Any) -> Any:
    """Return a label as plain Python: NumPy scalars unwrapped, and lists and arrays as tuples."""
    if isinstance(label, list | tuple | np.ndarray):
        return tuple(plain_label(part) for part in label) if getattr(label, "ndim", 1) else label.item()  # type: ignore[union-attr]
    return label.item() if isinstance(label, np.generic) else label
