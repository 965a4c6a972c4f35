"""Sun, Liu and Li's maximum optimality margin."""

from functools import cache
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import dense
from fyinv.baselines._base import PyomoBaseline, check_number_or_cv
from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.observations import counted_rows, label_groups, label_rows, without_repeats
from fyinv.baselines._pyomo.program import Expression, Program, Row, prices, total
from fyinv.baselines._pyomo.sets import FeasibleSet
from fyinv.baselines.distance import decision_loss
from fyinv.errors import UnsupportedError
from fyinv.problem import ForwardProblem

_RIDGES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_FIRST = _RIDGES.index(0.3)
#: Each ridge that is tried costs a solve on this many rows at most.
_MOST_FITTED = 250


class MOM(PyomoBaseline):
    """Sun, Liu and Li's maximum optimality margin, for a linear objective and decisions at vertices.

    It minimises ``ridge``/2 ‖θ‖² + the mean ‖s‖₁, on standardised features. Each row has its own multipliers. Its
    reduced costs must be 0 on the entries strictly between their bounds, and at least 1 − s, with s ≥ 0, on each bound
    or inequality that is tight.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown, with no quadratic term, on a box, simplex, graph or linear ``Convex`` region.
    ridge : float or "cv"
        The weight of the squared norm, or "cv" to choose it on held-out training rows.
    bounds : tuple, optional
        (low, high) on θ, each a number, an array in θ's shape, or None.
    solver : str
        "auto" takes HiGHS for a linear program and Clarabel for the rest. Or "clarabel", or a Pyomo solver's name.
    time_limit : float or None
        The seconds for building and solving together, after which ``TimeLimitError`` is raised.

    Attributes
    ----------
    theta_ : array
        The parameters, in the shape that the cost gives them.
    ridge_ : float
        The ridge that was used.
    loss_ : float
        The least value of what is minimised.
    solver_ : str
        The solver that found it.
    build_seconds_, solve_seconds_ : float
        The time outside and inside the solver.

    Examples
    --------
    The margin sets θ's scale, so only the ratio of the true weights, 2, can be found.

    >>> import numpy as np
    >>> from fyinv import ForwardProblem, costs, regions
    >>> from fyinv.baselines import MOM
    >>> problem = ForwardProblem(regions.Simplex(), costs.Features())
    >>> U = np.random.default_rng(0).uniform(size=(100, 3, 2))
    >>> theta = MOM(problem, ridge=0.001).fit(U, problem.solve([1, 2], U)).theta_
    >>> round(theta[1] / theta[0])
    2
    """

    _vanishes_at_zero = False

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        ridge: float | str = "cv",
        bounds: Any = None,
        solver: str = "auto",
        time_limit: float | None = 300.0,
    ) -> None:
        self.problem, self.ridge = problem, ridge
        self.bounds, self.solver, self.time_limit = bounds, solver, time_limit

    def _loss(self, program: Program, row: Row) -> Expression:
        region, tight = row.region, row.region.tight(row.region.inequalities, row.y)
        mu, pi = program.variables(len(tight)), program.variables(len(region.equalities))
        pull = prices(region, tight + region.equalities, mu + pi)

        sides = dict(bound.normal[0] for bound in region.tight(region.bounds, row.y))
        margins = mu + [side * (row.scores[k] - pull[k]) for k, side in sides.items()]
        s = program.variables(len(margins), lower=0)
        for margin, slack in zip(margins, s, strict=True):
            program.require(margin >= 1 - slack)
        for k in region.free:
            if k not in sides:
                program.require(row.scores[k] == pull[k])
        return total(s)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number_or_cv("ridge", self.ridge)

    def _prepare(self, batch: Batch, groups: Any, clock: Clock) -> Batch:
        if batch.quadratic:
            raise UnsupportedError("MOM needs a linear objective, whose optima are vertices, but quadratic > 0")
        Y = dense(batch.Y)
        counted = counted_rows(batch)
        kinds = label_rows([Y, *batch.region.rows.values()], batch.n)[counted]
        for row in clock.watch(np.sort(counted[np.unique(kinds, return_index=True)[1]]).tolist()):
            region = FeasibleSet(batch.region.constraints(row))
            if region.cones:
                raise UnsupportedError(f"MOM needs a polyhedron with vertices, but {batch.region.name} is curved")
            if not (feasible := region.contains(y := Y[row].tolist())) or not region.is_vertex(y):
                flaw = (
                    "inside the region or on one of its faces" if feasible else "outside the region, as noisy ones do"
                )
                cause = f"MOM needs each decision to be a vertex, to have reduced costs, but this one lies {flaw}"
                raise batch.region.row_error(UnsupportedError, row, cause)
        self.ridge_ = self._validated_ridge(batch, groups, clock) if self.ridge == "cv" else float(self.ridge)
        return batch

    def _validated_ridge(self, batch: Batch, groups: Any, clock: Clock) -> float:
        """Walk along the ridges while the decisions on held-out training rows improve."""
        tables = [batch.cost.U, dense(batch.Y), *batch.region.rows.values()]
        counted = counted_rows(batch)
        units = label_rows(tables, batch.n) if groups is None else label_groups(groups)
        units = label_groups(units[counted])
        count = units.max() + 1
        rank = np.random.default_rng(0).permutation(count)[units]
        rows_per_unit = 1 if groups is None else len(units) / count
        fitted = rank < min(2 * count // 3, max(1, _MOST_FITTED // rows_per_unit))
        if not fitted.any():
            return _RIDGES[_FIRST]
        train, held_out = without_repeats(batch.take(counted[fitted])), batch.take(counted[~fitted])

        @cache
        def error(step: int) -> float:
            theta, _ = self._minimize(train, clock, _RIDGES[step])
            return decision_loss(held_out, theta)

        best = _FIRST
        for direction in (1, -1):
            while 0 <= best + direction < len(_RIDGES) and error(best + direction) < error(best):
                best += direction
        return _RIDGES[best]
