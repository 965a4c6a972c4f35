"""Telling a table's format from its content, and handing it to that format's reader."""

import re
from pathlib import Path

from fyinv.errors import InputError
from fyinv.tables._formats.columnar import read_arrow, read_parquet, read_parquet_folder
from fyinv.tables._formats.delimited import read_delimited
from fyinv.tables._formats.packed import compression, members, unpack, workbook_kind
from fyinv.tables._formats.statistical import read_statistical, statistical_kind
from fyinv.tables._formats.workbooks import read_workbook
from fyinv.tables.grid import MAX_TABLE_BYTES, Grid, Request
from fyinv.tables.names import fold, quote, suggestion
from fyinv.tables.text import read_bytes, read_standard_input

_OLE = b"\xd0\xcf\x11\xe0"
# Formats that hold tables, and that we know but do not read.
_OTHERS = {
    rb"%PDF-": "a PDF document",
    rb"SQLite format 3": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "an R data file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7z, rar or zstd archive",
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb"(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*\"[^\"]*\"\s*:": "a JSON document",
}
# An archive in an archive is as deep as people go.
_MOST_WRAPPERS = 2


def read_grid(path: str, request: Request) -> tuple[str, Grid]:
    """Return what messages call the file, folder or standard input ("-"), and its cells."""
    if path == "-":
        name = "standard input"
        return name, _from_bytes(read_standard_input(MAX_TABLE_BYTES), name, request, 0)
    if Path(path).is_dir():
        return path, read_parquet_folder(path, request)
    return path, _from_bytes(read_bytes(path, MAX_TABLE_BYTES, "table"), path, request, 0)


def _from_bytes(data: bytes, name: str, request: Request, wrappers: int) -> Grid:
    is_zip = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if kind := "xls" if data.startswith(_OLE) else is_zip and workbook_kind(data, name):
        return read_workbook(data, name, kind, request)
    if is_zip or compression(data):
        if wrappers == _MOST_WRAPPERS:
            raise InputError(f"{name}: packed more than twice over; unpack it first")
        if is_zip:
            return _from_archive(data, name, request, wrappers + 1)
        grid = _from_bytes(unpack(data, name), name, request, wrappers + 1)
        grid.notes.insert(0, compression(data))
        return grid
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
        return read_parquet(data, name, request)
    if data.startswith(b"ARROW1\0"):
        return read_arrow(data, name, request)
    if kind := statistical_kind(data):
        return read_statistical(data, name, kind, request)
    for start, what in _OTHERS.items():
        if re.match(start, data[:4096]):
            raise InputError(f"{name}: this is {what}, which fyinv does not read; save the table as CSV or xlsx")
    return read_delimited(data, name, request)


def _from_archive(data: bytes, name: str, request: Request, wrappers: int) -> Grid:
    """Read the file that ``--sheet`` names, or the only one, or the only one that has the expected columns."""
    files = members(data, name)
    named = [file for file in files if request.sheet and fold(request.sheet) in map(fold, (file, Path(file).name))]
    if named:
        files, request = {named[0]: files[named[0]]}, request._replace(sheet=None)
    wanted, found = {fold(column) for column in request.expect}, []
    for file, content in files.items():
        try:
            grid = _from_bytes(content(), f"{name} ({file})", request, wrappers)
        except InputError:
            if len(files) == 1:
                raise
            continue
        grid.notes.insert(0, f"{quote(file)} in a zip archive")
        found.append((len(wanted.intersection(map(fold, grid.names))), file, grid))
        found = [entry for entry in found if entry[0] == max(matches for matches, *_ in found)]
    if len(found) == 1 and (len(files) == 1 or not request.sheet or "sheet" in " ".join(found[0][2].notes)):
        return found[0][2]
    if request.sheet:
        raise InputError(f"{name}: no file {quote(request.sheet)} in the archive. {suggestion(request.sheet, files)}")
    if not found:
        raise InputError(f"{name}: a zip archive with no table in it")
    listed = ", ".join(quote(file) for _, file, _ in found[:10])
    raise InputError(f"{name}: the archive holds {listed}; choose one with --sheet")
