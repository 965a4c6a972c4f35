"""The multinomial logit's noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fyinv._core.regularizers import Entropy
from fyinv._support.arrays import Decisions, FloatArray, as_count, as_number, row_dots, row_sums
from fyinv.noise.base import NoiseModel


@dataclass(frozen=True, eq=False, repr=False)
class LogitNoise(NoiseModel):
    """Each alternative's utility has an independent Gumbel error, and so has that of choosing none."""

    source = "costs"
    scale: float
    #: How many independent choosers share a row's total out. None if that total counts them.
    choosers: int | None = 1

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        if self.choosers == 1:
            errors = rng.gumbel(size=(rows.n, rows.d)) - rng.gumbel(size=(rows.n, 1))
            return rows.with_errors(rows.sign * self.scale * errors).decide(theta)
        totals = row_sums(rows.region.maximize(np.ones((rows.n, rows.d))))
        counts = np.rint(totals if self.choosers is None else np.full(rows.n, self.choosers)).clip(1)
        # The last column is choosing none, which gets what the others leave.
        chances = np.pad(self.mean(rows, theta, 0) / totals.clip(1e-300)[:, None] * (1 - 1e-13), [(0, 0), (0, 1)])
        return rng.multinomial(counts.astype(np.int64), chances)[:, :-1] * (totals / counts)[:, None]

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        return rows.decide(theta, Entropy(self.scale))

    def log_prob(self, rows: Any, theta: FloatArray) -> FloatArray:
        utilities = np.broadcast_to(rows.scores(theta, 1 / self.scale), rows.Y.shape)
        return log_likelihoods(rows, utilities, rows.region.softmax(utilities)[0])

    def scaled(self, factor: float) -> "LogitNoise":
        return replace(self, scale=factor * self.scale)

    def validate(self, d: int) -> None:
        as_number("the logit's scale", self.scale, positive=True)
        if self.choosers is not None:
            as_count("the logit's choosers", self.choosers)

    def __str__(self) -> str:
        scale = "" if np.isclose(self.scale, 1) else f" Its noise has the scale {self.scale:.3g}."
        return f"The choices are noisy, so this is the multinomial logit.{scale}"


def log_likelihoods(rows: Any, utilities: FloatArray, shares: FloatArray) -> FloatArray:
    """Return the log-likelihood of each row's choices, given the ``shares`` that the ``utilities`` lead to."""
    return row_dots(utilities, rows.Y - shares) + rows.region.negentropy(shares)
