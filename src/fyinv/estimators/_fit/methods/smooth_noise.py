"""The noise of decisions that follow the costs smoothly, for plain problems and CVXPY models alike.

Least squares is unbiased under errors in the decisions. Noise in the costs, and readings that are clipped, shift the
mean decision wherever a constraint is near. How far decisions lie outside the region tells the kinds apart, by degrees.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from fyinv._support.arrays import FloatArray, row_sums
from fyinv.errors import FyinvError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.criteria.mean_distance import Response, mean_distance
from fyinv.estimators._fit.noise_levels import matched_level
from fyinv.estimators._fit.solvers.newton import Criterion, Minimum
from fyinv.estimators._inference.covariance import inverse
from fyinv.estimators.splitting import paired_z
from fyinv.noise import DecisionNoise

METHOD = "Theta minimises the squared distance from the mean decision under the noise, by Gauss-Newton steps"
_UNCORRECTED = (
    "Noise in the costs biases least squares. A correction for independent noise did not predict these rows clearly "
    "better, so it was not made, and the estimates may be biased."
)
#: θ and the noise are fitted in turn at most this often, and the slope in the noise's level is taken over this factor.
_ROUNDS, _NUDGE = 4, 1.1
Solver = Callable[[Criterion, FloatArray], Minimum]


@dataclass
class SmoothFit:
    """θ and the noise, in the frame: the deviations of the scores and the errors of the decisions, or None."""

    theta: FloatArray
    #: The variance of each entry of the decision around its least-squares fit.
    variances: FloatArray
    converged: bool = True
    costs: FloatArray | None = None
    errors: DecisionNoise | None = None
    evaluation: Any = None
    #: What the doubt about the noise's level and kind adds to θ's covariance.
    doubt: FloatArray | float = 0.0
    #: The covariances of the level's logarithm with θ, followed by its variance.
    level_covariance: FloatArray | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_clipped(self) -> bool:
        """Whether the errors are clipped at limits."""
        return self.errors is not None and self.errors.limits is not None


class SmoothNoise:
    """Finds the noise of some rows, given a least-squares θ. A mean is simulated in so many antithetic ``pairs``."""

    def __init__(self, response: Response, weights: FloatArray, pairs: int, rng: np.random.Generator) -> None:
        self.response, self.weights = response, weights
        self._draws = rng.standard_normal((pairs + pairs // 2 + 1, *response.Y.shape))
        self._shifts, self._trials, self._errors = np.split(self._draws, [pairs, -1])
        self._solved: dict[bytes, FloatArray] = {}

    def fit(self, start: SmoothFit, costs: FloatArray, stated: str, solve: Solver) -> SmoothFit:
        """Return the fit under the noise that the rows support. ``costs`` guesses the scores' deviations."""
        exact = self._exact(start.theta)
        if stated == "none" or (stated == "auto" and self._mean(self._squares(exact)).max() < policy.EXACT**2):
            return replace(start, evaluation=self.criterion(start)(start.theta))
        errors = DecisionNoise(np.sqrt(start.variances))
        share, too_few = self._share_outside(start, errors)
        clipped = replace(errors, limits=self._limits())
        could_be_clipped = clipped.limits is not None and not self._share_outside(start, clipped)[1]
        plain = self._in_decisions(replace(start, errors=clipped if could_be_clipped else errors), solve)
        if stated == "decisions" or (stated == "auto" and not too_few):
            return plain
        try:
            return self._corrected(plain, costs, 0.0 if stated == "costs" else share, stated != "auto", solve)
        except FyinvError:  # Some row has no best decision under such costs.
            return replace(plain, notes=(_UNCORRECTED,))

    def _corrected(self, plain: SmoothFit, costs: FloatArray, share: float, stated: bool, solve: Solver) -> SmoothFit:
        """Return the fit under noise in the costs, as far as the rows support it against the ``plain`` one."""
        fits, share = [replace(plain, costs=costs)], min(share, 1 - policy.ALIKE)
        for _ in range(_ROUNDS):
            noisy, share = self._in_costs(fits[-1], share, solve)
            z, step = np.inf if stated else self._support(noisy, plain), noisy.theta - fits[-1].theta
            fits.append(noisy)
            if z < 0 or step @ noisy.evaluation.derivatives.hessian @ step < len(step):
                break
        apart = np.outer(noisy.theta - plain.theta, noisy.theta - plain.theta)
        if z >= 0:
            # Clipped errors explain the constraints as well, so against them only the predictions speak.
            other = ndtr(policy.EVIDENCE * plain.is_clipped - z)
            joint = self._level_doubt(noisy)
            return replace(noisy, doubt=joint[:-1, :-1] + other * apart, level_covariance=joint[-1])
        if plain.is_clipped:
            return replace(plain, doubt=ndtr(z) * apart)
        # The noise is still in the costs, so the interval must reach about as far as the correction would.
        return replace(plain, costs=fits[1].costs, errors=fits[1].errors, doubt=apart / 4, notes=(_UNCORRECTED,))

    def criterion(self, fit: SmoothFit, factor: float = 1.0) -> Criterion:
        """Return the criterion under the fit's noise, with that in the costs times ``factor``."""
        if fit.costs is None:
            return mean_distance(self.response, 1 / fit.variances, self.weights, errors=fit.errors)
        return self.response.under_noise(self.weights, fit.variances, factor * fit.costs * self._shifts)

    def _mean(self, terms: FloatArray) -> FloatArray:
        return self.weights @ terms / self.weights.sum()

    def _exact(self, theta: FloatArray) -> FloatArray:
        if (key := theta.tobytes()) not in self._solved:
            self._solved[key] = self.response.solve(theta)[0]
        return self._solved[key]

    def _squares(self, decisions: Any, others: Any = None) -> FloatArray:
        """Return each entry's squared distance between decisions and ``others``, by default the observed ones."""
        return (decisions - (self.response.Y if others is None else others)) ** 2 * self.response.seen

    def _scatter(self, theta: FloatArray, costs: FloatArray) -> FloatArray:
        """Return each entry's mean squared distance from the decision without noise."""
        moved = np.array([self.response.solve(theta, costs * draw)[0] for draw in self._trials])
        return self._squares(moved, self._exact(theta)).mean(axis=0)

    def _outside(self, fit: SmoothFit, decisions: FloatArray) -> FloatArray:
        """Return each row's squared distance from its feasible set."""
        squares = self._squares(self.response.nearest(fit.theta, decisions), decisions)
        return row_sums(np.where(squares > 10 * policy.EXACT**2, squares, 0.0) / fit.variances)

    def _share_outside(self, fit: SmoothFit, errors: DecisionNoise) -> tuple[float, bool]:
        """Return how far the records lie outside, over how far these errors would put them, and if clearly less far."""
        simulated = self._exact(fit.theta) + errors.deviations * self._errors[0]
        expected = self._outside(fit, simulated if errors.limits is None else simulated.clip(*errors.limits))
        if not (total := self.weights @ expected):
            return 1.0, False
        share = float(self.weights @ self._outside(fit, self.response.Y) / total)
        error = np.sqrt((self.weights + self.weights**2) @ expected**2) / total
        return share, bool(share < np.exp(-policy.EVIDENCE * error))

    def _limits(self) -> FloatArray | None:
        """Return the extremes at which records pile up, if any. Rounded records repeat too, but not only there."""
        used = self.response.Y[self.weights > 0]
        ends = np.array([used.min(axis=0), used.max(axis=0)])
        at_end = np.abs(used - ends[:, None]) < 1e-9
        inner = [column[~extreme] for column, extreme in zip(used.T, at_end.any(axis=0).T, strict=True)]
        piled = at_end.sum(axis=1) > [2 * np.unique(values, return_counts=True)[1].max(initial=1) for values in inner]
        return np.where(piled, ends, [[-np.inf], [np.inf]]) if piled.any() else None

    def _in_decisions(self, fit: SmoothFit, solve: Solver) -> SmoothFit:
        """Return the fit under its errors. If those are clipped, their size and θ are fitted in turn."""
        errors: Any = fit.errors
        if not fit.is_clipped:
            return replace(fit, evaluation=self.criterion(fit)(fit.theta))
        for _ in range(_ROUNDS // 2):
            exact = self._exact(fit.theta)
            for _ in range(_ROUNDS):
                clipped = (exact + errors.deviations * self._draws).clip(*errors.limits)
                simulated = self._mean(self._squares(clipped, exact).mean(axis=0))
                ratios = (self._mean(self._squares(exact)) + 1e-16) / (simulated + 1e-16)
                errors = replace(errors, deviations=errors.deviations * np.sqrt(ratios.clip(0.25, 4)))
            fit.errors = errors
            fit.theta, fit.evaluation, _ = solve(self.criterion(fit), fit.theta)
        return fit

    def _in_costs(self, fit: SmoothFit, share: float, solve: Solver) -> tuple[SmoothFit, float]:
        """Match the costs' noise to the scatter and the errors' ``share`` to the distance outside, then refit θ."""
        costs = self._matched(fit, share)
        if share > 0:
            decisions = self.response.solve(fit.theta, costs * self._trials[0])[0]
            expected = self.weights @ self._outside(fit, decisions + np.sqrt(share * fit.variances) * self._errors[0])
            share *= float(self.weights @ self._outside(fit, self.response.Y) / expected) if expected else 1.0
            share = min(share, 1 - policy.ALIKE)
        fit = replace(fit, costs=costs, errors=DecisionNoise(np.sqrt(share * fit.variances)) if share else None)
        fit.theta, fit.evaluation, _ = solve(self.criterion(fit), fit.theta)
        return fit, share

    def _matched(self, fit: SmoothFit, share: float) -> FloatArray:
        """Return the scores' deviations that give the rows' scatter in all, and in each entry that clearly differs."""
        assert fit.costs is not None
        costs, squares = fit.costs, self._squares(self._exact(fit.theta))
        observed = simulated = self._mean(squares - share * fit.variances * self.response.seen).clip(policy.EXACT**2)

        def scatter(factor: float) -> float:
            nonlocal simulated
            simulated = self._mean(self._scatter(fit.theta, factor * costs)) + policy.EXACT**2
            return float(np.sum(simulated / fit.variances))

        factor = matched_level(scatter, float(np.sum(observed / fit.variances)), 1.0)
        logs = np.log(observed / simulated)
        errors = 2 * (self.weights @ squares**2 + 1e-300) / (self.weights @ squares + 1e-150) ** 2
        clear = np.maximum(1 - policy.EVIDENCE**2 * errors / (logs**2 + 1e-300), 0)
        return factor * costs * np.exp((logs * clear).clip(-3, 3) / 2)

    def _support(self, noisy: SmoothFit, plain: SmoothFit) -> float:
        """Return by how many standard errors the rows allow the correction for noisy costs; it is refused below 0.

        Its mean must not predict clearly worse. If it spoils the predicted decisions, it must predict clearly better.
        """
        (first, second), (other,) = noisy.evaluation.solution.means, plain.evaluation.solution.means
        observed, precision = self.response.Y, self.response.seen / noisy.variances
        gains = row_sums(((other - observed) ** 2 - (first - observed) * (second - observed)) * precision)
        before, after = (row_sums(self._squares(self._exact(fit.theta)) / fit.variances) for fit in (plain, noisy))
        worse = self._mean(after) > (1 + policy.ALIKE) * self._mean(before)
        spoils = worse and not plain.is_clipped and paired_z(after - before, self.weights) > policy.EVIDENCE
        return paired_z(gains, self.weights) + (-policy.EVIDENCE if spoils else policy.EVIDENCE)

    def _level_doubt(self, fit: SmoothFit) -> FloatArray:
        """Return the covariance of θ and the log-level that comes of matching the level to an uncertain scatter."""
        here, louder, exact = fit.evaluation, self.criterion(fit, _NUDGE)(fit.theta), self._exact(fit.theta)
        scatters = [
            row_sums(self._squares(np.array(each.solution.decisions), exact).mean(axis=0) / fit.variances)
            for each in (here, louder)
        ]
        excess = row_sums(self._squares(exact) / fit.variances) - scatters[0]
        error = np.sqrt((1 + 1 / len(self._trials)) * self.weights @ (excess - self._mean(excess)) ** 2)
        drift = inverse(here.derivatives.hessian) @ (here.derivatives.gradient - louder.derivatives.gradient)
        drift = np.append(drift, np.log(_NUDGE))
        drift *= error / max(self.weights @ (scatters[1] - scatters[0]), error * np.log(_NUDGE), 1e-300)
        return np.outer(drift, drift)
