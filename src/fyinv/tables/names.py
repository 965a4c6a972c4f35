"""Comparing names as people type them, and suggesting the one they meant."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

_SPACING = re.compile(r"[\s_\-\ufeff\u200b]+")
_DOTTED_DATE = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})")
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[ t](\d\d:\d\d)(:\d\d)?(?:\.0+)?(?:z|\+00:?00)?")
#: A whole number as programs write floats. 1.000 is left alone, since it may be a thousand.
WHOLE_NUMBER = r"^(-?\d+)[.,](?:00?|0000+)$"


def fold(name: str) -> str:
    """Return a column name or key without its case and spacing."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold()) or name.strip()


def fold_label(label: str) -> str:
    """Return a category or identifier without its case, 12.0 as 12, and a date in one form. Leading zeros stay."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    if not text[-1:].isdigit() and not text.endswith("z"):
        return text
    if date := _DOTTED_DATE.fullmatch(text):
        return f"{date[3]}-{date[2]:0>2}-{date[1]:0>2}"
    if moment := _MOMENT.fullmatch(text):
        return f"{moment[1]} {moment[2]}{moment[3] or ':00'}".removesuffix(" 00:00:00")
    return re.sub(WHOLE_NUMBER, r"\1", text)


def quote(text: object) -> str:
    """Return ``text`` fit for a message: quoted, short, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return a sentence with the valid name nearest to ``name``, and the first of the others."""
    names = [known for known in islice(valid, 20_000) if known]
    folded = {fold(known)[:60]: known for known in names}
    nearest = difflib.get_close_matches(fold(name)[:60], folded, n=1, cutoff=0.4)
    listed = ", ".join(map(quote, names[:15])) + (", ..." if len(names) > 15 else "")
    return (f"Did you mean {quote(folded[nearest[0]])}? " if nearest else "") + f"Known: {listed or 'none'}."
