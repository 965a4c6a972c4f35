"""The report's map: what each road costs, a few trips, and the observed and predicted flows."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.commands._routes import edge_costs
from fyinv.files.layouts.base import Rows
from fyinv.files.layouts.routes import Routes
from fyinv.networks.turns import flattened

_TRIPS = 5
# In points: the width of the busiest road.
_WIDEST = 4.5
# In inches: a map's width, and the room for its title and its legend.
_WIDTH, _ABOVE, _BELOW = 4.4, 0.4, 0.7
_DRIVEN, _PREDICTED, _BOTH, _ROAD = "#e69f00", "#0072b2", "0.15", "0.85"


def draw_maps(layout: Routes, model: Any, rows: Rows) -> list[Figure]:
    """Draw four maps of the network for these trips, each a figure of its own so that a phone can stack them."""
    roads, decisions = layout.roads, model.predict(rows.U, **rows.per_row)
    assert roads.places is not None
    places = flattened(roads.places, roads.degrees)
    extent = np.maximum(np.ptp(places, axis=0), 0.3 * np.ptp(places, axis=0).max()) + 1e-300
    streets = places[np.column_stack([roads.tails, roads.heads])]
    # Each link is drawn a little to its right, so that the two directions of a street both show.
    along = streets[:, 1] - streets[:, 0]
    spans = np.linalg.norm(along, axis=1, keepdims=True)
    aside = along[:, ::-1] * (1, -1) / spans.clip(1e-300) * min(0.004 * extent.max(), 0.1 * np.median(spans))
    lines: Any = streets + aside[:, None]
    thin = float(np.clip(45 / np.sqrt(len(lines)), 0.3, 1.6))
    height = _ABOVE + _WIDTH * min(extent[1] / extent[0], 1.3) + _BELOW
    figures = []

    def blank_map() -> Any:
        figures.append(Figure((_WIDTH, height)))
        axes = figures[-1].add_axes((0, _BELOW / height, 1, 1 - (_ABOVE + _BELOW) / height))
        axes.add_collection(LineCollection(lines, colors=_ROAD, linewidths=thin / 2))
        axes.set(aspect="equal", adjustable="datalim")
        axes.set_axis_off()
        axes.autoscale()
        return axes

    if hasattr(model, "theta_"):
        _draw_costs(blank_map(), lines, _unit_costs(layout, model, rows), thin, roads.measure)
    driven, predicted = (layout.graph.link_counts(routes, rows.ends[:, 0]) for routes in (rows.trips.driven, decisions))
    _draw_trips(blank_map(), streets, driven, predicted)
    flows = [rows.importance @ links for links in (driven, predicted)]
    busiest = max(flows[0].max(), flows[1].max(), 1e-300)
    for flow, colour, name in zip(flows, (_DRIVEN, _PREDICTED), ("Observed", "Predicted"), strict=True):
        axes = blank_map()
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=_WIDEST * flow / busiest, capstyle="round"))
        axes.set_title(f"{name} flows of {len(rows):,} trips")
        _legend(axes, [Line2D([], [], color=colour, linewidth=_WIDEST, label=f"{busiest:,.0f} trips")])
    return figures


def _unit_costs(layout: Routes, model: Any, rows: Rows) -> FloatArray:
    """Return each link's cost for each unit of length, in the mean context and after its cheapest turn."""
    costs = edge_costs(model, rows.U if rows.shared else rows.U.mean(axis=0, keepdims=True))[0]
    paid, lengths = layout.graph.lengths() > 0, layout.roads.lengths
    least = np.full(len(lengths), np.nan)
    np.fmin.at(least, layout.graph.links[paid], costs[paid])
    return least / np.where(lengths > 0, lengths, np.nan)


def _draw_costs(axes: Any, lines: Any, costs: FloatArray, width: float, measure: str) -> None:
    known = np.isfinite(costs)
    axes.set_title(f"Learned cost for each unit of '{measure[:30]}'")
    if not known.any() or np.median(costs[known]) <= 0:
        return
    relative = (costs[known] / np.median(costs[known])).clip(1e-3)
    reach = max(float(np.quantile(np.maximum(relative, 1 / relative), 0.9)), 1.2)
    drawn = LineCollection(
        lines[known], array=relative, cmap="viridis", norm=LogNorm(1 / reach, reach), linewidths=width
    )
    axes.add_collection(drawn)
    place = axes.inset_axes((0.2, -0.03, 0.6, 0.025))
    bar = axes.figure.colorbar(
        drawn, cax=place, orientation="horizontal", extend="both", label="times the median road's"
    )
    ticks = reach ** np.linspace(-1, 1, 5)
    bar.set_ticks(ticks, labels=[f"{tick:.2f}" for tick in ticks])
    bar.minorticks_off()


def _draw_trips(axes: Any, lines: Any, driven: sparse.csr_array, predicted: sparse.csr_array) -> None:
    """Draw trips in a seeded order, whether predicted well or not, passing over those that would hide another."""
    styles = {"driven as predicted": _BOTH, "only driven": _DRIVEN, "only predicted": _PREDICTED}
    taken, shown = np.zeros(len(lines), bool), 0
    for row in np.random.default_rng(0).permutation(driven.shape[0]):
        links = [routes.indices[routes.indptr[row] : routes.indptr[row + 1]] for routes in (driven, predicted)]
        if shown < _TRIPS and len(links[0]) and not taken[np.r_[links[0], links[1]]].any():
            corners = {tuple(point) for point in lines[np.r_[links[0], links[1]]].reshape(-1, 2).tolist()}
            taken |= [tuple(start) in corners or tuple(end) in corners for start, end in lines.tolist()]
            # Each link has one colour, since a thin line on a thick one blends into a third when it is small.
            parts = np.intersect1d(*links), np.setdiff1d(*links), np.setdiff1d(links[1], links[0])
            for part, colour in zip(parts, styles.values(), strict=True):
                axes.add_collection(LineCollection(lines[part], colors=colour, linewidths=2.5, capstyle="round"))
            shown += 1
    axes.set_title(f"{shown} of the trips")
    _legend(axes, [Line2D([], [], color=colour, linewidth=2.5, label=label) for label, colour in styles.items()])


def _legend(axes: Any, handles: list[Line2D]) -> None:
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
