"""Weighted least squares between the observed decisions and their mean under a model of the noise."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from fyinv._support.arrays import FloatArray, total_dot
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation, absolute_eigenvalues
from fyinv.estimators._inference.covariance import inverse
from fyinv.noise import DecisionNoise


class Response(Protocol):
    """Rows whose decisions follow θ and the scores smoothly. Decisions and scores are in a frame."""

    #: The observed decisions, shape (n, d), and which of their entries were recorded.
    Y: FloatArray
    seen: np.ndarray

    def solve(self, theta: FloatArray, shifts: FloatArray | None = None) -> tuple[FloatArray, Callable[[], FloatArray]]:
        """Return the decisions when ``shifts`` are added to the scores, and a function for their slopes, (n, d, p)."""

    def nearest(self, theta: FloatArray, decisions: FloatArray) -> FloatArray:
        """Return the nearest feasible decisions."""

    def under_noise(self, weights: FloatArray, variances: FloatArray, shifts: FloatArray) -> Criterion:
        """Return a criterion that noise in the costs does not bias, simulated by ``shifts`` and their negatives."""


class Simulated(NamedTuple):
    """The solution of the criterion."""

    #: The mean of each half of the draws, and each draw's decisions.
    means: list[FloatArray]
    decisions: list[FloatArray]
    #: Returns the slopes of the mean, each entry times the root of its precision.
    slopes: Callable[[], FloatArray] | None = None


def mean_distance(
    response: Response,
    precision: FloatArray,
    weights: FloatArray,
    shifts: FloatArray | None = None,
    errors: DecisionNoise | None = None,
) -> Criterion:
    """Return half the sum of ``precision`` times the squared distances, which is on a log-likelihood's scale.

    The mean is over the ``shifts`` of the scores and their negatives, or else over ``errors`` that are clipped.
    Squaring a simulated mean would add its variance. The product of the residuals of two independent halves does not.
    """
    roots = np.sqrt(precision) * response.seen
    halves = [[None]] if shifts is None else [[*half, *-half] for half in np.array_split(shifts, 2)]

    def evaluate(theta: FloatArray) -> Evaluation:
        solved = [[response.solve(theta, each) for each in half] for half in halves]
        means, factors = [np.mean([x for x, _ in half], axis=0) for half in solved], roots
        if errors is not None and errors.limits is not None:
            means[0], unclipped = errors.clipped_mean(means[0])
            factors = roots * unclipped
        residuals = [(mean - response.Y) * response.seen for mean in means]
        kept: list[FloatArray] = []

        def slopes() -> FloatArray:
            if not kept:
                kept.extend(sum(each() for _, each in half) * (factors / len(half))[:, :, None] for half in solved)
            return (kept[0] + kept[-1]) / 2

        def derive() -> Derivatives:
            slopes()
            by_row = sum(np.einsum("nd,ndp->np", roots * residuals[a], kept[b]) for a, b in ((0, -1), (-1, 0))) / 2
            hessian = np.tensordot(kept[0] * weights[:, None, None], kept[-1], ([0, 1], [0, 1]))
            return Derivatives(weights @ by_row, absolute_eigenvalues((hessian + hessian.T) / 2), by_row)

        value = total_dot(roots * residuals[0], roots * residuals[-1], weights) / 2
        return Evaluation(value, derive, Simulated(means, [x for h in solved for x, _ in h], slopes))

    return evaluate


def least_covariance(
    evaluation: Evaluation, weights: FloatArray, count: float, free: np.ndarray, prior: FloatArray | float = 0.0
) -> FloatArray:
    """Return the classical covariance of the ``free`` entries, from ``count`` recorded numbers.

    The sandwich is too small where few rows inform an entry, so this is its floor. A row near a tie has steep slopes
    that hold only over a tiny range, so no variance is less than it would be without any one row.
    """
    slopes = evaluation.solution.slopes()[:, :, free]
    if 0 < weights @ slopes.any(axis=2).sum(axis=1) <= free.sum():  # So few numbers fit exactly, whatever the noise.
        return np.full((free.sum(),) * 2, np.nan)
    bread = inverse(np.tensordot(slopes * weights[:, None, None], slopes, ([0, 1], [0, 1])) + prior)
    variances, once = bread.diagonal().copy(), weights.clip(0, 1)
    for row in np.flatnonzero(
        (once[:, None] * np.sum((slopes @ bread) ** 2, axis=1) > policy.LEVERAGE * variances).any(1)
    ):
        pulls = np.sqrt(once[row]) * slopes[row] @ bread
        shares, axes = np.linalg.eigh(pulls @ slopes[row].T * np.sqrt(once[row]))
        added = np.where(shares < 1 - 1e-6, 1 / (1 - shares).clip(1e-6), 0.0) @ (axes.T @ pulls) ** 2
        variances = np.maximum(variances, bread.diagonal() + added)
    raised = np.sqrt(variances / bread.diagonal().clip(1e-300))
    return bread * np.outer(raised, raised) * max(2 * evaluation.value / max(count - free.sum(), 1), policy.ALIKE)
