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
# In inches: each of the four maps, and the room for its title and its legend.
_PANEL_WIDTH, _ABOVE, _BELOW = 5.0, 0.45, 0.75
_DRIVEN, _PREDICTED, _ROAD = "#e69f00", "#0060a8", "0.85"


def draw_map(layout: Routes, model: Any, rows: Rows) -> Figure:
    """Draw four maps of the network for these trips."""
    roads, decisions = layout.roads, model.predict(rows.U, **rows.per_row)
    assert roads.places is not None
    places = flattened(roads.places)
    extent = np.maximum(np.ptp(places, axis=0), 0.3 * np.ptp(places, axis=0).max()) + 1e-300
    lines: Any = places[np.column_stack([roads.tails, roads.heads])]
    # Each link is drawn a little to its right, so that the two directions of a street both show.
    along = lines[:, 1] - lines[:, 0]
    spans = np.linalg.norm(along, axis=1, keepdims=True)
    lines += (along[:, ::-1] * (1, -1) / spans.clip(1e-300) * min(0.004 * extent.max(), 0.1 * np.median(spans)))[
        :, None
    ]
    thin = float(np.clip(45 / np.sqrt(len(lines)), 0.3, 1.6))

    panel = _PANEL_WIDTH * min(extent[1] / extent[0], 1.3)
    height = 2 * (_ABOVE + panel + _BELOW)
    figure = Figure((2 * _PANEL_WIDTH, height))
    frame = {"left": 0, "right": 1, "top": 1 - _ABOVE / height, "bottom": _BELOW / height, "wspace": 0}
    (cost_axes, trip_axes), flow_axes = figure.subplots(2, 2, gridspec_kw=frame | {"hspace": (_ABOVE + _BELOW) / panel})
    for axes in (cost_axes, trip_axes, *flow_axes):
        axes.add_collection(LineCollection(lines, colors=_ROAD, linewidths=thin / 2))
        axes.set(aspect="equal", adjustable="datalim")
        axes.set_axis_off()
        axes.autoscale()
    if hasattr(model, "theta_"):
        _draw_costs(cost_axes, lines, _unit_costs(layout, model, rows), thin, roads.measure)
    driven, predicted = (layout.graph.link_counts(routes, rows.ends[:, 0]) for routes in (rows.trips.driven, decisions))
    _draw_trips(trip_axes, places[np.column_stack([roads.tails, roads.heads])], driven, predicted)
    flows = [(np.ones(len(rows)) if rows.weights is None else rows.weights) @ links for links in (driven, predicted)]
    busiest = max(flows[0].max(), flows[1].max(), 1e-300)
    for axes, flow, colour, name in zip(
        flow_axes, flows, (_DRIVEN, _PREDICTED), ("Observed", "Predicted"), strict=True
    ):
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=_WIDEST * flow / busiest, capstyle="round"))
        axes.set_title(f"{name} flows of {len(rows):,} trips")
        _legend(axes, [Line2D([], [], color=colour, linewidth=_WIDEST, label=f"{busiest:,.0f} trips")])
    return figure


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
    taken, shown = np.zeros(len(lines), bool), 0
    for row in np.random.default_rng(0).permutation(driven.shape[0]):
        links = [routes.indices[routes.indptr[row] : routes.indptr[row + 1]] for routes in (driven, predicted)]
        if shown < _TRIPS and len(links[0]) and not taken[np.r_[links[0], links[1]]].any():
            corners = {tuple(point) for point in lines[np.r_[links[0], links[1]]].reshape(-1, 2).tolist()}
            taken |= [tuple(start) in corners or tuple(end) in corners for start, end in lines.tolist()]
            axes.add_collection(LineCollection(lines[links[0]], colors=_DRIVEN, linewidths=4, capstyle="round"))
            axes.add_collection(LineCollection(lines[links[1]], colors=_PREDICTED, linewidths=1.3, capstyle="round"))
            shown += 1
    axes.set_title(f"{shown} of the trips")
    styles = (_DRIVEN, 4, "driven"), (_PREDICTED, 1.3, "predicted")
    _legend(axes, [Line2D([], [], color=colour, linewidth=width, label=label) for colour, width, label in styles])


def _legend(axes: Any, handles: list[Line2D]) -> None:
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
