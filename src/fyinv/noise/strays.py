"""Rows that do not follow the model at all."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, as_number, scale_rows
from fyinv.noise.base import NoiseModel


@dataclass(frozen=True, eq=False, repr=False)
class WithStrays(NoiseModel):
    """Most rows follow ``noise``, and the share ``rate`` are strays.

    The fit does not learn what strays are like. A simulated one is an ordinary row, misrecorded by a normal factor
    with mean 1 and deviation 1, so strays leave the mean alone. ``log_prob`` is that of a row that is no stray.
    """

    noise: NoiseModel
    rate: float

    @property
    def source(self) -> str:  # type: ignore[override]
        """Where the noise of the other rows is."""
        return self.noise.source

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        factors = 1 + (rng.random(rows.n) < self.rate) * rng.standard_normal(rows.n)
        return scale_rows(self.noise.sample(rows, theta, rng), factors)

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        return self.noise.mean(rows, theta, seed)

    def log_prob(self, rows: Any, theta: FloatArray) -> FloatArray | None:
        return self.noise.log_prob(rows, theta)

    def without_strays(self) -> NoiseModel:
        return self.noise

    def scaled(self, factor: float) -> "WithStrays":
        return WithStrays(self.noise.scaled(factor), self.rate)

    def validate(self, d: int) -> None:
        as_number("the share of strays", self.rate)
        self.noise.validate(d)

    def __str__(self) -> str:
        return f"{self.noise} {100 * self.rate:.2g}% of the rows are strays."
