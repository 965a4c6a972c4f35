"""What is particular to a logit: rows that stand for many choosers, and weights that have no finite estimate."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from fyinv._core.batch import Batch
from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, dense, row_dots, row_sums, spaced_rows
from fyinv.regions.jacobian import DiagonalJacobian

#: Shares may have been rounded to whole percentages.
_ROUNDING, _MOST_ROUNDING = 0.0051, 0.03
#: Fewer choosers than this make shares that show their number.
_SMALL_MARKET = 10
#: An option with this share of an even chance is not one whose probability the fit is driving to 0.
_LIKELY = 0.1
#: Counts are overdispersed if they vary this many times more than sampling explains, and that is no chance.
_OVERDISPERSED, _LEVEL = 1.5, 1e-3


def shares_out(batch: Any) -> bool:
    """Say whether each row shares a total out among options, so that the region's entropy is a logit's."""
    region = batch.region
    return isinstance(batch, Batch) and not (region.discrete or region.separable) and region.supports("softmax")


def is_discrete_choice(batch: Batch) -> bool:
    """Say whether most rows pick one option of several, in a region whose entropy is a logit's."""
    if not shares_out(batch) or batch.quadratic > 0:
        return False
    sample = batch.take(spaced_rows(batch.n, 2000))
    whole = (sample.Y * sample.Y == sample.Y).all(axis=1) & (row_sums(sample.Y) <= 1)
    most = totals(sample)
    return bool(whole.mean() > 0.75 and (most[whole] <= 1).all() and (most == 1).any())


def are_impossible(batch: Batch) -> np.ndarray:
    """Return a mask of the rows that are neither a choice nor shares."""
    most, least = totals(batch), row_sums(batch.region.maximize(-np.ones(batch.Y.shape)))
    sums, slack = row_sums(batch.Y), np.where(row_sums(1.0 * (batch.Y > 0)) > 1, _MOST_ROUNDING * most, 1e-6)
    return (batch.Y < 0).any(axis=1) | (sums > most + slack) | (sums < least - slack)


def totals(batch: Batch) -> FloatArray:
    """Return what each row has to share out."""
    return row_sums(batch.region.maximize(np.ones((batch.n, batch.d))))


def split_rows(batch: Batch) -> np.ndarray:
    """Return a mask of the rows that split their total among options; of none, unless every row is feasible."""
    if not shares_out(batch) or batch.Y.min() < 0:
        return np.zeros(batch.n, bool)
    split = row_sums(1.0 * (batch.Y > 0)) > 1
    if not split.any():
        return split
    most, least = totals(batch), row_sums(batch.region.maximize(-np.ones((batch.n, batch.d))))
    sums, slack = row_sums(batch.Y), min(_ROUNDING * batch.d, _MOST_ROUNDING) * most
    return split & bool(((least - slack <= sums) & (sums <= most + slack)).all())


def choosers(batch: Batch) -> FloatArray | None:
    """Return each row's total, if the rows count choices: as whole numbers, or as shares weighted by their market."""
    if not split_rows(batch).any():
        return None
    most = totals(batch)
    if (most != 1).any():
        return most if (np.rint(batch.Y) == batch.Y).all() else None
    if batch.weights is None or batch.weights.max() <= 1:
        return None
    # Small weights beside shares that so few choosers cannot have produced count copies of the row.
    counts = batch.Y * batch.weights[:, None]
    are_copies = batch.weights.max() < _SMALL_MARKET and (np.abs(counts - np.rint(counts)) > 0.1).mean() > 0.1
    return None if are_copies else most


def among_choosers(observed: FloatArray, most: FloatArray) -> DiagonalJacobian:
    """Return the scatter of a row's own choosers around their shares."""
    return DiagonalJacobian(observed, observed / np.sqrt(most.clip(1e-300))[:, None])


def independent_choosers(batch: Batch, means: FloatArray, groups: Any) -> tuple[FloatArray | None, tuple[str, ...]]:
    """Return ``choosers`` if the errors should count each as an observation, and a caution if that is doubtful."""
    counted = choosers(batch) if groups is None else None
    if counted is None or (caution := _overdispersion(batch, means)) is None:
        return counted, ()
    # With totals of their own, the rows' scatter is on the right scale, and allows for markets that vary more.
    return (None, ()) if (counted != 1).any() else (counted, (caution,))


def choosers_per_row(batch: Batch, means: FloatArray) -> int | None:
    """Return how many independent choosers would scatter the shares as widely; None if the totals count them."""
    if not split_rows(batch).any():
        return 1
    counted = choosers(batch)
    if counted is not None and (counted != 1).any() and _overdispersion(batch, means) is None:
        return None
    excess, freedom = _pearson(batch, means)
    return int(np.clip(np.rint(freedom / (np.sum(excess / totals(batch).clip(1e-300)) + 1e-300)), 1, 1e12))


def _pearson(batch: Batch, means: FloatArray) -> tuple[FloatArray, int]:
    """Return each row's term of Pearson's statistic, and the degrees of freedom."""
    offered = (means > 1e-12) & (batch.row_weights[:, None] > 0)
    terms = row_sums(np.where(offered, (batch.Y - means) ** 2 / np.where(offered, means, 1.0), 0.0))
    return terms, int(offered.sum() - offered.any(axis=1).sum() - batch.cost.size)


def _overdispersion(batch: Batch, means: FloatArray) -> str | None:
    """Say so if the counts vary more than the logit's choosers would make them, by Pearson's test."""
    terms, freedom = _pearson(batch, means)
    excess = batch.row_weights @ terms
    if freedom < 1 or excess < _OVERDISPERSED * freedom or chdtrc(freedom, excess) > _LEVEL:
        return None
    return (
        f"The markets vary {excess / freedom:.3g} times as much as their choosers alone would make them, so errors "
        "that count each chooser are too small. Make each market a group."
    )


def raw_counts(batch: Any) -> str | None:
    """Say so if the decisions are counts that are larger than the total that the region was given."""
    if not shares_out(batch) or "total" not in (batch.region.keywords or ()) or batch.Y.max() <= 1:
        return None
    if batch.Y.min() < 0 or (row_sums(batch.Y) > 1.5 * totals(batch)).mean() <= 0.25:
        return None
    return "the rows of Y add up to more than the region's total: if they are counts, pass total=Y.sum(axis=1)"


def rivals(
    framed: Batch, own: Batch, means: FloatArray, gap: FloatArray | float = 1.0
) -> tuple[FloatArray, FloatArray]:
    """Return the slopes of the options against the one most chosen: the scatter of the likely ones', and the others'.

    ``own`` holds the rows in the user's units, ``means`` their fitted shares, and ``gap`` a unit in ``framed``.
    """
    weighed = np.ones(own.n, bool) if own.weights is None else own.weights > 0
    favourite, most = own.region.maximize(own.Y - 1e-9), totals(own)
    scatter, unlikely = np.zeros((framed.cost.size,) * 2), []
    for option in range(own.d + 1):  # The last is choosing none, where that is allowed.
        scores = np.where(np.arange(own.d) == option, 1.0, -1.0)
        other = own.region.maximize(np.broadcast_to(scores, own.Y.shape))
        is_it = weighed & (other[:, option] > 0 if option < own.d else row_sums(other) == 0)
        taken, share = (rows[:, option] if option < own.d else most - row_sums(rows) for rows in (own.Y, means))
        likely = (taken > 1e-9 * most) | (share > _LIKELY / own.d * most)
        if is_it.any():
            slopes = dense(framed.pull_each((other - favourite) * gap))
            scatter += outer_sum(slopes, 1.0 * (is_it & likely))
            unlikely.append(slopes[is_it & ~likely])
    return scatter, np.vstack([np.zeros((0, framed.cost.size)), *unlikely])


def binding_rivals(parts: list[tuple[FloatArray, FloatArray]]) -> FloatArray | None:
    """Return rows a such that the likelihood does not fall along δ if a·δ ≤ 0, or None if it falls along every δ.

    A likely option must keep its odds, which leaves few directions, and usually none.
    """
    scatter = np.sum([part[0] for part in parts], axis=0)
    units = np.sqrt(scatter.diagonal() + sum(np.sum(part[1] ** 2, axis=0) for part in parts)).clip(1e-150)
    values, axes = np.linalg.eigh(scatter / np.outer(units, units))
    free = values <= 1e-12
    if not free.any():
        return None
    loose = []
    for _, slopes in parts:
        standard = slopes / units
        moved = standard @ axes[:, free]
        lengths = np.sqrt(row_dots(moved, moved))
        moves = lengths > 1e-7 * np.sqrt(row_dots(standard, standard))
        loose.append(np.unique(np.round(moved[moves] / lengths[moves, None], 9), axis=0) @ axes[:, free].T)
    # Only the signs of a direction's entries are read, so the standardised ones serve.
    return np.vstack([axes[:, ~free].T, -axes[:, ~free].T, *loose]) if sum(map(len, loose)) else None
