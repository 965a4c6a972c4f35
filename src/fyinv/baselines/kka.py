"""Keshavarz, Wang and Boyd's fit to the residuals of the optimality conditions."""

from collections import defaultdict
from typing import Any

from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._pyomo.program import Expression, Program, Row, prices, squares
from fyinv.baselines._pyomo.sets import Linear, Norm
from fyinv.problem import ForwardProblem


class KKA(PyomoBaseline):
    """Minimises ‖∇V(y) − Σⱼ λⱼ∇gⱼ(y) − Aᵀπ‖ + ‖λ ∘ g(y)‖ over θ, and over each row's λ ≥ 0 and π.

    V is the objective to maximise, g ≤ 0 are the inequalities and A holds the equalities. ``squared`` squares
    both norms. The other settings and the attributes are those of every Pyomo baseline.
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
