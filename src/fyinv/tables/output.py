"""Writing results: never over an input, never in part, and with users' text kept as text."""

import bz2
import csv
import gzip
import io
import json
import lzma
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fyinv._support.atomic import replacing, write_text
from fyinv.errors import InputError

Columns = list[tuple[str, np.ndarray]]

# A signed number is no formula, with an exponent, a currency or a unit either.
_NUMBER = r"[-+] ?[$€£¥₹]?[\d.,' ]*(?:[eE][-+]?\d+)?(?:(?<=\d) ?[%$€£¥₹]|(?<=\d )[^\W\d_]{1,7})?$|-[iI]nf$"
_FORMULA = re.compile(rf"\s*(?!{_NUMBER})[=+\-@]")
_COMPRESSED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_TYPED = (".xlsx", ".parquet")
#: Endings that promise a format which a text file under that name would not be.
_NOT_TEXT = (
    *(*_TYPED, *_COMPRESSED, ".xls", ".xlsm", ".xlsb", ".ods", ".zip", ".7z", ".zst", ".tar", ".tgz", ".pq"),
    *(".dta", ".sav", ".sas7bdat", ".xpt", ".rds", ".rdata", ".feather", ".arrow", ".pkl", ".pickle", ".h5"),
    *(".db", ".sqlite", ".pdf", ".doc", ".docx", ".png", ".shp", ".gpkg", ".numbers", ".npy", ".npz", ".mat"),
)
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SHEET_ROWS = (1 << 20) - 1
_BLOCK_ROWS = 50_000
_MOST_DECIMALS = 9


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str]) -> None:
    """Refuse, before any work, an output that is an input, another output, or not an ordinary file."""
    taken = [(Path("/dev/stdin" if name == "-" else name), "an input") for name in inputs]
    for output in (Path(name) for name in outputs if name is not None):
        try:
            for other, role in taken:
                if output.resolve() == other.resolve() or (
                    output.exists() and other.exists() and output.samefile(other)
                ):
                    raise InputError(f"{output}: this would overwrite {role}, {other}; choose another name")
        except RuntimeError as error:  # a loop of links
            raise InputError(str(error)) from None
        if output.exists() and not output.is_file():
            raise InputError(f"{output}: not an ordinary file; name one to write")
        if not next(folder for folder in output.resolve().parents if folder.exists()).is_dir():
            raise InputError(f"{output}: its folder is a file")
        taken.append((output, "the other output"))


def check_text_name(path: str | None, what: str) -> None:
    """Refuse a name that promises another format than the text which would be written."""
    if (suffix := Path(path or "").suffix.lower()) in _NOT_TEXT:
        raise InputError(f"{path}: this is written as {what}, not as {suffix}; give it another ending")


def table_format(path: str | None, as_json: bool = False) -> str:
    """Return the ending that decides a table's format, under any compression, or refuse one that cannot be written."""
    file = Path(path or "")
    is_packed = file.suffix.lower() in _COMPRESSED
    suffix = Path(file.stem if is_packed else file.name).suffix.lower()
    if suffix in (*_NOT_TEXT, ".html", ".htm", ".xml") and (suffix not in _TYPED or is_packed or as_json):
        ways = "--json writes .json" if as_json else "write .csv, .tsv, .xlsx, .parquet or .json"
        raise InputError(f"{path}: fyinv does not write a table as {suffix}{file.suffix * is_packed}; {ways}")
    return ".json" if as_json else suffix


def has_types(path: str | None) -> bool:
    """Say whether the format that ``path`` names tells numbers from text."""
    return Path(path or "").suffix.lower() in _TYPED


def printable(text: str) -> str:
    """Return ``text`` without the control characters that would steer a terminal or break XML."""
    return _CONTROL.sub("\ufffd", text)


def emit(text: str, path: str | None) -> None:
    """Write a result to a file, or else to standard output."""
    if path is None:
        _stdout().write(text + "\n")
    else:
        write_text(path, text + "\n")


def to_json(value: Any) -> str:
    """Return strict JSON, in which what is not finite is null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(entry) for key, entry in item.items()}
        if isinstance(item, list):
            return [finite(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value), indent=2)


def number_format(values: Iterable[float], digits: int = 2, least: int = 4) -> str:
    """Return one format for all the values, which shows ``digits`` of the smallest, in ``least`` decimals or more."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    decimals = max([least, *(digits - 1 - math.floor(math.log10(size)) for size in sizes)])
    return f".{decimals}f" if decimals <= _MOST_DECIMALS and max(sizes, default=0) < 1e9 else ".3e"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return a text table whose first column is flush left and the others flush right."""
    rows = [[" ".join(printable(cell).split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def write_table(columns: Columns, path: str | None, as_json: bool) -> None:
    """Write columns in the format that ``path`` ends in; the default, and standard output, is CSV."""
    suffix = table_format(path, as_json)
    write = _write_records if suffix == ".json" else _write_delimited
    if path is None:
        write(columns, _stdout(), suffix)
        return
    with replacing(path) as temporary:
        if suffix == ".xlsx":
            _write_workbook(columns, temporary)
        elif suffix == ".parquet":
            _write_parquet(columns, temporary)
        else:
            opened = _COMPRESSED.get(temporary.suffix.lower(), open)
            with opened(temporary, "wt", encoding="utf-8", newline="") as stream:
                write(columns, stream, suffix)


def write_geojson(columns: Columns, lines: Iterable[np.ndarray], path: str) -> None:
    """Write a feature for each row, whose geometry runs through that row's (x, y) points."""
    names = _unique_names(columns)
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as stream:
        stream.write('{"type": "FeatureCollection", "features": [')
        for index, (row, points) in enumerate(zip(_rows(columns), lines, strict=True)):
            # A line needs two points, even that of a trip which stays where it is.
            geometry = {"type": "LineString", "coordinates": points.tolist() * (2 if len(points) == 1 else 1)}
            feature = {"type": "Feature", "properties": dict(zip(names, row, strict=True)), "geometry": geometry}
            stream.write((",\n " if index else "\n ") + json.dumps(feature))
        stream.write("\n]}\n")


def _stdout() -> TextIO:
    """Return standard output, as UTF-8 whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    return sys.stdout


def _rows(columns: Columns) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(columns[0][1]), _BLOCK_ROWS):
        yield from zip(*(_cells(values[start : start + _BLOCK_ROWS]) for _, values in columns), strict=True)


def _cells(values: np.ndarray) -> list[Any]:
    """Return plain values: whole numbers without a point, and None for a number that is missing."""
    if values.dtype.kind != "f":
        return values.tolist()
    known = np.isfinite(values)
    numbers = np.where(known, values, 0)
    cells = numbers.astype(np.int64) if _are_whole(numbers) else numbers
    return cells.tolist() if known.all() else np.ma.masked_array(cells, ~known).tolist()


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.all((values == np.rint(values)) & (np.abs(values) < 1e15)))


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def _write_delimited(columns: Columns, stream: TextIO, suffix: str) -> None:
    def safe(text: str) -> str:
        return _inert(printable(text.replace("\r\n", "\n").replace("\r", "\n")))

    writer = csv.writer(stream, delimiter="\t" if suffix in (".tsv", ".tab") else ",", lineterminator="\n")
    writer.writerow(safe(name) for name, _ in columns)
    each: Any = np.frompyfunc(safe, 1, 1)
    writer.writerows(_rows([(name, each(cells) if cells.dtype == object else cells) for name, cells in columns]))


def _unique_names(columns: Columns) -> list[str]:
    names: dict[str, None] = {}
    for name, _ in columns:
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def _write_records(columns: Columns, stream: TextIO, suffix: str) -> None:
    names = _unique_names(columns)
    for index, row in enumerate(_rows(columns)):
        stream.write((",\n " if index else "[\n ") + json.dumps(dict(zip(names, row, strict=True))))
    stream.write("\n]\n")


def _write_workbook(columns: Columns, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(columns[0][1]) > _SHEET_ROWS or len(columns) > 1 << 14:
        raise InputError(f"a sheet holds {_SHEET_ROWS:,} rows and 16,384 columns; write .csv or .parquet instead")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("decisions")

    def cell(value: Any) -> Any:
        if isinstance(value, int) and abs(value) >= 10**15:  # A sheet would round it.
            value = str(value)
        if isinstance(value, str):
            value = WriteOnlyCell(sheet, printable(value))
            value.data_type = "s"
        return value

    sheet.append([cell(name) for name, _ in columns])
    for row in _rows(columns):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _write_parquet(columns: Columns, path: Path) -> None:
    import pyarrow.parquet

    table = pyarrow.table(
        [pyarrow.array(values, from_pandas=True) for _, values in columns], names=_unique_names(columns)
    )
    with path.open("wb") as stream:
        pyarrow.parquet.write_table(table, stream)
