"""The fit to the duality gap of the observed decisions."""

from typing import Any

from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._pyomo.duality import duality_gap, positive_part
from fyinv.baselines._pyomo.program import Expression, Program, Row
from fyinv.problem import ForwardProblem


class Suboptimality(PyomoBaseline):
    """The θ under which the observed decisions fall least short of the best objective.

    The loss of a decision y is max V(x) − V(y), where V is the objective to maximise, its quadratic term included.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown. Its region must state its constraints: a box, simplex, ball, graph or linear
        ``Convex`` region.
    clip : bool
        Count a negative gap, which an infeasible y can have, as 0. Keeping it lets noise cancel between rows, but the
        loss may then have no minimum.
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
    >>> from fyinv.baselines import Suboptimality
    >>> problem = ForwardProblem(regions.Box(0, 1), costs.Additive(), sense="max", quadratic=1)
    >>> U = np.random.default_rng(0).uniform(0, 2, (30, 2))
    >>> Suboptimality(problem).fit(U, problem.solve([0.5, -0.2], U)).theta_.round(1).tolist()
    [0.5, -0.2]
    """

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        clip: bool = False,
        bounds: Any = None,
        normalize: bool | str = False,
        solver: str = "auto",
        time_limit: float | None = 300.0,
    ) -> None:
        self.problem, self.clip = problem, clip
        self.bounds, self.normalize, self.solver, self.time_limit = bounds, normalize, solver, time_limit

    def _loss(self, program: Program, row: Row) -> Expression:
        gap = duality_gap(program, row)
        return positive_part(program, gap) if self.clip else gap
