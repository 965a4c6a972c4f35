"""Least squares between observed and optimal decisions, which noise in the decisions does not bias."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from fyinv._support.arrays import FloatArray, shallow_copy
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.criteria.mean_distance import mean_distance
from fyinv.estimators._fit.models.task import ROUNDING, ModelTask
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation, Minimum, attempt

#: So faint a pull towards the observation only breaks ties, in its favour.
TIES = 1e-7
_MOST_TIES = 12


class Distance:
    """The mean squared distance from ``target``, each entry weighted by ``precision`` and each row by ``weights``."""

    def __init__(self, task: ModelTask, target: FloatArray, weights: FloatArray, precision: Any = 1.0) -> None:
        self.task, self.target, self.weights, self.pull = task, target, weights, TIES
        self.count = float(weights @ task.seen.sum(axis=1))
        self.precision = precision
        self._roots = task.seen * np.sqrt(precision) / task.scales
        self._last: Any = None

    def under(self, pull: float) -> Self:
        """Return the same distance for decisions that are pulled this much towards the target."""
        other = shallow_copy(self)
        other.pull = pull
        return other

    def residuals(self, here: Evaluation) -> FloatArray:
        """Return the weighted residuals, shape (n, d)."""
        return (here.solution.x - self.target) * self._roots

    def __call__(self, point: FloatArray) -> Evaluation:
        programs = self.task.programs(point)
        solution = self._last = self.task.pulled(programs, self.task.anchor(self.target), self.pull, self._last)
        residuals, shares = (solution.x - self.target) * self._roots, self.weights / self.count

        def derive() -> Derivatives:
            slopes = self._slopes(programs, solution)
            weighted = 2 * slopes * shares[:, None, None]
            return Derivatives(np.tensordot(residuals, weighted, 2), np.tensordot(weighted, slopes, ([0, 1], [0, 1])))

        return Evaluation(float(shares @ np.sum(residuals**2, axis=1)), derive, solution)

    def _slopes(self, programs: Any, solution: Any) -> FloatArray:
        return programs.observed(programs.derivative(solution)) * self._roots[:, :, None]

    def minimize(self, point: FloatArray, steps: int = policy.NEWTON_STEPS) -> Minimum:
        """Return a local minimum by Gauss-Newton steps."""
        return self.task.minimize(self, point, self.task.free, 10 * policy.LEAST_GAIN / self.count, steps)

    def flat(self, point: FloatArray, here: Evaluation) -> Any:
        """Return a mask of the free entries whose small changes move no decision, or make one jump at a tie."""
        sizes = np.maximum(self.task.units, np.abs(point))
        moves = np.sqrt(here.derivatives.hessian.diagonal()) * sizes
        return self.task.free & ((moves < policy.EXACT / 10) | ((moves > 1e-2 / TIES) & ~self.task.is_limit))

    def by_row(self, here: Evaluation) -> FloatArray:
        """Return each row's part of the distance."""
        return self.weights / self.count * np.sum(self.residuals(here) ** 2, axis=1)

    def margin(self, here: Evaluation) -> float:
        """Return the change of the distance that chance explains."""
        return (policy.CHANCE * here.value + ROUNDING) / self.count

    def stalled(self, point: FloatArray, here: Evaluation) -> bool:
        """Say whether the steps ended far from a minimum, as at the edge where some row's decision jumps."""
        moving = self.task.free & ~self.flat(point, here)
        if here.value < 100 * ROUNDING or not moving.any():
            return False
        share = max(2 * policy.SAME_FIT, policy.CHANCE * (2 + moving.sum()) / self.count)
        return self.task.promised(here, point, moving) > share * here.value

    def rivals(self, programs: Any, here: Evaluation) -> tuple[Any, Any, FloatArray]:
        """Return two best solutions that faint pulls take opposite ways, and how far apart they are in each row."""
        task = self.task
        away = 10 * task.scales * np.random.default_rng(0).normal(size=self.target.shape)
        one, other = (task.pulled(programs, here.solution.x + side, TIES, here.solution) for side in (away, -away))
        return one, other, np.sqrt(task.squares(one.x, other.x)) * (self.weights > 0)

    def untied(self, point: FloatArray, here: Evaluation) -> tuple[FloatArray, Evaluation]:
        """Move θ off the ties that it has made itself, to the better side of each.

        At a tie the fit picks the best decision that is nearest to the observation, and so fits its noise. A tie
        stays only if leaving it loses more than that explains.
        """
        task = self.task
        sizes, kept = np.maximum(task.units, np.abs(point)), np.zeros(len(self.weights), bool)
        for _ in range(_MOST_TIES):
            programs = task.programs(point)
            one, other, apart = self.rivals(programs, here)
            if apart.max() < policy.TIED:
                break
            # A limit ties decisions through their multipliers, so the slopes of the decisions show its direction.
            slopes = (
                np.einsum("nd,ndp->np", (one.x - other.x) * self._roots, self._slopes(programs, here.solution)) * TIES
            )
            directions = np.where(task.is_limit, slopes, -programs.excess_slopes(one.v, other.v) / task.size)
            directions *= sizes * task.free
            lengths = np.linalg.norm(directions, axis=1)
            tied = (apart > policy.TIED) & (lengths > policy.PARTING) & ~kept
            if not tied.any():
                break
            row = int(np.argmax(apart * tied))
            step = sizes * directions[row] * min(policy.PARTING / lengths[row] ** 2, 1e-3 / lengths[row])
            sides = [(point + side).clip(task.low, task.high) for side in (step, -step)]
            tried = [attempt(self, side) if task.is_allowed(side) else Evaluation(np.inf) for side in sides]
            best = int(tried[1].value < tried[0].value)
            kept[row] = True
            if tried[best].value <= here.value + (1 + self.weights @ tied) * self.margin(here):
                point, here = sides[best], tried[best]
            else:
                kept |= tied & (np.abs(directions @ directions[row]) > 0.999 * lengths * lengths[row])
        return point, here


class ModelResponse:
    """A model's rows as ``mean_distance`` takes them, in the ranges of their entries."""

    def __init__(self, distance: Distance, start: Evaluation) -> None:
        self.task, self.seen = distance.task, distance.task.seen
        self.Y = self._framed(self.task.Y)
        #: The last solution for each draw, whose active sets are the next one's start.
        self._first, self._last = start.solution, dict[bytes, Any]()

    def _framed(self, decisions: FloatArray) -> FloatArray:
        return (decisions - self.task.centre) / self.task.scales

    def solve(self, theta: FloatArray, shifts: FloatArray | None = None) -> tuple[FloatArray, Callable[[], FloatArray]]:
        task, programs = self.task, self.task.programs(theta)
        key, tilt = (b"", 0.0) if shifts is None else ((shifts > 0).tobytes(), shifts / task.scales)
        solution = self._last[key] = task.pulled(
            programs, task.anchor(task.Y), TIES, self._last.get(key, self._first), tilt
        )
        return self._framed(solution.x), lambda: programs.observed(programs.derivative(solution)) / task.scales[:, None]

    def under_noise(self, weights: FloatArray, variances: FloatArray, shifts: FloatArray) -> Criterion:
        return mean_distance(self, 1 / variances, weights, shifts)

    def nearest(self, theta: FloatArray, decisions: FloatArray) -> FloatArray:
        task = self.task
        return self._framed(task.nearest(task.programs(theta), task.centre + task.scales * decisions, self._first).x)
