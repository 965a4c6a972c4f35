"""``fyinv predict`` and ``fyinv score``, and the measures of accuracy that ``fit`` shares with them."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import gaps_filled, row_dots, squared_distances
from fyinv.commands._choices import choice_accuracy, choice_log_likelihood, market
from fyinv.commands._inputs import located, pass_on_warnings, read_rows, say, warn
from fyinv.commands._ranges import ranges, require_default_fit, share_ranges
from fyinv.commands._routes import (
    is_geojson,
    is_logit,
    log_probabilities,
    shortest_accuracy,
    trip_accuracy,
    write_routes,
)
from fyinv.errors import InputError
from fyinv.estimators.base import Estimator
from fyinv.files.layouts import layout_of
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes
from fyinv.files.models import load
from fyinv.tables.names import quote
from fyinv.tables.output import (
    aligned,
    check_outputs,
    check_text_name,
    emit,
    has_types,
    number_format,
    table_format,
    to_json,
    write_table,
)
from fyinv.tables.table import BadRowsError, Table

MEASURES = {
    "exact_pct": "predicted exactly (%)",
    "decision_error": "mean squared distance",
    "edge_precision_pct": "predicted edges that were driven (%)",
    "edge_recall_pct": "driven edges that were predicted (%)",
}


def predict(options: Namespace) -> None:
    """Write the decisions for each row of the table, or the shares of the market that they add up to."""
    table_format(options.output, options.json)
    table_format(options.flows)
    model, layout, table, rows, _ = open_model(options, False, "--interval" if options.interval else "")
    if (options.flows or is_geojson(options.output)) and not isinstance(layout, Routes):
        raise InputError(f"{options.model}: --flows and GeoJSON need a model of routes")
    layout.keeps_types = has_types(options.output)
    with located(table, rows):
        if options.shares:
            if not isinstance(layout, Choices):
                raise InputError(f"{options.model}: --shares needs a model of choices, in long or wide form")
            rows = market_rows(layout, table, rows)
            columns = market(model, layout, rows) + share_ranges(model, layout, rows, options.interval)
            write_table(columns, options.output, options.json)
        else:
            decisions = model.predict(rows.U, **rows.per_row)
            columns = layout.decisions(table, rows, decisions, model) + ranges(model, layout, rows, options.interval)
            if isinstance(layout, Routes):
                if options.flows:
                    weigh(layout, table, rows, "flows")
                write_routes(layout, model, rows, decisions, columns, options)
            else:
                write_table(columns, options.output, options.json)
    pass_on_warnings(table)
    if options.output:
        say(options, f"Wrote {'the shares of ' * options.shares}{len(rows):,} {layout.noun} to {options.output}.")


def market_rows(layout: Choices, table: Table, rows: Rows) -> Rows:
    """Return the rows with their weights and their observed shares, as far as the table has those."""
    if all(name in table for name in layout.outcomes):
        with suppress(BadRowsError):  # A scenario's outcomes may be blank, or its choices no longer on offer.
            rows = layout.arrays(table, True)
    lacks_counts = layout.outcome == "counts" and rows.Y is None
    weigh(layout, table, rows, "shares", list(layout.outcomes) if lacks_counts else [])
    return rows


def weigh(layout: Layout, table: Table, rows: Rows, totals: str, unusable: Sequence[str] = ()) -> None:
    """Weigh the rows of which ``totals`` are asked, and warn of a column of weights that the table lacks."""
    layout.weigh(table, rows)
    if lacking := [*(name for name in layout.weighting if name not in table), *unusable]:
        warn(f"{table.path} has no usable column {quote(lacking[0])}, so the {totals} are not weighted by it")


def score(options: Namespace) -> None:
    """Write how near the model's decisions are to the observed ones."""
    check_text_name(options.output, "text or JSON")
    model, layout, table, rows, dropped = open_model(options, observed=True)
    with located(table, rows):
        measured = accuracy(model, layout, rows)
        rivals = {"shortest": shortest_accuracy(layout, rows)} if isinstance(layout, Routes) else {}
        likelihood = log_likelihood(model, layout, rows)
    if options.json or (options.output or "").lower().endswith(".json"):
        counts = {"observations": len(rows), "dropped_rows": dropped}
        overall = {"score": 0.0 - measured["decision_error"], "log_likelihood": likelihood}
        text = to_json(counts | measured | overall | rivals)
    else:
        lines = [[layout.noun, f"{len(rows):,}", *[""] * len(rivals)], *measure_lines([measured, *rivals.values()])]
        lines += [] if likelihood is None else [["log-likelihood", f"{likelihood:.3f}", *[""] * len(rivals)]]
        text = aligned([["", "this model", rival_name(key, layout)] for key in rivals] + lines)
    emit(text, options.output)


def open_model(options: Namespace, observed: bool, simulates: str = "") -> tuple[Estimator, Layout, Table, Rows, int]:
    """Return the saved model, its layout, the table and its rows, and the number of bad rows that were dropped."""
    options.output = None if options.output == "-" else options.output
    check_outputs([options.output, getattr(options, "flows", None)], [options.model, options.data])
    model = load(options.model)
    layout = layout_of(model, options.model)
    if simulates:
        require_default_fit(model, options, simulates)
    if is_logit(model):
        layout.expect_logit()
    layout.takes_gaps = model._takes_gaps and not options.drop_bad_rows
    table, rows, dropped = read_rows(options, layout, observed=observed)
    # In long form the number of alternatives is the table's, and θ does not depend on it.
    if rows.cells is not None and hasattr(model, "theta_"):
        model.decision_shape_ = [rows.U.shape[1]]
    return model, layout, table, rows, dropped


def measure_lines(measured: list[dict[str, Any]]) -> list[list[str]]:
    """Return a line for each measure, with a column for each model."""
    lines = []
    for key in (key for key in MEASURES if key in measured[0]):
        values = [each[key] for each in measured]
        form = ".1f" if key.endswith("_pct") else number_format(values, digits=3, least=1)
        lines.append([MEASURES[key], *(format(value, form) for value in values)])
    return lines


def rival_name(key: str, layout: Any) -> str:
    """Return the heading of a column of measures."""
    return f"shortest by {layout.roads.measure}" if key == "shortest" else {"model": "this model"}.get(key, key)


def accuracy(model: Estimator, layout: Layout, rows: Rows) -> dict[str, Any]:
    """Return the share of observations that are predicted exactly, and the mean squared distance."""
    if isinstance(layout, Choices):
        return choice_accuracy(model, layout, rows)
    decisions, observed = model.predict(rows.U, **rows.per_row), rows.Y
    if isinstance(layout, Routes):
        return trip_accuracy(layout, rows, decisions)
    if sparse.issparse(decisions) or sparse.issparse(observed):
        decisions, observed = sparse.csr_array(decisions), sparse.csr_array(observed)
    observed = gaps_filled(observed, decisions)
    distances = squared_distances(decisions, observed)
    exact = distances <= 1e-10 * row_dots(observed, observed) + 1e-14
    return {
        "exact_pct": 100 * float(np.average(exact, weights=rows.importance)),
        "decision_error": float(np.average(distances, weights=rows.importance)),
    }


def log_likelihood(model: Any, layout: Layout, rows: Rows) -> float | None:
    """Return the log-likelihood of the observations, if the model is a logit. A trip off the network has none."""
    if isinstance(layout, Routes) and is_logit(model):
        known = rows.take(np.flatnonzero(rows.trips.matched))
        return float(known.importance @ log_probabilities(layout, model, known, known.Y))
    shares = layout.probabilities(model, rows) if model._is_logit() else None
    return None if shares is None else choice_log_likelihood(rows, shares)
