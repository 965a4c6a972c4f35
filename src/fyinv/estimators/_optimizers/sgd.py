"""The paper's Algorithm 1: projected stochastic gradient descent with a constant step."""

import numpy as np

from fyinv._core.regularizers import Regularizer
from fyinv._core.risk import Risk
from fyinv._support.arrays import FloatArray
from fyinv.errors import SolverError
from fyinv.estimators._optimizers.fitter import Fit, Fitter
from fyinv.estimators._optimizers.ridge import automatic_ridge, ridge_weights


def sgd(
    fitter: Fitter,
    regularizer: Regularizer,
    ridge: float | None,
    start: FloatArray | None,
    learning_rate: float,
    batch_size: int,
    seed: int,
) -> Fit:
    """Step on the standardised coefficients from 0, until a batch's gradient is within the tolerance.

    The history holds each batch's objective. The automatic ridge follows a running mean of the residual.
    """
    batch, scales, scaling, bounds = fitter.batch, fitter.scales, fitter.batch.scaling, fitter.bounds
    generator, score_scale = np.random.default_rng(seed), fitter.score_scale(regularizer)
    tol = 1e-4 if fitter.tol is None else fitter.tol
    theta = np.zeros(batch.cost.size) if start is None else start
    theta = theta if bounds is None else theta.clip(*bounds)
    eligible = np.arange(batch.n) if batch.weights is None else np.flatnonzero(batch.weights)
    mean_weight = batch.total_weight / len(eligible)
    history, residual, level = [], scales.variance, 0.0
    for _ in range(fitter.max_iter):
        sample = batch.take(generator.choice(eligible, min(batch_size, len(eligible)), replace=False))
        result = Risk(sample, regularizer, [sample]).evaluate(theta)
        share = sample.total_weight / (sample.n * mean_weight)
        residual += 0.1 * (result.residual - residual)
        level = automatic_ridge(batch, scales, score_scale, residual) if ridge is None else ridge
        phi = scaling.standardize(theta)
        shrinkage = ridge_weights(batch, scales, score_scale, level) * phi
        history.append(share * result.value + shrinkage @ phi / 2)
        gradient = share * scaling.standardize_gradient(result.gradient) + shrinkage
        if bounds is None:
            step = scaling.restore(learning_rate * gradient)
        else:
            # Clipping is a projection only under a diagonal metric.
            step = learning_rate * scaling.restore_gradient(gradient) / scaling.column_norms() ** 2
            step = theta - (theta - step).clip(*bounds)
        theta = theta - step if bounds is None else (theta - step).clip(*bounds)
        fitter.tick()
        if not np.abs(phi).max() < 1e12 * score_scale:
            raise SolverError(f"SGD diverged: lower learning_rate (now {learning_rate}), or use solver='auto'")
        if np.linalg.norm(scaling.standardize(step)) <= learning_rate * tol:
            return Fit(theta, level, True, history)
    return Fit(theta, level, False, history)
