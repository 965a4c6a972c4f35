"""Plots of a fitted model.

Each function returns a Matplotlib figure and opens no window. A notebook shows it; a script calls its ``savefig``.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fyinv._support.arrays import as_floats, column_sums, dense, spaced_rows
from fyinv.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fyinv.estimators.base import Estimator

__all__ = ["coefficients", "cost_curve", "cross_validation", "decisions", "importances", "shares"]

_MOST_COEFFICIENTS = 40
_MOST_POINTS = 5000
_CURVE_POINTS, _CURVE_ROWS = 60, 100
_MOST_LABELS, _MOST_PANELS = 12, 12
#: On one axis, a weight this many times smaller than the largest would be a dot at 0.
_UNREADABLE = 12.0


def coefficients(
    model: "Estimator",
    names: Sequence[str] | None = None,
    alpha: float = 0.05,
    *,
    entries: Sequence[int] | None = None,
    method: str = "auto",
) -> "Figure":
    """Draw the entries of θ, with their intervals where the model has them.

    Where their sizes differ greatly, each gets a scale of its own, and its value is written beside it.

    Parameters
    ----------
    model : Estimator
        A fitted estimator. One that was loaded from a file has no intervals.
    names : list of str, optional
        A name for each entry of θ, or for each feature. By default they come from the data frames of the fit.
    alpha : float
        The intervals have level 1 − ``alpha``.
    entries : list of int, optional
        The positions in the flattened θ to draw, in this order. Of more than 40, only the largest are drawn.
    method : str
        How the intervals are found, as in ``model.summary``.

    Returns
    -------
    matplotlib.figure.Figure
        One line for each entry.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import ForwardProblem, InverseOptimizer, costs, plots, regions
    >>> problem = ForwardProblem(regions.Ball(1), costs.Additive())
    >>> U = np.random.default_rng(0).normal(size=(50, 2))
    >>> model = InverseOptimizer(problem).fit(U, problem.solve([0.5, -1.0], U))
    >>> plots.coefficients(model, names=["east", "north"]).savefig("coefficients.png")
    """
    model._check_fitted()
    if not hasattr(model, "theta_"):
        raise InputError(f"{type(model).__name__} has no theta to plot")
    theta, labels = model.theta_.ravel(), model._parameter_names(names)
    ends = np.full((2, len(theta)), np.nan)
    if hasattr(model, "_training") or hasattr(model, "_evidence"):
        ends = model.summary(alpha, names, method=method).table[["lower", "upper"]].to_numpy().T
    picked = np.arange(len(theta)) if entries is None else np.array(entries)
    shown = picked[np.sort(np.argsort(-np.abs(theta[picked]), kind="stable")[:_MOST_COEFFICIENTS])]
    theta, ends = theta[shown], ends[:, shown]
    figure, axes = _figure(6.4, 1.6 + 0.24 * len(shown))
    places, known = np.arange(len(shown)), ~np.isnan(ends[0])
    sizes = np.maximum(np.abs(theta), np.where(np.isfinite(ends), np.abs(ends), 0).max(axis=0))
    axes.set_xlabel("θ, in the units of the data")
    if sizes.max() > _UNREADABLE * sizes[sizes > 1e-10 * sizes.max()].min(initial=np.inf):
        values = axes.secondary_yaxis("right")
        values.set_yticks(places, [f"{value:z#.3g}".rstrip(".") for value in theta])
        values.spines["right"].set_visible(False)
        values.tick_params(length=0)
        units = np.where(sizes > 1e-10 * sizes.max(), sizes, sizes.max())
        theta, ends = theta / units, ends / units
        axes.set(xticks=[0], xlabel="θ, each on a scale of its own")
    axes.axvline(0, color="0.7", linewidth=1)
    seen = np.append(theta, ends[np.isfinite(ends)])
    edges = np.array([seen.min(), seen.max()]) + np.array([-0.1, 0.1]) * (np.ptp(seen) or 1.0)
    axes.hlines(places[known], *ends[:, known].clip(*edges))
    for edge, end, arrow in zip(edges, ends, "<>", strict=True):
        if np.isinf(end).any():  # An open end runs to the edge of the plot.
            axes.plot(np.full(np.isinf(end).sum(), edge), places[np.isinf(end)], arrow, color="C0")
    for mask, fill, label in ((known, "C0", f"with {100 * (1 - alpha):g}% interval"), (~known, "white", "no interval")):
        if mask.any():
            axes.plot(theta[mask], places[mask], "o", color="C0", markerfacecolor=fill, label=label)
    axes.set_yticks(places, [labels[entry][:50] for entry in shown], parse_math=False)
    title = "Coefficients" if len(shown) == len(picked) else f"The {len(shown)} largest of {len(picked):,} coefficients"
    axes.set(title=title, ylim=(len(shown) - 0.5, -0.5))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def cross_validation(model: "Estimator") -> "Figure":
    """Draw the held-out error of each λ and ridge that ``lam="cv"`` tried, and mark the one chosen.

    Parameters
    ----------
    model : FenchelYoung
        An estimator that was fitted with ``lam="cv"``.

    Returns
    -------
    matplotlib.figure.Figure
        The curves, with a band of one standard error across the folds.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import FenchelYoung, ForwardProblem, costs, plots, regions
    >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
    >>> U = np.random.default_rng(0).normal(size=(100, 2))
    >>> model = FenchelYoung(problem, lam="cv", cv=3).fit(U, problem.solve([0.5, -1.0], U))
    >>> plots.cross_validation(model).savefig("cross-validation.png")
    """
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


def decisions(model: "Estimator", U: Any, Y: Any, *, names: Sequence[str] | None = None, **row: Any) -> "Figure":
    """Draw predicted against observed decisions, to see where a model misses.

    Each entry of each row is a point. If all entries are 0 or 1, each entry's share of the rows is drawn instead, and
    a logit's predicted shares are its mean probabilities.

    Parameters
    ----------
    model : Estimator
        A fitted estimator.
    U : array or data frame
        The contexts of n rows, shaped as in the fit.
    Y : array of shape (n, d)
        The decisions that were observed in them.
    names : list of str, optional
        A name for each of the d entries; by default the columns of the fitted ``Y``. Up to 12 get a panel each.
    **row
        The region's per-row keywords.

    Returns
    -------
    matplotlib.figure.Figure
        A scatter plot, in which right predictions lie on the diagonal.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import ForwardProblem, InverseOptimizer, costs, plots, regions
    >>> problem = ForwardProblem(regions.Ball(1), costs.Additive())
    >>> U = np.random.default_rng(0).normal(size=(80, 2))
    >>> Y = problem.solve([0.5, -1.0], U)
    >>> model = InverseOptimizer(problem).fit(U[:50], Y[:50])
    >>> plots.decisions(model, U[50:], Y[50:], names=["east", "north"]).savefig("decisions.png")
    """
    batch = model._bind(U, Y, None, row)
    predicted, observed = model._decide(batch), batch.Y
    names = list(getattr(model, "decision_names_", []) if names is None else names)
    if names and len(names) != observed.shape[1]:
        raise InputError(f"names must name the {observed.shape[1]} entries of a decision, got {len(names)}")
    if all(abs(rows * rows - rows).max() < 1e-9 for rows in (observed, predicted)):
        if model._is_logit():
            predicted = model.predict_mean(U, **row).reshape(observed.shape)
        return shares(column_sums(observed) / batch.n, column_sums(predicted) / batch.n, names or None)
    kept = slice(0, None, max(1, batch.n * observed.shape[1] // _MOST_POINTS))
    x, y = dense(observed[kept]), dense(predicted[kept])
    if not 1 < len(names) <= _MOST_PANELS:
        figure, axes = _figure(4.8, 4.8)
        _scatter(axes, x.ravel(), y.ravel(), names[0] if len(names) == 1 else "Entries of the decisions")
        return figure
    across = 2 if len(names) in (2, 4) else 3
    down = -(-len(names) // across)
    figure = _figure(6.4, 6.4 / across * down + 0.3)[0]
    figure.clear()
    for index, name in enumerate(names):
        _scatter(figure.add_subplot(down, across, index + 1), x[:, index], y[:, index], name)
    return figure


def importances(model: Any, names: Sequence[str] | None = None) -> "Figure":
    """Draw how much each feature matters to a model with boosted trees.

    Parameters
    ----------
    model : BoostedFenchelYoung
        A fitted estimator that had rows to hold out.
    names : list of str, optional
        A name for each feature, that is, for each place on the last axis of ``U``.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each of the 40 foremost features: its share of the held-out loss that shuffling the features adds.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import BoostedFenchelYoung, ForwardProblem, costs, plots, regions
    >>> U = np.random.default_rng(0).uniform(0, 40, (200, 3, 2))  # three rooms, two features of each
    >>> Y = np.eye(3)[np.abs(U[..., 0] - 21).argmin(axis=1)]  # the room nearest to 21 degrees is taken
    >>> model = BoostedFenchelYoung(ForwardProblem(regions.Simplex(), costs.Features())).fit(U, Y)
    >>> plots.importances(model, names=["temperature", "size"]).savefig("importances.png")
    """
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
    model: "Estimator",
    U: Any,
    feature: int | str,
    names: Sequence[str] | None = None,
    *,
    entries: Any = None,
    entry_names: Sequence[str] | None = None,
) -> "Figure":
    """Draw the learned cost against one feature, averaged over the other features.

    Only differences of costs are learned, so each curve is shifted to a mean of 0.

    Parameters
    ----------
    model : Estimator
        A fitted estimator with a ``Matrix`` or ``Features`` cost. Without boosted trees the curve is a line.
    U : array or data frame
        Contexts, shaped as in the fit. They give the feature's range, and the values of the others.
    feature : int or str
        The feature's position on the last axis of ``U``, or its name.
    names : list of str, optional
        A name for each feature. By default they come from the data frame of the fit.
    entries : list of int, optional
        The entries of the decision that get a curve each. By default a ``Matrix`` cost shows the five that change
        most, and a ``Features`` cost one curve for all.
    entry_names : list of str, optional
        A name for each entry of the decision, for the legend.

    Returns
    -------
    matplotlib.figure.Figure
        The curves, from the feature's 1st percentile to its 99th.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import BoostedFenchelYoung, ForwardProblem, costs, plots, regions
    >>> U = np.random.default_rng(0).uniform(0, 40, (200, 3, 1))  # the temperatures of three rooms
    >>> Y = np.eye(3)[np.abs(U[..., 0] - 21).argmin(axis=1)]  # the room nearest to 21 degrees is taken
    >>> model = BoostedFenchelYoung(ForwardProblem(regions.Simplex(), costs.Features())).fit(U, Y)
    >>> plots.cost_curve(model, U, "temperature", names=["temperature"]).savefig("cost-curve.png")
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
        known = entry_names or list(getattr(model, "decision_names_", [])) or model.problem.region.entry_names()
        for entry in np.argsort(-np.ptp(costs, axis=0), kind="stable")[:5] if entries is None else entries:
            axes.plot(grid, costs[:, entry], style, label=known[entry][:40] if known else f"x[{entry}]")
        for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
            text.set_parse_math(False)
    axes.set_xlabel(labels[column][:80], parse_math=False)
    axes.set_ylabel(f"{'cost' if model.problem.sense == 'min' else 'utility'}, less its mean")
    return figure


def shares(observed: ArrayLike, predicted: ArrayLike, names: Sequence[str] | None = None) -> "Figure":
    """Draw each option's predicted share of the market against its observed one.

    Parameters
    ----------
    observed, predicted : array of shape (d,)
        The shares of the d options.
    names : list of str, optional
        A label for each option. Of more than 12, only the largest and those that are predicted worst are labelled.

    Returns
    -------
    matplotlib.figure.Figure
        A scatter plot, in which right predictions lie on the diagonal.

    Examples
    --------
    >>> from fyinv import plots
    >>> plots.shares([0.6, 0.3, 0.1], [0.55, 0.33, 0.12], names=["car", "train", "bus"]).savefig("shares.png")
    """
    x, y = np.asarray(observed, dtype=float), np.asarray(predicted, dtype=float)
    if x.ndim != 1 or x.shape != y.shape or not len(x) or (names is not None and len(names) != len(x)):
        raise InputError("observed, predicted and names must have one entry for each option")
    figure, axes = _figure(4.8, 4.8)
    axes.plot(x, y, "o", alpha=0.6)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=1, zorder=0)
    top = 1.2 * max(x.max(), y.max()) or 1.0
    axes.set(xlim=(-0.02 * top, top), ylim=(-0.02 * top, top), xlabel="observed share", ylabel="predicted share")
    axes.set_title("Shares")
    named = np.arange(len(x) * (names is not None))
    if len(named) > _MOST_LABELS:
        named = np.union1d(np.argsort(-x)[:3], np.argsort(-np.abs(x - y))[:3])
    height = np.inf
    for entry in named[np.argsort(-y[named], kind="stable")]:
        assert names is not None
        height = min(y[entry] - 0.04 * top, height - 0.045 * top)  # below the last label, so that none overlap
        axes.annotate(
            names[entry][:30],
            (x[entry], y[entry]),
            (x[entry] + 0.05 * top, height),
            arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.6, "relpos": (0, 0.5)},
            fontsize=9,
            verticalalignment="center",
            parse_math=False,
        )
    axes.set_ylim(bottom=min(-0.02 * top, height - 0.03 * top))
    return figure


def _scatter(axes: Any, x: np.ndarray, y: np.ndarray, title: str) -> None:
    axes.plot(x, y, ".", alpha=float(np.clip(500 / len(x), 0.15, 0.7)), markeredgewidth=0)
    axes.axline((np.nanmean(x), np.nanmean(x)), slope=1, color="0.6", linewidth=1, zorder=0)
    axes.set(xlabel="observed", ylabel="predicted")
    axes.set_title(title[:30], parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)


def _figure(width: float, height: float) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes
