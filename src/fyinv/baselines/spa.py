"""Aswani, Shen and Siddiq's semi-parametric fit."""

import copy
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, dense, row_slices
from fyinv.baselines._base import PyomoBaseline, check_number_or_cv
from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.duality import duality_gap
from fyinv.baselines._pyomo.observations import counted_rows
from fyinv.baselines._pyomo.program import Expression, Program, Row
from fyinv.baselines._pyomo.sets import FeasibleSet
from fyinv.baselines._smoothing import Smoother
from fyinv.errors import UnboundedError, UnsupportedError
from fyinv.problem import ForwardProblem


class SPA(PyomoBaseline):
    """Aswani, Shen and Siddiq's semi-parametric fit, which first takes the noise out of the decisions.

    It smooths the decisions over similar contexts, projects them onto the region, and minimises their suboptimality.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown. Its region must state its constraints: a box, simplex, ball, graph or linear
        ``Convex`` region.
    bandwidth : float or "cv"
        The deviation of a Gaussian kernel on the standardised contexts, or "cv" to choose it by cross-validation.
        0 only projects.
    bounds : tuple, optional
        (low, high) on θ, each a number, an array in θ's shape, or None.
    normalize : bool or "margin"
        Fix θ's scale where the decisions do not, so that it cannot collapse to zero. True does so by a constraint on
        the mean scores. "margin" asks every observed decision to win by a margin, which also serves on routes.
    solver : str
        "auto" takes HiGHS for a linear program and Clarabel for the rest. Or "clarabel", or a Pyomo solver's name.
    time_limit : float or None
        The seconds for building and solving together, after which ``TimeLimitError`` is raised.

    Attributes
    ----------
    theta_ : array
        The parameters, in the shape that the cost gives them.
    bandwidth_ : float
        The bandwidth that was used.
    loss_ : float
        The least mean loss.
    solver_ : str
        The solver that found it.
    build_seconds_, solve_seconds_ : float
        The time outside and inside the solver.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import ForwardProblem, costs, regions
    >>> from fyinv.baselines import SPA
    >>> problem = ForwardProblem(regions.Box(0, 1), costs.Additive(), sense="max", quadratic=1)
    >>> U = np.random.default_rng(0).uniform(0, 2, (30, 2))
    >>> SPA(problem).fit(U, problem.solve([0.5, -0.2], U)).theta_.round(1).tolist()
    [0.5, -0.2]
    """

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        bandwidth: float | str = "cv",
        bounds: Any = None,
        normalize: bool | str = False,
        solver: str = "auto",
        time_limit: float | None = 300.0,
    ) -> None:
        self.problem, self.bandwidth = problem, bandwidth
        self.bounds, self.normalize, self.solver, self.time_limit = bounds, normalize, solver, time_limit

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number_or_cv("bandwidth", self.bandwidth)

    def _prepare(self, batch: Batch, groups: Any, clock: Clock) -> Batch:
        batch.region.require("project", "SPA")
        smoother = Smoother(batch, clock)
        self.bandwidth_ = smoother.best_bandwidth(groups) if self.bandwidth == "cv" else float(self.bandwidth)
        denoised = copy.copy(batch)
        denoised.Y = _projected(batch, smoother.smooth(self.bandwidth_), clock)
        return denoised

    def _loss(self, program: Program, row: Row) -> Expression:
        return duality_gap(program, row)


def _projected(batch: Batch, points: FloatArray, clock: Clock) -> FloatArray:
    try:
        # Small blocks, since a projection may be a solver call and the time limit is checked between them.
        blocks = clock.watch(row_slices(batch.n, 8192))
        return np.vstack([dense(batch.region.take(rows).project(points[rows])) for rows in blocks])
    except UnboundedError:
        # A graph with cycles cannot project every point, but a mean of routes is a flow already.
        for row in clock.watch(counted_rows(batch).tolist()):
            if not FeasibleSet(batch.region.constraints(row)).contains(points[row].tolist()):
                cause = f"SPA cannot project a decision that is not a flow onto {batch.region.name}"
                raise batch.region.row_error(UnsupportedError, row, cause) from None
        return points
