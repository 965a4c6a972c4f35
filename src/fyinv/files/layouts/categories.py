"""Columns of labels: their distinct values, and matching them with known ones."""

from collections.abc import Sequence

import numpy as np

from fyinv.errors import InputError
from fyinv.tables.names import fold_label, quote, suggestion
from fyinv.tables.table import Table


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

    def read(self, table: Table, column: str, what: str, excused: np.ndarray | bool = False) -> np.ndarray:
        """Return the position of each row's label, or of its code. It is -1 in the ``excused`` rows that have none."""
        (codes, labels), behind = table.labels(column, allow_empty=True), table.codes(column)
        places = [self.find(label) for label in labels]
        places = [
            self.find(behind[text]) if at < 0 and text in behind else at
            for text, at in zip(labels, places, strict=True)
        ]
        found = np.array(places)[codes]
        if (bad := (found < 0) & ~np.asarray(excused)).any():
            missing = table.missing(column)
            if missing[bad.argmax()]:
                table.reject_values(bad & missing, column)
            # Many rows with one unknown label are a whole group, not slips.
            is_common = bool(np.bincount(codes[bad & ~missing]).max() > 3)
            table.reject(bad & ~missing, column, lambda row: self.unknown(labels[codes[row]], what), is_common)
        return found


def distinct(table: Table, column: str, rows: np.ndarray | None = None) -> list[str]:
    """Return the labels of a column, or of some ``rows``, sorted. Of one's spellings, the commonest stands."""
    codes, labels = table.labels(column, allow_empty=rows is not None)
    counts = np.bincount(codes if rows is None else codes[rows], minlength=len(labels))
    spellings: dict[str, str] = {}
    for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
        spellings.setdefault(fold_label(labels[code]), labels[code])
    return in_order(spellings)


def in_order(spellings: dict[str, str]) -> list[str]:
    """Return labels in the order of their folded forms, with whole numbers by size."""
    return [spellings[key] for key in sorted(spellings, key=lambda key: (len(key) * key.isdigit(), key))]


def texts(values: object) -> list[str]:
    """Return a saved list of labels, checked."""
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise InputError("labels must be a list of texts")
    return values
