"""Dates and times of day, as days since 1970."""

import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"
# The hour is taken as it is written, so a time zone is left aside.
_TIME = rf"(?:,?[ t]{_CLOCK} ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}")
_NAMED = re.compile(rf"(?:[a-z]+, )?(\d\d?[-. ]*{_MONTH}[-, ]*\d\d(?:\d\d)?|{_MONTH} \d\d?,? \d{{4}}){_TIME}")
# A duration, or a timetable's night, runs on past 24 hours.
_CLOCK_ALONE = re.compile(_CLOCK.replace(r"\d\d?", r"\d{1,6}", 1))
# Two digits for a year are within this century up to here, as in POSIX.
_LAST_SHORT_YEAR = 68


def is_date(text: str) -> bool:
    """Say whether a text is written as a date or a time of day."""
    return any(form.fullmatch(text.lower()) for form in (_YEAR_FIRST, _YEAR_LAST, _NAMED, _CLOCK_ALONE))


def parse_dates(texts: Sequence[str], order: str | None, settle: Callable[[int], str]) -> tuple[np.ndarray, str | None]:
    """Return each text's days since 1970, or NaN, and the order used: "dmy", "mdy", or None if none was needed.

    Without ``order`` the texts decide: points put the day first, and no month is above 12. Else ``settle(index)`` does.
    """
    texts = [text.lower() for text in texts]
    year_last = {index: found for index, text in enumerate(texts) if (found := _YEAR_LAST.fullmatch(text))}
    if order is None and year_last:
        first, second = (max(int(found[part]) for found in year_last.values()) for part in (1, 3))
        if first > 12 or second > 12 or all(found[2] == "." for found in year_last.values()):
            order = "mdy" if second > 12 >= first else "dmy"
        elif doubtful := [index for index, found in year_last.items() if int(found[1]) != int(found[3])]:
            order = settle(doubtful[0])
    return np.array([_days(text, order) for text in texts], dtype=float), order if year_last else None


def _days(text: str, order: str | None) -> float:
    if found := _YEAR_FIRST.fullmatch(text):
        day = _day(*map(int, found.groups()[:3]))
    elif found := _YEAR_LAST.fullmatch(text):
        year, first, second = int(found[4]), int(found[1]), int(found[3])
        year += 0 if len(found[4]) == 4 else 2000 if year <= _LAST_SHORT_YEAR else 1900
        day = _day(year, first, second) if order == "mdy" else _day(year, second, first)
    elif found := _NAMED.fullmatch(text):
        import pandas as pd

        with warnings.catch_warnings(action="ignore"):
            moment = pd.to_datetime(found[1], errors="coerce", dayfirst=True)
        day = np.nan if pd.isna(moment) else _day(moment.year, moment.month, moment.day)
    elif found := _CLOCK_ALONE.fullmatch(text):
        day = 0.0
    else:
        return np.nan
    hours, minutes, seconds, half = found.groups()[-4:]
    hour = int(hours or 0) % 12 + 12 * (half == "pm") if half else int(hours or 0)
    if (hour > 24 and found.re is not _CLOCK_ALONE) or int(minutes or 0) > 59:
        return np.nan
    return day + (3600 * hour + 60 * int(minutes or 0) + float(seconds or 0)) / 86400


def _day(year: int, month: int, day: int) -> float:
    try:
        return float(np.datetime64(f"{year:04}-{month:02}-{day:02}").astype(np.int64))
    except ValueError:
        return np.nan
