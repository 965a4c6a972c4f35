"""The paper's electricity consumer, whose utility is piecewise linear in each period's consumption."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fyinv._support.arrays import as_count
from fyinv.costs import Additive
from fyinv.datasets.base import Generated
from fyinv.problem import ForwardProblem

# In cents per kWh, like the utilities.
_PRICES = (5.0, 35.0)


class Demand(Generated):
    """Simulate the paper's electricity consumer, who buys blocks of falling marginal utility at each period's price.

    The problem is max Σ (θ − price)·x, where ``x[t, k]``, from 0 to 1, is the use of block k in period t of one day.
    ``draw(n, rng)`` gives the contexts, of shape (n, periods, blocks), which are minus each period's price. It also
    gives the per-row keywords ``lower`` and ``upper``, which bound each period's total.

    Parameters
    ----------
    periods, blocks : int
        The shape of a decision, and of θ.
    test_size : int
        The number of test rows in the pipeline.

    Attributes
    ----------
    problem : ForwardProblem
        The consumer's problem, on a ``Convex`` region.
    true_theta : array of shape (periods, blocks)
        The marginal utilities, in cents per kWh.
    guess : array of shape (periods, blocks)
        The mean utility for every block, as an uninformed rival.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv.datasets.demand import Demand
    >>> consumer = Demand(periods=2, blocks=3)
    >>> minus_prices, limits = consumer.draw(5, np.random.default_rng(0))
    >>> consumer.problem.solve(consumer.true_theta, minus_prices, **limits).shape
    (5, 2, 3)
    """

    noise_scale = 0.1

    def __init__(self, periods: int = 4, blocks: int = 4, test_size: int = 300) -> None:
        import cvxpy as cp

        from fyinv.regions import Convex

        self.test_size = as_count("test_size", test_size)
        x = cp.Variable((as_count("periods", periods), as_count("blocks", blocks)))
        lower, upper, total = cp.Parameter(periods, name="lower"), cp.Parameter(periods, name="upper"), x.sum(axis=1)
        region = Convex(x, [x >= 0, x <= 1, total >= lower, total <= upper])
        self.problem = ForwardProblem(region, Additive(), sense="max")
        self.true_theta = np.outer(np.linspace(0.9, 1.1, periods), np.linspace(25, 17, blocks))
        self.guess = np.full(x.shape, self.true_theta.mean())

    def draw(self, n: int, rng: np.random.Generator) -> tuple[NDArray[np.float64], dict[str, NDArray[Any]]]:
        periods, blocks = self.true_theta.shape
        prices = rng.uniform(*_PRICES, (n, periods, 1)).repeat(blocks, axis=2)
        lower, upper = (blocks * rng.uniform(low, high, (n, periods)) for low, high in ((0, 0.25), (0.7, 1)))
        return -prices, {"lower": lower, "upper": upper}

    def observe(self, contexts: NDArray[np.float64], noise: Any, rng: np.random.Generator, **per_row: Any) -> Any:
        # The same share of a block's size, or of the range of the prices.
        scale = self.noise_scale * (np.ptp(_PRICES) if noise.name == "objective" else 1.0)
        return noise.observe(self.problem, self.true_theta, contexts, rng, scale, per_row).reshape(contexts.shape)
