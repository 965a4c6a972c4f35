"""What every format's reader returns, and how the header is found among a file's first rows."""

import datetime
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fyinv.errors import InputError
from fyinv.tables.names import fold, quote
from fyinv.tables.text import MEGABYTE

MAX_TABLE_BYTES = 2048 * MEGABYTE
HEADER_SEARCH_ROWS = 100
MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000


class Request(NamedTuple):
    """What is known of a file before it is read: the columns and texts that it should hold, and the user's options."""

    expect: Collection[str] = ()
    labels: Collection[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    #: Whether the model that needs it was saved by 0.2.0 or before, and so knows stored types as those read them.
    as_released: bool = False


class DamagedError(InputError):
    """A format's parser refused a file."""


@contextmanager
def parser_errors(name: str, kind: str) -> Iterator[None]:
    """Report whatever a parser raises, which can be nearly any exception."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cure = "copy it again, or open it and save it as CSV"
        raise DamagedError(f"{name}: cannot be read as {kind} ({quote(error)}); {cure}") from None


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
    codes: dict[int, dict[str, str]] = field(default_factory=dict)  # by column, the code behind each label
    faults: dict[int, str] = field(default_factory=dict)  # why a column cannot be used
    units: dict[int, str] = field(default_factory=dict)  # by column, the unit that its type implies
    texts: set[int] = field(default_factory=set)  # the columns that a format with types stores as text
    guessed_letters: bool = False  # whether nothing confirmed the code page
    warnings: list[str] = field(default_factory=list)

    def rows(self, keep: np.ndarray) -> "Grid":
        """Return the rows that ``keep`` marks or numbers."""
        which = pa.array(keep)
        columns = [column.filter(which) if keep.dtype == bool else column.take(which) for column in self.columns]
        stored = {index: values[keep] for index, values in self.stored.items()}
        return replace(self, columns=columns, lines=self.lines[keep], stored=stored)

    def only(self, kept: list[int]) -> "Grid":
        """Return the columns at these positions."""
        moved: dict[str, Any] = {
            part: {new: getattr(self, part)[old] for new, old in enumerate(kept) if old in getattr(self, part)}
            for part in ("stored", "codes", "faults", "units")
        }
        texts = {new for new, old in enumerate(kept) if old in self.texts}
        names, columns = ([values[old] for old in kept] for values in (self.names, self.columns))
        return replace(self, names=names, columns=columns, texts=texts, **moved)


def as_text(value: Any) -> str:
    """Return a stored value as text: 12.0 as 12, and dates in ISO form."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):  # As a clock that runs on past 24 hours.
        days, rest = divmod(abs(value), datetime.timedelta(1))
        hours, minutes = str(rest).split(":", 1)
        return f"{'-' if value.days < 0 else ''}{24 * days + int(hours)}:{minutes}"
    return "" if value is None or value != value else str(value)


def as_written(singles: Any) -> Any:
    """Return floats of 16 or 32 bits as the doubles that were typed: 2.2, and not 2.2000000477."""
    if singles.type == pa.float16():
        return pa.chunked_array([singles.to_numpy().astype(str).astype(float)])
    doubles = singles.cast(pa.float64())
    return pc.if_else(pc.equal(pc.floor(doubles), doubles), doubles, singles.cast(pa.string()).cast(pa.float64()))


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
