"""Bertsimas, Gupta and Paschalidis's fit to the gap of the variational inequality."""

from typing import Any

from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._pyomo.duality import duality_gap, positive_part
from fyinv.baselines._pyomo.program import Expression, Program, Row
from fyinv.problem import ForwardProblem


class VIA(PyomoBaseline):
    """Minimises ε, or ε² if ``squared``, where ε ≥ 0 and ε ≥ ∇V(y)·(x − y) for every feasible x.

    V is the objective to maximise. The other settings and the attributes are those of every Pyomo baseline.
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
