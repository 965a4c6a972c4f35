"""What the rows of a default fit say about the true θ. It holds none of the rows, and is saved with the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.errors import InputError

#: A saved covariance has at most so many numbers, which keeps the file at a few megabytes.
_SAVED_NUMBERS = 2**18
#: A normal error of the noise's logarithm means nothing beyond this.
_LEVEL_REACH = 3.0
#: A draw along an open side is moved to at least this share of its distance from the edge.
_NEAREST_EDGE = 1e-2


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
    #: The logarithm of the costs' noise, less the reported one's: beside each of the ``draws``, or as its covariances
    #: with θ, followed by its variance.
    level_draws: FloatArray | None = None
    level_covariance: FloatArray | None = None
    #: A few draws of θ's error, which stand in for a covariance that is too large to save.
    errors: FloatArray | None = None

    def mapped(self, factor: float, shift: FloatArray | float) -> "Evidence":
        """Return the evidence for ``factor`` times θ plus ``shift``."""
        level = self.level_covariance
        return replace(
            self,
            level_covariance=None if level is None else np.append(factor * level[:-1], level[-1]),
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
        if self.covariance is None or self.covariance.size <= _SAVED_NUMBERS:
            return vars(self)
        errors = self._errors(_SAVED_NUMBERS // len(self.covariance), np.random.default_rng(0))[0]
        return vars(replace(self, covariance=None, classical=None, level_covariance=None, errors=errors))

    def sample(self, theta: FloatArray, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return draws of the true θ around the estimate, one a row, and for each a factor on the costs' noise."""
        moves = np.zeros((count, len(theta)))
        if self.draws is None:
            errors, levels = self._errors(count, rng)
        else:
            picked = np.resize(rng.permutation(len(self.draws)), count)
            errors = self._near_edges(self.draws, picked, rng) - theta[: self.draws.shape[1]]
            levels = np.zeros(count) if self.level_draws is None else self.level_draws[picked]
        moves[:, : errors.shape[1]] = errors
        if self.freedom < np.inf:
            middle = np.median(moves, axis=0)
            moves = middle + (moves - middle) * np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        if self.draws is None:
            # A normal error would reach far into the side that the rows rule out.
            way = np.diff(self.open_sides.astype(float), axis=0)[0]
            moves = np.where(way == 0, moves, way * np.abs(moves))
        if self.ranges is not None:
            # An open end is put as far from the estimate as the closed one is.
            ends = np.where(np.isinf(self.ranges), 2 * theta - self.ranges[::-1], self.ranges)
            known = np.isfinite(ends).all(axis=0)
            low, high = ends[:, known]
            moves[:, known] = low + (high - low) * rng.random((count, len(low))) - theta[known]
        return theta + moves, np.exp(levels)

    def _near_edges(self, draws: FloatArray, picked: IntArray, rng: np.random.Generator) -> FloatArray:
        """Return the picked draws, with entries that are open on one side at any order of distance from their edge.

        How far such an entry lies comes from the prior alone, which must not rule out that it lies just there.
        """
        way, found = np.diff(self.open_sides[:, : draws.shape[1]].astype(float), axis=0)[0], draws[picked]
        if len(entries := np.flatnonzero(way)):
            edges = draws[(draws * way)[:, entries].argmin(axis=0)][rng.integers(len(entries), size=len(found))]
            shares = _NEAREST_EDGE ** rng.random((len(found), 1))
            found[:, entries] = (edges + shares * (found - edges))[:, entries]
        return found

    def _errors(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return normal errors of θ's first entries and of the noise's logarithm, in antithetic pairs."""
        if self.covariance is None:
            stored = np.zeros((1, 0)) if self.errors is None else self.errors
            return stored[np.arange(count) % len(stored)], np.zeros(count)
        joint = np.pad(np.nan_to_num(self.covariance), (0, 1))
        if self.level_covariance is not None:
            joint[-1] = joint[:, -1] = np.nan_to_num(self.level_covariance)
        units = np.sqrt(joint.diagonal().clip(1e-300))
        values, axes = np.linalg.eigh(joint / np.outer(units, units))
        half = rng.standard_normal(((count + 1) // 2, len(joint))) * np.sqrt(values.clip(0)) @ axes.T * units
        errors = np.stack([half, -half], axis=1).reshape(-1, len(joint))[:count]
        return errors[:, :-1], errors[:, -1].clip(-_LEVEL_REACH, _LEVEL_REACH)

    def validate(self, size: int) -> None:
        """Refuse values from a saved model that do not suit a θ of this size."""
        shapes = [(self.std_error, (size,)), (self.unidentified, (size,)), (self.open_sides, (2, size))]
        shapes += [(self.ranges, (2, size))] if self.ranges is not None else []
        shapes += [
            (each, (max(len(each), 1), min(each.shape[1], size)))
            for each in (self.draws, self.errors)
            if each is not None
        ]
        for level, beside, more in ((self.level_draws, self.draws, 0), (self.level_covariance, self.covariance, 1)):
            shapes += [] if level is None else [(level, (-1 if beside is None else len(beside) + more,))]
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
