"""A table's trips as decisions of the graph, with what had to be repaired and what could not be."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fyinv.networks.graphs import RoadGraph
from fyinv.networks.trips import Matcher, UnmatchedError

#: What is said of the trips that needed each repair.
REPAIRS = {
    "repeats": "repeat a step, which was merged",
    "gaps": "have a short gap, which was bridged by the shortest way",
    "loops": "have a loop",
}


@dataclass(frozen=True)
class Trips:
    """For each trip its two ``ends``, its decision as ``driven`` and without loops, and which ``repairs`` it needed.

    A trip that is not ``matched`` to the network has an empty route between made-up ends.
    """

    ends: np.ndarray
    driven: sparse.csr_array
    simple: sparse.csr_array
    repairs: np.ndarray
    matched: np.ndarray

    @property
    def bridged(self) -> np.ndarray:
        """Which trips had a gap, so that their route is partly a guess."""
        return self.repairs[:, list(REPAIRS).index("gaps")]

    def take(self, index: np.ndarray) -> "Trips":
        """Return some of the trips."""
        return replace(self, **{name: values[index] for name, values in vars(self).items()})


def match_trips(
    steps: Iterable[list[int] | None],
    graph: RoadGraph,
    of_edges: bool,
    keeps_loops: bool,
    failed: Callable[[int, UnmatchedError], None],
) -> Trips:
    """Match each list of nodes or ids; None stands for one with an unknown step."""
    matcher = Matcher(graph.roads, turns=bool(graph.extra_features), keeps_loops=keeps_loops)
    tails, heads = graph.roads.tails.tolist(), graph.roads.heads.tolist()
    entries, starts = (array("i"), array("i")), ([0], [0])
    ends, repairs, matched = [], [], []
    for number, listed in enumerate(steps):
        trip, both = None, (0, 0)
        try:
            trip = listed and (matcher.along_edges if of_edges else matcher.along_nodes)(listed)
        except UnmatchedError as error:
            failed(number, error)
        if trip and listed:
            both = listed[0] % len(graph.ends), listed[-1] % len(graph.ends)  # An id with a minus is the same end.
            if of_edges and not graph.ends_are_links:
                both = tails[trip.driven[0]], heads[trip.driven[-1]]
            driven = graph.entries(trip.driven, *both)
            entries[0].extend(driven)
            entries[1].extend(driven if trip.simple is trip.driven else graph.entries(trip.simple, *both))
        for offsets, columns in zip(starts, entries, strict=True):
            offsets.append(len(columns))
        ends.append(both)
        repairs.append((trip.repeats, trip.gaps, trip.simple is not trip.driven) if trip else (False,) * len(REPAIRS))
        matched.append(bool(trip))
    decisions = [_counts(columns, offsets, len(graph.edges)) for columns, offsets in zip(entries, starts, strict=True)]
    return Trips(np.array(ends), decisions[0], decisions[1], np.array(repairs), np.array(matched))


def _counts(columns: array, starts: list[int], d: int) -> sparse.csr_array:
    indices = np.array(columns, np.int32)
    counts = sparse.csr_array((np.ones(len(indices)), indices, np.array(starts, np.int32)), (len(starts) - 1, d))
    counts.sum_duplicates()
    return counts
