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
    overdispersion,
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
_FAINT_PRIOR = 1e-5
#: A choice that is less likely than e to this power is a stray. Real choosers surprise a logit by far less.
_ABSURD = -40.0
#: Sharp choices with some strays must beat the logit by this log-likelihood, and by one more for each parameter.
_EVIDENCE = 3.0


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


def fit_shares(task: Task, theta: FloatArray, scale_free: bool) -> Estimate:
    """Return the logit from a start at which it says little, so that no row passes for a stray."""
    task.centre_prior(theta)
    spread = np.ptp(_Block(task, task.sample(2000)).utilities(np.append(theta, 0.0)), axis=1).max()
    return fit_logit(task, theta, spread or task.score_size, scale_free, robust=False)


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
    logit = fit_shares(task, theta, scale_free)
    assert logit.deviations is not None
    shares = region.softmax(block.utilities(np.append(logit.theta, np.log(logit.deviations[0]))))[0]
    smooth = weights @ np.log(np.maximum(row_dots(shares, block.own.Y), 1e-6))
    return None if sharp > smooth + _EVIDENCE + len(theta) else logit


def fit_logit(task: Task, theta: FloatArray, width: float, fixed_scale: bool, robust: bool = True) -> Estimate:
    """Return the logit's θ and scale, from a robust fit of both. Without a known part the scale stays as it is."""
    task.centre_prior(theta)
    point = np.append(theta, np.log(width))
    rows = np.flatnonzero(task.weights)
    parts = [rows[part] for part in row_slices(len(rows), task.batch.d + len(theta))]
    strays = [_strays(task, block, point if robust else None) for block in parts]
    blocks = [
        _Block(task, block[~stray], fixed_scale) for block, stray in zip(parts, strays, strict=True) if not stray.all()
    ]
    precision, task.precision = task.precision, task.precision * _FAINT_PRIOR

    def evaluate(at: FloatArray) -> Local:
        task.clock()
        sums: list[Any] = [sum(terms) for terms in zip(*(block(at)[:3] for block in blocks), strict=True)]
        return task.with_prior(at, Local(*sums))

    low, high = np.append(task.low, point[-1] - 12), np.append(task.high, point[-1] + 12)
    point, _ = descend(evaluate, point, low, high, steps=100, enough=1e-9)
    own = task.frame.batch
    sandwich, counted, slopes, means = Sandwich(task, point), choosers(own), [], np.zeros(own.Y.shape)
    task.precision = precision
    for block in blocks:
        means[block.rows] = block.own.region.softmax(block.utilities(point))[0]
        slopes.append(rivals(block.framed, block.own, means[block.rows], block.gap))
    caution = overdispersion(own, means) if counted is not None and task.groups is None else None
    # With totals of their own, the rows' scatter is on the right scale and allows for markets that vary more.
    by_choosers = counted is not None and task.groups is None and not (caution and (counted != 1).any())
    for block in blocks:
        local = block(point)
        if by_choosers and counted is not None:
            most = counted[block.rows]
            local = local._replace(details=[scale_rows(local.details[0], most.clip(1) ** -0.5)])
            sandwich.scatter += block.curvature(point, among_choosers(block.own.Y, most))
        sandwich.add(block.rows, block.weights, local)
    estimated = np.append(np.ones(len(theta)), not fixed_scale)
    has_likelihood = counted is not None or not split_rows(own).any()
    return Estimate(
        point[:-1],
        "costs",
        np.full(task.batch.d, np.exp(point[-1])),
        logit=True,
        strays=rows[np.concatenate(strays)],
        # The usual correction is for few groups. Rows that stand alone have none, as in other programs for logits.
        covariance=sandwich.covariance(
            corrected=task.groups is not None and (task.groups.max() + 1 < own.n or counted is not None)
        ),
        rivals=binding_rivals(slopes),
        classical=sandwich.bread() * np.outer(estimated, estimated) if has_likelihood else None,
        cautions=(caution,) if caution and by_choosers else (),
    )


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


def _strays(task: Task, rows: IntArray, point: FloatArray | None) -> np.ndarray:
    """Return a mask of the rows that are no choice, or that are absurd at ``point``."""
    block = _Block(task, rows)
    observed, most = block.own.Y, totals(block.own)
    slack = np.where(row_sums(1.0 * (observed > 0)) > 1, 0.03 * most, 1e-6)  # Shares may have been rounded.
    impossible = (observed < 0).any(axis=1) | (row_sums(observed) > most + slack)
    impossible |= row_sums(observed) < row_sums(block.own.region.maximize(-np.ones(observed.shape))) - slack
    if point is None:
        return impossible
    utilities = block.utilities(point)
    return impossible | (block.surprises(utilities, block.own.region.softmax(utilities)[0]) > -_ABSURD)
