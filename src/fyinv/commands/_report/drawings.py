"""The page's figures that set predictions against observations, each with a caption that says how to read it."""

from typing import Any

import numpy as np

from fyinv import InverseOptimizer, plots
from fyinv._support.arrays import FloatArray, spaced_rows
from fyinv.commands._choices import predicted_shares
from fyinv.estimators.simulation.simulator import is_expensive
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes

_BINS, _LEAST_IN_BIN, _MOST_PANELS = 10, 20, 12
#: The rows that get a range, and the draws behind it, where solves are cheap and where they are not.
_CHEAP, _EXPENSIVE = (100, 199), (30, 59)
_SIZE = 4.4, 3.6


def compared(layout: Layout, model: Any, rows: Rows) -> tuple[list[Any], str, int]:
    """Return the figures, how to read them, and how many of the rows they show."""
    if isinstance(layout, Choices) and model._is_logit():
        offered, chances = rows.per_row["available"] > 0, layout.probabilities(model, rows)
        assert chances is not None
        weights = np.broadcast_to(rows.importance[:, None], offered.shape)
        reading = (
            "Alternatives are grouped by the probability that the model gave them. If those can be trusted, the points "
            "lie on the diagonal, within their bars. The farther they spread along it, the more the model can tell."
        )
        return [_calibration(chances[offered], rows.Y[offered], weights[offered])], reading, len(rows)
    if isinstance(layout, Choices):
        observed, predicted = layout.by_alternative(rows, rows.Y), predicted_shares(model, layout, rows)
        figure = plots.shares(list(observed.values()), list(predicted.values()), list(observed))
        return [figure], "Right shares lie on the diagonal. That alone does not make single choices right.", len(rows)
    if isinstance(layout, Routes) or not isinstance(model, InverseOptimizer):
        figure = plots.decisions(model, rows.U, rows.Y, names=layout.entry_names(), **rows.per_row)
        what = "Each point is a link, and its share of the trips. " if isinstance(layout, Routes) else ""
        return [figure], f"{what}Right predictions lie on the diagonal.", len(rows)
    most, draws = _EXPENSIVE if is_expensive(model._bind(rows.U, None, None, rows.per_row)) else _CHEAP
    rows = rows.take(spaced_rows(len(rows), most))
    ends = model.predict_interval(rows.U, draws=draws, row=rows.per_row)
    columns = zip(
        layout.entry_names() or [],
        rows.Y.T,
        model.predict(rows.U, **rows.per_row).T,
        *(end.T for end in ends),
        strict=True,
    )
    shown = [column for column in columns if not np.isnan(column[1]).all()]
    shown.sort(key=lambda column: np.nanmin(column[1]) == np.nanmax(column[1]))
    reading = "They are sorted by their prediction. About nine in ten should fall within their range."
    return [_ranges(*column) for column in shown[:_MOST_PANELS]], reading, len(rows)


def _calibration(chances: FloatArray, chosen: FloatArray, weights: FloatArray) -> Any:
    figure, axes = plots._figure(_SIZE[0], _SIZE[0])
    count = int(np.clip(len(chances) // _LEAST_IN_BIN, 2, _BINS))
    bins = np.searchsorted(np.quantile(chances, np.arange(1, count) / count), chances)
    sizes, expected, seen = np.array([np.bincount(bins, weights * values) for values in (1, chances, chosen)], float)
    used = sizes > 0
    expected, seen = expected[used] / sizes[used], seen[used] / sizes[used]
    errors = 2 * np.sqrt(expected * (1 - expected) / sizes[used])
    axes.axline((0, 0), slope=1, color="0.6", linewidth=1, zorder=0)
    axes.errorbar(100 * expected, 100 * seen, 100 * errors, fmt="o", label="with the scatter that chance gives")
    axes.set(xlim=(-3, 103), ylim=(-3, 103), xlabel="predicted probability (%)", ylabel="how often it was chosen (%)")
    figure.legend(loc="outside lower center", frameon=False)
    return figure


def _ranges(name: str, observed: FloatArray, predicted: FloatArray, lower: FloatArray, upper: FloatArray) -> Any:
    figure, axes = plots._figure(*_SIZE)
    order = np.lexsort((lower + upper, predicted))
    order = order[~np.isnan(observed[order])]
    observed, predicted, lower, upper = (values[order] for values in (observed, predicted, lower, upper))
    places, rounding = np.arange(1, len(order) + 1), 1e-6 * np.abs(upper).max()
    inside = (lower - rounding <= observed) & (observed <= upper + rounding)
    axes.fill_between(places, lower, upper, step="mid", color="#bcd9ec", label="90% range")
    axes.plot(places, predicted, drawstyle="steps-mid", color="#0072b2", linewidth=1, label="predicted")
    axes.plot(places[inside], observed[inside], ".", color="0.15", label="observed")
    axes.plot(places[~inside], observed[~inside], "x", color="#d55e00", label="observed, outside")
    axes.set(xticks=[], title=f"{name[:24]}: {inside.mean():.0%} within range")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
