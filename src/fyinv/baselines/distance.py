"""Aswani, Shen and Siddiq's enumeration of a grid of θ."""

import itertools
import math
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, as_count, squared_distances
from fyinv.baselines._clock import Clock, as_time_limit
from fyinv.errors import UnboundedError, UnsupportedError
from fyinv.estimators.base import Estimator
from fyinv.problem import ForwardProblem


class Distance(Estimator):
    """Try every θ on a grid, and keep the one whose decisions are nearest to the observed ones.

    This is Aswani, Shen and Siddiq's enumeration. It needs only the forward solve, so it takes any region, but only a
    few parameters. Among equally good θ it keeps the most central.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown.
    bounds : tuple
        (low, high), each a finite number or an array in θ's shape: the box that the grid spans.
    points : int
        The number of evenly spaced values for each entry of θ.
    max_grid : int
        The largest grid to try. A larger one is refused at once.
    time_limit : float or None
        The seconds after which ``TimeLimitError`` is raised.

    Attributes
    ----------
    theta_ : array
        The best point of the grid.
    loss_ : float
        Its mean squared distance.
    build_seconds_, solve_seconds_ : float
        The time outside and inside the enumeration.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import ForwardProblem, costs, regions
    >>> from fyinv.baselines import Distance
    >>> problem = ForwardProblem(regions.Box(0, 1), costs.Additive(), sense="max", quadratic=1)
    >>> U = np.random.default_rng(0).uniform(0, 2, (30, 2))
    >>> Distance(problem).fit(U, problem.solve([0.5, -0.2], U)).theta_.round(1).tolist()
    [0.5, -0.2]
    """

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        bounds: Any = (-1.0, 1.0),
        points: int = 21,
        max_grid: int = 1_000_000,
        time_limit: float | None = 300.0,
    ) -> None:
        self.problem, self.bounds, self.points = problem, bounds, points
        self.max_grid, self.time_limit = max_grid, time_limit

    def _check_settings(self) -> None:
        as_count("points", self.points, least=2)
        as_count("max_grid", self.max_grid)
        as_time_limit(self.time_limit)

    def _fit(self, batch: Batch, groups: Any) -> None:
        clock = Clock(self.time_limit)
        axes = self._axes(batch)
        with clock.solving():
            losses = np.array(
                [decision_loss(batch, np.array(theta)) for theta in clock.watch(itertools.product(*axes))]
            )
        if np.isinf(losses.min()):
            raise UnboundedError("the forward problem is unbounded at every θ of the grid; change bounds")
        tied = np.flatnonzero(losses <= losses.min() * (1 + 1e-12))
        moving = [j for j, axis in enumerate(axes) if len(axis) > 1]
        steps = tied[:, None] // self.points ** np.arange(len(moving))[::-1] % self.points
        chosen = steps[squared_distances(steps, steps.mean(axis=0)).argmin()]
        theta = np.array([axis[0] for axis in axes])
        theta[moving] = [axes[j][step] for j, step in zip(moving, chosen, strict=True)]

        self.theta_, self.loss_ = theta.reshape(batch.cost.theta_shape), float(losses.min())
        if not batch.quadratic and not batch.scores(theta).any():
            self.status_, self.message_ = "degenerate", "the best θ makes every cost zero, so ties decide"
        elif np.isin(chosen, (0, self.points - 1)).any():
            self.message_ = "the best θ lies on the edge of the grid, so wider bounds may fit better"
        self.build_seconds_, self.solve_seconds_ = clock.build_seconds, clock.solve_seconds

    def _axes(self, batch: Batch) -> list[FloatArray]:
        """Return the values to try for each entry of θ."""
        endless = np.full(batch.cost.size, np.inf)
        low, high = self._bounds(batch) or (-endless, endless)
        points, dimensions = int(self.points), int((low < high).sum())
        digits = dimensions * math.log10(points)
        if digits > 30 or points**dimensions > self.max_grid:
            size = f"{points**dimensions:,}" if digits < 18 else f"about 1e{digits:.0f}"
            raise UnsupportedError(
                f"Distance's grid is too large: {points}^{dimensions} = {size} points, and max_grid is "
                f"{self.max_grid:,}. Lower points, or fix entries of θ with equal bounds"
            )
        if not np.isfinite([low, high]).all():
            raise UnsupportedError("Distance needs finite bounds=(low, high) on every entry of θ for its grid")
        return [np.linspace(a, b, points if a < b else 1) for a, b in zip(low, high, strict=True)]


def decision_loss(batch: Batch, theta: FloatArray) -> float:
    """Return the mean squared distance from the decisions under θ to the observed ones, if there are any."""
    try:
        return float(np.average(squared_distances(batch.decide(theta), batch.Y), weights=batch.weights))
    except UnboundedError:
        return math.inf
