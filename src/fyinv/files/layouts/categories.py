"""Columns of labels: matching them with known ones, and encoding categories as indicators."""

from collections.abc import Collection, Sequence

import numpy as np

from fyinv.errors import InputError
from fyinv.tables.names import fold_label, quote, suggestion
from fyinv.tables.table import BadRowsError, Table

MAX_CATEGORIES = 1000
_MISSING = ("n/a", "#n/a", "nan")


class Index:
    """Finds labels: exactly, or else in another case or spacing where that leaves no doubt."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = labels
        self._exact = {label: index for index, label in enumerate(labels)}
        self._loose: dict[str, int] = {}
        for label, index in self._exact.items():
            key = fold_label(label)
            self._loose[key] = -1 if key in self._loose else index

    def find(self, label: str) -> int:
        """Return the position of ``label``, or -1."""
        return self._exact[label] if label in self._exact else self._loose.get(fold_label(label), -1)

    def find_each(self, labels: Sequence[str]) -> list[int]:
        """Return the position of each label, or -1."""
        try:
            return [self._exact[label] for label in labels]
        except KeyError:
            return [self.find(label) for label in labels]

    def unknown(self, label: str, what: str) -> str:
        """Say that ``label`` is not known, and which label is nearest."""
        return f"{quote(label)} is not a known {what}. {suggestion(label, self.labels)}"

    def read(self, table: Table, column: str, what: str) -> np.ndarray:
        """Return the position of each row's label."""
        codes, labels = table.labels(column)
        found = np.array([self.find(label) for label in labels])[codes]
        table.reject(found < 0, column, lambda row: self.unknown(labels[codes[row]], what))
        return found


def distinct(table: Table, column: str) -> list[str]:
    """Return a column's labels in sorted order. Of those that differ only in case, the commonest stands."""
    codes, labels = table.labels(column)
    spellings: dict[str, str] = {}
    for code in np.argsort(-np.bincount(codes), kind="stable"):
        spellings.setdefault(fold_label(labels[code]), labels[code])
    return [spellings[key] for key in sorted(spellings, key=lambda key: (len(key) * key.isdigit(), key))]


class Encoding:
    """Numeric columns as they are, and an indicator for each level of a categorical one."""

    def __init__(self, columns: list[str]) -> None:
        self.columns = columns
        self.levels: dict[str, list[str]] = {}
        #: Whether a constant term exists elsewhere. If not, the first categorical column keeps all its
        #: levels; any other one drops its first, which becomes the reference.
        self.has_constant = False
        self.learnt = False

    def learn(self, table: Table, categorical: Collection[str]) -> None:
        """Find the levels of the columns that hold words or are named in ``categorical``."""
        self.levels, self.learnt = {}, True
        for column in self.columns:
            if column not in categorical and not table.holds_words(column):
                continue
            codes, labels = table.labels(column)
            missing = np.array([label.lower() in _MISSING for label in labels])[codes]
            table.reject(missing, column, lambda _: "the value is missing")
            levels = self.levels[column] = distinct(table, column)
            if len(levels) > (MAX_CATEGORIES if column in categorical else min(100, max(len(table) / 2, 10))):
                raise InputError(
                    f"{table.where(0, column)}: {len(levels):,} different texts such as {quote(labels[0])} look "
                    f"like identifiers. If they are categories (at most {MAX_CATEGORIES:,}), list the column "
                    "under 'categorical'"
                )

    def restore(self, levels: dict[str, list[str]]) -> None:
        """Take the levels from a saved model."""
        self.levels = {column: texts(levels[column]) for column in self.columns if column in levels}

    def _first_level(self, column: str) -> int:
        return int(self.has_constant or column != next(iter(self.levels)))

    def names(self) -> list[str]:
        """Return the names of the encoded columns."""
        names = []
        for column in self.columns:
            if column in self.levels:
                names += [f"{column}={level}" for level in self.levels[column][self._first_level(column) :]]
            else:
                names.append(column)
        return names

    def encode(self, table: Table) -> np.ndarray:
        """Return the encoded columns, shape (rows, names)."""
        try:
            numbers = table.matrix([column for column in self.columns if column not in self.levels])
        except BadRowsError as error:
            if self.learnt and np.mean(error.rows) > 0.5:
                raise BadRowsError(f"{error}; codes such as '1st' go under 'categorical'", error.rows) from None
            raise
        if not self.levels:
            return numbers
        numeric, blocks = iter(numbers.T), []
        for column in self.columns:
            if column in self.levels:
                found = Index(self.levels[column]).read(table, column, "category")
                blocks.append(found[:, None] == np.arange(self._first_level(column), len(self.levels[column])))
            else:
                blocks.append(next(numeric))
        return np.column_stack(blocks).astype(float, copy=False)


def texts(values: object) -> list[str]:
    """Return a saved list of labels, checked."""
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise InputError("labels must be a list of texts")
    return values
