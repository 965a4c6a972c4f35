"""The noise of decisions that follow the costs smoothly, for plain problems and CVXPY models alike.

Least squares is unbiased under errors in the decisions. Noise in the costs, and readings that are clipped, shift the mean
decision wherever a constraint is near. How far decisions lie outside the region tells the two kinds apart, by degrees.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from fyinv._support.arrays import FloatArray, row_sums
from fyinv.errors import FyinvError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.criteria.mean_distance import Response, mean_distance
from fyinv.estimators._fit.noise_levels import matched_level
from fyinv.estimators._fit.solvers.newton import Criterion, Evaluation, Minimum
from fyinv.estimators._inference.covariance import inverse
from fyinv.estimators.splitting import paired_z
from fyinv.noise import DecisionNoise

METHOD = "Theta minimises the squared distance from the mean decision under the noise, by Gauss-Newton steps"
Solver = Callable[[Criterion, FloatArray], Minimum]
#: θ and the noise are fitted in turn this often, and the slope in the noise's level is taken over this factor.
_ROUNDS, _NUDGE = 3, 1.1


@dataclass
class SmoothFit:
    """θ and the noise, in the frame: the deviations of the scores and the errors of the decisions, or None."""

    theta: FloatArray
    costs: FloatArray | None
    errors: DecisionNoise | None
    #: The variance of each entry of the decision around its mean.
    variances: FloatArray
    converged: bool = True
    evaluation: Evaluation = Evaluation(np.inf)  # noqa: RUF009
    #: What the doubt about the noise's level and kind adds to θ's covariance.
    doubt: FloatArray | float = 0.0


class SmoothNoise:
    """Finds the noise of some rows, given a least-squares θ. Each solve is simulated in about ``pairs`` pairs."""

    def __init__(self, response: Response, weights: FloatArray, pairs: int, rng: np.random.Generator) -> None:
        self.response, self.weights = response, weights
        self._draws = rng.standard_normal((pairs + pairs // 2 + 1, *response.Y.shape))
        self._shifts, self._trials, self._errors = np.split(self._draws, [pairs, -1])

    def criterion(self, fit: SmoothFit, factor: float = 1.0) -> Criterion:
        """Return the distance from the mean under the fit's noise, with that in the costs times ``factor``."""
        if fit.costs is None:
            return mean_distance(self.response, 1 / fit.variances, self.weights, errors=fit.errors)
        # Rows that the noise moves more count for less. Other draws than the mean's say which those are.
        spreads = row_sums(self._scatter(fit.theta, fit.costs) / fit.variances)
        precision = 2 / np.outer(1 + spreads / (self._mean(spreads) + 1e-300), fit.variances)
        return mean_distance(self.response, precision, self.weights, factor * fit.costs * self._shifts)

    def _mean(self, terms: FloatArray) -> FloatArray:
        return self.weights @ terms / self.weights.sum()

    def _scatter(self, theta: FloatArray, costs: FloatArray) -> FloatArray:
        """Return each entry's mean squared distance from the decision without noise."""
        exact = self.response.solve(theta)[0]
        moved = [self.response.solve(theta, costs * draw)[0] - exact for draw in self._trials]
        return np.mean(np.square(moved), axis=0) * self.response.seen

    def _outside(self, theta: FloatArray, decisions: FloatArray, variances: FloatArray) -> FloatArray:
        """Return each row's squared distance from its feasible set."""
        beyond = (self.response.nearest(theta, decisions) - decisions) * self.response.seen
        return row_sums(np.where(np.abs(beyond) > 3 * policy.EXACT, beyond**2, 0.0) / variances)

    def fit(self, start: SmoothFit, shape: FloatArray, level: float, stated: str, solve: Solver) -> SmoothFit:
        """Return the fit under the noise that the rows support. The scores' would be near ``level`` × ``shape``."""
        exact = self.response.solve(start.theta)[0]
        squares = (exact - self.response.Y) ** 2 * self.response.seen
        if stated == "none" or (stated == "auto" and self._mean(squares).max() < policy.EXACT**2):
            return replace(start, evaluation=self.criterion(start)(start.theta))
        plain = self._in_decisions(start, exact, solve)
        if stated == "decisions":
            return plain
        observed = self._outside(start.theta, self.response.Y, start.variances)
        scattered = exact + np.sqrt(start.variances) * self._errors[0]
        expected = self._outside(start.theta, scattered, start.variances)
        error = np.sqrt(2 * self.weights @ expected**2) / (self.weights @ expected + 1e-300)
        if stated == "auto" and not self._mean(observed) < np.exp(-policy.EVIDENCE * error) * self._mean(expected):
            return plain
        try:
            share = min(self._mean(observed) / (self._mean(expected) + 1e-300), 0.5)
            noisy = self._in_costs(start, level * shape, share * (stated != "costs"), solve)
        except FyinvError:  # Some row has no best decision under such costs.
            return plain
        if stated != "auto":
            return noisy
        gains = row_sums((plain.evaluation.solution.errors - noisy.evaluation.solution.errors) / start.variances)
        z = paired_z(gains, self.weights)
        # Plain errors would have put more decisions outside the region, so they must predict clearly better to win.
        z += policy.EVIDENCE * (plain.errors is not None and plain.errors.limits is None)
        best, apart = noisy if z > 0 else plain, noisy.theta - plain.theta
        return replace(best, doubt=best.doubt + ndtr(-abs(z)) * np.outer(apart, apart))

    def _in_decisions(self, start: SmoothFit, exact: FloatArray, solve: Solver) -> SmoothFit:
        """Return the fit under errors in the decisions, which are clipped where records pile up at an extreme."""
        fit, used = replace(start, errors=DecisionNoise(np.sqrt(start.variances))), self.response.Y[self.weights > 0]
        ends = np.array([used.min(axis=0), used.max(axis=0)])
        piled = np.sum(np.abs(used - ends[:, None]) < 1e-9, axis=1) > max(2, len(used) / 100)
        # Records also pile up where they are rounded, but then not only at the ends.
        if not piled.any() or np.mean(np.diff(np.sort(used, axis=0), axis=0) > 0) < policy.ALIKE:
            return replace(fit, evaluation=self.criterion(fit)(fit.theta))
        errors = DecisionNoise(np.sqrt(start.variances), limits=np.where(piled, ends, [[-np.inf], [np.inf]]))
        for _ in range(_ROUNDS):
            observed = self._mean((exact - self.response.Y) ** 2 * self.response.seen)
            for _ in range(_ROUNDS):
                clipped = (exact + errors.deviations * self._draws).clip(*errors.limits) - exact
                ratios = (observed + policy.EXACT**2) / (
                    self._mean(np.mean(clipped**2, 0) * self.response.seen) + 1e-300
                )
                errors = replace(errors, deviations=errors.deviations * np.sqrt(ratios.clip(0.25, 4)))
            fit.errors = errors
            fit.theta, fit.evaluation, fit.converged = solve(self.criterion(fit), fit.theta)
            exact = fit.evaluation.solution.decisions[0]
        return fit

    def _in_costs(self, start: SmoothFit, costs: FloatArray, share: float, solve: Solver) -> SmoothFit:
        """Return the fit under noise in the costs, beside errors that start at this ``share`` of the variance."""
        fit, response, variances = replace(start), self.response, start.variances
        for _ in range(_ROUNDS):
            before = fit.theta
            squares = (response.solve(before)[0] - response.Y) ** 2 * response.seen
            observed = np.maximum(self._mean(squares - share * variances * response.seen), policy.EXACT**2)
            fit.costs = costs = self._matched(before, costs, observed, variances, squares)
            if share > 0:
                simulated = response.solve(before, costs * self._trials[0])[0]
                simulated = simulated + np.sqrt(share * variances) * self._errors[0]
                own, expected = (self._mean(self._outside(before, y, variances)) for y in (response.Y, simulated))
                share = min(share * own / (expected + 1e-300), 1 - policy.ALIKE) if expected else share
            fit.errors = DecisionNoise(np.sqrt(share * variances)) if share > 0 else None
            fit.theta, fit.evaluation, fit.converged = solve(self.criterion(fit), before)
            step, hessian = fit.theta - before, fit.evaluation.derivatives.hessian
            if step @ hessian @ step < len(step):
                break
        # The level is only as sure as the scatter that it was matched to.
        louder = self.criterion(fit, _NUDGE)(fit.theta)
        exact = response.solve(fit.theta)[0]
        scatters = [
            row_sums(np.mean(np.square(np.array(each.solution.decisions) - exact), axis=0) * response.seen / variances)
            for each in (fit.evaluation, louder)
        ]
        excess = row_sums((exact - response.Y) ** 2 * response.seen / variances) - scatters[0]
        error = np.sqrt((1 + 1 / len(self._trials)) * self.weights @ (excess - self._mean(excess)) ** 2)
        drift = inverse(hessian) @ (louder.derivatives.gradient - fit.evaluation.derivatives.gradient)
        drift *= error / max(self.weights @ (scatters[1] - scatters[0]), error * np.log(_NUDGE))
        return replace(fit, doubt=np.outer(drift, drift))

    def _matched(
        self, theta: FloatArray, costs: FloatArray, observed: FloatArray, variances: FloatArray, squares: FloatArray
    ) -> FloatArray:
        """Return the scores' deviations that give the ``observed`` scatter in all, and in each entry that clearly differs."""
        simulated = [observed]

        def scatter(factor: float) -> float:
            simulated[0] = self._mean(self._scatter(theta, factor * costs)) + policy.EXACT**2
            return float(np.sum(simulated[0] / variances))

        factor = matched_level(scatter, float(np.sum(observed / variances)), 1.0)
        logs = np.log(observed / simulated[0])
        errors = 2 * (self.weights @ squares**2 + 1e-300) / (self.weights @ squares + 1e-150) ** 2
        return (
            factor
            * costs
            * np.exp((logs * np.maximum(1 - policy.EVIDENCE**2 * errors / (logs**2 + 1e-300), 0)).clip(-3, 3) / 2)
        )


def least_covariance(
    evaluation: Evaluation, weights: FloatArray, count: float, free: np.ndarray, prior: FloatArray | float = 0.0
) -> FloatArray:
    """Return the classical covariance of the ``free`` entries, from ``count`` recorded numbers.

    The sandwich is too small where few rows inform an entry, so this is its floor. A row near a tie has steep slopes that
    hold only over a tiny range, so no variance is less than it would be without any one row.
    """
    slopes = evaluation.solution.slopes()[:, :, free]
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
