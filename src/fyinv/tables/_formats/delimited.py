"""Delimited text. Arrow reads a regular file; the csv module reads one with ragged or multi-line rows."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fyinv.errors import InputError
from fyinv.tables.grid import HEADER_SEARCH_ROWS, MAX_CELLS, MAX_COLUMNS, Grid, Request, find_header
from fyinv.tables.names import fold
from fyinv.tables.text import MEGABYTE, decode

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SEP_LINE = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_LINE_END = re.compile(rb"\r\n|\r|\n")
_IDENTIFIER = re.compile(r"(?i)id$|^(no?|nr|num|number|#|row|index|obs\w*|case|record)\.?$")
_BLOCK_ROWS = 20_000


def read_delimited(data: bytes, name: str, request: Request) -> Grid:
    """Return the cells of a CSV-like file, as text."""
    expect, delimiter = request.expect, request.delimiter
    data, encoding, doubtful, guessed = decode(data, name, request.encoding, [*expect, *request.labels])
    if b"\0" in data:
        if data[:4096].count(0) > 8:
            raise InputError(f"{name}: not a table in a format that fyinv reads; save it as CSV or xlsx")
        data = data.replace(b"\0", b"")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of old Windows programs
    if data.lstrip().startswith(b"```"):  # Copied from Markdown. The lines keep their numbers.
        data = re.sub(rb"(?m)^```\w*[ \t]*(?=\r?$)", b"", data)
    if declared := _SEP_LINE.match(data):
        data, delimiter = data[declared.end() :], delimiter or declared[1].decode()
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter)
    if delimiter and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'):
        raise InputError(f"--delimiter: {delimiter!r} cannot separate columns; give one character, or 'tab'")

    delimiter, names, header_line = _sniff(data[: MEGABYTE * 2], delimiter, expect)
    if not any(cell.strip() for cell in names):
        raise InputError(f"{name}: the file is empty, or has no header in its first {HEADER_SEARCH_ROWS} lines")
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{name}: more than the limit of {MAX_COLUMNS:,} columns")

    ends = [end.end() for end in islice(_LINE_END.finditer(data), header_line)]
    start = ends[-1] if len(ends) == header_line else len(data)
    if len(data) * len(names) > MAX_CELLS and _count_lines(data, start) * len(names) > MAX_CELLS:
        raise InputError(f"{name}: more than the limit of {MAX_CELLS:,} cells")
    notes = [encoding, f"separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"]
    notes += [f"header on line {header_line}"] if header_line > 1 else []
    warnings: list[str] = []
    if _has_row_names(data[start : start + MEGABYTE], name, delimiter, names, expect, warnings):
        names = ["", *names]
        notes.append("row names in the first column")
    columns = _read_regular(data, start, delimiter, len(names))
    if columns is None:
        columns, lines = _read_irregular(data[start:], name, delimiter, len(names), header_line, notes)
    else:
        lines = np.arange(len(columns[0])) + header_line + 1
    grid = Grid(names, columns, lines, notes, delimiter=delimiter, warnings=warnings)
    grid.doubtful_letters, grid.guessed_letters = doubtful, guessed
    return grid


def _has_row_names(
    sample: bytes, name: str, delimiter: str, names: list[str], expect: Collection[str], warnings: list[str]
) -> bool:
    """Say whether each row starts with a name that the header leaves out, as R writes tables.

    Rows that merely end in a separator have one cell too many as well, so those need further signs.
    """
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows += filter(None, islice(_reader(sample, delimiter, strict=False), _BLOCK_ROWS))
    rows = rows[:-1] if len(sample) == MEGABYTE else rows
    if not rows or not names[-1].strip() or any(len(row) != len(names) + 1 for row in rows):
        return False
    first, second = ([row[index].strip() for row in rows] for index in (0, 1))
    if len(set(first) - {""}) < len(rows):
        return False
    # R puts quotes around its row numbers, and around no other number.
    quoted = bool(re.match(rb'\s*"\d+".*%b-?\d' % re.escape(delimiter.encode()), sample))
    if any(row[-1].strip() for row in rows):
        # A decimal comma in every row, and no quotes around it, would also add a cell.
        return delimiter != "," or sample.lstrip().startswith(b'"') or bool(re.search(rb"\d\.\d", sample))
    if quoted or fold(names[-1]) in map(fold, expect) or not _counts_up(first):
        return quoted
    if _counts_up(second):
        warnings.append(f"{name}: the rows have one more cell than the header, so the first is taken for a row name")
        return True
    if _IDENTIFIER.search(names[0].strip()):
        return False
    raise InputError(
        f"{name}: each row has one more cell than the header. If the first is a row name, as R writes, start the "
        f"header with {delimiter!r}; if rows merely end in {delimiter!r}, end the header so too"
    )


def _counts_up(cells: list[str]) -> bool:
    """Say whether cells number the rows, as 1, 2, 5 and T001, T002 do."""
    found = [re.fullmatch(r"\D*(\d{1,18})", cell) for cell in cells]
    numbers = [int(match[1]) for match in found if match]
    return len(numbers) == len(cells) and numbers == sorted(set(numbers))


def _reader(data: bytes, delimiter: str, strict: bool) -> Any:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="ignore", newline="")
    return csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sniff(sample: bytes, delimiter: str | None, expect: Collection[str]) -> tuple[str, list[str], int]:
    """Return the separator that best explains the first rows, the header, and the header's line."""
    trials = []
    for candidate in delimiter or [d for d in _DELIMITERS if d in ",;" or d.encode() in sample]:
        trials.append(_try(sample, candidate, expect))
        if trials[-1][0][0] >= max(len(expect), 2):
            break
    return max(trials, key=lambda trial: trial[0])[1:]


def _try(sample: bytes, delimiter: str, expect: Collection[str]) -> tuple[tuple, str, list[str], int]:
    """Return how well ``delimiter`` explains the first rows, with the header it gives and that one's line."""
    reader, rows, lines = _reader(sample, delimiter, strict=False), [], []
    with suppress(csv.Error):
        for row in islice(reader, HEADER_SEARCH_ROWS):
            rows.append(row)
            lines.append(reader.line_num)
    if not rows:
        return (-1,), delimiter, [], 0
    header, matches = find_header(rows, expect)
    width = len(rows[header])
    alike = [len(row) == width for row in rows[header:] if row]
    plausible = matches > 0 or (width > 1 and delimiter != " ")
    wordy = not any(re.match(r"\s*-?\d", cell) for cell in rows[header])
    merit = matches, plausible, delimiter != " ", wordy, round(sum(alike) / max(len(alike), 1), 1), width
    return merit, delimiter, rows[header], lines[header]


def _count_lines(data: bytes, start: int) -> int:
    ends = data.count(b"\n", start)
    if data.find(b"\r", start) >= 0:
        ends += data.count(b"\r", start) - data.count(b"\r\n", start)
    return ends + (not data.endswith((b"\n", b"\r")))


def _read_regular(data: bytes, start: int, delimiter: str, width: int) -> list[Any] | None:
    """Return the columns if every line is one row of ``width`` cells."""
    quoted = data.find(b'"', start) >= 0
    if delimiter == " " or (quoted and data.find(f'{delimiter} "'.encode(), start) >= 0):
        return None
    names = [str(index) for index in range(width)]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * MEGABYTE),
            pa.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return None if quoted and len(table) != _count_lines(data, start) else table.columns


def _read_irregular(
    body: bytes, name: str, delimiter: str, width: int, header_line: int, notes: list[str]
) -> tuple[list[Any], np.ndarray]:
    """Return the columns and each row's line. Short rows are filled with empty cells, and counted."""
    lines: list[int] = []
    short: list[int] = []

    def rows() -> Iterator[list[str]]:
        reader, line = _reader(body, delimiter, strict=True), header_line + 1
        try:
            for row in reader:
                if any(cell.strip() for cell in row[width:]):
                    raise InputError(
                        f"{name}, line {line}: {len(row)} cells under a header of {width}. Put quotes around "
                        f"a cell that holds {delimiter!r}, or name the separator with --delimiter"
                    )
                if any(map(str.strip, row)):
                    lines.append(line)
                    if len(row) < width:
                        short.append(line)
                    yield row[:width] + [""] * (width - len(row))
                line = header_line + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{name}, line {line}: a quotation mark is not closed, or a cell is too long ({error})"
            ) from None

    chunks: list[list[Any]] = [[] for _ in range(width)]
    stream = rows()
    while block := list(islice(stream, _BLOCK_ROWS)):
        for chunk, cells in zip(chunks, zip(*block, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    if short and short == lines[-1:] and len(lines) > 1 and not body.endswith((b"\n", b"\r")):
        raise InputError(f"{name}, line {short[0]}: the last row is incomplete, so the file looks truncated")
    if short:
        notes.append(f"{len(short):,} rows shorter than the header (the first on line {short[0]})")
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.array(lines, dtype=np.int64)
