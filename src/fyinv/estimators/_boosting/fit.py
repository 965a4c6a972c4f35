"""The boosted fit: a trial on part of the rows says how many trees help, and then all rows grow that many."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._support.arrays import FloatArray, IntArray, row_dots, shallow_copy
from fyinv.errors import UnboundedError
from fyinv.estimators._boosting.cost import inputs_of, with_trees
from fyinv.estimators._boosting.loss import Loss, highest_score
from fyinv.estimators._boosting.rounds import Tree, best_factor, grow
from fyinv.estimators._boosting.trees import Trees
from fyinv.estimators._fit.clock import Clock, OutOfTimeError
from fyinv.estimators.splitting import paired_z, shuffled_units

#: One row or group in so many is held out, and fewer than the least number of them prove nothing.
_HELD_OUT, _LEAST_HELD_OUT = 5, 10
#: The trial ends when so many trees in a row have not lowered the held-out loss by this share of all that it gained.
_PATIENCE, _WORTHWHILE, _MOST_TREES = 30, 0.005, 500
#: Trees are kept if held-out rows prefer them by this many standard errors, as chance does once in a hundred times.
#: Where the costs are linear, even a few needless trees can multiply a small regret.
_EVIDENCE = 2.33
#: Oracle calls for each row that bring its pool of vertices near enough to a new point.
_PASSES = 3


def split(batch: Batch, groups: IntArray | None, seed: int) -> tuple[IntArray, IntArray] | None:
    """Return the rows of the trial and those held out, whole groups at a time, or None if there are too few."""
    rows = np.arange(batch.n) if batch.weights is None else np.flatnonzero(batch.weights)
    places = shuffled_units(rows, groups, np.random.default_rng([seed, 8]))
    held = places < round((places.max() + 1) / _HELD_OUT)
    return (rows[~held], rows[held]) if held.sum() >= _LEAST_HELD_OUT and not held.all() else None


class Booster:
    """Boosts the linear fit ``theta`` on some ``rows``. ``logit_scale`` is 0 unless that fit is a logit."""

    def __init__(self, frame: Frame, rows: IntArray, theta: FloatArray, logit_scale: float) -> None:
        batch, self.frame, self.theta = frame.batch.take(rows), frame, theta
        self.batch, self.loss, self._scores = batch, Loss(frame, rows, logit_scale > 0), batch.scores(theta)
        factor = 1 / (logit_scale or 1.0)
        if not logit_scale and batch.quadratic == 0:
            factor = best_factor(self.loss, self._scores * self.loss.units)
        #: What turns scores into the points at which the loss is evaluated.
        self.units = np.broadcast_to(factor * self.loss.units, batch.d)
        self.ceiling = highest_score(batch, self._scores)
        self.grown: list[Tree] = []

    def trees(self, clock: Clock) -> Iterator[Trees]:
        """Yield each new tree, whose values are costs."""
        inputs, units = inputs_of(self.batch.cost), self.units
        # A leaf that serves all entries gives them the same cost, which is another point in each one's units.
        sizes = units.reshape(inputs.shape[1], -1)
        unit = np.sqrt(np.mean(sizes**2, axis=0))
        rounds = grow(
            self.loss, self._scores * units, inputs, (sizes / unit).ravel(), self.ceiling * units, self.frame.seed
        )
        for features, limits, values in rounds:
            self.grown.append((features, limits, self.batch.sign * values / unit))
            yield Trees.of(self.grown[-1:])
            clock()


@dataclass
class Trial:
    """How many trees the held-out rows want, whether time ran out first, and the features' importances."""

    count: int
    cut_short: bool
    importances: FloatArray
    #: The held-out loss after each tree, from none on.
    history: FloatArray


def run_trial(booster: Booster, held: IntArray, groups: IntArray | None, clock: Clock) -> Trial:
    """Grow trees until the ``held`` rows stop gaining, and keep them if those rows' decisions are then better."""
    judge = _Judge(booster, held)
    scores, inputs = judge.batch.scores(booster.theta), inputs_of(judge.batch.cost)
    history, count, cut_short = [judge.loss.mean(judge.losses(scores))], 0, True
    with suppress(OutOfTimeError):
        for tree in islice(booster.trees(clock), _MOST_TREES):
            scores = scores + judge.batch.sign * tree.apply(inputs)
            history.append(judge.loss.mean(judge.losses(scores, passes=1)))
            if history[-1] < history[count] - _WORTHWHILE * (history[0] - history[count]) - 1e-12:
                count = len(history) - 1
            if len(history) > count + _PATIENCE:
                break
        cut_short = False
    if count and not judge.prefers(count, None if groups is None else groups[held]):
        count = 0
    return Trial(count, cut_short, judge.importances(count), np.array(history))


class _Judge:
    """Measures the linear fit and its first trees on the held-out rows."""

    def __init__(self, booster: Booster, held: IntArray) -> None:
        self.booster, self.held, self.batch = booster, held, booster.frame.batch.take(held)
        self.loss = Loss(booster.frame, held, booster.loss.logit)

    def losses(self, scores: FloatArray, passes: int = _PASSES) -> FloatArray:
        return self.loss(np.minimum(scores, self.booster.ceiling) * self.booster.units, passes).losses

    def _boosted(self, batch: Batch, count: int) -> Batch:
        return with_trees(batch, Trees.of(self.booster.grown[:count]), self.booster.ceiling)

    def prefers(self, count: int, groups: IntArray | None) -> bool:
        """Say whether so many trees are clearly better than none: by a logit's likelihood, or by exact decisions."""
        try:
            gains = self.loss.weights * (self._errors(self.batch) - self._errors(self._boosted(self.batch, count)))
        except UnboundedError:
            return False
        units = np.arange(len(gains)) if groups is None else np.unique(groups, return_inverse=True)[1]
        return paired_z(np.bincount(units, gains).astype(np.float64), None) > _EVIDENCE

    def _errors(self, batch: Batch) -> FloatArray:
        theta, frame = self.booster.theta, self.booster.frame
        if self.loss.logit:
            return self.losses(batch.scores(theta))
        x = batch.decide(theta)
        if not frame.is_identity:
            x = (x - frame.centre[self.held % len(frame.centre)]) / frame.scales
        return row_dots(x - self.loss.Y, x - self.loss.Y)

    def importances(self, count: int) -> FloatArray:
        """Return each feature's share of the rises in the loss when its values are shuffled, one feature at a time."""
        generator, U = np.random.default_rng([self.booster.frame.seed, 9]), self.batch.cost.U

        def mean_loss(contexts: FloatArray) -> float:
            batch = shallow_copy(self.batch)
            batch.cost = shallow_copy(batch.cost)
            batch.cost.U = contexts
            return self.loss.mean(self.losses(self._boosted(batch, count).scores(self.booster.theta)))

        rises, usual = np.zeros(U.shape[-1]), mean_loss(U)
        for feature in range(len(rises)):
            changed = U.copy()
            # Whole rows change places, so that a feature that only marks an option counts for nothing.
            changed[..., feature] = generator.permutation(U[..., feature], axis=int(self.batch.cost.shared))
            rises[feature] = 0.0 if (changed == U).all() else max(mean_loss(changed) - usual, 0.0)
        return rises / (rises.sum() or 1.0)
