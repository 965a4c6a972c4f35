"""Each row's menu: the vertices that it could have chosen, gathered with few calls to the region."""

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._core.frame import varies_by_row
from fyinv._core.framed import best_where_bounded, rays
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, spaced_rows
from fyinv.estimators._steps.state import Task
from fyinv.regions.oracle.pool import OracleRegion

#: Points of the frame that are nearer than this are the same.
_SAME = 1e-6
#: Rows with one feasible set share their vertices: each takes this many of the best that any of them found.
_BORROWED = 12
#: The search for an observed decision among the vertices is tried on this many rows first, and takes so many steps.
_TRIAL_ROWS, _SEARCH_STEPS = 12, 10


class Menu:
    """Options, grouped into choices. A row is one choice, or one for each entry if those are made separately.

    Option k belongs to choice ``owners[k]``, lies at ``points[k]`` in the frame, and is worth
    ``slopes[k]``·θ + ``levels[k]``, up to a constant for each choice.
    """

    def __init__(self, task: Task, rows: IntArray, theta: FloatArray) -> None:
        self.task, self.rows = task, rows
        self.batch: Batch = task.batch.take(rows)
        region = self.batch.region
        #: The entries in one choice, and the choices in one row.
        self.width = 1 if region.separable else region.d
        self.per_row = region.d // self.width
        self.observed = self.batch.Y.reshape(-1, self.width)
        self.weights = task.weights[rows]
        self.points, self.owners = np.zeros((0, self.width)), np.zeros(0, np.int64)
        self._key = task.random(3).uniform(0.5, 1.5, self.width)
        self._shared = not varies_by_row(region)
        if region.separable:
            self._add([self._ends()])
        else:
            self.probe([self.batch.scores(theta)], theta)

    def _ends(self) -> tuple[FloatArray, IntArray]:
        """Return both ends of each entry's range. A step along it stands for an end that is infinite."""
        region = self.batch.region
        low, high = (region.project(np.full(self.batch.Y.shape, end)).ravel() for end in (-np.inf, np.inf))
        low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - 2, -1.0))
        high = np.where(np.isfinite(high), high, low + 2)
        return np.concatenate([low, high])[:, None], np.tile(np.arange(len(low)), 2)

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
        if len(endless := np.flatnonzero(np.isnan(best[:, 0]))):
            region = region.take(endless)
            best[endless] = region.project(self.observed[rows[endless]]) + rays(region, scores[endless])
            self._shared = False
        return best

    def seek_observed(self, theta: FloatArray) -> None:
        """Add each observed decision that is a vertex, with the vertices that turn up on the way to it."""
        missing = np.flatnonzero(~self.matched)
        if self.batch.region.separable or not len(missing):
            return
        trial = missing[spaced_rows(len(missing), _TRIAL_ROWS)]
        self._seek(trial, theta)
        if self.matched[trial].any() and not self.matched.all():
            self._seek(np.setdiff1d(np.flatnonzero(~self.matched), trial), theta)

    def _seek(self, rows: IntArray, theta: FloatArray) -> None:
        """Turn the scores, step by step, towards those under which the observed decision is best."""
        if not len(rows):
            return
        region, found = self.batch.region, []
        if isinstance(region, OracleRegion) and region.pooled:
            # A 0-1 decision is the best vertex in its own direction, and the projection finds any other.
            best = self._best(rows, self.observed[rows])
            found.append((best, rows))
            if len(rows := rows[np.abs(best - self.observed[rows]).max(axis=1) > _SAME]):
                vertices, owners = region.take(rows).vertices_near(self.observed[rows], 2 * _SEARCH_STEPS)
                found.append((dense(vertices), rows[owners]))
        else:
            scores, best = np.zeros((len(rows), region.d)), self.points[self.starts[rows]]
            for _ in range(_SEARCH_STEPS):
                away = self.observed[rows] - best
                outside = self.observed[rows] + 1e-3 * away / np.linalg.norm(away, axis=1, keepdims=True)
                normals = outside - region.take(rows).project(outside)
                lengths = np.linalg.norm(normals, axis=1)
                keep = lengths > 1e-8
                rows, scores = rows[keep], scores[keep] + normals[keep] / lengths[keep, None]
                if not len(rows):
                    break
                # A nudge settles ties the same way in any units.
                best = self._best(
                    rows,
                    scores
                    + 1e-4
                    * np.broadcast_to(self.batch.scores(theta), self.observed.shape)[rows]
                    / self.task.score_size,
                )
                found.append((best, rows))
                keep = (np.abs(best - self.observed[rows]).max(axis=1) > _SAME) & (lengths[keep] < 1.01e-3)
                rows, scores, best = rows[keep], scores[keep], best[keep]
                if not len(rows):
                    break
        self._add(found, theta)

    def _add(self, found: list[tuple[FloatArray, IntArray]], theta: FloatArray | None = None) -> int:
        before = len(self.owners)
        self.points, self.owners = self._distinct([(self.points, self.owners), *found])
        added = len(self.owners) - before
        if theta is not None and self._shared:
            self.points, self.owners = self._distinct([(self.points, self.owners), self._borrowed(theta)])
        if len(self.owners) > before:
            self._derive()
        return added

    def _distinct(self, parts: list[tuple[FloatArray, IntArray]]) -> tuple[FloatArray, IntArray]:
        points, owners = map(np.concatenate, zip(*parts, strict=True))
        keys = points @ self._key
        order = np.lexsort((keys, owners))
        first = np.append(True, (np.diff(owners[order]) > 0) | (np.diff(keys[order]) > _SAME / 10))
        return points[order[first]], owners[order[first]]

    def _borrowed(self, theta: FloatArray) -> tuple[FloatArray, IntArray]:
        """Return for each row the known vertices that are worth most, and the one nearest to its decision."""
        known = self._distinct([(self.points, 0 * self.owners)])[0]
        known = known[spaced_rows(len(known), 2**23 // self.batch.n)]
        worth = np.broadcast_to(self.batch.scores(theta), self.observed.shape) @ known.T
        count = min(_BORROWED, len(known))
        best = np.argpartition(-worth, count - 1, axis=1)[:, :count]
        # Vertices are often equally near, and the key then decides, as rounding must not.
        nearness = (self.observed + _SAME * self._key) @ known.T - row_dots(known, known) / 2
        chosen = np.column_stack([best, nearness.argmax(axis=1)])
        return known[chosen.ravel()], np.arange(self.batch.n).repeat(count + 1)

    def _derive(self) -> None:
        self.starts = np.searchsorted(self.owners, np.arange(len(self.observed) + 1))
        self.moves = self._moves(self.points, self.owners)
        self.slopes = self._pulled(self.moves, self.owners)
        self.levels = self.worth(self.batch.scores(np.zeros(self.batch.cost.size)))
        self.residuals = self.observed[self.owners] - self.points
        self.matches = np.abs(self.residuals).max(axis=1) < _SAME
        self.matched = self.by_choice(self.matches) > 0

    def _moves(self, points: FloatArray, owners: IntArray) -> FloatArray:
        """Return each point less its choice's first option, so that what they share cancels exactly.

        Choices that are made separately are each put on the scale of their own scores.
        """
        moves = points - self.points[self.starts[owners]]
        return moves / self.task.entry_sizes[owners % self.per_row, None] if self.per_row > 1 else moves

    def _pulled(self, moves: FloatArray, owners: IntArray) -> FloatArray:
        vectors = moves
        if self.per_row > 1:
            places = (moves.ravel(), owners % self.per_row, np.arange(len(owners) + 1))
            vectors = sparse.csr_array(places, (len(owners), self.per_row))
        return np.ascontiguousarray(dense(self.batch.pull_each(vectors, owners // self.per_row)))

    def seen(self, decisions: FloatArray) -> FloatArray:
        """Return the slopes and the level, side by side, of one decision for each choice."""
        choices = np.arange(len(decisions))
        moves = self._moves(decisions, choices)
        known = self._by_choice(self.batch.scores(np.zeros(self.batch.cost.size)))
        return np.column_stack([self._pulled(moves, choices), np.einsum("ij,ij->i", known, moves)])

    def _by_choice(self, scores: FloatArray) -> FloatArray:
        return np.broadcast_to(scores, self.batch.Y.shape).reshape(-1, self.width)

    def worth(self, scores: FloatArray) -> FloatArray:
        """Return each option's worth under ``scores``, shape (n or 1, d)."""
        return np.einsum("ij,ij->i", self._by_choice(scores)[self.owners], self.moves)

    def values(self, theta: FloatArray) -> FloatArray:
        """Return each option's worth at θ."""
        return self.slopes @ theta + self.levels

    def by_choice(self, terms: np.ndarray) -> FloatArray:
        """Return the sums of the options' ``terms``, one for each choice."""
        return np.add.reduceat(terms, self.starts[:-1], axis=0, dtype=np.float64)

    def by_row(self, terms: np.ndarray) -> FloatArray:
        """Return the sums of the choices' ``terms``, one for each row."""
        return terms.reshape(self.batch.n, self.per_row, *terms.shape[1:]).sum(axis=1)

    def for_options(self, per_row: np.ndarray) -> np.ndarray:
        """Return for each option its row's entry."""
        return per_row[self.owners // self.per_row]

    def by_option(self, per_entry: FloatArray) -> FloatArray:
        """Return one number for each entry of the decision in the layout of ``points``."""
        return per_entry[self.owners % self.per_row, None] if self.per_row > 1 else per_entry[None]

    def tops(self, values: FloatArray) -> IntArray:
        """Return each choice's option with the greatest value."""
        best = np.flatnonzero(values == np.maximum.reduceat(values, self.starts[:-1])[self.owners])
        return best[np.searchsorted(self.owners[best], np.arange(len(self.observed)))]

    def rivals(self, chosen: IntArray, rows: np.ndarray) -> FloatArray:
        """Return the slopes of the other options against the ``chosen`` ones, in the rows that a mask selects."""
        others = self.for_options(rows) & (chosen[self.owners] != np.arange(len(self.owners)))
        return self.slopes[others] - self.slopes[chosen[self.owners[others]]]

    def explore(
        self, theta: FloatArray, deviations: FloatArray | float, count: int, generator: np.random.Generator
    ) -> int:
        """Probe with ``count`` draws of noise on the scores at θ."""
        if self.batch.region.separable:
            return 0
        scores = self.batch.scores(theta)
        noise = generator.standard_normal((count, *self.observed.shape))
        return self.probe(list(scores + deviations * noise), theta)
