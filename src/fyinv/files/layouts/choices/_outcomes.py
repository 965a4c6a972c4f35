"""Outcomes that are counts or shares: telling them from a choice and from each other, and from ranks and codes."""

import numpy as np

from fyinv.errors import InputError
from fyinv.tables.names import quote
from fyinv.tables.table import Table

KINDS = ("choice", "counts", "shares")
#: Odd values in fewer situations than this are slips in a column of choices.
_LEAST_SHARE, _LEAST_SITUATIONS = 0.1, 2
#: Shares that were rounded add up to their whole within this.
_ROUNDING = 0.03


def kind_of(table: Table, column: str, values: np.ndarray, offered: np.ndarray, weighted: bool) -> str:
    """Return what ``values``, shape (situations, alternatives), are. Refuse what would be misread as counts."""
    odd = (offered & (values != 0) & (values != 1)).any(axis=1)
    if (
        odd.sum() < min(max(_LEAST_SHARE * len(odd), _LEAST_SITUATIONS), len(odd))
        or table.matching(column, r"^\s*\pL+\s*$").any()
    ):
        return "choice"
    place, sums = f"{table.path}, column {quote(column)}", values.sum(axis=1)
    seen, ranked = np.unique(values[offered]), np.sort(np.where(offered, values, np.inf), axis=1)
    cure = "derive a column that is 1 for the choice"
    if (~offered | (values == ranked[:, :1])).all():
        cause = (
            f'is the same throughout each situation. If it names the choice, {cure}, as in "{column} == alternative"'
        )
    elif len(seen) == 2 and any((np.sum(offered & (values == each), axis=1) == 1).mean() > 0.9 for each in seen):
        cause = f"holds only {seen[0]:g} and {seen[1]:g}, which look like codes for yes and no; {cure}"
    elif (np.isinf(ranked) | (ranked == np.arange(1, values.shape[1] + 1))).all(axis=1).mean() > 0.8:
        cause = f'holds ranks; {cure}, as in "{column} == 1"'
    elif (np.abs(sums - 1) <= _ROUNDING).mean() > 0.8 and (seen != np.rint(seen)).any():
        return "shares"
    elif (np.sum(values == 1, axis=1) <= 1).all() and len(set(seen) - {0, 1}) == 1 and not 0 <= seen[[0, -1]].sum() < 8:
        return "choice"  # One code, such as 99 or -1, marks the missing answers.
    elif (seen != np.rint(seen)).any():
        if (np.abs(sums - 100) <= 100 * _ROUNDING).mean() > 0.8:
            return "shares"
        cause = "holds fractions that add up neither to 1 nor to 100. If an outside option takes the rest, add its rows"
    elif weighted and (np.abs(sums - 100) <= 100 * _ROUNDING).all():
        cause = "adds up to 100 in each situation, so it may hold percentages or counts"
    else:
        percent = "; if they are percentages, give 'outcome: shares'" * bool((np.abs(sums - 100) <= 3).all())
        table.reading.warn(
            f"{place} is read as counts of {sums.sum():,.0f} choices{percent}. 'outcome: counts' confirms it"
        )
        return "counts"
    raise InputError(f"{place} {cause}. For counts or shares, give 'outcome: counts' or 'outcome: shares'")


def as_shares(values: np.ndarray, offered: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Return each situation's shares, and its count if it has one. A situation with no chooser counts for nothing."""
    sums = values.sum(axis=1, keepdims=True)
    first = np.arange(values.shape[1]) == offered.argmax(axis=1)[:, None]
    return np.where(sums > 0, values / np.where(sums > 0, sums, 1), first), sums[:, 0] if kind == "counts" else None


def odd_sums(values: np.ndarray, stated: bool) -> np.ndarray:
    """Return a mask of the situations whose shares do not add up as the others' do; if ``stated``, to anything."""
    sums = values.sum(axis=1)
    return sums <= 0 if stated else np.abs(sums / (100 if np.median(sums) > 50 else 1) - 1) > _ROUNDING
