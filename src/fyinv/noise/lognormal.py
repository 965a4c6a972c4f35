"""Noise that multiplies the costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, as_number
from fyinv.noise.base import NoiseModel

#: Draws behind a mean, which leave a share with an error of at most 0.06.
_DRAWS = 64


@dataclass(frozen=True, eq=False, repr=False)
class LogNormalNoise(NoiseModel):
    """Each decision is optimal for the model's costs, each times an independent log-normal factor.

    It has no unit and changes no sign, so it makes no cycle of a network negative.
    """

    source = "costs"
    #: The standard deviation of the factor's logarithm.
    deviation: float

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        parts = [self.decide(chunk, chunk.scores(theta), rng, chunk.n) for chunk in rows.chunks(False)]
        return _stacked(rows, parts)

    def decide(self, rows: Any, scores: FloatArray, rng: np.random.Generator, draws: int = 0) -> sparse.csr_array:
        """Return the decisions under noisy ``scores``. Unless each has a draw, rows that share searches share one."""
        draws = draws or (1 if rows.region.sparse else len(scores))
        noisy = scores * np.exp(self.deviation * rng.standard_normal((draws, rows.d)))
        return sparse.csr_array(rows.region.maximize(np.broadcast_to(noisy, (rows.n, rows.d))))

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        rng, parts = np.random.default_rng(seed), []
        for chunk in rows.chunks():
            scores = chunk.scores(theta)
            parts.append(sum(self.decide(chunk, scores, rng) for _ in range(_DRAWS)) / _DRAWS)
        return _stacked(rows, parts)

    def validate(self, d: int) -> None:
        as_number("the noise", self.deviation)

    def __str__(self) -> str:
        return (
            "The noise is in the costs: each decision is optimal for costs that are off by a log-normal factor, whose "
            f"logarithm has a standard deviation of {self.deviation:.2g}."
        )


def _stacked(rows: Any, parts: list[Any]) -> Decisions:
    decisions = sparse.vstack(parts, format="csr")
    return decisions if rows.region.sparse else decisions.toarray()
