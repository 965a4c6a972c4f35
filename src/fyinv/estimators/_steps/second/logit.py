"""Noisy discrete choices: the multinomial logit, by maximum likelihood."""

from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.risk import curvature
from fyinv._support.arrays import FloatArray, IntArray, dense, row_dots, row_slices, row_sums, spaced_rows
from fyinv.estimators._optimizers.descent import Local, descend
from fyinv.estimators._steps.second.sandwich import Sandwich
from fyinv.estimators._steps.state import Estimate, Task
from fyinv.estimators._steps.strays import MOST_STRAYS

#: The prior keeps this share of its weight: enough to hold a θ that has no finite estimate, too little to show.
_FAINT_PRIOR = 1e-5
#: A choice that is less likely than e to this power is a stray. Real choosers surprise a logit by far less.
_ABSURD = -40.0
#: The rivals that are kept, in numbers, to tell afterwards which parameters have no finite estimate.
_RIVAL_NUMBERS = 2**23


def is_discrete_choice(batch: Batch) -> bool:
    """Say whether each row picks one option of several, in a region whose entropy is a logit's."""
    region = batch.region
    if region.discrete or region.separable or batch.quadratic > 0 or not region.supports("softmax"):
        return False
    sample = batch.take(spaced_rows(batch.n, 2000))
    counts = row_sums(sample.Y)
    whole = (sample.Y * sample.Y == sample.Y).all(axis=1) & (counts <= 1)
    most = row_sums(sample.region.maximize(np.ones(sample.Y.shape)))
    return bool(whole.mean() > 1 - MOST_STRAYS and (most[whole] <= 1).all() and (most == 1).any())


def fit_logit(task: Task, theta: FloatArray, width: float, fixed_scale: bool) -> Estimate:
    """Return the logit's θ and scale, from a robust fit of both. Without a known part the scale stays as it is."""
    task.centre_prior(theta)
    point = np.append(theta, np.log(width))
    rows = np.flatnonzero(task.weights)
    parts = [rows[part] for part in row_slices(len(rows), task.batch.d + len(theta))]
    strays = [_strays(task, block, point) for block in parts]
    blocks = [
        _Block(task, block[~stray], fixed_scale) for block, stray in zip(parts, strays, strict=True) if not stray.all()
    ]
    task.precision = task.precision * _FAINT_PRIOR

    def evaluate(at: FloatArray) -> Local:
        task.clock()
        sums: list[Any] = [sum(terms) for terms in zip(*(block(at)[:3] for block in blocks), strict=True)]
        return task.with_prior(at, Local(*sums))

    low, high = np.append(task.low, point[-1] - 12), np.append(task.high, point[-1] + 12)
    point, _ = descend(evaluate, point, low, high, steps=100, enough=1e-9)
    sandwich = Sandwich(task, point)
    for block in blocks:
        sandwich.add(block.rows, block.weights, block(point))
    deviations = np.full(task.batch.d, np.exp(point[-1]))
    few = len(rows) * task.batch.d * len(theta) <= _RIVAL_NUMBERS
    return Estimate(
        point[:-1],
        "costs",
        deviations,
        logit=True,
        strays=rows[np.concatenate(strays)],
        covariance=sandwich.covariance(),
        rivals=np.concatenate([block.rivals() for block in blocks]) if few else None,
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
        excess, bent = shares - self.own.Y, jacobian.apply(utilities)
        gradients = np.column_stack(
            [dense(self.framed.pull_each(excess * self.gap)) / level, -row_dots(utilities, excess)]
        )
        hessian = np.empty((len(point), len(point)))
        hessian[:-1, :-1] = curvature(self.framed, jacobian) * (self.gap[0] / level) ** 2
        hessian[-1, :-1] = hessian[:-1, -1] = -self.framed.pull(bent * self.weights[:, None] * self.gap) / level
        if self.fixed_scale:
            gradients[:, -1] = hessian[-1] = hessian[:, -1] = 0.0
        hessian[-1, -1] = self.weights @ row_dots(utilities, bent) + 1e-9
        return Local(
            float(self.weights @ self.surprises(utilities, shares)), self.weights @ gradients, hessian, [gradients]
        )

    def rivals(self) -> FloatArray:
        """Return the slopes of every option, and of choosing none, against the one chosen."""
        region, options = self.own.region, [2 * np.eye(self.own.d)[k] - 1 for k in range(self.own.d)]
        best = [
            region.maximize(np.broadcast_to(scores, self.own.Y.shape)) for scores in (*options, -np.ones(self.own.d))
        ]
        return np.concatenate([dense(self.framed.pull_each((other - self.own.Y) * self.gap)) for other in best])


def _strays(task: Task, rows: IntArray, point: FloatArray) -> np.ndarray:
    block = _Block(task, rows)
    utilities, observed = block.utilities(point), block.own.Y
    impossible = (observed < 0).any(axis=1) | (row_sums(observed) > 1 + 1e-6)
    impossible |= row_sums(observed) < row_sums(block.own.region.maximize(-np.ones(observed.shape))) - 1e-6
    return impossible | (block.surprises(utilities, block.own.region.softmax(utilities)[0]) > -_ABSURD)
