"""A figure and a table along a swept key, with a line and a row for each method."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fyinv.errors import InputError
from fyinv.experiments.report import tables
from fyinv.experiments.report.drawing import DASHES, Picture, log_axis, look, shared_legend
from fyinv.experiments.report.evidence.cells import Cell, grouped, label, tabulated
from fyinv.experiments.report.names import heading
from fyinv.experiments.report.table import Entry, Row, Table
from fyinv.experiments.results import slug

_ALIASES = {"sample_size": "n", "sample_size.values": "n", "noise.name": "noise"}
_ALIASES |= dict.fromkeys(("lambda_grid", "lambda_grid.values", "method.lam"), "lam")
#: The keys that a setting also holds as a field.
_FIELDS = {"noise": "noise", "problem.years": "years", "problem.features": "features", "problem.split": "split"}
#: These tell problems and methods apart, and n and λ have figures of their own.
_NOT_SWEPT = ("name", "title", "_target_", "file", "data", "lam")


@dataclass
class Sweep:
    """Cells that differ in ``key`` and in their method alone: for each method's name, its cell at each level."""

    key: str
    problem: str
    title: str
    levels: list[Any]
    lines: dict[str, dict[Any, Cell]]

    @property
    def cells(self) -> list[Cell]:
        return list(dict.fromkeys(cell for line in self.lines.values() for cell in line.values()))


def varying(cells: list[Cell]) -> list[str]:
    """Return the keys that take several values within one problem and one noise model or method."""
    found: dict[tuple[str, ...], set[Any]] = {}
    for setting in {cell.setting for cell in cells}:
        for key, value in setting.config.items():
            if key.rpartition(".")[2] not in _NOT_SWEPT:
                owner = setting.method if key.startswith("method.") else setting.noise
                found.setdefault((key, setting.problem, owner), set()).add(str(value))
    return sorted({key for (key, *_), values in found.items() if len(values) > 1})


def sweeps(cells: list[Cell], keys: list[str]) -> list[Sweep]:
    """Return the sweeps along these keys. With none given, a problem gets those along the only key that varies."""
    found, problems = [], grouped(cells, lambda cell: cell.setting.problem).values()
    for key in dict.fromkeys(keys):
        if not (own := [sweep for peers in problems for sweep in _along(peers, key)]):
            choices = [key for key in (*varying(cells), "n", "lam", "noise") if any(_along(cells, key))]
            hint = f"These do: {', '.join(choices)}" if choices else "Sweep it with 'fyinv run -m' first"
            raise InputError(f"--x: no runs differ in {key} alone. {hint}")
        found += own
    for peers in () if keys else problems:
        if len(only := varying(peers)) == 1:
            found += _along(peers, only[0])
    return found


def _level(cell: Cell, key: str) -> Any:
    value = {"n": cell.n, "lam": cell.lam, "noise": cell.setting.noise}.get(key, cell.setting.config.get(key))
    return str(value) if isinstance(value, list | bool) else value


def _along(cells: list[Cell], named: str) -> Iterator[Sweep]:
    key = _ALIASES.get(named, named)
    of_method = key == "lam" or key.startswith("method.")
    cells = cells if key == "lam" else tabulated(cells)
    # Copies of the settings, labelled as if the key did not exist.
    copies = {cell.setting: replace(cell.setting) for cell in cells}
    for copy in copies.values() if key in _FIELDS else ():
        setattr(copy, _FIELDS[key], "")
    label(list(copies.values()), but="noise." if key == "noise" else key)
    sizes = Counter(setting for setting, _ in {(cell.setting, cell.n) for cell in cells})

    def place(cell: Cell) -> tuple[str, str]:
        own = copies[cell.setting]
        # The size of recorded data follows from their settings.
        fixed = key.startswith("problem.") and own.noise == "observed" and sizes[cell.setting] == 1
        size = "" if key == "n" or fixed else f"n = {cell.n:,}"
        return own.problem, ", ".join(filter(None, (own.heading, own.scenario, own.period, size)))

    def name(cell: Cell) -> str:
        return copies[cell.setting].name if key == "lam" else replace(cell, setting=copies[cell.setting]).name

    for (problem, title), peers in grouped(cells, place).items():
        levels = list(dict.fromkeys(_level(cell, key) for cell in peers))
        lines = {text: {_level(cell, key): cell for cell in own} for text, own in grouped(peers, name).items()}
        if not any(len(line) > 1 for line in lines.values()):
            continue
        if of_method:
            # A method that was run at one value, or has no such setting, is a yardstick across the others' levels.
            levels = list(dict.fromkeys(level for line in lines.values() if len(line) > 1 for level in line))
            lines |= {text: dict.fromkeys(levels, line[None]) for text, line in lines.items() if set(line) == {None}}
            levels += {level for line in lines.values() for level in line} - {*levels}
        levels.sort(key=lambda level: (0, level) if isinstance(level, int | float) else (1, str(level)))
        yield Sweep(named, problem, title, levels, lines)


def _text(level: Any) -> str:
    return "default" if level is None else f"{level:.6g}" if isinstance(level, float) else str(level)


def outputs(found: list[Sweep]) -> Iterator[tuple[Picture | None, Table]]:
    """Yield each sweep's figure and table, under a name that holds its key."""
    seen: Counter[str] = Counter()
    for sweep in found:
        stem = f"along_{slug(sweep.key)}_{slug(sweep.problem)}"
        seen[stem] += 1
        stem += f"_{seen[stem]}" if seen[stem] > 1 else ""
        metrics = tables.errors_of(sweep.cells)
        yield _picture(stem, sweep, metrics) if metrics else None, _table(stem, sweep, metrics or ["decision_error"])


def _table(stem: str, sweep: Sweep, metrics: list[str]) -> Table:
    rows = []
    for metric in metrics:
        for name, line in sweep.lines.items():
            entries = [tables.entry_of(line[level], metric) if level in line else Entry() for level in sweep.levels]
            for entry, level in zip(entries, sweep.levels, strict=True):
                entry.record = entry.record and {sweep.key: level, **entry.record}
            if any(entry.record for entry in entries):
                rows.append(Row(heading(metric), name, entries))
    caption = f"Means on held-out rows with 95% intervals. {tables.fit_counts(sweep.cells)}"
    columns = [_text(level) for level in sweep.levels]
    return Table(stem, f"{sweep.title}: along {sweep.key}", columns, rows, caption, corner=sweep.key)


def _picture(stem: str, sweep: Sweep, metrics: list[str]) -> Picture:
    columns = 2 if len(metrics) == 4 else min(3, len(metrics))
    rows = math.ceil(len(metrics) / columns)
    figure = Figure(figsize=(max(4.8, 3.3 * columns), 2.5 * rows + 0.9))
    for index, metric in enumerate(metrics):
        _draw(figure.add_subplot(rows, columns, index + 1), sweep, metric)
    figure.suptitle(textwrap.fill(sweep.title, 40 * max(columns, 2)))
    shared_legend(figure, 2 * max(2, columns))
    caption = f"{sweep.title}: means against {sweep.key}, with 95% intervals. A method with no result has no point."
    return Picture(stem, caption, figure)


def _draw(axes: Axes, sweep: Sweep, metric: str) -> None:
    numeric = all(isinstance(level, int | float) for level in sweep.levels)
    x = np.array(sweep.levels if numeric else range(len(sweep.levels)), float)
    repeats: Counter[str] = Counter()
    means = []
    for name, line in sweep.lines.items():
        run = [level in line for level in sweep.levels]
        cells = [line[level] for level in sweep.levels if level in line]
        mean, half, _ = np.array([cell.estimate(metric) for cell in cells]).T
        method = cells[0].setting.method
        dashes = DASHES[repeats[method] % len(DASHES)]
        repeats[method] += 1
        if np.isfinite(mean).any():
            axes.errorbar(x[run], mean, half, label=name, ls=dashes, lw=1.3, elinewidth=0.8, ms=4, **look(method))
            means += list(mean[np.isfinite(mean)])
    axes.set(xlabel=sweep.key, ylabel=textwrap.fill(heading(metric), 28))
    if max(means) > 20 * min(means) > 0:
        axes.set_ylim(min(means) / 2, max(means) * 2)
        log_axis(axes, "y")
    if numeric and x[-1] > 20 * x[0] > 0:
        axes.set_xlim(x[0] / 1.3, x[-1] * 1.3)
        log_axis(axes, "x")
    if not numeric:
        axes.set_xticks(x, [textwrap.fill(_text(level), 12) for level in sweep.levels])
