"""Numbers as people and spreadsheets write them, parsed a column at a time."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fyinv.tables._values.units import is_currency, surroundings

YES, NO = (
    ("true", "yes", "y", "wahr", "ja", "vrai", "oui"),
    ("false", "no", "n", "falsch", "nein", "faux", "non"),
)
#: How programs and people write that a value is missing, in lower case; and a spreadsheet's errors.
_MISSING = pa.array(
    [
        *("", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "null", "(null)", "\\n", "?"),
        *(".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "\u2212"),
        *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
    ]
)
_SHEET_ERROR = r"^#([\pL/_]+0?[!?]|N/?[AVD]|#+)$|^Err:\d{3}$|^NaT$"

# 1,234 is a thousand and more in English, and little more than one in German.
_TWO_READINGS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_PARTS = r"(?s)^(?P<before>\D*\pL\.|\D*?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?(?:\.?[eE][-+]?\d+)?)(?P<after>.*)$"
_NULL = pa.scalar(None, pa.string())
_GROUPING = {".": "[, ']", ",": "[. ']"}
_RESPELLINGS = (("[\u2212\u2013\u2010\u2011]", "-"), ("[\u00a0\u202f\u2009]", " "), ("\u2019", "'"))
_FULL_WIDTH = tuple(zip("０１２３４５６７８９．，－", "0123456789.,-", strict=True))


class Parsed(NamedTuple):
    """A column's numbers, with NaN where a cell holds none, and how they were written."""

    values: np.ndarray
    mark: str | None = None  # None if no cell has a mark
    unit: str = ""
    mixed: tuple[str, ...] = ()  # the units, if there are several; "" stands for none


def matches(cells: Any, pattern: str) -> np.ndarray:
    """Return a mask of the texts that hold ``pattern``."""
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def are_missing(cells: Any) -> np.ndarray:
    """Return a mask of the texts that are empty or say that there is no value."""
    cells = pc.utf8_trim_whitespace(cells)
    return _among(cells, _MISSING) | matches(cells, _SHEET_ERROR)


def _among(cells: Any, words: Any) -> np.ndarray:
    return pc.is_in(pc.utf8_lower(cells), pa.array(words)).to_numpy(zero_copy_only=False)


def _pattern(mark: str) -> str:
    group = _GROUPING[mark]
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"  # the last is India's 12,34,567
    whole = whole if mark == "." else rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return rf"^({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


class Spellings:
    """A column's distinct texts, each split into its digits, its sign and its unit."""

    def __init__(self, cells: Any) -> None:
        encoded = cells.combine_chunks().dictionary_encode()
        self.codes, texts = encoded.indices.to_numpy(), pc.utf8_trim_whitespace(encoded.dictionary)
        self.counts = np.bincount(self.codes, minlength=len(texts))
        self.missing = are_missing(texts)
        if not pc.all(pc.string_is_ascii(texts)).as_py():
            for typed, plain in (*_RESPELLINGS, *_FULL_WIDTH * bool(matches(texts, "[０-９]").any())):
                texts = pc.replace_substring_regex(texts, typed, plain)
        self.texts = texts
        # An accountant's zero is a dash beside the currency.
        zeroed = pc.replace_substring_regex(texts, r"^(\p{Sc}|[A-Z]{0,2}\$|\pL{2,3}\.? ) *--?$", r"\1 0")
        parts = pc.extract_regex(pc.replace_substring_regex(zeroed, r"^--? *(\p{Sc}| \pL{2,3})$", r"0 \1"), _PARTS)
        before, self.digits, after = (part.fill_null("") for part in parts.flatten())
        cents = pa.array(np.where(matches(self.digits, r"[.,]\d\d$"), "1", ""), pa.string())
        shapes = pc.binary_join_element_wise(before, cents, after, "\0").dictionary_encode()
        found = [_around(shape) for shape in shapes.dictionary.to_pylist()]
        self.signs = np.array([sign for sign, _ in found])[shapes.indices.to_numpy()]
        self.units = np.array([unit for _, unit in found], dtype=object)[shapes.indices.to_numpy()]
        #: For each decimal mark, the texts that are numbers with it.
        self.valid = {mark: matches(self.digits, _pattern(mark)) & (self.signs != 0) for mark in ".,"}
        self.numeric = self.valid["."] | self.valid[","]

    @cached_property
    def flags(self) -> np.ndarray:
        """1 for yes, 0 for no, and else NaN. T and F count only where nothing else is written: F may mean female."""
        flags = np.where(_among(self.texts, YES), 1.0, np.where(_among(self.texts, NO), 0.0, np.nan))
        true, false = _among(self.texts, ["t"]), _among(self.texts, ["f"])
        if (self.missing | true | false | ~np.isnan(flags) | _among(self.texts, ["0", "1"])).all():
            flags[true], flags[false] = 1.0, 0.0
        return flags

    def marks(self) -> set[str]:
        """Return the decimal marks that the column proves, if it mostly holds numbers."""
        if 2 * self.counts[self.numeric].sum() <= self.counts[~self.missing].sum():
            return set()
        return {mark for mark, other in (".,", ",.") if (self.valid[mark] & ~self.valid[other]).any()}

    def are_words(self) -> bool:
        """Say whether these are categories, rather than numbers with some bad cells, or yes and no."""
        words = ~(self.missing | self.numeric | matches(self.texts, r"^\PL*\d|^\PL*$"))
        rows = self.counts[words].sum()
        # One word such as "refused" beside many different numbers is a missing value, however common it is.
        if 2 * rows <= self.counts[~self.missing].sum() or self.numeric.sum() > words.sum():
            return False
        return bool(self.counts[words & np.isnan(self.flags)].sum() > 0.1 * rows)


def _around(shape: str) -> tuple[float, str]:
    before, cents, after = shape.split("\0", 2)
    return surroundings(before, after, bool(cents)) or (0.0, "")


def plain_numbers(cells: Any) -> np.ndarray | None:
    """Return the numbers if every cell is empty or written as a program writes them, which is quick to find out."""
    try:
        lengths = pc.binary_length(cells)
        filled = cells if pc.min(lengths).as_py() else pc.if_else(lengths.cast(pa.bool_()), cells, _NULL)
        return pc.cast(filled, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def parse_numbers(cells: Any, mark: str | None, settle: Callable[[int], str], others_bare: bool = False) -> Parsed:
    """Return a text column's numbers. ``others_bare`` says that it also has numbers without a unit, stored apart.

    Without ``mark``, the column's own cells decide. If they all read both ways, ``settle(row)`` does.
    """
    if mark != "," and (values := plain_numbers(cells)) is not None and (mark or _surely_points(cells, values)):
        has_fractions = any(np.any(np.floor(part) < part) for part in (values[:100], values))
        return Parsed(values, mark or ("." if has_fractions else None))
    found = Spellings(cells)
    if mark is None and not np.array_equal(*found.valid.values()):
        mark = "," if found.counts @ found.valid[","] > found.counts @ found.valid["."] else "."
    elif mark is None and (open_to_doubt := found.numeric & matches(found.digits, _TWO_READINGS)).any():
        mark = settle(int(np.argmax(open_to_doubt[found.codes])))
    valid = found.valid[mark or "."]
    digits = pc.if_else(valid, found.digits, _NULL)
    for sign in _GROUPING[mark or "."].strip("[]"):
        digits = pc.replace_substring(digits, sign, "")
    values = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64()).to_numpy(zero_copy_only=False) * found.signs
    unit, fitting, mixed = _one_unit(found, valid & ((values != 0) | (found.units != "")), others_bare)
    values = np.where(valid, np.where(fitting, values / (100 if unit == "%" else 1) + 0.0, np.nan), found.flags)
    return Parsed(values[found.codes], mark, unit, mixed)


def _one_unit(found: Spellings, counted: np.ndarray, others_bare: bool) -> tuple[str, np.ndarray, tuple[str, ...]]:
    """Return the column's unit, a mask of the texts that agree with it, and the units if there are several.

    A currency may be left out of some cells. Any other unit may not: 5k is not 5, beside 700.
    """
    uses: Counter[str] = Counter()
    for unit in set(found.units[counted]):
        uses[unit] = int(found.counts[counted & (found.units == unit)].sum())
    named = [unit for unit, _ in uses.most_common(3) if unit]
    if not named:
        return "", np.ones(len(counted), bool), ()
    is_money = all(map(is_currency, named[0].split()))
    if others_bare and not is_money and named[0] != "%":
        uses[""] += uses.total()
    if is_money and len(named) == 1:
        return named[0], np.ones(len(counted), bool), ()
    commonest, rows = uses.most_common(1)[0]
    unit = commonest if 2 * rows > uses.total() else ""
    return (
        unit,
        ~counted | (found.units == unit),
        tuple(sorted(uses, key=lambda each: (-uses[each], each)))[:2] * (len(uses) > 1),
    )


def _surely_points(cells: Any, values: np.ndarray) -> bool:
    """Whether a column that reads as plain numbers cannot be one with points between thousands."""
    if any(np.any((np.abs(part) < 1) & (part != 0)) for part in (values[:100], values)):
        return True
    dotted = cells.filter(pc.match_substring(cells, "."))
    return len(dotted) == 0 or not (matches(dotted[:100], _TWO_READINGS).all() and matches(dotted, _TWO_READINGS).all())
