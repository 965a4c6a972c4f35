"""``fyinv check``, and the checks' messages in the words of a problem file."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fyinv.commands._applying import open_model
from fyinv.commands._inputs import located, warn
from fyinv.estimators.simulation.names import Names
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.tables.names import quote
from fyinv.tables.output import check_text_name, emit, printable, to_json
from fyinv.tables.table import Table


def check(options: Namespace) -> None:
    """Write what each check finds on the table's rows, the failures first."""
    check_text_name(options.output, "text or JSON")
    model, layout, table, rows, dropped = open_model(options, True, "check")
    if layout.group and layout.group in table:
        rows.groups = layout.groups(table, rows)
    elif layout.group:
        warn(f"{table.path} has no column {quote(layout.group)}, so the rows count as independent")
    if rows.trips is not None:
        rows = rows.take(np.flatnonzero(rows.trips.matched))
    with located(table, rows), named(model, layout, table, rows):
        found = as_records(model.check(rows.U, rows.Y, rows.groups, sample_weight=rows.importance, row=rows.per_row))
    failed = [each for each in found if not each["passed"]]
    if options.json or (options.output or "").lower().endswith(".json"):
        text = to_json({"observations": len(rows), "dropped_rows": dropped, "passed": not failed, "checks": found})
    else:
        verdict = f"{len(failed)} of {len(found)} checks failed" if failed else "No check failed"
        ordered = sorted(found, key=lambda each: (not each["gross"], each["passed"], np.isnan(each["p_value"])))
        text = "\n".join([f"{verdict} on {len(rows):,} {layout.noun}.", *map(as_line, ordered)])
    emit(text, options.output)


def as_records(table: Any) -> list[dict[str, Any]]:
    """Return a table of checks as JSON values."""
    return list(table.reset_index().to_dict("records"))


def as_line(record: dict[str, Any]) -> str:
    """Return one check for a terminal."""
    if record["passed"]:
        outcome = "-" if np.isnan(record["p_value"]) else "passed"
    else:
        outcome = "FAILED" if record["gross"] else "caution"
    return printable(f"{outcome:7}  {record['check']}: {record['message']}")


@contextmanager
def named(model: Any, layout: Layout, table: Table, rows: Rows) -> Iterator[None]:
    """Let the checks' messages give the file's columns and lines."""

    def entry(number: int) -> str:
        names = layout.entry_names()
        if isinstance(layout, Choices):
            names = rows.identity[1] if rows.identity else layout.alternatives
            names = names if len(names) == rows.Y.shape[1] else None
        return quote(names[number]) if names else f"entry {number} of the decision"

    model._names = Names(
        entry,
        lambda number: quote(_feature_names(model, layout)[number]),
        lambda number: quote(layout.names()[number]),
        lambda number: table.where(rows.starts[number]),
    )
    try:
        yield
    finally:
        del model._names


def _feature_names(model: Any, layout: Layout) -> list[str]:
    """Return a name for each column of U. Those are the context's terms, with or without a constant, or the weights."""
    terms, count = layout.context.names(), model.n_features_in_
    if terms and not isinstance(layout, Choices):
        return ["the constant", *terms][-count:]
    return [*layout.names(), "the offset"][:count]
