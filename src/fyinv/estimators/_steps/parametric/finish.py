"""The finish: least squares between observed and optimal decisions, which noise in the decisions does not bias."""

from typing import Any, Self

import numpy as np

from fyinv._support.arrays import FloatArray, shallow_copy
from fyinv.estimators._optimizers.descent import Local
from fyinv.estimators._steps.parametric.task import ModelTask, Trial, attempt
from fyinv.estimators._steps.strays import EXACT

#: So faint a pull towards the observation only breaks ties, in its favour.
TIES = 1e-7
#: A step that gains less than this part of one entry's squared error moves θ by a tenth of its standard error.
_ENOUGH = 1e-2
#: An entry is idle if a change of its whole size moves the decisions by less than this share of their range.
_IDLE = 1e-5
#: The 5% point of a likelihood-ratio test of one parameter.
_CHANCE = 3.84
#: Steps have stalled if their model still promises this share of the error, and this many entries' errors a parameter.
_PROMISED, _PROMISED_ENTRIES = 0.02, 4.0
#: A decision that moves by this share of its range under a faint pull is tied. This share of the objective parts it.
_TIED, _PARTING = 1e-2, 1e-5
_MOST_TIES = 12


class Distance:
    """The mean squared distance from ``target``, each entry weighted by ``precision`` and each row by ``weights``."""

    def __init__(self, task: ModelTask, target: FloatArray, weights: FloatArray, precision: Any = 1.0) -> None:
        self.task, self.target, self.weights, self.pull = task, target, weights, TIES
        self.count = float(weights @ task.seen.sum(axis=1))
        self._roots = task.seen * np.sqrt(precision) / task.scales
        self._last: Any = None

    def under(self, pull: float) -> Self:
        """Return the same distance for decisions that are pulled this much towards the target, even infinitely."""
        other = shallow_copy(self)
        other.pull = pull
        return other

    def to(self, target: FloatArray) -> Self:
        """Return the same distance from other decisions."""
        other = shallow_copy(self)
        other.target = target
        return other

    def residuals(self, trial: Trial) -> FloatArray:
        """Return the weighted residuals, shape (n, d)."""
        return (trial.solution.x - self.target) * self._roots

    def __call__(self, point: FloatArray, start: Any = None) -> Trial:
        programs = self.task.programs(point)
        if self.pull == np.inf:
            solution = self._last = self.task.nearest(programs, self.target, start or self._last)
        else:
            solution = self._last = self.task.pulled(programs, self.target, self.pull, start or self._last)
        residuals, shares = (solution.x - self.target) * self._roots, self.weights / self.count
        kept: list[Local] = []

        def local() -> Local:
            if not kept:
                slopes = programs.observed(programs.derivative(solution)) * self._roots[:, :, None]
                weighted = 2 * slopes * shares[:, None, None]
                hessian = np.tensordot(weighted, slopes, ([0, 1], [0, 1]))
                kept.append(Local(0.0, np.tensordot(residuals, weighted, 2), hessian, slopes))
            return kept[0]

        return Trial(float(shares @ np.sum(residuals**2, axis=1)), solution, local)

    def minimise(self, point: FloatArray, steps: int = 60) -> tuple[FloatArray, Trial, bool]:
        """Return a local minimiser by Gauss-Newton steps, its trial, and whether the steps sufficed."""
        return self.task.minimise(self, point, self.task.free, steps, _ENOUGH / self.count)

    def idle(self, point: FloatArray, trial: Trial) -> Any:
        """Return a mask of the free entries whose small changes move no decision, or make one jump at a tie."""
        sizes = np.maximum(self.task.units, np.abs(point))
        moves = np.sqrt(trial.local().hessian.diagonal()) * sizes
        return self.task.free & ((moves < _IDLE) | ((moves > 1e-2 / TIES) & ~self.task.is_limit))

    def by_row(self, trial: Trial) -> FloatArray:
        """Return each row's part of the distance."""
        return self.weights / self.count * np.sum(self.residuals(trial) ** 2, axis=1)

    def margin(self, trial: Trial) -> float:
        """Return the change of the distance that chance explains."""
        return (_CHANCE * trial.value + EXACT) / self.count

    def stalled(self, point: FloatArray, trial: Trial) -> bool:
        """Say whether the steps ended far from a minimum, as at the edge where some row's decision jumps."""
        moving = self.task.free & ~self.idle(point, trial)
        if trial.value < 100 * EXACT or not moving.any():
            return False
        share = max(_PROMISED, _PROMISED_ENTRIES * (2 + moving.sum()) / self.count)
        return self.task.promised(trial, point, moving) > share * trial.value

    def untied(self, point: FloatArray, here: Trial) -> tuple[FloatArray, Trial]:
        """Move θ off the ties that it has made itself, to the better side of each.

        At a tie the fit picks the best decision that is nearest to the observation, and so fits its noise. A tie
        stays only if leaving it loses more than that explains.
        """
        task = self.task
        sizes, kept = np.maximum(task.units, np.abs(point)), np.zeros(len(self.weights), bool)
        away = 10 * task.scales * np.random.default_rng(0).normal(size=self.target.shape)
        for _ in range(_MOST_TIES):
            programs = task.programs(point)
            one, other = (task.pulled(programs, here.solution.x + side, TIES, here.solution) for side in (away, -away))
            apart = np.sqrt(task.squares(one.x, other.x)) * (self.weights > 0)
            if apart.max() < _TIED:
                break
            # A limit ties decisions through their multipliers, so the slopes of the decisions show its direction.
            slopes = np.einsum("nd,ndp->np", (one.x - other.x) * self._roots, here.local().details) * TIES
            directions = np.where(task.is_limit, slopes, -programs.excess_slopes(one.v, other.v) / task.size)
            directions *= sizes * task.free
            lengths = np.linalg.norm(directions, axis=1)
            tied = (apart > _TIED) & (lengths > _PARTING) & ~kept
            if not tied.any():
                break
            row = int(np.argmax(apart * tied))
            step = sizes * directions[row] * min(_PARTING / lengths[row] ** 2, 1e-3 / lengths[row])
            sides = [(point + side).clip(task.low, task.high) for side in (step, -step)]
            trials = [attempt(self, side, here.solution) if task.is_allowed(side) else Trial(np.inf) for side in sides]
            best = int(trials[1].value < trials[0].value)
            kept[row] = True
            if trials[best].value <= here.value + (1 + self.weights @ tied) * self.margin(here):
                point, here = sides[best], trials[best]
            else:
                kept |= tied & (np.abs(directions @ directions[row]) > 0.999 * lengths * lengths[row])
        return point, here
