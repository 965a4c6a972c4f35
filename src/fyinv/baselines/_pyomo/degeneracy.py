"""Scores that collapse to zero, which makes every decision optimal: how to prevent it, and how to tell."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, squared_distances
from fyinv.baselines._pyomo.observations import Observations, counted_rows
from fyinv.errors import UnboundedError, UnsupportedError

#: Scores that differ by less than this share of the largest are tied, as far as a solver can tell.
_TIE = 1e-6
_COLLAPSED = (
    "θ collapsed to zero, where every decision is optimal, so the solver's rounding decides; "
    "try normalize='margin' or normalize=True, or bounds that exclude 0"
)


def is_scale_free(batch: Batch) -> bool:
    """Say whether every positive multiple of θ gives the same decisions."""
    return batch.quadratic == 0 and (batch.cost.offset is None or not batch.cost.offset.any())


def normalization(batch: Batch, rows: Observations) -> sparse.csr_array:
    """Return A such that Aθ is the mean amount by which each independent part of y outscores a reference.

    The reference is the feasible point nearest the origin. Any θ under which the observations are optimal and
    the references are not has Aθ > 0, and each part has a scale of its own, so Aθ = 1 fixes only those scales.
    """
    batch.region.require("project", "normalize=True")
    lead = rows.Y - dense(batch.region.project(np.zeros(rows.Y.shape)))
    normal = (lead * rows.weights[:, None]).ravel() @ rows.linear / rows.n
    telling = np.flatnonzero(np.abs(batch.scaling.standardize_gradient(normal)) > 1e-9 * np.abs(rows.Y).max())
    if not len(telling):
        raise UnsupportedError("normalize=True finds no direction that the decisions prefer; use bounds=")
    parts = _independent_parts(rows)
    return sparse.csr_array((normal, (parts, np.arange(len(normal)))))[np.unique(parts[telling])]


class Margin:
    """Handicaps under which an observed decision has no loss only if it beats every other by their distance.

    The distance counts each entry as a share of its range, so between routes it is the number of edges that only
    one of them uses. That fixes the unit of the scores in every row, where a constraint on θ can be met in a few.
    """

    def __init__(self, batch: Batch) -> None:
        seen = dense(batch.Y)[counted_rows(batch)]
        self._seen = seen.min(axis=0), seen.max(axis=0)

    def handicaps(self, batch: Batch) -> FloatArray:
        """Return what to take from each score: 1 / range at the top of the entry's range, minus that at the bottom."""
        ranges = batch.region.ranges() or self._seen
        low, high = (np.where(np.isfinite(end), end, seen) for end, seen in zip(ranges, self._seen, strict=True))
        width = np.where(high > low, high - low, np.inf)
        return (2 * dense(batch.Y) - low - high) / width**2


def _independent_parts(rows: Observations) -> IntArray:
    """Label the parameters so that no entry of the decision, and no constraint, involves two labels."""
    terms = rows.linear.tocoo()
    tails, heads = [terms.row % rows.d], [rows.d + terms.col]
    for region in set(rows.sets):
        joint = [[constraint] for constraint in region.equalities + region.inequalities]
        for constraints in joint + [cone.parts for cone in region.cones]:
            entries = np.array([k for constraint in constraints for k, _ in constraint.normal], np.int64)
            tails.append(entries[1:])
            heads.append(entries[:-1])
    links, size = (np.concatenate(tails), np.concatenate(heads)), rows.d + terms.shape[1]
    graph = sparse.csr_array((np.ones(len(links[0])), links), (size, size))
    return connected_components(graph, directed=False)[1][rows.d :]


def collapse(batch: Batch, theta: FloatArray, lossless: bool, zero_allowed: bool) -> str:
    """Say how a fit has collapsed, if it has. ``lossless`` says that its loss is 0, as that of θ = 0 is.

    The size of θ does not tell. Where θ = 0 is optimal an interior-point solver returns values of any size on
    options that nobody chose, and rounding error on the rest.
    """
    if not is_scale_free(batch):
        return ""
    scores, Y = np.broadcast_to(batch.scores(theta), (batch.n, batch.d)), dense(batch.Y)
    size, apart = np.abs(scores).max(), 1e-6 * row_dots(Y, Y).max()
    zero_is_optimal = lossless and zero_allowed
    if size == 0 or (zero_is_optimal and size < _TIE):
        return _COLLAPSED
    try:
        best = dense(batch.region.maximize(scores))
        # Only downwards, which cannot make a cycle of a graph negative.
        nudges = np.random.default_rng(0).uniform(0, _TIE * size, (2, *scores.shape))
        nudged = [dense(batch.region.maximize(scores - nudge)) for nudge in nudges]
    except UnboundedError:
        return _COLLAPSED if zero_is_optimal else ""
    # With no loss, a decision that differs from the observed one is tied with it.
    missed = lossless & (squared_distances(best, Y) > apart) & (row_dots(scores, best - Y) >= 0)
    if zero_is_optimal and missed.any():
        return _COLLAPSED
    fickle = np.any([squared_distances(best, other) > apart for other in nudged], axis=0)
    if np.average(missed, weights=batch.weights) > 0.05 or np.average(fickle, weights=batch.weights) > 0.5:
        return "part of θ collapsed to zero, so ties settle many of the decisions"
    return ""
