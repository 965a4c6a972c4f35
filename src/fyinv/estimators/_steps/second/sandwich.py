"""The covariance of a θ that solves estimating equations, gathered a block of rows at a time."""

import numpy as np

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._optimizers.descent import Local, newton_step
from fyinv.estimators._steps.state import Task


class Sandwich:
    """Sums of the rows' gradients and Hessians at ``point``, whose first coordinates are θ.

    The prior counts as evidence that is as uncertain as it says, so what the rows leave open keeps a wide interval.
    """

    def __init__(self, task: Task, point: FloatArray) -> None:
        self.task, self.point = task, point
        size = len(point)
        self.total = task.with_prior(point, Local(0.0, np.zeros(size), np.zeros((size, size))))
        self.scatter = self.total.hessian.copy()
        self._clusters = None if task.groups is None else np.zeros((task.groups.max() + 1, size))
        self._count = 0.0

    def add(self, rows: IntArray, weights: FloatArray, local: Local) -> None:
        """Take in some rows. The first of their ``details`` is each one's own gradient."""
        self.total = Local(0.0, self.total.gradient + local.gradient, self.total.hessian + local.hessian)
        self._count += weights.sum()
        if self._clusters is None or self.task.groups is None:
            self.scatter += outer_sum(local.details[0], weights)
        else:
            np.add.at(self._clusters, self.task.groups[rows], local.details[0] * weights[:, None])

    def stepped(self) -> FloatArray:
        """Return the point after one Newton step, within the bounds."""
        rest = np.full(len(self.point) - len(self.task.low), np.inf)
        low, high = np.append(self.task.low, -rest), np.append(self.task.high, rest)
        return self.point + newton_step(self.total, low - self.point, high - self.point)

    def bread(self) -> FloatArray:
        """Return H⁻¹."""
        units = 1 / np.sqrt(self.total.hessian.diagonal())
        scaling = np.outer(units, units)
        return np.linalg.pinv(self.total.hessian * scaling, 1e-13, hermitian=True) * scaling

    def covariance(self, corrected: bool = True) -> FloatArray:
        """Return H⁻¹ V H⁻¹, with rows of one group counted as one; if ``corrected``, times n / (n − 1)."""
        scatter, count, bread = self.scatter, self._count, self.bread()
        if self._clusters is not None:
            scatter, count = scatter + outer_sum(self._clusters, None), len(self._clusters)
        return bread @ scatter @ bread * (1.0 if not corrected else count / (count - 1) if count > 1 else np.nan)
