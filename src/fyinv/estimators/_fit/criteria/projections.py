"""Rows whose decisions are projections of their scores: on a curved region, or under a quadratic term."""

from collections.abc import Callable

import numpy as np

from fyinv._core.risk import curvature
from fyinv._support.arrays import FloatArray, IntArray, dense, total_dot
from fyinv.estimators._fit.criteria.mean_distance import Simulated, mean_distance
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation
from fyinv.estimators._fit.task import Task
from fyinv.regions.jacobian import Jacobian

#: Projections between the region and the points that agree with a partial record, which come close in so many.
_ALTERNATIONS = 12


class Projections:
    """A ``Response``. Its decisions are those under a squared norm of weight ``lam``, unless their own is larger."""

    def __init__(self, task: Task, numbers: IntArray, lam: float) -> None:
        self.task, self.numbers, self.lam = task, numbers, lam
        self.batch, self.weights = task.batch.take(numbers), task.weights[numbers]
        self.Y, seen = self.batch.Y, task.request.seen
        self.seen = np.ones(self.Y.shape, bool) if seen is None else seen[numbers]

    @property
    def _curvature(self) -> float:
        return max(self.lam, 2 * self.batch.quadratic)

    def _linearize(self, scores: FloatArray) -> tuple[FloatArray, Jacobian]:
        self.task.clock()
        return self.batch.region.linearize(np.broadcast_to(scores / self._curvature, self.Y.shape))

    def solve(self, theta: FloatArray, shifts: FloatArray | None = None) -> tuple[FloatArray, Callable[[], FloatArray]]:
        x, jacobian = self._linearize(self.batch.scores(theta) + (0.0 if shifts is None else shifts))

        def slopes() -> FloatArray:
            pushes = (np.broadcast_to(self.batch.push(unit / self._curvature), x.shape) for unit in np.eye(len(theta)))
            return np.stack([jacobian.apply(push) for push in pushes], axis=2)

        return x, slopes

    def nearest(self, theta: FloatArray, decisions: FloatArray) -> FloatArray:
        if self.seen.all():
            return self.batch.region.project(decisions)
        nearest = self.solve(theta)[0]
        for _ in range(_ALTERNATIONS):
            nearest = self.batch.region.project(np.where(self.seen, decisions, nearest))
        return nearest

    def squares(self, theta: FloatArray) -> FloatArray:
        """Return each entry's squared residual."""
        return (self.solve(theta)[0] - self.Y) ** 2 * self.seen

    def under_noise(self, weights: FloatArray, variances: FloatArray, shifts: FloatArray) -> Criterion:
        """Return the perturbed Fenchel-Young loss, which weighs such rows better than least squares does."""
        if not self.seen.all():  # That loss needs the whole decision.
            return mean_distance(self, 1 / variances, weights, shifts)
        draws = [draw for shift in shifts for draw in (shift, -shift)]
        # This puts the loss on the scale of a log-likelihood, where the prior has its proper weight.
        unit = 1 / np.sqrt(variances.mean() * np.mean(shifts**2))
        batch = self.batch.reweighted(unit * weights)

        def evaluate(theta: FloatArray) -> Evaluation:
            scores = batch.scores(theta)
            decisions, jacobians = zip(*(self._linearize(scores + draw) for draw in draws), strict=True)
            gains = (
                total_dot(scores + draw - self._curvature * (x + self.Y) / 2, x - self.Y, batch.weights)
                for draw, x in zip(draws, decisions, strict=True)
            )
            means = [half.mean(axis=0) for half in np.array_split(np.array(decisions), 2)]

            def derive() -> Derivatives:
                by_row = unit * dense(batch.pull_each((means[0] + means[1]) / 2 - self.Y))
                hessian = np.mean([curvature(batch, jacobian) for jacobian in jacobians], axis=0) / self._curvature
                return Derivatives(weights @ by_row, (hessian + hessian.T) / 2, by_row)

            return Evaluation(sum(gains) / len(draws), derive, Simulated(means, list(decisions)))

        return evaluate
