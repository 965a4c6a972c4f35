"""Scores that collapse to zero, which makes every decision optimal: how to prevent it, and how to tell."""

import numpy as np

from fyinv._arrays import FloatArray, dense, row_dots, scale_rows, squared_distances
from fyinv.errors import UnboundedError, UnsupportedError
from fyinv.problem import Batch

#: Scores that differ by less than this share of the largest are tied, as far as a solver can tell.
_TIE = 1e-6
MIX = 1.0


def is_scale_free(batch: Batch) -> bool:
    """Say whether every positive multiple of θ gives the same decisions."""
    return batch.quadratic == 0 and (batch.cost.offset is None or not batch.cost.offset.any())


def normalization(batch: Batch) -> FloatArray:
    """Return a such that a·θ is the mean amount by which the observed decisions outscore a reference one.

    The reference is the feasible point nearest the origin. Any θ under which the observations are optimal and
    the references are not has a·θ > 0, so a·θ = 1 only fixes its scale.
    """
    batch.region.require("project", "normalize=True")
    reference = batch.region.project(np.zeros((batch.n, batch.d)) + MIX * np.average(dense(batch.Y), 0, batch.weights))
    lead = dense(batch.Y) - dense(reference)
    normal = batch.pull(scale_rows(lead, batch.weights)) / batch.total_weight
    if np.abs(batch.scaling.standardize_gradient(normal)).max() <= 1e-9 * np.abs(dense(batch.Y)).max():
        raise UnsupportedError("normalize=True finds no direction that the decisions prefer; use bounds=")
    return normal


def collapse(batch: Batch, theta: FloatArray, zero_is_optimal: bool) -> str:
    """Say how the fit has collapsed, if it has.

    The size of θ does not tell. Where θ = 0 is optimal an interior-point solver returns values of any size on
    options that nobody chose, and rounding error on the rest.
    """
    if not is_scale_free(batch):
        return ""
    scores, Y = np.broadcast_to(batch.scores(theta), (batch.n, batch.d)), dense(batch.Y)
    size, apart = np.abs(scores).max(), 1e-6 * row_dots(Y, Y).max()
    collapsed = "θ collapsed to zero, where every decision is optimal; try normalize=True, or bounds that exclude 0"
    if size == 0 or (zero_is_optimal and size < _TIE):
        return collapsed
    try:
        best = dense(batch.region.maximize(scores))
        # Only downwards, which cannot make a cycle of a graph negative.
        nudges = np.random.default_rng(0).uniform(0, _TIE * size, (2, *scores.shape))
        nudged = [dense(batch.region.maximize(scores - nudge)) for nudge in nudges]
    except UnboundedError:
        return collapsed if zero_is_optimal else ""
    if zero_is_optimal and ((squared_distances(best, Y) > apart) & (row_dots(scores, best - Y) >= 0)).any():
        return collapsed
    tied = np.any([squared_distances(best, other) > apart for other in nudged], axis=0)
    if np.average(tied, weights=batch.weights) > 0.5:
        return "part of θ collapsed to zero, so ties settle the decision in most training rows"
    return ""
