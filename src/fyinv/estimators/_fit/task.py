"""What a method is given: the rows in a frame, the bounds, and a weak prior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._core.framed import FramedCost
from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, IntArray, row_dots, spaced_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Domain, Evaluation

Limits = tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class Request:
    """What the user asked for, beside the rows. ``bounds`` are on the user's θ, and groups are numbered from 0."""

    bounds: Limits
    clock: Clock
    seed: int = 0
    groups: IntArray | None = None
    noise: str = "auto"
    #: Which entries of Y were recorded, if not all were. The others hold a stand-in.
    seen: np.ndarray | None = None
    #: A first guess at the user's θ.
    start: FloatArray | None = None

    def take(self, rows: IntArray) -> "Request":
        """Return the request for some of the rows."""
        groups = None if self.groups is None else np.unique(self.groups[rows], return_inverse=True)[1]
        return replace(self, groups=groups, seen=None if self.seen is None else self.seen[rows])


class Task:
    """The rows in a frame, whose θ holds only the entries that the bounds leave free, in units of their own."""

    def __init__(self, frame: Frame, request: Request, anchor: FloatArray | None = None) -> None:
        """``anchor`` is NaN but for the entries of the user's θ that are held. By default, equal bounds hold them."""
        self.frame, self.request, self.clock = frame, request, request.clock
        self.anchor = fixed_entries(request.bounds) if anchor is None else anchor
        self.batch: Batch = frame.rows(self.anchor)
        assert isinstance(self.batch.cost, FramedCost)
        self.cost: FramedCost = self.batch.cost
        self.low, self.high = map(self.cost.part, request.bounds)
        self.weights = self.batch.row_weights
        #: Vertices that the start has found, and the row of each.
        self.known_vertices = np.zeros((0, self.batch.d)), np.zeros(0, np.int64)
        #: How many rows measure the size of the scores.
        self.measured_rows = min(policy.START_ROWS, 1 + policy.BLOCK_NUMBERS // self.batch.d)

    @property
    def bounds(self) -> Limits | None:
        """The bounds as the optimisers of the convex risk take them."""
        return (self.low, self.high) if np.isfinite([self.low, self.high]).any() else None

    def domain(self, *others: tuple[float, float]) -> Domain:
        """Return the bounds of θ, followed by those of any other coordinates."""
        lows, highs = np.reshape(others, (-1, 2)).T
        return Domain(np.append(self.low, lows), np.append(self.high, highs))

    def random(self, *stream: int) -> np.random.Generator:
        """Return a generator that depends on the seed and these numbers alone."""
        return np.random.default_rng([self.frame.seed, *stream])

    @cached_property
    def shuffled(self) -> IntArray:
        """The rows in a random order, since tables are often sorted or periodic."""
        return self.random(2).permutation(self.batch.n)

    @cached_property
    def is_typical(self) -> np.ndarray:
        """A mask of the rows whose context is not extreme."""
        return np.bincount(self.frame.typical, minlength=self.batch.n) > 0

    def sample(self, most: int) -> IntArray:
        """Return up to ``most`` of the typical rows."""
        return np.sort(self.shuffled[self.is_typical[self.shuffled]][:most])

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[IntArray]:
        """Yield the shuffled rows from ``start`` to ``stop``, ``size`` at a time."""
        rows = np.sort(self.shuffled[start:stop])
        for first in range(0, len(rows), size):
            self.clock()
            yield rows[first : first + size]

    def keep(self, theta: FloatArray) -> None:
        """Record the best θ so far, and stop if time is up."""
        self.clock.best = self.cost.whole(theta)
        self.clock()

    def centre_prior(self, theta: FloatArray) -> None:
        """Put the prior around ``theta``, as wide as the scores there are large."""
        moves, rows = self.frame.moves, self.frame.typical[spaced_rows(len(self.frame.typical), self.measured_rows)]
        rows = np.resize(rows, max(len(moves), len(rows)))
        cost, moves = self.cost.take(rows), np.resize(moves, (len(rows), self.batch.d))
        fitted, known = (float(np.sqrt(np.mean(row_dots(cost.costs(at), moves) ** 2))) for at in (theta, 0 * theta))
        total = max(fitted, known, self.batch.quadratic * np.sqrt(self.batch.d)) or 1.0
        #: The size of a typical entry's score, leaving out what no decision depends on.
        self.score_size = (fitted or total) / np.sqrt(self.batch.d)
        root = self.batch.scaling.standardize(np.eye(len(theta)))
        self.centre = theta
        self.precision = outer_sum(root, None) * len(theta) / (policy.PRIOR_WIDTH * total) ** 2

    def with_prior(self, criterion: Criterion) -> Criterion:
        """Add the prior to a criterion whose first coordinates are θ."""
        size = len(self.centre)

        def penalized(point: FloatArray) -> Evaluation:
            self.clock()
            found, offset = criterion(point), point[:size] - self.centre
            pull = self.precision @ offset

            def derive() -> Derivatives:
                gradient, hessian = found.derivatives.gradient.copy(), found.derivatives.hessian.copy()
                gradient[:size] += pull
                hessian[:size, :size] += self.precision
                return Derivatives(gradient, hessian, found.derivatives.by_row)

            return Evaluation(found.value + float(pull @ offset) / 2, derive, found.solution, found)

        return penalized


def fixed_entries(bounds: Limits) -> FloatArray:
    """Return the value of each entry of θ that its bounds fix, and NaN for the others."""
    return np.where(bounds[0] == bounds[1], bounds[0], np.nan)
