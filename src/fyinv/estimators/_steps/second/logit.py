"""Noisy discrete choices: the multinomial logit, by maximum likelihood."""

from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.risk import curvature
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, row_slices, row_sums, scale_rows, spaced_rows
from fyinv.estimators._inference.choices import (
    among_choosers,
    binding_rivals,
    choosers,
    independent_choosers,
    rivals,
    shares_out,
    split_rows,
    totals,
)
from fyinv.estimators._optimizers.descent import Local, descend
from fyinv.estimators._steps.second.sandwich import Sandwich
from fyinv.estimators._steps.state import Estimate, Task
from fyinv.estimators._steps.strays import MOST_STRAYS
from fyinv.regions.jacobian import Jacobian

#: The prior keeps this share of its weight: enough to hold a θ that has no finite estimate, too little to show.
_FAINT_PRIOR = 1e-7
#: A choice is a stray if one of its features varies this many times more than most rows' do, as a mistyped one would,
#: and if the other rows make it less likely than e to this power. Real choosers surprise a logit by far less.
_FAR_OUT, _ABSURD = 10.0, -40.0
#: Real choosers can look sharp in part. Sharp choices with strays must therefore miss at most this share of the rows,
#: and beat the logit's log-likelihood by this much in all, by one for each parameter, and by this much for each row.
_MOST_MISSED, _EVIDENCE, _EVIDENCE_A_ROW = 0.15, 3.0, 0.05


def is_discrete_choice(batch: Batch) -> bool:
    """Say whether each row picks one option of several, in a region whose entropy is a logit's."""
    if not shares_out(batch) or batch.quadratic > 0:
        return False
    sample = batch.take(spaced_rows(batch.n, 2000))
    whole = (sample.Y * sample.Y == sample.Y).all(axis=1) & (row_sums(sample.Y) <= 1)
    most = totals(sample)
    return bool(whole.mean() > 1 - MOST_STRAYS and (most[whole] <= 1).all() and (most == 1).any())


def are_shares(batch: Batch, scale_free: bool) -> bool:
    """Say whether the rows are counts or shares of many choices. No linear objective splits a total otherwise."""
    return batch.quadratic == 0 and (
        choosers(batch) is not None or (scale_free and split_rows(batch).mean() > MOST_STRAYS)
    )


def logit_instead(task: Task, theta: FloatArray, scale_free: bool) -> Estimate | None:
    """Return the logit if ``theta`` leaves choices unexplained, unless calling those strays fits clearly better.

    Few rows, or a few kinds of row, give too little evidence of noise in the costs, and a logit is the usual account.
    """
    if not is_discrete_choice(task.frame.batch):
        return None
    block = _Block(task, task.sample(20_000))
    utilities = block.utilities(np.append(theta, 0.0))
    region, weights = block.own.region, block.weights
    chances = row_dots(region.softmax(utilities * 1e9 / (np.abs(utilities).max() or 1.0))[0], block.own.Y)
    if (chances > 0.75).all():
        return None
    guess = row_dots(region.softmax(0 * utilities)[0], block.own.Y)
    rates = np.geomspace(1e-4, MOST_STRAYS, 30)
    sharp = max(weights @ np.log(np.maximum((1 - rate) * chances + rate * guess, 1e-6)) for rate in rates)
    logit = fit_logit(task, theta, scale_free)
    assert logit.deviations is not None
    shares = region.softmax(block.utilities(np.append(logit.theta, np.log(logit.deviations[0]))))[0]
    smooth = weights @ np.log(np.maximum(row_dots(shares, block.own.Y), 1e-6))
    needed = _EVIDENCE + len(theta) + _EVIDENCE_A_ROW * weights.sum()
    return None if sharp > smooth + needed and 1 - np.average(chances, weights=weights) <= _MOST_MISSED else logit


def fit_logit(task: Task, theta: FloatArray, fixed_scale: bool) -> Estimate:
    """Return the logit's θ and scale, from a start at ``theta``. Without a known part, the scale is not estimated."""
    rows = np.flatnonzero(task.weights)
    strays = np.concatenate([block.impossible() for block in _blocks(task, rows, fixed_scale)])
    far = _far_out(task, rows) & ~strays
    point = _maximised(task, theta, rows[~strays & ~far], fixed_scale)
    if far.any():
        strays[far] = np.concatenate([block.absurd(point) for block in _blocks(task, rows[far], fixed_scale)])
        point = point if strays[far].all() else _maximised(task, point[:-1], rows[~strays], fixed_scale)
    deviations = np.full(task.batch.d, np.exp(point[-1]))
    estimate = Estimate(point[:-1], "costs", deviations, logit=True, strays=rows[strays])
    _add_evidence(estimate, task, _blocks(task, rows[~strays], fixed_scale), point)
    return estimate


def _blocks(task: Task, rows: IntArray, fixed_scale: bool) -> list["_Block"]:
    parts = row_slices(len(rows), task.batch.d + task.cost.size)
    return [_Block(task, rows[part], fixed_scale) for part in parts]


def _far_out(task: Task, rows: IntArray) -> np.ndarray:
    """Return a mask of the rows in which the known scores, or a feature, vary far more among the options than usual."""
    far, units = np.zeros(task.batch.n, bool), np.eye(task.cost.size)
    for unit in (None, *units):
        scores = task.batch.scores(0 * units[0]) if unit is None else task.batch.push(unit)
        spreads = np.ptp(np.ascontiguousarray(scores.T), axis=0)
        if len(usual := spreads[spreads > 1e-9 * spreads.max()]):
            far |= spreads > _FAR_OUT * np.quantile(usual, 1 - MOST_STRAYS)
    return far[rows] & (far[rows].mean() <= MOST_STRAYS)


def _maximised(task: Task, theta: FloatArray, rows: IntArray, fixed_scale: bool) -> FloatArray:
    """Return θ and the logarithm of the scale. It starts near even odds, since a sharp start lies on a flat."""
    task.centre_prior(theta)
    task.precision, blocks = task.precision * _FAINT_PRIOR, _blocks(task, rows, fixed_scale)
    width = max(np.ptp(block.utilities(np.append(theta, 0.0)), axis=1).max() for block in blocks) or task.score_size
    point = np.append(theta, np.log(width))

    def evaluate(at: FloatArray) -> Local:
        task.clock()
        sums: list[Any] = [sum(terms) for terms in zip(*(block(at)[:3] for block in blocks), strict=True)]
        return task.with_prior(at, Local(*sums))

    # The prior's units come from all rows, so a stray's feature would make it strong beside what the others say.
    prior = task.precision.diagonal()
    said = (evaluate(point).hessian.diagonal()[:-1] - prior) / prior.clip(1e-300)
    fainter = np.sqrt(np.where(said > _FAINT_PRIOR, said * _FAINT_PRIOR, 1.0).clip(max=1))
    task.precision = task.precision * np.outer(fainter, fainter)
    low, high = np.append(task.low, point[-1] - 12), np.append(task.high, point[-1] + 12)
    return descend(evaluate, point, low, high, steps=100, enough=1e-9)[0]


def _add_evidence(estimate: Estimate, task: Task, blocks: list["_Block"], point: FloatArray) -> None:
    """Give the estimate its covariances, and what tells which parameters have no finite estimate."""
    own = task.frame.batch
    sandwich, counted, slopes, means = Sandwich(task, point), choosers(own), [], np.zeros(own.Y.shape)
    for block in blocks:
        means[block.rows] = block.own.region.softmax(block.utilities(point))[0]
        slopes.append(rivals(block.framed, block.own, means[block.rows], block.gap))
    each, estimate.cautions = independent_choosers(own, means, task.groups)
    for block in blocks:
        local = block(point)
        if each is not None:
            local = local._replace(details=[scale_rows(local.details[0], each[block.rows].clip(1) ** -0.5)])
            sandwich.scatter += block.curvature(point, among_choosers(block.own.Y, each[block.rows]))
        sandwich.add(block.rows, block.weights, local)
    # The usual correction is for few groups. Choices that stand alone have none, as in other programs for logits.
    corrected = task.groups is not None and (task.groups.max() + 1 < own.n or counted is not None)
    estimate.covariance, estimate.rivals = sandwich.covariance(corrected), binding_rivals(slopes)
    if counted is not None or not split_rows(own).any():
        estimated = np.append(np.ones(len(point) - 1), not blocks[0].fixed_scale)
        estimate.classical = sandwich.bread() * np.outer(estimated, estimated)


class _Block:
    """The negative log-likelihood of some rows, in θ and the logarithm of the noise's scale."""

    def __init__(self, task: Task, rows: IntArray, fixed_scale: bool = False) -> None:
        self.rows, self.weights, self.fixed_scale = rows, task.weights[rows], fixed_scale
        self.framed, self.own = task.batch.take(rows), task.frame.batch.take(rows)
        #: The user's 0 and 1 in the frame.
        self.gap = 1 / task.frame.scales

    def utilities(self, point: FloatArray) -> FloatArray:
        return np.broadcast_to(self.framed.scores(point[:-1], np.exp(-point[-1])) * self.gap, self.own.Y.shape)

    def surprises(self, utilities: FloatArray, shares: FloatArray) -> FloatArray:
        return row_dots(utilities, shares - self.own.Y) - self.own.region.negentropy(shares)

    def __call__(self, point: FloatArray) -> Local:
        utilities, level = self.utilities(point), np.exp(point[-1])
        shares, jacobian = self.own.region.softmax(utilities)
        excess = shares - self.own.Y
        of_scale = np.zeros(len(excess)) if self.fixed_scale else -row_dots(utilities, excess)
        gradients = np.column_stack([dense(self.framed.pull_each(excess * self.gap)) / level, of_scale])
        hessian = self.curvature(point, jacobian, utilities)
        if self.fixed_scale:
            hessian[-1, -1] = self.weights @ row_dots(utilities, jacobian.apply(utilities))
        hessian[-1, -1] += 1e-9
        return Local(
            float(self.weights @ self.surprises(utilities, shares)), self.weights @ gradients, hessian, [gradients]
        )

    def curvature(self, point: FloatArray, jacobian: Jacobian, utilities: FloatArray | None = None) -> FloatArray:
        """Return the sum of the rows' matrices ``jacobian``, as a form in θ and the logarithm of the scale."""
        utilities, level = self.utilities(point) if utilities is None else utilities, np.exp(point[-1])
        form = np.zeros((len(point), len(point)))
        form[:-1, :-1] = curvature(self.framed, jacobian) * (self.gap[0] / level) ** 2
        if not self.fixed_scale:
            bent = jacobian.apply(utilities)
            form[-1, :-1] = form[:-1, -1] = -self.framed.pull(bent * self.weights[:, None] * self.gap) / level
            form[-1, -1] = self.weights @ row_dots(utilities, bent)
        return form

    def impossible(self) -> np.ndarray:
        """Return a mask of the rows that are neither a choice nor shares."""
        observed, most = self.own.Y, totals(self.own)
        slack = np.where(row_sums(1.0 * (observed > 0)) > 1, 0.03 * most, 1e-6)  # Shares may have been rounded.
        least, sums = row_sums(self.own.region.maximize(-np.ones(observed.shape))), row_sums(observed)
        return (observed < 0).any(axis=1) | (sums > most + slack) | (sums < least - slack)

    def absurd(self, point: FloatArray) -> np.ndarray:
        """Return a mask of the rows whose choosers the logit at ``point`` all but rules out."""
        utilities = self.utilities(point)
        return self.surprises(utilities, self.own.region.softmax(utilities)[0]) > -_ABSURD * totals(self.own)
