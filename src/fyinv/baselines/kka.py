"""Keshavarz, Wang and Boyd's fit to the residuals of the optimality conditions."""

from collections import defaultdict
from typing import Any

from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._pyomo.program import Expression, Program, Row, prices, squares
from fyinv.baselines._pyomo.sets import Linear, Norm
from fyinv.problem import ForwardProblem


class KKA(PyomoBaseline):
    """Keshavarz, Wang and Boyd's fit: the θ under which the observed decisions nearly meet the optimality conditions.

    The loss of a decision y is ‖∇V(y) − Σⱼ λⱼ∇gⱼ(y) − Aᵀπ‖ + ‖λ ∘ g(y)‖, minimised over that row's λ ≥ 0 and π. V is
    the objective to maximise, g ≤ 0 are the inequalities and A holds the equalities.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown. Its region must state its constraints: a box, simplex, ball, graph or linear
        ``Convex`` region.
    squared : bool
        Square both norms.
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
    >>> from fyinv.baselines import KKA
    >>> problem = ForwardProblem(regions.Box(0, 1), costs.Additive(), sense="max", quadratic=1)
    >>> U = np.random.default_rng(0).uniform(0, 2, (30, 2))
    >>> KKA(problem).fit(U, problem.solve([0.5, -0.2], U)).theta_.round(1).tolist()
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
        region, gradient = row.region, row.gradient()
        g = region.bounds + region.inequalities + [_tangent(cone, row.y) for cone in region.cones]
        lam, pi = program.variables(len(g), lower=0), program.variables(len(region.equalities))

        pull = prices(region, g + region.equalities, lam + pi)
        stationarity = [program.named(gradient[k] - pull[k]) for k in region.free]
        slackness = [slack * lam[j] for j in range(len(g)) if (slack := g[j].at(row.y))]
        size = squares if self.squared else program.norm
        return size(stationarity) + size(slackness)


def _tangent(cone: Norm, y: list[float]) -> Linear:
    """Return the linear function with the value and gradient of ‖Mx − m‖² − r² at y."""
    gradient: dict[int, float] = defaultdict(float)
    value = -(cone.radius**2)
    for part in cone.parts:
        residual = part.at(y)
        value += residual**2
        for k, a in part.normal:
            gradient[k] += 2 * residual * a
    return Linear(list(gradient.items()), sum(a * y[k] for k, a in gradient.items()) - value)
