"""The perturbed Fenchel-Young loss on the candidates, for normal noise in the costs, over θ and the noise's level.

Its gradient is linear in the observed decisions, so errors in those do not bias it.
"""

import numpy as np
from scipy.special import ndtr

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, row_dots
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.kernels import perturbed_softmax
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.candidate_logit import LOGISTIC, sums_by
from fyinv.estimators._fit.criteria.homogeneous import at_point, coefficients, design, from_scores
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation
from fyinv.estimators._fit.strays import winsorize
from fyinv.regions.jacobian import DiagonalJacobian


def perturbed_loss(
    candidates: Candidates, weights: FloatArray, origin: FloatArray, shape: FloatArray, pairs: int
) -> Criterion:
    """Return the loss in (θ, log level), where the scores have noise of level × ``shape``, in antithetic ``pairs``.

    Under ``shape`` a typical lead of one option over another has a deviation of 1.
    """
    if candidates.batch.region.separable:
        return _separable_loss(candidates, weights, origin, shape)
    batch, owners, starts = candidates.batch, candidates.owners, candidates.starts
    scores = batch.scores(origin)
    # The factor puts the loss on the scale of a log-likelihood, where the prior has its proper weight.
    terms = LOGISTIC * design(candidates.slopes, candidates.worth(scores))
    moves = LOGISTIC * (winsorize(batch.Y) - candidates.points[starts[:-1]])
    observed = design(candidates.pulled(moves, np.arange(batch.n)), row_dots(scores, moves))
    rng = candidates.task.random(5, int(candidates.rows[0]))
    draws = np.array([candidates.worth(shape * rng.standard_normal(batch.Y.shape)) for _ in range(pairs)])
    noise = np.ascontiguousarray(np.vstack([draws, -draws]).T) * (LOGISTIC / policy.SOFTNESS)

    def evaluate(point: FloatArray) -> Evaluation:
        beta = coefficients(point, origin)
        totals, shares, tied, densities = perturbed_softmax(
            terms @ beta / policy.SOFTNESS, noise, starts, policy.SOFTNESS
        )

        def derive() -> Derivatives:
            leads = terms[tied[:, 0]] - terms[tied[:, 1]]
            hessian = outer_sum(leads, densities * weights[owners[tied[:, 0]]] / policy.SOFTNESS)
            return at_point(sums_by(owners, shares, terms, batch.n) - observed, hessian, weights, beta)

        losses = policy.SOFTNESS * totals - observed @ beta
        return Evaluation(float(weights @ losses), derive)

    return evaluate


def _separable_loss(candidates: Candidates, weights: FloatArray, origin: FloatArray, shape: FloatArray) -> Criterion:
    """Where each entry has only its two ends, the mean over the noise has a formula."""
    batch = candidates.batch.reweighted(weights * LOGISTIC / 2)
    low, high = (candidates.points[end::2].reshape(batch.Y.shape) for end in (0, 1))
    width, observed, at_origin = high - low, winsorize(batch.Y) - low, np.broadcast_to(batch.scores(origin), low.shape)

    def evaluate(point: FloatArray) -> Evaluation:
        z = batch.scores(point[:-1], np.exp(-point[-1])) / shape
        excess, density = width * ndtr(z) - observed, width * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

        def derive() -> Derivatives:
            jacobian = DiagonalJacobian(density / shape**2)
            found = from_scores(batch, at_origin, excess / shape, jacobian, coefficients(point, origin))
            return found._replace(by_row=found.by_row * LOGISTIC / 2)

        return Evaluation(float(batch.weights @ (z * excess + density).sum(axis=1)), derive)

    return evaluate
