"""The fit under a budget of calls to a slow solver.

Each answer of the solver is a cutting plane of the perturbed Fenchel-Young loss, at one fixed draw of noise for each
row. A proximal bundle method takes a step after every few calls, so no answer is ever thrown away.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, row_dots, squared_distances
from fyinv.errors import UnsupportedError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.bundle import bundle_step, mean_gain
from fyinv.estimators._fit.candidates.kernels import argmax
from fyinv.estimators._fit.result import Result, rescaled
from fyinv.estimators._fit.scale import is_scale_free, within
from fyinv.estimators._fit.task import Request, fixed_entries
from fyinv.noise import CostNoise
from fyinv.regions.oracle.remembered import Remembered

_BUNDLE = "Theta minimises the perturbed Fenchel-Young loss on {:,} rows by cutting planes, because of max_calls."
_START = "Theta is the start, because no fit within max_calls predicted the rows as well."
_LISTS = "Under max_calls, {:,} rows were set against the solver's answers alone, so the intervals are rough."
_STEPS_IN_PASS = 4


def fit_within(calls: int, batch: Batch, request: Request, fit: Callable[[Batch, Request], Result]) -> Result:
    """Return a fit that solves at most so many rows, and errs no more than the start on the rows that it uses.

    The batch is left with the remembered region, and without weight on unused rows, so that no check makes a call.
    """
    if batch.quadratic > 0 or batch.region.sparse or batch.has_gaps or not batch.region.supports("perturb"):
        raise UnsupportedError("max_calls needs a linear objective, whole records and no road network: give time_limit")
    rng = np.random.default_rng([request.seed, 11])
    rows = rng.permutation(np.flatnonzero(batch.row_weights))[: max(calls // policy.LEAST_PASSES, 1)]
    batch.region = Remembered(batch.region, batch.Y)
    batch.weights = batch.row_weights * np.isin(np.arange(batch.n), rows)
    bundle = _Bundle(batch.take(rows), request, rng)
    best = Result(bundle.theta, method=_START)
    if request.start is None:
        best.fault = "not_converged", f"max_calls={calls} was too few to improve on a theta of 0"
    least = first = bundle.error(best.theta)

    def tried(result: Result) -> None:
        """Keep a later fit, which knows more, unless it errs more than the start or clearly more than the best."""
        nonlocal best, least
        error = bundle.error(result.theta)
        if error < np.inf and error <= min(first, (1 + policy.TOLERATED) * least):
            best, least, request.clock.best = result, min(error, least), result.theta

    passes = min(calls // len(rows), policy.MOST_PASSES) - 2
    for left in reversed(range(passes)):
        if left % policy.TRIED_EVERY:
            bundle.improve()
        else:
            tried(bundle.result())
    if passes >= 0:
        # Where the answers cover the decisions that matter, the ordinary fit on them is as good, and has intervals.
        result = fit(batch, replace(request, clock=copy(request.clock)))
        if result.evidence is not None:
            result.evidence = replace(result.evidence, notes=[*result.evidence.notes, _LISTS.format(len(rows))])
        tried(result)
    return best


class _Bundle:
    """θ and the level of the costs' noise, as the rows' known decisions have them."""

    def __init__(self, rows: Batch, request: Request, rng: np.random.Generator) -> None:
        assert isinstance(rows.region, Remembered)
        self.rows, self.region, self.request = rows, rows.region, request
        self.start = (np.zeros(rows.cost.size) if request.start is None else request.start).clip(*request.bounds)
        self.theta, self.shares = self.start, rows.row_weights / rows.total_weight
        spans = np.ptp(rows.Y, axis=0)
        self.shape = 1 / np.where(spans > 0, spans, np.median(spans[spans > 0]) if spans.any() else 1.0)
        self.draws = self.shape * rng.standard_normal(rows.Y.shape)
        moved = np.abs(rows.Y - np.median(rows.Y, axis=0)) * self.shape
        typical = np.sum(moved * np.abs(rows.scores(self.theta)) / self.shape) / (moved.sum() or 1.0)
        self.level = policy.MARGIN * float(typical) or 1.0

    def _ask(self, rows: IntArray, scores: FloatArray) -> FloatArray:
        answers = np.empty((len(rows), self.rows.d))
        for place, row in enumerate(rows):
            self.request.clock()
            answers[place] = self.region.ask(self.region.rows["number"][row], scores[row % len(scores)])
        return answers

    def error(self, theta: FloatArray) -> float:
        """Solve each row, and return the mean squared distance from the observed decisions."""
        answers = self._ask(np.arange(self.rows.n), self.rows.scores(theta))
        return float(np.nan_to_num(self.shares @ squared_distances(answers, self.rows.Y), nan=np.inf, posinf=np.inf))

    def improve(self) -> None:
        """Solve each row under its noise, and take a step after every few."""
        for part in np.array_split(np.arange(self.rows.n), min(_STEPS_IN_PASS, self.rows.n)):
            self._ask(part, self.rows.scores(self.theta) + self.level * self.draws)
            self._step()

    def _step(self) -> None:
        rows, (known, owners) = self.rows, self.region.known_vertices(self.rows.Y)
        moves, starts = known.toarray() - rows.Y[owners], np.append(0, np.bincount(owners).cumsum())
        scores, slopes = np.broadcast_to(rows.scores(self.theta), rows.Y.shape), rows.pull_each(moves, owners)
        plain = row_dots(scores[owners], moves)
        gains = plain + self.level * row_dots(self.draws[owners], moves)
        if not (gap := mean_gain(gains, starts, self.shares)) > 0:
            self.level *= policy.LEVEL_STEP
            return
        step = bundle_step(slopes, gains, starts, self.shares, np.array(self.request.bounds) - self.theta)
        self.theta = (self.theta + step).clip(*self.request.bounds)
        # The level moves until the noisy decisions give up as much as the observed ones do.
        shortfall = mean_gain(plain, starts, self.shares)
        simulated = shortfall - self.shares @ plain[argmax(gains, starts)]
        ratio = (shortfall + 1e-9 * gap) / (simulated + 1e-9 * gap)
        self.level *= float(np.clip(ratio**0.25, 1 / policy.LEVEL_STEP, policy.LEVEL_STEP))

    def result(self) -> Result:
        """Return the fit so far, on the start's scale if the rows have none."""
        result = Result(self.theta, CostNoise(self.level * self.shape), _BUNDLE.format(self.rows.n))
        if not is_scale_free(self.rows, fixed_entries(self.request.bounds)) or not self.theta.any():
            return result
        wanted, own = (
            np.sqrt(np.mean((self.rows.scores(at) / self.shape / 2) ** 2)) for at in (self.start, self.theta)
        )
        factor = float((wanted or 1.0) / (own or 1.0))
        factor *= within(factor * self.theta, self.request.bounds)[0]
        return rescaled(result, factor, self.request.bounds, "start" if wanted else "unit")
