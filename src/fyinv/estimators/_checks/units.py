"""What the paper's estimator should say when the user's units do not suit it."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._core.regularizers import SquaredNorm
from fyinv._support.arrays import FloatArray, column_spreads, dense, squared_distances
from fyinv.errors import FyinvError
from fyinv.estimators._checks.self_check import sample_of
from fyinv.estimators._fit.policy import LEAST_CHECKED_ROWS
from fyinv.estimators._optimizers.objective import Bounds, known_scores

#: The squared norm shifts a cost by up to λ times the decision. At this many of the cost's spreads, it drowns the cost.
_DROWNED = 4.0
#: Up to this many, a symmetric problem can still be fitted well, so the self-check sets the status if it has rows.
_HOPELESS = 50.0
#: A cell is far outside if it is this many times farther from the middle than the region's edge and than most cells.
_FAR = 20.0
#: Noise in the costs can put even the true θ's squared error at a few times a constant's, but not at this many.
_ASTRAY = 10.0


def lam_out_of_scale(sample: Batch, lam: float, bounds: Bounds) -> tuple[str, str] | None:
    """Return a status and its cause if λ is far too large for the known part of the costs."""
    known = known_scores(sample, bounds)
    if known is None or sample.region.sparse or lam <= 2 * sample.quadratic:
        return None
    spreads = column_spreads(known)[1]
    if lam * np.abs(sample.Y).max() < _DROWNED * spreads.min():
        return None
    varies = spreads > 1e-9 * np.abs(known).max(axis=0)
    sizes = np.where(varies, spreads, 0.0) if varies.any() else np.abs(known[0])
    sizes = np.where(sizes > 0, sizes, np.inf)
    if (lam * np.abs(sample.Y).max(axis=0) / sizes).max() < _DROWNED or (frame := _frame(sample)) is None:
        return None
    ratio = (lam * (np.abs(frame.centre).mean(axis=0) + frame.scales) / sizes).max()
    if ratio < _DROWNED:
        return None
    return "inaccurate" if ratio > _HOPELESS or sample.n < LEAST_CHECKED_ROWS else "ok", (
        f"lam={lam:g} is far out of scale: times a decision, it is {ratio:.3g} times the spread of that decision's cost"
    )


def lam_does_the_work(sample: Batch, theta: FloatArray, lam: float) -> str | None:
    """Say so if the rows are explained only with the squared norm, which has then stood in for a part of the costs."""
    if sample.region.sparse or sample.region.discrete or sample.n < LEAST_CHECKED_ROWS or lam <= 2 * sample.quadratic:
        return None
    spread = np.sum(column_spreads(sample.Y)[1] ** 2)
    try:
        exact = squared_distances(sample.decide(theta), sample.Y).mean()
        if not exact > _ASTRAY * spread > 0:
            return None
        smoothed = squared_distances(sample.decide(theta, SquaredNorm(lam, sample.quadratic)), sample.Y).mean()
    except FyinvError:
        return None
    if smoothed > spread:
        return None
    return (
        f"lam={lam:g} stands in for a part of the costs: without it, theta's decisions are far from the observed ones"
    )


def far_outside(batch: Batch, sample: Batch) -> str | None:
    """Say so if a decision lies far outside the region, which can move θ without limit."""
    if batch.region.sparse:
        return None
    low, middle, high = np.sort(sample.Y, axis=0)[[sample.n // 20, sample.n // 2, -1 - sample.n // 20]]
    usual = np.maximum(high - middle, middle - low)
    if not usual.all():
        usual = np.where(usual > 0, usual, np.ptp(sample.Y, axis=0).min() or usual.max())
    if max(batch.Y.max() - middle.min(), middle.max() - batch.Y.min()) <= _FAR * usual.min():
        return None
    ends = np.array([batch.Y.argmin(axis=0), batch.Y.argmax(axis=0)])
    rows = np.unique(ends[np.abs(batch.Y[ends, np.arange(batch.d)] - middle) > _FAR * usual])[:20]
    rows = rows if batch.weights is None else rows[batch.weights[rows] > 0]
    if not len(rows) or not batch.region.supports("project"):
        return None
    suspects = batch.take(rows)
    try:
        nearest: FloatArray = dense(suspects.region.project(suspects.Y))
    except FyinvError:
        return None
    beyond = (np.abs(suspects.Y - nearest) > _FAR * np.maximum(usual, np.abs(nearest - middle))).any(axis=1)
    return f"the decision in row {rows[beyond][0]} lies far outside the region" if beyond.any() else None


def never_varied(batch: Batch, sample: Batch) -> np.ndarray:
    """Return a mask of the entries with a known cost that could have varied, but are the same in every row."""
    same = np.zeros(batch.d, bool)
    if batch.cost.offset is None or batch.region.sparse or batch.quadratic > 0 or batch.n < LEAST_CHECKED_ROWS:
        return same
    rounding = 1e-9 * np.abs(sample.Y).max()
    if (np.abs(sample.Y[0] - sample.Y[-1]) > rounding).all():
        return same
    same = np.ptp(sample.Y, axis=0) <= rounding
    if same.any():
        same &= np.ptp(batch.Y, axis=0) <= rounding
    frame = _frame(sample) if same.any() else None
    return same & (False if frame is None or frame.is_identity else frame.movable)


def pull_to_origin(batch: Batch, lam: float) -> FloatArray:
    """Return how far the squared norm shifts each cost, because the region's middle is not the origin."""
    frame = _frame(sample_of(batch)) if batch.quadratic == 0 else None
    return np.zeros(batch.d) if frame is None else lam * np.abs(frame.centre).mean(axis=0)


def _frame(sample: Batch) -> Frame | None:
    try:
        return Frame(sample, 0)
    except FyinvError:
        return None
