"""Shortest routes across a grid, with costs that a linear model of the context cannot follow."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, as_count, dense, one_of
from fyinv.costs import Matrix
from fyinv.datasets.base import Generated, Rows, Sample
from fyinv.datasets.noise import Noise, OwnNoise, given_costs
from fyinv.errors import InputError
from fyinv.problem import ForwardProblem
from fyinv.regions import Paths

#: The share of the edges that each event slows, and by how much at most, as a multiple of a typical cost.
_AFFECTED, _DELAY = 0.3, 3.0


class NonlinearGrid(Generated):
    """Routes from one corner of a square grid to the opposite one, always east or south.

    A context is a constant and ``features`` standard normal numbers. In the "threshold" form each of a few events,
    such as one feature being extreme or two being high together, slows its own share of the edges. In the "smooth"
    form a cost is the fourth power of a linear function, as in Elmachtoub and Grigas's "Smart 'Predict, then
    Optimize'". The "linear" form is that function itself. Objective noise multiplies each cost.
    """

    #: Noise of level 1 has this deviation: on the logarithm of a cost, or on an entry of the decision.
    noise_scale = 0.2

    def __init__(self, form: str = "threshold", side: int = 5, features: int = 5, test_size: int = 1000) -> None:
        self.form = one_of("form", form, ("threshold", "smooth", "linear"))
        self.features, self.test_size = as_count("features", features, least=2), as_count("test_size", test_size)
        last = as_count("side", side, least=2) - 1
        steps = (((i, j), (i + down, j + 1 - down)) for i in range(side) for j in range(side) for down in (0, 1))
        edges = [(tail, head) for tail, head in steps if max(head) <= last]
        self.problem = ForwardProblem(Paths(edges, (0, 0), (last, last)), Matrix())
        rng = np.random.default_rng(0)
        self._slopes = rng.integers(0, 2, (features, len(edges))) / np.sqrt(features)
        self._usual = rng.uniform(0.8, 1.2, len(edges))
        self._limits = rng.uniform(0.6, 1.2, features)
        shape = 2 * features, len(edges)
        self._delays = (rng.random(shape) < _AFFECTED) * rng.uniform(0.3, 1, shape) * _DELAY

    def costs(self, contexts: FloatArray) -> FloatArray:
        """Return the true costs, shape (n, d)."""
        values = contexts[:, 1:]
        level = 1 + values @ self._slopes / 3.5
        if self.form == "linear":
            return 1 + level
        if self.form == "smooth":
            return 0.01 + level**4
        events = np.hstack([np.abs(values) > self._limits, (values > 0) & (np.roll(values, 1, axis=1) > 0)])
        return self._usual + events @ self._delays

    def draw(self, n: int, rng: np.random.Generator) -> tuple[FloatArray, dict[str, FloatArray]]:
        return np.column_stack([np.ones(n), rng.standard_normal((n, self.features))]), {}

    def observe(self, contexts: FloatArray, noise: Noise | OwnNoise, rng: np.random.Generator, **per_row: Any) -> Any:
        if isinstance(noise, OwnNoise):
            raise InputError("a noise model of your own needs a true θ, and these costs have none")
        costs = self.costs(contexts)
        shocks = self.noise_scale * noise.draw(rng, costs.shape)
        routes = self._routes(costs * np.exp(shocks) if noise.name == "objective" else costs)
        return routes + shocks if noise.name == "decision" else routes

    def sample(self, n: int, noise: Noise | OwnNoise, seed: int, replication: int) -> Sample:
        rng = np.random.default_rng([seed, replication, n])
        contexts = self.draw(n, rng)[0]
        train = Rows(contexts, self.observe(contexts, noise, rng))
        contexts = self.draw(self.test_size, np.random.default_rng([seed, replication, 0]))[0]
        costs = self.costs(contexts)
        return Sample(self.problem, train, Rows(contexts, self._routes(costs)), true_costs=costs)

    def _routes(self, costs: FloatArray) -> FloatArray:
        return dense(given_costs(self.problem).solve(np.zeros(costs.shape[1]), costs))
