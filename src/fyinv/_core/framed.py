"""A region and a cost as they look from a frame, where x = centre + scales ∘ z."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, Index, IntArray, Shape, dense, shallow_copy
from fyinv.costs.base import Cost
from fyinv.costs.scaling import Scaling
from fyinv.errors import UnboundedError
from fyinv.regions.base import Region
from fyinv.regions.jacobian import Jacobian, OperatorJacobian
from fyinv.regions.oracle.pool import OracleRegion

#: The step of a finite difference, for a region that projects but has no derivative. A solver's answers have
#: only about six digits, so they get a long step, taken both ways.
_STEP, _SOLVER_STEP = 1e-6, 2e-3


class FramedCost(Cost):
    """Costs in the frame: ``factors`` ∘ c(θ) + ``shift``, where θ = ``anchor`` but for its ``free`` entries.

    Those are this cost's parameters times ``units``. What the anchor and the shift contribute is the known part.
    """

    #: Set by the frame, once for all the rows.
    standardization: Scaling

    def __init__(
        self,
        cost: Cost,
        factors: FloatArray,
        shift: FloatArray | None,
        anchor: FloatArray,
        free: IntArray,
        units: FloatArray,
    ) -> None:
        self.cost, self.factors, self.shift = cost, factors, shift
        self.anchor, self.free, self.units = anchor, free, units
        self.U, self.shared, self.shape, self.d = cost.U, cost.shared, cost.shape, cost.d
        self.size, self.theta_shape = len(free), (len(free),)

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        return U, self.shape, self.theta_shape

    def scaling(self, weights: FloatArray | None) -> Scaling:
        return self.standardization

    def whole(self, theta: FloatArray) -> FloatArray:
        """Return the user's θ."""
        whole = self.anchor.copy()
        whole[self.free] = theta * self.units
        return whole

    def part(self, whole: FloatArray) -> FloatArray:
        """Undo ``whole``."""
        return whole[self.free] / self.units

    def take(self, index: Index) -> Self:
        part = shallow_copy(self)
        part.cost = self.cost.take(index)
        part.U = part.cost.U
        return part

    def linear(self, theta: FloatArray) -> FloatArray:
        return self.cost.linear(self.whole(theta) - self.anchor) * self.factors

    def costs(self, theta: FloatArray, factor: float = 1.0) -> FloatArray:
        scores = self.cost.costs(self.whole(theta)) * (factor * self.factors)
        return scores if self.shift is None else scores + factor * self.shift

    @property
    def offset(self) -> FloatArray | None:
        if self.cost.offset is None and self.shift is None and not self.anchor.any():
            return None
        return self.costs(np.zeros(self.size))

    def transpose(self, rows: Decisions) -> FloatArray:
        return self.cost.transpose(_times_columns(rows, self.factors))[self.free] * self.units

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        terms = self.cost.transpose_each(_times_columns(vectors, self.factors), owners)
        return _times_columns(terms if self.size == self.cost.size else terms[:, self.free], self.units)

    def gram(self, diagonal: FloatArray) -> FloatArray:
        whole = self.cost.gram(diagonal * self.factors**2)
        return whole[np.ix_(self.free, self.free)] * np.outer(self.units, self.units)


def _times_columns(rows: Decisions, factors: FloatArray) -> Decisions:
    if not sparse.issparse(rows):
        return rows * factors
    rows = rows.tocsr()
    return sparse.csr_array((rows.data * factors[rows.indices], rows.indices.copy(), rows.indptr.copy()), rows.shape)


class _Framed(Region):
    """``region`` in the frame's coordinates. ``tick`` is called before each of its solves."""

    def __init__(self, region: Region, centre: FloatArray, scales: FloatArray, tick: Callable[[], object]) -> None:
        self.region, self.tick, self.discrete = region, tick, region.discrete
        self.n, self.d, self.shape, self.row_numbers = region.n, region.d, region.shape, region.row_numbers
        self.rows = region.rows | {"the frame's centre": centre, "the frame's scales": np.atleast_2d(scales)}

    @property
    def centre(self) -> FloatArray:
        return self.rows["the frame's centre"]

    @property
    def scales(self) -> FloatArray:
        return self.rows["the frame's scales"]

    def take(self, index: Index) -> Self:
        part = super().take(index)
        part.region = self.region.take(index)
        return part

    def maximize(self, scores: FloatArray) -> FloatArray:
        self.tick()
        return (dense(self.region.maximize(scores / self.scales)) - self.centre) / self.scales


class ScaledRegion(_Framed):
    """A region that projects for itself, in a frame whose scales are all the same within a row."""

    def project(self, points: FloatArray) -> FloatArray:
        return (self.region.project(self.centre + self.scales * points) - self.centre) / self.scales

    def linearize(self, points: FloatArray) -> tuple[FloatArray, Jacobian]:
        if self.region.supports("linearize"):
            nearest, jacobian = self.region.linearize(self.centre + self.scales * points)
            return (nearest - self.centre) / self.scales, jacobian
        here, both_ways = self.project(points), self.region.expensive_solves
        steps = (_SOLVER_STEP if both_ways else _STEP) * (1 + np.abs(points).max(axis=1, keepdims=True))

        def differences(changes: FloatArray) -> FloatArray:
            lengths = steps / np.maximum(np.abs(changes).max(axis=1, keepdims=True), 1e-100)
            behind = self.project(points - lengths * changes) if both_ways else here
            return (self.project(points + lengths * changes) - behind) / (lengths * (1 + both_ways))

        return here, OperatorJacobian(differences)


class PooledRegion(_Framed, OracleRegion):
    """A region that is projected onto through its best vertices, in a frame of any scales."""

    def __init__(self, region: Region, centre: FloatArray, scales: FloatArray, tick: Callable[[], object]) -> None:
        super().__init__(region, centre, scales, tick)
        self._with_new_pool()

    def maximize(self, scores: FloatArray) -> FloatArray:
        if isinstance(self.region, OracleRegion):
            return OracleRegion.maximize(self, scores)
        return super().maximize(scores)

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        self.tick()
        centre, scales = self.centre[row % len(self.centre)], self.scales[row % len(self.scales)]
        if isinstance(self.region, OracleRegion):
            vertex = self.region.best_vertex(scores / scales, row)
        else:
            vertex = dense(self.region.take(slice(row, row + 1)).maximize(scores[None] / scales))[0]
        return (vertex - centre) / scales


def best_where_bounded(region: Region, scores: FloatArray) -> FloatArray:
    """Return each row's best decision, or NaN where it has none."""
    scores = np.broadcast_to(scores, (region.n, region.d))
    best, start = np.full(scores.shape, np.nan), 0
    while start < region.n:
        rest = region.take(slice(start, None)) if start else region
        try:
            best[start:] = dense(rest.maximize(scores[start:]))
            break
        except UnboundedError as error:
            # The error names a row, which may stand among these more than once; those before it are bounded.
            named = np.flatnonzero(np.asarray(rest.row_numbers) == error.row)
            stop = start + int(named[0]) if len(named) else start
            if stop > start:
                best[start:stop] = best_where_bounded(region.take(slice(start, stop)), scores[start:stop])
            if len(named) != 1 and rest.n > 1:
                best[stop] = best_where_bounded(region.take(slice(stop, stop + 1)), scores[stop : stop + 1])[0]
            start = stop + 1
    return best


def rays(region: Region, scores: FloatArray) -> FloatArray:
    """Return, for scores under which no decision is best, a unit direction in which each row's set has no end."""
    far = 1e3 * scores / np.linalg.norm(scores, axis=1, keepdims=True)
    for _ in range(3):
        # Once the projection has reached the last face, it moves along a ray.
        change = dense(region.project(2 * far)) - dense(region.project(far))
        lengths = np.linalg.norm(change, axis=1, keepdims=True)
        if (lengths > 1).all():
            break
        far = np.where(lengths > 1, far, 100 * far)
    return np.where(np.abs(change) > 1e-7 * lengths, change, 0.0) / np.maximum(lengths, 1e-300)
