"""The steps of each trip in a table: all in one cell, or a row for each."""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from fyinv.errors import InputError
from fyinv.files.layouts.categories import Index
from fyinv.tables.names import quote
from fyinv.tables.table import BadRowsError, Table

_SEPARATORS = ("->", "→", ">", ";", "|", ",", None, "-", "_")
# Python prints a list of NumPy's numbers as [np.int64(7)], and OSMnx's edges as [(u, v, key)].
_NUMPY_SCALAR, _EDGE_TUPLE = re.compile(r"\bnp\.\w+\(([^()]*)\)"), re.compile(r"\((\d+), ?(\d+), ?(\d+)\)")
# Times of day without a date that lie further apart are on two sides of midnight.
_HALF_A_DAY = 12 * 3600


def split(cell: str, known: Index) -> tuple[list[int], list[str]]:
    """Return the positions and texts of a cell's steps, with −1 for an unknown one.

    It is split at whichever separator gives known labels, since those may hold the other separators.
    """
    if (whole := known.find(cell)) >= 0:
        return [whole], [cell]
    inner = cell
    if cell[0] + cell[-1] in ("[]", "()", "{}"):
        inner = _EDGE_TUPLE.sub(r"\1-\2-\3", _NUMPY_SCALAR.sub(r"\1", cell[1:-1]))
    best, most = ([-1], [cell]), 0.0
    for separator in _SEPARATORS:
        pieces = [piece for piece in map(str.strip, inner.split(separator)) if piece]
        if len(pieces) == 1 and inner == cell:
            continue
        found = known.find_each(pieces)
        if -1 in found:
            pieces = [piece if place >= 0 else piece.strip("'\"") for piece, place in zip(pieces, found, strict=True)]
            found = known.find_each(pieces)
        share = 1 - found.count(-1) / len(found) if found else 0
        if share == 1:
            return found, pieces
        if share > most:
            best, most = (found, pieces), share
    return best


def rows_in_order(table: Table, case: np.ndarray, order: str) -> list[np.ndarray]:
    """Return the rows of each trip, ordered by a column of numbers or times, or else as they stand."""
    readings = list(_readings(table, order, case)) if order else [np.arange(len(table))]
    rows, *others = (np.lexsort((keys, case)) for keys in readings)
    for other in others:
        if (rows != other).any():
            row = rows[np.argmax(rows != other)]
            raise InputError(f"{table.where(row, order)}: the day or the month may come first; write it as 2024-12-31")
    return np.split(rows, np.flatnonzero(np.diff(case[rows])) + 1)


def _readings(table: Table, column: str, case: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the column as numbers, in each way that it can be read."""
    import pandas as pd

    codes, cells = table.labels(column)
    texts = pd.Series(cells, dtype=object)
    if not texts.str.contains(r"\d:\d|^\d{4}-\d\d-\d\d").any():
        yield table.numbers(column)
        return
    clock = texts.str.extract(r"^(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$").astype(float)
    if clock[0].notna().mean() > 0.5:
        seconds = (clock[0] * 3600 + clock[1] * 60 + clock[2].fillna(0)).to_numpy()[codes]
        latest = pd.Series(seconds).groupby(case).transform("max").to_numpy()
        readings = [np.where(latest - seconds > _HALF_A_DAY, seconds + 2 * _HALF_A_DAY, seconds)]
    else:
        iso = texts.str.match(r"\d{4}-").mean() > 0.5
        with warnings.catch_warnings(action="ignore"):
            ways = [{"format": "ISO8601"}] if iso else [{"dayfirst": False}, {"dayfirst": True}]
            times = [pd.to_datetime(texts, errors="coerce", utc=True, **way) for way in ways]
        readings = [moments.rank(method="dense").to_numpy()[codes] for moments in times]
    whole = [keys for keys in readings if not np.isnan(keys).any()]
    if not whole:
        bad = np.isnan(min(readings, key=lambda keys: np.isnan(keys).sum()))
        row = int(bad.argmax())
        raise BadRowsError(f"{table.where(row, column)}: {quote(cells[codes[row]])} is not a time like the others", bad)
    yield from whole
