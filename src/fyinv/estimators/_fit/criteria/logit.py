"""The multinomial logit's negative log-likelihood, in θ and the logarithm of the noise's scale."""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._fit.criteria.homogeneous import coefficients, from_scores
from fyinv.estimators._fit.solvers.newton import Derivatives, Evaluation
from fyinv.estimators._fit.task import Task
from fyinv.noise.logit import log_likelihoods
from fyinv.regions.jacobian import Jacobian


class Logit:
    """The criterion of some rows. Its solution holds their shares, and their log-likelihoods."""

    def __init__(self, task: Task, rows: IntArray) -> None:
        self.rows, self.weights = rows, task.weights[rows]
        self.framed, self.own = task.batch.take(rows), task.frame.batch.take(rows)
        #: The distance from the user's 0 to 1 in the frame.
        self.gap = 1 / task.frame.scales
        self._known = np.broadcast_to(self.framed.scores(np.zeros(task.cost.size)), self.own.Y.shape)

    def utilities(self, point: FloatArray) -> FloatArray:
        """Return the utilities over the noise's scale."""
        return np.broadcast_to(self.framed.scores(point[:-1], np.exp(-point[-1])) * self.gap, self.own.Y.shape)

    def __call__(self, point: FloatArray) -> Evaluation:
        utilities = self.utilities(point)
        shares, jacobian = self.own.region.softmax(utilities)
        terms = log_likelihoods(self.own, utilities, shares)
        return Evaluation(
            -float(self.weights @ terms), lambda: self.derivatives(point, shares, jacobian), (shares, terms)
        )

    def derivatives(self, point: FloatArray, shares: FloatArray, jacobian: Jacobian) -> Derivatives:
        """Return the derivatives if the rows have these ``shares``, whose own derivative is ``jacobian``."""
        beta = coefficients(point, 0 * point[:-1])
        return from_scores(self.framed, self._known, shares - self.own.Y, jacobian, beta, self.gap[0])
