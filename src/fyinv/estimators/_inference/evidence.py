"""What the rows of a default fit say about the true θ. It holds none of the rows, and is saved with the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from fyinv._support.arrays import FloatArray
from fyinv.errors import InputError

#: A saved covariance has at most so many numbers, which keeps the file at a few megabytes.
_SAVED_NUMBERS = 2**18


@dataclass(frozen=True)
class Evidence:
    """Each array has one entry, or one column, for each of the p entries of the user's θ."""

    #: NaN for an entry that is fixed.
    std_error: FloatArray
    #: Whether the entry moves along a direction that changes no decision.
    unidentified: np.ndarray
    #: Shape (2, p): whether the entry can fall, or rise, for ever and fit no worse.
    open_sides: np.ndarray
    #: Draws of θ, one a row, where the intervals are their quantiles. They may leave out θ's last entries.
    draws: FloatArray | None = None
    #: θ's covariance, and a logit's classical one. They may leave out θ's last entries.
    covariance: FloatArray | None = None
    classical: FloatArray | None = None
    #: The degrees of freedom of the errors, which few rows or groups leave uncertain.
    freedom: float = np.inf
    #: Shape (2, p): the ends that a search found for entries without a standard error, and NaN for the others.
    ranges: FloatArray | None = None
    #: Remarks on the fit, and those that the user must be warned of.
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()

    def mapped(self, factor: float, shift: FloatArray | float) -> "Evidence":
        """Return the evidence for ``factor`` times θ plus ``shift``."""
        return replace(
            self,
            std_error=factor * self.std_error,
            draws=None if self.draws is None else factor * self.draws + shift,
            covariance=None if self.covariance is None else factor**2 * self.covariance,
            classical=None if self.classical is None else factor**2 * self.classical,
        )

    def padded(self, count: int) -> "Evidence":
        """Return the evidence for a θ that has so many more entries, on which it says nothing."""

        def pad(values: Any, filling: Any) -> Any:
            return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, count)], constant_values=filling)

        return replace(
            self,
            std_error=pad(self.std_error, np.nan),
            unidentified=pad(self.unidentified, False),
            open_sides=pad(self.open_sides, False),
        )

    def interval(self, theta: FloatArray, alpha: float) -> FloatArray:
        """Return the lower and the upper ends."""
        if self.draws is None:
            ends = theta + np.outer([-1, 1], critical_value(alpha, self.freedom) * self.std_error)
        else:
            ends = np.full(self.open_sides.shape, np.nan)
            drawn = slice(self.draws.shape[1])
            # Draws along an open side show the prior. Only the edge where they stop comes from the rows.
            edges = np.array([self.draws.min(axis=0), self.draws.max(axis=0)])
            quantiles = quantile_interval(self.draws, alpha, self.freedom)
            ends[:, drawn] = np.where(self.open_sides[::-1, drawn], edges, quantiles)
        return np.where(self.open_sides, [[-np.inf], [np.inf]], ends)

    def saved(self) -> dict[str, Any]:
        """Return the values to save. Without a large covariance, only ratios lose their intervals."""
        large = self.covariance is not None and self.covariance.size > _SAVED_NUMBERS
        return vars(replace(self, covariance=None, classical=None) if large else self)

    def validate(self, size: int) -> None:
        """Refuse values from a saved model that do not suit a θ of this size."""
        shapes = [(self.std_error, (size,)), (self.unidentified, (size,)), (self.open_sides, (2, size))]
        shapes += [(self.ranges, (2, size))] if self.ranges is not None else []
        shapes += [(self.draws, (len(self.draws), min(self.draws.shape[1], size)))] if self.draws is not None else []
        shapes += [
            (each, (min(len(each), size),) * 2) for each in (self.covariance, self.classical) if each is not None
        ]
        fits = all(values.shape == shape and values.dtype.kind in "bf" for values, shape in shapes)
        masks = self.unidentified.dtype == self.open_sides.dtype == bool
        texts = all(isinstance(text, str) for text in (*self.notes, *self.cautions))
        if not (fits and masks and texts and self.freedom > 0):
            raise InputError("its summary does not match its theta")


def quantile_interval(draws: FloatArray, alpha: float, freedom: float) -> FloatArray:
    """Return the draws' quantiles, widened as a t distribution widens a normal one."""
    ends = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    return ends + (critical_value(alpha, freedom) / critical_value(alpha, np.inf) - 1) * (
        ends - np.median(draws, axis=0)
    )


def critical_value(alpha: float, freedom: float) -> float:
    """Return how many standard errors a two-sided interval reaches."""
    return -float(ndtri(alpha / 2) if freedom == np.inf else stdtrit(freedom, alpha / 2))
