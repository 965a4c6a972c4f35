"""The table in a workbook: its sheet, its header, and its merged cells."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from fyinv.errors import InputError
from fyinv.tables._formats.sheets import Range, Sheet, calamine_sheets, check_cells, xlsx_sheets
from fyinv.tables.grid import HEADER_SEARCH_ROWS, DamagedError, Grid, Request, as_text, find_header, parser_errors
from fyinv.tables.names import fold, quote, suggestion

_SHEET_ROWS, _SHEET_COLUMNS = 1 << 20, 1 << 14
_UNSAVED = "holds formulas without saved values; open the workbook in a spreadsheet program, and save it again"


def read_workbook(data: bytes, name: str, kind: str, request: Request) -> Grid:
    """Return the named sheet, or else the visible one that holds the expected columns."""
    if kind == "xls" and "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError(f"{name}: the workbook has a password; save it without one")
    if kind == "xlsx":
        with suppress(DamagedError), parser_errors(name, "a workbook"):
            if sheets := xlsx_sheets(data):
                return _table(sheets, name, kind, request)
    with parser_errors(name, f"an {kind} workbook"):
        return _table(calamine_sheets(data, name, kind), name, kind, request)


def _table(sheets: list[Sheet], name: str, kind: str, request: Request) -> Grid:
    sheet, header, names = _choose(sheets, name, request)
    if not any(names):
        raise InputError(f"{name}: sheet {quote(sheet.title)} is empty")
    columns: list[list[Any]] = [[] for _ in names]
    lines = []
    for line, (row, is_blank) in enumerate(islice(_rows(sheet, name), header + 1, None), header + 2):
        if not is_blank:
            lines.append(line)
            check_cells(len(lines) * len(names), name)
            for index, column in enumerate(columns):
                column.append(row[index] if index < len(row) else None)
    notes = [kind, f"sheet {quote(sheet.title)}"] + [f"header in row {header + 1}"] * bool(header)
    grid = Grid(names, [], np.array(lines, dtype=np.int64), notes, unit="row")
    for index, values in enumerate(columns):
        grid.columns.append(pa.chunked_array([[as_text(value) for value in values]], pa.string()))
        grid.stored[index] = np.array([value if type(value) in (int, float) else np.nan for value in values], float)
        if all(isinstance(value, str | None) for value in values):
            grid.texts.add(index)
    grid.faults = dict.fromkeys(sheet.unsaved, _UNSAVED)
    return grid


def _choose(sheets: list[Sheet], name: str, request: Request) -> tuple[Sheet, int, list[str]]:
    """Return the sheet, the index of its header's row, and the header."""
    if request.sheet is not None:
        titles = [sheet.title for sheet in sheets]
        if not (sheets := [sheet for sheet in sheets if fold(sheet.title) == fold(request.sheet)]):
            raise InputError(f"{name}: no sheet {quote(request.sheet)}. {suggestion(request.sheet, titles)}")
    found = []
    for sheet in sheets:
        top = _headers(sheet, name, {fold(column) for column in request.expect})
        header, matches = find_header(top, request.expect)
        merit = matches, len(top) > header + 1 and sum(map(bool, top[header])) > 1
        found.append((merit, sheet, header, top[header] if top else []))
    visible = [entry for entry in found if entry[1].visible] or found
    (merit, sheet, header, names), best = (max(entries, key=lambda entry: entry[0]) for entries in (visible, found))
    if best[0][0] > 2 * merit[0]:
        raise InputError(f"{name}: the columns are in the hidden sheet {quote(best[1].title)}; --sheet reads it")
    rivals = [quote(other.title) for other_merit, other, *_ in visible if other_merit == merit]
    if merit[0] and len(rivals) > 1:
        raise InputError(f"{name}: sheets {', '.join(rivals)} all have the columns; choose one with --sheet")
    return sheet, header, names


def _headers(sheet: Sheet, name: str, wanted: set[str]) -> list[list[str]]:
    """Return the first rows as each would serve for a header.

    Under a heading that spans several columns, a name takes that heading too where it needs it: "time" over "car".
    """
    filled = [[as_text(cell) for cell in row] for row, _ in islice(_rows(sheet, name), HEADER_SEARCH_ROWS)]
    top, uses = [list(row) for row in filled], [Counter(row) for row in filled]
    for first, left, last, right in (merge for merge in sheet.merges if merge[0] < len(top) and merge[1] < merge[3]):
        for row in top[first : last + 1]:
            row[left + 1 : right + 1] = [""] * len(row[left + 1 : right + 1])
        below = filled[last + 1] if last + 1 < len(top) else []
        for column in range(left, min(right + 1, len(below), len(filled[first]))):
            own, heading = below[column], filled[first][column]
            both = next((text for text in (f"{own} {heading}",) if fold(text) in wanted), f"{heading} {own}")
            is_title = right - left + 1 >= sum(map(bool, below))
            if own and not is_title and (uses[last + 1][own] > 1 or (fold(both) in wanted and fold(own) not in wanted)):
                top[last + 1][column] = both
    return top


def _rows(sheet: Sheet, name: str) -> Iterator[tuple[list[Any], bool]]:
    """Yield each row with a merged range's value in all of its cells, and whether it has no value of its own."""
    waiting, cells = sorted(sheet.merges, reverse=True), 0
    active: list[tuple[Range, Any]] = []
    for number, values in enumerate(sheet.rows()):
        if number >= _SHEET_ROWS:
            raise InputError(f"{name}: more than the limit of {_SHEET_ROWS:,} rows in a sheet")
        row, is_blank = list(values), all(value is None or value == "" for value in values)
        active = [entry for entry in active if entry[0][2] >= number]
        while waiting and waiting[-1][0] <= number:
            merge = waiting.pop()
            active.append((merge, row[merge[1]] if merge[1] < len(row) else None))
        for (_, left, _, right), value in active:
            end = min(right + 1, _SHEET_COLUMNS)
            row += [None] * (end - len(row))
            row[left:end] = [value] * (end - left)
            cells += end - left
        cells += len(values)
        check_cells(cells, name)
        yield row, is_blank
