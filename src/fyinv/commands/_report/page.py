"""A fit's result as one self-contained HTML page, for a reader who is no statistician."""

import base64
import copy
import io
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

from fyinv._support.arrays import spaced_rows
from fyinv.commands._report.meanings import explained, rounded
from fyinv.commands._report.text import accuracy_tables, all_notes, estimate_tables, has_intervals
from fyinv.commands._trees import has_trees, tree_drawings
from fyinv.errors import FyinvError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes
from fyinv.tables.output import printable

_PLOTTED_ROWS = 2000


class Section(NamedTuple):
    """Pictures in base 64, and the text below their title."""

    pictures: list[str]
    caption: str


def as_html(
    result: dict[str, Any], layout: Layout, model: Any, tested: tuple[Any, Rows], sources: list[str], classical: bool
) -> str:
    """Return the page, whose plots of accuracy show the ``tested`` fit and rows.

    The template escapes every value, and the plots are pictures, so text stays text.
    """
    from jinja2 import Environment

    failed = [each["message"] for each in result["checks"] if not each["passed"]]
    notes = all_notes(result | {"notes": [each for each in result["notes"] if each not in result["cautions"]]})
    remarks = [each for each in result["remarks"] + result["cautions"] if each not in failed]
    second, rows = tested[0], tested[1].take(spaced_rows(len(tested[1]), _PLOTTED_ROWS))
    whose = "held-out {}, from a second fit that never saw them" if result["held_out"] else "{} that were also fitted"
    opening, weights = explained(result, layout, model)
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters.update(rounded=rounded, printable=printable)
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        result=result,
        noun=layout.noun,
        verdict=_verdict(result, layout),
        remarks=[each.rstrip(".") for each in remarks],
        opening=opening,
        weights=weights,
        accuracy=accuracy_tables(result, layout),
        figures=_drawn(_of_predictions(layout, second, rows, whose.format(layout.noun)), notes),
        tables=estimate_tables(result, layout),
        details=_drawn(_of_weights(result, layout, model, classical), notes),
        notes=notes + sources,
    )


def _verdict(result: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """Return the page's first lines: a ``kind`` of good, doubtful or bad, a ``headline``, and its ``reasons``."""
    held, failed, reasons = result["held_out"], [each for each in result["checks"] if not each["passed"]], []
    rivals = {"constant": "a constant decision, which ignores the context,", "shortest": "the shortest route"}
    rivals |= {"constant": "always naming the commonest alternative"} if isinstance(layout, Choices) else {}
    beaten = False
    if held:
        best = min((who for who in rivals if who in held), key=lambda who: held[who]["decision_error"])
        own, other = held["model"], held[best]
        beaten = other["decision_error"] <= own["decision_error"]
        if isinstance(layout, Choices | Routes):
            measure = f"it predicts {own['exact_pct']:.0f}% exactly, and {rivals[best]} {other['exact_pct']:.0f}%"
        else:
            typical = [rounded(each["decision_error"] ** 0.5) for each in (own, other)]
            measure = f"it is typically off by {typical[0]}, and {rivals[best]} by {typical[1]}"
        reasons.append(f"On {held['observations']:,} {layout.noun} that it had not seen, {measure}.")
    else:
        reasons.append(f"It was not tried on {layout.noun} that it had not seen.")
    if result["checks"]:
        reasons.append(f"{len(failed)} of its checks failed, as listed below." if failed else "No check failed.")
    if result["status"] != "ok":
        cause = (
            [] if any(each["gross"] for each in failed) else [f"Its status is {result['status']}: {result['message']}."]
        )
        return {"kind": "bad", "headline": "Do not rely on this model.", "reasons": reasons + cause}
    if beaten:
        headline = f"Warning: {rivals[best].rstrip(',')} predicts as well as this model, or better."
        return {"kind": "bad", "headline": headline, "reasons": reasons}
    headline = f"This model predicts the {layout.noun} better than a simple rule" if held else "The fit ended well"
    if failed or result["cautions"] or not held:
        return {"kind": "doubtful", "headline": f"{headline}, but take care.", "reasons": reasons}
    return {"kind": "good", "headline": f"{headline}.", "reasons": reasons}


Drawings = dict[str, Callable[[], tuple[list[Any], str]]]


def _of_predictions(layout: Layout, model: Any, rows: Rows, whose: str) -> Drawings:
    from fyinv.commands._report.drawings import compared
    from fyinv.commands._report.map import draw_maps

    def against_observed() -> tuple[list[Any], str]:
        figures, reading, count = compared(layout, model, rows)
        return figures, f"This shows {count:,} {whose}. {reading}"

    drawings: Drawings = {"Predicted against observed": against_observed}
    if isinstance(layout, Routes) and layout.roads.places is not None:
        drawings["The map"] = lambda: (draw_maps(layout, model, rows), f"This shows {len(rows):,} {whose}.")
    for title, draw in tree_drawings(model, layout, rows).items() if has_trees(model) else ():
        drawings[title] = lambda draw=draw: ([draw()], f"This is over {len(rows):,} {whose}.")  # type: ignore[misc]
    return drawings


def _of_weights(result: dict[str, Any], layout: Layout, model: Any, classical: bool) -> Drawings:
    from fyinv import plots

    drawings: Drawings = {}
    if result["weights"] and not has_trees(model):
        drawn, method = copy.copy(model), "hessian" if classical else "auto"
        for kept in () if has_intervals(result["weights"]) else ("_training", "_evidence"):
            vars(drawn).pop(kept, None)  # or the plot would compute the intervals that were skipped
        drawings["The weights"] = lambda: (
            [plots.coefficients(drawn, layout.names(), entries=layout.listed_weights(), method=method)],
            f"These come from all the {layout.noun}.",
        )
    if getattr(model, "cv_results_", None):
        caption = f"All the {layout.noun} were held out in turn."
        drawings["Cross-validation of λ"] = lambda: ([plots.cross_validation(model)], caption)
    return drawings


def _drawn(drawings: Drawings, notes: list[str]) -> dict[str, Section]:
    """Return the sections that could be drawn, and note the others."""
    import matplotlib

    sections = {}
    # A name with $ in it is no formula, and a letter that the font lacks is in the table anyway.
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings(action="ignore"):
        for title, draw in drawings.items():
            try:
                figures, caption = draw()
                sections[title] = Section([_picture(figure) for figure in figures], caption)
            except FyinvError as error:
                notes.append(f"{title} could not be drawn: {error}")
    return sections


def _picture(figure: Any) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150, metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode()
