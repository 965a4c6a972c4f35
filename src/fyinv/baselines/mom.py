"""Sun, Liu and Li's maximum optimality margin."""

from typing import Any

import numpy as np

from fyinv._arrays import as_number, dense
from fyinv.baselines._base import PyomoBaseline
from fyinv.baselines._clock import Clock
from fyinv.baselines._observations import label_rows
from fyinv.baselines._program import Expression, Program, Row, prices, total
from fyinv.baselines._sets import FeasibleSet, Linear
from fyinv.errors import UnsupportedError
from fyinv.problem import Batch, ForwardProblem

#: Loose enough for a vertex that an interior-point solver found, or that a file rounded.
_TOLERANCE = 1e-5


class MOM(PyomoBaseline):
    """Minimises ``ridge``/2 ‖θ‖² + the mean ‖s‖₁, on standardised features, for decisions at vertices.

    Each row has its own multipliers. Its reduced costs must be 0 on the entries strictly between their bounds,
    and at least 1 − s, with s ≥ 0, on each bound or inequality that is tight. The other settings and the
    attributes are those of every Pyomo baseline.
    """

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        ridge: float | str = 0.01,
        bounds: Any = None,
        solver: str = "auto",
        time_limit: float | None = 300.0,
    ) -> None:
        self.problem, self.ridge = problem, ridge
        self.bounds, self.solver, self.time_limit = bounds, solver, time_limit

    def _loss(self, program: Program, row: Row) -> Expression:
        region, tight = row.region, _tight(row.region.inequalities, row.y)
        mu, pi = program.variables(len(tight)), program.variables(len(region.equalities))
        pull = prices(region, tight + region.equalities, mu + pi)

        sides = dict(bound.normal[0] for bound in _tight(region.bounds, row.y))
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
        as_number("ridge", self.ridge)

    def _prepare(self, batch: Batch, groups: Any, clock: Clock) -> Batch:
        if batch.quadratic:
            raise UnsupportedError("MOM needs a linear objective, whose optima are vertices, but quadratic > 0")
        Y = dense(batch.Y)
        counted = np.arange(batch.n) if batch.weights is None else np.flatnonzero(batch.weights)
        kinds = label_rows([Y, *batch.region.rows.values()], batch.n)[counted]
        for row in clock.watch(np.sort(counted[np.unique(kinds, return_index=True)[1]]).tolist()):
            region = FeasibleSet(batch.region.constraints(row))
            if region.cones:
                raise UnsupportedError(f"MOM needs a polyhedron with vertices, but {batch.region.name} is curved")
            if flaw := _why_no_vertex(region, Y[row].tolist()):
                cause = f"MOM needs each decision to be a vertex, to have reduced costs, but this one {flaw}"
                raise batch.region.row_error(UnsupportedError, row, cause)
        return batch

    def _minimize(self, batch, clock, ridge=0.0):
        return super()._minimize(batch, clock, self.ridge)

    def _zero_is_optimal(self) -> bool:
        return False


def _excess(constraint: Linear, y: list[float], size: float) -> float:
    """Return the constraint's value at y, in tolerances."""
    return constraint.at(y) / (_TOLERANCE * size * max(abs(a) for _, a in constraint.normal))


def _size(y: list[float]) -> float:
    return max(map(abs, y)) if max(map(abs, y)) > _TOLERANCE / 10 else 1.0


def _tight(constraints: list[Linear], y: list[float]) -> list[Linear]:
    size = _size(y)
    return [constraint for constraint in constraints if abs(_excess(constraint, y, size)) <= 1]


def _why_no_vertex(region: FeasibleSet, y: list[float]) -> str:
    size = _size(y)
    excesses = [_excess(constraint, y, size) for constraint in region.bounds + region.inequalities]
    excesses += [abs(_excess(constraint, y, size)) for constraint in region.equalities]
    excesses += (np.delete(np.abs(y - region.fixed), region.free) / (_TOLERANCE * size)).tolist()
    if max(excesses, default=0) > 1:
        return "lies outside the region, as decisions with noise added do"
    basic = sorted(set(region.free) - {bound.normal[0][0] for bound in _tight(region.bounds, y)})
    binding = region.matrix(region.equalities + _tight(region.inequalities, y))[:, basic]
    if len(basic) > (np.linalg.matrix_rank(binding) if binding.size else 0):
        return "lies inside the region or on one of its faces"
    return ""
