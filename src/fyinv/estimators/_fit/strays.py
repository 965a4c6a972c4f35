"""The one rule for strays, and the guards that keep extreme values from steering a start.

A row either follows the noise model or is a stray. Each method gives every row's *log-odds*: its log-likelihood under
the model, or a working substitute, less that as a stray.
"""

import numpy as np
from scipy.special import expit, logit

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, IntArray, column_quantiles, row_slices, spaced_rows
from fyinv.estimators._fit import policy

#: The upper quartile of χ² with one degree of freedom.
_QUARTILE = 1.323
_EM_STEPS = 12


def stray_rate(log_odds: FloatArray, weights: FloatArray) -> float:
    """Return the share of strays that is likeliest under its prior, or the prior's own unless the rows object."""
    rate, log_odds = policy.MOST_STRAYS, log_odds.clip(-700, 700)
    for _ in range(_EM_STEPS):
        expected = weights @ expit(logit(rate) - log_odds)
        rate = min((expected + policy.PRIOR_STRAYS) / (weights.sum() + policy.PRIOR_ROWS), policy.MOST_STRAYS)
    least = policy.PRIOR_STRAYS / (weights.sum() + policy.PRIOR_ROWS)
    gain = weights @ (mixture_terms(log_odds, rate) - mixture_terms(log_odds, least))
    return float(rate if gain > policy.EVIDENCE**2 / 2 else least)


def are_strays(log_odds: FloatArray, weights: FloatArray) -> np.ndarray:
    """Return a mask of the rows that are more likely strays than not."""
    return log_odds < logit(stray_rate(log_odds, weights))


def mixture_terms(log_odds: FloatArray, rate: float) -> FloatArray:
    """Return each row's log-likelihood, less that as a stray, when this share of the rows are strays."""
    return np.logaddexp(log_odds + np.log1p(-rate), np.log(rate))


def residual_log_odds(squares: FloatArray, usual: float) -> FloatArray:
    """Return working log-odds for squared residuals whose upper quartile is ``usual``.

    An ordinary one has the tail of a single normal entry, which more entries only lighten. A stray's is of any order.
    """
    ratios = np.maximum(squares * (_QUARTILE / usual), 1.0)
    return (np.log(ratios / (2 * np.pi)) - ratios) / 2 + np.log(policy.STRAY_RANGE)


def usual_square(squares: FloatArray, weights: FloatArray, most: float = policy.MOST_STRAYS) -> float:
    """Return the largest squared residual once the share ``most`` is left out: by default, the upper quartile."""
    order = np.argsort(squares, kind="stable")
    quartile = squares[order[np.searchsorted(np.cumsum(weights[order]), (1 - most) * weights.sum())]]
    return max(float(quartile), policy.EXACT**2)


def outlying(squares: FloatArray, weights: FloatArray, most: float = policy.MOST_STRAYS) -> np.ndarray:
    """Return a mask of the strays, judged by their squared residuals."""
    return are_strays(residual_log_odds(squares, usual_square(squares, weights, most)), weights)


def winsorize(decisions: FloatArray) -> FloatArray:
    """Return framed decisions with extreme cells pulled in, so that no one cell can move a linear gradient far."""
    sample = decisions[spaced_rows(len(decisions), policy.BLOCK_ROWS)]
    low, middle, high = column_quantiles(sample, [0.1, 0.5, 0.9])
    reach = np.maximum(policy.WINSOR_REACH, 2 * (high - low))
    return decisions.clip(middle - reach, middle + reach)


def typical_rows(batch: Batch) -> IntArray:
    """Return the rows with no extreme value in their context. The others still count, but measure no spread."""
    if batch.cost.shared:
        return np.arange(batch.n)

    def contexts(rows: IntArray | slice) -> FloatArray:
        cost = batch.cost.take(rows)
        features = cost.U.reshape(len(cost.U), -1)
        return features if cost.offset is None or cost.offset is cost.U else np.hstack([features, cost.offset])

    sample = contexts(spaced_rows(batch.n, policy.BLOCK_ROWS))
    middle = column_quantiles(sample, [0.5])[0]
    departures = np.sort(np.abs(sample - middle), axis=0)
    moved = np.sum(departures > 1e-9 * np.abs(middle), axis=0)
    # The upper quartile of the departures that are not 0, so that a rare category is not extreme.
    usual = np.where(moved > 0, departures[len(sample) - 1 - moved // 4, np.arange(len(middle))], np.inf)
    parts = row_slices(batch.n, len(middle))
    ratios = np.concatenate([(np.abs(contexts(part) - middle) / usual).max(axis=1) for part in parts])
    return np.flatnonzero(ratios <= max(policy.EXTREME_CONTEXT, np.quantile(ratios, 1 - policy.MOST_STRAYS)))
