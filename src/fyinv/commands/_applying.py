"""``fyinv predict`` and ``fyinv score``, and the measures of accuracy that ``fit`` shares with them."""

from argparse import Namespace
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import row_dots, squared_distances
from fyinv.commands._inputs import located, read_rows, say
from fyinv.commands._routes import is_geojson, shortest_accuracy, trip_accuracy, write_routes
from fyinv.errors import InputError
from fyinv.estimators.base import Estimator
from fyinv.files.layouts import layout_of
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.routes import Routes
from fyinv.files.models import load
from fyinv.tables.output import aligned, check_outputs, emit, to_json, write_table
from fyinv.tables.table import Table

MEASURES = {
    "exact_pct": "predicted exactly (%)",
    "decision_error": "mean squared distance",
    "edge_precision_pct": "predicted edges that were driven (%)",
    "edge_recall_pct": "driven edges that were predicted (%)",
}


def predict(options: Namespace) -> None:
    """Write the decisions for each row of the table."""
    model, layout, table, rows, _ = _open(options, observed=False)
    if (options.flows or is_geojson(options.output)) and not isinstance(layout, Routes):
        raise InputError(f"{options.model}: --flows and GeoJSON need a model of routes")
    with located(table, rows):
        decisions = model.predict(rows.U, **rows.per_row)
        columns = layout.decisions(table, rows, decisions, model)
        if isinstance(layout, Routes):
            write_routes(layout, model, rows, decisions, columns, options)
        else:
            write_table(columns, options.output, options.json)
    if options.output:
        say(options, f"Wrote {len(rows):,} {layout.noun} to {options.output}.")


def score(options: Namespace) -> None:
    """Write how near the model's decisions are to the observed ones."""
    model, layout, table, rows, dropped = _open(options, observed=True)
    with located(table, rows):
        measured = accuracy(model, layout, rows)
        rivals = {"shortest": shortest_accuracy(layout, rows)} if isinstance(layout, Routes) else {}
    if options.json or (options.output or "").lower().endswith(".json"):
        counts = {"observations": len(rows), "dropped_rows": dropped}
        text = to_json(counts | measured | {"score": 0.0 - measured["decision_error"]} | rivals)
    else:
        lines = [[layout.noun, f"{len(rows):,}", *[""] * len(rivals)], *measure_lines([measured, *rivals.values()])]
        text = aligned([["", "this model", rival_name(key, layout)] for key in rivals] + lines)
    emit(text, options.output)


def _open(options: Namespace, observed: bool) -> tuple[Estimator, Layout, Table, Rows, int]:
    options.output = None if options.output == "-" else options.output
    check_outputs([options.output, getattr(options, "flows", None)], [options.model, options.data])
    model = load(options.model)
    layout = layout_of(model, options.model)
    table, rows, dropped = read_rows(options, layout, observed=observed)
    # In long form the number of alternatives is the table's, and θ does not depend on it.
    if rows.cells is not None and hasattr(model, "theta_"):
        model.decision_shape_ = [rows.U.shape[1]]
    return model, layout, table, rows, dropped


def measure_lines(measured: list[dict[str, Any]]) -> list[list[str]]:
    """Return a line for each measure, with a column for each model."""
    return [
        [label, *(f"{each[key]:.4g}" for each in measured)] for key, label in MEASURES.items() if key in measured[0]
    ]


def rival_name(key: str, layout: Any) -> str:
    """Return the heading of a column of measures."""
    return f"shortest by {layout.roads.measure}" if key == "shortest" else {"model": "this model"}.get(key, key)


def accuracy(model: Estimator, layout: Layout, rows: Rows) -> dict[str, Any]:
    """Return the share of observations that are predicted exactly, and the mean squared distance."""
    decisions, observed = model.predict(rows.U, **rows.per_row), rows.Y
    if isinstance(layout, Routes):
        return trip_accuracy(layout, rows, decisions)
    if sparse.issparse(decisions) or sparse.issparse(observed):
        decisions, observed = sparse.csr_array(decisions), sparse.csr_array(observed)
    distances = squared_distances(decisions, observed)
    exact = distances <= 1e-10 * row_dots(observed, observed) + 1e-14
    return {
        "exact_pct": 100 * float(np.average(exact, weights=rows.weights)),
        "decision_error": float(np.average(distances, weights=rows.weights)),
    }
