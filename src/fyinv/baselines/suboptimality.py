"""The fit to the duality gap of the observed decisions."""

from typing import Any

from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._pyomo.duality import duality_gap, positive_part
from fyinv.baselines._pyomo.program import Expression, Program, Row
from fyinv.problem import ForwardProblem


class Suboptimality(PyomoBaseline):
    """Minimises max V(x) − V(y), where V is the objective to maximise, its quadratic term included.

    An infeasible y can have a negative gap. Keeping it lets noise cancel between rows, but the loss may then
    have no minimum; ``clip`` counts it as 0. The other settings and the attributes are those of every Pyomo
    baseline.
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
