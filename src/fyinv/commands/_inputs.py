"""Reading a command's table: saying how it was read, dropping rows on request, and locating errors."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fyinv.errors import FyinvError, InputError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.tables.output import printable
from fyinv.tables.table import BadRowsError, NotObservedError, Table, TotalsError, read_table

T = TypeVar("T")
#: Bad rows pass for slips up to this number, or this share of the table.
_FEW_ROWS, _FEW_SHARE = 3, 0.1


def say(options: Namespace, message: str) -> None:
    """Tell the user what is happening, unless they asked for quiet."""
    if not options.quiet:
        print(printable(message), file=sys.stderr)


def warn(message: str) -> None:
    """Tell the user something that they must not miss."""
    print(printable(f"fyinv: warning: {message}"), file=sys.stderr)


def reading_options(options: Namespace) -> dict[str, Any]:
    """Return the command's arguments to ``read_table``."""
    return {name: getattr(options, name) for name in ("encoding", "delimiter", "decimal", "sheet")}


def account(table: Table) -> str:
    """Say how a table was read."""
    return f"Read {table.path}: {table.shape[0]:,} rows, {table.shape[1]:,} columns; {', '.join(table.notes)}."


def read_rows(options: Namespace, layout: Layout, *, observed: bool, training: bool = False) -> tuple[Table, Rows, int]:
    """Return the table of the rows that take part, its observations, and the number of bad rows that were dropped."""
    given = reading_options(options)
    whole = read_table(options.data, layout.expected(), labels=layout.labels(), as_released=layout.is_released, **given)
    whole.reading.dates, totals = getattr(options, "dates", None), getattr(options, "totals", None)
    layout.resolve_columns(whole, observed=observed, training=training)

    def selected(table: Table) -> Table:
        return layout.prepare(table, observed=observed, totals=totals != "keep")

    try:
        sound, prepared = _without_bad_rows(options, whole, selected, lambda table: np.arange(len(table)))
        read = partial(layout.read, observed=observed, training=training)
        table, rows = _without_bad_rows(options, prepared, read, layout.units)
    finally:  # A warning may hold the cause of an error.
        pass_on_warnings(whole)
    say(options, account(whole))
    if len(prepared) < len(sound):
        say(options, f"keep selects {len(prepared):,} of {len(sound):,} rows.")
    if dropped := len(whole) - len(sound) + len(prepared) - len(table):
        warn(f"dropped {dropped:,} of {len(whole):,} rows in all")
    for remark in layout.remarks(rows):
        warn(remark)
    return table, rows, dropped


def pass_on_warnings(table: Table) -> None:
    """Give the warnings that reading a table has brought since the last call."""
    for message in table.reading.untold():
        warn(message)


def _without_bad_rows(
    options: Namespace, table: Table, read: Callable[[Table], T], units: Callable[[Table], np.ndarray]
) -> tuple[Table, T]:
    """Return the table and what ``read`` makes of it, leaving out the rows that it refuses if the user allows that."""
    while True:
        try:
            return table, read(table)
        except BadRowsError as error:
            is_total = isinstance(error, TotalsError) and getattr(options, "totals", None) == "drop"
            # A choice set or a trip goes as a whole: without one of its rows it would be another.
            unit = np.arange(len(table)) if isinstance(error, NotObservedError) else units(table)
            keep = ~np.isin(unit, unit[error.rows])
            if not options.drop_bad_rows and not is_total:
                raise InputError(f"{str(error).rstrip('.')}{_advice(error, keep)}") from None
            if not keep.any():
                raise InputError(f"{error}. No usable row is left") from None
            risk = ". Leaving them out may bias the fit" * (_may_bias(error, keep))
            warn(f"dropping {np.sum(~keep):,} of {len(table):,} rows: {error}{risk}")
            table = table.take(keep)


def _may_bias(error: BadRowsError, keep: np.ndarray) -> bool:
    """Say whether the rows are too many, or too much of one kind, to be taken for random slips."""
    are_many = np.sum(error.rows) > _FEW_ROWS and np.mean(~keep) > _FEW_SHARE
    return not isinstance(error, NotObservedError) and bool(error.advised or are_many or not keep.any())


def _advice(error: BadRowsError, keep: np.ndarray) -> str:
    if isinstance(error, TotalsError):
        return ". --totals drop leaves such rows out, and --totals keep takes them for observations"
    if not _may_bias(error, keep):
        return ". Correct the file, or give --drop-bad-rows"
    return "" if error.advised else ". Correct the file, or say with 'keep' or 'derive' how to treat such rows"


@contextmanager
def located(table: Table, rows: Rows) -> Iterator[None]:
    """Make the library's complaint about a row name the file's line instead."""
    try:
        yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise InputError(f"the arithmetic overflowed ({error}): look for a huge number or setting") from None
    except FyinvError as error:
        if error.row is None or not 0 <= error.row < len(rows):
            raise
        raise InputError(f"{table.where(rows.starts[error.row])}: {error.cause}") from None
