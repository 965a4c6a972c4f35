"""Tables as people save them, with columns that are found by name and read as numbers, text or dates."""

import os
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fyinv.errors import InputError
from fyinv.tables._cells import BadRowsError, Cells, NotObservedError, TotalsError, are_blank
from fyinv.tables._formats.detect import read_grid
from fyinv.tables._values.dates import is_date, parse_dates
from fyinv.tables._values.numbers import NO, YES, Parsed, Spellings, are_missing, matches, parse_numbers, plain_numbers
from fyinv.tables.grid import MAX_TABLE_BYTES, Grid, Request
from fyinv.tables.names import fold, quote

__all__ = ["MAX_TABLE_BYTES", "NO", "YES", "BadRowsError", "NotObservedError", "Table", "TotalsError", "read_table"]

#: A column's first cells, which tell quickly that it holds plain numbers, or which decimal mark it has.
_SAMPLE = 5000
#: The unit of dates and of times such as 1:30, where a stored duration has seconds.
_DAYS = "days"


class Table(Cells):
    """A file's columns, read as text, numbers or dates on request."""

    def holds_words(self, name: str) -> bool:
        """Whether a column holds categories, rather than numbers with some bad cells or with units."""
        if codes := self.numbered_labels(name):
            labels = set(self.distinct(name)[1]) - {""}
            return labels <= set(codes) and not {codes[label] for label in labels} <= {0, 1}
        return not self._starts_plain(name) and Spellings(self._strings(name)).are_words()

    def holds_numbers(self, name: str) -> bool:
        """Whether most of a column's values are numbers, or yes and no."""
        if self._starts_plain(name) or self.numbered_labels(name):
            return not self.holds_words(name)
        found = Spellings(self._strings(name))
        return bool(2 * found.counts[found.numeric | ~np.isnan(found.flags)].sum() > found.counts[~found.missing].sum())

    def holds_dates(self, name: str) -> bool:
        """Whether most of a column's values are dates or times of day."""
        if self._starts_plain(name):
            return False
        cells = self._strings(name).filter(pa.array(~self.missing(name)))[:100].to_pylist()
        return 2 * sum(is_date(cell.strip()) for cell in cells) > len(cells)

    def floats(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN where a cell holds no number. Do not write to the result."""
        return self._parse(name).values

    def numbers(self, name: str, *, allow_empty: bool = False) -> np.ndarray:
        """Return a column as finite floats; yes and no are 1 and 0. Empty cells are NaN if allowed."""
        return self.matrix([name], allow_empty=allow_empty)[:, 0]

    def matrix(self, names: Sequence[str], *, allow_empty: Any = False) -> np.ndarray:
        """Return columns as floats, shape (rows, names). ``allow_empty`` may be a mask of rows, or one for each."""
        result = np.empty((len(self), len(names)))
        errors = []
        for position, name in enumerate(names):
            result[:, position] = values = self.floats(name)
            self._doubt_codes(name, values)
            bad = ~np.isfinite(values)
            allowed = allow_empty[position] if isinstance(allow_empty, list) else allow_empty
            if bad.any() and np.any(allowed):
                bad &= ~(self.missing(name) & allowed)
            try:
                self.reject_values(bad, name)
            except BadRowsError as error:
                errors.append(error)
            del self._parsed[self.index(name)]  # A large table should not be held twice.
        if errors:
            first = min(errors, key=lambda error: (not error.advised, np.argmax(error.rows)))
            raise BadRowsError(str(first), np.any([error.rows for error in errors], axis=0), first.advised)
        return result

    def days(self, name: str) -> np.ndarray:
        """Return a column of dates as days since 1970, with NaN where a cell holds none."""
        codes, labels = self.labels(name, allow_empty=True)
        reading, key = self.reading, fold(name)

        def settle(code: int) -> str:
            if known := reading.found.dates.get(key) or (reading.fitted and reading.fitted.dates.get(key)):
                return known
            place = self.where(int(np.argmax(codes == code)), name)
            raise InputError(
                f"{place}: in {quote(labels[code])} the day or the month may come first. Give --dates dmy or mdy"
            )

        days, order = parse_dates(labels, reading.dates, settle)
        reading.found.dates.update({key: order} if order else {})
        self._note(name, Parsed(days, unit=_DAYS))
        return days[codes]

    def typed(self, index: int) -> np.ndarray:
        """Return a column as numbers or dates if that loses nothing of what the file says, and else as text."""
        grid, cells = self._grid, self.text(index)
        if not self.is_text(index):
            return (
                grid.columns[index].to_numpy() if not grid.columns[index].null_count else _or_none(grid.columns[index])
            )
        filled, name = cells != "", self.names[index]
        if not filled.any() or index in grid.codes or index in grid.faults:
            return cells
        if self.matching(index, r"^\s*(\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?)?\s*$").all():
            try:
                return cells.astype("datetime64[s]" if self.matching(index, ":").any() else "datetime64[D]")
            except ValueError:
                return cells
        # Leading zeros, a plus and long runs of digits mark identifiers, and a unit would be lost.
        plain = self.matching(index, r"^\s*(-?[\d.,]*\d([eE][-+]?\d+)?)?\s*$")
        plain &= ~self.matching(index, r"^\s*-?(0\d|\d{16})|^\s*\d+E\d")
        missing = are_missing(self._strings(index))
        if index in grid.texts or not (plain | missing).all() or missing.all():
            return cells
        try:
            values = self._parse(index, name).values
        except InputError:
            return cells
        distinct = len(np.unique(values[~missing])) == len(set(cells[~missing])) or self.matching(index, r"\.0+$").any()
        if not distinct or not np.isfinite(values[~missing]).all():
            return cells
        return values if missing.any() or self.matching(index, "[.,eE]").any() else values.astype(np.int64)

    def fault(self, row: int, name: str) -> tuple[str, bool]:
        cell = self.cell(row, name)
        if are_missing(pa.array([cell]))[0]:
            return super().fault(row, name)
        if is_date(cell) and self.holds_dates(name):
            cure = f"List the column under 'categorical', or derive a number such as weekday({name}) or hour({name})"
            return f"{quote(cell)} is a date or a time, not a number. {cure}", True
        parsed = self._parse(name)
        if parsed.mixed and Spellings(pa.chunked_array([[cell]])).numeric[0]:
            units = " and ".join(quote(unit) if unit else "none" for unit in parsed.mixed)
            return f"{quote(cell)} is not a finite number in the column's unit, for it mixes {units}", True
        if re.fullmatch(r"-?[\d.,]*\d[.,][\d.,]*", cell) and np.isnan(parsed.values[row]):
            return f"{quote(cell)} does not fit the column's decimal mark, which --decimal sets", True
        # A bound such as 65+ or <5 stands for the largest or the smallest values.
        return f"{quote(cell)} is not a finite number", bool(re.search(r"^[<>≤≥]|\d ?\+$|\d-\d", cell))

    def _doubt_codes(self, name: str, values: np.ndarray) -> None:
        """Warn if only some numbers have labels, as 999 has for a refusal that the file does not declare missing."""
        codes = {code: label for label, code in self.numbered_labels(name).items()}
        labelled = np.isin(values, list(codes)) if codes else np.zeros(0, bool)
        if labelled.any() and np.isfinite(values[~labelled]).any():
            row = int(labelled.argmax())
            cause = f"{values[row]:g}, which is labelled {quote(codes[values[row]])}, is read as a number"
            self.reading.warn(f"{self.where(row, name)}: {cause}; 'keep' can leave such rows out")

    def _starts_plain(self, name: str) -> bool:
        values = plain_numbers(self._strings(name)[:_SAMPLE]) if self.is_text(name) else np.zeros(1)
        return values is not None and not np.isnan(values).all()

    def _parse(self, column: str | int, name: str | None = None) -> Parsed:
        """Parse a column. One that is given by position is only copied out, so nothing is noted of it."""
        index, name = self.index(column), name or str(column)
        if index in self._parsed:
            return self._parsed[index]
        self._check_usable(index)
        cells, stored = self._grid.columns[index], self._grid.stored.get(index)
        if cells.type != pa.string():
            parsed = Parsed(cells.to_numpy().astype(float), unit=self._grid.units.get(index, ""))
        else:
            bare = stored is not None and bool(np.nan_to_num(stored).any())
            typed = _typed(self._grid, index)
            parsed = parse_numbers(typed, self.reading.decimal, lambda row: self._settle(row, index), bare)
            if stored is not None:
                parsed = parsed._replace(values=np.where(np.isnan(stored), parsed.values, stored))
        if isinstance(column, str):
            self._note(name, parsed)
            self._parsed[index] = parsed
        return parsed

    def _note(self, name: str, parsed: Parsed) -> None:
        """Record how a column of numbers is written, and compare its unit with the one that the model was fitted in."""
        if self.index(name) in self.derived or np.isnan(parsed.values).all():
            return
        found, fitted, key = self.reading.found, self.reading.fitted, fold(name)
        found.marks.update({key: parsed.mark} if parsed.mark else {})
        found.units[key] = parsed.unit or found.units.get(key, "")
        notes = ["decimal commas"] * (parsed.mark == ",") + [f"{quote(name)} in {parsed.unit}"] * (
            parsed.unit not in ("", _DAYS)
        )
        self.notes += [note for note in notes if note not in self.notes]
        was = fitted.units.get(key, parsed.unit) if fitted else parsed.unit
        if was and parsed.unit and was != parsed.unit:
            cause = f"is in {quote(parsed.unit)}, but the model was fitted in {quote(was)}"
            raise InputError(f"{self.path}: column {quote(name)} {cause}")
        if was != parsed.unit and "%" in (was, parsed.unit) and np.nan_to_num(parsed.values).any():
            cause = "has percent signs in only one of this table and the fit's, and 5% is read as 0.05"
            self.reading.warn(f"{self.path}: column {quote(name)} {cause}")

    def _settle(self, row: int, index: int) -> str:
        """Choose the decimal mark of a column such as 1.234 from its other rows and the columns in use, or else ask."""
        whole, numeric = self._whole, self.reading.numeric
        used = None if numeric is None else {fold(name) for name in numeric}
        others = [
            other
            for other, column in enumerate(whole.columns)
            if column.type == pa.string() and (used is None or fold(self.names[other]) in used)
        ]
        own = _typed(whole if index < len(whole.columns) else self._grid, index)
        shown = Spellings(own).marks() or set().union(*(Spellings(_typed(whole, i)[:_SAMPLE]).marks() for i in others))
        cell, name = self.cell(row, index), self.names[index]
        if mark := self.reading.settle_mark(name, shown, cell, not matches(own, r"^[^.]*\d[^.]*$").any()):
            return mark
        raise InputError(
            f"{self.where(row)}, column {quote(name)}: {quote(cell)} is ambiguous: its mark may set off decimals or "
            "thousands. Give --decimal point or --decimal comma"
        )


def read_table(
    path: str | os.PathLike[str],
    expect: Collection[str] = (),
    *,
    labels: Collection[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    as_released: bool = False,
) -> Table:
    """Read a table of any format, without its empty rows and its nameless empty columns. "-" is standard input.

    ``expect`` names columns that it should have: they locate the header, the separator and the sheet.
    They and ``labels``, texts that its cells may hold, tell code pages apart. ``decimal`` is "." or ",".
    ``as_released`` reads stored types as fyinv 0.2.0 did.
    """
    name, grid = read_grid(os.fspath(path), Request(expect, labels, encoding, delimiter, sheet, as_released))
    empty = np.ones(len(grid.lines), dtype=bool)
    for column in grid.columns:
        if empty.any():
            empty &= are_blank(column)
    if empty.all():
        cause = next((f"; it {fault}" for fault in grid.faults.values()), "")
        raise InputError(f"{name}: no rows below the header{cause}")
    grid = grid.only(
        [i for i, column in enumerate(grid.columns) if grid.names[i].strip() or not are_blank(column).all()]
    )
    return Table(name, grid.rows(~empty) if empty.any() else grid, decimal)


def _typed(grid: Grid, index: int) -> Any:
    """Return a text column without the cells that the file stores as numbers."""
    cells, stored = grid.columns[index], grid.stored.get(index)
    return cells if stored is None else pc.if_else(np.isnan(stored), cells, "")


def _or_none(column: Any) -> np.ndarray:
    return np.array(column.to_pylist(), dtype=object)
