"""The columns that ``fyinv predict --interval`` adds, for each layout."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from fyinv import InverseOptimizer
from fyinv.commands._choices import market_shares
from fyinv.errors import InputError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes
from fyinv.tables.output import Columns

#: Draws of θ behind a probability's interval.
_DRAWS = 999


def require_default_fit(model: Any, options: Namespace, use: str) -> None:
    """Refuse a model that cannot simulate, and let one that can show its progress."""
    if not isinstance(model, InverseOptimizer):
        raise InputError(
            f"{options.model}: {use} needs a model of the noise, which {type(model).__name__} does not have. "
            "Fit again with --estimator auto"
        )
    model.verbose = not options.quiet


def ranges(model: Any, layout: Layout, rows: Rows, level: float | None) -> Columns:
    """Return a range for each amount, for each probability of a choice, or for the length of each route."""
    if level is None:
        return []
    if isinstance(layout, Routes):
        ends = model.predict_interval(rows.U, level, lambda x: _lengths(layout, rows, x), row=rows.per_row)
        return _pairs([layout.roads.measure], *(end[:, None] for end in ends))
    if not isinstance(layout, Choices):
        return _pairs(layout.entry_names() or [], *model.predict_interval(rows.U, level, row=rows.per_row))
    # One choice is 0 or 1, so it is the doubt about its probability that a range can show.
    with model._simulator() as simulator:
        bound = model._bind(rows.U, None, None, rows.per_row)
        lower, upper = replace(simulator, expected=True).interval(bound, 1 - level, None, _DRAWS, 0)
    if rows.cells is not None:
        return _pairs(["probability"], lower[rows.cells][:, None], upper[rows.cells][:, None])
    return _pairs([f"probability_{name}" for name in layout.alternatives], lower, upper)


def share_ranges(model: Any, layout: Choices, rows: Rows, level: float | None) -> Columns:
    """Return an interval for each alternative's expected share of the market."""
    if level is None:
        return []
    with model._simulator(_DRAWS) as simulator:
        bound = model._bind(rows.U, None, None, rows.per_row)
        ends = replace(simulator, expected=True).interval(bound, 1 - level, market_shares(layout, rows), _DRAWS, 0)
    return _pairs(["share"], *(end.T for end in ends))


def _lengths(layout: Routes, rows: Rows, routes: Any) -> Any:
    return layout.graph.link_counts(routes, rows.ends[:, 0]) @ layout.roads.lengths


def _pairs(names: list[str], lower: Any, upper: Any) -> Columns:
    sides = {"lower": lower, "upper": upper}
    return [(f"{name}_{side}", ends[:, k] + 0.0) for k, name in enumerate(names) for side, ends in sides.items()]
