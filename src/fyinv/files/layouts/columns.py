"""A table's columns as a layout needs them: beside constants, as yes and no, and as the keys of cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fyinv.files.layouts.encoding import Source
from fyinv.tables.table import NO, YES, Table


def gather(table: Table, sources: Sequence[Source], allow_empty: Any = False) -> np.ndarray:
    """Return numbers and columns side by side, shape (rows, sources)."""
    from_table = np.array([isinstance(source, str) for source in sources], dtype=bool)
    columns = table.matrix([source for source in sources if isinstance(source, str)], allow_empty=allow_empty)
    if from_table.all():
        return columns
    values = np.empty((len(table), len(sources)))
    values[:, from_table] = columns
    values[:, ~from_table] = [source for source in sources if not isinstance(source, str)]
    return values


def recorded(table: Table, columns: Sequence[str], takes_gaps: bool) -> np.ndarray:
    """Return the decisions' columns. With ``takes_gaps`` an empty cell is NaN, in a row that records something."""
    has_record = takes_gaps and ~np.all([table.missing(name) for name in columns], axis=0)
    return table.matrix(columns, allow_empty=has_record)


def as_flags(table: Table, column: str) -> np.ndarray:
    """Return a column's floats, but 1 and 0 for codes that are labelled yes and no, as a survey's 1 and 2 often are."""
    values = table.floats(column)
    words = {label.lower(): code for label, code in table.numbered_labels(column).items()}
    if not words or not set(words) <= {*YES, *NO}:
        return values
    return np.select([values == code for code in words.values()], [1.0 * (word in YES) for word in words], values)


def read_flags(table: Table, sources: Sequence[Source]) -> np.ndarray:
    """Return yes/no columns as booleans, shape (rows, sources)."""
    values = gather(table, sources)
    for source, column in zip(sources, values.T, strict=True):
        if isinstance(source, str):
            column[:] = as_flags(table, source) if table.numbered_labels(source) else column
            table.reject((column != 0) & (column != 1), source, lambda _: "the cell must be 1 or 0, or yes or no")
    return values != 0


def number_cases(table: Table, columns: Sequence[str]) -> np.ndarray:
    """Number the distinct combinations of ``columns`` in order of appearance, and return each row's."""
    case = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        codes, labels = table.labels(column, allow_empty=True)
        _, first, case = np.unique(case * len(labels) + codes, return_index=True, return_inverse=True)
        case = np.argsort(np.argsort(first))[case]
    return case
