"""Tables as people save them: CSV and its relatives, xlsx and Parquet."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fyinv.errors import InputError
from fyinv.tables._binary import read_parquet, read_workbook
from fyinv.tables._delimited import read_delimited
from fyinv.tables._numbers import NO, YES, marks_shown, parse_numbers
from fyinv.tables.grid import Grid
from fyinv.tables.names import fold, quote, suggestion
from fyinv.tables.text import MEGABYTE, read_bytes

__all__ = ["MAX_TABLE_BYTES", "NO", "YES", "BadRowsError", "Table", "read_table"]

MAX_TABLE_BYTES = 2048 * MEGABYTE
_MISSING = pa.array(["", "na", "n/a", "#n/a", "nan", "-"])
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.IGNORECASE)


class BadRowsError(InputError):
    """Some rows cannot be used. The message names the first, and ``rows`` marks them all.

    ``advised`` says that the message has its own cure, and that leaving the rows out would bias a fit.
    """

    def __init__(self, message: str, rows: Any = None, advised: bool = False) -> None:
        super().__init__(message)
        self.rows, self.advised = rows, advised


class Table:
    """A file's columns, found by name in any case or spacing, and read as numbers or text on request."""

    def __init__(self, path: str, grid: Grid, decimal: str | None = None) -> None:
        self.path = path
        self.names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in grid.names]
        self.notes = grid.notes
        self._grid = grid
        self._decimal = decimal
        self._folded: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            self._folded.setdefault(fold(name), []).append(index)

    def __len__(self) -> int:
        return len(self._grid.lines)

    def __contains__(self, name: str) -> bool:
        return fold(name) in self._folded

    def index(self, name: str) -> int:
        """Return the position of a column. An exact name wins over one in another case or spacing."""
        found = self._folded.get(fold(name), [])
        found = [index for index in found if self.names[index] == name] or found
        if not found:
            hint = " If the names look garbled, give --encoding." if self._grid.doubtful_letters else ""
            raise InputError(f"{self.path}: no column {quote(name)}. {suggestion(name, self.names)}{hint}")
        if len(found) > 1:
            raise InputError(f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named {quote(name)}")
        return found[0]

    def where(self, row: int, name: str | None = None) -> str:
        """Return the file, line and column of a cell, for a message."""
        place = f"{self.path}, {self._grid.unit} {self._grid.lines[row]}"
        return place if name is None else f"{place}, column {quote(self.names[self.index(name)])}"

    def reject(self, bad: Any, name: str | None, cause: Callable[[int], str], advised: bool = False) -> None:
        """Raise ``BadRowsError`` if any row is marked in ``bad``; ``cause(row)`` explains the first."""
        if bad.any():
            row, others = int(np.argmax(bad)), int(np.sum(bad)) - 1
            more = f" ({others:,} more like it)" if others else ""
            raise BadRowsError(f"{self.where(row, name)}: {cause(row)}{more}", bad, advised)

    def take(self, keep: np.ndarray) -> "Table":
        """Return the table of the rows marked in ``keep``."""
        grid = self._grid
        columns = [column.filter(pa.array(keep)) for column in grid.columns]
        stored = {index: values[keep] for index, values in grid.stored.items()}
        return Table(self.path, replace(grid, columns=columns, lines=grid.lines[keep], stored=stored), self._decimal)

    def respelled(self, name: str, respell: Callable[[str], str]) -> "Table":
        """Return the table with ``respell`` applied to the texts of one column."""
        index, grid = self.index(name), self._grid
        codes, labels = self._labels(index)
        new = [respell(label) for label in labels]
        if new == labels:
            return self
        column = pa.chunked_array([pa.array(new, pa.string()).take(codes)])
        columns = [column if position == index else old for position, old in enumerate(grid.columns)]
        return Table(self.path, replace(grid, columns=columns), self._decimal)

    def labels(self, name: str, *, allow_empty: bool = False) -> tuple[np.ndarray, list[str]]:
        """Return each row's index into the column's distinct texts, and those in order of appearance."""
        codes, labels = self._labels(self.index(name))
        if not allow_empty and "" in labels:
            self.reject(codes == labels.index(""), name, lambda _: "the cell is empty")
        return codes, labels

    def text(self, name: str | int) -> np.ndarray:
        """Return a column, by name or position, as trimmed strings. Leading zeros stay."""
        codes, labels = self._labels(name if isinstance(name, int) else self.index(name))
        return np.array(labels, dtype=object)[codes]

    def numbers(self, name: str, *, allow_empty: bool = False) -> np.ndarray:
        """Return a column as finite floats; yes and no are 1 and 0. Empty cells are NaN if allowed."""
        return self.matrix([name], allow_empty=allow_empty)[:, 0]

    def matrix(self, names: Sequence[str], *, allow_empty: bool | np.ndarray = False) -> np.ndarray:
        """Return columns as floats, shape (rows, names). ``allow_empty`` may be a mask of the rows."""
        result = np.empty((len(self), len(names)))
        errors = []
        for position, name in enumerate(names):
            result[:, position] = values = self._parse(name)
            try:
                self._check_numbers(name, values, allow_empty)
            except BadRowsError as error:
                errors.append(error)
        if errors:
            masks = [error.rows for error in errors]
            first = min(range(len(errors)), key=lambda index: np.argmax(masks[index]))
            raise BadRowsError(str(errors[first]), np.any(masks, axis=0))
        return result

    def holds_words(self, name: str) -> bool:
        """Whether a column holds categories, rather than numbers with some bad cells or with units."""
        index = self.index(name)
        cells = self._strings(index)[:2000]
        numeric = pc.match_substring_regex(cells, r"^\PL*\d|^\PL*$").to_numpy()
        return bool(np.mean(numeric) < 0.5 and np.mean(np.isnan(self._parse(name)[:2000][~numeric])) > 0.1)

    def reject_totals(self) -> None:
        """Refuse a last row that sums up the others: it would pass for one more observation."""
        cells = (str(column[-1].as_py()).strip() for column in self._grid.columns)
        index, last = next(((index, cell) for index, cell in enumerate(cells) if cell), (0, ""))
        if len(self) > 2 and _TOTAL.fullmatch(last) and pc.sum(pc.equal(self._strings(index), last)).as_py() < 2:
            is_last = np.arange(len(self)) == len(self) - 1
            self.reject(is_last, None, lambda _: f"{quote(last)} looks like a row of totals")

    def _strings(self, index: int) -> Any:
        column = self._grid.columns[index]
        if column.type == pa.string():
            return column
        return pc.if_else(pc.is_null(column, nan_is_null=True), "", column.cast(pa.string()))

    def _labels(self, index: int) -> tuple[np.ndarray, list[str]]:
        encoded = pc.utf8_trim_whitespace(self._strings(index)).combine_chunks().dictionary_encode()
        codes, labels = encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()
        if all(map(str.isascii, labels)):
            return codes, labels
        if self._grid.doubtful_letters:
            code = next(code for code, label in enumerate(labels) if not label.isascii())
            raise InputError(
                f"{self.where(int(np.argmax(codes == code)))}: {quote(labels[code])} is neither UTF-8 nor "
                "Western European. Name the code page with --encoding, such as cp1250, cp1251, cp932 or gbk"
            )
        merged: dict[str, int] = {}
        recode = [merged.setdefault(unicodedata.normalize("NFC", label), len(merged)) for label in labels]
        return np.array(recode)[codes], list(merged)

    def _parse(self, name: str) -> np.ndarray:
        index = self.index(name)
        cells, stored = self._grid.columns[index], self._grid.stored.get(index)
        if cells.type != pa.string():
            return cells.to_numpy().astype(float)
        values, mark = parse_numbers(self._typed(index), self._decimal, lambda row: self._settle(row, name))
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return values if stored is None else np.where(np.isnan(stored), values, stored)

    def _typed(self, index: int) -> Any:
        """Return a text column without the cells that the file stores as numbers."""
        cells, stored = self._grid.columns[index], self._grid.stored.get(index)
        return cells if stored is None else pc.if_else(np.isnan(stored), cells, "")

    def _settle(self, row: int, name: str) -> str:
        """Choose the decimal mark of a column such as 1.234 from the other columns, or else ask."""
        texts = [index for index, column in enumerate(self._grid.columns) if column.type == pa.string()]
        shown = set().union(*(marks_shown(self._typed(index)[:5000]) for index in texts))
        if len(shown) == 1:
            return shown.pop()
        cells = self._strings(self.index(name))
        cell, delimiter = cells[row].as_py().strip(), self._grid.delimiter
        # Grouping leaves the numbers below 1,000 without a point; a fixed number of decimals does not.
        all_pointed = not pc.any(pc.match_substring_regex(self._typed(self.index(name)), r"^[^.]*\d[^.]*$")).as_py()
        if "." in cell and (delimiter == "," or (delimiter != ";" and all_pointed and not shown)):
            return "."
        raise InputError(
            f"{self.where(row, name)}: {quote(cell)} is ambiguous: its mark may set off decimals or "
            "thousands. Give --decimal point or --decimal comma"
        )

    def _check_numbers(self, name: str, values: np.ndarray, allow_empty: bool | np.ndarray) -> None:
        bad = ~np.isfinite(values)
        if not bad.any():
            return
        cells = pc.utf8_trim_whitespace(self._strings(self.index(name)))
        if np.any(allow_empty):
            blank = pc.is_in(pc.utf8_lower(cells), _MISSING)
            bad &= ~(blank.to_numpy() & allow_empty)

        def cause(row: int) -> str:
            cell = cells[row].as_py()
            if re.fullmatch(r"-?[\d.,]*\d[.,][\d.,]*", cell) and np.isnan(values[row]):
                return f"{quote(cell)} does not fit the column's decimal mark, which --decimal sets"
            return f"{quote(cell)} is not a finite number" if cell else "the cell is empty"

        self.reject(bad, name, cause)


def read_table(
    path: str | os.PathLike[str],
    expect: Collection[str] = (),
    *,
    labels: Collection[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table of any format, without its empty rows and its nameless empty columns.

    ``expect`` names columns that it should have: they locate the header, the separator and the sheet.
    They and ``labels``, texts that its cells may hold, tell code pages apart. ``decimal`` is "." or ",".
    """
    name, data = os.fspath(path), read_bytes(path, MAX_TABLE_BYTES, "table")
    if data.startswith(b"PK\x03\x04"):
        grid = read_workbook(data, name, expect, sheet)
    elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
        grid = read_parquet(data, name)
    elif data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{name}: an old, encrypted or compressed file; save it as CSV, xlsx or Parquet")
    else:
        grid = read_delimited(data, name, expect, labels, encoding, delimiter)

    table = Table(name, grid, decimal)
    empty = np.ones(len(table), dtype=bool)
    for index in range(len(grid.columns)):
        if empty.any():
            empty &= _blank(grid.columns[index])
    if empty.all():
        raise InputError(f"{name}: no rows below the header")
    kept = [i for i, column in enumerate(grid.columns) if table.names[i] or not _blank(column).all()]
    grid.names, grid.columns = [grid.names[i] for i in kept], [grid.columns[i] for i in kept]
    grid.stored = {new: grid.stored[old] for new, old in enumerate(kept) if old in grid.stored}
    table = Table(name, grid, decimal)
    return table.take(~empty) if empty.any() else table


def _blank(column: Any) -> np.ndarray:
    if column.type == pa.string():
        return pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() == 0
    return pc.is_null(column, nan_is_null=True).to_numpy()
