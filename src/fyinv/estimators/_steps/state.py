"""What the steps of the default fit hand on to each other: the task, the clock and the estimate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._core.framed import FramedCost
from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, IntArray, row_dots, spaced_rows
from fyinv.estimators._optimizers.descent import Local

#: The prior's deviation, in typical scores. It only holds what the rows leave open, so it is wide.
_PRIOR_WIDTH = 1.5


class OutOfTimeError(Exception):
    """The time limit has passed. The estimator catches it, and keeps the best θ so far."""


class Clock:
    """Counts progress, keeps the best θ so far, and ends the fit at its time limit."""

    def __init__(self, limit: float | None, show: Callable[[], object] = lambda: None) -> None:
        self.deadline = np.inf if limit is None else monotonic() + limit
        self.best: FloatArray | None = None
        #: What the steps have added to the user's θ.
        self.origin: FloatArray | float = 0.0
        self._show = show

    def __call__(self) -> None:
        self._show()
        if monotonic() > self.deadline:
            raise OutOfTimeError


@dataclass
class Estimate:
    """What a step has found. Arrays over θ are in the coordinates of its ``Task``."""

    theta: FloatArray
    #: "none", "costs", "decisions" or "both".
    noise: str
    #: The deviation of each entry's score in the frame, if the costs are noisy.
    deviations: FloatArray | None = None
    #: Whether that noise is a logit's.
    logit: bool = False
    strays: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    #: θ's uncertainty, as draws, one a row, or as a covariance, which may end with the logarithm of the noise's level.
    covariance: FloatArray | None = None
    draws: FloatArray | None = None
    #: A row a for each rival decision: it gains a·δ on the chosen one when θ moves by δ.
    rivals: FloatArray | None = None
    converged: bool = True
    #: A logit's classical covariance, and what its user must be warned of.
    classical: FloatArray | None = None
    cautions: tuple[str, ...] = ()


class Task:
    """The rows in a frame, the bounds on the free parameters, and a weak prior around a first estimate.

    ``anchor`` is NaN but for the entries of θ that are fixed. It and ``bounds`` are in the user's units.
    """

    def __init__(
        self,
        frame: Frame,
        anchor: FloatArray,
        bounds: tuple[FloatArray, FloatArray],
        groups: IntArray | None,
        clock: Clock,
    ) -> None:
        self.frame, self.groups, self.clock = frame, groups, clock
        self._anchor, self.limits = anchor, bounds
        self.batch: Batch = frame.rows(anchor)
        assert isinstance(self.batch.cost, FramedCost)
        self.cost: FramedCost = self.batch.cost
        self.low, self.high = map(self.cost.part, bounds)
        self.weights = np.ones(self.batch.n) if self.batch.weights is None else self.batch.weights

    @property
    def bounds(self) -> tuple[FloatArray, FloatArray] | None:
        """The bounds as the optimisers of the convex risk take them."""
        return (self.low, self.high) if np.isfinite([self.low, self.high]).any() else None

    def within(self, frame: Frame, anchor: FloatArray | None = None) -> "Task":
        """Return the same task in another frame, or with other entries fixed."""
        return Task(frame, self._anchor if anchor is None else anchor, self.limits, self.groups, self.clock)

    def random(self, *stream: int) -> np.random.Generator:
        """Return a generator that depends on the seed and these numbers alone."""
        return np.random.default_rng([self.frame.seed, *stream])

    def sample(self, most: int) -> IntArray:
        """Return up to ``most`` rows that have weight, drawn at random, since tables are often sorted or periodic."""
        rows = np.flatnonzero(self.weights)
        return rows if len(rows) <= most else np.sort(self.random(2).choice(rows, most, replace=False))

    def keep(self, theta: FloatArray) -> None:
        """Record the best θ so far, and stop if time is up."""
        self.clock.best = self.cost.whole(theta)
        self.clock()

    def centre_prior(self, theta: FloatArray) -> None:
        """Put the prior around ``theta``, as wide as the scores there are large."""
        moves = self.frame.moves
        rows = np.resize(spaced_rows(self.batch.n, 1000), max(len(moves), min(self.batch.n, 1000)))
        cost, moves = self.cost.take(rows), np.resize(moves, (len(rows), self.batch.d))
        parts = [cost.costs(theta), cost.costs(0 * theta)]
        fitted, known = (float(np.sqrt(np.mean(row_dots(part, moves) ** 2))) for part in parts)
        total = max(fitted, known, self.batch.quadratic * np.sqrt(self.batch.d)) or 1.0
        #: The size of a typical entry's score, leaving out what no decision depends on.
        self.score_size = (fitted or total) / np.sqrt(self.batch.d)
        spreads, sizes = parts[0].std(axis=0), np.abs(parts[0]).mean(axis=0)
        spreads = np.where(spreads > 1e-9 * sizes, spreads, sizes)
        #: How much each entry's score varies, beside the others'.
        self.entry_sizes = np.maximum(spreads / (np.sqrt(np.mean(spreads**2)) or 1.0), 1e-4)
        root = self.batch.scaling.standardize(np.eye(len(theta)))
        self.centre = theta
        self.precision = outer_sum(root, None) * len(theta) / (_PRIOR_WIDTH * total) ** 2

    def with_prior(self, point: FloatArray, local: Local) -> Local:
        """Add the prior to an objective whose first coordinates are θ."""
        size = len(self.centre)
        pull = self.precision @ (point[:size] - self.centre)
        gradient, hessian = local.gradient.copy(), local.hessian.copy()
        gradient[:size] += pull
        hessian[:size, :size] += self.precision
        return Local(local.value + float(pull @ (point[:size] - self.centre)) / 2, gradient, hessian, local.details)
