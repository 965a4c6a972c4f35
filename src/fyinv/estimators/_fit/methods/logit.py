"""Choices among alternatives: the multinomial logit, by maximum likelihood."""

from dataclasses import replace

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray, row_dots, row_slices, scale_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.logit import Logit
from fyinv.estimators._fit.methods.annealing import anneal
from fyinv.estimators._fit.result import Estimate
from fyinv.estimators._fit.solvers.newton import Derivatives, Evaluation, Minimum, minimize
from fyinv.estimators._fit.strays import are_strays
from fyinv.estimators._fit.sums import Sums
from fyinv.estimators._fit.task import Task
from fyinv.estimators._inference.choices import (
    among_choosers,
    are_impossible,
    binding_rivals,
    choosers,
    choosers_per_row,
    independent_choosers,
    is_discrete_choice,
    rivals,
    split_rows,
    totals,
)
from fyinv.estimators._inference.covariance import inverse
from fyinv.noise import LogitNoise

#: Other packages report the maximum to many digits.
_TOLERANCE, _STEPS = 1e-9, 100
_METHOD = "Theta maximises the multinomial logit's likelihood, by Newton's method"
_FIXED_WEIGHT = (
    "Scale: a weight that the bounds fix only sets the unit of the others, since the scale of the logit's noise is "
    "estimated. For a weight of 1 in the logit's own units, give the term as an offset."
)
_EXACT_FITS_BETTER = (
    "Choices without noise, with some strays, explain these rows better than the logit does. To fit that, give "
    "noise='none', or 'noise: none' in a problem file."
)


def fit_logit(task: Task, theta: FloatArray) -> Estimate | None:
    """Return the logit from a start at ``theta``, or None if θ can explain every choice, and so has no finite best."""
    rows, own = np.arange(task.batch.n), task.frame.batch
    log_odds = np.where(are_impossible(own), -np.inf, np.inf)
    extreme = np.flatnonzero(~task.is_typical & (log_odds > 0))
    found = _maximum(task, theta, rows[task.is_typical & (log_odds > 0)])
    if len(extreme):
        # Real choosers surprise a logit, so only a row whose context is extreme as well can be a stray.
        log_odds[extreme] = Logit(task, extreme)(found.point).solution[1] + policy.LOGIT_LENIENCE * totals(own)[extreme]
    stray = are_strays(log_odds, task.weights)
    if not stray[extreme].all():
        found = _maximum(task, found.point[:-1], rows[~stray])
    point, blocks = found.point, _blocks(task, rows[~stray])
    estimate = Estimate(point[:-1], LogitNoise(float(np.exp(point[-1]))), _METHOD, rows[stray], found.converged)
    if task.request.noise == "auto" and is_discrete_choice(own):
        hits = np.concatenate([_hits(block, point) for block in blocks])
        if hits.all():
            return None
        estimate.notes = [_EXACT_FITS_BETTER] if _exact_fits_better(task, point, hits.mean()) else []
    if _scale_is_estimated(task) and own.cost.offset is None:
        estimate.notes = [*estimate.notes, _FIXED_WEIGHT]
    _add_evidence(estimate, task, blocks, point)
    return estimate


def _scale_is_estimated(task: Task) -> bool:
    """Say whether a known part of the utilities sets θ's unit. Otherwise the noise's scale does."""
    return task.cost.offset is not None and not task.frame.batch.cost.in_logit_units


def _blocks(task: Task, rows: IntArray) -> list[Logit]:
    return [Logit(task, rows[part]) for part in row_slices(len(rows), task.batch.d + task.cost.size)]


def _maximum(task: Task, theta: FloatArray, rows: IntArray) -> Minimum:
    """Return θ and the logarithm of the scale. It starts near even odds, since a sharp start lies on a flat."""
    task.centre_prior(theta)
    task.precision, blocks = task.precision * policy.FAINT_PRIOR, _blocks(task, rows)
    spread = max(np.ptp(block.utilities(np.append(theta, 0.0)), axis=1).max() for block in blocks)
    level = np.log(spread or task.score_size)
    if task.frame.batch.cost.in_logit_units:
        theta, level = 0 * theta, 0.0

    def criterion(point: FloatArray) -> Evaluation:
        parts = [block(point) for block in blocks]

        def derive() -> Derivatives:
            gradients, hessians, _ = zip(*(part.derivatives for part in parts), strict=True)
            return Derivatives(np.sum(gradients, axis=0), np.sum(hessians, axis=0))

        return Evaluation(sum(part.value for part in parts), derive)

    reach = -np.log(policy.FAINT_PRIOR) if _scale_is_estimated(task) else 0.0
    domain = task.domain((level - reach, level + reach))
    return minimize(task.with_prior(criterion), np.append(theta, level), domain, _TOLERANCE, _STEPS)


def _hits(block: Logit, point: FloatArray) -> np.ndarray:
    """Return a mask of the rows whose choice is the one best alternative."""
    utilities = block.utilities(point)
    sharp = block.own.region.softmax(utilities * 1e9 / (np.abs(utilities).max() or 1.0))[0]
    return row_dots(sharp, block.own.Y) > 0.75


def _exact_fits_better(task: Task, point: FloatArray, hit_rate: float) -> bool:
    """Say whether some of the rows are clearly likelier as exact choices with strays than under the logit."""
    if hit_rate < 1 - policy.MOST_STRAYS:
        return False
    rows = task.sample(policy.START_ROWS)
    block, exact = Logit(task, rows), Task(task.frame, replace(task.request, noise="none"), task.anchor)
    exact.centre_prior(point[:-1])
    candidates = Candidates(exact, rows, point[:-1])
    sharp = anneal(candidates, point[:-1]).sharpest
    # That likelihood is relative to a random pick of the candidates, and bends to about one row for each parameter.
    at_random = -candidates.weights @ np.log(np.diff(candidates.starts))
    return bool(sharp.log_likelihood + at_random - len(sharp.theta) > -block(point).value)


def _add_evidence(estimate: Estimate, task: Task, blocks: list[Logit], point: FloatArray) -> None:
    """Give the estimate its covariances, and what tells which parameters have no finite estimate."""
    own, sums, slopes = task.frame.batch, Sums(task, point), []
    means = np.zeros(own.Y.shape)
    for block in blocks:
        means[block.rows] = block(point).solution[0]
        slopes.append(rivals(block.framed, block.own, means[block.rows], block.gap))
    estimate.noise = LogitNoise(float(np.exp(point[-1])), choosers_per_row(own, means))
    each, estimate.cautions = independent_choosers(own, means, task.request.groups)
    for block in blocks:
        found = block(point).derivatives
        if each is not None:  # A row stands for many choosers, who scatter around its shares as well.
            found = found._replace(by_row=scale_rows(found.by_row, each[block.rows].clip(1) ** -0.5))
            within = among_choosers(block.own.Y, each[block.rows])
            sums.scatter.of_rows += block.derivatives(point, block.own.Y, within).hessian
        sums.add(block.rows, block.weights, found)
    if not _scale_is_estimated(task):
        sums.hessian[-1] = sums.hessian[:, -1] = 0.0
    counted = choosers(own) is not None
    estimate.covariance = sums.covariance(spent=int(counted and task.request.groups is not None))
    estimate.rivals = binding_rivals(slopes)
    if counted or not split_rows(own).any():
        estimate.classical = inverse(sums.hessian)
