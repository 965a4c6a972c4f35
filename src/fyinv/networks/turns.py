"""The turns of a road network, and their kinds from the nodes' coordinates."""

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray

#: The columns that ``find_turns`` returns.
TURN_FEATURES = ("left_turn", "right_turn", "u_turn", "link")

# Degrees from straight on. Roads bend by less than the first; beyond the second a driver has turned back.
_TURN, _U_TURN = 40, 165
# No city spans this many degrees, so wider coordinates are in a plane, however small.
_WIDEST_DEGREES = 20


def in_degrees(places: FloatArray) -> bool:
    """Say whether (x, y) rows can be longitudes and latitudes."""
    return bool((np.abs(places) <= (180, 90)).all() and np.ptp(places, axis=0).max() < _WIDEST_DEGREES)


def flattened(places: FloatArray, degrees: bool | None = None) -> FloatArray:
    """Return (x, y) rows in a plane where angles are true. Unless ``degrees`` says, their size tells what they are."""
    if degrees:  # Mercator's projection
        return np.column_stack([places[:, 0], np.degrees(np.arcsinh(np.tan(np.radians(places[:, 1]))))])
    if degrees is None and in_degrees(places):
        return places * (np.cos(np.radians(places[:, 1].mean())), 1)
    return places


def find_turns(
    tails: IntArray, heads: IntArray, places: FloatArray, degrees: bool | None = None
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return each pair of links of which the second starts where the first ends, and its ``TURN_FEATURES``.

    ``tails`` and ``heads`` are the links' nodes, as rows of ``places``.
    """
    links, shape = np.arange(len(tails)), (len(tails), len(places))
    entering, leaving = (sparse.csr_array((np.ones(len(links)), (links, nodes)), shape) for nodes in (heads, tails))
    before, after = (part.astype(np.int64) for part in (entering @ leaving.T).sorted_indices().nonzero())
    before, after = before[before != after], after[before != after]
    plane = flattened(places, degrees) @ [1, 1j]
    heading = plane[heads] - plane[tails]
    # A link whose ends coincide has no heading; adding 0 keeps the angle of its −0 from being a half turn.
    angle = np.degrees(np.angle(heading[after] * heading[before].conj() + 0.0))
    back = (np.abs(angle) > _U_TURN) | (heads[after] == tails[before])
    kinds = (angle > _TURN) & ~back, (angle < -_TURN) & ~back, back, np.ones(len(back))
    return before, after, np.column_stack(kinds)
