"""The perturbed Fenchel-Young loss on the candidates, for normal noise in the costs, over θ and the noise's level.

Its gradient is linear in the observed decisions, so errors in those do not bias it.
"""

import numpy as np

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, row_dots, scale_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.kernels import perturbed_softmax
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.candidate_logit import LOGISTIC, sums_by
from fyinv.estimators._fit.criteria.homogeneous import at_point, coefficients, design
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation
from fyinv.estimators._fit.strays import winsorize


def perturbed_loss(
    candidates: Candidates, weights: FloatArray, origin: FloatArray, shape: FloatArray, pairs: int
) -> Criterion:
    """Return the loss in (θ, log level), where the scores have noise of level × ``shape``, in antithetic ``pairs``.

    Under ``shape`` a typical lead of one option over another has a deviation of 1.
    """
    batch, owners, starts = candidates.batch, candidates.owners, candidates.starts
    choices = np.arange(len(candidates.observed))
    # This puts the loss on the scale of a log-likelihood, and separate choices each on that of its own noise.
    units = LOGISTIC / (np.ones(len(choices)) if candidates.per_row == 1 else 2 * np.tile(shape, batch.n))
    scores = batch.scores(origin)
    terms = scale_rows(design(candidates.slopes, candidates.worth(scores)), units[owners])
    moves = winsorize(batch.Y).reshape(candidates.observed.shape) - candidates.points[starts[:-1]]
    observed = design(candidates.pulled(moves, choices), row_dots(candidates.by_choice(scores), moves))
    observed = sums_by(choices // candidates.per_row, units, observed, batch.n)
    rng = candidates.task.random(5, int(candidates.rows[0]))
    draws = candidates.by_choice(shape)[:, :, None] * rng.standard_normal((*candidates.observed.shape, pairs))
    noise = np.zeros((len(owners), 2 * pairs))
    for entry in range(candidates.width):
        noise[:, :pairs] += (candidates.moves[:, entry] * units[owners] / policy.SOFTNESS)[:, None] * draws[
            owners, entry
        ]
    noise[:, pairs:] = -noise[:, :pairs]
    option_rows = owners // candidates.per_row

    def evaluate(point: FloatArray) -> Evaluation:
        beta = coefficients(point, origin)
        totals, shares, tied, densities = perturbed_softmax(
            terms @ beta / policy.SOFTNESS, noise, starts, policy.SOFTNESS
        )

        def derive() -> Derivatives:
            leads = terms[tied[:, 0]] - terms[tied[:, 1]]
            hessian = outer_sum(leads, densities * weights[option_rows[tied[:, 0]]] / policy.SOFTNESS)
            return at_point(sums_by(option_rows, shares, terms, batch.n) - observed, hessian, weights, beta)

        losses = policy.SOFTNESS * totals.reshape(batch.n, -1).sum(axis=1) - observed @ beta
        return Evaluation(float(weights @ losses), derive)

    return evaluate
