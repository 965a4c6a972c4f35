"""A workbook's sheets as rows of values.

openpyxl streams an xlsx file, and alone tells the zeros that a cell's format shows and the text of its errors.
Calamine reads the other kinds, and any xlsx file that openpyxl refuses.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fyinv.errors import InputError
from fyinv.tables._formats.native import read_apart

MAX_WORKBOOK_CELLS = 30_000_000
Range = tuple[int, int, int, int]  # the first row and column and the last ones, from 0

_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(rb'<c r="([A-Z]+)\d+"([^>]*)>\s*<f\b[^>]*(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*)</v>)?')
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?>")


@dataclass
class Sheet:
    """``unsaved`` holds the columns with formulas whose values the file lacks."""

    title: str
    visible: bool
    rows: Callable[[], Iterable[list[Any]]]
    merges: list[Range] = field(default_factory=list)
    unsaved: set[int] = field(default_factory=set)


def check_cells(cells: float, name: str) -> None:
    """Refuse a sheet that is too large."""
    if cells > MAX_WORKBOOK_CELLS:
        raise InputError(f"{name}: more than the limit of {MAX_WORKBOOK_CELLS:,} cells in a sheet")


def xlsx_sheets(data: bytes) -> list[Sheet]:
    """Return the sheets as openpyxl reads them."""
    import openpyxl
    from openpyxl.utils import column_index_from_string, range_boundaries

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    archive, sheets = zipfile.ZipFile(io.BytesIO(data)), []
    recalculates = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    for page in book.worksheets:
        # A streamed sheet offers neither its merged ranges nor its formulas.
        xml = archive.read(page._worksheet_path)
        ranges = (range_boundaries(found.decode()) for found in _MERGE.findall(xml))
        merges = [(top - 1, left - 1, bottom - 1, right - 1) for left, top, right, bottom in ranges]
        unsaved = {column_index_from_string(column.decode()) - 1 for column in _unsaved(xml, recalculates)}
        sheets.append(Sheet(page.title, page.sheet_state == "visible", partial(_values, page), merges, unsaved))
    return sheets


def _unsaved(xml: bytes, recalculates: bool) -> set[bytes]:
    """Return the columns whose formulas have no value, or all the 0 that some libraries leave for Excel to replace."""
    values: dict[bytes, set[bytes]] = {}
    for column, attributes, value in _FORMULA.findall(xml) if b"<f" in xml else ():
        values.setdefault(column, set()).add(value or b"text" * (b't="str"' in attributes))
    placeholders = recalculates and set().union(*values.values()) == {b"0"}
    return {column for column, found in values.items() if b"" in found or placeholders}


def _values(page: Any) -> Iterator[list[Any]]:
    from openpyxl.utils.escape import unescape

    def value(cell: Any) -> Any:
        found = cell.value
        if isinstance(found, str):
            return unescape(found)
        if type(found) in (int, float) and re.fullmatch("00+", cell.number_format or "") and found == int(found):
            return str(int(found)).zfill(len(cell.number_format))
        return found

    page.reset_dimensions()  # the size that a sheet declares is often wrong
    return ([value(cell) for cell in row] for row in page.iter_rows())


def calamine_sheets(data: bytes, name: str, kind: str) -> list[Sheet]:
    """Return the sheets as calamine reads them."""
    found = read_apart("sheets", data, MAX_WORKBOOK_CELLS)
    check_cells(float("inf") if found is None else 0, name)
    sheets = [Sheet(title, visible, rows.__iter__, merges) for title, visible, rows, merges in found]
    if kind == "ods":
        for sheet, merges in zip(
            sheets, _ods_merges(zipfile.ZipFile(io.BytesIO(data)).read("content.xml")), strict=False
        ):
            sheet.merges = merges
    return sheets


def _ods_merges(xml: bytes) -> list[list[Range]]:
    """Return each sheet's merged ranges, which calamine leaves out."""

    def count(attributes: bytes, what: bytes) -> int:
        found = re.search(rb'number-%b="(\d+)"' % what, attributes)
        return int(found[1]) if found else 1

    sheets: list[list[Range]] = []
    row = next_row = column = 0
    for part, attributes in _ODS_PART.findall(xml) if b"-spanned=" in xml else ():
        if part == b"table":
            sheets.append([])
            next_row = 0
        elif part == b"table-row":
            row, next_row, column = next_row, next_row + count(attributes, b"rows-repeated"), 0
        else:
            height, width = count(attributes, b"rows-spanned"), count(attributes, b"columns-spanned")
            sheets[-1] += [(row, column, row + height - 1, column + width - 1)] * (height * width > 1)
            column += count(attributes, b"columns-repeated")
    return sheets
