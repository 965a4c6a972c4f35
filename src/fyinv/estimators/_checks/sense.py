"""The check that the objective is not maximised where it should be minimised, or the other way round."""

import numpy as np
from scipy.special import ndtr

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, dense, row_dots, shallow_copy
from fyinv.errors import FyinvError
from fyinv.estimators._checks.replicates import Finding, Moments, Replicates
from fyinv.estimators._checks.self_check import unexplained
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock
from fyinv.estimators._fit.plan import default_fit
from fyinv.estimators._fit.task import Request
from fyinv.estimators.splitting import paired_z


def sense(sample: Replicates) -> Finding:
    """Would the other sense do better? That takes another fit, so it is tried only if the rows hint at it."""
    rows = sample.rows
    if not isinstance(rows, Batch) or not rows.region.supports("perturb"):
        return Finding("Not tested: under the other sense, this problem would not be convex or have a best decision.")
    low, high = (np.broadcast_to(side, rows.cost.size) for side in sample.simulator.bounds)
    # The part of θ that is known, and the entries whose sign is.
    anchor, signs = np.where(low == high, low, 0.0), np.where(low == high, 0, 1.0 * (low >= 0) - (high <= 0))
    parts = [rows.scores(anchor), *(rows.push(signs * (np.arange(len(signs)) == k)) for k in np.flatnonzero(signs))]
    if not (parts := [scores[:, sample.entries] * sample.ranges for scores in parts if scores.any()]):
        return Finding("Not tested: the other sense is the same model, with the signs of theta reversed.")
    fitted = rows.scores(sample.simulator.theta)[:, sample.entries] * sample.ranges
    if not any(_is_opposed(sample, scores, fitted) for scores in parts):
        return Finding("The decisions move with the known costs and signs, as this sense has it.")

    other = shallow_copy(rows)
    other.sign = -rows.sign
    try:
        theta = default_fit(other, Request((low, high), Clock(None), sample.seed)).theta
        rival = (dense(other.decide(theta))[:, sample.entries] - sample.low) / sample.ranges
    except FyinvError:
        return Finding("The other sense has no fit.")
    own, others = (unexplained(each, sample.observed, sample.weights) for each in (sample.best, rival))
    p = float(ndtr(-paired_z(own - others, sample.weights)))
    if p >= policy.CHECK_LEVEL:
        return Finding("The other sense does not fit better.", p)
    left = [sample.weights @ each / sample.variation.sum() for each in (others, own)]
    return Finding(
        f"With sense={'max' if other.sign > 0 else 'min'!r}, {left[0]:.0%} of the variation in the decisions is left "
        f"unexplained, against {left[1]:.0%} now. Change the sense, or the sign of a known cost or a bound.",
        p,
        False,
        "misfit",
    )


def _is_opposed(sample: Replicates, scores: FloatArray, fitted: FloatArray) -> bool:
    """Say whether the decisions ask for less of these scores, and go against them once the other scores are held."""
    scores, fitted = (np.broadcast_to(each, sample.observed.shape) for each in (scores, fitted))
    own, others = sample.centred(scores), sample.centred(fitted - scores)
    own = own - others * np.vdot(own, others) / (np.vdot(others, others) + 1e-300)
    if sample.weights @ row_dots(own, sample.observed) > policy.EXACT * np.linalg.norm(scores):
        return False
    # Scores that are alike in all rows show only in the mean decision.
    terms = np.stack([np.einsum("knd,nd->kn", sample.versions, each) for each in (scores, own)], axis=-1)
    return bool(sample.z(Moments.of(terms), sample.weights)[0].min() < -1)
