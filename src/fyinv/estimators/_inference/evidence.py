"""What the rows of a default fit say about the true θ, in plain arrays, and the intervals that follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fyinv._support.arrays import FloatArray, row_dots

#: The linear programs that look for open sides take this many rivals at a time, and add those that they violate.
_RIVALS_AT_ONCE = 500


class Evidence(NamedTuple):
    """Each array has one entry, or one column, for each entry of the user's θ."""

    #: NaN for an entry that is fixed.
    std_error: FloatArray
    #: Draws of θ, one a row, where its distribution is far from normal.
    draws: FloatArray | None
    #: Whether the entry moves along a direction that changes no decision.
    unidentified: np.ndarray
    #: The entries that may vary, and rows a such that the fit is no worse along a direction δ of them if a·δ ≤ 0.
    free: np.ndarray
    rivals: FloatArray | None
    #: The ends that a search found for entries without a standard error, NaN for the others, and remarks on the fit.
    ranges: FloatArray | None = None
    notes: Sequence[str] = ()
    #: θ's covariance, a logit's classical one, and what the user must be warned of.
    covariance: FloatArray | None = None
    classical: FloatArray | None = None
    cautions: Sequence[str] = ()

    def mapped(self, factor: float, shift: FloatArray | float) -> "Evidence":
        """Return the evidence for ``factor`` times θ plus ``shift``."""
        draws = None if self.draws is None else factor * self.draws + shift
        covariance, classical = (
            None if each is None else factor**2 * each for each in (self.covariance, self.classical)
        )
        return self._replace(std_error=factor * self.std_error, draws=draws, covariance=covariance, classical=classical)

    def interval(self, theta: FloatArray, alpha: float, open_sides: np.ndarray) -> FloatArray:
        """Return the lower and the upper ends. With one side open, the other takes all of ``alpha``."""
        if self.draws is None:
            ends = theta + np.outer([1, -1], ndtri(alpha / 2) * self.std_error)
        else:
            ends = np.quantile(self.draws, [alpha / 2, 1 - alpha / 2], axis=0)
            # Draws along an open side show the prior. Only the edge where they stop comes from the rows.
            edges = np.array([self.draws.min(axis=0), self.draws.max(axis=0)])
            ends = np.where(open_sides[::-1], edges, ends)
        return np.where(open_sides, [[-np.inf], [np.inf]], ends)

    def open_sides(self) -> np.ndarray:
        """Return masks, shape (2, parameters), of the entries that can fall, or rise, for ever and fit no worse."""
        sides = np.zeros((2, len(self.std_error)), bool)
        if self.rivals is None:
            return sides
        lengths = np.sqrt(row_dots(self.rivals, self.rivals))
        kept = lengths > 1e-9 * lengths.max(initial=0)
        rivals = np.unique(np.round(self.rivals[kept] / lengths[kept, None], 9), axis=0)
        cone = _Cone(rivals)
        if len(rivals) and -rivals.sum(axis=0) @ cone.farthest(-rivals.sum(axis=0)) < 1e-6:
            return sides
        for column, entry in enumerate(self.free):
            for side, sign in enumerate((-1.0, 1.0)):
                if not sides[side, entry] and not self.unidentified[entry]:
                    direction = cone.farthest(sign * np.eye(len(self.free))[column])
                    sides[:, self.free] |= np.array([direction < -1e-5, direction > 1e-5])
        return sides & ~self.unidentified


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
