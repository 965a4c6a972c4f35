"""The check that every estimator runs on a sample of its own training rows."""

from functools import lru_cache

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import FEW_PARAMETERS, Frame, varies_by_row
from fyinv._support.arrays import (
    FloatArray,
    IntArray,
    column_spreads,
    dense,
    row_dots,
    row_sums,
    squared_distances,
    total_dot,
)
from fyinv.errors import FyinvError, UnboundedError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock
from fyinv.estimators._fit.start.convex import rough_fit
from fyinv.estimators._fit.strays import winsorize
from fyinv.estimators._fit.task import Request, Task
from fyinv.estimators.splitting import paired_z

#: A sample has at most so many numbers.
_NUMBERS = 2**21


def check(batch: Batch, theta: FloatArray, rival: bool = True) -> tuple[str, str] | None:
    """Return the status "degenerate" or "poor" and its cause, or None if θ explains the rows as well as it should."""
    if batch.cost.offset is None and batch.quadratic == 0 and not theta.any():
        return "degenerate", "theta is 0, where every decision is optimal"
    sample = sample_of(batch)
    try:
        predicted, observed = dense(sample.decide(theta)), dense(sample.Y)
    except UnboundedError as error:
        return "degenerate", f"theta leaves a training row with no best decision ({error})"
    if sample.n < policy.LEAST_CHECKED_ROWS or sample.has_gaps:
        return None
    sizes = np.abs(observed).max(axis=0)
    if _constant_wins(predicted, observed, sizes):
        return "poor", "always giving the commonest decision explains the training rows far better than theta does"
    if not rival or batch.cost.size > min(FEW_PARAMETERS, sample.n / 2) or _needs_no_rival(predicted, observed, sizes):
        return None
    return _against_rival(sample, predicted)


def _needs_no_rival(predicted: FloatArray, observed: FloatArray, sizes: FloatArray) -> bool:
    """Say whether the errors are small, or are plain noise: centred on 0, and unrelated to the predictions."""
    mean, deviation = column_spreads(predicted)
    spreads, rounding = np.hypot(deviation, column_spreads(observed)[1]), 1e-9 * sizes
    moving, errors = spreads > rounding, observed - predicted
    if (np.abs(errors[0]) > rounding)[~moving].any():
        return False
    errors, centred = (rows[:, moving] / spreads[moving] for rows in (errors, predicted - mean))
    if 2 * total_dot(errors, errors, None) <= policy.GOOD_ENOUGH * errors.size:
        return True
    if len(errors) < policy.CHECKED_ROWS or np.count_nonzero(errors) <= 0.9 * errors.size:
        return False
    mean, deviation = column_spreads(np.column_stack([errors, row_dots(errors, centred)]))
    unrelated = np.abs(mean) <= policy.EVIDENCE * deviation / np.sqrt(len(errors))
    return bool(unrelated[-1] and unrelated.mean() > 0.75)


def sample_of(batch: Batch) -> Batch:
    """Return a bounded sample of the rows that have weight, the same every time."""
    rows = np.arange(batch.n) if batch.weights is None else np.flatnonzero(batch.weights)
    most = min(
        policy.CHECKED_ROWS // 3 if batch.region.expensive_solves else policy.CHECKED_ROWS,
        max(policy.LEAST_CHECKED_ROWS, _NUMBERS // batch.d),
    )
    if len(rows) <= most:
        return batch.take(slice(None) if len(rows) == batch.n else rows)
    if batch.weights is None:
        return batch.take(_drawn(batch.n, most).copy())
    chances = batch.weights[rows] / batch.weights.sum()
    return batch.take(np.sort(np.random.default_rng(0).choice(rows, most, False, chances))).reweighted(None)


@lru_cache(maxsize=32)
def _drawn(n: int, count: int) -> IntArray:
    """Seeding and drawing would take a twentieth of a small fit."""
    return np.sort(np.random.default_rng(0).choice(n, count, False))


def _constant_wins(predicted: FloatArray, observed: FloatArray, sizes: FloatArray) -> bool:
    """Say whether most rows make one decision, which θ seldom predicts, and it predicts the others no better."""
    rounding = 1e-6 * sizes
    if np.count_nonzero(row_sums(np.abs(observed[1:] - observed[:-1]) > rounding) == 0) < 0.45 * (len(observed) - 1):
        return False
    constant, own = (
        (np.abs(observed - guess) <= rounding).all(axis=1).mean() for guess in (np.median(observed, axis=0), predicted)
    )
    return bool(constant > 0.75 and own < constant / 2)


def _against_rival(sample: Batch, predicted: FloatArray) -> tuple[str, str] | None:
    """Compare θ with a rough convex fit in the frame, which predicts each half of the rows from the other."""
    try:
        frame = Frame(sample, 0)
        if frame.is_identity:
            return None
        observed, weights = winsorize(frame.Y), sample.row_weights
        own = unexplained((predicted - frame.centre) / frame.scales, observed, weights)
        if weights @ own < policy.CLEARLY * (weights @ _least_unexplained(frame, observed, weights)):
            return None
        free = np.full(sample.cost.size, np.inf)
        task, rival = Task(frame, Request((-free, free), Clock(None))), np.empty_like(predicted)
        halves = np.arange(0, sample.n, 2), np.arange(1, sample.n, 2)
        for train, test in (halves, halves[::-1]):
            rival[test] = _decisions(task.batch.take(test), rough_fit(task, train))
    except FyinvError:
        return None
    other = unexplained(rival, observed, weights)
    ratio = (weights @ own) / (weights @ other + 1e-300)
    if ratio < policy.CLEARLY or paired_z(own - other, weights / weights.mean()) < policy.EVIDENCE:
        return None
    total = weights @ (observed - _mean(observed, weights)) ** 2 @ np.ones(sample.d)
    shares = [f"{100 * (weights @ errors) / total:.0f}%" for errors in (own, other)]
    return "poor", (
        f"theta leaves {shares[0]} of the variation in its own training decisions unexplained, where a theta that is "
        f"easy to find leaves {shares[1]}"
    )


def _least_unexplained(frame: Frame, observed: FloatArray, weights: FloatArray) -> FloatArray:
    """Return what any rival must leave unexplained in each row, because its decisions lie in the region.

    Shrunk towards the mean, they are at most as far outside it as the mean is.
    """
    if frame.expensive_solves or frame.unbounded or frame.region.pooled:
        return np.zeros(len(observed))
    mean = _mean(observed, weights)
    # One call serves both. Where the rows share their set, so does the mean.
    rows = np.arange(len(observed) * 2 if varies_by_row(frame.region) else len(observed) + 1) % len(observed)
    points = np.vstack([observed, mean[None].repeat(len(rows) - len(observed), axis=0)])
    outside = np.sqrt(squared_distances(frame.region.take(rows).project(points), points))
    return np.maximum(outside[: len(observed)] - outside[len(observed) :], 0.0) ** 2


def _mean(rows: FloatArray, weights: FloatArray) -> FloatArray:
    return weights @ rows / weights.sum()


def _decisions(batch: Batch, theta: FloatArray) -> FloatArray:
    try:
        return dense(batch.decide(theta))
    except UnboundedError:
        scores = np.broadcast_to(batch.scores(theta), batch.Y.shape)
        return winsorize(batch.region.project(10 * scores / np.sqrt(np.mean(scores**2))))


def unexplained(guess: FloatArray, observed: FloatArray, weights: FloatArray) -> FloatArray:
    """Return each row's squared error after the guesses are shrunk towards the mean as far as helps.

    Noise in the costs pulls the mean decision inwards, so even the true θ's decisions can be farther from the
    observed ones than a constant is. Shrunk, they never are.
    """
    mean = _mean(observed, weights)
    guess, observed = guess - mean, observed - mean
    slope = (weights @ row_dots(guess, observed)) / (weights @ row_dots(guess, guess) + 1e-300)
    residuals = observed - min(max(float(slope), 0.0), 1.0) * guess
    return row_dots(residuals, residuals)
