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
from fyinv.commands._choices import predicted_shares
from fyinv.commands._trees import has_trees, tree_drawings
from fyinv.errors import FyinvError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes
from fyinv.tables.output import aligned, number_format, printable

_PLOTTED_ROWS = 2000
#: A weight this far below the largest is 0, but for rounding.
_ROUNDING = 1e-10
_STATISTICS = {
    "log_likelihood": "Log-likelihood",
    "null_log_likelihood": "Null log-likelihood (equal shares)",
    "rho_squared": "Rho squared",
    "aic": "AIC",
    "bic": "BIC",
}


def _tables(result: dict[str, Any], layout: Layout) -> list[tuple[str, list[list[str]]]]:
    """Return the title and the rows, header first, of each table."""
    part = "Linear part, beside the trees," if result.get("trees") else "Weights"
    titled = {f"{part} of the objective to {layout.sense}imise": result["weights"], "Ratios": result["ratios"]}
    tables = [(title, _estimates(entries)) for title, entries in titled.items() if entries]
    if held := result["held_out"]:
        rivals = [who for who in ("model", "shortest", "constant") if who in held]
        rows = measure_lines([held[who] for who in rivals])
        title = f"Accuracy on {held['observations']:,} held-out {layout.noun}"
        tables.append((title, [["", *(rival_name(who, layout) for who in rivals)], *rows]))
    return tables


def _estimates(entries: list[dict[str, Any]]) -> list[list[str]]:
    """Return a table whose estimates, errors and intervals all have the same number of decimals."""
    # Each estimate shows three digits, unless it is lost in its error.
    sizes = [max(abs(each["estimate"]) / 10, np.nan_to_num(each["std_error"])) for each in entries]
    if any(each["std_error"] > 0 for each in entries):  # One without an error is fixed, or means nothing.
        sizes = [size for size, each in zip(sizes, entries, strict=True) if each["std_error"] > 0]
    largest = np.nan_to_num(sizes).max()
    form = number_format(size for size in sizes if size > _ROUNDING * largest and largest > _ROUNDING)
    columns = {"estimate": ("estimate", form)}
    if _has_intervals(entries):
        columns |= {"std_error": ("std. error", form), "lower": ("95% from", form), "upper": ("to", form)}
        columns |= {"z": ("z", ".2f"), "p_value": ("p", ".4f")}
    rows = [[each["name"], *(_number(each[key], form) for key, (_, form) in columns.items())] for each in entries]
    for row in rows:
        row[-1] = "<0.0001" if "p_value" in columns and row[-1] == "0.0000" else row[-1]
    return [["", *(heading for heading, _ in columns.values())], *rows]


def _has_intervals(entries: list[dict[str, Any]]) -> bool:
    return any(not math.isnan(each["lower"]) for each in entries)


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, f"z{form}")


def _notes(result: dict[str, Any]) -> list[str]:
    notes = list(result["notes"])
    notes += [f"{label}: {result[key]:.3f}" for key, label in _STATISTICS.items() if result[key] is not None]
    if strays := result["stray_rows"]:
        notes.append(f"Strays: {'; '.join(strays[:5])}" + "; --json lists more." * (len(strays) > 5))
    if result["dropped_rows"]:
        notes.append(f"Rows dropped: {result['dropped_rows']:,}")
    if result["status"] != "ok" and not any(result["message"] in note for note in notes):
        notes.append(f"Status {result['status']}: {result['message']}")
    return [printable(note) for note in notes]


def as_text(result: dict[str, Any], layout: Layout) -> str:
    """Return the weights, the accuracy and the notes, for a terminal."""
    parts = [f"{title}\n{aligned(rows)}" for title, rows in _tables(result, layout)]
    return "\n\n".join(part for part in (*parts, "\n".join(_notes(result))) if part)


def as_html(
    result: dict[str, Any], layout: Layout, model: Any, rows: Rows, sources: list[str], classical: bool = False
) -> str:
    """Return the page. The template escapes every value, and the plots are pictures, so text stays text."""
    from jinja2 import Environment

    from fyinv import plots

    shown = rows.take(np.unique(np.linspace(0, len(rows) - 1, _PLOTTED_ROWS).astype(int)))
    drawings: dict[str, Callable[[], Any]] = {}
    if has_trees(model):
        drawings = tree_drawings(model, layout, shown)
    elif result["weights"]:
        drawn = copy.copy(model)
        for kept in () if _has_intervals(result["weights"]) else ("_training", "_evidence"):
            vars(drawn).pop(kept, None)  # or the plot would compute the intervals that were skipped
        drawings["The weights"] = lambda: plots.coefficients(
            drawn, layout.names(), entries=layout.listed_weights(), method="hessian" if classical else "auto"
        )
    if getattr(model, "cv_results_", None):
        drawings["Cross-validation of λ"] = lambda: plots.cross_validation(model)
    drawings["Predicted against observed"] = lambda: _compared(layout, model, rows, shown)
    if isinstance(layout, Routes) and layout.roads.places is not None:
        from fyinv.commands._map import draw_map

        drawings = {"The map": lambda: draw_map(layout, model, shown)} | drawings
    notes, figures = _notes(result | {"notes": [n for n in result["notes"] if n not in result["cautions"]]}), {}
    for title, draw in drawings.items():
        try:
            figures[title] = _picture(draw)
        except FyinvError as error:
            notes.append(f"{title} could not be drawn: {error}")
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = Environment(autoescape=True, trim_blocks=True).from_string(template)
    tables = _tables(result, layout)
    parts = {"tables": tables, "notes": notes + sources, "figures": figures, "noun": layout.noun}
    return page.render(
        result=result, remarks=[printable(each).rstrip(".") for each in result["remarks"] + result["cautions"]], **parts
    )


def _compared(layout: Layout, model: Any, rows: Rows, shown: Rows) -> Any:
    from fyinv import plots

    if isinstance(layout, Choices):
        observed, predicted = layout.by_alternative(rows, rows.Y), predicted_shares(model, layout, rows)
        return plots.shares(list(observed.values()), list(predicted.values()), list(observed))
    return plots.decisions(model, shown.U, shown.Y, names=layout.entry_names(), **shown.per_row)


def _picture(draw: Callable[[], Any]) -> str:
    import matplotlib

    stream = io.BytesIO()
    # A name with $ in it is no formula, and a letter that the font lacks is in the table anyway.
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings(action="ignore"):
        draw().savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode()
