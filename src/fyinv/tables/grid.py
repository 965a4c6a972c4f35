"""What every format's reader returns, and how the header is found among a file's first rows."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fyinv.tables.names import fold

HEADER_SEARCH_ROWS = 100
MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000


@dataclass
class Grid:
    """A header and the Arrow columns below it."""

    names: list[str]
    columns: list[Any]
    lines: np.ndarray  # each row's line in the file, from 1
    notes: list[str]  # how the file was read
    unit: str = "line"
    delimiter: str = ""
    doubtful_letters: bool = False
    # By column, the numbers that a workbook stores as numbers (NaN elsewhere): they need no decimal mark.
    stored: dict[int, np.ndarray] = field(default_factory=dict)


def find_header(rows: Sequence[Sequence[str]], expect: Collection[str]) -> tuple[int, int]:
    """Return the index of the header among ``rows``, and how many of the expected names it holds.

    With no expected name in sight, it is the first row that is as full as rows usually are.
    """
    wanted = {fold(name) for name in expect}
    best, most = 0, 0
    for index, row in enumerate(rows if wanted else ()):
        matches = len(wanted.intersection(map(fold, row)))
        if matches > most:
            best, most = index, matches
        if most == len(wanted):
            break
    if most:
        return best, most
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    counts = Counter(count for count in filled if count)
    usual = max(counts, key=lambda count: (counts[count], count), default=0)
    # A header may lack one name: that of a data frame's index.
    return next((i for i, count in enumerate(filled) if count >= max(usual - 1, min(usual, 2))), 0), 0
