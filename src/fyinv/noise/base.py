"""What every noise model offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, as_floats
from fyinv.errors import InputError, UnsupportedError


@dataclass(frozen=True, eq=False, repr=False)
class NoiseModel(ABC):
    """The law of the observed decisions, given θ. It prints as a sentence.

    Its methods take ``rows``, a problem that is bound to n contexts, and a flat θ. Decisions have shape (n, d).
    """

    #: Where the noise is: "none", "costs", "decisions", "both" or "unknown".
    source: ClassVar[str]

    @abstractmethod
    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        """Return one simulated observation for each row."""

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        """Return each row's expected observation. Where that is simulated, ``seed`` fixes the draws."""
        return rows.decide(theta)

    def log_prob(self, rows: Any, theta: FloatArray) -> FloatArray | None:
        """Return the log-likelihood of each row's observation, or None if the model has no formula for it."""
        return None

    def without_strays(self) -> "NoiseModel":
        """Return the noise of the rows that are no strays."""
        return self

    def scaled(self, factor: float) -> "NoiseModel":
        """Return the noise that gives the same decisions when all costs are multiplied by ``factor``."""
        return self

    def validate(self, d: int) -> None:
        """Refuse values from a saved model that do not suit decisions of ``d`` entries."""
        return None

    def __repr__(self) -> str:
        return str(self)

    @abstractmethod
    def __str__(self) -> str: ...


class NoNoise(NoiseModel):
    """Every decision is exactly optimal."""

    source = "none"

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        return rows.decide(theta)

    def __str__(self) -> str:
        return "No noise was found: the decisions are optimal as they stand."


@dataclass(frozen=True, eq=False, repr=False)
class UnknownNoise(NoiseModel):
    """The fit did not measure all of the noise, so it cannot simulate. Any noise in the ``costs`` gives the mean."""

    source = "unknown"
    costs: NoiseModel | None = None

    def mean(self, rows: Any, theta: FloatArray, seed: int) -> Decisions:
        return (self.costs or NoNoise()).mean(rows, theta, seed)

    def sample(self, rows: Any, theta: FloatArray, rng: np.random.Generator) -> Decisions:
        raise UnsupportedError("this model does not hold the size of its noise, so it cannot simulate: fit it again")

    def __str__(self) -> str:
        return "The size of the noise is not known."


def standard_draws(rng: np.random.Generator, shape: tuple[int, ...], freedom: float) -> FloatArray:
    """Return draws with mean 0 and variance 1: Student's t, which is normal if ``freedom`` is infinite."""
    if freedom == np.inf:
        return rng.standard_normal(shape)
    return rng.standard_t(freedom, shape) / np.sqrt(freedom / (freedom - 2))


def check_deviations(deviations: Any, freedom: float, d: int) -> None:
    """Refuse deviations that are negative or of the wrong number, and tails too heavy to have any."""
    if (as_floats("the noise", deviations) < 0).any() or np.shape(deviations) not in ((), (d,)) or not freedom > 2:
        raise InputError(f"the noise must have {d} deviations, none negative, and over 2 degrees of freedom")


def span(deviations: Any) -> str:
    """Return the deviations as text: one number if they are alike, else their range."""
    low, high = f"{np.min(deviations):.2g}", f"{np.max(deviations):.2g}"
    return f"{float(low):g}" if low == high else f"{float(low):g} to {float(high):g}"
