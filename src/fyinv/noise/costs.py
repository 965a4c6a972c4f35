"""Additive noise in the costs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, dense
from fyinv.noise.base import NoiseModel, check_deviations, span, standard_draws

#: Antithetic pairs behind a mean, which leave a share with an error of at most 0.06.
_PAIRS = 32


@dataclass(frozen=True, eq=False, repr=False)
class CostNoise(NoiseModel):
    """Each decision is optimal for the model's costs plus independent errors, normal unless ``freedom`` is finite."""

    source = "costs"
    #: The standard deviation of each cost's error: one number, or one for each entry.
    deviations: Any
    freedom: float = np.inf

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        return rows.with_errors(self._errors(rows, rng)).decide(theta)

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        parts, first = [], 0
        for chunk in rows.chunks(False):
            rng = np.random.default_rng([seed, first, chunk.n])
            first += chunk.n
            total = np.zeros((chunk.n, chunk.d))
            for _ in range(_PAIRS):
                errors = self._errors(chunk, rng)
                total += dense(chunk.with_errors(errors).decide(theta) + chunk.with_errors(-errors).decide(theta))
            parts.append(total / (2 * _PAIRS))
        return np.concatenate(parts)

    def _errors(self, rows: Any, rng: np.random.Generator) -> FloatArray:
        return self.deviations * standard_draws(rng, (rows.n, rows.d), self.freedom)

    def scaled(self, factor: float) -> "CostNoise":
        return replace(self, deviations=factor * self.deviations)

    def validate(self, d: int) -> None:
        check_deviations(self.deviations, self.freedom, d)

    def __str__(self) -> str:
        return (
            "The noise is in the costs: each decision is optimal for costs that differ from the model's, with a "
            f"standard deviation of {span(self.deviations)}."
        )
