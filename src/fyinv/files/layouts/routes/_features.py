"""The features of a table of edges: columns and products of columns, with cells as OpenStreetMap has them."""

from collections.abc import Collection
from itertools import product

import numpy as np

from fyinv.errors import InputError
from fyinv.files.layouts.encoding import Encoding
from fyinv.networks.cells import BLANK, one_category, one_number, one_speed
from fyinv.tables.grid import MAX_CELLS
from fyinv.tables.names import quote
from fyinv.tables.table import BadRowsError, Table

LENGTHS = ("length", "length_m", "km", "distance", "metres", "meters", "miles")


def factors(table: Table, term: str) -> list[str]:
    """Return the columns that a feature multiplies. A column of exactly its name wins."""
    return [term] if term in table else [part.strip() for part in term.split(":")]


class EdgeFeatures:
    """``values`` has a row for each row of the table, and a column for each of ``names``.

    ``lengths`` is the column ``measure``: the one named, or else one that is called a length, or the first numbers.
    """

    def __init__(self, table: Table, terms: list[str], categorical: Collection[str], measure: str | None) -> None:
        self.notes: list[str] = []
        self.levels: dict[str, list[str]] = {}
        self._numbers: dict[str, np.ndarray] = {}
        self._blanks: dict[str, np.ndarray] = {}
        words = []
        columns = list(dict.fromkeys(column for term in terms for column in factors(table, term)))
        has_length = any(column.lower() in LENGTHS for column in columns)
        for column in columns:
            # A length, or else the first numbers, carry the costs, so a blank there would make a road free.
            may_be_blank = column.lower() not in LENGTHS and (has_length or bool(self._numbers))
            if column in categorical or not self._read_numbers(table, column, may_be_blank):
                table = table.respelled(column, one_category)
                words.append(column)
        blocks: dict[str, np.ndarray] = {}
        for term in terms:
            parts = [self._encoded(table, column, categorical) for column in factors(table, term)]
            if term in words and any(earlier in words for earlier in terms[: terms.index(term)]):
                del parts[0][next(iter(parts[0]))]  # An earlier category's levels already add up to a constant.
            if len(table) * np.prod([len(part) for part in parts], dtype=float) > MAX_CELLS:
                raise InputError(f"{table.path}: the feature {quote(term)} is beyond the limit of {MAX_CELLS:,} cells")
            for choice in product(*(part.items() for part in parts)):
                blocks[":".join(name for name, _ in choice)] = np.prod([values for _, values in choice], axis=0)
        self.names, self.values = list(blocks), np.column_stack(list(blocks.values()))
        self.measure, self.lengths = self._lengths(table, measure)

    def _read_numbers(self, table: Table, column: str, may_be_blank: bool) -> bool:
        """Keep a column's numbers, or return False if it holds categories."""
        table = table.respelled(column, one_speed if "maxspeed" in column.lower() else one_number)
        codes, cells = table.labels(column, allow_empty=True)
        blank, missing = np.array([not cell for cell in cells])[codes], table.missing(column)
        if missing.all():
            raise InputError(f"{table.where(0, column)}: the whole column is empty, so it cannot be a feature")
        if table.take(~blank).holds_words(column):
            return False
        has_digits = (table.matching(column, r"\pN") & ~missing).any()
        try:
            values = table.numbers(column, allow_empty=may_be_blank or not has_digits)
        except BadRowsError as error:
            if not has_digits:
                return False
            advice = "" if missing[np.argmax(error.rows)] else "; if it is a code, list the column under 'categorical'"
            raise InputError(f"{error}{advice}") from None
        # Among yes and no, an empty cell is no. Whatever else marks a missing value, as #REF! does, is never 0.
        unknown = np.isnan(values) if has_digits else np.isnan(values) & ~blank
        self._numbers[column] = np.nan_to_num(values)
        if unknown.any():
            self._blanks[column], count = unknown, len(np.unique(table.lines[unknown]))
            self.notes.append(f"{quote(column)} is blank in {count:,} of the edges, which get a weight of their own")
        return True

    def _encoded(self, table: Table, column: str, categorical: Collection[str]) -> dict[str, np.ndarray]:
        if column in self._numbers:
            blanks = {f"{column}={BLANK}": 1.0 * self._blanks[column]} if column in self._blanks else {}
            return {column: self._numbers[column]} | blanks
        encoding = Encoding([column])
        encoding.learn(table, [column] if column in categorical or not table.holds_words(column) else [])
        self.levels |= encoding.levels
        return dict(zip(encoding.names(), encoding.encode(table).T, strict=True))

    def _lengths(self, table: Table, measure: str | None) -> tuple[str, np.ndarray]:
        if measure is not None:
            lengths = table.numbers(measure)
            table.reject(lengths < 0, measure, lambda _: "a length cannot be negative")
            return measure, lengths
        for column in (*(name for name in LENGTHS if name in table), *self._numbers):
            try:
                lengths = table.numbers(column)
            except InputError:
                continue
            if lengths.min() >= 0 < lengths.max():
                return column, lengths
        return "edges", np.ones(len(table))
