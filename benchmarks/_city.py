"""A generated road network with drivers on it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fyinv import ForwardProblem
from fyinv.costs import Features
from fyinv.regions import Paths

#: The drivers' weights on minutes, kilometres and junctions.
TRUE_THETA = np.array([1.0, 0.4, 0.08])


class City(NamedTuple):
    """Directed edges, shape (d, 2), their features, shape (d, 3), and the nodes' places in kilometres."""

    edges: Any
    features: Any
    places: Any

    def problem(self) -> ForwardProblem:
        """Return a problem that has prepared nothing yet."""
        return ForwardProblem(Paths(self.edges.tolist()), Features())

    def ends(self, n: int, rng: np.random.Generator) -> dict[str, Any]:
        """Draw trips between any two nodes."""
        return dict(zip(("source", "target"), rng.choice(np.unique(self.edges), (2, n)), strict=True))

    def drive(self, ends: dict[str, Any], rng: np.random.Generator, noise: float = 0.3, together: int = 1) -> Any:
        """Return the routes of drivers who misjudge each edge's cost by a log-normal factor, ``together`` alike."""
        problem, costs, routes = self.problem(), self.features @ TRUE_THETA, []
        for start in range(0, len(ends["source"]), together):
            felt = costs * rng.lognormal(0, noise, len(costs))
            some = {name: nodes[start : start + together] for name, nodes in ends.items()}
            found = sparse.csr_array(problem.solve([1.0], felt[:, None], **some))
            routes.append(
                sparse.csr_array(
                    (found.data, found.indices.astype(np.int32), found.indptr.astype(np.int32)), found.shape
                )
            )
        return sparse.vstack(routes, format="csr")


def city(side: int = 118, seed: int = 0) -> City:
    """Return a bent grid with main roads and expressways, missing side streets and one-way ones.

    The default has about 40,000 edges.
    """
    rng, nodes = np.random.default_rng(seed), np.arange(side * side).reshape(side, side)
    places = 0.12 * (np.column_stack(np.divmod(nodes.ravel(), side)) + rng.uniform(-0.35, 0.35, (side * side, 2)))
    streets = np.vstack([np.column_stack([grid[:, :-1].ravel(), grid[:, 1:].ravel()]) for grid in (nodes, nodes.T)])
    line = np.tile(np.arange(side).repeat(side - 1), 2)
    speed = np.select([line % 32 == 12, line % 8 == 4], [80.0, 50.0], 30.0) * rng.uniform(0.85, 1.15, len(line))
    fate = np.where(line % 8 == 4, 1.0, rng.uniform(size=len(line)))
    forward, backward = fate > 0.31, (fate > 0.37) | ((fate > 0.25) & (fate <= 0.31))
    edges, speed = np.vstack([streets[forward], streets[backward, ::-1]]), np.r_[speed[forward], speed[backward]]
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (side * side,) * 2)
    part = csgraph.connected_components(graph, connection="strong")[1]
    inside = (part[edges] == np.bincount(part).argmax()).all(axis=1)
    edges, speed = edges[inside], speed[inside]
    km = np.linalg.norm(places[edges[:, 0]] - places[edges[:, 1]], axis=1)
    return City(edges, np.column_stack([60 * km / speed, km, np.ones(len(km))]), places)
