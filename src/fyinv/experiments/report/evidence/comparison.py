"""Setting a cell beside the published figure, and beside another method on the same samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.evidence.cells import Cell, Estimate, estimate, grouped
from fyinv.experiments.report.names import FY_FAMILY

MARKS = ("agrees", "better", "worse", "too wide", "not run")
_CLOSE = 0.05
#: An interval that reaches further than this share from a figure cannot show that the two are alike.
_FAR = 0.25


class Comparison(NamedTuple):
    """One published cell, and ours if it was run."""

    key: published.Key
    paper: float
    cell: Cell | None
    mark: str

    @property
    def method(self) -> str:
        return self.cell.setting.method if self.cell else self.key.method


def mark(ours: Estimate, paper: float, paper_fits: int, rounding: float = published.ROUNDING) -> str:
    """Say whether ``ours`` agrees with a published mean; NaN on either side is a failure to solve.

    The paper gives no intervals, so its mean is taken to have our spread over its own number of fits.
    """
    if math.isnan(paper) or not ours.fits:
        return "better" if ours.fits else "agrees" if math.isnan(paper) else "worse"
    chance = ours.half * math.sqrt(1 + ours.fits / paper_fits) if ours.fits > 1 else 0.0
    if (gap := abs(ours.value - paper)) <= max(chance + rounding, _CLOSE * paper):
        return "agrees" if max(gap, ours.half) <= _FAR * paper + rounding and ours.fits > 1 else "too wide"
    return "better" if ours.value < paper else "worse"


def compare(cell: Cell, metric: str) -> Comparison | None:
    """Return the published figure that ``cell`` repeats, if any. Every FY variant faces the published FY."""
    setting = cell.setting
    method = "fy" if setting.method in FY_FAMILY else setting.method
    key = published.Key(setting.problem, setting.noise, cell.size, method, metric)
    if not (setting.as_published and cell.at_published_lam) or cell.normalized or key not in published.values():
        return None
    if metric == "fit_seconds" and cell.failed < cell.fits and not cell.measured(metric):
        return None  # Fits from DVC's cache have no times.
    paper = published.values()[key]
    rounding = published.ROUNDING
    if metric == "fit_seconds":
        rounding = 0.5 if setting.problem == "uber" else rounding / 100
    verdict = mark(cell.estimate(metric), paper, published.replications(setting.problem), rounding)
    return Comparison(key, paper, cell, verdict)


def with_paper(cells: list[Cell]) -> list[Comparison]:
    """Return a comparison for every run that repeats a published cell, and for every cell that none does."""
    metrics = dict.fromkeys(key.metric for key in published.values())
    found = [result for cell in cells for metric in metrics if (result := compare(cell, metric))]
    covered = {result.key for result in found if result.method == result.key.method}
    missing = (item for item in published.values().items() if item[0] not in covered)
    return found + [Comparison(key, paper, None, "not run") for key, paper in missing]


class Contest(NamedTuple):
    """Two cells on the replications that both solved. ``lead`` is 1 if the first is lower, -1 if higher.

    With no lead, ``tie`` says that the runs show the two alike; otherwise they are too few to tell.
    """

    lead: int
    first: float
    second: float
    pairs: int
    tie: bool = False

    @property
    def ratio(self) -> float:
        return self.first / self.second if self.second > 0 else math.nan


def contest(first: Cell, second: Cell, metric: str, least: float = 0.0) -> Contest | None:
    """Compare two cells sample by sample; None if either does not apply or lacks the metric.

    A lead needs a paired 95% interval that excludes zero and a gap above ``least`` and the solvers' rounding. A
    method that failed on every sample loses to one that did not. A degenerate one neither wins, loses nor draws.
    """
    if any(set(cell.statuses) == {"unsupported"} for cell in (first, second)):
        return None
    ours, theirs = first.estimate(metric), second.estimate(metric)
    if any(cell.failed == cell.fits for cell in (first, second)):
        return Contest(1 if ours.fits else -1, ours.value, theirs.value, 0) if ours.fits or theirs.fits else None
    if first.degenerate or second.degenerate:
        return Contest(0, ours.value, theirs.value, 0) if ours.fits and theirs.fits else None
    _, left, right = np.intersect1d(first.columns["replication"], second.columns["replication"], return_indices=True)
    a, b = first.columns[metric][left], second.columns[metric][right]
    both = np.isfinite(a) & np.isfinite(b)
    if not both.any():
        return None
    gap = estimate(b[both] - a[both])
    means = float(a[both].mean()), float(b[both].mean())
    least = max(least, first.setting.resolution, 1e-6 * max(means))
    decided = gap.fits > 1 and abs(gap.value) > max(gap.half, least)
    tie = not decided and alike(gap.value, gap.half, max(means), least)
    return Contest(int(np.sign(gap.value)) * decided, *means, gap.fits, tie)


def alike(gap: float, half: float, size: float, least: float = published.ROUNDING) -> bool:
    """Say whether the whole interval of a gap is small beside figures of this size."""
    return abs(gap) + half <= _FAR * size + least


def standard(cells: list[Cell], rescued: bool = False) -> list[Cell]:
    """Keep each method's shipped settings at the published λ, or what was run where those were not.

    With ``rescued``, a baseline that collapsed gives way to its normalised form, if that was run and did not.
    """
    kept = []
    for peers in grouped(cells, lambda c: (c.setting.data_key, c.n, c.setting.method)).values():
        best = min(_departure(cell) for cell in peers)
        chosen = [cell for cell in peers if _departure(cell) == best]
        sound = [cell for cell in peers if cell.normalized and not cell.degenerate]
        kept += sound if rescued and sound and all(cell.degenerate for cell in chosen) else chosen
    return kept


def _departure(cell: Cell) -> tuple[bool, bool]:
    return not cell.at_published_lam, bool(cell.setting.departures)


def pairs(cells: list[Cell], method: str, rivals: tuple[str, ...]) -> Iterator[tuple[Cell, Cell]]:
    """Yield each cell of ``method`` with each cell of a rival that saw the same samples."""
    for peers in grouped(cells, lambda cell: (cell.setting.data_key, cell.n)).values():
        for first in peers:
            if first.setting.method == method:
                yield from ((first, second) for second in peers if second.setting.method in rivals)


def largest(cells: list[Cell]) -> list[Cell]:
    """Keep, of each kind of data, the largest n among those at which the most methods were run."""
    kept = []
    for own in grouped(cells, lambda cell: cell.setting.data_key).values():
        sizes = grouped(own, lambda cell: cell.n).values()
        kept += max(sizes, key=lambda peers: (len({cell.setting.method for cell in peers}), peers[0].n))
    return kept
