"""Assembling the report's sections, and rendering them as one HTML page."""

import base64
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib

from fyinv import __version__
from fyinv.experiments.report import along, figures, missing, network, opening, tables
from fyinv.experiments.report.drawing import STYLE, Picture, rendered
from fyinv.experiments.report.evidence import claims, published
from fyinv.experiments.report.evidence.cells import Cell, grouped, tabulated
from fyinv.experiments.report.evidence.comparison import MARKS, Comparison, standard, with_paper
from fyinv.experiments.report.names import FY_FAMILY, MEANINGS, METHODS, METRICS, counted, heading, rank
from fyinv.experiments.report.table import SYMBOLS, Entry, Row, Table, to_csv
from fyinv.experiments.results import slug

RouteReader = Callable[[str], Mapping[str, Any] | None]

_ABOUT = {
    "example_a": "min (θ + u)·x over x ≥ 0, Σx ≤ 3.",
    "example_b": "min (θ ∘ u)·x over x in [−1, 1].",
    "example_c": "min (θ + u)·x over x in [−1, 1].",
    "example_d": "max (θ + u)·x − ‖x‖² over x in [0, 1].",
    "example_e": "max (θ + u)·x over ‖x‖ ≤ 3.",
    "uber": "Shortest routes across downtown Los Angeles. Data: Uber Movement, Uber Technologies, Inc., as "
    "collected by Kallus and Mao. Read every figure beside the constant, which always names the commonest "
    "training route. The calendar features add weekday indicators and period × weekend to the paper's.",
    "simulated_city": "A made-up city in Uber Movement's format. Its figures say nothing about real traffic.",
    "swissmetro": "Stated choices between train, Swissmetro and car. Data: Bierlaire, Axhausen and Abay.",
    "borlange": "Car trips on a real road network. Data: Fosgerau, Frejinger and Karlström.",
    "battery": "Half-hourly power of the University of Queensland's battery, as a CVXPY model with unknown costs and "
    "capacity. The decision error adds up 80 half hours. Data: Bian, Zheng, Zheng, Xu and Shi.",
    "nonlinear_grid": "Simulated routes across a grid, whose costs are not linear in the context.",
    "demand": "A simulated electricity consumer with piecewise-linear utilities, facing prices and bounds.",
    "vehicle_routing": "Simulated tours of a capacitated fleet, from which the arc costs are learnt.",
}
_ABOUT_LAMBDA = (
    "λ = 0 stands apart, left of the log axis. The paper sees a jump there, but the risk is continuous in λ: at 0 it "
    "only stops being smooth, which hampers a gradient method. We solve that case too, with a small ridge."
)


@dataclass
class Section:
    """``small`` pictures stand three abreast."""

    name: str
    title: str
    about: str = ""
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    small: bool = False


def contents(
    cells: list[Cell], routes: RouteReader, unreadable: int = 0, axes: Sequence[str] = ()
) -> tuple[dict[str, bytes], bytes]:
    """Return every file of the report by its relative path, and the page again without links to the other files.

    ``unreadable`` counts the runs that are left out, and ``axes`` are the keys to draw along.
    """
    shown, follows_paper = tabulated(cells), any(cell.setting.as_published for cell in cells)
    with matplotlib.rc_context(STYLE):
        swept = _swept(cells, list(axes))
        sections = _sections(cells, shown, routes, follows_paper)
        # A study's own sweep comes first, and a page that follows the paper opens with the paper.
        leads = bool(axes) or not follows_paper
        sections = [*swept, *sections] if leads else [*sections, *swept]
        overview = None if swept and leads else opening.overview(shown)
    if failures := tables.troubles(cells):
        sections.append(Section("failures", "Failed fits", tables=[failures]))
    metrics = [*METRICS, *tables.own_metrics(cells)]
    texts = {
        "tables/runs.csv": to_csv(
            tables.record(cell, metric)
            for cell in cells
            for metric in metrics
            if metric == "decision_error" or cell.measured(metric)
        )
    }
    of_paper, beyond = claims.of_paper(cells), claims.beyond_paper(cells)
    written = [table for section in sections for table in section.tables]
    if follows_paper:
        texts["tables/published.csv"] = to_csv(map(tables.comparison_record, with_paper(shown)))
        written.append(_verdicts(of_paper + beyond))
    for table in written:
        texts |= {f"tables/{table.name}.csv": table.csv(), f"tables/{table.name}.tex": table.latex()}
    images = rendered([*filter(None, [overview]), *(each for section in sections for each in section.pictures)])
    parts = {
        "images": images,
        "follows_paper": follows_paper,
        "claims": {"paper": of_paper, "beyond": beyond},
        "sections": sections,
        "overview": overview,
        "sentences": opening.sentences(cells, shown, of_paper),
        "unreadable": unreadable,
        "shortfall": missing.shortfall(shown) if follows_paper else "",
        "commands": missing.commands(shown) if follows_paper else [],
        "axes": [] if axes else [key for key in along.varying(cells) if f"along-{slug(key)}" not in _names(swept)],
        "meanings": _meanings(cells),
    }
    texts["index.html"] = _render(cells, linked=True, **parts)
    files = {path: text.encode() for path, text in texts.items()} | images
    return files, _render(cells, linked=False, **parts).encode()


def _names(sections: list[Section]) -> list[str]:
    return [section.name for section in sections]


def _swept(cells: list[Cell], axes: list[str]) -> list[Section]:
    sections = []
    for key, sweeps in grouped(along.sweeps(cells, axes), lambda sweep: sweep.key).items():
        pictures, own = zip(*along.outputs(sweeps), strict=True)
        sections.append(Section(f"along-{slug(key)}", f"Along {key}", "", list(own), list(filter(None, pictures))))
    return sections


def _meanings(cells: list[Cell]) -> dict[str, str]:
    """Spell out the methods that were run and the measures that were taken."""
    meanings = {}
    for setting in sorted({cell.setting for cell in cells}, key=lambda setting: rank(setting.method, METHODS)):
        own = f"your method {setting.config.get('method._target_', '')}"
        meanings[METHODS.get(setting.method, setting.method)] = MEANINGS.get(setting.method, own)
    for metric in METRICS:
        if metric in MEANINGS and any(cell.measured(metric) for cell in cells):
            meanings[heading(metric)] = MEANINGS[metric]
    for cell in cells:
        meanings |= {name: f"the metric {target}" for name, target in cell.setting.metrics.items()}
    return meanings | {"n": "the number of training rows"}


def _sections(cells: list[Cell], shown: list[Cell], routes: RouteReader, follows_paper: bool) -> list[Section]:
    sections, problems = [], grouped(shown, lambda cell: cell.setting.problem)
    if follows_paper:
        summary = [_tally(with_paper(standard(shown))), tables.variants_of_fy(shown), tables.rivals_of_fy(shown)]
        sections.append(Section("summary", "Summary", "", [table for table in summary if table and table.rows]))
    # A user's own problems come first.
    for problem in sorted(problems, key=lambda name: (name in _ABOUT, rank(name, _ABOUT))):
        sections.append(_problem(problem, problems[problem], routes))
    if along_lambda := list(figures.sensitivity(cells)):
        about = _ABOUT_LAMBDA if follows_paper else ""
        sections.append(Section("sensitivity", "Sensitivity to λ", about, pictures=along_lambda, small=True))
    if times := list(figures.times_along_n(shown)):
        sections.append(Section("time", "Fitting time", pictures=times))
    return sections


def _problem(problem: str, cells: list[Cell], routes: RouteReader) -> Section:
    section = Section(f"problem-{slug(problem)}", cells[0].setting.heading, _ABOUT.get(problem, ""))
    section.tables += tables.beside_paper(cells)
    if others := [cell for cell in cells if not (problem in published.EXAMPLES and cell.setting.as_published)]:
        section.tables.append(tables.beside_constant(others, f"methods_{slug(problem)}"))
    section.pictures += figures.errors_along_n(cells)
    drawable = (cell for cell in cells if cell.setting.years and cell.failed < cell.fits)
    for cell in sorted(drawable, key=_worth_drawing):
        if found := routes(cell.run_id):
            section.pictures.append(network.route_shares(cell, found))
            break
    return section


def _worth_drawing(cell: Cell) -> tuple[Any, ...]:
    """Prefer the paper's own fit on the most data."""
    setting = cell.setting
    return rank(setting.method, METHODS), setting.features != "paper", setting.split, -cell.n, -cell.fits


def _tally(results: list[Comparison]) -> Table:
    """Count the marks of each method's published errors and times."""
    rows = []
    for times, own in grouped(results, lambda result: result.key.metric == "fit_seconds").items():
        by_method = grouped(own, lambda result: result.method)
        run = {result.method for result in own if result.cell}
        for method in sorted(run, key=lambda name: rank(name, METHODS)):
            counts = Counter(result.mark for result in by_method[method])
            group = "Times (on different machines)" if times else "Errors"
            entries = [Entry(str(counts[mark])) for mark in MARKS]
            entries[0].record = {"cells": group, "method": method} | {mark: counts[mark] for mark in MARKS}
            extra = " beside the published FY" if method in FY_FAMILY[1:] else ""
            rows.append(Row(group, METHODS[method] + extra, entries))
    caption = "How many published cells, simulated and real, have each mark."
    return Table("marks", "Our cells beside the published ones", [m.capitalize() for m in MARKS], rows, caption)


def _verdicts(judged: list[claims.Claim]) -> Table:
    rows = []
    for claim in judged:
        counts = {kind: len(claim.having(kind)) for kind in claims.KINDS}
        record = {"claim": claim.statement, "verdict": claim.verdict, **counts, "test": claim.how}
        entries = [Entry(claim.verdict, record=record), *(Entry(str(count)) for count in counts.values())]
        rows.append(Row("", claim.statement, entries))
    return Table("verdicts", "Verdicts", ["Verdict", *map(str.capitalize, claims.KINDS)], rows)


def _render(cells: list[Cell], **parts: Any) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "counted": counted}
    template = environment.from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
    return template.render(
        **parts,
        kinds=claims.KINDS,
        symbols=SYMBOLS,
        citation=published.CITATION,
        version=__version__,
        code=sorted({str(code) for cell in cells for code in set(cell.columns["code"]) if code}),
        failed=sum(cell.failed for cell in cells),
        flagged=sum(cell.fits - cell.failed - cell.statuses["ok"] for cell in cells),
    )
