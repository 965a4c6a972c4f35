"""Reading a command's table: saying how it was read, dropping rows on request, and locating errors."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fyinv.errors import FyinvError, InputError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.tables.output import printable
from fyinv.tables.table import BadRowsError, Table, read_table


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
    return f"Read {table.path}: {len(table):,} rows, {len(table.names):,} columns; {', '.join(table.notes)}."


def read_rows(options: Namespace, layout: Layout, *, observed: bool, training: bool = False) -> tuple[Table, Rows, int]:
    """Return the table, its observations, and the number of rows that were dropped."""
    table = whole = read_table(options.data, layout.expected(), labels=layout.labels(), **reading_options(options))
    while True:
        try:
            rows = layout.read(table, observed=observed, training=training)
            break
        except BadRowsError as error:
            if not options.drop_bad_rows:
                advice = "" if error.advised or error.rows.all() else ". Correct the file, or give --drop-bad-rows"
                raise InputError(f"{error}{advice}") from None
            # A choice set or a trip goes as a whole: without one of its rows it would be another.
            units = layout.units(table)
            keep = ~np.isin(units, units[error.rows])
            if not keep.any():
                raise InputError(f"{error}. No usable row is left") from None
            warn(f"dropping {np.sum(~keep):,} of {len(table):,} rows: {error}")
            table = table.take(keep)
    say(options, account(whole))
    if dropped := len(whole) - len(table):
        warn(f"dropped {dropped:,} of {len(whole):,} rows in all")
    for remark in layout.remarks(rows):
        warn(remark)
    return table, rows, dropped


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
        cause = re.sub(r"^row \d+: | in row \d+", "", str(error))
        raise InputError(f"{table.where(rows.starts[error.row])}: {cause}") from None
