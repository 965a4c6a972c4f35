"""The automatic ridge, which gives the risk a minimum and fades with the sample size and the noise."""

import numpy as np

from fyinv._arrays import FloatArray
from fyinv.estimators._objective import DataScales
from fyinv.problem import Batch

# Noise tilts the risk by about σ/√n, so this holds θ within a few score scales wherever the risk is flat.
_STRENGTH = 0.35
_LEAST_RESIDUAL = 1e-6


def automatic_ridge(batch: Batch, scales: DataScales, score_scale: float, residual: float) -> float:
    """Return 0.35 σ / (√n · ``score_scale``), where σ² is the mean squared residual per entry."""
    bounded = min(max(residual, _LEAST_RESIDUAL * scales.variance), scales.variance)
    return _STRENGTH * float(np.sqrt(bounded / (batch.d * batch.total_weight))) / score_scale


def ridge_weights(batch: Batch, scales: DataScales, score_scale: float, ridge: float) -> FloatArray:
    """Return each coefficient's ridge. An intercept gets only enough to stay finite.

    That is the automatic ridge, and far less for 0-1 decisions, which no noise has pushed out of the region.
    """
    spared = min(ridge, automatic_ridge(batch, scales, score_scale, 0.0 if scales.binary else scales.variance))
    return np.where(batch.scaling.intercepts, spared, ridge)
