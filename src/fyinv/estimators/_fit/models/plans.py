"""The plans of a linear model, which may be large, unbounded and partly recorded, as rows that any method can fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import Decisions, FloatArray, Index, IntArray, Shape, dense, shallow_copy, spaced_rows
from fyinv.costs import Cost
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.errors import rounding_steps
from fyinv.estimators._fit.result import Result
from fyinv.estimators._fit.task import Request
from fyinv.noise import BothNoises, CostNoise, DecisionNoise, NoiseModel
from fyinv.regions.integer.plans import Plans, vertex_near
from fyinv.regions.oracle.pool import OracleRegion
from fyinv.regions.solving import LinearProgram, WarmSolver, best_point, implied_bounds, naming_row


def fit_plans(batch: Batch, request: Request, plain_fit: Callable[[Batch, Request], Result]) -> Result:
    """Return the fit on the entries that matter. Each row's search starts at a vertex that agrees with its record."""
    theta = (np.zeros(batch.cost.size) if request.start is None else request.start).clip(*request.bounds)
    batch, order = _by_name(batch)
    seen, scales = ~np.isnan(batch.Y), _scales(batch.Y)
    region = _bounded(batch, scales)
    nearest = _nearest(region, batch.Y, scales, batch.scores(theta))
    entries = _entries(batch, region, nearest, theta, request.seed)
    for turn in range(policy.COMPLETIONS):
        rows: Any = _reduced(batch, region, entries, nearest, theta)
        known = np.pad(seen[:, entries], ((0, 0), (0, rows.d - len(entries))))
        result = plain_fit(rows, replace(request, seen=None if known.all() else known))
        if (
            seen.all()
            or rows.region.has_rest
            or turn == policy.COMPLETIONS - 1
            or (result.noise.source == "none" and not len(result.strays))
        ):
            break
        # What was not recorded has taken its best value under the guess, which may be another under the fit.
        last, nearest = nearest, _nearest(region, batch.Y, scales, batch.scores(result.theta))
        if np.mean((np.abs(nearest - last) > policy.EXACT * scales)[:, entries].any(axis=1)) < policy.FEW_CHANGES:
            break
    return replace(result, noise=_on_all(result.noise, order[entries], batch.d))


def _by_name(batch: Batch) -> tuple[Batch, IntArray]:
    """Return the rows with the variables in the order of their names, so that ties break alike in every source."""
    region: Any = batch.region.take(slice(None))
    if region.names is None:
        return batch, np.arange(batch.d)
    order, rules = np.argsort(region.names[: batch.d]), np.argsort(region.names[batch.d :]).astype(int)
    matrix, programs = region.row_value("program", 0).matrix[rules][:, order].sorted_indices(), []
    for own in region.rows["program"]:
        sides = own.floors[rules], own.ceilings[rules], own.lower[order], own.upper[order], own.integer[order]
        programs.append(LinearProgram(matrix, *sides))
    rows, region.rows = shallow_copy(batch), {"program": np.array(programs, object)}
    region.names = [*sorted(region.names[: batch.d]), *sorted(region.names[batch.d :])]
    rows.region, rows.Y, rows.cost = region, batch.Y[:, order], _EntryCosts(batch.cost, order, batch.d, batch.sign)
    return rows, order


def _scales(Y: FloatArray) -> FloatArray:
    """Return a size for each variable: its largest record, or else the largest of any."""
    sizes = np.abs(np.nan_to_num(Y)).max(axis=0)
    return np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max() or 1.0)


def _bounded(batch: Batch, scales: FloatArray) -> Plans:
    """Return the sets with a far bound on each variable that has none. A vertex there stands for a ray."""
    region: Any = batch.region.take(slice(None))
    feasible = region.maximize(np.zeros(batch.Y.shape))
    reach = policy.FAR_BOUND * np.maximum(scales, np.abs(feasible).max(axis=0))

    def bounded(program: LinearProgram) -> LinearProgram:
        sides = program.floors, program.ceilings, program.lower, program.upper
        least, most = np.isfinite(implied_bounds(program.matrix, *sides, program.integer))
        lower, upper = np.where(least, program.lower, -reach), np.where(most, program.upper, reach)
        return program if least.all() and most.all() else replace(program, lower=lower, upper=upper)

    region.rows = {"program": np.array([bounded(program) for program in region.rows["program"]], object)}
    return region


def _nearest(region: Plans, Y: FloatArray, scales: FloatArray, scores: FloatArray) -> FloatArray:
    points, found, room = Y.copy(), np.empty(Y.shape), rounding_steps(np.nan_to_num(Y)) / 2
    is_rounded = room[np.nan_to_num(Y).any(axis=0)].all()
    if len(rows := np.flatnonzero(np.isnan(Y).any(axis=1) | is_rounded | region.row_value("program", 0).integer.any())):
        points[rows] = region.take(rows).completed(Y[rows], scales, np.broadcast_to(scores, Y.shape)[rows], room)
    for row, point in enumerate(points):
        with naming_row(region, row):
            found[row] = vertex_near(region.row_value("program", row), point, scales)
    return found


def _entries(batch: Batch, region: Plans, nearest: FloatArray, theta: FloatArray, seed: int) -> IntArray:
    """Return the variables whose cost is unknown, and of those with a record or a cost, the ones that θ moves most."""
    rng, has_record = np.random.default_rng([seed, 10]), ~np.isnan(batch.Y).all(axis=0)
    unknown = batch.cost.linear(rng.uniform(1, 2, len(theta))).any(axis=0)
    others = np.flatnonzero(~unknown & ~_fixed(region) & (has_record | batch.scores(theta).any(axis=0)))
    if len(others) > policy.WATCHED_VARIABLES:
        rows = spaced_rows(batch.n, policy.WATCHED_VARIABLES)
        scores = np.broadcast_to(batch.scores(theta), nearest.shape)[rows]
        scores = scores + unknown * np.abs(scores[scores != 0]).mean() * rng.standard_normal(scores.shape)
        moved = np.sum(~np.isclose(region.take(rows).maximize(scores), nearest[rows]), axis=0) * has_record
        others = others[np.argsort(-moved[others], kind="stable")[: policy.WATCHED_VARIABLES]]
    return np.union1d(np.flatnonzero(unknown), others)


def _fixed(region: Plans) -> Any:
    return np.array([program.lower == program.upper for program in region.rows["program"]]).all(axis=0)


def _reduced(batch: Batch, region: Plans, entries: IntArray, nearest: FloatArray, theta: FloatArray) -> Batch:
    """Return the rows on the ``entries``. If other variables have costs, their total score is one more entry."""
    rest = batch.scores(np.zeros(batch.cost.size)) * ~(np.isin(np.arange(batch.d), entries) | _fixed(region))
    rows = shallow_copy(batch)
    vars(rows).pop("scaling", None)
    ranges = np.array([nearest.min(axis=0), nearest.max(axis=0)])
    # That total is measured in what a typical entry scores over its range.
    gains = (np.abs(batch.scores(theta)).mean(axis=0) * np.ptp(ranges, axis=0))[entries]
    reach = (gains[gains > 0].mean() if gains.any() else np.abs(rest * nearest).max()) * np.array([[-0.5], [0.5]])
    ranges = np.hstack([ranges[:, entries], reach]) if rest.any() else ranges[:, entries]
    rows.region = _Entries(region, entries, rest if rest.any() else None, nearest, ranges)
    rows.d, rows.shape = rows.region.d, (rows.region.d,)
    rows.cost = _EntryCosts(batch.cost, entries, rows.d, batch.sign)
    records = np.pad(batch.Y[:, entries], ((0, 0), (0, rows.d - len(entries))))
    rows.Y = np.where(np.isnan(records), rows.region.rows["nearest"], records)
    return rows


class _Entries(OracleRegion):
    """Some entries of the plans, and then what the ``rest`` score beyond their score in the ``nearest`` plan."""

    def __init__(
        self, plans: Plans, entries: IntArray, rest: FloatArray | None, nearest: FloatArray, ranges: FloatArray
    ) -> None:
        self._entries, self._width, self.n, self.row_numbers = entries, plans.d, plans.n, plans.row_numbers
        self.has_rest = rest is not None
        self.d = len(entries) + self.has_rest
        self.rows = plans.rows | {"nearest": np.pad(nearest[:, entries], ((0, 0), (0, self.d - len(entries))))}
        if rest is not None:
            self.rows |= {"rest": rest, "origin": np.sum(rest * nearest, axis=1)}
        self.shape, self._ranges, self._warm = (self.d,), ranges, WarmSolver()
        self._with_new_pool()

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        # No fit gives known costs the other sign, and a probe that did would only find far vertices, slowly.
        whole = abs(scores[-1]) * self.row_value("rest", row) if self.has_rest else np.zeros(self._width)
        whole[self._entries] = scores[: len(self._entries)]
        with naming_row(self, row):
            if (v := self._warm.maximize(program := self.row_value("program", row), whole)) is None:
                v = best_point(program, whole).v
        total = [self.row_value("rest", row) @ v - self.row_value("origin", row)] if self.has_rest else []
        return np.append(v[self._entries], total)

    def ranges(self) -> tuple[FloatArray, FloatArray]:
        return self._ranges[:1], self._ranges[1:]

    def known_vertices(self, decisions: Decisions) -> tuple[sparse.csr_array, IntArray]:
        return sparse.csr_array(np.broadcast_to(self.rows["nearest"], (self.n, self.d))), np.arange(self.n)


class _EntryCosts(Cost):
    """The costs of some entries. Any further entry is a score, so its cost is the problem's ``sign``."""

    def __init__(self, cost: Cost, entries: IntArray, d: int, sign: float) -> None:
        self._cost, self._entries, self._sign = cost, entries, sign
        self._spread = sparse.csr_array((np.ones(len(entries)), (np.arange(len(entries)), entries)), (d, cost.d))
        self.U, self.shared, self.size, self.theta_shape = cost.U, cost.shared, cost.size, cost.theta_shape
        self.d, self.shape = d, (d,)

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        return U, self.shape, self.theta_shape

    def _picked(self, costs: FloatArray, last: float) -> FloatArray:
        return np.hstack([costs[:, self._entries], np.full((len(costs), self.d - len(self._entries)), last)])

    def take(self, index: Index) -> Self:
        part = super().take(index)
        part._cost = self._cost.take(index)
        return part

    @property
    def offset(self) -> FloatArray | None:
        return None if self._cost.offset is None else self._picked(self._cost.offset, self._sign)

    def linear(self, theta: FloatArray) -> FloatArray:
        return self._picked(self._cost.linear(theta), 0.0)

    def transpose(self, rows: Decisions) -> FloatArray:
        return self._cost.transpose(sparse.csr_array(rows) @ self._spread)

    def transpose_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        return self._cost.transpose_each(sparse.csr_array(vectors) @ self._spread, owners)

    def gram(self, diagonal: FloatArray) -> FloatArray:
        return self._cost.gram(dense(diagonal @ self._spread))


def _on_all(noise: NoiseModel, entries: IntArray, d: int) -> NoiseModel:
    """Return the entries' noise for all variables. The others' costs have none, and their records the usual errors."""

    def widened(deviations: Any, others: Any) -> FloatArray:
        found = np.full(d, others)
        found[entries] = np.resize(deviations, len(entries))
        return found

    if isinstance(noise, BothNoises):
        parts: Any = (_on_all(part, entries, d) for part in (noise.costs, noise.decisions))
        return BothNoises(*parts)
    if isinstance(noise, DecisionNoise):
        return DecisionNoise(widened(noise.deviations, np.median(noise.deviations)), noise.freedom)
    return replace(noise, deviations=widened(noise.deviations, 0.0)) if isinstance(noise, CostNoise) else noise
