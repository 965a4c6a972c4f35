"""The ratio of two weights, such as a value of time, with its interval."""

import numpy as np
from scipy.special import ndtri

from fyinv._support.arrays import FloatArray

#: A denominator with fewer standard errors than this between it and 0 skews the ratio too much for the delta method.
_STEADY = 4.0


def from_covariance(pair: FloatArray, covariance: FloatArray, alpha: float) -> tuple[float, float, float]:
    """Return the delta method's standard error, and its interval or Fieller's, which may be the whole line."""
    (top, bottom), z = pair, -ndtri(alpha / 2)
    slopes = np.array([1, -top / bottom]) / bottom
    error = float(np.sqrt(np.maximum(slopes @ covariance @ slopes, 0.0)))
    if not bottom**2 < _STEADY**2 * covariance[1, 1]:
        return error, top / bottom - z * error, top / bottom + z * error
    (c, b), (_, a) = np.outer(pair, pair) - z**2 * covariance
    if not a > 0:
        return error, -np.inf, np.inf
    half = np.sqrt(max(b * b - a * c, 0.0))
    return error, (b - half) / a, (b + half) / a


def from_draws(draws: FloatArray, alpha: float) -> tuple[float, float, float]:
    """Return the deviation and the quantiles of the draws' ratios; the whole line if the denominator may be 0."""
    ratios, levels = draws[:, 0] / draws[:, 1], [alpha / 2, 1 - alpha / 2]
    low, high = np.quantile(ratios, levels) if np.prod(np.quantile(draws[:, 1], levels)) > 0 else (-np.inf, np.inf)
    return float(ratios.std()), low, high
