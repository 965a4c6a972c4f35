"""The report's tables, built from cells."""

import math
from collections.abc import Iterator
from typing import Any

from fyinv.experiments.report.evidence import causes, published
from fyinv.experiments.report.evidence.cells import Cell, grouped
from fyinv.experiments.report.evidence.comparison import Comparison, compare, contest, largest, pairs, standard
from fyinv.experiments.report.names import ERRORS, FY_FAMILY, METHODS, METRICS, NOISES, counted, number, rank
from fyinv.experiments.report.table import Entry, Row, Table

_UBER_METRICS = ("decision_error", "relative_regret_pct", "fit_seconds")
_LEADS = {1: "better", 0: "too wide", -1: "worse"}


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


def beside_paper(cells: list[Cell], problem: str) -> list[Table]:
    """Return the paper's tables for one problem with our cells, and one more for each changed design."""
    tables = []
    own = [c for c in cells if c.setting.problem == problem and (problem != "uber" or c.setting.as_published)]
    for noise in ("observed",) if problem == "uber" else NOISES:
        variants = list(grouped((c for c in own if c.setting.noise == noise), lambda c: c.setting.scenario).values())
        if not any(variant[0].setting.as_published for variant in variants):
            variants.insert(0, [])
        stem = problem if problem == "uber" else f"{problem}_{noise}"
        for index, variant in enumerate(variants):
            tables.append(_paper_table(f"{stem}_{index + 1}" if index else stem, problem, noise, variant))
    return tables


def _paper_table(name: str, problem: str, noise: str, cells: list[Cell]) -> Table:
    uber = problem == "uber"
    keys = [key for key in published.values() if key[:2] == (problem, noise)]
    if cells and not cells[0].setting.as_published:
        keys = []
    sizes = sorted({key.size for key in keys} | {cell.size for cell in cells})
    lines = {(c.setting.method, c.name) for c in cells} | {(k.method, METHODS[k.method]) for k in keys}
    ours = {(cell.name, cell.size): cell for cell in cells}
    covered = {(cell.setting.method, cell.size) for cell in cells if cell.at_published_lam}
    rows, results = [], []
    for metric in _UBER_METRICS if uber else (*ERRORS, "fit_seconds") if noise == "decision" else ERRORS:
        for method, label in sorted(lines, key=lambda line: (rank(line[0], METHODS), line[1])):
            entries = []
            for size in sizes:
                cell, key = ours.get((label, size)), published.Key(problem, noise, size, method, metric)
                result = compare(cell, metric) if cell else None
                if not cell and key in keys and label == METHODS[method] and (method, size) not in covered:
                    result = Comparison(key, published.values()[key], None, "not run")
                results += [result] if result else []
                entries.append(_entry(cell, metric, result))
            if any(entry.record for entry in entries):
                rows.append(Row(METRICS[metric], label, entries))
    default = "Uber Movement" if uber else f"Example {problem[-1].upper()} (simulated), {NOISES[noise]}"
    title = f"{cells[0].setting.heading}, {cells[0].setting.scenario}" if cells else default
    caption = f"λ = {published.lam(problem, noise):g} unless shown. {_fit_counts(cells)}".strip()
    if not keys:
        caption += " These settings are not the paper's, so no published figure applies."
    columns = [f"{size:g} year{'' if size == 1 else 's'}" if uber else f"n = {size:,.0f}" for size in sizes]
    return Table(name, title, columns, rows, caption, causes.explain(results))


def _entry(cell: Cell | None, metric: str, result: Comparison | None = None) -> Entry:
    entry = Entry()
    if cell and (cell.measured(metric) or cell.failed == cell.fits):
        text = "failed" if cell.failed == cell.fits else cell.text(metric)
        if set(cell.statuses) == {"unsupported"}:
            entry = Entry("does not apply", record=record(cell, metric))
        else:
            entry = Entry(text, trouble=cell.trouble, record=record(cell, metric))
    if result:
        figure = number(result.paper) if metric == "fit_seconds" else f"{result.paper:.2f}"
        entry.beside = f"paper {'failed' if math.isnan(result.paper) else figure}"
        entry.mark, entry.record = result.mark, comparison_record(result)
    return entry


def _fit_counts(cells: list[Cell]) -> str:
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
        found = {c.name: _entry(c, "decision_error", compare(c, "decision_error")) for c in peers}
        rows.append(_example_row(peers[0], [found.get(name, Entry()) for name in names]))
    caption = f"Decision error at the largest shared n, on simulated data. {_fit_counts(own)}"
    return Table("fy_variants", "The Fenchel-Young estimators", names, rows, caption) if rows else None


def rivals_of_fy(cells: list[Cell]) -> Table | None:
    """Return each baseline's decision error beside FY's on the same samples, at the largest n."""
    rivals = tuple(sorted({c.setting.method for c in cells} - {*FY_FAMILY}, key=lambda m: rank(m, METHODS)))
    matches = list(pairs(largest([c for c in _examples(cells) if c.setting.method not in FY_FAMILY[1:]]), "fy", rivals))
    met = sorted((rival for _, rival in matches), key=lambda cell: rank(cell.setting.method, METHODS))
    names = list(dict.fromkeys(map(_column, met)))
    rows = []
    for ours, own in grouped(matches, lambda match: match[0]).items():
        found = {_column(rival): _against(rival, ours, "decision_error") for _, rival in own}
        for _, rival in own:
            if rival.normalized:
                found[_column(rival)].text += " (normalised)"
        entries = [_entry(ours, "decision_error"), *(found.get(name, Entry()) for name in names)]
        row = _example_row(ours, entries)
        rows.append(row if ours.name == "FY" else row._replace(label=f"{row.label}, {ours.name}"))
    caption = (
        "Decision error at the largest shared n, on simulated data. Each baseline is marked against our FY on the "
        f"replications that both solved. {_fit_counts([cell for match in matches for cell in match])}"
    )
    return Table("baselines", "Where a baseline matches or beats FY", ["FY", *names], rows, caption) if rows else None


def _column(cell: Cell) -> str:
    return METHODS.get(cell.setting.method, cell.name) if cell.normalized else cell.name


def _examples(cells: list[Cell]) -> list[Cell]:
    return standard([c for c in cells if c.setting.problem in published.EXAMPLES and c.setting.as_published], True)


def _example_row(cell: Cell, entries: list[Entry]) -> Row:
    return Row(cell.setting.heading, f"{cell.setting.scenario}, n = {cell.n:,}", entries)


def _against(cell: Cell, reference: Cell, metric: str) -> Entry:
    entry = _entry(cell, metric)
    if result := contest(cell, reference, metric):
        name = reference.setting.name
        # A ratio to a figure that rounds to zero is noise.
        ratio = result.ratio if result.second >= cell.setting.resolution / 10 else math.nan
        entry.beside = f"{ratio:,.2f} × {name}" if math.isfinite(ratio) else f"{name} {number(result.second)}"
        entry.mark = "tie" if result.tie else _LEADS[result.lead] if result.pairs > 1 or result.lead else ""
        entry.record = {**record(cell, metric), "against": name, "ratio": result.ratio, "mark": entry.mark}
    return entry


def beside_constant(cells: list[Cell], name: str) -> Table:
    """Return every method on one problem, each beside the constant decision on the same samples."""
    # The worked problems fix θ only in part, so a distance from the true θ would mislead.
    metrics = [m for m in METRICS if m != "parameter_error" and any(cell.measured(m) for cell in cells)]
    metrics = [m for m in metrics if f"relative_{m}_pct" not in metrics and m != "guess_regret"] or ["decision_error"]
    rows = []
    for peers in grouped(sorted(cells, key=_data_order), lambda c: (c.setting.data_key, c.n)).values():
        constant = next((cell for cell in peers if cell.setting.method == "constant"), None)
        for cell in peers:
            entries = [
                _against(cell, constant, metric)
                if constant and cell is not constant and metric in (*ERRORS, "relative_regret_pct")
                else _entry(cell, metric)
                for metric in metrics
            ]
            for entry in entries[1:]:
                entry.trouble = ""
            rows.append(Row(cell.place, f"{cell.name} ({counted(cell.fits, 'fit')})", entries))
    caption = "Measured on held-out rows. Marks and ratios are against the constant decision on the same rows."
    return Table(name, f"{cells[0].setting.heading}: every method", [METRICS[m] for m in metrics], rows, caption)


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
        "Fits that did not converge, are inaccurate or are degenerate count in the means. "
        "The others gave no parameters, and the means are over the remaining fits."
    )
    return (
        Table("failures", "Fits that were not ok", ["Fits", "Status", "First message"], rows, caption) if rows else None
    )


def _not_ok(cells: list[Cell]) -> Iterator[tuple[str, str]]:
    for cell in cells:
        fits = zip(cell.columns["status"], cell.columns["message"], strict=True)
        yield from (fit for fit in fits if fit[0] != "ok")
