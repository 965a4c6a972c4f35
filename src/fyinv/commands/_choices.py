"""What the commands add for discrete choices: accuracy with fair ties, likelihoods, and the market's shares."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from fyinv.estimators.simulation.simulator import Linear
from fyinv.files.layouts.base import Rows
from fyinv.files.layouts.choices import Choices
from fyinv.tables.output import Columns

#: Alternatives whose utilities differ by less than this share of the largest are tied.
_TIE = 1e-12


def unlike_a_logit(model: Any) -> list[str]:
    """Say how a default fit differs from the logit of all rows, which is what its user expects."""
    doubts = []
    if getattr(model, "noise_source_", "") == "none":
        doubts.append(
            "this is no logit: the weights explain the choices without noise, so only their ratios have a meaning. "
            "With few choices that can be chance"
        )
    if count := len(getattr(model, "strays_", ())):
        cure = "'estimator: {regularizer: entropy, lam: 1, ridge: 0}' gives the logit of all"
        doubts.append(f"{count:,} of the choices are discounted as strays; {cure}")
    return doubts


def best_options(model: Any, layout: Choices, rows: Rows) -> np.ndarray:
    """Return each alternative's share of the prediction, shape (n, d): tied ones split it evenly."""
    utilities = layout.probabilities(model, rows)
    if utilities is None and hasattr(model, "theta_") and np.shape(model.theta_) == rows.U.shape[2:]:
        utilities = model.problem.sign * (rows.U @ model.theta_)
    if utilities is None:
        return np.asarray(model.predict(rows.U, **rows.per_row))
    sizes = np.abs(utilities).max(axis=1, keepdims=True)
    utilities = np.where(rows.per_row["available"], utilities, -np.inf)
    best = utilities >= utilities.max(axis=1, keepdims=True) - _TIE * sizes
    return best / best.sum(axis=1, keepdims=True)


def choice_accuracy(model: Any, layout: Choices, rows: Rows) -> dict[str, Any]:
    """Return the measures for a chooser drawn at random, and a tie broken at random."""
    hits = float(np.average((best_options(model, layout, rows) * rows.Y).sum(axis=1), weights=rows.importance))
    return {"exact_pct": 100 * hits, "decision_error": max(2 * (1 - hits), 0.0)}


def choice_log_likelihood(rows: Rows, probabilities: np.ndarray) -> float:
    """Return the log-likelihood of the choices."""
    return float(rows.importance @ xlogy(rows.Y, probabilities.clip(1e-300)).sum(axis=1))


def null_log_likelihood(rows: Rows) -> float:
    """Return the log-likelihood if all available alternatives were equally likely."""
    return -float(rows.importance @ np.log(rows.per_row["available"].sum(axis=1)))


def predicted_shares(model: Any, layout: Choices, rows: Rows) -> dict[str, float]:
    """Return each alternative's share of the market: its mean probability, if the model has those."""
    probabilities = layout.probabilities(model, rows)
    return layout.by_alternative(rows, best_options(model, layout, rows) if probabilities is None else probabilities)


def market_shares(layout: Choices, rows: Rows) -> Linear:
    """Return what takes the rows' choices to each alternative's share of the market, shape (1, alternatives)."""
    return Linear(lambda choices: np.array([list(layout.by_alternative(rows, choices).values())]))


def market(model: Any, layout: Choices, rows: Rows) -> Columns:
    """Return the table of ``predict --shares``."""
    shares = predicted_shares(model, layout, rows)
    columns = [("alternative", np.array(list(shares), object)), ("share", np.array(list(shares.values())))]
    columns.append(("total", columns[1][1] * rows.importance.sum()))
    if rows.Y is not None:
        columns.append(("observed_share", np.array(list(layout.by_alternative(rows, rows.Y).values()))))
    return columns
