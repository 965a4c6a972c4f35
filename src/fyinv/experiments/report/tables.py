"""The report's tables, built from cells."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fyinv.experiments.report.evidence import causes, published
from fyinv.experiments.report.evidence.cells import SCORED, Cell, grouped
from fyinv.experiments.report.evidence.comparison import Comparison, compare, contest, largest, pairs, standard
from fyinv.experiments.report.names import ERRORS, FY_FAMILY, METHODS, counted, heading, listed, number, rank
from fyinv.experiments.report.table import Entry, Row, Table

_UBER_METRICS = ("decision_error", "relative_regret_pct", "fit_seconds")
#: The worked problems fix θ only in part, so a distance from the true θ would mislead.
_PARTLY_FIXED = ("demand", "vehicle_routing")
_LEADS = {1: "better", 0: "too wide", -1: "worse"}


def own_metrics(cells: list[Cell]) -> list[str]:
    return sorted({name for cell in cells for name in cell.setting.metrics})


def errors_of(cells: list[Cell]) -> list[str]:
    """Return the errors that suit one problem's cells and were measured, then the user's own metrics."""
    problem = cells[0].setting.problem
    wanted: tuple[str, ...] = ERRORS if problem in published.EXAMPLES else (*ERRORS[:2], "relative_regret_pct")
    if problem in _PARTLY_FIXED:
        wanted = wanted[1:]
    return [metric for metric in (*wanted, *own_metrics(cells)) if any(cell.measured(metric) for cell in cells)]


def record(cell: Cell, metric: str) -> dict[str, Any]:
    """Return one metric of a cell, with all that tells the cell from others, as a line of a CSV."""
    setting, found = cell.setting, cell.estimate(metric)
    return {
        "problem": setting.problem,
        "data": "simulated" if setting.simulated else "real",
        "noise": setting.noise,
        "years": setting.years,
        "features": setting.features,
        "split": setting.split,
        "method": setting.method,
        "settings": f"{setting.data_label} {setting.method_label}".strip(),
        "grid": setting.grid,
        "n": cell.n,
        "lam": cell.lam,
        "metric": metric,
        "ours": found.value,
        "low": found.value - found.half,
        "high": found.value + found.half,
        "fits": cell.fits,
        "failed": cell.failed,
        "not_ok": cell.trouble,
        "run_id": cell.run_id,
    }


def comparison_record(result: Comparison) -> dict[str, Any]:
    """Return a published cell and ours as a line of a CSV."""
    key = result.key
    uber = key.problem == "uber"
    address = {
        "problem": key.problem,
        "data": "real" if uber else "simulated",
        "noise": key.noise,
        "years": key.size if uber else None,
        "n": None if uber else int(key.size),
        "method": key.method,
        "metric": key.metric,
        "published": result.paper,
        "mark": result.mark,
    }
    return address | (record(result.cell, key.metric) if result.cell else {})


def beside_paper(cells: list[Cell]) -> list[Table]:
    """Return the paper's tables for one problem, as far as the cells that follow its design fill them."""
    tables, designed = [], (cell for cell in cells if cell.setting.as_published)
    for (problem, noise), own in grouped(designed, lambda cell: (cell.setting.problem, cell.setting.noise)).items():
        stem = problem if problem == "uber" else f"{problem}_{noise}"
        for index, variant in enumerate(grouped(own, lambda cell: cell.setting.scenario).values()):
            tables.append(_paper_table(f"{stem}_{index + 1}" if index else stem, problem, noise, variant))
    return tables


def _paper_table(name: str, problem: str, noise: str, cells: list[Cell]) -> Table:
    uber, sizes = problem == "uber", sorted({cell.size for cell in cells})
    lines = sorted({(cell.setting.method, cell.name) for cell in cells}, key=lambda x: (rank(x[0], METHODS), x[1]))
    ours = {(cell.name, cell.size): cell for cell in cells}
    metrics = _UBER_METRICS if uber else (*ERRORS, "fit_seconds") if noise == "decision" else ERRORS
    rows, results = [], []
    for metric in (*metrics, *own_metrics(cells)):
        for _, label in lines:
            entries = []
            for size in sizes:
                cell = ours.get((label, size))
                result = compare(cell, metric) if cell else None
                results += [result] if result else []
                entries.append(entry_of(cell, metric, result))
            if any(entry.record for entry in entries):
                rows.append(Row(heading(metric), label, entries))
    title = f"{cells[0].setting.heading}, {cells[0].setting.scenario}"
    caption = f"λ = {published.lam(problem, noise):g} unless shown. {fit_counts(cells)}"
    columns = [f"{size:g} year{'' if size == 1 else 's'}" if uber else f"n = {size:,.0f}" for size in sizes]
    return Table(name, title, columns, rows, caption, causes.explain(results))


def entry_of(cell: Cell | None, metric: str, result: Comparison | None = None) -> Entry:
    entry = Entry()
    if cell and (cell.measured(metric) or cell.failed == cell.fits):
        text = "failed" if cell.failed == cell.fits else str(cell.estimate(metric))
        if set(cell.statuses) == {"unsupported"}:
            entry = Entry("does not apply", record=record(cell, metric))
        else:
            entry = Entry(text, trouble=cell.trouble, record=record(cell, metric))
    if result:
        figure = number(result.paper) if metric == "fit_seconds" else f"{result.paper:.2f}"
        entry.beside = f"paper {'failed' if math.isnan(result.paper) else figure}"
        entry.mark, entry.record = result.mark, comparison_record(result)
    return entry


def fit_counts(cells: list[Cell]) -> str:
    """Say how many replications stand behind each method."""
    spans = {}
    for name, own in grouped(cells, lambda cell: cell.setting.name).items():
        fewest, most = min(cell.fits for cell in own), max(cell.fits for cell in own)
        spans[name] = f"{most}" if fewest == most else f"{fewest} to {most}"
    parts = [f"{span} for {', '.join(names)}" for span, names in grouped(spans, spans.__getitem__).items()]
    return f"Replications: {'; '.join(parts)}." if parts else ""


def variants_of_fy(cells: list[Cell]) -> Table | None:
    """Return the decision error of every FY variant beside the published FY, at the largest n."""
    own = largest([c for c in _examples(cells) if c.setting.method in FY_FAMILY])
    names = list(dict.fromkeys(cell.name for cell in sorted(own, key=lambda c: rank(c.setting.method, METHODS))))
    rows = []
    for peers in grouped(own, lambda cell: cell.setting.data_key).values():
        found = {c.name: entry_of(c, "decision_error", compare(c, "decision_error")) for c in peers}
        rows.append(_example_row(peers[0], [found.get(name, Entry()) for name in names]))
    caption = f"Decision error at the largest shared n, on simulated data. {fit_counts(own)}"
    return Table("fy_variants", "The Fenchel-Young estimators", names, rows, caption) if rows else None


def rivals_of_fy(cells: list[Cell]) -> Table | None:
    """Return each baseline's decision error beside FY's on the same samples, at the largest n."""
    rivals = tuple(sorted({c.setting.method for c in cells} - {*FY_FAMILY}, key=lambda m: rank(m, METHODS)))
    matches = list(pairs(largest([c for c in _examples(cells) if c.setting.method not in FY_FAMILY[1:]]), "fy", rivals))
    met = sorted((rival for _, rival in matches), key=lambda cell: rank(cell.setting.method, METHODS))
    names = list(dict.fromkeys(map(_column, met)))
    rows = []
    for whole, own in grouped(matches, lambda match: match[0]).items():
        ours = whole.within(np.concatenate([rival.columns["replication"] for _, rival in own]))
        found = {_column(rival): _against(rival, ours, "decision_error") for _, rival in own}
        for _, rival in own:
            if rival.normalized:
                found[_column(rival)].text += " (normalised)"
        entries = [entry_of(ours, "decision_error"), *(found.get(name, Entry()) for name in names)]
        row = _example_row(ours, entries)
        rows.append(row if ours.name == "FY" else row._replace(label=f"{row.label}, {ours.name}"))
    caption = (
        "Decision error at the largest shared n, on simulated data. FY is shown on the replications that the "
        f"baselines ran, and each is marked against it on those that both solved. {fit_counts(met)}"
    )
    return Table("baselines", "Where a baseline matches or beats FY", ["FY", *names], rows, caption) if rows else None


def _column(cell: Cell) -> str:
    return METHODS.get(cell.setting.method, cell.name) if cell.normalized else cell.name


def _examples(cells: list[Cell]) -> list[Cell]:
    return standard([c for c in cells if c.setting.problem in published.EXAMPLES and c.setting.as_published], True)


def _example_row(cell: Cell, entries: list[Entry]) -> Row:
    return Row(cell.setting.heading, f"{cell.setting.scenario}, n = {cell.n:,}", entries)


def _against(cell: Cell, reference: Cell, metric: str) -> Entry:
    entry = entry_of(cell, metric)
    if result := contest(cell, reference, metric):
        name = reference.setting.name
        # A ratio to a figure that rounds to zero is noise.
        ratio = result.ratio if result.second > cell.setting.resolution else math.nan
        entry.beside = f"{number(ratio)} × {name}" if math.isfinite(ratio) else f"{name} {number(result.second)}"
        if 0 < result.pairs < max(cell.estimate(metric).fits, reference.estimate(metric).fits):
            shared = counted(result.pairs, "shared sample")
            entry.beside += f" ({number(result.first)} to {number(result.second)} on {shared})"
        entry.mark = "tie" if result.tie else _LEADS[result.lead] if result.pairs > 1 or result.lead else ""
        entry.record = {**record(cell, metric), "against": name, "ratio": result.ratio, "mark": entry.mark}
    return entry


def beside_constant(cells: list[Cell], name: str) -> Table:
    """Return every method on one problem, each beside the constant decision on the same samples."""
    others = ("exact_pct", "guess_relative_regret_pct", "fit_seconds", "solve_seconds")
    metrics = errors_of(cells) or ["decision_error"]
    metrics += [metric for metric in others if any(cell.measured(metric) for cell in cells)]
    rows = []
    for peers in grouped(sorted(cells, key=_data_order), lambda c: (c.setting.data_key, c.n)).values():
        constant = next((cell for cell in peers if cell.setting.method == "constant"), None)
        for cell in peers:
            entries = [
                _against(cell, constant, metric)
                if constant and cell is not constant and metric in (*ERRORS, "relative_regret_pct")
                else entry_of(cell, metric)
                for metric in metrics
            ]
            for entry in entries[1:]:
                entry.trouble = ""
            rows.append(Row(cell.place, f"{cell.name} ({counted(cell.fits, 'fit')})", entries))
    caption = "Measured on held-out rows."
    if any(cell.setting.method == "constant" for cell in cells):
        caption += " Marks and ratios are against the constant decision on the same rows."
    return Table(name, f"{cells[0].setting.heading}: every method", list(map(heading, metrics)), rows, caption)


def _data_order(cell: Cell) -> tuple[Any, ...]:
    setting = cell.setting
    return setting.split, setting.features != "paper", setting.scenario, cell.size


def troubles(cells: list[Cell]) -> Table | None:
    """Count every fit whose status is not ok, with one of its messages."""
    rows = []
    for setting, own in grouped(cells, lambda c: (c.setting.heading, c.setting.scenario, c.setting.name)).items():
        total = sum(cell.fits for cell in own)
        for status, messages in grouped(_not_ok(own), lambda fit: fit[0]).items():
            heading, scenario, method = setting
            message = messages[0][1]
            line = {"problem": heading, "scenario": scenario, "method": method, "status": status}
            line |= {"count": str(len(messages)), "fits": str(total), "message": message}
            entries = [Entry(f"{len(messages):,} of {total:,}", record=line), Entry(status.replace("_", " "))]
            short = message if len(message) <= 240 else message[:240] + "..."
            rows.append(Row(heading, ", ".join(filter(None, (scenario, method))), [*entries, Entry(short)]))
    caption = (
        f"Fits that are {listed([status.replace('_', ' ') for status in SCORED[1:]])} count in the means, and so do "
        "those that met their time limit with a result. The others have no result, and the means leave them out."
    )
    return (
        Table("failures", "Fits that were not ok", ["Fits", "Status", "First message"], rows, caption) if rows else None
    )


def _not_ok(cells: list[Cell]) -> Iterator[tuple[str, str]]:
    for cell in cells:
        fits = zip(cell.columns["status"], cell.columns["message"], strict=True)
        yield from (fit for fit in fits if fit[0] != "ok")
