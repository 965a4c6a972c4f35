"""Rows that sum up other rows, told by their values.

Running sums propose blocks of rows that some row could total. A proposal stands if nearly all columns agree, as sums
or as means, and if so exact an agreement is too unlikely to be chance.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

#: The chance, for a whole table, of taking an observation for a total.
_FALSE_ALARM = 1e-4
#: The share of a total's cells that may be something else, such as a weighted mean or a year.
_MOST_OTHER = 1 / 3
#: Large tables try only their largest rows, and search through only some columns.
_MOST_TRIED, _SEARCHED_CELLS = 2000, 40_000
#: Totals by group may stand together above or below the table, in at most this many rows.
_LONGEST_FOOTER = 50
#: A subtotal that continues a chain had this many chances, for each row of its block.
_LINK_RIVALS = 3
#: Columns whose ranks are this correlated are one piece of evidence.
_RELATED = 0.85
#: Totals of totals are found in further rounds.
_ROUNDS = 6


class _Proposals(NamedTuple):
    """Rows ``first`` to ``last`` may total those from ``start`` to ``end``, less themselves. The ends are open."""

    first: np.ndarray
    last: np.ndarray
    start: np.ndarray
    end: np.ndarray
    #: How many other proposals had as good a chance.
    rivals: np.ndarray

    def take(self, index: np.ndarray) -> "_Proposals":
        return _Proposals(*(part[index] for part in self))

    @property
    def inside(self) -> np.ndarray:
        return (self.start <= self.first) & (self.last <= self.end)

    @property
    def size(self) -> np.ndarray:
        return self.end - self.start - self.inside * (self.last - self.first)


def find_totals(columns: list[np.ndarray], label_odds: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """Return a mask of the rows that are totals or means of others. Empty cells are NaN.

    ``label_odds(rows, left)`` says how rarely an observation has the texts of ``rows``, the suspects among the rows
    that are ``left``.
    """
    rows, count = np.arange(len(columns[0])), len(columns[0])
    for _ in range(_ROUNDS):
        if len(rows) < 3:
            break
        values = columns if len(rows) == count else [column[rows] for column in columns]
        odds = partial(lambda rows, some: label_odds(rows[some], rows), rows)
        with np.errstate(all="ignore"):
            found = _one_round(values, odds, _MOST_TRIED)
            found = _one_round(values, odds, len(rows)) if found.sum() > 1 and len(rows) > _MOST_TRIED else found
        if not found.any():
            break
        rows = rows[~found]
    totals = np.ones(count, bool)
    totals[rows] = False
    return totals


def _one_round(columns: list[np.ndarray], label_odds: Callable[[np.ndarray], np.ndarray], most: int) -> np.ndarray:
    n = len(columns[0])
    proposals = _Proposals(*map(np.concatenate, zip(*_proposals(columns, most), strict=True)))
    proposals = proposals.take(proposals.size >= 1)
    other = np.zeros(len(proposals.first))
    for column in columns:
        if len(other):
            other += _compare(column, proposals)[0]
            proposals, other = proposals.take(kept := other <= _MOST_OTHER * len(columns)), other[kept]
    found = np.zeros(n, bool)
    if not len(other):
        return found
    chance, agreeing = _chance(columns, proposals)
    is_one = proposals.last - proposals.first == 1
    agree = other <= _MOST_OTHER * (other + agreeing)
    chance[is_one & agree] *= label_odds(proposals.first[is_one & agree])
    sure = agree & (chance * proposals.rivals < _FALSE_ALARM) & (proposals.size >= 2)
    for first, last in zip(proposals.first[sure], proposals.last[sure], strict=True):
        found[first:last] = True
    # A row that repeats its neighbour is a subtotal only among others, so it adds no evidence of its own.
    evidence = np.where(proposals.size >= 2, -np.log(chance * _LINK_RIVALS * proposals.size + 1e-300).clip(max=0), 0.0)
    links = agree & (agreeing > 0) & is_one & ((other == 0) | sure)
    for below in (True, False):
        some = links & (proposals.end == proposals.first if below else proposals.start == proposals.last)
        found[_chained(proposals.take(some), evidence[some], np.log(n / _FALSE_ALARM))] = True
    return found


def _chained(links: _Proposals, evidence: np.ndarray, needed: float) -> list[int]:
    """Return the subtotals of blocks that follow each other without a gap, where together they are evidence enough."""
    spans = np.minimum(links.start, links.first), np.maximum(links.end, links.last), links.first, evidence
    best: dict[int, tuple[float, int, int]] = {}  # by a chain's end: its evidence, and its last link's start and row
    for low, high, row, gain in sorted(zip(*(part.tolist() for part in spans), strict=True)):
        total = best.get(low, (0.0,))[0] + gain
        best[high] = max(best.get(high, (-1.0, 0, 0)), (total, low, row))
    rows, covered = [], np.zeros(max(best, default=0), bool)
    # The surest chains come first, and a chance agreement within one of their blocks does not count.
    for end in sorted((end for end in best if best[end][0] > needed), key=lambda end: -best[end][0]):
        while end in best and not covered[best[end][1] : end].any():
            _, start, row = best[end]
            covered[start:end], end = True, start
            rows.append(row)
    return rows


def _running(column: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(column) + 1)
    np.cumsum(column, out=sums[1:])
    return sums if np.isfinite(sums[-1]) else np.append(0.0, np.cumsum(np.where(np.isfinite(column), column, 0.0)))


def _proposals(columns: list[np.ndarray], most: int) -> Iterator[list[np.ndarray]]:
    n = len(columns[0])

    def each(*parts: object) -> list[np.ndarray]:
        return [np.ravel(part).astype(np.int64) for part in np.broadcast_arrays(*parts)]  # type: ignore[arg-type]

    # At either end: the total of all rows beyond, and the totals of groups whose rows may be anywhere.
    near = np.arange(min(_LONGEST_FOOTER, max(n // 4, 3), n - 1))
    several = near[near < n // 4][1:] + 1
    yield each(near, near + 1, near + 1, n, 10)
    yield each(n - 1 - near, n - near, 0, n - 1 - near, 10)
    for skipped in range(min(3, n - 1)):  # a grand total or a mean may stand beyond them
        yield each(skipped, skipped + several, skipped + several, n, 100)
        yield each(n - skipped - several, n - skipped, 0, n - skipped - several, 100)
    # A row of means may follow the totals, and still be of the rows above those.
    yield each([n - 1, 0], [n, 1], [0, 2], [n - 2, n], 10)
    searched = np.unique(np.linspace(0, len(columns) - 1, max(3, _SEARCHED_CELLS // n)).round().astype(int))
    for column in (columns[index] for index in searched):
        sizes = np.nan_to_num(np.abs(column))
        rows = np.arange(n) if n <= most else np.argpartition(sizes, -most)[-most:]
        rows = np.sort(rows[sizes[rows] > 0])
        sums = _running(column)
        order = np.argsort(sums, kind="stable")
        largest = rows[np.argsort(-sizes[rows], kind="stable")[:3]]
        yield each(largest, largest + 1, 0, n, 10)
        yield each(rows, rows + 1, 0, rows, n)
        yield each(rows, rows + 1, rows + 1, n, n)
        for start in _nearest(sums, order, sums[rows] - column[rows]):
            yield each(rows, rows + 1, np.minimum(start, rows), rows, 10 * n)
        for end in _nearest(sums, order, sums[rows + 1] + column[rows]):
            yield each(rows, rows + 1, rows + 1, np.maximum(end, rows + 1), 10 * n)


def _nearest(sums: np.ndarray, order: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
    """Return the first and the last position of the running sum that is nearest to each target."""
    ranked = sums[order]
    above = np.searchsorted(ranked, targets).clip(1, len(ranked) - 1)
    nearest = np.where(ranked[above] - targets < targets - ranked[above - 1], ranked[above], ranked[above - 1])
    return [order[np.searchsorted(ranked, nearest)], order[np.searchsorted(ranked, nearest, "right") - 1]]


def _step(values: np.ndarray) -> np.ndarray:
    """Return the place of each value's last digit, or 1 for a whole number."""
    step = np.full(values.shape, 1e-7)
    for place in 10.0 ** np.arange(-6, 1):
        step[np.abs(values / place - np.rint(values / place)) < 1e-4] = place
    return step


def _compare(column: np.ndarray, proposals: _Proposals) -> tuple[np.ndarray, ...]:
    """Return whether each proposal's cell is neither sum nor mean, the cell, and how near it has to be to either."""
    sums, size = _running(column), proposals.size
    own = np.where(
        proposals.last - proposals.first == 1, column[proposals.first], sums[proposals.last] - sums[proposals.first]
    )
    block = sums[proposals.end] - sums[proposals.start] - np.where(proposals.inside, own, 0.0)
    sample = column[:: 1 + len(column) // 500]
    step = np.quantile(_step(sample[np.isfinite(sample)]), 0.2, method="lower") if np.isfinite(sample).any() else 1.0
    # Cells may have been rounded after they were summed. Whole numbers are taken to be exact.
    rounding = 1e-12 * np.abs(sums[proposals.end]) + 1e-9 * np.abs(own)
    as_sum = rounding + (step * (0.5 + np.sqrt(size)) if step < 1 else 0.0)
    shown = _step(own)
    as_mean = rounding + np.where((shown < 1) | (np.abs(own) >= 10), 0.51 * shown, 0.051)
    is_sum, is_mean = np.abs(own - block) <= as_sum, np.abs(own - block / size) <= as_mean
    widths = np.where(is_sum, 2 * as_sum + step, np.nan), np.where(is_mean, 2 * as_mean, np.nan)
    return np.isfinite(own) & ~is_sum & ~is_mean, own, *widths


def _chance(columns: list[np.ndarray], proposals: _Proposals) -> tuple[np.ndarray, np.ndarray]:
    """Return the chance that an observation agrees as each proposal does, and in how many columns that is."""
    agreeing, families = np.zeros(len(proposals.first)), _families(columns)
    chances = {family: np.ones(len(agreeing)) for family in families}
    member = np.where(proposals.start == proposals.first, proposals.end - 1, proposals.start)
    copies = np.zeros(len(agreeing), bool)
    for column, family in zip(columns, families, strict=True):
        _, own, as_sum, as_mean = _compare(column, proposals)
        ranked = np.sort(np.abs(column[np.isfinite(column)]))
        if not len(ranked):
            continue

        def share(low: np.ndarray, high: np.ndarray, ranked: np.ndarray = ranked) -> np.ndarray:
            return (np.searchsorted(ranked, high, "right") - np.searchsorted(ranked, low)) / len(ranked)

        size, one = np.abs(own), 1 / len(ranked)
        spread = np.subtract(*ranked[[3 * len(ranked) // 4, len(ranked) // 4]])
        by_sum = as_sum * np.maximum(share(size / 2, 2 * size), one) / (1.5 * size)
        odds = np.maximum(np.fmin(by_sum, as_mean / spread), share(size, size) - one)
        agrees = ~np.isnan(as_sum) | ~np.isnan(as_mean)
        # One person's rows repeat many values at once, so only the first such column counts.
        is_copy = agrees & (column[member] == own)
        odds = np.where(agrees & ~(is_copy & copies), np.nan_to_num(odds, nan=1.0), 1.0)
        chances[family], copies = np.minimum(chances[family], odds), copies | is_copy
        agreeing += agrees
    return np.prod(list(chances.values()), axis=0), agreeing


def _families(columns: list[np.ndarray]) -> list[int]:
    """Give one number to columns in proportion, as a fare is to a distance, since they agree together."""
    from scipy.sparse.csgraph import connected_components

    samples = np.nan_to_num([np.abs(column[:: 1 + len(column) // 500]) for column in columns])
    ranks = [np.searchsorted(np.sort(sample), sample) for sample in samples]
    related = np.nan_to_num(np.atleast_2d(np.corrcoef(ranks))) > _RELATED
    return connected_components(related, directed=False)[1].tolist()
