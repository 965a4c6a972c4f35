"""The finish: least squares between observed and optimal decisions, which noise in the decisions does not bias."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.estimators._optimizers.descent import Local
from fyinv.estimators._steps.parametric.task import ModelTask, Trial, attempt
from fyinv.estimators._steps.strays import EXACT

#: So faint a pull towards the observation only breaks ties, in its favour.
TIES = 1e-7
#: A step that gains less than this part of one entry's squared error moves θ by a tenth of its standard error.
_ENOUGH = 1e-2
#: An entry is idle if a change of its whole size moves the decisions by less than this share of their range.
_IDLE = 1e-5
#: A search along one entry starts at this share of its size, grows fourfold, and then halves the last gap.
_FIRST_REACH, _REACHES, _HALVINGS = 1 / 64, 6, 12


class Distance:
    """The mean squared distance from ``target``, each entry weighted by ``precision`` and each row by ``weights``."""

    def __init__(
        self, task: ModelTask, target: FloatArray, weights: FloatArray, precision: Any = 1.0, pull: float = TIES
    ) -> None:
        self.task, self.target, self.weights, self.pull = task, target, weights, pull
        self.count = float(weights @ task.seen.sum(axis=1))
        self._roots = task.seen * np.sqrt(precision) / task.scales
        self._last: Any = None

    def residuals(self, trial: Trial) -> FloatArray:
        """Return the weighted residuals, shape (n, d)."""
        return (trial.solution.x - self.target) * self._roots

    def __call__(self, point: FloatArray, start: Any = None) -> Trial:
        programs = self.task.programs(point)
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

    def plateau(self, point: FloatArray, here: Trial, entry: int) -> tuple[FloatArray, float]:
        """Return the range of an idle entry in which the rows are explained as well as at best, and that best value.

        A limit that starts too loose has no slope. The search finds where it starts to bind, and any gain beyond.
        """
        task, own = self.task, float(point[entry])
        size, tried = max(task.units[entry], abs(own)), {own: here.value}

        def fits(value: float) -> bool:
            if value not in tried:
                moved = np.where(np.arange(len(point)) == entry, value, point)
                tried[value] = attempt(self, moved, here.solution).value if task.is_allowed(moved) else np.inf
            # The margin is that of a likelihood-ratio test at 5%.
            return tried[value] <= here.value * (1 + 3.84 / self.count) + EXACT / self.count

        ends = np.array([task.low[entry], task.high[entry]])
        for side, sign in enumerate((-1, 1)):
            inside = own
            for reach in size * _FIRST_REACH * 4.0 ** np.arange(_REACHES):
                outside = float(np.clip(own + sign * reach, task.low[entry], task.high[entry]))
                if not fits(outside):
                    for _ in range(_HALVINGS):
                        middle = (inside + outside) / 2
                        inside, outside = (middle, outside) if fits(middle) else (inside, middle)
                        if abs(outside - inside) < 0.01 * min(abs(inside), abs(inside - own)):
                            break
                    ends[side] = outside
                    break
                inside = outside
        best = min(tried, key=tried.__getitem__)
        return ends, best if tried[best] < here.value * (1 - 3.84 / self.count) - EXACT / self.count else own
