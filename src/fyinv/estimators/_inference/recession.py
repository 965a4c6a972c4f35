"""The entries of θ that the rows bound on one side only, or on neither: those that move in the recession cone."""

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, dense, row_dots, scale_rows

#: The linear programs take this many rivals at a time, and add those that they violate.
_RIVALS_AT_ONCE = 500


def open_sides(rivals: Decisions, skipped: np.ndarray) -> np.ndarray:
    """Return masks, shape (2, p), of the entries that can fall, or rise, for ever and fit no worse.

    The fit is no worse along δ if ``rivals`` δ ≤ 0. Entries that are ``skipped`` are not searched.
    """
    size = len(skipped)
    sides = np.zeros((2, size), bool)
    if skipped.all():
        return sides
    lengths = np.sqrt(row_dots(rivals, rivals))
    kept = np.flatnonzero(lengths > 1e-9 * lengths.max(initial=0))
    rivals = scale_rows(rivals[kept], 1 / lengths[kept])
    keys = np.round(rivals @ np.random.default_rng(0).normal(size=size), 9)
    cone = _Cone(dense(rivals[np.unique(keys, return_index=True)[1]]))
    inwards = -cone.rivals.sum(axis=0)
    if len(kept) and inwards @ cone.farthest(inwards) < 1e-6:
        return sides
    for entry in np.flatnonzero(~skipped).tolist():
        for side, sign in enumerate((-1.0, 1.0)):
            if not sides[side, entry]:
                direction = cone.farthest(sign * np.eye(1, size, entry)[0])
                sides |= np.array([direction < -1e-5, direction > 1e-5])
    return sides & ~skipped


class _Cone:
    """The directions δ, within a unit box, with ``rivals`` δ ≤ 0."""

    def __init__(self, rivals: FloatArray) -> None:
        self.rivals, self.used = rivals, np.arange(len(rivals)) % (1 + len(rivals) // _RIVALS_AT_ONCE) == 0

    def farthest(self, towards: FloatArray) -> FloatArray:
        from scipy.optimize import linprog

        while True:
            used = self.rivals[self.used]
            found = linprog(-towards, used, np.zeros(len(used)), bounds=(-1, 1)) if len(used) else None
            direction = np.sign(towards) if found is None else found.x if found.success else 0 * towards
            excess = np.where(self.used, 0.0, self.rivals @ direction)
            if not (excess > 1e-7).any():
                return direction
            self.used[np.argsort(-excess)[: min(_RIVALS_AT_ONCE, np.sum(excess > 1e-7))]] = True
