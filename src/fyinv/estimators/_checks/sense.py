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

#: So many weights of known sign are tried.
_MOST_SIGNS = 8


def sense(sample: Replicates) -> Finding:
    """Would the other sense do better? That takes another fit, so it is tried only if the rows hint at it."""
    rows = sample.rows
    if not isinstance(rows, Batch) or not rows.region.supports("perturb"):
        return Finding("Not tested: under the other sense, this problem would not be convex or have a best decision.")
    low, high = (np.broadcast_to(side, rows.cost.size) for side in sample.simulator.bounds)
    if not (parts := _signed_parts(rows, sample.simulator.theta, low, high)):
        return Finding("Not tested: the other sense is the same model, with the signs of theta reversed.")
    opposition = max(_opposition(sample, scores, others) for scores, others in parts)
    if opposition < 1:
        return Finding("The decisions move with the known costs and signs, as this sense has it.", ndtr(-opposition))

    other = shallow_copy(rows)
    other.sign = -rows.sign
    try:
        theta = default_fit(other, Request((low, high), Clock(None), sample.seed)).theta
        rival = (dense(other.decide(theta))[:, sample.entries] - sample.low) / sample.ranges
    except FyinvError:
        return Finding("The other sense has no fit.", 1.0)
    own, others = (unexplained(each, sample.observed, sample.weights) for each in (sample.best, rival))
    gain = paired_z(own - others, sample.weights) / sample.inflation
    p = float(ndtr(-max(gain, opposition) if gain > 0 else -gain))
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


def _signed_parts(rows: Batch, theta: FloatArray, low: FloatArray, high: FloatArray) -> list[list[FloatArray]]:
    """Return each part of the scores whose sign is given, with the rest: the known part, and weights of known sign."""
    fitted, known = rows.scores(theta), rows.scores(np.where(low == high, low, 0.0))
    parts, signs = [[known, fitted - known]], np.where(low == high, 0, 1.0 * (low >= 0) - (high <= 0))
    # A weight that is far from 0 does not ask for the other sign.
    signed = np.flatnonzero(signs)
    for entry in signed[np.argsort(np.abs(rows.scaling.standardize(theta))[signed])][:_MOST_SIGNS]:
        unit = rows.push(np.eye(1, len(theta), entry)[0])
        parts.append([signs[entry] * unit, fitted - theta[entry] * unit])
    return [part for part in parts if part[0].any()]


def _opposition(sample: Replicates, scores: FloatArray, others: FloatArray) -> float:
    """Return by how many standard errors the decisions ask for less of these scores, if they go against them.

    They do if the scores have a negative coefficient in a regression on them and on the ``others``.
    """
    scores, others = (
        np.broadcast_to(each[:, sample.entries] * sample.ranges, sample.observed.shape) for each in (scores, others)
    )
    own, others = sample.centred(scores), sample.centred(others)
    own = own - others * np.vdot(own, others) / (np.vdot(others, others) + 1e-300)
    if sample.weights @ row_dots(own, sample.observed) > policy.EXACT * np.linalg.norm(scores):
        return 0.0
    # Scores that are alike in all rows show only in the mean decision.
    terms = np.stack([np.einsum("knd,nd->kn", sample.versions, each) for each in (scores, own)], axis=-1)
    return -float(sample.z(Moments.of(terms), sample.weights)[0].min())
