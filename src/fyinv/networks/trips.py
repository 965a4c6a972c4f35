"""Matching recorded trips to a network: merging repeats, bridging short gaps and cutting loops."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from fyinv.networks.roads import Roads
from fyinv.tables.names import quote

# Map matching drops a few short links at a junction. Across a longer gap the route would be our guess.
LONGEST_GAP = 5


class Trip(NamedTuple):
    """The links as ``driven``, gaps bridged, and the same without loops; and which repairs that took."""

    driven: list[int]
    simple: list[int]
    repeats: bool
    gaps: bool


class UnmatchedError(Exception):
    """A trip does not fit the network at this ``step``. ``kind`` is "gap", "direction", "parallel" or "closed"."""

    def __init__(self, kind: str, step: int, cause: str) -> None:
        super().__init__(cause)
        self.kind, self.step = kind, step


class Matcher:
    """Matches trips to ``roads``. With ``turns`` a loop is a repeated link, and otherwise a repeated node."""

    def __init__(self, roads: Roads, turns: bool, keeps_loops: bool = False) -> None:
        self.roads, self.turns, self.keeps_loops = roads, turns, keeps_loops
        self._tails, self._heads, self._closed = roads.tails.tolist(), roads.heads.tolist(), roads.closed.tolist()
        self._any_closed = any(self._closed)
        self._by_id = list(roads.links_by_step().values())
        self._between: dict[tuple[int, int], list[int]] = {}
        self._exits: list[list[int]] = [[] for _ in roads.nodes]
        for link, step in enumerate(zip(self._tails, self._heads, strict=True)):
            self._between.setdefault(step, []).append(link)
            self._exits[step[0]].append(link)
        self._bridges: dict[tuple[int, int], list[int] | None] = {}

    def along_nodes(self, nodes: Sequence[int]) -> Trip:
        """Match a trip that lists its nodes."""
        driven, repeats, gaps = [], False, False
        for step, ends in enumerate(pairwise(nodes), 1):
            links = self._between.get(ends, ())
            if ends[0] == ends[1]:
                repeats = True
            elif len(links) == 1:
                driven.append(links[0])
            elif links:
                raise UnmatchedError("parallel", step, f"several edges lead {self._from_to(*ends)}")
            elif ends[::-1] in self._between:
                raise UnmatchedError("direction", step, f"no edge leads {self._from_to(*ends)}, only the other way")
            else:
                driven += self._required_bridge(*ends, step)
                gaps = True
        return Trip(driven, self._without_loops(driven), repeats, gaps)

    def along_edges(self, ids: Sequence[int]) -> Trip:
        """Match a trip that lists its edges, by the positions of their ids in ``Roads.links_by_step``."""
        for step, label in enumerate(ids):
            if not self._by_id[label]:
                edge = quote(list(self.roads.links_by_step())[label])
                raise UnmatchedError("direction", step, f"{edge} drives an edge backwards, but that edge is one-way")
        driven, gaps = [self._by_id[label][0] for label in ids], False
        chosen = len(driven)
        if not all(self._heads[last] == self._tails[link] and last != link for last, link in pairwise(driven)):
            driven, chosen = [], 0
            for step, links in self._directed(ids):
                if driven and self._heads[driven[-1]] != self._tails[links[0]]:
                    self._refuse_wrong_way(driven[-1], links[0], step)
                    driven += self._required_bridge(self._heads[driven[-1]], self._tails[links[0]], step)
                    gaps = True
                driven, chosen = driven + links, chosen + len(links)
        return Trip(driven, self._without_loops(driven), chosen < len(ids), gaps)

    def _directed(self, ids: Sequence[int]) -> list[tuple[int, list[int]]]:
        """Return the first step and the links of each run of one id, in the directions that leave the least gaps."""
        # Each reading is (missing links, its last run, the reading before that).
        readings: list[tuple] = []
        step = 0
        for label, run in groupby(ids):
            links, count = self._by_id[label], len(list(run))
            options = [[link] for link in links] + [links, links[::-1]] * (count > 1 and len(links) == 2)
            extended = []
            for option in options:
                scored = [(old[0] + self._missing(old[1][1][-1], option[0]), old) for old in readings]
                missing, before = min(scored, key=lambda pair: pair[0], default=(0, None))
                # There and back again only where nothing else joins up.
                extended.append((missing + (len(option) - 1) / 2, (step, option), before))
            readings, step = extended, step + count
        reading, runs = min(readings, key=lambda reading: reading[0]), []
        while reading is not None:
            runs.append(reading[1])
            reading = reading[2]
        return runs[::-1]

    def _missing(self, last: int, following: int) -> int:
        bridge = self._bridge(self._heads[last], self._tails[following])
        return 10 * LONGEST_GAP if bridge is None else len(bridge)

    def _refuse_wrong_way(self, last: int, following: int, step: int) -> None:
        tails, heads = self._tails, self._heads
        for link, backwards in (
            (following, heads[last] == heads[following]),
            (last, tails[last] in (tails[following], heads[following])),
        ):
            if backwards and (heads[link], tails[link]) not in self._between:
                edge = f"the edge {quote((self.roads.ids or [])[link])} leads {self._from_to(tails[link], heads[link])}"
                raise UnmatchedError("direction", step, f"{edge}, but the trip takes it the other way")

    def _required_bridge(self, start: int, end: int, step: int) -> list[int]:
        bridge = self._bridge(start, end)
        if bridge is None:
            cause = f"the trip has a gap {self._from_to(start, end)}, and no {LONGEST_GAP} edges or fewer bridge it"
            raise UnmatchedError("gap", step, cause)
        return bridge

    def _bridge(self, start: int, end: int) -> list[int] | None:
        """Return the shortest route of at most ``LONGEST_GAP`` links, if there is one."""
        if start == end:
            return []
        if (start, end) not in self._bridges:
            best: dict[int, tuple[float, list[int]]] = {start: (0.0, [])}
            frontier = dict(best)
            for _ in range(LONGEST_GAP):
                improved = {}
                for node, (length, links) in frontier.items():
                    for link in () if links and self._closed[node] else self._exits[node]:
                        head, longer = self._heads[link], length + self.roads.lengths[link]
                        if head not in best or longer < best[head][0]:
                            improved[head] = best[head] = longer, [*links, link]
                frontier = improved
            self._bridges[start, end] = best[end][1] if end in best else None
        return self._bridges[start, end]

    def _without_loops(self, driven: list[int]) -> list[int]:
        if not driven:
            return driven
        marks = driven if self.turns else [self._tails[driven[0]], *(self._heads[link] for link in driven)]
        simple = driven
        if len(set(marks)) < len(marks) and not self.keeps_loops:
            last_visit, kept, position = {mark: place for place, mark in enumerate(marks)}, [], 0
            while position < len(marks):
                position = last_visit[marks[position]] + 1
                kept.append(position - 1)
            simple = [driven[place] for place in kept if place < len(driven)]
        for link in simple[1:] if self._any_closed else ():
            if self._closed[self._tails[link]]:
                node = quote(self.roads.nodes[self._tails[link]])
                raise UnmatchedError("closed", 0, f"the trip passes through {node}, which no route may")
        return simple

    def _from_to(self, start: int, end: int) -> str:
        return f"from {quote(self.roads.nodes[start])} to {quote(self.roads.nodes[end])}"
