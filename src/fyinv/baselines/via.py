"""Bertsimas, Gupta and Paschalidis's fit to the gap of the variational inequality."""

from typing import Any

from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._pyomo.duality import duality_gap, positive_part
from fyinv.baselines._pyomo.program import Expression, Program, Row
from fyinv.problem import ForwardProblem


class VIA(PyomoBaseline):
    """Bertsimas, Gupta and Paschalidis's fit: the θ under which no feasible move from an observed decision gains much.

    The loss of a decision y is the least ε ≥ 0 with ε ≥ ∇V(y)·(x − y) for every feasible x, where V is the objective to
    maximise.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown. Its region must state its constraints: a box, simplex, ball, graph or linear
        ``Convex`` region.
    squared : bool
        Minimise ε² instead of ε.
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
    >>> from fyinv.baselines import VIA
    >>> problem = ForwardProblem(regions.Box(0, 1), costs.Additive(), sense="max", quadratic=1)
    >>> U = np.random.default_rng(0).uniform(0, 2, (30, 2))
    >>> VIA(problem).fit(U, problem.solve([0.5, -0.2], U)).theta_.round(1).tolist()
    [0.5, -0.2]
    """

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        squared: bool = False,
        bounds: Any = None,
        normalize: bool | str = False,
        solver: str = "auto",
        time_limit: float | None = 300.0,
    ) -> None:
        self.problem, self.squared = problem, squared
        self.bounds, self.normalize, self.solver, self.time_limit = bounds, normalize, solver, time_limit

    def _loss(self, program: Program, row: Row) -> Expression:
        linearized = Row(row.gradient(), 0.0, row.y, row.region)
        epsilon = positive_part(program, duality_gap(program, linearized))
        return epsilon * epsilon if self.squared else epsilon
