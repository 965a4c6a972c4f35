"""The forward problem, its true θ, and how its contexts are drawn."""

from typing import Any

import numpy as np

from fyinv import ForwardProblem
from fyinv.costs import Additive
from fyinv.datasets.base import Generated
from fyinv.regions import Box


class Workshop(Generated):
    """A workshop makes up to one batch of each product, to maximise (θ + u)·x − ‖x‖². The context u is the price."""

    def __init__(self, products: int = 3) -> None:
        self.problem = ForwardProblem(Box(0, 1), Additive(), sense="max", quadratic=1.0)
        self.true_theta = np.linspace(-0.5, 0.5, products)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
        """Return n contexts, and the region's keywords that differ from row to row."""
        return rng.uniform(0, 2, (n, self.true_theta.size)), {}
