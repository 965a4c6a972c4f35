"""What a fit's report says of its weights: errors, tests, intervals, ratios, and the likelihood's statistics."""

import math
import warnings
from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np

from fyinv._support.faults import BootstrapNeededError
from fyinv.commands._applying import log_likelihood
from fyinv.commands._choices import null_log_likelihood
from fyinv.commands._inputs import say, warn
from fyinv.commands._trees import has_trees
from fyinv.errors import FitWarning, FyinvError, InputError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes

_COLUMNS = ("std_error", "lower", "upper", "z", "p_value")
_METHODS = {
    "hessian": "The errors are the classical ones, from the likelihood's curvature.",
    "sandwich": "The intervals allow for noise of uneven size (sandwich errors).",
    "likelihood": "The intervals span the weights that the rows make likely.",
    "bootstrap": "The intervals come from refits to resampled rows (the bootstrap).",
}


def weights_and_ratios(model: Any, layout: Layout, rows: Rows, options: Namespace, may_refit: bool) -> dict[str, Any]:
    """Return each weight and each ratio by name, with its interval where the estimator gives one, and the notes."""
    estimates, names = np.ravel(getattr(model, "theta_", [])).tolist(), layout.names()
    summary, notes = _summary(model, layout, rows, options, may_refit)
    cautions = list(getattr(summary, "cautions", ()))
    summary = None if options.intervals is False else summary
    columns = {key: summary.table[key].tolist() if summary else [math.nan] * len(estimates) for key in _COLUMNS}
    weights = [
        {"name": names[index], "estimate": estimates[index]} | {key: values[index] for key, values in columns.items()}
        for index in (layout.listed_weights() if estimates else ())
    ]
    if effects := estimates[len(weights) :]:
        kept = f"{np.count_nonzero(effects):,} of {len(effects):,} are not 0, and are in the model"
        notes.append(f"Effects of single edges: {kept if any(effects) else 'all are 0, since none helped'}.")
    if layout.ratios() and has_trees(model):
        notes.append("No ratios: with trees, what one feature is worth in another depends on their values.")
    ratios: list[dict[str, Any]] = []
    relative: list[dict[str, Any]] = []
    if estimates and not has_trees(model):
        for name, (top, bottom, factor) in layout.ratios().items():
            ratios.append({"name": name} | _ratio(estimates, summary, top, bottom, factor))
            if math.isinf(ratios[-1]["lower"]):
                notes.append(f"{name} has no bounds, because {names[bottom]} may be 0.")
        if (base := _base(model, layout, weights)) is not None:
            relative = [
                {"name": names[index], "of": names[base]} | _ratio(estimates, summary, index, base)
                for index in layout.listed_weights()
            ]
    return {"weights": weights, "ratios": ratios, "relative": relative, "notes": notes, "cautions": cautions}


def _ratio(estimates: list[float], summary: Any, top: int, bottom: int, factor: float = 1.0) -> dict[str, float]:
    if summary and top != bottom:
        return dict(summary.ratio(top, bottom, factor=factor)[["estimate", *_COLUMNS]])
    return {"estimate": factor * estimates[top] / (estimates[bottom] or math.nan)} | dict.fromkeys(_COLUMNS, math.nan)


def _base(model: Any, layout: Layout, weights: list[dict[str, Any]]) -> int | None:
    """Return the weight in whose units the routes' others are best read: the first that is clearly a cost."""
    if not isinstance(layout, Routes):
        return None
    for index, weight in zip(layout.listed_weights(), weights, strict=True):
        if -model.problem.sign * weight["estimate"] > 0 and not weight["lower"] <= 0 <= weight["upper"]:
            return index
    return None


def _summary(model: Any, layout: Layout, rows: Rows, options: Namespace, may_refit: bool) -> tuple[Any, list[str]]:
    """Return the model's summary, if it has one and one is wanted, and the notes. Warn of what must not be missed."""
    is_classical = options.errors == "classical"
    if is_classical and (not hasattr(model, "summary") or rows.groups is not None or rows.sampling is not None):
        raise InputError("--errors classical needs a logit, with neither 'group' nor 'sampling_weight'")
    # On a network where the fit had to give up, the exact projections behind its intervals would not end either.
    gave_up = model.status_ == "not_converged" and model.problem.region.sparse and not options.intervals
    if not hasattr(model, "summary") or gave_up:
        return None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        summary, notes = _measured(
            model, layout, options, "hessian" if is_classical else "auto" if may_refit else "sandwich"
        )
    messages = [str(each.message) for each in caught if each.category is FitWarning]
    for message in (*messages, *getattr(summary, "cautions", ())):
        warn(message.rstrip("."))
    if options.intervals is False:
        return summary, list(getattr(summary, "cautions", ()))
    return summary, notes


def _measured(model: Any, layout: Layout, options: Namespace, method: str) -> tuple[Any, list[str]]:
    if options.intervals is False:
        with suppress(FyinvError):  # A weight with no finite estimate is worth a warning in any case.
            if isinstance(layout, Choices) and model._is_logit():
                return model.summary(names=layout.names(), method="sandwich"), []
        return None, []
    say(options, "Estimating the intervals (--no-intervals skips this).")
    try:
        summary = model.summary(names=layout.names(), method=method)
    except FyinvError as error:
        if method == "hessian":
            raise InputError(f"--errors classical: {error.cause}") from None
        can_refit = isinstance(error, BootstrapNeededError)
        advice = ". --intervals bootstraps them, at the cost of 30 fits or more." if can_refit else ""
        return None, [f"No intervals: {error.cause}{advice}"]
    return summary, ([_METHODS[summary.method]] if summary.method in _METHODS else []) + summary.notes


def likelihoods(model: Any, layout: Layout, rows: Rows) -> dict[str, float | None]:
    """Return a logit's log-likelihood, that of equal shares, and the criteria that follow; else None."""
    found: dict[str, float | None] = dict.fromkeys(("null_log_likelihood", "rho_squared", "aic", "bic"))
    if (fitted := log_likelihood(model, layout, rows)) is not None and hasattr(model, "theta_"):
        if not has_trees(model):
            count = _free_weights(model)
            found |= {"aic": 2 * count - 2 * fitted, "bic": count * math.log(rows.importance.sum()) - 2 * fitted}
        if isinstance(layout, Choices) and (null := null_log_likelihood(rows)):
            found |= {"null_log_likelihood": null, "rho_squared": 1 - fitted / null}
    return {"log_likelihood": fitted} | found


def _free_weights(model: Any) -> int:
    """Count the weights that equal bounds do not fix, and the logit's scale where a default fit estimates that."""
    bounds = getattr(model, "bounds", None) or (None, None)
    low, high = (np.resize(np.array(side, dtype=float), model.theta_.size) for side in bounds)
    sets_scale = hasattr(model, "logit_") and not model.problem.cost.in_logit_units and np.any(low[low == high])
    return int(np.sum(low != high) + sets_scale)
