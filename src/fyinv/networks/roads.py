"""A road network as directed links between named nodes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray, as_floats
from fyinv.errors import InputError


@dataclass(frozen=True)
class Roads:
    """Link k leads from ``nodes[tails[k]]`` to ``nodes[heads[k]]``. A two-way street is two links with one id."""

    nodes: list[str]
    tails: IntArray
    heads: IntArray
    #: What "shortest" means, and the column that says so.
    lengths: FloatArray
    measure: str
    #: Each link's id, if trips name links.
    ids: list[str] | None
    #: Each node's x and y, if they are known.
    places: FloatArray | None
    #: Which nodes no route may pass through.
    closed: np.ndarray
    #: The links that run against their row of the edge table.
    backwards: frozenset[int] = frozenset()
    #: Whether the places are longitudes and latitudes, if the file said.
    degrees: bool | None = None

    @classmethod
    def of(cls, saved: dict[str, Any]) -> Self:
        """Build the network from plain lists, as ``describe`` gives them."""
        numbers = {label: number for number, label in enumerate(dict.fromkeys(saved["from"] + saved["to"]))}
        tails, heads = np.array([[numbers[label] for label in saved[end]] for end in ("from", "to")])
        ids, places = saved.get("ids"), saved.get("places")
        if not all(isinstance(label, str) for label in (*numbers, *(ids or ()))) or len(ids or tails) != len(tails):
            raise InputError("labels must be a list of texts, one for each edge")
        closed = np.zeros(len(numbers), bool)
        closed[[numbers[label] for label in saved.get("no_through", ())]] = True
        lengths = as_floats("lengths", saved["lengths"]).reshape(len(tails))
        places = None if places is None else as_floats("places", places).reshape(len(numbers), 2)
        backwards, degrees = frozenset(saved.get("backwards", ())), saved.get("degrees")
        return cls(list(numbers), tails, heads, lengths, str(saved["measure"]), ids, places, closed, backwards, degrees)

    def describe(self) -> dict[str, Any]:
        """Return what a saved model keeps."""
        return {
            "from": self.named(self.tails),
            "to": self.named(self.heads),
            "lengths": self.lengths.tolist(),
            "measure": self.measure,
            "ids": self.ids,
            "places": None if self.places is None else self.places.tolist(),
            "backwards": sorted(self.backwards),
            "degrees": self.degrees,
            "no_through": self.named(np.flatnonzero(self.closed)),
        }

    def named(self, nodes: IntArray) -> list[str]:
        """Return the labels of these nodes."""
        return [self.nodes[node] for node in nodes.tolist()]

    def links_by_id(self) -> dict[str, list[int]]:
        """Return the links of each id, in the table's order."""
        links: dict[str, list[int]] = {}
        for link, label in enumerate(self.ids or ()):
            links.setdefault(label, []).append(link)
        return links

    def links_by_step(self) -> dict[str, list[int]]:
        """Return the links of each id, and after those of each id with a minus, which drives its edge backwards."""
        links = self.links_by_id()
        if any(label.startswith("-") for label in links):  # As in SUMO, the minus is part of the id.
            return links
        signed = {f"-{label}": own[1:] or list(self.backwards.intersection(own)) for label, own in links.items()}
        return links | signed

    def nodes_along(self, links: list[int]) -> IntArray:
        """Return the nodes that a route of one or more links passes."""
        return np.r_[self.tails[links[0]], self.heads[links]]
