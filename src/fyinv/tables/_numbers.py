"""Numbers as people and spreadsheets write them, parsed a column at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

YES, NO = (
    ("true", "yes", "y", "wahr", "ja", "vrai", "oui"),
    ("false", "no", "n", "falsch", "nein", "faux", "non"),
)

# 1,234 is a thousand and more in English, and little more than one in German.
_TWO_READINGS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_NULL = pa.scalar(None, pa.string())
_GROUPING = {".": "[, ']", ",": "[. ']"}
_CURRENCIES = "$€£¥"
_RESPELLINGS = (
    ("[\u2212\u2013\u2010\u2011]", "-"),
    ("[\u00a0\u202f\u2009]", " "),
    ("\u2019", "'"),
)


def _pattern(mark: str) -> str:
    group = _GROUPING[mark]
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"  # the last is India's 12,34,567
    whole = whole if mark == "." else rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


def _matches(cells: Any, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def _tidy(cells: Any) -> Any:
    cells = pc.utf8_trim_whitespace(cells)
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        for typed, plain in _RESPELLINGS:
            cells = pc.replace_substring_regex(cells, typed, plain)
    if pc.any(pc.match_substring_regex(cells, f"[{_CURRENCIES}]")).as_py():
        signs = [sign for sign in _CURRENCIES if pc.any(pc.match_substring(cells, sign)).as_py()]
        if len(signs) == 1:  # amounts in two currencies are not one column of numbers
            cells = pc.replace_substring_regex(cells, rf"^([-(]?)[{signs[0]}] *| *[{signs[0]}]$", r"\1")
    if pc.any(pc.or_(pc.ends_with(cells, ")"), pc.ends_with(cells, "-"))).as_py():
        cells = pc.replace_substring_regex(cells, r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2")  # accountants' negatives
    return cells


def marks_shown(cells: Any) -> set[str]:
    """Return the decimal marks that a column proves, if it mostly holds numbers."""
    cells = _tidy(cells)
    point, comma = (_matches(cells, _pattern(mark)) for mark in ".,")
    if 2 * np.sum(point | comma) <= np.sum(_matches(cells, ".")):
        return set()
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def parse_numbers(cells: Any, mark: str | None, settle: Callable[[int], str]) -> tuple[np.ndarray, str | None]:
    """Return a text column's numbers, with NaN where a cell holds none, and the decimal mark used.

    Without ``mark``, the column's own cells decide. If they all read both ways, ``settle(row)`` does.
    """
    if mark != ",":
        try:
            lengths = pc.binary_length(cells)
            filled = cells if pc.min(lengths).as_py() else pc.if_else(lengths.cast(pa.bool_()), cells, _NULL)
            values = pc.cast(filled, pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
        else:
            if mark or _surely_points(cells, values):
                return values, None
    cells = _tidy(cells)
    valid = {each: _matches(cells, _pattern(each)) for each in mark or ".,"}
    if mark is None:
        point, comma = np.sum(valid["."]), np.sum(valid[","])
        mark = "," if comma > point else "."
        if np.array_equal(valid["."], valid[","]) and (open_to_doubt := _matches(cells, _TWO_READINGS)).any():
            mark = settle(int(np.argmax(open_to_doubt)))
    digits = pc.if_else(valid[mark], cells, _NULL)
    for sign in _GROUPING[mark].strip("[]"):
        digits = pc.replace_substring(digits, sign, "")
    digits = pc.replace_substring(digits, ",", ".")
    values = np.array(pc.cast(digits, pa.float64()).to_numpy(zero_copy_only=False))
    if not valid[mark].all():
        words = pc.utf8_lower(cells)
        for value, spellings in ((1.0, YES), (0.0, NO)):
            values[pc.is_in(words, pa.array(spellings)).to_numpy(zero_copy_only=False)] = value
    return values, mark


def _surely_points(cells: Any, values: np.ndarray) -> bool:
    """Whether a column that reads as plain numbers cannot be one with points between thousands."""
    if np.any((np.abs(values) < 1) & (values != 0)):
        return True
    dotted = cells.filter(pc.match_substring(cells, "."))
    return len(dotted) == 0 or not (
        _matches(dotted[:100], _TWO_READINGS).all() and _matches(dotted, _TWO_READINGS).all()
    )
