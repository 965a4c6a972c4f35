"""Each row's candidates: the vertices that it could have chosen, gathered with few calls to the region."""

from functools import cached_property

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._core.frame import varies_by_row
from fyinv._core.framed import best_where_bounded, rays
from fyinv._support.arrays import Decisions, FloatArray, IntArray, dense, row_dots, spaced_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.kernels import argmax
from fyinv.estimators._fit.task import Task
from fyinv.regions.oracle.pool import OracleRegion

#: Points of the frame that are nearer than this are the same.
_SAME = 1e-6
#: With more parameters than this, slopes are kept sparse where the cost allows it.
_DENSE_PARAMETERS = 8


class Candidates:
    """Options, grouped into choices. A row is one choice, or one for each entry if those are made separately.

    Choice c owns the options ``starts[c]`` to ``starts[c + 1]``. Option k lies at ``points[k]`` in the frame, and is
    worth ``slopes[k]``·θ plus a known part more than its choice's first option.
    """

    def __init__(self, task: Task, rows: IntArray, theta: FloatArray) -> None:
        self.task, self.rows = task, rows
        self.batch: Batch = task.batch.take(rows)
        region = self.batch.region
        #: The entries in one choice, and the choices in one row.
        self.width = 1 if region.separable else region.d
        self.per_row = region.d // self.width
        self.observed = self.batch.Y.reshape(-1, self.width)
        self.seen = None if task.request.seen is None else task.request.seen[rows].reshape(-1, self.width)
        self.weights = task.weights[rows]
        self._key = task.random(3).uniform(0.5, 1.5, self.width)
        self._shared = not varies_by_row(region)
        if region.separable:
            self._hold(*self._ends())
        else:
            points, owners = task.known_vertices
            own = np.isin(owners, rows)
            self._hold(points[own], np.searchsorted(rows, owners[own]))
            self.probe([self.batch.scores(theta)], theta)

    def _ends(self) -> tuple[FloatArray, IntArray]:
        """Return both ends of each entry's range. A step along it stands for an end that is infinite."""
        low, high = (self.batch.region.project(np.full(self.batch.Y.shape, end)).ravel() for end in (-np.inf, np.inf))
        if self.task.frame.unbounded:
            low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - 2, -1.0))
            high = np.where(np.isfinite(high), high, low + 2)
        return np.column_stack([low, high]).reshape(-1, 1), np.arange(len(low)).repeat(2)

    def _hold(self, points: FloatArray, owners: IntArray) -> None:
        self.points, self.owners = points, owners
        self.starts = np.append(0, np.bincount(owners, minlength=len(self.observed)).cumsum())
        for derived in ("moves", "slopes", "residuals", "matches"):
            vars(self).pop(derived, None)

    @cached_property
    def moves(self) -> FloatArray:
        """Each point less its choice's first option, so that what they share cancels exactly."""
        return self.points - self.points[self.starts[self.owners]]

    @cached_property
    def slopes(self) -> Decisions:
        """The derivative in θ of each option's worth."""
        return self.pulled(self.moves, self.owners)

    @cached_property
    def residuals(self) -> FloatArray:
        """What was observed less each option; 0 where nothing was recorded."""
        residuals = self.observed[self.owners] - self.points
        return residuals if self.seen is None else residuals * self.seen[self.owners]

    @cached_property
    def matches(self) -> np.ndarray:
        """Whether each option is what was observed."""
        return np.abs(self.residuals).max(axis=1) < policy.EXACT

    @property
    def likeliest(self) -> IntArray:
        """Each choice's option that is nearest to its record, and among those to the stand-ins for the rest."""
        whole = self.observed[self.owners] - self.points
        return argmax(-row_dots(self.residuals, self.residuals) - _SAME * row_dots(whole, whole), self.starts)

    @property
    def matched(self) -> np.ndarray:
        """Whether each choice's observation is among its options."""
        return np.bincount(self.owners[self.matches], minlength=len(self.observed)) > 0

    def pulled(self, moves: FloatArray, owners: IntArray) -> Decisions:
        """Return the derivative in θ of what each of the ``moves`` gains in the choice that owns it."""
        vectors: Decisions = moves
        if self.per_row > 1:
            used = np.flatnonzero(moves)
            places = moves[used, 0], owners[used] % self.per_row, np.append(0, np.cumsum(moves != 0))
            vectors = sparse.csr_array(places, (len(owners), self.per_row))
        slopes = self.batch.pull_each(vectors, owners // self.per_row)
        return slopes if self.batch.cost.size > _DENSE_PARAMETERS else dense(slopes)

    def worth(self, scores: FloatArray) -> FloatArray:
        """Return each option's worth under ``scores``, shape (n or 1, d)."""
        return row_dots(self.by_choice(scores)[self.owners], self.moves)

    def by_choice(self, values: FloatArray) -> FloatArray:
        """Return values for each entry of each row in the layout of ``observed``."""
        return np.broadcast_to(values, self.batch.Y.shape).reshape(-1, self.width)

    def explore(self, theta: FloatArray, deviations: FloatArray | float, count: int, rng: np.random.Generator) -> None:
        """Probe with ``count`` draws of noise on the scores at θ, or more where solves are cheap."""
        if not self.batch.region.separable:
            count *= 1 if self.task.frame.expensive_solves else policy.CHEAP_PROBES
            noise = rng.standard_normal((count, *self.observed.shape))
            self.probe(list(self.batch.scores(theta) + deviations * noise), theta)

    def probe(self, scores: list[FloatArray], theta: FloatArray) -> int:
        """Add each row's best vertex under each of the ``scores``, and return how many were new."""
        if self.batch.region.separable:
            return 0
        rows, found = np.arange(self.batch.n), []
        for each in scores:
            self.task.clock()
            found.append((self._best(rows, np.broadcast_to(each, self.observed.shape)), rows))
        return self._add(found, theta)

    def _best(self, rows: IntArray, scores: FloatArray) -> FloatArray:
        """Return the best vertices. Where there is none, a step along a ray shows as well that the scores are wrong."""
        region = self.batch.region if len(rows) == self.batch.n else self.batch.region.take(rows)
        best = best_where_bounded(region, scores)
        if len(unbounded := np.flatnonzero(np.isnan(best[:, 0]))):
            region = region.take(unbounded)
            best[unbounded] = region.project(self.observed[rows[unbounded]]) + rays(region, scores[unbounded])
            self._shared = False
        return best

    def seek_observed(self, theta: FloatArray) -> None:
        """Add the vertex that is nearest to each observed decision, with those that turn up on the way to it."""
        if self.batch.region.separable:
            return
        frame = self.task.frame
        if "nearest" in frame.batch.region.rows:
            nearest = (frame.batch.region.rows["nearest"] - frame.centre) / frame.scales
            self._add([(nearest[self.rows], np.arange(self.batch.n))], theta)
            return
        self.probe([self.batch.Y * (1 if self.seen is None else self.seen) + self._nudge(theta)], theta)
        missing = np.flatnonzero(~self.matched)
        # Noisy decisions are no vertices, so the search is tried on a few rows first.
        trial = missing[spaced_rows(len(missing), policy.SEARCH_STEPS)] if len(missing) else missing
        self._seek(trial, theta)
        if self.matched[trial].any():
            self._seek(np.setdiff1d(np.flatnonzero(~self.matched), trial), theta)

    def _nudge(self, theta: FloatArray) -> FloatArray:
        """Return faint scores that settle ties the same way in any units."""
        scores = np.broadcast_to(self.batch.scores(theta), self.observed.shape)
        return 1e-4 * scores / np.abs(scores).max(axis=1, keepdims=True).clip(1e-300)

    def _seek(self, rows: IntArray, theta: FloatArray) -> None:
        """Turn the scores, step by step, towards those under which the observed decision is best."""
        if not len(rows):
            return
        region, found = self.batch.region, []
        if isinstance(region, OracleRegion) and region.pooled:
            vertices, owners = region.take(rows).vertices_near(self.observed[rows], 2 * policy.SEARCH_STEPS)
            self._add([(dense(vertices), rows[owners])], theta)
            return
        scores, best = self._nudge(theta)[rows], self.points[self.starts[rows]]
        for _ in range(policy.SEARCH_STEPS):
            away = self.observed[rows] - best
            outside = self.observed[rows] + 1e-3 * away / np.linalg.norm(away, axis=1, keepdims=True)
            normals = outside - region.take(rows).project(outside)
            lengths = np.linalg.norm(normals, axis=1)
            keep = lengths > 1e-8
            rows, scores = rows[keep], scores[keep] + normals[keep] / lengths[keep, None]
            if not len(rows):
                break
            best = self._best(rows, scores)
            found.append((best, rows))
            keep = (np.abs(best - self.observed[rows]).max(axis=1) > policy.EXACT) & (lengths[keep] < 1.01e-3)
            rows, scores, best = rows[keep], scores[keep], best[keep]
            if not len(rows):
                break
        self._add(found, theta)

    def _add(self, found: list[tuple[FloatArray, IntArray]], theta: FloatArray) -> int:
        before = len(self.owners)
        own = self._distinct([(self.points, self.owners), *found])
        points, owners = self._distinct([own, self._borrowed(own[0], theta)]) if self._shared else own
        if len(owners) > before:
            self._hold(points, owners)
        return len(own[1]) - before

    def _distinct(self, parts: list[tuple[FloatArray, IntArray]]) -> tuple[FloatArray, IntArray]:
        points, owners = map(np.concatenate, zip(*parts, strict=True))
        keys = points @ self._key
        order = np.lexsort((keys, owners))
        first = np.append(True, (np.diff(owners[order]) > 0) | (np.diff(keys[order]) > _SAME / 10))
        return points[order[first]], owners[order[first]]

    def _borrowed(self, points: FloatArray, theta: FloatArray) -> tuple[FloatArray, IntArray]:
        """Return for each row the vertices of any row that are worth most, and the one nearest to its decision."""
        known = self._distinct([(points, np.zeros(len(points), np.int64))])[0]
        known = known[spaced_rows(len(known), policy.BLOCK_NUMBERS // self.batch.n)]
        worth = np.broadcast_to(self.batch.scores(theta), self.observed.shape) @ known.T
        count = min(policy.BORROWED, len(known))
        best = np.argpartition(-worth, count - 1, axis=1)[:, :count]
        # Vertices are often equally near, and the key then decides, as rounding must not.
        nearness = (self.observed + _SAME * self._key) @ known.T - row_dots(known, known) / 2
        chosen = np.column_stack([best, nearness.argmax(axis=1)])
        return known[chosen.ravel()], np.arange(self.batch.n).repeat(count + 1)
