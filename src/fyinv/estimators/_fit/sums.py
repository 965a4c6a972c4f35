"""A criterion's derivatives at one point, summed over blocks of rows: for one Newton step, and for the covariance."""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._fit.solvers.newton import Derivatives, Domain, Evaluation
from fyinv.estimators._fit.task import Task
from fyinv.estimators._inference.covariance import Covariance, Scatter, inverse, sandwich


class Sums:
    """The first coordinates of ``point`` are θ, and the sums start with its prior."""

    def __init__(self, task: Task, point: FloatArray) -> None:
        self.point, size = point, len(point)
        nothing = Evaluation(0.0, lambda: Derivatives(np.zeros(size), np.zeros((size, size))))
        self.gradient, self.prior, _ = task.with_prior(lambda _: nothing)(point).derivatives
        self.hessian, self.scatter = self.prior.copy(), Scatter(size, task.request.groups)

    def add(self, rows: IntArray, weights: FloatArray, found: Derivatives) -> None:
        """Take in the derivatives of some rows."""
        self.gradient += found.gradient
        self.hessian += found.hessian
        self.scatter.add(rows, weights, found.by_row)

    def step(self, domain: Domain) -> tuple[FloatArray, float]:
        """Return the point after one Newton step, and the gain that the step promises."""
        step = domain.step(self.gradient, self.hessian, self.point)
        return self.point + step, -float(self.gradient @ step)

    def covariance(self, spent: float) -> Covariance:
        """Return the sandwich of a fit that has ``spent`` so many degrees of freedom."""
        return sandwich(inverse(self.hessian), self.scatter, self.prior, spent)

    def design_effect(self) -> float:
        """Return by what factor the groups raise the variance, on average over the coordinates, if they do."""
        bread, scatter = inverse(self.hessian), self.scatter
        grouped = np.sum(bread * scatter.of_units()) * scatter.units / max(scatter.units - 1, 1)
        return max(float(grouped / (np.sum(bread * scatter.of_rows) + 1e-300)), 1.0)
