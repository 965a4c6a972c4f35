"""The graph that routes are searched in: the roads themselves, or their turns."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.networks.roads import Roads
from fyinv.networks.turns import TURN_FEATURES, find_turns


class RoadGraph:
    """Each entry of a decision is a link, and trips start and end at nodes.

    ``ends`` names the places where trips start and end, and ``sources`` and ``targets`` give those in the graph.
    """

    #: The names of the features that the graph adds to those of the links.
    extra_features: tuple[str, ...] = ()
    ends_are_links = False

    def __init__(self, roads: Roads) -> None:
        self.roads, self.ends = roads, roads.nodes
        self.edges: list[tuple[Any, Any]] = list(zip(roads.named(roads.tails), roads.named(roads.heads), strict=True))
        self.no_through = roads.named(np.flatnonzero(roads.closed))
        self.sources: Any = np.array(roads.nodes, dtype=object)
        self.targets: Any = self.sources
        #: The link that each entry leads along, or −1.
        self.links: IntArray = np.arange(len(self.edges))

    def features(self, of_links: FloatArray) -> FloatArray:
        """Return the entries' features, given the links'."""
        return of_links

    def lengths(self) -> FloatArray:
        """Return the entries' lengths."""
        return self.features(self.roads.lengths[:, None])[:, 0]

    def entries(self, links: list[int], origin: int, destination: int) -> list[int]:
        """Return the entries of a route."""
        return links

    def route(self, entries: list[int], origin: int) -> list[int]:
        """Undo ``entries``."""
        return entries

    def link_counts(self, decisions: Any, origins: IntArray) -> sparse.csr_array:
        """Return how often each row uses each link, shape (n, links)."""
        return sparse.csr_array(decisions)


class TurnGraph(RoadGraph):
    """Each entry of a decision is a turn from one link into the next, and the graph's nodes are the links.

    Trips start and end at nodes or, if ``ends_are_links``, on the links of an id. An end that is not just one link
    gets two more nodes in the graph, one that leads to its links and one that they lead to.
    """

    extra_features = TURN_FEATURES

    def __init__(self, roads: Roads, ends_are_links: bool) -> None:
        assert roads.places is not None
        self.roads, self.no_through, self.ends_are_links = roads, [], ends_are_links
        before, after, kinds = find_turns(roads.tails, roads.heads, roads.places, roads.degrees)
        allowed, count = ~roads.closed[roads.tails[after]], len(roads.tails)
        before, after, kinds, links = before[allowed], after[allowed], kinds[allowed], np.arange(count)
        first, last, self.ends = roads.tails, roads.heads, roads.nodes
        if ends_are_links:
            numbers = {label: number for number, label in enumerate(roads.links_by_id())}
            self.ends, first = list(numbers), np.array([numbers[label] for label in roads.ids or ()])
            last = first
        self.sources, self.targets = count + np.arange(2 * len(self.ends)).reshape(2, -1)
        if ends_are_links:
            # A link that no turn touches keeps its two nodes, since it would not be in the graph otherwise.
            alone = (np.bincount(first)[first] == 1) & np.isin(links, np.r_[before, after])
            self.sources[first[alone]] = self.targets[first[alone]] = links[alone]
            links = links[~alone]
        staying = np.arange(0 if ends_are_links else len(self.ends))
        tails = np.r_[before, self.sources[first[links]], links, self.sources[staying]]
        heads = np.r_[after, links, self.targets[last[links]], self.targets[staying]]
        self.edges = list(zip(tails.tolist(), heads.tolist(), strict=True))
        self.links = np.where(heads < count, heads, -1)
        # Where the first link is given, nothing is paid for it.
        self._charged = (self.links >= 0) & ((tails < count) | (not ends_are_links))
        self._kinds = np.zeros((len(tails), len(TURN_FEATURES)))
        self._kinds[: len(kinds)], self._kinds[:, -1] = kinds, self._charged
        self._positions = {edge: position for position, edge in enumerate(self.edges)}

    def features(self, of_links: FloatArray) -> FloatArray:
        return np.hstack([of_links[self.links] * self._charged[:, None], self._kinds])

    def entries(self, links: list[int], origin: int, destination: int) -> list[int]:
        steps = pairwise([int(self.sources[origin]), *links, int(self.targets[destination])])
        return [self._positions[step] for step in steps if step[0] != step[1]]

    def route(self, entries: list[int], origin: int) -> list[int]:
        first = [int(self.sources[origin])] * bool(self.sources[origin] < len(self.roads.tails))
        return first + [link for link in self.links[entries].tolist() if link >= 0]

    def link_counts(self, decisions: Any, origins: IntArray) -> sparse.csr_array:
        count = len(self.roads.tails)

        def indicators(links: IntArray) -> sparse.csr_array:
            rows = np.flatnonzero((links >= 0) & (links < count))
            return sparse.csr_array((np.ones(len(rows)), (rows, links[rows])), (len(links), count))

        return sparse.csr_array(decisions) @ indicators(self.links) + indicators(self.sources[origins])
