"""The paper's three noise models: on the decision, on the objective, or none."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fyinv._support.arrays import as_number, dense, one_of
from fyinv.costs import Additive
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

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Return noise with mean zero and deviation ``level``."""
        if self.distribution == "normal":
            return self.level * rng.standard_normal(shape)
        return self.level * rng.standard_t(3, shape) / np.sqrt(3)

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
        if self.name == "objective":
            costs = problem.cost.bind(contexts, problem.region.shape, theta).costs(theta.ravel())
            costs = np.broadcast_to(costs, (max(len(costs), problem.region.count_rows(per_row) or 1), costs.shape[1]))
            noisy = costs + scale * self.draw(rng, costs.shape)
            return given_costs(problem).solve(np.zeros(costs.shape[1]), noisy, **per_row)
        optima = problem.solve(theta, contexts, **per_row)
        if self.name == "none":
            return optima
        return dense(optima) + scale * self.draw(rng, optima.shape)


def given_costs(problem: ForwardProblem) -> ForwardProblem:
    """Return the same problem with the cost vectors themselves as its contexts, at θ = 0."""
    return ForwardProblem(problem.region, Additive(), sense=problem.sense, quadratic=problem.quadratic)
