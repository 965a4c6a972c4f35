"""What the commands add for trips: accuracy by edges, the shortest route, probabilities, flows and GeoJSON."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, row_slices, row_sums, squared_distances
from fyinv.commands._inputs import warn
from fyinv.costs import Features
from fyinv.errors import InputError
from fyinv.estimators.simulation.simulator import Linear
from fyinv.files.layouts.base import Rows
from fyinv.files.layouts.routes import Routes
from fyinv.networks.turns import in_degrees
from fyinv.problem import ForwardProblem
from fyinv.tables.output import Columns, write_geojson, write_table


def trip_accuracy(layout: Routes, rows: Rows, decisions: Any) -> dict[str, Any]:
    """Compare routes with the trips as driven, loops included. A trip with a gap, or off the network, is wrong."""
    trips, counts = rows.trips, rows.importance
    predicted, driven = (layout.graph.link_counts(routes, rows.ends[:, 0]) for routes in (decisions, trips.driven))
    distances, common = squared_distances(predicted, driven), row_sums(predicted.minimum(driven))

    def percent(shares: Any) -> float:
        return 100 * float(np.average(shares * trips.matched, weights=counts))

    def found_among(routes: sparse.csr_array) -> FloatArray:
        return np.where(row_sums(routes) > 0, common / row_sums(routes).clip(1), distances == 0)

    return {
        "exact_pct": percent((distances == 0) & ~trips.bridged),
        "decision_error": float(distances @ (counts * trips.matched) / max(counts @ trips.matched, 1e-300)),
        "edge_precision_pct": percent(found_among(predicted)),
        "edge_recall_pct": percent(found_among(driven)),
    }


def shortest_accuracy(layout: Routes, rows: Rows) -> dict[str, Any]:
    """Return the accuracy of always taking the shortest route."""
    ends: dict[str, Any] = rows.per_row
    routes = ForwardProblem(layout.paths, Features()).solve([1.0], layout.graph.lengths()[:, None], **ends)
    return trip_accuracy(layout, rows, routes)


def edge_costs(model: Any, U: FloatArray) -> FloatArray:
    """Return the costs that routes minimise, shape (n or 1, d)."""
    return -model.problem.sign * model._costs(U)


def is_logit(model: Any) -> bool:
    """Say whether the model gives each route a probability."""
    return getattr(model, "regularizer", None) == "entropy" and getattr(model, "lam_", 0) > 0


def log_probabilities(layout: Routes, model: Any, rows: Rows, routes: Any) -> FloatArray:
    """Return the log-probability of each of ``routes`` under a logit."""
    parts = _pieces(layout, rows)
    return np.concatenate(
        [
            layout.paths.log_probability(routes[part], edge_costs(model, U) / model.lam_, **ends)
            for part, U, ends in parts
        ]
    )


def _pieces(layout: Routes, rows: Rows) -> Iterator[tuple[slice, FloatArray, dict[str, Any]]]:
    """Yield so few trips at a time that a number for each of them and each edge is not much."""
    for part in row_slices(len(rows), len(layout.features)):
        yield part, rows.U if rows.shared else rows.U[part], {name: ends[part] for name, ends in rows.per_row.items()}


def link_labels(layout: Routes) -> Columns:
    """Return the columns that name each link."""
    roads = layout.roads
    labels = {"id": roads.ids, "from": roads.named(roads.tails), "to": roads.named(roads.heads)}
    return [(name, np.array(cells, dtype=object)) for name, cells in labels.items() if cells]


def link_flows(layout: Routes, rows: Rows) -> Linear:
    """Return what takes the trips' routes to the flow on each link, shape (1, links)."""
    return Linear(lambda routes: (rows.importance @ layout.graph.link_counts(routes, rows.ends[:, 0]))[None])


def is_geojson(path: str | None) -> bool:
    """Say whether an output's name asks for GeoJSON."""
    return (path or "").lower().endswith(".geojson")


def write_routes(layout: Routes, model: Any, rows: Rows, decisions: Any, columns: Columns, options: Namespace) -> None:
    """Write the predicted routes and, on request, each edge's flow: the expected one for a logit or beside a range."""
    roads, places = layout.roads, layout.roads.places
    if is_geojson(options.output) or is_geojson(options.flows):
        if places is None:
            raise InputError(f"{options.model}: GeoJSON needs coordinates; fit again with 'nodes' in the problem file")
        if not (in_degrees(places) if roads.degrees is None else roads.degrees):
            warn("the coordinates are not longitudes and latitudes, so a map program must be told their system")
    if is_logit(model):
        columns = [*columns, ("probability", np.exp(log_probabilities(layout, model, rows, decisions)))]
    if options.flows:
        pieces = [(slice(None), decisions)]
        means = ((part, model.predict_mean(U, **ends)) for part, U, ends in _pieces(layout, rows))
        flows = sum(
            rows.importance[part] @ layout.graph.link_counts(x, rows.ends[part, 0])
            for part, x in (means if is_logit(model) or options.interval else pieces)
        )
        links = [*link_labels(layout), ("flow", np.asarray(flows))]
        if options.interval:
            ends = model.predict_interval(rows.U, options.interval, link_flows(layout, rows), row=rows.per_row)
            links += [("flow_lower", ends[0][0]), ("flow_upper", ends[1][0])]
        if places is not None and is_geojson(options.flows):
            write_geojson(links, places[np.column_stack([roads.tails, roads.heads])], options.flows)
        else:
            write_table(links, options.flows, False)
    if places is not None and is_geojson(options.output):
        routes = zip(layout.routes(rows, decisions), rows.ends[:, 0], strict=True)
        write_geojson(
            columns, (places[roads.nodes_along(links) if links else [start]] for links, start in routes), options.output
        )
    else:
        write_table(columns, options.output, options.json)
