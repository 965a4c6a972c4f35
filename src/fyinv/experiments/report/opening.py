"""What the report opens with: one picture and three sentences."""

import math
import textwrap
from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from fyinv.experiments.report.drawing import FLOOR, Picture, log_axis, look, shared_legend
from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.evidence.cells import Cell, grouped
from fyinv.experiments.report.evidence.claims import Claim
from fyinv.experiments.report.evidence.comparison import compare, contest, largest, standard
from fyinv.experiments.report.names import FY_FAMILY, METHODS, counted, listed

_MOST_PANELS = 6
_VERDICT_WORDS = {
    "hold or mostly hold": ("holds", "mostly holds"),
    "hold in part": ("partly holds",),
    "do not hold": ("does not hold",),
    "end in a tie": ("a tie",),
    "need more runs": ("inconclusive",),
    "are not tested here": ("not tested",),
}
_SINGULAR = {"hold": "holds", "do": "does", "end": "ends", "need": "needs", "are": "is"}


def overview(cells: list[Cell]) -> Picture | None:
    """Draw the decision errors at the largest n: on the paper's examples if they were run, else on the rest."""
    if rows := _example_rows(cells):
        return _examples(rows)
    rows = _rows(cells)
    return _problems(rows) if rows else None


def sentences(cells: list[Cell], shown: list[Cell], claims: list[Claim]) -> list[str]:
    """Say what was run, what became of the paper's claims, and which method predicts best."""
    rows = _example_rows(shown) or _rows(shown)
    return [_extent(cells), _verdicts(claims) or _against_constant(rows), _best(rows)]


def _rows(cells: list[Cell]) -> list[list[Cell]]:
    """Group the cells with a result by their data, at its largest n."""
    solved = (cell for cell in largest(standard(cells, rescued=True)) if cell.measured("decision_error"))
    return list(grouped(solved, lambda cell: cell.setting.data_key).values())


def _example_rows(cells: list[Cell]) -> list[list[Cell]]:
    rows = _rows([c for c in cells if c.setting.problem in published.EXAMPLES and c.setting.as_published])
    return rows if any(cell.setting.method in ("fy", "fy_refined", "auto") for row in rows for cell in row) else []


def _error(cell: Cell) -> float:
    return cell.estimate("decision_error").value


def _examples(rows: list[list[Cell]]) -> Picture:
    figure = Figure(figsize=(8.2, 0.215 * len(rows) + 1.25))
    axes = figure.subplots()
    for y, peers in enumerate(rows):
        errors = {cell: max(_error(cell), FLOOR) for cell in peers}
        ours = [cell for cell in peers if cell.setting.method in ("fy", "fy_refined", "auto")]
        for cell in ours:
            name, size = METHODS[cell.setting.method], 8 if cell.setting.method == "auto" else 5.5
            axes.plot(errors[cell], y, ls="", ms=size, label=name, zorder=3, **look(cell.setting.method))
        if result := next(filter(None, (compare(cell, "decision_error") for cell in ours)), None):
            axes.plot(max(result.paper, FLOOR), y, "o", ms=10, mfc="none", mec="black", label="FY as published")
        if rivals := [errors[cell] for cell in peers if cell.setting.method not in FY_FAMILY and not cell.degenerate]:
            axes.plot(min(rivals), y, "|", ms=12, mew=2.2, color="#d55e00", label="Best baseline")
    sizes = {peers[0].n for peers in rows}
    labels = [
        f"{peers[0].setting.title}, {peers[0].setting.scenario}" + (f", n = {peers[0].n:,}" if len(sizes) > 1 else "")
        for peers in rows
    ]
    axes.set_yticks(range(len(rows)), labels)
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"Decision error (log scale; zero is drawn at {FLOOR:g})")
    log_axis(axes, "x")
    where = f"n = {sizes.pop():,}" if len(sizes) == 1 else "the largest n"
    figure.suptitle(f"The paper's simulated examples at {where}: further left is better")
    shared_legend(figure, 5)
    caption = (
        f"Mean decision error on the simulated examples at {where}. FY is the paper's Fenchel-Young fit, and Auto is "
        "fyinv's default. The best baseline is chosen after the fact in each row, among those that did not collapse."
    )
    return Picture("overview", caption, figure)


def _problems(rows: list[list[Cell]]) -> Picture:
    drawn = rows[:_MOST_PANELS]
    columns = min(3, len(drawn))
    lines = math.ceil(len(drawn) / columns)
    figure = Figure(figsize=(max(6.0, 3.2 * columns), lines * (0.28 * max(map(len, drawn)) + 1.4)))
    for index, peers in enumerate(drawn):
        axes = figure.add_subplot(lines, columns, index + 1)
        for y, cell in enumerate(peers):
            mean, half, _ = cell.estimate("decision_error")
            axes.errorbar(mean, y, xerr=[[min(half, mean)], [half]], ms=7, **look(cell.setting.method))
        axes.set_yticks(range(len(peers)), [textwrap.fill(cell.name, 24) for cell in peers])
        axes.set(ylim=(len(peers) - 0.4, -0.6), xlabel="Decision error", title=textwrap.fill(peers[0].place, 34))
        errors = np.array([_error(cell) for cell in peers])
        if errors.max() > 30 * errors.min() > 0:
            log_axis(axes, "x")
        else:
            axes.set_xlim(left=0)
    caption = "Mean squared distance between predicted and held-out decisions, with 95% intervals. Lower is better."
    return Picture("overview", f"{caption} The other problems are below." if rows[_MOST_PANELS:] else caption, figure)


def _extent(cells: list[Cell]) -> str:
    fits, methods = sum(cell.fits for cell in cells), {cell.setting.method for cell in cells}
    problems = {cell.setting.problem for cell in cells}
    fewest, most = min(cell.fits for cell in cells), max(cell.fits for cell in cells)
    each = counted(most, "replication") if fewest == most else f"{fewest} to {most} replications"
    return (
        f"This page holds {counted(fits, 'fit')} of {counted(len(methods), 'method')} on "
        f"{counted(len(problems), 'simulated problem' if all(c.setting.simulated for c in cells) else 'problem')}, "
        f"with {each} of each setting."
    )


def _verdicts(claims: list[Claim]) -> str:
    if not any(claim.checks for claim in claims):
        return ""
    found = Counter(claim.verdict for claim in claims)
    counts = {words: sum(found[verdict] for verdict in verdicts) for words, verdicts in _VERDICT_WORDS.items()}
    parts = [f"{count} {_singular(words) if count == 1 else words}" for words, count in counts.items() if count]
    return f"Of the paper's {len(claims)} claims, {listed(parts)}."


def _singular(words: str) -> str:
    return " ".join(_SINGULAR.get(word, word) for word in words.split()).replace("not holds", "not hold")


def _against_constant(rows: list[list[Cell]]) -> str:
    results = [
        contest(cell, constant, "decision_error")
        for peers in rows
        for constant in peers
        for cell in peers
        if constant.setting.method == "constant" and cell is not constant
    ]
    if not results:
        return "Run method=constant beside another method to see what learning from the context gains."
    won = sum(bool(result and result.lead > 0) for result in results)
    return f"A fitted method clearly beats a constant decision in {won} of {counted(len(results), 'comparison')}."


def _best(rows: list[list[Cell]]) -> str:
    contested = [sound for peers in rows if len(sound := [cell for cell in peers if not cell.degenerate]) > 1]
    if not contested:
        return "No two methods have results on the same data, so none is ranked."
    if len(contested) == 1:
        first, second = sorted(contested[0], key=_error)[:2]
        result = contest(first, second, "decision_error")
        gap = "clearly below" if result and result.lead > 0 else "with no clear lead over"
        return (
            f"The lowest decision error is that of {first.name}, {first.estimate('decision_error')}, "
            f"{gap} {second.name} at {second.estimate('decision_error')}."
        )
    lowest: Counter[str] = Counter()
    for peers in contested:
        least = min(map(_error, peers))
        near = (cell for cell in peers if _error(cell) <= 1.05 * least + cell.setting.resolution)
        lowest.update(list(dict.fromkeys(METHODS.get(cell.setting.method, cell.name) for cell in near)))
    parts = [f"{name} in {count}" for name, count in lowest.most_common(3)]
    return (
        f"Of {len(contested)} settings, these methods most often have the lowest decision error, or come within 5% "
        f"of it: {listed(parts)}."
    )
