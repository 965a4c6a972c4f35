"""The ratio of two weights, such as a value of time, with its interval."""

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.estimators._inference.evidence import critical_value, quantile_interval

#: A denominator with fewer standard errors than this between it and 0 skews the ratio too much for the delta method.
_STEADY = 4.0


def from_covariance(
    pair: FloatArray, covariance: FloatArray, alpha: float, freedom: float
) -> tuple[float, float, float]:
    """Return the delta method's standard error, and its interval or Fieller's, which may be the whole line."""
    (top, bottom), z = pair, critical_value(alpha, freedom)
    slopes = np.array([1, -top / bottom]) / bottom
    error = float(np.sqrt(np.maximum(slopes @ covariance @ slopes, 0.0)))
    if not bottom**2 < _STEADY**2 * covariance[1, 1]:
        return error, top / bottom - z * error, top / bottom + z * error
    (c, b), (_, a) = np.outer(pair, pair) - z**2 * covariance
    if not a > 0:
        return error, -np.inf, np.inf
    half = np.sqrt(max(b * b - a * c, 0.0))
    return error, (b - half) / a, (b + half) / a


def from_draws(draws: FloatArray, alpha: float, freedom: float) -> tuple[float, float, float]:
    """Return the deviation and the quantiles of the draws' ratios; the whole line if the denominator may be 0."""
    ratios, signed = draws[:, 0] / draws[:, 1], np.prod(quantile_interval(draws[:, 1], alpha, freedom)) > 0
    low, high = quantile_interval(ratios, alpha, freedom) if signed else (-np.inf, np.inf)
    return float(ratios.std()), low, high
