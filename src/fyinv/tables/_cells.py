"""A table's rows, names and texts, and the errors that point to them."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fyinv.errors import InputError
from fyinv.tables._values.numbers import are_missing, matches
from fyinv.tables.grid import Grid
from fyinv.tables.names import WHOLE_NUMBER, fold, quote, suggestion
from fyinv.tables.reading import Habits, Reading

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.IGNORECASE)


class BadRowsError(InputError):
    """Some rows cannot be used. The message names the first, and ``rows`` marks them all.

    ``advised`` says that the message has its own cure, and that leaving the rows out would bias a fit.
    """

    def __init__(self, message: str, rows: Any = None, advised: bool = False) -> None:
        super().__init__(message)
        self.rows, self.advised = rows, advised


class NotObservedError(BadRowsError):
    """Some rows are no observations, so that leaving out just those loses nothing."""


class TotalsError(NotObservedError):
    """Some rows sum up others."""


class Cells:
    """A file's columns, found by name in any case or spacing, as text."""

    def __init__(self, path: str, grid: Grid, decimal: str | None = None) -> None:
        self.path, self.notes = path, grid.notes
        self.reading = Reading(decimal, found=Habits(grid.delimiter, exact_types=True), warnings=grid.warnings)
        #: The columns that were computed. Each says, given a line, why it has no value there.
        self.derived: dict[int, Callable[[int], tuple[str, bool]]] = {}
        self._set(grid)
        self._whole = grid

    def _set(self, grid: Grid) -> None:
        self._grid = grid
        self._parsed: dict[int, Any] = {}
        self.names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in grid.names]
        self._folded: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            self._folded.setdefault(fold(name), []).append(index)

    def _with(self, grid: Grid) -> Self:
        table = copy(self)
        table._set(grid)
        return table

    def __len__(self) -> int:
        return len(self._grid.lines)

    def __contains__(self, name: str) -> bool:
        return fold(name) in self._folded

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the whole file, whichever were taken or computed since."""
        return len(self._whole.lines), len(self._whole.names)

    @property
    def lines(self) -> np.ndarray:
        """Each row's line in the file."""
        return self._grid.lines

    def index(self, name: str | int) -> int:
        """Return the position of a column. An exact name wins, and a computed column over the file's."""
        if isinstance(name, int):
            return name
        found = self._folded.get(fold(name), [])
        found = [index for index in found if self.names[index] == name] or found
        if not found:
            hint = " If the names look garbled, give --encoding." if self._grid.doubtful_letters else ""
            raise InputError(f"{self.path}: no column {quote(name)}. {suggestion(name, self.names)}{hint}")
        if len(found) > 1 and found[-1] not in self.derived:
            raise InputError(f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named {quote(name)}")
        return found[-1]

    def where(self, row: int, name: str | None = None) -> str:
        """Return the file, line and column of a cell, for a message."""
        place = f"{self.path}, {self._grid.unit} {self._grid.lines[row]}"
        return place if name is None else f"{place}, column {quote(self.names[self.index(name)])}"

    def reject(self, bad: Any, name: str | None, cause: Callable[[int], str], advised: bool = False) -> None:
        """Raise ``BadRowsError`` if any row is marked in ``bad``; ``cause(row)`` explains the first."""
        if bad.any():
            row, others = int(np.argmax(bad)), len(np.unique(self.lines[bad])) - 1
            more = f" ({others:,} more like it)" if others else ""
            raise BadRowsError(f"{self.where(row, name)}: {cause(row)}{more}", bad, advised)

    def reject_values(self, bad: np.ndarray, name: str) -> None:
        """Raise ``BadRowsError`` if a marked cell has no value, or no number, and say why the first has none."""
        if bad.any():
            cause, advised = self.fault(int(np.argmax(bad)), name)
            self.reject(bad, name, lambda _: cause, advised)

    def reject_totals(self) -> None:
        """Refuse a last row that is labelled as a total, whatever its values."""
        index, last = next(((index, cell) for index, cell in enumerate(self.row(len(self) - 1)) if cell), (0, ""))
        if len(self) > 2 and _TOTAL.fullmatch(last) and pc.sum(pc.equal(self._strings(index), last)).as_py() < 2:
            is_last = np.arange(len(self)) == len(self) - 1
            raise TotalsError(f"{self.where(len(self) - 1)}: {quote(last)} looks like a row of totals", is_last)

    def take(self, keep: np.ndarray) -> Self:
        """Return the table of the rows marked in ``keep``."""
        return self if keep.all() else self._with(self._grid.rows(keep))

    def rows(self, numbers: np.ndarray) -> Self:
        """Return the table of the rows with these numbers, which may repeat."""
        return self._with(self._grid.rows(numbers))

    @contextmanager
    def part(self, keep: np.ndarray) -> Iterator[Self]:
        """Yield ``take(keep)``, and mark its bad rows among this table's."""
        try:
            yield self.take(keep)
        except BadRowsError as error:
            rows = np.zeros(len(self), bool)
            rows[keep] = error.rows
            error.rows = rows
            raise

    def respelled(self, name: str, respell: Callable[[str], str]) -> Self:
        """Return the table with ``respell`` applied to the texts of one column."""
        index, grid = self.index(name), self._grid
        codes, labels = self.distinct(index)
        new = [respell(label) for label in labels]
        if new == labels:
            return self
        column = pa.chunked_array([pa.array(new, pa.string()).take(codes)])
        table = self._with(replace(grid, columns=[*grid.columns[:index], column, *grid.columns[index + 1 :]]))
        table._whole = table._grid
        return table

    def extended(self, name: str, values: np.ndarray, explain: Callable[[int], tuple[str, bool]]) -> Self:
        """Return the table with a computed column of numbers or texts; ``explain(line)`` is its ``fault``."""
        grid, column = self._grid, pa.chunked_array([values], pa.string() if values.dtype == object else pa.float64())
        table = self._with(replace(grid, names=[*grid.names, name], columns=[*grid.columns, column]))
        table.derived, table._parsed = self.derived | {len(grid.names): explain}, self._parsed
        return table

    def without_derived(self) -> Self:
        """Return the table of the file's own columns."""
        table = self._with(self._grid.only([index for index in range(len(self.names)) if index not in self.derived]))
        table.derived = {}
        return table

    def row(self, row: int) -> list[str]:
        """Return the texts of a row."""
        return [self.cell(row, index) for index in range(len(self.names))]

    def cell(self, row: int, name: str | int) -> str:
        """Return the text of a cell."""
        return as_strings(self._grid.columns[self.index(name)][row : row + 1])[0].as_py().strip()

    def text(self, name: str | int) -> np.ndarray:
        """Return a column, by name or position, as trimmed strings. Leading zeros stay."""
        codes, labels = self.distinct(name)
        return np.array(labels, dtype=object)[codes]

    def distinct(self, name: str | int) -> tuple[np.ndarray, list[str]]:
        """Return each row's index into the column's distinct texts, and those in order of appearance."""
        encoded = pc.utf8_trim_whitespace(self._strings(name)).combine_chunks().dictionary_encode()
        codes, labels = encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()
        if all(map(str.isascii, labels)):
            return codes, labels
        self._doubt_letters(codes, labels)
        return _merged(codes, [unicodedata.normalize("NFC", label) for label in labels])

    def labels(self, name: str, *, allow_empty: bool = False) -> tuple[np.ndarray, list[str]]:
        """Return ``distinct`` for identifiers and categories, among which 1.0 is 1 if both occur."""
        self._check_usable(name)
        codes, labels = self.distinct(name)
        if not allow_empty and "" in labels:
            self.reject_values(codes == labels.index(""), name)
        if matches(pa.array(labels, pa.string()), WHOLE_NUMBER).any():
            first = {re.sub(WHOLE_NUMBER, r"\1", label): label for label in sorted(labels, key=len, reverse=True)}
            codes, labels = _merged(codes, [first[re.sub(WHOLE_NUMBER, r"\1", label)] for label in labels])
        return codes, labels

    def codes(self, name: str) -> dict[str, str]:
        """Return the code behind each label, in a column of Stata's or SPSS's that has labels."""
        return self._grid.codes.get(self.index(name), {})

    def numbered_labels(self, name: str) -> dict[str, float]:
        """Return ``codes`` where those are numbers."""
        are_numbers = self.index(name) in self._grid.stored
        return {label: float(code) for label, code in self.codes(name).items() if are_numbers}

    def matching(self, name: str | int, pattern: str) -> np.ndarray:
        """Return a mask of the rows whose text holds ``pattern``."""
        return matches(self._strings(name), pattern)

    def missing(self, name: str) -> np.ndarray:
        """Return a mask of the cells that are empty, or say so as NA and #DIV/0! do."""
        self._check_usable(name)
        cells = self._grid.columns[self.index(name)]
        if cells.type != pa.string():
            return are_blank(cells)
        encoded = cells.combine_chunks().dictionary_encode()
        return are_missing(encoded.dictionary)[encoded.indices.to_numpy()]

    def is_text(self, name: str | int) -> bool:
        """Whether a column's cells are kept as text, as all of a CSV file's are."""
        return self._grid.columns[self.index(name)].type == pa.string()

    def fault(self, row: int, name: str) -> tuple[str, bool]:
        """Say why a cell has no usable value, and whether leaving out such rows would bias a fit."""
        index, cell = self.index(name), self.cell(row, name)
        if index in self.derived and not cell:
            return self.derived[index](int(self.lines[row]))
        if cell:
            return f"{quote(cell)} marks a missing value", False
        others = [text for index, text in enumerate(self.row(row)) if text and index not in self.derived]
        stands_alone = len(others) == 1 and len(self._whole.names) > 2
        if others and (stands_alone or not any(re.search(r"^\W*\d|\d\d", text) for text in others)):
            held = ", ".join(map(quote, others[:5]))
            return f"the cell is empty, and its row holds only {held}, like a note or a row of units", False
        return "the cell is empty", False

    def _strings(self, name: str | int) -> Any:
        return as_strings(self._grid.columns[self.index(name)])

    def _check_usable(self, name: str | int) -> None:
        if fault := self._grid.faults.get(index := self.index(name)):
            raise InputError(f"{self.path}: column {quote(self.names[index])} {fault}")

    def _doubt_letters(self, codes: np.ndarray, labels: list[str]) -> None:
        code = next(code for code, label in enumerate(labels) if not label.isascii())
        place, cure = self.where(int(np.argmax(codes == code))), "--encoding, such as cp1250, cp1251, cp932 or gbk"
        if self._grid.doubtful_letters:
            cause = f"{quote(labels[code])} is neither UTF-8 nor Western European"
            raise InputError(f"{place}: {cause}. Name the code page with {cure}")
        if self._grid.guessed_letters and not any("cp1252" in warning for warning in self.reading.warnings):
            cause = f"the file is not UTF-8, and as cp1252 it has {quote(labels[code])}"
            self.reading.warn(f"{place}: {cause}. If that is wrong, name the code page with {cure}")


def as_strings(column: Any) -> Any:
    """Return a column of any type as texts."""
    if column.type == pa.string():
        return column
    return pc.if_else(pc.is_null(column, nan_is_null=True), "", column.cast(pa.string()))


def _merged(codes: np.ndarray, labels: list[str]) -> tuple[np.ndarray, list[str]]:
    merged: dict[str, int] = {}
    return np.array([merged.setdefault(label, len(merged)) for label in labels])[codes], list(merged)


def are_blank(column: Any) -> np.ndarray:
    """Return a mask of a column's empty cells."""
    if column.type == pa.string():
        return pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() == 0
    return pc.is_null(column, nan_is_null=True).to_numpy()
