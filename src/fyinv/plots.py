"""Plots of a fitted model. Each function returns a Matplotlib figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fyinv._support.arrays import as_floats, column_sums, dense, spaced_rows
from fyinv.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fyinv.estimators.base import Estimator

__all__ = ["coefficients", "cost_curve", "cross_validation", "decisions", "importances"]

_MOST_COEFFICIENTS = 40
_MOST_POINTS = 5000
_CURVE_POINTS, _CURVE_ROWS = 60, 100


def coefficients(
    model: "Estimator", names: Sequence[str] | None = None, alpha: float = 0.05, *, entries: Sequence[int] | None = None
) -> "Figure":
    """Draw θ with its intervals, where it has them.

    ``entries`` picks some of the flattened θ, in their order. Of more than 40, only the largest are drawn.
    """
    model._check_fitted()
    if not hasattr(model, "theta_"):
        raise InputError(f"{type(model).__name__} has no theta to plot")
    theta, labels = model.theta_.ravel(), model._parameter_names(names)
    ends = np.full((2, len(theta)), np.nan)
    if hasattr(model, "_training") or hasattr(model, "_evidence"):
        ends = model.summary(alpha, names).table[["lower", "upper"]].to_numpy().T
    if entries is not None:
        theta, ends, labels = theta[list(entries)], ends[:, entries], [labels[entry] for entry in entries]
    shown = np.sort(np.argsort(-np.abs(theta), kind="stable")[:_MOST_COEFFICIENTS])
    figure, axes = _figure(6.4, 1.6 + 0.24 * len(shown))
    places, known = np.arange(len(shown)), ~np.isnan(ends[0, shown])
    axes.axvline(0, color="0.7", linewidth=1)
    seen = np.append(theta[shown], ends[:, shown][np.isfinite(ends[:, shown])])
    edges = np.array([seen.min(), seen.max()]) + np.array([-0.1, 0.1]) * (np.ptp(seen) or 1.0)
    axes.hlines(places[known], *ends[:, shown[known]].clip(*edges))
    for edge, end, arrow in zip(edges, ends[:, shown], "<>", strict=True):
        if np.isinf(end).any():  # An open end runs to the edge of the plot.
            axes.plot(np.full(np.isinf(end).sum(), edge), places[np.isinf(end)], arrow, color="C0")
    for mask, fill, label in ((known, "C0", f"with {100 * (1 - alpha):g}% interval"), (~known, "white", "no interval")):
        if mask.any():
            axes.plot(theta[shown[mask]], places[mask], "o", color="C0", markerfacecolor=fill, label=label)
    axes.set_yticks(places, [labels[entry][:50] for entry in shown], parse_math=False)
    title = "Coefficients" if len(shown) == len(theta) else f"The {len(shown)} largest of {len(theta):,} coefficients"
    axes.set(xlabel="θ, in the units of the data", title=title, ylim=(len(shown) - 0.5, -0.5))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def cross_validation(model: "Estimator") -> "Figure":
    """Draw the held-out error of each candidate of ``lam="cv"``, with one standard error across folds."""
    if not hasattr(model, "cv_results_"):
        raise InputError("the model has no cross-validation curve: fit it with lam='cv'")
    results = {name: np.asarray(values) for name, values in model.cv_results_.items()}
    along, across = ("lam", "ridge") if len(set(results["lam"])) > 1 else ("ridge", "lam")
    words = {"lam": "λ", "ridge": "ridge"}
    figure, axes = _figure(6.4, 4.0)
    for level in np.unique(results[across]):
        x, error, spread = (results[key][results[across] == level] for key in (along, "mean_error", "std_error"))
        axes.plot(x, error, ".-", label=f"{words[across]} = {level:.2g}")
        axes.fill_between(x, error - spread, error + spread, alpha=0.15)
    best = results["mean_error"].argmin()
    axes.plot(results[along][best], results["mean_error"][best], "k*", markersize=12, label="chosen")
    axes.set(xscale="log", xlabel=words[along], ylabel="held-out squared distance", title="Cross-validation")
    axes.legend(frameon=False)
    return figure


def decisions(model: "Estimator", U: Any, Y: Any, **row: Any) -> "Figure":
    """Draw predicted against observed decisions: every entry, or each entry's share of rows if they are 0 or 1."""
    batch = model._bind(U, Y, None, row)
    predicted, observed = model._decide(batch), batch.Y
    figure, axes = _figure(4.8, 4.8)
    if all(abs(rows * rows - rows).max() < 1e-9 for rows in (observed, predicted)):
        x, y = column_sums(observed) / batch.n, column_sums(predicted) / batch.n
        axes.plot(x, y, "o", alpha=0.6)
        axes.set(xlabel="observed share of rows", ylabel="predicted share of rows", title="Use of each option or edge")
    else:
        kept = slice(0, None, max(1, batch.n * batch.d // _MOST_POINTS))
        x, y = dense(observed[kept]).ravel(), dense(predicted[kept]).ravel()
        axes.plot(x, y, ".", alpha=float(np.clip(500 / len(x), 0.15, 0.7)), markeredgewidth=0)
        axes.set(xlabel="observed", ylabel="predicted", title="Entries of the decisions")
    axes.axline((x.mean(), x.mean()), slope=1, color="0.6", linewidth=1, zorder=0)
    return figure


def importances(model: Any, names: Sequence[str] | None = None) -> "Figure":
    """Draw how much each feature matters to a fitted ``BoostedFenchelYoung``; of more than 40, only the foremost."""
    model._check_fitted()
    if not np.isfinite(getattr(model, "feature_importances_", np.nan)).all():
        raise InputError("importances need a BoostedFenchelYoung that had rows to hold out")
    shares, labels = model.feature_importances_, model._feature_names(names)
    shown = np.argsort(-shares, kind="stable")[:_MOST_COEFFICIENTS]
    figure, axes = _figure(6.4, 1.4 + 0.24 * len(shown))
    axes.barh(range(len(shown)), 100 * shares[shown])
    axes.set_yticks(range(len(shown)), [labels[feature][:50] for feature in shown], parse_math=False)
    axes.invert_yaxis()
    axes.set(xlabel="share of the held-out loss that shuffling it adds (%)", title="Features that matter")
    return figure


def cost_curve(
    model: "Estimator", U: Any, feature: int | str, names: Sequence[str] | None = None, *, entries: Any = None
) -> "Figure":
    """Draw the learned cost against one ``feature``, by position or name, averaged over the other features in ``U``.

    With a ``Matrix`` cost each of the ``entries`` has a curve; by default, the five that change most. With a
    ``Features`` cost one curve serves all. Only differences of costs are learned, so each curve has a mean of 0.
    """
    model._check_fitted()
    cost = model.problem.cost.bind(
        as_floats("U", model._aligned("U", U, "feature_names_in_")), tuple(model.decision_shape_)
    )
    if (inputs := cost.inputs()) is None:
        raise InputError(f"a cost curve needs a Matrix or Features cost, not {cost!r}")
    labels = model._feature_names(names)
    column = labels.index(feature) if feature in labels else feature
    if not isinstance(column, int | np.integer) or not 0 <= column < len(labels):
        raise InputError(f"feature must be a position below {len(labels)} or one of {labels}, got {feature!r}")
    # An option that does not have the feature is marked by a 0, and would crowd out the others' values.
    having = np.ptp(inputs[..., column], axis=0) > 0
    having |= not having.any()
    values = inputs[:, having, column]
    grid = np.unique(np.quantile(values, np.linspace(0.01, 0.99, _CURVE_POINTS), method="nearest"))
    rows, curves = cost.U[spaced_rows(len(cost.U), _CURVE_ROWS)], []
    for value in grid:
        rows[..., column] = value
        curves.append(model._costs(rows[0] if cost.shared else rows).mean(axis=0))
    costs = np.array(curves) - np.mean(curves, axis=0)
    figure, axes = _figure(6.4, 4.0)
    style = "o-" if len(grid) < 10 else "-"
    if entries is None and inputs.shape[1] > 1:
        axes.plot(grid, costs[:, having].mean(axis=1), style)
    else:
        known = list(getattr(model, "decision_names_", [])) or model.problem.region.entry_names()
        for entry in np.argsort(-np.ptp(costs, axis=0), kind="stable")[:5] if entries is None else entries:
            axes.plot(grid, costs[:, entry], style, label=known[entry][:40] if known else f"x[{entry}]")
        for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
            text.set_parse_math(False)
    axes.set_xlabel(labels[column][:80], parse_math=False)
    axes.set_ylabel(f"{'cost' if model.problem.sense == 'min' else 'utility'}, less its mean")
    return figure


def _figure(width: float, height: float) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes
