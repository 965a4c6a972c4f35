"""The paper's three noise models (on the decision, on the objective, or none), and the place for a user's own."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fyinv._support.arrays import as_number, one_of
from fyinv.costs import Additive
from fyinv.errors import InputError
from fyinv.noise import CostNoise, DecisionNoise
from fyinv.noise.base import standard_draws
from fyinv.problem import ForwardProblem


@dataclass(frozen=True)
class Noise:
    """Independent noise of deviation ``level``: normal, or Student's t with 3 degrees of freedom."""

    name: str
    level: float = 1.0
    distribution: str = "normal"

    def __post_init__(self) -> None:
        one_of("name", self.name, ("decision", "objective", "none"))
        one_of("distribution", self.distribution, ("normal", "student_t"))
        as_number("level", self.level)

    @property
    def _freedom(self) -> float:
        return np.inf if self.distribution == "normal" else 3.0

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Return noise with mean zero and deviation ``level``."""
        return self.level * standard_draws(rng, shape, self._freedom)

    def observe(
        self,
        problem: ForwardProblem,
        theta: NDArray[np.float64],
        contexts: NDArray[np.float64],
        rng: np.random.Generator,
        scale: float,
        per_row: dict[str, Any],
    ) -> Any:
        """Return the decisions that are seen under this noise, multiplied by ``scale``."""
        rows, flat = problem._bind_theta(theta, contexts, None, None, per_row, linear_for="")
        if self.name == "none":
            return rows.shaped(rows.decide(flat))
        kind = CostNoise if self.name == "objective" else DecisionNoise
        return rows.shaped(kind(scale * self.level, self._freedom).sample(rows, flat, rng))


@dataclass(frozen=True)
class OwnNoise:
    """A user's ``model``, whose ``observe(problem, theta, U, rng, **row)`` sets the size of the noise itself."""

    model: Any
    name = "own"

    def observe(
        self,
        problem: ForwardProblem,
        theta: NDArray[np.float64],
        contexts: NDArray[np.float64],
        rng: np.random.Generator,
        scale: float,
        per_row: dict[str, Any],
    ) -> Any:
        """Return the model's decisions. It gets copies, so that it cannot change the truth."""
        seen = self.model.observe(problem, theta.copy(), contexts.copy(), rng, **deepcopy(per_row))
        seen = seen if sparse.issparse(seen) else np.asarray(seen, dtype=float)
        wanted = problem.solve(theta, contexts, **per_row).shape
        if seen.shape != wanted:
            raise InputError(f"observe must return decisions of shape {wanted}, not {seen.shape}")
        return seen


def given_costs(problem: ForwardProblem) -> ForwardProblem:
    """Return the same problem with the cost vectors themselves as its contexts, at θ = 0."""
    return ForwardProblem(problem.region, Additive(), sense=problem.sense, quadratic=problem.quadratic)
