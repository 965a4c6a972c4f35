"""Which way each edge of a table may be driven, by the conventions of GMNS, OpenStreetMap and ArcGIS."""

import math

import numpy as np

from fyinv.networks.cells import FALSE, TRUE, listed
from fyinv.tables.names import quote
from fyinv.tables.table import NO, YES, Table

FORWARD, BACKWARD, BOTH, CLOSED = 1, 2, 3, 0

_FLAGS = dict.fromkeys((*TRUE, *YES), FORWARD) | dict.fromkeys((*FALSE, *NO, "reversible", "alternating"), BOTH)
_FLAGS |= dict.fromkeys(("-1", "-1.0", "reverse"), BACKWARD)
#: Geofabrik and ArcGIS: from the line's start, to it, both or neither.
_BY_LINE = {"f": FORWARD, "ft": FORWARD, "t": BACKWARD, "tf": BACKWARD, "b": BOTH, "both": BOTH, "n": CLOSED}
#: OpenStreetMap leaves ``oneway`` out on these.
_ONE_WAY_ANYHOW = {"junction": {"roundabout", "circular"}, "highway": {"motorway"}}


def directions(table: Table, column: str) -> np.ndarray:
    """Read a column that says which edges are one-way, and return FORWARD, BACKWARD, BOTH or CLOSED for each."""
    codes, cells = table.labels(column, allow_empty=True)
    values = [listed(cell) for cell in cells]
    known = _convention(table, column, values)
    found = [[known.get(value.lower()) for value in each] for each in values]
    cause = "is not yes, no, -1 for one way against the listed direction, or one of F, FT, T, TF, B and N"
    table.reject(
        np.array([None in each for each in found])[codes], column, lambda row: f"{quote(cells[codes[row]])} {cause}"
    )
    # Of ways that were merged into one edge, the strictest holds.
    ways = np.array([min(map(int, filter(None, each)), default=CLOSED if each else BOTH) for each in found])[codes]
    blank = np.array([not each for each in found])[codes]
    if column.lower() == "directed" and blank.any():
        cause = f"{quote(column)} is blank in {blank.sum():,} of the edges, which run only as they are listed"
        table.reading.warn(f"{table.path}: {cause}; false makes one run both ways")
        return np.where(blank, FORWARD, ways)
    for tag, implying in _ONE_WAY_ANYHOW.items():
        if tag in table:
            codes, cells = table.distinct(tag)
            ways[blank & np.array([bool(implying.intersection(listed(cell))) for cell in cells])[codes]] = FORWARD
    return ways


def _convention(table: Table, column: str, values: list[list[str]]) -> dict[str, int]:
    """Return what each word means in a column. F, T and N are directions in some, and false, true and no in others."""
    words = {value for each in values for value in each}
    if {word.lower() for word in words} & {"b", "both", "ft", "tf"}:
        return _FLAGS | _BY_LINE
    if column.lower() == "directed" or not (words & {"F", "T"} and words <= {"F", "T", "N"}):
        return _FLAGS
    by_line = "N" in words or [] in values
    if by_line:
        reading = "F and T are read as ArcGIS's from and to. If they mean false and true, write no and yes"
    else:
        reading = "F and T are read as false and true. If they mean ArcGIS's from and to, write FT and TF"
    table.reading.warn(f"{table.path}, column {quote(column)}: {reading}")
    return _FLAGS | _BY_LINE if by_line else _FLAGS


def listed_twice(tails: np.ndarray, heads: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return a mask of the two-way edges whose other direction has a row too, as in OSMnx's tables.

    An edge back of another length is another street.
    """
    edges = list(zip(tails, heads, lengths.tolist(), strict=True))
    between: dict[tuple[str, str], list[float]] = {}
    for tail, head, length in edges:
        between.setdefault((tail, head), []).append(length)
    back = ((length, between.get((head, tail), ())) for tail, head, length in edges)
    return np.array(
        [any(math.isclose(length, other, rel_tol=0.01) for other in others) for length, others in back], bool
    )
