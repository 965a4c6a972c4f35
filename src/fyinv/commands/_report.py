"""A fit's result for people: as text, and as one self-contained HTML page."""

import base64
import copy
import io
import math
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np

from fyinv.commands._applying import measure_lines, rival_name
from fyinv.errors import FyinvError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.routes import Routes
from fyinv.tables.output import aligned, printable

_PLOTTED_ROWS = 2000


def _tables(result: dict[str, Any], layout: Layout) -> list[tuple[str, list[list[str]]]]:
    """Return the title and the rows, header first, of each table."""
    tables = []
    if weights := result["weights"]:
        columns = {"estimate": "estimate"}
        if _has_intervals(result):
            columns |= {"std_error": "std. error", "lower": "95% from", "upper": "to"}
        rows = [[weight["name"], *(_number(weight[key]) for key in columns)] for weight in weights]
        tables.append((f"Weights of the objective to {layout.sense}imise", [["", *columns.values()], *rows]))
    if held := result["held_out"]:
        rivals = [who for who in ("model", "shortest", "constant") if who in held]
        rows = measure_lines([held[who] for who in rivals])
        title = f"Accuracy on {held['observations']:,} held-out {layout.noun}"
        tables.append((title, [["", *(rival_name(who, layout) for who in rivals)], *rows]))
    return tables


def _has_intervals(result: dict[str, Any]) -> bool:
    return any(not math.isnan(weight["lower"]) for weight in result["weights"])


def _number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value + 0.0:.4f}" if value == 0 or 0.001 <= abs(value) < 1e6 else f"{value:.3e}"


def _notes(result: dict[str, Any]) -> list[str]:
    notes = list(result["notes"])
    if result["log_likelihood"] is not None:
        notes.append(f"Log-likelihood: {result['log_likelihood']:.3f}")
    if strays := result["stray_rows"]:
        notes.append(f"Strays: {'; '.join(strays[:5])}" + "; --json lists more." * (len(strays) > 5))
    if result["dropped_rows"]:
        notes.append(f"Rows dropped: {result['dropped_rows']:,}")
    if result["status"] != "ok":
        notes.append(f"Status {result['status']}: {result['message']}")
    return [printable(note) for note in notes]


def as_text(result: dict[str, Any], layout: Layout) -> str:
    """Return the weights, the accuracy and the notes, for a terminal."""
    parts = [f"{title}\n{aligned(rows)}" for title, rows in _tables(result, layout)]
    return "\n\n".join(part for part in (*parts, "\n".join(_notes(result))) if part)


def as_html(result: dict[str, Any], layout: Layout, model: Any, rows: Rows, sources: list[str]) -> str:
    """Return the page. The template escapes every value, and the plots are pictures, so text stays text."""
    from jinja2 import Environment

    from fyinv import plots

    shown = rows.take(np.unique(np.linspace(0, len(rows) - 1, _PLOTTED_ROWS).astype(int)))
    drawings: dict[str, Callable[[], Any]] = {}
    if result["weights"]:
        drawn = copy.copy(model)
        for kept in () if _has_intervals(result) else ("_training", "_evidence"):
            vars(drawn).pop(kept, None)  # or the plot would compute the intervals that were skipped
        drawings["The weights"] = lambda: plots.coefficients(drawn, layout.names(), entries=layout.listed_weights())
    if getattr(model, "cv_results_", None):
        drawings["Cross-validation of λ"] = lambda: plots.cross_validation(model)
    drawings["Predicted against observed"] = lambda: plots.decisions(model, shown.U, shown.Y, **shown.per_row)
    if isinstance(layout, Routes) and layout.roads.places is not None:
        from fyinv.commands._map import draw_map

        drawings = {"The map": lambda: draw_map(layout, model, shown)} | drawings
    notes, figures = _notes(result) + [printable(f"{remark}.") for remark in result["remarks"]], {}
    for title, draw in drawings.items():
        try:
            figures[title] = _picture(draw)
        except FyinvError as error:
            notes.append(f"{title} could not be drawn: {error}")
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = Environment(autoescape=True, trim_blocks=True).from_string(template)
    tables = _tables(result, layout)
    return page.render(result=result, noun=layout.noun, tables=tables, notes=notes, figures=figures, sources=sources)


def _picture(draw: Callable[[], Any]) -> str:
    import matplotlib

    stream = io.BytesIO()
    # A name with $ in it is no formula, and a letter that the font lacks is in the table anyway.
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings(action="ignore"):
        draw().savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode()
