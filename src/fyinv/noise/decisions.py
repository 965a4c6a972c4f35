"""Errors in the recorded decisions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtr

from fyinv._support.arrays import Decisions, FloatArray, as_floats, dense
from fyinv.noise.base import NoiseModel, check_deviations, span, standard_draws


@dataclass(frozen=True, eq=False, repr=False)
class DecisionNoise(NoiseModel):
    """Each entry is the optimal one plus an independent error, normal unless ``freedom`` is finite.

    Rounding to a step s counts as such an error, of deviation s / √12.
    """

    source = "decisions"
    #: The standard deviation of each entry's error: one number, or one for each entry.
    deviations: Any
    freedom: float = np.inf
    #: The lowest and the highest reading of each entry, shape (2, d), if normal errors are clipped to those.
    limits: FloatArray | None = None

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        return self.record(dense(rows.decide(theta)), rng)

    def record(self, decisions: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return the decisions as they might be recorded."""
        noisy = decisions + self.deviations * standard_draws(rng, decisions.shape, self.freedom)
        return noisy if self.limits is None else noisy.clip(*self.limits)

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        decisions = rows.decide(theta)
        return decisions if self.limits is None else self.clipped_mean(dense(decisions))[0]

    def clipped_mean(self, decisions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean of the clipped readings, as in a Tobit model, and its derivative in each entry."""
        below, above = self._to_limits(decisions)
        shift = sum(sign * (z * ndtr(z) + np.exp(log_density(z))) for sign, z in ((1, below), (-1, above)))
        return decisions + self.deviations * shift, 1 - ndtr(below) - ndtr(above)

    def _to_limits(self, decisions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return z such that Φ(z) is the chance of a reading at the lower limit, and at the upper one."""
        assert self.limits is not None
        gaps = self.limits[0] - decisions, decisions - self.limits[1]
        below, above = (np.maximum(gap / self.deviations, -40.0) for gap in gaps)
        return below, above

    def log_prob(self, rows: Any, theta: FloatArray) -> FloatArray:
        decisions, observed = dense(rows.decide(theta)), dense(rows.Y)
        terms = log_density((observed - decisions) / self.deviations, self.freedom) - np.log(self.deviations)
        if self.limits is not None:
            below, above = map(log_ndtr, self._to_limits(decisions))
            terms = np.select([observed <= self.limits[0], observed >= self.limits[1]], [below, above], terms)
        return np.nansum(terms, axis=1)

    def validate(self, d: int) -> None:
        check_deviations(self.deviations, self.freedom, d)
        if self.limits is not None:
            as_floats("the noise's limits", self.limits, allow_infinite=True).reshape(2, d)

    def __str__(self) -> str:
        clipped = "" if self.limits is None else " Readings are clipped at the ends of their range."
        return (
            "The noise is in the decisions: they scatter around the optimal ones, with a standard deviation of "
            f"{span(self.deviations)}.{clipped}"
        )


def log_density(standard: FloatArray, freedom: float = np.inf) -> FloatArray:
    """Return the logarithm of the density of ``standard_draws``."""
    if freedom == np.inf:
        return -(standard**2 + np.log(2 * np.pi)) / 2
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log((freedom - 2) * np.pi) / 2
    return constant - (freedom + 1) / 2 * np.log1p(standard**2 / (freedom - 2))
