"""Parquet files and folders, and Arrow (Feather) files."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fyinv.errors import InputError
from fyinv.tables.grid import MAX_CELLS, MAX_COLUMNS, Grid, Request, as_written, parser_errors
from fyinv.tables.names import quote
from fyinv.tables.text import MEGABYTE

MAX_PARQUET_BYTES = 4096 * MEGABYTE
_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
#: The types that are understood, by how their names start.
_UNDERSTOOD = re.compile(
    r"u?int\d|halffloat|float|double|decimal|bool|null|date|time|duration|arrow\.(uuid|json|bool8)"
    r"|(large_|fixed_size_)?(string|binary|list)"
)
_MARKERS = ("_SUCCESS", "_metadata", "_common_metadata", ".DS_Store")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(data: bytes, name: str, request: Request) -> Grid:
    """Return a Parquet file's columns: numbers as they are stored, and all else as text."""
    (table,) = _tables({name: pa.BufferReader(data)}, name)
    return _grid(table, name, "Parquet", request)


def read_parquet_folder(name: str, request: Request) -> Grid:
    """Return the rows of a folder's Parquet files, with a column for each ``key=value`` in their paths."""
    root = Path(name)
    inside = sorted(path.relative_to(root) for path in root.rglob("*") if path.is_file())
    files = [path for path in inside if not any(part[0] in "._" and "=" not in part for part in path.parts)]
    others = [path for path in files if path.suffix.lower() not in (".parquet", ".parq", ".pq", "")]
    if len(others) == len(files):
        raise InputError(f"{name}: a folder with no Parquet files in it; name the table's file")
    files = [path for path in files if path not in others]
    _refuse_logs(root, sorted(set(inside) - set(files)))
    tables: list[Any] = []
    for path, table in zip(files, _tables({str(root / path): root / path for path in files}, name), strict=True):
        for key, _, value in (unquote(part).partition("=") for part in path.parts[:-1] if "=" in part):
            if key not in table.column_names:
                table = table.append_column(key, pa.repeat("" if value == _NO_PARTITION else value, len(table)))
        if tables and sorted(table.column_names) != sorted(tables[0].column_names):
            raise InputError(f"{name}: {quote(path)} has other columns than {quote(files[0])}; name one table's files")
        tables.append(table)
    try:
        joined = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{name}: its files give one column different types ({quote(error)})") from None
    grid = _grid(joined, name, f"a folder of {len(files):,} Parquet files", request)
    grid.warnings += [f"{name}: {quote(path)} is no Parquet file, so it is left out" for path in others[:3]]
    return grid


def _refuse_logs(root: Path, unread: list[Path]) -> None:
    """Refuse a folder with records of its own on which files count. A table's deleted rows stay on disk there."""
    records = [log for up in root.resolve().parents for log in ("_delta_log", ".hoodie") if (up / log).is_dir()]
    for path in unread:
        if path.suffix != ".crc" and path.name not in _MARKERS:
            records += [folder for folder in path.parts[:-1] if "=" not in folder][:1]
    for record in records:
        if record not in (".ipynb_checkpoints", ".git"):
            raise InputError(
                f"{root}: {quote(record)} may list files as deleted, as in a Delta, Iceberg or Hudi table, which "
                "fyinv does not read; export the table as one Parquet file"
            )


def read_arrow(data: bytes, name: str, request: Request) -> Grid:
    """Return an Arrow file's columns."""
    with parser_errors(name, "an Arrow file"):
        table = pa.ipc.open_file(data).read_all()
        table.validate(full=True)
    _check_size(name, len(table) * table.num_columns, table.num_columns, table.nbytes)
    return _grid(table, name, "Arrow", request)


def _tables(sources: dict[str, Any], name: str) -> list[Any]:
    """Read Parquet files, if what they declare is within the limits."""
    import pyarrow.parquet

    cells, unpacked, tables = 0, 0, []
    for label, source in sources.items():
        with parser_errors(label, "a Parquet file"), pyarrow.parquet.ParquetFile(source) as file:
            meta = file.metadata
            groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
            cells += sum(group.num_rows for group in groups) * meta.num_columns
            unpacked += sum(group.total_byte_size for group in groups)
            _check_size(name, cells, meta.num_columns, unpacked)
            tables.append(file.read(use_threads=False))
            tables[-1].validate(full=True)
    return tables


def _check_size(name: str, cells: int, columns: int, unpacked: int) -> None:
    if cells > MAX_CELLS or columns > MAX_COLUMNS or max(unpacked, 8 * cells) > MAX_PARQUET_BYTES:
        raise InputError(
            f"{name}: beyond the limit of {MAX_CELLS:,} cells, {MAX_COLUMNS:,} columns or "
            f"{MAX_PARQUET_BYTES // MEGABYTE:,} MB unpacked"
        )


def _grid(table: Any, name: str, note: str, request: Request) -> Grid:
    grid = Grid(table.column_names, [], np.arange(len(table)) + 1, [note], unit="row")
    with parser_errors(name, "a table"):
        for index, (field, column) in enumerate(zip(table.schema, table.columns, strict=True)):
            if pa.types.is_dictionary(column.type):
                column = column.cast(column.type.value_type)
            if "string" in str(column.type):
                grid.texts.add(index)
            if not request.as_released:
                column = _by_type(grid, index, field, column)
            elif pa.types.is_duration(column.type) and field.name in request.expect:
                cause = f"is read in its stored unit, {column.type.unit}, since the model does not know its own"
                grid.warnings.append(f"{name}: the duration {quote(field.name)} {cause}")
            grid.columns.append(_plain(column))
    return grid


def _by_type(grid: Grid, index: int, field: Any, column: Any) -> Any:
    """Return a column whose stored numbers are not its values as the values, and note a type that is not understood."""
    kind = column.type
    extension = getattr(kind, "extension_name", (field.metadata or {}).get(b"ARROW:extension:name", b"").decode())
    if not _UNDERSTOOD.match(extension or str(kind)):
        grid.faults[index] = f"has the type {extension or kind}; store it as numbers, text, dates, durations or lists"
    elif pa.types.is_duration(kind):
        grid.units[index] = "s"
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), _SECOND[kind.unit])
    return as_written(column) if kind in (pa.float16(), pa.float32()) else column


def _plain(column: Any) -> Any:
    if pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64()):
        return column
    if pa.types.is_decimal(column.type) and column.type.scale:
        return column.cast(pa.string()).cast(pa.float64())
    try:
        text = column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        # A list, such as a route's nodes.
        cells = [" > ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in column.to_pylist()]
        return pa.chunked_array([["" if cell is None else str(cell) for cell in cells]], pa.string())
    if pa.types.is_timestamp(column.type) or pa.types.is_time(column.type):
        # As a workbook's dates are written, whatever the resolution.
        text = pc.replace_substring_regex(text, r"\.0+($|[-+Z])", r"\1")
        text = pc.replace_substring_regex(text, " 00:00:00$", "")
    return text
