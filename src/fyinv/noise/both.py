"""Noise in the costs and in the decisions together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, dense
from fyinv.noise.base import NoiseModel, span
from fyinv.noise.costs import CostNoise
from fyinv.noise.decisions import DecisionNoise


@dataclass(frozen=True, eq=False, repr=False)
class BothNoises(NoiseModel):
    """A decision is optimal for noisy costs, and is then recorded with errors that are not clipped."""

    source = "both"
    costs: CostNoise
    decisions: DecisionNoise

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        return self.decisions.record(dense(self.costs.sample(rows, theta, rng)), rng)

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        return self.costs.mean(rows, theta, seed)

    def scaled(self, factor: float) -> "BothNoises":
        return BothNoises(self.costs.scaled(factor), self.decisions)

    def validate(self, d: int) -> None:
        CostNoise.validate(self.costs, d)
        DecisionNoise.validate(self.decisions, d)

    def __str__(self) -> str:
        return (
            f"There is noise both in the costs, with a standard deviation of {span(self.costs.deviations)}, and in "
            f"the decisions, with one of {span(self.decisions.deviations)}."
        )
