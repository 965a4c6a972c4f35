"""Reading Uber Movement's raw exports, one file per edge and span of dates, into one table."""

import hashlib
import re
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fyinv._support.atomic import replacing
from fyinv._support.digests import source_digest
from fyinv.datasets.download import cache_folder
from fyinv.errors import InputError
from fyinv.tables.table import Table, read_table

#: The periods of a day, in the order of the weather file's rows.
PERIODS = ("AM", "EarlyMorning", "Evening", "Midday", "PM")
WEATHER = ("Temp", "WindSpeed", "Rain", "Visibility")
WEATHER_FILE = "X_twoyear.csv"
SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")

_NAME = re.compile(r"origin(\d+)_des(\d+)_sd(\d{4}-\d\d-\d\d)_ed(\d{4}-\d\d-\d\d)")
_ENDS = ("Origin Movement ID", "Destination Movement ID")
_MEANS = [f"{period} Mean Travel Time (Seconds)" for period in ("AM", "Early Morning", "Evening", "Midday", "PM")]
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?z?|12:00(:00)? ?am)$", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class TravelTimes:
    """Mean travel times with no gaps. Rows run through ``dates``, and within a date through ``PERIODS``."""

    edges: NDArray[np.int64]  # (d, 2) tracts, sorted
    dates: NDArray[np.datetime64]
    seconds: NDArray[np.float64]  # (rows, d)
    filled: NDArray[np.bool_]  # the cells of ``seconds`` that the exports leave empty
    weather: NDArray[np.float64]  # (rows, 4), as in ``WEATHER``

    def save(self, path: Path) -> None:
        with replacing(path) as temporary:
            np.savez_compressed(temporary, **vars(self))

    @classmethod
    def load(cls, path: Path) -> "TravelTimes":
        with path.open("rb") as file, np.load(file) as arrays:
            return cls(**arrays)


def read_exports(folder: Path) -> TravelTimes:
    """Read ``folder/data`` and the weather. An empty cell gets the mean of its edge and period.

    The result is cached under a digest of the files and of the code, so an edit to either is noticed.
    """
    exports = _tables(folder / "data", _NAME)
    weather = _tables(folder, Path(WEATHER_FILE).stem)
    if not exports or not weather:
        raise InputError(f"{folder} must hold {WEATHER_FILE} and the exports data/origin*.csv")
    digest = hashlib.sha256(source_digest("datasets/uber/movement.py", "tables").encode())
    for path in (*exports, *weather):
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    cached = cache_folder() / "preprocessed" / f"{digest.hexdigest()[:32]}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
        return TravelTimes.load(cached)
    times = _assemble(exports, weather[0])
    with suppress(OSError):  # A read-only cache costs only time.
        times.save(cached)
    return times


def _tables(folder: Path, stem: str | re.Pattern[str]) -> list[Path]:
    """List the tables whose stem matches. A workbook saved beside its original is the same table."""
    found = {path.stem: path for suffix in reversed(SUFFIXES) for path in folder.glob(f"*{suffix}")}
    return sorted(path for name, path in found.items() if re.fullmatch(stem, name))


def _assemble(exports: list[Path], weather: Path) -> TravelTimes:
    means: dict[tuple[int, int], dict[date, NDArray[np.float64]]] = defaultdict(dict)
    files: dict[tuple[int, int], list[tuple[date, date, Path]]] = defaultdict(list)
    for path in exports:
        tail, head, *span = _NAME.findall(path.stem)[0]
        edge, (first, last) = (int(tail), int(head)), map(date.fromisoformat, span)
        means[edge] |= _read_export(path, edge, first, last)
        files[edge].append((first, last, path))

    edges, days = sorted(means), sorted(set().union(*means.values()))
    for edge in edges:
        if missing := [day for day in days if day not in means[edge]]:
            gap = f"{missing[0]}, which other edges have ({len(missing)} such dates)"
            for first, last, path in files[edge]:
                if first <= missing[0] <= last:
                    raise InputError(f"{path} has no row for {gap}: it looks truncated")
            raise InputError(f"{exports[0].parent} has no export origin{edge[0]}_des{edge[1]}_* for {gap}")

    seconds = np.stack([[means[edge][day] for day in days] for edge in edges], axis=-1)
    filled = np.isnan(seconds)
    for period, column in np.argwhere(filled.all(axis=0))[:1]:
        path = files[edges[column]][0][2]
        raise InputError(f"{path}: column {_MEANS[period]!r} is empty in every export of this edge")
    seconds = np.where(filled, np.nanmean(seconds, axis=0), seconds).reshape(-1, len(edges))
    dates = np.array(days, dtype="datetime64[D]")
    return TravelTimes(np.array(edges), dates, seconds, filled.reshape(seconds.shape), _read_weather(weather, dates))


def _read_export(path: Path, edge: tuple[int, int], first: date, last: date) -> dict[date, NDArray[np.float64]]:
    table = read_table(path, ["Date", *_ENDS, *_MEANS])
    days = _read_dates(table, first, last)
    table.reject(pd.Index(days).duplicated(), "Date", lambda row: f"{days[row]} appears twice")
    for name, tract in zip(_ENDS, edge, strict=True):
        table.reject(table.numbers(name) != tract, name, lambda _: "it is not the tract in the file's name")
    means = table.matrix(_MEANS, allow_empty=True)
    for name, column in zip(_MEANS, means.T, strict=True):
        table.reject(column <= 0, name, lambda _: "a travel time must be positive")
    return dict(zip(days, means, strict=True))


def _read_dates(table: Table, first: date, last: date) -> list[date]:
    """Read dates in whichever order of day, month and year puts them all in the span of the file's name."""
    texts = table.text("Date")
    readings = [
        [day if day and first <= day <= last else None for day in (_date(text, order) for text in texts)]
        for order in ("mdy", "dmy", "ymd")
    ]
    best = min(readings, key=lambda days: days.count(None))
    table.reject(
        np.array([day is None for day in best]),
        "Date",
        lambda row: f"{texts[row]!r} is not a date from {first} to {last}, written like the others",
    )
    if any(days != best and None not in days for days in readings):
        raise InputError(f"{table.path}: the dates read both month first and day first; write YYYY-MM-DD")
    return [day for day in best if day]


@cache
def _date(text: str, order: str) -> date | None:
    parts = re.findall(r"\d+|[a-z]+", _MIDNIGHT.sub("", text).lower())
    if re.fullmatch(r"\d{5}(\.0*)?", text):  # A spreadsheet's serial number.
        return date(1899, 12, 30) + timedelta(days=int(parts[0]))
    if re.fullmatch(r"\d{8}", text) and order == "ymd":
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return None
    year, month, day = (parts[order.index(field)] for field in "ymd")
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return date(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    except (ValueError, OverflowError):
        return None


def _read_weather(path: Path, dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """Return the weather. Its file has no dates, so its calendar columns are checked against the exports'."""
    table = read_table(path, ["Period", *WEATHER, "weekday", "month"])
    days = pd.DatetimeIndex(dates).repeat(len(PERIODS))
    if len(table) != len(days):
        raise InputError(
            f"{path} has {len(table)} rows, but the exports cover {len(days)} ({len(dates)} dates): "
            f"{'it looks' if len(table) < len(days) else 'they look'} truncated"
        )
    periods = np.array([re.sub(r"[\W_]", "", text).lower() for text in table.text("Period")])
    mismatches = {
        "Period": periods != np.tile([period.lower() for period in PERIODS], len(dates)),
        "weekday": table.numbers("weekday") != weekdays(days),
        "month": table.numbers("month") != days.month.to_numpy(),
    }
    for name, bad in mismatches.items():
        table.reject(
            bad,
            name,
            lambda row: (
                f"this row must be {days[row]:%A %Y-%m-%d}, {PERIODS[row % len(PERIODS)]}: "
                "the file has no dates, so its rows must keep their order"
            ),
        )
    return table.matrix(WEATHER)


def weekdays(dates: pd.DatetimeIndex) -> NDArray[np.int64]:
    """Number the days of the week as the weather file does: 1 is Sunday."""
    return (dates.day_of_week.to_numpy() + 1) % 7 + 1
