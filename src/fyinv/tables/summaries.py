"""Rows that are no observations: totals, means, a row of units, and a header that is repeated."""

import re
from collections.abc import Collection
from functools import cache

import numpy as np

from fyinv.tables._totals import find_totals
from fyinv.tables.names import fold, quote
from fyinv.tables.table import NotObservedError, Table, TotalsError

_TOTAL = re.compile(
    r"(?i)\b((sub|grand)?-?tota(l|ls|le|al|ux)|sum|summe|suma|gesamt\w*|ergebnis|итого|average|mean)\b|[合总小]计|[合小]計"
)
_STATISTIC = re.compile(
    r"(?i)(min|max)(imum)?|median|mean|average|avg|count|n|s\.?d\.?|st(d|andard)?\.? ?dev\w*\.?|std"
)
#: How rarely an observation has a word for totals in its label, or lacks a label that the other rows have.
_WORD_ODDS, _BLANK_ODDS = 1e-5, 1e-2
#: Such a word counts in a short label, and only if this share of the rows that have it agree with a total.
_LONGEST_LABEL, _MOST_WORDED = 40, 0.75
#: A header has at most so many further rows, as survey programs write them.
_HEADER_ROWS = 2


def reject_captions(table: Table, columns: Collection[str], among: np.ndarray) -> None:
    """Refuse, ``among`` some rows, units or descriptions below the header, and the header if it comes again."""
    numeric = [name for name in columns if table.holds_numbers(name)]
    if not numeric or len(table) < 3:
        return
    wordy = np.ones(len(table), bool)
    for name in numeric:
        if wordy.any():
            wordy &= np.isnan(table.floats(name))
    for row in np.flatnonzero(wordy & among)[:100].tolist():
        cells = {name: table.cell(row, name) for name in numeric}
        if all(fold(cell) == fold(name) for name, cell in cells.items()):
            again = wordy & (table.text(numeric[0]) == cells[numeric[0]])
            raise NotObservedError(f"{table.where(row)}: the header is repeated here", again)
        texts = [cell for name, cell in cells.items() if not table.missing(name)[row]] if row < _HEADER_ROWS else []
        has_digits = any(cell[:1].isdigit() for cell in table.row(row))
        if texts and wordy[: row + 1].all() and (len(texts) > 1 or not has_digits):
            raise NotObservedError(
                f"{table.where(row)}: {', '.join(map(quote, texts[:3]))} looks like a row of units, or a second header",
                np.arange(len(table)) == row,
            )


def reject_totals(table: Table, columns: Collection[str], among: np.ndarray) -> None:
    """Refuse, ``among`` some rows, those whose numbers in ``columns`` sum up other rows."""
    numeric = [name for name in columns if table.holds_numbers(name)]
    values = [table.floats(name) for name in numeric]
    if not values:
        return

    @cache
    def labelled() -> list[tuple[np.ndarray, np.ndarray]]:
        others = set(range(len(table.names))) - set(map(table.index, numeric))
        return [_signs(table, index) for index in others if table.is_text(index)]

    def label_odds(rows: np.ndarray, left: np.ndarray) -> np.ndarray:
        odds = np.ones(len(rows))
        for worded, blank in labelled():
            odds = np.minimum(odds, np.where(blank[rows], max(_BLANK_ODDS, blank.mean()), 1.0))
            # A brand called Total, or a rating of average, is also on rows that sum up nothing.
            if worded[np.unique(rows)].sum() >= _MOST_WORDED * worded[left].sum():
                odds = np.where(worded[rows], _WORD_ODDS, odds)
        return odds

    totals = find_totals(values, label_odds)
    if not (totals & among).any():
        return
    # Further statistics, such as the largest value, stand next to the totals.
    for step in (1, -1):
        for row in np.flatnonzero(totals)[[0, -1]].tolist():
            while 0 <= (row := row + step) < len(table) and (totals[row] or _is_statistic(table, row)):
                totals[row] = True
    row, others = int(np.argmax(totals & among)), int(np.sum(totals & among)) - 1
    label = next((cell for cell in table.row(row) if _TOTAL.search(cell)), "")
    more = f" ({others:,} more like it)" * bool(others)
    raise TotalsError(
        f"{table.where(row)}: {quote(label) if label else 'this'} looks like a row of totals, since its numbers are "
        f"the sums or means of other rows{more}",
        totals,
    )


def _is_statistic(table: Table, row: int) -> bool:
    label = next((cell for cell in table.row(row) if cell), "")
    return bool(_STATISTIC.fullmatch(label.rstrip(":"))) and len(label) > 1


def _signs(table: Table, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of a column's cells that have a word for totals, and that are blank."""
    worded = table.matching(index, _TOTAL.pattern.replace(r"\b", ""))
    if worded.any():
        codes, labels = table.distinct(index)
        worded = np.array([len(label) <= _LONGEST_LABEL and bool(_TOTAL.search(label)) for label in labels])[codes]
    return worded, table.matching(index, r"^\s*$")
