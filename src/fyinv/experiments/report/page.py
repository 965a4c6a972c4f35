"""Assembling the report's sections, and rendering them as one HTML page."""

import base64
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib

from fyinv import __version__
from fyinv.experiments.report import figures, network, opening, tables
from fyinv.experiments.report.drawing import STYLE, Picture
from fyinv.experiments.report.evidence import claims, published
from fyinv.experiments.report.evidence.cells import Cell, grouped, tabulated
from fyinv.experiments.report.evidence.comparison import MARKS, Comparison, standard, with_paper
from fyinv.experiments.report.names import FY_FAMILY, METHODS, METRICS, counted, rank, slug
from fyinv.experiments.report.table import SYMBOLS, Entry, Row, Table, to_csv

RouteReader = Callable[[str], Mapping[str, Any] | None]

_PAPERS = (*published.EXAMPLES, "uber")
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


def contents(cells: list[Cell], routes: RouteReader, unreadable: int = 0) -> dict[str, bytes]:
    """Return every file of the report by its relative path. ``unreadable`` counts the runs that are left out."""
    shown = tabulated(cells)
    with matplotlib.rc_context(STYLE):
        sections, overview = _sections(cells, shown, routes), opening.overview(shown)
    texts = {
        "tables/published.csv": to_csv(map(tables.comparison_record, with_paper(shown))),
        "tables/runs.csv": to_csv(
            tables.record(cell, metric)
            for cell in cells
            for metric in METRICS
            if metric == "decision_error" or cell.measured(metric)
        ),
    }
    judged = {"paper": claims.of_paper(cells), "beyond": claims.beyond_paper(cells)}
    for table in (_verdicts(judged["paper"] + judged["beyond"]), *(t for s in sections for t in s.tables)):
        texts |= {f"tables/{table.name}.csv": table.csv(), f"tables/{table.name}.tex": table.latex()}
    said = opening.sentences(cells, shown, judged["paper"])
    texts["index.html"] = _render(
        cells, claims=judged, sections=sections, overview=overview, sentences=said, unreadable=unreadable
    )
    pictures = [*filter(None, [overview]), *(picture for section in sections for picture in section.pictures)]
    images = {f"figures/{picture.name}.png": picture.png for picture in pictures}
    return images | {path: text.encode() for path, text in texts.items()}


def _follows_paper(cells: list[Cell]) -> bool:
    return any(cell.setting.problem in _PAPERS for cell in cells)


def _sections(cells: list[Cell], shown: list[Cell], routes: RouteReader) -> list[Section]:
    sections, problems = [], grouped(shown, lambda cell: cell.setting.problem)
    if papers := _PAPERS if _follows_paper(cells) else ():
        summary = [_tally(with_paper(standard(shown))), tables.variants_of_fy(shown), tables.rivals_of_fy(shown)]
        sections.append(Section("summary", "Summary", "", [table for table in summary if table]))
    # A user's own problems come first.
    for problem in sorted({*papers, *problems}, key=lambda name: (name in _ABOUT, rank(name, _ABOUT))):
        sections.append(_problem(problem, problems.get(problem, []), routes))
    along_lambda = list(figures.sensitivity(cells))
    about = _ABOUT_LAMBDA if along_lambda else "No λ grid has been run."
    sections.append(Section("sensitivity", "Sensitivity to λ", about, pictures=along_lambda, small=True))
    if times := list(figures.times_along_n(shown)):
        sections.append(Section("time", "Fitting time", pictures=times))
    failures = tables.troubles(cells)
    about = "" if failures else "Every fit is ok."
    return [*sections, Section("failures", "Failed fits", about, [failures] if failures else [])]


def _problem(problem: str, cells: list[Cell], routes: RouteReader) -> Section:
    example = problem in published.EXAMPLES
    unrun = f"Example {problem[-1].upper()} (simulated)" if example else "Uber Movement"
    section = Section(f"problem-{slug(problem)}", cells[0].setting.heading if cells else unrun, _ABOUT.get(problem, ""))
    if example or problem == "uber":
        section.tables += tables.beside_paper(cells, problem)
    if cells and not example:
        section.tables.append(tables.beside_constant(cells, f"methods_{slug(problem)}"))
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
        for method in sorted(by_method, key=lambda name: rank(name, METHODS)):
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
        record = {"claim": claim.statement, "verdict": claim.verdict, **counts, "test": claim.test}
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
        follows_paper=_follows_paper(cells),
        kinds=claims.KINDS,
        symbols=SYMBOLS,
        citation=published.CITATION,
        version=__version__,
        code=sorted({str(code) for cell in cells for code in set(cell.columns["code"]) if code}),
        failed=sum(cell.failed for cell in cells),
        flagged=sum(cell.fits - cell.failed - cell.statuses["ok"] for cell in cells),
    )
