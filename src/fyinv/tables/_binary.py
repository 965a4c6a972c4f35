"""Excel workbooks and Parquet files."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from fyinv.errors import InputError
from fyinv.tables.grid import HEADER_SEARCH_ROWS, MAX_CELLS, MAX_COLUMNS, Grid, find_header
from fyinv.tables.names import fold, quote, suggestion
from fyinv.tables.text import MEGABYTE

MAX_WORKBOOK_BYTES = 1024 * MEGABYTE
MAX_WORKBOOK_RATIO = 200  # real sheets unpack to 5 to 30 times their size
MAX_WORKBOOK_CELLS = 30_000_000
MAX_PARQUET_BYTES = 4096 * MEGABYTE
_SHEET_ROWS = 1 << 20


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """Report whatever a parser raises on a damaged file, which can be nearly any exception."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name}: damaged, or not {kind} ({quote(error)})") from None


def read_workbook(data: bytes, name: str, expect: Collection[str], sheet: str | None) -> Grid:
    """Return the named sheet, or else the visible one that holds the expected columns."""
    import openpyxl

    with _reading(name, "an xlsx workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > min(MAX_WORKBOOK_BYTES, max(MAX_WORKBOOK_RATIO * len(data), 16 * MEGABYTE)):
            raise InputError(
                f"{name}: unpacks to {unpacked // MEGABYTE:,} MB; the limit is "
                f"{MAX_WORKBOOK_BYTES // MEGABYTE:,} MB, and {MAX_WORKBOOK_RATIO} times the file's size"
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        page, header, notes = _choose_sheet(book.worksheets, name, expect, sheet)
        rows = _rows(page, name)
        names = [_shown(cell) for cell in next(islice(rows, header, None), ())]
        if not any(names):
            raise InputError(f"{name}: sheet {quote(page.title)} is empty")
        texts: list[list[str]] = [[] for _ in names]
        numbers: list[list[float]] = [[] for _ in names]
        lines = []
        for line, row in enumerate(rows, header + 2):
            if all(cell.value is None for cell in row[: len(names)]):
                continue
            lines.append(line)
            _check_cells(len(lines) * len(names), name)
            for index in range(len(names)):
                value: Any = row[index].value if index < len(row) else None
                texts[index].append("" if value is None else _shown(row[index]))
                numbers[index].append(value if type(value) in (int, float) else np.nan)
        columns = [pa.chunked_array([cells], pa.string()) for cells in texts]
        stored = {index: np.array(cells, dtype=float) for index, cells in enumerate(numbers)}
    notes += [f"header in row {header + 1}"] if header else []
    return Grid(names, columns, np.array(lines, dtype=np.int64), notes, unit="row", stored=stored)


def _choose_sheet(
    pages: list[Any], name: str, expect: Collection[str], sheet: str | None
) -> tuple[Any, int, list[str]]:
    titles = [page.title for page in pages]
    if sheet is None:
        pages = [page for page in pages if page.sheet_state == "visible"] or pages
    elif not (pages := [page for page in pages if fold(page.title) == fold(sheet)]):
        raise InputError(f"{name}: no sheet {quote(sheet)}. {suggestion(sheet, titles)}")
    found = []
    for page in pages:
        top = [[_shown(cell) for cell in row] for row in islice(_rows(page, name), HEADER_SEARCH_ROWS)]
        header, matches = find_header(top, expect)
        found.append(((matches, len(top) > header + 1 and sum(map(bool, top[header])) > 1), page, header))
    merit, page, header = max(found, key=lambda entry: entry[0])
    rivals = [quote(other.title) for other_merit, other, _ in found if other_merit == merit]
    if merit[0] and len(rivals) > 1:
        raise InputError(f"{name}: sheets {', '.join(rivals)} all have the columns; choose one with --sheet")
    return page, header, ["xlsx", f"sheet {quote(page.title)}"]


def _rows(page: Any, name: str) -> Iterator[tuple[Any, ...]]:
    page.reset_dimensions()  # the size that a sheet declares is often wrong
    cells = 0
    for count, row in enumerate(page.iter_rows()):
        cells += len(row)
        _check_cells(cells, name)
        if count >= _SHEET_ROWS:
            raise InputError(f"{name}: more than the limit of {_SHEET_ROWS:,} rows in a sheet")
        yield row


def _check_cells(cells: int, name: str) -> None:
    if cells > MAX_WORKBOOK_CELLS:
        raise InputError(f"{name}: more than the limit of {MAX_WORKBOOK_CELLS:,} cells in a sheet")


def _shown(cell: Any) -> str:
    """Return a cell as text: dates in ISO form, and the leading zeros that a format such as 00000 shows."""
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer() and abs(value) < 1e15):
        digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
        return str(int(value)).zfill(digits)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def read_parquet(data: bytes, name: str) -> Grid:
    """Return a Parquet file's columns: numbers as they are stored, and all else as text."""
    import pyarrow.parquet

    with _reading(name, "a Parquet file"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        meta = file.metadata
        groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
        cells = sum(group.num_rows for group in groups) * meta.num_columns
        unpacked = max(sum(group.total_byte_size for group in groups), 8 * cells)
        if cells > MAX_CELLS or meta.num_columns > MAX_COLUMNS or unpacked > MAX_PARQUET_BYTES:
            raise InputError(
                f"{name}: beyond the limit of {MAX_CELLS:,} cells, {MAX_COLUMNS:,} columns or "
                f"{MAX_PARQUET_BYTES // MEGABYTE:,} MB unpacked"
            )
        table = file.read(use_threads=False)
        table.validate(full=True)
        columns = [_plain(column) for column in table.columns]
        return Grid(table.column_names, columns, np.arange(len(table)) + 1, ["Parquet"], unit="row")


def _plain(column: Any) -> Any:
    if pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64()):
        return column
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        # A list, such as a route's nodes.
        cells = [" > ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in column.to_pylist()]
        return pa.chunked_array([["" if cell is None else str(cell) for cell in cells]], pa.string())
