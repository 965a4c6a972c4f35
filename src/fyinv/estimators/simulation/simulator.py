"""Decisions under the doubt about θ and under the noise: draw θ, draw the noise, solve."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._support.arrays import Decisions, FloatArray, as_floats, column_sums, dense, stack_rows
from fyinv.errors import InfeasibleError, InputError, UnboundedError
from fyinv.estimators._fit import policy
from fyinv.estimators._inference.evidence import Evidence
from fyinv.noise import DecisionNoise, LogitNoise, NoiseModel, NoNoise

#: What a solve raises under a θ or a noise that the problem does not allow.
_UNSOLVABLE = (InfeasibleError, UnboundedError, InputError)
#: Such a θ moves this far from the estimate instead, in turn, and such a noise is drawn again so often.
_RETREATS, _REDRAWS = (1.0, 0.5, 0.25, 0.1), 20
Summarizer = Callable[[Any], Any] | None


class Linear(NamedTuple):
    """A summary that is linear in the decisions, so that its mean is that of the mean decisions."""

    function: Callable[[Any], Any]

    def __call__(self, decisions: Decisions) -> Any:
        return self.function(decisions)


@dataclass(frozen=True)
class Simulator:
    """A fitted model, as far as simulation needs it. θ is flat, and ``noise`` has no strays."""

    theta: FloatArray
    noise: NoiseModel
    evidence: Evidence | None = None
    bounds: tuple[Any, Any] = (-np.inf, np.inf)
    #: Called after each draw's solves.
    tick: Callable[[], object] = lambda: None
    #: Whether a draw gives the expected decisions under its θ, such as a logit's probabilities.
    expected: bool = False

    def parameters(self, count: int, seed: int) -> Iterator[tuple[FloatArray, NoiseModel]]:
        """Yield draws of θ, each with the noise at a level that goes with it."""
        rng, size = np.random.default_rng([seed, 0]), max(2, policy.BLOCK_NUMBERS // len(self.theta))
        for done in range(0, count, size):
            some = min(size, count - done)
            if self.evidence is None:
                yield from [(self.theta, self.noise)] * some
                continue
            thetas, factors = self.evidence.sample(self.theta, some, rng)
            yield from zip(thetas.clip(*self.bounds), map(self.noise.scaled, factors), strict=True)

    def decisions(self, rows: Any, count: int, seed: int, stream: int = 0) -> Iterator[Decisions]:
        """Yield ``count`` simulated decisions for all the rows. Calls with one seed share their draws of θ."""
        rng = np.random.default_rng([seed, 1, stream])
        for theta, noise in self.parameters(count, seed):
            yield self.mean(rows, theta, noise) if self.expected else self.sample(rows, theta, noise, rng)
            self.tick()

    def sample(self, rows: Any, theta: FloatArray, noise: NoiseModel, rng: np.random.Generator) -> Decisions:
        """Return a decision for each row. Draws under which a row has none, such as a negative cycle, are avoided."""
        try:
            return noise.sample(rows, _checked(rows, theta), rng)
        except _UNSOLVABLE:
            return _redrawn(rows, self._solvable(rows, theta), noise, rng)

    def mean(self, rows: Any, theta: FloatArray, noise: NoiseModel) -> Decisions:
        """Return each row's expected decision, by the noise's formula if it has one."""
        try:
            return noise.mean(rows, _checked(rows, theta), 0)
        except _UNSOLVABLE:
            return noise.mean(rows, self._solvable(rows, theta), 0)

    def _solvable(self, rows: Any, theta: FloatArray) -> FloatArray:
        for share in _RETREATS:
            nearer = self.theta + share * (theta - self.theta)
            try:
                rows.decide(_checked(rows, nearer))
            except _UNSOLVABLE:
                continue
            return nearer
        # If even the estimate fails, the fault is the row's, and the user must hear of it.
        rows.decide(_checked(rows, self.theta))
        return self.theta

    def interval(self, rows: Any, alpha: float, of: Summarizer, count: int, seed: int) -> tuple[Any, Any]:
        """Return the ends that a new draw falls outside with probability ``alpha``, holding only the tails."""
        beyond = _beyond(alpha, count)
        if of is not None:
            values = (_summarized(of, rows.shaped(each)) for each in self.decisions(rows, count, seed))
            return _order_statistics(values, beyond)
        size, ends = max(1, policy.BLOCK_NUMBERS // (4 * beyond * rows.d)), []
        for first in range(0, rows.n, size):
            part = rows.take(np.arange(first, min(first + size, rows.n)))
            found = _order_statistics(map(dense, self.decisions(part, count, seed, first)), beyond)
            ends.append([sparse.csr_array(end) if rows.region.sparse else end for end in found])
        lower, upper = (rows.shaped(stack_rows(parts)) for parts in zip(*ends, strict=True))
        return lower, upper

    def what_if(
        self, rows: Any, changed: Any, move: Callable[[FloatArray], FloatArray], of: Summarizer, count: int, seed: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the expected summary before and after a change, and draws of the error of their difference.

        ``changed`` holds the rows after it, and ``move`` takes θ there. All four simulations of a draw share their
        noise, so only the rows that θ's error flips add to that draw's error.
        """
        exact = _has_formula(self.noise, of)
        copies = 1 if exact else _copies(rows)
        before, after = (_Averager(each, copies, of) for each in (rows, changed))
        moved = replace(self, theta=move(self.theta))

        def expected(theta: FloatArray, noise: NoiseModel, draw: int) -> FloatArray:
            found = []
            for model, side, own in ((self, before, theta), (moved, after, move(theta))):
                rng = np.random.default_rng([seed, 1, draw])
                decisions = model.mean(side.rows, own, noise) if exact else model.sample(side.rows, own, noise, rng)
                found.append(side(decisions))
            return np.array(found)

        estimates, errors = [expected(self.theta, self.noise, 0)], []
        for draw, (theta, noise) in enumerate(self.parameters(count, seed)):
            if draw and not exact:
                estimates.append(expected(self.theta, self.noise, draw))
            if self.evidence is not None:
                errors.append(np.diff(expected(theta, noise, draw) - estimates[-1], axis=0)[0])
            self.tick()
        changes = np.diff(estimates, axis=1)[:, 0]
        # The estimate is itself a mean of simulations, and has their error over the root of their number.
        chance = (changes - changes.mean(axis=0)) / np.sqrt(len(changes))
        first, second = np.mean(estimates, axis=0)
        return first, second, np.array(errors) + chance if errors else np.full((1, len(first)), np.nan)


def affordable_draws(rows: Any, noise: NoiseModel, of: Summarizer) -> int:
    """Return the number of draws for a what-if."""
    least, most = policy.WHAT_IF_DRAWS
    numbers = rows.n * rows.d * (1 if _has_formula(noise, of) else _copies(rows))
    return least if is_expensive(rows) else int(np.clip(policy.WHAT_IF_NUMBERS // numbers, least, most))


def _has_formula(noise: NoiseModel, of: Summarizer) -> bool:
    """Say whether one solve gives the expected summary, with no draws of the noise."""
    is_linear = of is None or isinstance(of, Linear)
    return isinstance(noise.without_strays(), NoNoise | DecisionNoise | LogitNoise if is_linear else NoNoise)


def is_expensive(rows: Any) -> bool:
    """Say whether each row's solve is a call to a solver, an oracle or a search of a large network."""
    return not isinstance(rows, Batch) or rows.region.expensive_solves or not rows.region.supports("perturb")


def error_interval(errors: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
    """Return the ends that a new one of the ``errors`` falls outside with probability ``alpha``, and that hold 0."""
    lower, upper = _order_statistics(errors, _beyond(alpha, len(errors)))
    return np.minimum(lower, 0), np.maximum(upper, 0)


class _Averager:
    """Takes decisions for ``copies`` of some rows to the mean of their summary."""

    def __init__(self, rows: Any, copies: int, of: Summarizer) -> None:
        self.rows, self._own, self._of = rows.take(np.tile(np.arange(rows.n), copies)), rows, of

    def __call__(self, decisions: Decisions) -> FloatArray:
        if self._of is None:
            return column_sums(decisions) / self.rows.n
        n, total = self._own.n, np.zeros(())
        for first in range(0, self.rows.n, n):
            values = _summarized(self._of, self._own.shaped(decisions[first : first + n]))
            total = total + (values.mean(axis=0) if values.shape[:1] == (n,) else values)
        return np.ravel(total) * n / self.rows.n


def _checked(rows: Any, theta: FloatArray) -> FloatArray:
    """Return θ if the attributes of a CVXPY model's parameters allow it."""
    return rows.flatten(theta.reshape(rows.cost.theta_shape))


def _copies(rows: Any) -> int:
    cheap, expensive = policy.AVERAGED_ROWS
    return -(-(expensive if is_expensive(rows) else cheap) // rows.n)


def _redrawn(rows: Any, theta: FloatArray, noise: NoiseModel, rng: np.random.Generator) -> Decisions:
    """Return a sample in which the rows that the noise leaves with no best decision have drawn again."""
    for _ in range(_REDRAWS if rows.n == 1 else 1):
        try:
            return noise.sample(rows, theta, rng)
        except UnboundedError:
            continue
    if rows.n == 1:
        return rows.decide(theta)
    return stack_rows([_redrawn(rows.take(half), theta, noise, rng) for half in np.array_split(np.arange(rows.n), 2)])


def _summarized(of: Callable[[Any], Any], decisions: Decisions) -> FloatArray:
    values = of(decisions)
    return as_floats("the result of 'of'", dense(values) if sparse.issparse(values) else values)


def _beyond(alpha: float, count: int) -> int:
    """Return k such that a new draw is below the kth least of ``count`` with probability at most ``alpha`` / 2."""
    return max(1, int(alpha / 2 * (count + 1) + 1e-9))


def _order_statistics(values: Iterable[FloatArray], k: int) -> tuple[FloatArray, FloatArray]:
    """Return the kth least and the kth greatest value of each entry, holding at most 4 k of the arrays."""
    held, count = np.zeros(0), 0
    for each in values:
        held = held if count else np.empty((*np.shape(each), 4 * k))
        held[..., count], count = each, count + 1
        if count == 4 * k:
            held.sort(axis=-1)
            held[..., k : 2 * k], count = held[..., -k:], 2 * k
    held[..., :count].sort(axis=-1)
    return held[..., k - 1].copy(), held[..., count - k].copy()
