"""``fyinv what-if``: change some columns, and say how mean decisions, shares or flows would change."""

import re
from argparse import Namespace
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fyinv.commands._applying import market_rows, open_model, weigh
from fyinv.commands._choices import market_shares
from fyinv.commands._inputs import located, pass_on_warnings, say, warn
from fyinv.commands._routes import link_flows, link_labels
from fyinv.errors import InputError
from fyinv.estimators.simulation.simulator import Linear
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes
from fyinv.tables.expressions import Expression
from fyinv.tables.grid import Grid
from fyinv.tables.names import fold, quote, suggestion
from fyinv.tables.output import Columns, table_format, write_table
from fyinv.tables.table import BadRowsError, Table

Changes = dict[str, Expression]


def what_if(options: Namespace) -> None:
    """Write each entry's mean, alternative's share or link's flow before and after, and the change's interval."""
    table_format(options.output, options.json)
    changes = _parsed(options.changes)
    model, layout, table, rows, _ = open_model(options, False, "what-if")
    other, changed_layout = copy(model), layout
    if isinstance(layout, Routes):
        changed_layout, changes = _with_edges_changed(layout, changes)
        other.problem = changed_layout.problem()
    values = _evaluated(changes, layout, table)
    changed = _changed_rows(changed_layout, table, rows, values)
    labels, of = _summary(layout, table, rows)
    with located(table, rows):
        before, after = (
            model._bind(rows.U, None, None, rows.per_row),
            other._bind(changed.U, None, None, changed.per_row),
        )
        found = model._compare(before, after, of, options.level)
    if isinstance(layout, Choices) and (rise := _relative_rise(table, values)):
        found["elasticity"] = found["change"] / found["before"].where(found["before"] > 0) / rise
    if model.status_ != "ok":
        warn(f"the model's status is {model.status_}: {model.message_}")
    # Simulated means have no more digits than this.
    numbers = [(name, np.array([float(f"{value:z.6g}") for value in found[name]])) for name in found]
    write_table([*labels, *numbers], options.output, options.json)
    pass_on_warnings(table)
    say(options, f"The change lies between lower and upper with {100 * options.level:g}% confidence.")


def _parsed(texts: list[str]) -> Changes:
    changes: Changes = {}
    for text in texts:
        if not (parts := re.fullmatch(r"\s*(?:`([^`]+)`|([^=<>!`]+?))\s*=(?!=)(.+)", text, re.DOTALL)):
            raise InputError(f"--set {quote(text)}: write a column, = and a formula, as in 'fare = fare * 1.1'")
        if fold(name := parts[1] or parts[2]) in map(fold, changes):
            raise InputError(f"--set gives {quote(name)} twice")
        try:
            changes[name] = Expression(parts[3].strip())
        except InputError as error:
            raise InputError(f"--set {quote(text)}: {error}") from None
    return changes


def _evaluated(changes: Changes, layout: Layout, table: Table) -> dict[str, np.ndarray]:
    """Return each column's new values. All formulas read the table as it was."""
    inputs = [*layout.inputs, *layout.recipes.sources(layout.inputs), *layout.recipes.derived]
    readable = [name for name in inputs if name in table]
    for name in changes:
        if fold(name) not in map(fold, readable):
            known = readable + getattr(layout, "feature_names", [])
            raise InputError(f"--set: the model reads no column {quote(name)}. {suggestion(name, known)}")
    return {table.names[table.index(name)]: formula.evaluate(table) for name, formula in changes.items()}


def _changed_rows(layout: Layout, table: Table, rows: Rows, values: dict[str, np.ndarray]) -> Rows:
    """Return the same observations with the new values, and with what is derived from those."""
    changed = table.without_derived()
    for name, column in values.items():
        changed = changed.extended(name, column, lambda _: ("--set gives it no finite value", True))
    try:
        found = layout.read(layout.recipes.apply(changed, layout.inputs, values), observed=False)
    except BadRowsError as error:
        raise InputError(f"after the change, {error}") from None
    if len(found) != len(rows) or (rows.identity and not np.array_equal(found.identity[0], rows.identity[0])):
        raise InputError("--set cannot change the situations or their alternatives. To withdraw one, set 'available'")
    return found


def _with_edges_changed(layout: Routes, changes: Changes) -> tuple[Routes, Changes]:
    """Return the layout with the changes to the edges' features made, and the changes that are left."""
    features = {fold(name): place for place, name in enumerate(layout.feature_names)}
    columns = [*link_labels(layout), *zip(layout.feature_names, layout.values.T, strict=True)]
    arrays = [pa.chunked_array([cells]) for _, cells in columns]
    edges = Table("the model's edges", Grid([name for name, _ in columns], arrays, np.arange(len(arrays[0])) + 1, []))
    values, left = layout.values.copy(), {}
    for name, formula in changes.items():
        if fold(name) not in features:
            left[name] = formula
            continue
        # The saved model holds the features, and not the columns that they were made from.
        for other in layout.feature_names:
            recipe = layout.recipes.derived.get(other)
            parts = [*other.split(":"), *(recipe.expression.columns if recipe else ())]
            if fold(other) != fold(name) and fold(name) in map(fold, parts) and fold(other) not in map(fold, changes):
                raise InputError(f"--set: the feature {quote(other)} is made from {quote(name)}, so set it as well")
        values[:, features[fold(name)]] = column = formula.evaluate(edges, as_number=True)
        if not np.isfinite(column).all():
            raise InputError(f"--set: {formula.fault(edges, int(np.isfinite(column).argmin()))[0]}")
    changed = copy(layout)
    changed.features = layout.graph.features(values)
    return changed, left


def _summary(layout: Layout, table: Table, rows: Rows) -> tuple[Columns, Linear]:
    """Return the columns that name the result's rows, and what takes the decisions to its values."""
    if isinstance(layout, Choices):
        market = market_rows(layout, table, replace(rows))
        names = list(layout.by_alternative(market, rows.per_row["available"]))
        return [("alternative", np.array(names, object))], market_shares(layout, market)
    weigh(layout, table, rows, "flows" if isinstance(layout, Routes) else "means")
    if isinstance(layout, Routes):
        return link_labels(layout), link_flows(layout, rows)
    shares = rows.importance / rows.importance.sum()
    return [("decision", np.array(layout.entry_names(), object))], Linear(lambda x: (shares @ x)[None])


def _relative_rise(table: Table, values: dict[str, Any]) -> float | None:
    """Return by what share the changed cells rose in all, if they are numbers and each column's rose alike."""
    rises = []
    for name, new in values.items():
        if new.dtype == object:
            return None
        old = table.floats(name)
        moved = np.isfinite(old) & np.isfinite(new) & (old != new)
        if (old[moved] < 0).any() or not old[moved].sum() or not new[moved].any():
            return None
        rises.append(new[moved].sum() / old[moved].sum() - 1)
    return rises[0] if np.allclose(rises, rises[0]) else None
