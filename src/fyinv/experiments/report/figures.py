"""The report's charts: errors along λ, and errors and times along n."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fyinv.experiments.report.drawing import DASHES, FLOOR, Picture, log_axis, look, shared_legend
from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.evidence.cells import Cell, grouped, sweeps
from fyinv.experiments.report.evidence.comparison import standard
from fyinv.experiments.report.names import FY_FAMILY, METRICS, counted, heading
from fyinv.experiments.report.tables import errors_of
from fyinv.experiments.results import slug


def sensitivity(cells: list[Cell]) -> Iterator[Picture]:
    """Draw each metric of each λ sweep, with a line for each n."""
    seen: Counter[str] = Counter()
    for lines in sweeps(cells):
        points = [cell for line in lines.values() for cell in line]
        setting = points[0].setting
        stem = f"sensitivity_{slug(setting.problem)}"
        seen[stem] += 1
        stem += f"_{seen[stem]}" if seen[stem] > 1 else ""
        title = ", ".join(filter(None, (setting.heading, setting.scenario, setting.period, setting.name)))
        fewest, most = min(cell.fits for cell in points), max(cell.fits for cell in points)
        fits = counted(most, "replication") if fewest == most else f"{fewest} to {most} replications"
        failed = sum(cell.failed for cell in points)
        lost = f" {counted(failed, 'fit')} failed; a cross marks a mean that lacks some." if failed else ""
        for metric in errors_of(points):
            caption = (
                f"{title}: {METRICS.get(metric, '').lower() or metric} against λ. Means of {fits} with 95% bands.{lost}"
            )
            yield Picture(f"{stem}_{slug(metric)}", caption, _along_lambda(lines, metric, title))


def _lower(mean: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Return the intervals' lower ends, which for an error stop at zero."""
    return np.where(mean < 0, mean - half, np.maximum(mean - half, 0))


def _along_lambda(lines: dict[int, list[Cell]], metric: str, title: str) -> Figure:
    figure = Figure(figsize=(4.9, 3.7))
    has_zero = any(line[0].lam == 0 for line in lines.values())
    panels = figure.subplots(1, 1 + has_zero, sharey=True, squeeze=False, width_ratios=[1, 8][-1 - has_zero :])[0]
    zero, axes = panels[0], panels[-1]
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(lines)))
    means = []
    for index, ((n, line), colour) in enumerate(zip(lines.items(), colours, strict=True)):
        lams = np.array([cell.lam for cell in line])
        mean, half, _ = np.array([cell.estimate(metric) for cell in line]).T
        lacking = np.array([cell.failed > 0 for cell in line])
        on = lams > 0
        axes.plot(lams[on], mean[on], color=colour, marker="." if on.sum() < 20 else "", label=f"n = {n:,}")
        axes.fill_between(lams[on], _lower(mean, half)[on], (mean + half)[on], color=colour, alpha=0.18, lw=0)
        axes.plot(lams[on & lacking], mean[on & lacking], "x", color=colour)
        if not on[0]:
            x = (index + 1) / (len(lines) + 1)
            bar = [[mean[0] - _lower(mean, half)[0]], [half[0]]]
            zero.errorbar(x, mean[0], bar, color=colour, marker="x" if lacking[0] else "o", ms=4)
            if math.isnan(mean[0]):
                zero.text(
                    x,
                    0.5,
                    "failed",
                    color=colour,
                    rotation=90,
                    ha="center",
                    fontsize=7,
                    transform=zero.transAxes,
                )
        means += list(mean[np.isfinite(mean)])
    log_axis(axes, "x")
    if min(means) > 0 and max(means) > 20 * min(means):
        log_axis(axes, "y")
        axes.set_ylim(min(means) / 2, max(means) * 2)
    else:
        top = axes.get_ylim()[1] if max(means) > 0 else 1
        axes.set_ylim(axes.get_ylim()[0] if min(means) < 0 else -0.03 * top, top)
    if has_zero:
        zero.set(xlim=(0, 1), facecolor="#f4f4f4")
        zero.set_xticks([0.5], ["λ = 0"])
        zero.grid(False, axis="x")
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", which="both", left=False)
    zero.set_ylabel(heading(metric))
    axes.set_xlabel("λ (log scale)")
    figure.suptitle(textwrap.fill(title, 60), fontsize=10)
    figure.legend(loc="outside lower center", ncols=5, fontsize=8, columnspacing=0.9, handlelength=1.2)
    return figure


def errors_along_n(cells: list[Cell]) -> Iterator[Picture]:
    """Draw one problem's errors against n, with a row for each metric and a column for each scenario."""
    scenarios = list(_scenarios(cells).values())
    metrics = errors_of(cells) if scenarios else []
    if not metrics:
        return
    setting = cells[0].setting
    errors = (cell.estimate(metric).value for cell in cells for metric in metrics if metric in METRICS)
    published_design = all(cell.setting.as_published for cell in cells)
    floor = FLOOR if published_design else min((error for error in errors if error > 0), default=1) / 10
    figure = Figure(figsize=(max(6.5, 3.4 * len(scenarios)), 2.3 * len(metrics) + 1.1))
    grid = figure.subplots(len(metrics), len(scenarios), squeeze=False)
    for row, metric in zip(grid, metrics, strict=True):
        row[0].set_ylabel(heading(metric))
        for axes, own in zip(row, scenarios, strict=True):
            _along_n(axes, own, metric, floor if metric in METRICS else None)
    for top, bottom, own in zip(grid[0], grid[-1], scenarios, strict=True):
        top.set_title(textwrap.fill(own[0].setting.scenario, 38))
        bottom.set_xlabel("Training rows n")
    figure.suptitle(f"{setting.heading}: error against sample size")
    shared_legend(figure, 2 * max(2, len(scenarios)))
    caption = (
        f"{setting.heading}: mean errors against n on log axes, with 95% intervals. "
        f"Errors below {floor:.2g} are drawn there, and a method with no result has no point."
    )
    yield Picture(f"error_{slug(setting.problem)}", caption, figure)


def _scenarios(cells: list[Cell]) -> dict[tuple[str, str], list[Cell]]:
    """Group the cells that can share a panel. A single n is left to the tables, unless an example has no more."""
    groups = grouped(cells, lambda cell: (cell.setting.problem, cell.setting.scenario))
    curves = {key for key, own in groups.items() if len({cell.n for cell in own}) > 1}
    bare = set(published.EXAMPLES) - {problem for problem, _ in curves}
    return {
        key: own for key, own in groups.items() if key in curves or (key[0] in bare and own[0].setting.as_published)
    }


def _along_n(axes: Axes, cells: list[Cell], metric: str, floor: float | None) -> None:
    """Draw on log axes, down to ``floor``. With none, as for a metric of any sign, the y axis is linear."""
    repeats: Counter[str] = Counter()
    drawn = False
    for name, line in grouped(standard(cells), lambda cell: cell.name).items():
        line.sort(key=lambda cell: cell.n)
        method = line[0].setting.method
        mean, half, _ = np.array([cell.estimate(metric) for cell in line]).T
        if np.isnan(mean).all():
            continue
        drawn = True
        bars = [half, half]
        if floor:
            mean = np.maximum(mean, floor)
            # An interval that reaches zero would run off a log axis.
            bars[0] = np.minimum(half, mean - np.maximum(mean / 5, floor))
        dashes = DASHES[repeats[method] % len(DASHES)]
        repeats[method] += 1
        sizes = [cell.n for cell in line]
        style, ours = look(method), method in FY_FAMILY
        axes.plot(sizes, mean, label=name, ls=dashes, lw=1.8 if ours else 1, ms=4, zorder=2 + ours, **style)
        axes.vlines(sizes, mean - bars[0], mean + bars[1], color=style["color"], lw=0.8)
    if not drawn:
        axes.text(0.5, 0.5, "no result", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    sizes = sorted({cell.n for cell in cells})
    log_axis(axes, "x")
    if floor:
        log_axis(axes, "y")
    if len(sizes) <= 6:
        axes.set_xticks(sizes, [str(n) for n in sizes])


def times_along_n(cells: list[Cell]) -> Iterator[Picture]:
    """Draw fitting time against n by method, with a panel for each problem's first scenario."""
    # Fits along a grid are warm-started, so their times are not a fit's.
    timed = [cell for cell in cells if cell.measured("fit_seconds") and not cell.setting.grid]
    panels = [own[0] for own in grouped(_scenarios(timed).values(), lambda own: own[0].setting.problem).values()]
    if not panels:
        return
    columns = min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(6.5, 3.4 * columns), 2.8 * rows + 1))
    for index, own in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        _along_n(axes, own, "fit_seconds", 1e-5)
        axes.set(title=f"{own[0].setting.heading}\n{textwrap.fill(own[0].setting.scenario, 38)}")
        axes.set(xlabel="Training rows n", ylabel="" if index % columns else METRICS["fit_seconds"])
    figure.suptitle("Fitting time against sample size")
    shared_legend(figure, 2 * max(2, columns))
    caption = "Median seconds a fit against n on log axes, model building included. Failed fits are left out."
    yield Picture("fitting_time", caption, figure)
