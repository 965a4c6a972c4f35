"""Checks of the region: decisions that it rules out, limits that it lacks, and limits that no decision reaches."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.framed import best_where_bounded
from fyinv._support.arrays import FloatArray, dense, row_dots
from fyinv.estimators._checks.decisions import too_many
from fyinv.estimators._checks.replicates import Finding, Moments, Replicates, p_of_largest
from fyinv.estimators._fit import policy


def feasible(sample: Replicates) -> Finding:
    """Are too many decisions outside the region, by more than errors of the record explain?"""
    rows = sample.rows
    if not isinstance(rows, Batch) or rows.region.sparse or not rows.region.supports("perturb"):
        return Finding("Not tested: routes are checked as they are read, and a model's own limits are fitted.")
    if (sample.errors is not None or not sample.knows_noise) and _scatter_like_errors(sample):
        return Finding("Not tested: errors of the record take decisions outside the region.")
    scales = np.full(rows.d, sample.ranges.max())
    scales[sample.entries] = np.where(np.ptp(sample.best, axis=0) > 0, np.ptp(sample.best, axis=0), 1) * sample.ranges
    # A decision that the solver has just given is feasible.
    repeated = (np.abs(sample.decided - sample.observed) < 10 * policy.EXACT).all(axis=2).any(axis=0)
    outside = np.zeros(sample.n, bool)
    if len(doubtful := np.flatnonzero(~repeated | sample.stray)):
        outside[doubtful] = _distances_outside(rows.take(doubtful), sample, scales) > policy.ALIKE
    cause = "are infeasible: no decision that the problem allows is near them"
    advice = "See that Y is in the units of the limits, and loosen the constraint that real decisions break."
    return too_many(sample, outside, "Few decisions are infeasible, or none.", cause, advice)


def _scatter_like_errors(sample: Replicates) -> bool:
    """Say whether some entry misses the best decision by taking many values, as a meter does and a plan does not."""
    wrong = np.where(sample.observed != sample.best, sample.observed.round(6), np.nan)
    return bool((np.sum(np.diff(np.sort(wrong, axis=0), axis=0) > 0, axis=0) >= 2).any())


def _distances_outside(rows: Batch, sample: Replicates, scales: FloatArray) -> FloatArray:
    """Return how far outside each decision is at the least, in the ``scales`` of its entries."""
    if rows.region.supports("project") and not (rows.region.pooled or rows.has_gaps):
        return np.abs((dense(rows.region.project(rows.Y)) - rows.Y) / scales).max(axis=1)
    # One call to an oracle is proof: no feasible decision beats its answer. For 0 and 1 this direction misses none.
    middle = rows.Y.copy()
    middle[:, sample.entries] = sample.low + sample.ranges / 2
    directions = np.nan_to_num(np.sign(rows.Y - middle) / scales)
    return np.nan_to_num(row_dots(directions, np.nan_to_num(rows.Y) - best_where_bounded(rows.region, directions)))


def missing_limit(sample: Replicates) -> Finding:
    """Do decisions pile up at an extreme where the model has no reason to stop?"""
    observed, decided, ends, margins = _towards_extremes(sample)
    at_end = observed >= ends - policy.EXACT * margins
    near = np.abs(decided - ends) <= margins
    z, least = sample.z(Moments.of(1.0 * np.concatenate([at_end[None], near])), sample.ordinary)
    # Where the model stops too, the limit is its own. So are the 0 and the 1 of a discrete choice.
    own = np.abs(decided.max(axis=(0, 1)) - ends) <= margins
    binary = (sample.low == 0) & (sample.ranges == 1) & sample.rows.region.discrete
    z = np.where((margins > 0) & ~own & ~np.tile(np.append(binary, False), 2), z, 0.0)
    p, column = p_of_largest(z, 1), int(z.argmax())
    if p >= policy.CHECK_LEVEL or least[column] <= policy.SLIGHT * sample.n:
        return Finding("Decisions stop at no limit that the model lacks.", p)
    what, value, _ = _extreme(sample, column, ends)
    seen, expected = (
        np.average(each, weights=sample.ordinary) for each in (at_end[:, column], near[..., column].mean(0))
    )
    return Finding(
        f"{what} stops at {value:.6g} in {seen:.0%} of the rows, where the model expects that in {expected:.0%}. Add "
        "that limit if it is real, and see that Y is in the units of the limits.",
        p,
        False,
        "misfit" if _is_gross(sample, least * (z > 0) / sample.n) else "",
    )


def unreached_limit(sample: Replicates) -> Finding:
    """Does the model often go beyond the most, or the least, that was ever observed?"""
    _, decided, ends, margins = _towards_extremes(sample)
    beyond = (decided > ends + np.maximum(margins, 10 * policy.EXACT)) & ~sample.stray[:, None]
    # Were the observed decision one of the row's draws, it would have been among those beyond with this chance.
    logs = np.log1p(-beyond.sum(axis=0) / (1 + len(decided))).sum(axis=0) / sample.inflation**2
    p, column = min(1.0, max(int(np.count_nonzero(logs)), 1) * float(np.exp(logs.min()))), int(logs.argmin())
    shares = sample.weights @ beyond.mean(axis=0) / sample.n
    if p >= policy.CHECK_LEVEL or shares[column] <= policy.SLIGHT:
        return Finding("Decisions go as far as the model does.", p)
    what, value, side = _extreme(sample, column, ends)
    return Finding(
        f"{what} is never {side} {value:.6g}, but the model goes well {side} that in {shares[column]:.0%} of the rows. "
        "Tighten that limit or add one, and see that Y is in the units of the limits.",
        p,
        False,
        "misfit" if _is_gross(sample, shares * (logs < np.log(policy.CHECK_LEVEL))) else "",
    )


def _towards_extremes(sample: Replicates) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return the observed and the simulated values of each entry and of the total, then of their negatives.

    With them come the greatest that an ordinary row shows, and the margin within which a value is near that.
    """

    def columns(decisions: FloatArray) -> FloatArray:
        values = np.concatenate([decisions, decisions @ sample.ranges[:, None] / sample.ranges.max()], axis=-1)
        return np.concatenate([values, -values], axis=-1)

    observed = columns(sample.observed)
    ordinary = observed[~sample.stray] if not sample.stray.all() else observed
    spans = np.ptp(ordinary, axis=0)
    return observed, columns(sample.decided), ordinary.max(axis=0), policy.ALIKE * spans * (spans > 10 * policy.EXACT)


def _extreme(sample: Replicates, column: int, ends: FloatArray) -> tuple[str, float, str]:
    """Return the name of one of those columns, its extreme in the user's units, and the word for beyond it."""
    is_low, entry = divmod(column, len(sample.entries) + 1)
    side, end = ("below", -ends[column]) if is_low else ("above", ends[column])
    if entry < len(sample.entries):
        return sample.entry(entry), round(end, 9) * sample.ranges[entry] + sample.low[entry] + 0.0, side
    still = np.nansum(np.delete(dense(sample.rows.Y[[int(sample.stray.argmin())]])[0], sample.entries))
    return "The total of the entries", round(end, 9) * sample.ranges.max() + sample.low.sum() + still, side


def _is_gross(sample: Replicates, shares: FloatArray) -> bool:
    """Say whether the share of rows that an extreme misplaces is large for the total, or for the average entry."""
    worst = shares.reshape(2, -1).max(axis=0)
    return bool(max(worst[:-1].mean(), worst[-1]) > policy.GROSS)
