"""The automatic ridge, which gives the risk a minimum and fades with the sample size and the noise."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray
from fyinv.estimators._optimizers.objective import DataScales

# Noise tilts the risk by about σ/√n, so this holds θ within a few score scales wherever the risk is flat.
_STRENGTH = 0.35


def automatic_ridge(batch: Batch, scales: DataScales, score_scale: float, residual: float) -> float:
    """Return 0.35 σ / (√n · ``score_scale``), where σ² is the mean squared residual per entry.

    0-1 decisions cannot tilt the risk, so for them it also fades with the share of variance left unexplained.
    """
    unexplained = min(residual / scales.variance, 1.0)
    share = max(unexplained**1.5, 1e-4) if scales.binary else max(unexplained**0.5, 1e-3)
    return _STRENGTH * share * float(np.sqrt(scales.variance / (batch.d * batch.total_weight))) / score_scale


def ridge_weights(batch: Batch, scales: DataScales, score_scale: float, ridge: float) -> FloatArray:
    """Return each coefficient's ridge. An intercept gets only enough to stay finite.

    That is the automatic ridge, and far less for 0-1 decisions, which no noise has pushed out of the region.
    """
    spared = min(ridge, automatic_ridge(batch, scales, score_scale, scales.variance * (0.01 if scales.binary else 1)))
    return np.where(batch.scaling.intercepts, spared, ridge)
