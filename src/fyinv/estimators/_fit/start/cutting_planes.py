"""A start for a large model. The convex fit's projections would take more solves than all the rest of the fit."""

import numpy as np

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import Decisions, FloatArray, IntArray, dense, row_dots
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.kernels import argmax, softmax
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.candidate_logit import sums_by
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation, minimize
from fyinv.estimators._fit.task import Task

#: The rounds end once so many in a row have not cut the shortfall by the share ``ALIKE``.
_PATIENCE, _MOST_ROUNDS = 5, 40


def cutting_planes(task: Task, rows: IntArray, theta: FloatArray) -> FloatArray:
    """Return a θ under which the observed decisions give up little. Each round adds the best ones as rivals."""
    task.centre_prior(theta)
    candidates = Candidates(task, rows, theta)
    candidates.seek_observed(theta)
    best, least, waited, reach = theta, np.inf, 0, 0.25
    for _ in range(_MOST_ROUNDS):
        observed = argmax(-row_dots(candidates.residuals, candidates.residuals), candidates.starts)[candidates.owners]
        known = candidates.worth(candidates.batch.scores(0 * theta))
        slopes, known = candidates.slopes - candidates.slopes[observed], known - known[observed]
        shortfalls = np.maximum.reduceat(slopes @ theta + known, candidates.starts[:-1])
        shortfall = float(np.average(shortfalls, weights=candidates.weights))
        waited = 0 if shortfall < (1 - policy.ALIKE) * least else waited + 1
        # Few rivals leave the minimum far off, so the next θ goes only part of the way there.
        reach = min(1.5 * reach, 0.5) if shortfall < least else reach / 2
        best, least = (theta, shortfall) if shortfall < least else (best, least)
        task.keep(best)
        if waited == _PATIENCE or np.median(shortfalls) <= 1e-9 * task.score_size:
            break
        softness = policy.MARGIN * least
        loss = _soft_shortfall(candidates, slopes / softness, known / softness)
        theta = best + reach * (minimize(task.with_prior(loss), best, task.domain(), policy.ALIKE).point - best)
        candidates.probe([candidates.batch.scores(theta)], theta)
    task.known_vertices = candidates.points, rows[candidates.owners]
    return best


def _soft_shortfall(candidates: Candidates, slopes: Decisions, known: FloatArray) -> Criterion:
    """Return the sum over the rows of the log-sum-exp of what each option gains on the observed one."""
    owners, weights = candidates.owners, candidates.weights

    def evaluate(theta: FloatArray) -> Evaluation:
        totals, shares = softmax(slopes @ theta + known, candidates.starts)

        def derive() -> Derivatives:
            means = dense(sums_by(owners, shares, slopes, len(weights)))
            return Derivatives(weights @ means, outer_sum(slopes, weights[owners] * shares) - outer_sum(means, weights))

        return Evaluation(float(weights @ totals), derive)

    return evaluate
