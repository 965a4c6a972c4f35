"""A drawing of a road graph with the observed and predicted share of routes on each edge."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from fyinv.experiments.report.drawing import Picture
from fyinv.experiments.report.evidence.cells import Cell
from fyinv.experiments.report.names import counted
from fyinv.experiments.results import slug

_SHARES = LinearSegmentedColormap.from_list("shares", ["#f2b134", "#d55e00", "#4a1070"])


def route_shares(cell: Cell, routes: Mapping[str, Any]) -> Picture:
    """Draw the graph twice, with the test rows' observed routes and with those that ``cell`` predicted."""
    nodes = list(dict.fromkeys(node for edge in routes["edges"] for node in edge))
    edges = np.array([[nodes.index(node) for node in edge] for edge in routes["edges"]])
    # Flow leaves the source and ends at the target.
    outflow = np.zeros(len(nodes))
    np.add.at(outflow, edges, np.outer(routes["observed"], [1, -1]))
    ends = int(outflow.argmax()), int(outflow.argmin())
    places = _layout(edges, len(nodes), ends)
    figure = Figure(figsize=(10.5, 4.8))
    panels = figure.subplots(1, 2)
    for axes, kind, title in zip(
        panels, ("observed", "predicted"), ("Observed", f"Predicted by {cell.name}"), strict=True
    ):
        _draw(axes, places, edges, np.asarray(routes[kind], float), nodes, ends)
        axes.set_title(title)
    figure.colorbar(ScalarMappable(cmap=_SHARES), ax=panels, shrink=0.7, label="Share of routes that use the edge")
    figure.suptitle(cell.place)
    splits = counted(cell.fits - cell.failed, "split")
    caption = (
        f"{cell.place}: the share of held-out routes on each edge, over {splits}. "
        "Grey edges were never used. The exports have no coordinates, so the layout is not a map."
    )
    return Picture(f"routes_{slug(cell.setting.problem)}", caption, figure)


def _layout(edges: np.ndarray, count: int, ends: tuple[int, int]) -> np.ndarray:
    """Place the nodes so that distances follow hop counts (Kamada and Kawai), with the trip left to right."""
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count)).tocsr()
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2

    def stress(flat: np.ndarray) -> tuple[float, np.ndarray]:
        offsets = flat.reshape(-1, 1, 2) - flat.reshape(1, -1, 2)
        lengths = np.linalg.norm(offsets, axis=2) + 1e-12
        pull = weights * (lengths - hops)
        return float((pull * (lengths - hops)).sum()), 4 * np.einsum("ij,ijk->ik", pull / lengths, offsets).ravel()

    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    start = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + np.random.default_rng(0).normal(0, 0.01, (count, 2))
    points = minimize(stress, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(-1, 2) @ [1, 1j]
    points = points * np.exp(-1j * np.angle(points[ends[1]] - points[ends[0]]))
    return np.column_stack([points.real, points.imag])


def _draw(
    axes: Axes,
    places: np.ndarray,
    edges: np.ndarray,
    shares: np.ndarray,
    nodes: Sequence[Hashable],
    ends: tuple[int, int],
) -> None:
    order = np.argsort(shares)
    colours = np.where((shares > 0)[:, None], _SHARES(shares), (0.85, 0.85, 0.85, 1))
    widths = np.where(shares > 0, 1 + 6 * shares, 0.7)
    axes.add_collection(
        LineCollection(list(places[edges[order]]), colors=colours[order], linewidths=widths[order], capstyle="round")
    )
    axes.scatter(places[:, 0], places[:, 1], s=14, color="white", edgecolors="#666666", zorder=3)
    for end, word in zip(ends, ("from", "to"), strict=True):
        axes.scatter(places[end, 0], places[end, 1], s=60, color="black", zorder=4)
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        axes.annotate(f"{word} {nodes[end]}", places[end], (0, 9), textcoords="offset points", ha="center", bbox=box)
    axes.set_aspect("equal")
    axes.set_axis_off()
