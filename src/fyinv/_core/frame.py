"""The frame: coordinates in which decisions, scores and parameters all have size 1, whatever the user's units."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.framed import FramedCost, PooledRegion, ScaledRegion, best_where_bounded
from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, IntArray, dense, row_slices, shallow_copy, spaced_rows
from fyinv.costs.scaling import Scaling
from fyinv.regions.base import Region
from fyinv.regions.oracle.pool import OracleRegion

#: Up to this many parameters, matrices of their number squared are cheap.
FEW_PARAMETERS = 256
#: A range costs two solves for each entry and row, so few rows are asked, and none on longer decisions.
_RANGED_ROWS, MOST_RANGED_ENTRIES = 4, 500
#: Robust statistics of Y and of the features are good enough from this many rows.
_SAMPLED_ROWS = 2000
#: A range this many times what the decisions use is a mere big M, and says nothing of their unit.
_IDLE_RANGE = 1e3
#: A region with one scale for all entries serves while their ranges are within this factor of each other.
_ALIKE = 10.0


class Frame:
    """x = ``centre`` + ``scales`` ∘ z, with the middle and half the width of each entry's range.

    ``centre`` has shape (n or 1, d) and ``scales`` (d,). Where a range is unbounded, both come from the observed
    decisions. A network that is large or has cycles keeps its own coordinates: a centre would fill its sparse
    routes, and make its cycles negative. ``tick`` is called between solves.
    """

    def __init__(
        self,
        batch: Batch,
        seed: int,
        tick: Callable[[], object] = lambda: None,
        diagonal: bool | None = None,
        typical: IntArray | None = None,
    ) -> None:
        self.batch, self.seed, self.tick = batch, seed, tick
        #: Whether the parameters are only scaled, one by one, rather than whitened together.
        self.diagonal = batch.cost.size > FEW_PARAMETERS if diagonal is None else diagonal
        #: The rows that measure the parameters' units.
        self.typical = np.arange(batch.n) if typical is None else typical
        region = batch.region
        #: Whether the decisions keep the user's coordinates.
        self.is_identity = region.sparse or not region.supports("perturb")
        self.expensive_solves = region.expensive_solves
        #: Whether the rows are plans in which most variables count only by their known cost, as one last entry.
        self.is_large_model = getattr(region, "has_rest", False)
        self.centre, self.scales = np.zeros((1, batch.d)), np.ones(batch.d)
        #: Whether some entry was seen to have no bound.
        self.unbounded = False
        self.region: Region = region
        self.Y = batch.Y
        if not self.is_identity:
            self._measure()
            self.region = self._framed_region()
            self.Y = (batch.Y - self.centre) / self.scales

    def _measure(self) -> None:
        batch = self.batch
        low, high = self._ranges()
        self.unbounded = not (np.isfinite(low).all() and np.isfinite(high).all())
        rows = spaced_rows(batch.n, _SAMPLED_ROWS)
        seen = batch.Y[rows]
        middle = np.sort(seen, axis=0)[[(len(seen) - 1) // 2, len(seen) // 2]].sum(axis=0) / 2  # The median.
        departures = np.abs(seen - middle)
        departures[departures <= 1e-12 * np.abs(seen).max(axis=0)] = 0.0
        # The upper quartile of the departures that are not 0.
        used = np.sort(departures, axis=0)[len(seen) - 1 - (departures > 0).sum(axis=0) // 4, np.arange(batch.d)]
        with np.errstate(invalid="ignore"):
            widths = np.mean(high - low, axis=0) / 2
            ranged = np.isfinite(widths) & (widths > 1e-12 * np.abs(high).max(axis=0))
            ranged &= (used == 0) | (widths < _IDLE_RANGE * used)
            self.centre = np.where(ranged, (low + high) / 2, middle)
        scales = np.where(ranged, widths, used)
        #: Whether each entry has room to vary.
        self.movable = ranged | ~np.isfinite(widths) | (used > 0)
        self._known = scales > 0
        if self.diagonal and batch.quadratic == 0 and batch.scaling.intercepts.any() and not self.unbounded:
            # Intercepts make up for any origin. At the lower corner 0-1 decisions stay so, which fits far faster.
            self.centre, scales = self.centre - np.where(ranged, scales, 0.0), 2 * scales
        self.scales = scales if self._known.all() else self._completed(scales, rows)

    def _ranges(self) -> tuple[FloatArray, FloatArray]:
        """Return the least and the greatest value of each entry: row by row where that is free, else over a few."""
        region, d = self.batch.region, self.batch.d
        if region.separable:
            region = region if varies_by_row(region) else region.take(slice(0, 1))
            low, high = (region.project(np.full((region.n, d), end)) for end in (-np.inf, np.inf))
            return low, high
        if region.pooled and (known := region.ranges()) is not None:
            return known
        if d > MOST_RANGED_ENTRIES:
            sample = self.batch.Y[spaced_rows(region.n, _SAMPLED_ROWS)]
            ends = (0.0, 1.0) if (sample * sample == sample).mean() > 0.99 else (np.nan, np.nan)
            return np.full((1, d), ends[0]), np.full((1, d), ends[1])
        rows = spaced_rows(region.n, _RANGED_ROWS if varies_by_row(region) else 1)
        lows, highs = entry_ranges(region, rows, self.tick)
        return lows.min(axis=0, keepdims=True), highs.max(axis=0, keepdims=True)

    def _completed(self, scales: FloatArray, rows: IntArray) -> FloatArray:
        """Give an entry that never moves the scale at which its known cost weighs as much as the others'."""
        known, offset = self._known, self.batch.cost.take(rows).offset
        typical = np.exp(np.log(scales[known]).mean()) if known.any() else np.abs(self.centre).max() or 1.0
        filled = np.where(known, scales, typical)
        if offset is not None:
            sizes = np.sqrt(np.mean(offset**2, axis=0))
            others = (sizes * scales)[known & (sizes > 0)]
            if len(others):
                filled[~known & (sizes > 0)] = np.median(others) / sizes[~known & (sizes > 0)]
        return filled

    def _framed_region(self) -> Region:
        region = self.batch.region
        known = self.scales[self._known] if self._known.any() else self.scales
        # A quadratic term is round in the user's units, and must stay so.
        if self.batch.quadratic == 0 and (own := region.reframed(self.centre, self.scales[None])) is not None:
            return own
        alike = self.unbounded or known.max() < _ALIKE * known.min()
        if self.batch.quadratic == 0 and (region.pooled or not (region.supports("project") and alike)):
            return PooledRegion(region, self.centre, self.scales, self.tick)
        region.require("project", "a quadratic term")
        self.scales = np.full(region.d, np.sqrt(np.mean(known**2)))
        own = region.reframed(self.centre, self.scales[None])
        return own or ScaledRegion(region, self.centre, self.scales, self.tick)

    def rows(self, anchor: FloatArray | None = None) -> Batch:
        """Return the problem in the frame. Entries of θ where ``anchor`` is not NaN are fixed at it."""
        batch, quadratic = self.batch, self.batch.quadratic
        anchor = np.full(batch.cost.size, np.nan) if anchor is None else anchor
        free = np.flatnonzero(np.isnan(anchor))
        framed = shallow_copy(batch)
        framed.region, framed.Y, shift = self.region, self.Y, None
        if quadratic > 0:
            framed.quadratic = quadratic * float(self.scales[0]) ** 2
            common = self.centre.mean(axis=0, keepdims=True)
            shift = -2 * batch.sign * quadratic * common * self.scales
            framed.region, framed.Y = self._recentred(common)
        units, scaling = self._parameter_units(free)
        framed.cost = cost = FramedCost(batch.cost, self.scales, shift, np.nan_to_num(anchor), free, units)
        whitened = scaling or Scaling.whitening(self._metric[np.ix_(free, free)] * np.outer(units, units))
        framed.scaling = cost.standardization = whitened
        return framed

    def _recentred(self, centre: FloatArray) -> tuple[Region, FloatArray]:
        if len(self.centre) == 1:
            return self.region, self.Y
        region = self.batch.region.reframed(centre, self.scales[None])
        assert region is not None
        return region, (self.batch.Y - centre) / self.scales

    def _parameter_units(self, free: IntArray) -> tuple[FloatArray, Scaling | None]:
        """Return how much of each free parameter moves the scores by about 1, and their scaling if they are many."""
        batch = self.batch
        if not self.diagonal:
            squares: Any = self._metric.diagonal()
        elif batch.scaling.correlation is not None and len(free) == batch.cost.size:
            return 1 / self.scales.repeat(batch.cost.size // batch.d), batch.scaling
        else:
            squares = sum(_column_squares(terms) for terms in self._objective_changes()) / self._sampled
        units = 1 / np.sqrt(np.where(squares > 0, squares, 1.0))[free]
        return units, Scaling(np.ones(len(free))) if self.diagonal else None

    @cached_property
    def moves(self) -> FloatArray:
        """Differences between the decisions that opposite random costs lead to, one a row, with a mean square of 1."""
        batch, generator = self.batch, np.random.default_rng([self.seed, 0])
        count = int(np.clip(3 * batch.d, 24, 300))
        scores = generator.standard_normal((count, batch.d))
        if self.is_identity or self.region.separable or batch.d > count or self.is_large_model:
            return np.sign(scores)
        region = self.region.take(np.arange(count) * batch.n // count)
        solve = region.project if self.unbounded else region.maximize
        moves = solve(3 * scores) - solve(-3 * scores)
        return moves / np.sqrt(np.mean(moves**2)) if np.abs(moves).max() > 1e-9 else np.sign(scores)

    @property
    def _sampled(self) -> int:
        """How many pairs of a row and a move measure the parameters: each row where that is cheap."""
        batch = self.batch
        every = batch.n if not (self.diagonal or batch.cost.shared) else 0
        return max(every, len(self.moves), min(_SAMPLED_ROWS, 2**22 // batch.d))

    def _objective_changes(self) -> Any:
        """Yield, a chunk at a time, the derivative in θ of the objective's change along a move."""
        batch, moves, count = self.batch, self.moves, self._sampled
        sets_differ = batch.region.supports("softmax") and not np.all(batch.region.rows.get("available", True))
        for part in row_slices(count, max(batch.d, batch.cost.size)):
            pairs = np.arange(part.start, part.stop)
            owners = self.typical[pairs * len(self.typical) // count]
            vectors = self._own_moves(owners) if sets_differ else moves[pairs % len(moves)] * self.scales
            yield batch.cost.transpose_each(vectors, owners)

    def _own_moves(self, rows: IntArray) -> FloatArray:
        """Return a random move among each row's own options. Another row's would reach features that mean nothing."""
        noise = np.random.default_rng([self.seed, 2, rows[0]]).standard_normal((len(rows), self.batch.d))
        moves = self.batch.region.take(rows).softmax(0 * noise)[1].apply(noise)
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        return moves * np.linalg.norm(self.scales) / np.where(lengths > 1e-12 * lengths.max(), lengths, np.inf)

    @cached_property
    def _metric(self) -> FloatArray:
        """The mean square of those derivatives. Its null space changes no decision."""
        if self.region.separable:  # Entries move independently, so the mean over all moves has a formula.
            chunks = self.batch.take(self.typical[:1] if self.batch.cost.shared else self.typical).chunks()
            total: Any = sum(chunk.cost.gram(np.tile(self.scales**2, (chunk.n, 1))) for chunk in chunks)
            return total / sum(chunk.n for chunk in chunks)
        metric: Any = sum(outer_sum(terms, None) for terms in self._objective_changes()) / self._sampled
        # A feature that is the same for every decision leaves only rounding, which must not be blown up.
        sample = self.batch.cost.take(self.typical[spaced_rows(len(self.typical), _SAMPLED_ROWS)])
        reach = sample.gram(np.tile(self.scales**2, (len(sample.U), 1))).diagonal() / len(sample.U)
        moving = metric.diagonal() > 1e-16 * reach
        return metric * np.outer(moving, moving)

    def is_curved(self) -> bool:
        """Say whether decisions follow the costs smoothly, rather than jumping from vertex to vertex."""
        if self.batch.quadratic > 0 or self.batch.region.discrete or self.region.separable:
            return self.batch.quadratic > 0
        region = self.region.take(np.arange(12) * self.batch.n // 12)
        scores, nudge = np.random.default_rng([self.seed, 1]).standard_normal((2, 12, region.d))
        if self.unbounded:  # Scores that point away from the set always have a best decision.
            scores, nudged = (10 * points - region.project(10 * points) for points in (scores, scores + 1e-3 * nudge))
        else:
            nudged = scores + 1e-3 * nudge
        change = np.abs(best_where_bounded(region, scores) - best_where_bounded(region, nudged)).max(axis=1)
        return bool(np.sum((change > 1e-6) & (change < 0.05)) >= 3)


def entry_ranges(region: Region, rows: IntArray, tick: Callable[[], object] = lambda: None) -> FloatArray:
    """Return the least and the greatest value of each entry in these rows, shape (2, rows, d); NaN if it has none."""
    d = region.d
    axes, extremes = np.eye(2 * d, d, -d) - np.eye(2 * d, d), []
    for row in rows:
        copies = region.take(np.full(2 * d, row))
        copies.row_numbers = range(2 * d)
        ticking = PooledRegion if isinstance(region, OracleRegion) else ScaledRegion
        best = best_where_bounded(ticking(copies, np.zeros((1, d)), np.ones(d), tick), axes)
        extremes.append([best[:d].diagonal(), best[d:].diagonal()])
    return np.swapaxes(extremes, 0, 1)


def varies_by_row(region: Region) -> bool:
    """Say whether the rows have feasible sets of their own."""
    return any(len(values) > 1 for values in region.rows.values())


def _column_squares(terms: Any) -> FloatArray:
    return dense(np.ones(terms.shape[0]) @ (terms * terms))
