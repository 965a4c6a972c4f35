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

    def design_effect(self) -> tuple[FloatArray, float]:
        """Return how much wider the groups make the errors of θ than a likelihood says, and the degrees of freedom."""
        size, groups = len(self.point) - 1, self.scatter.groups
        if groups is None:
            return np.ones(size), np.inf
        count, bread = groups.max() + 1, inverse(self.hessian)
        grouped = bread @ (self.scatter.of_units() * count / max(count - 1, 1) + self.prior) @ bread
        return np.sqrt(np.maximum(grouped.diagonal()[:size] / bread.diagonal()[:size], 1.0)), max(count - 1, 1)
