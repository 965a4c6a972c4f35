"""A sample of the rows, with each observed decision beside some that the model simulates.

If the model is right, the observed one is just another draw. So any statistic of it can be set against the same
statistic of the others, whatever the region and the noise.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from fyinv._core.batch import Batch
from fyinv._support.arrays import Decisions, FloatArray, IntArray, column_sums, dense, spaced_rows, stack_rows
from fyinv.estimators._fit import policy
from fyinv.estimators.simulation.names import Names
from fyinv.estimators.simulation.simulator import Simulator, is_expensive
from fyinv.noise import BothNoises, DecisionNoise, NoNoise, UnknownNoise

#: An entry that varies by less than this share of the largest value shows only a solver's rounding.
_ROUNDING = 1e-7


class Finding(NamedTuple):
    """What one check found. A failure with a ``status`` is gross, and one without is slight."""

    message: str
    p_value: float = np.nan
    passed: bool = True
    status: str = ""


class Moments(NamedTuple):
    """Statistics of each row, shape (n, c): the observed ones less their mean, and their variance by the model."""

    residuals: FloatArray
    variances: FloatArray

    @classmethod
    def of(cls, versions: FloatArray) -> "Moments":
        """Compare the first of the ``versions``, shape (1 + replicates, n, c), with the others."""
        count = len(versions)
        return cls(versions[0] - versions[1:].mean(axis=0), versions.var(axis=0) * (count / (count - 1)) ** 2)

    def sums(self, factors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the residuals' sums under each row of ``factors``, and their standard errors.

        An error is the larger of the model's and the rows' own, since either is too small for some rare events.
        """
        squares = factors**2
        return factors @ self.residuals, np.sqrt(np.maximum(squares @ self.residuals**2, squares @ self.variances))


class Replicates:
    """Arrays of decisions hold only the ``entries`` that vary, each from 0 to 1 over its range.

    ``versions`` stacks the observed decisions and the simulated records. ``decided`` holds the simulated decisions
    before any errors of the record, and ``best`` those without any noise. ``strays`` is None for new rows.
    """

    def __init__(
        self,
        rows: Any,
        groups: IntArray | None,
        simulator: Simulator,
        strays: IntArray | None,
        fitted_rows: int,
        names: Names,
        seed: int,
    ) -> None:
        self.simulator, self.names, self.seed, self.are_new = simulator, names, seed, strays is None
        self.numbers = _sampled(rows)
        self.rows, self.n = rows.take(self.numbers), len(self.numbers)
        self.groups = None if groups is None else np.unique(groups[self.numbers], return_inverse=True)[1]
        self.weights = self.rows.row_weights / self.rows.row_weights.mean()
        #: The error of θ shifts all new rows alike, which adds to the variance of their sums.
        self._shared_error = self.n / fitted_rows if self.are_new else 0.0
        noise = simulator.noise
        self.knows_noise = not isinstance(noise, UnknownNoise)
        self.errors = noise if isinstance(noise, DecisionNoise) else getattr(noise, "decisions", None)

        best = self.rows.decide(simulator.theta)
        decided = self._simulate(best)
        used = np.arange(rows.d)
        if sparse.issparse(best):
            used = np.flatnonzero(sum(column_sums(abs(each)) for each in (self.rows.Y, best, decided)))
        best, observed, decided = (dense(each[:, used]) for each in (best, self.rows.Y, decided))
        decided = recorded = decided.reshape(-1, *best.shape)
        if self.errors is not None:
            recorded = self._record(decided, used)
        versions = np.where(np.isnan(observed), best, np.concatenate([observed[None], recorded]))
        self._standardize(versions, best, np.where(np.isnan(observed), best, decided), used, strays)

    def _simulate(self, best: Decisions) -> Decisions:
        """Return the replicates, stacked. The fit has drawn θ towards its own rows, so only new ones get its doubt."""
        simulator, rows = self.simulator, self.rows
        cheap, expensive = policy.REPLICATES
        count = int(np.clip(policy.CHECKED_NUMBERS // (rows.n * rows.d), expensive, cheap))
        count = expensive if is_expensive(rows) else count
        noise = simulator.noise.costs if isinstance(simulator.noise, BothNoises) else simulator.noise
        noise = NoNoise() if isinstance(noise, DecisionNoise | UnknownNoise) else noise
        if self.are_new:
            doubting = Simulator(simulator.theta, noise, simulator.evidence, simulator.bounds, simulator.tick)
            return stack_rows(list(doubting.decisions(rows, count, self.seed)))
        if isinstance(noise, NoNoise):
            return stack_rows([best] * (count if self.errors else 1))
        copies = rows.take(np.tile(np.arange(rows.n), count))
        return simulator.sample(copies, simulator.theta, noise, np.random.default_rng([self.seed, 2]))

    def _record(self, decided: FloatArray, used: IntArray) -> FloatArray:
        assert self.errors is not None
        rng, whole, recorded = np.random.default_rng([self.seed, 3]), np.zeros((self.n, self.rows.d)), []
        for each in decided:
            whole[:, used] = each
            recorded.append(self.errors.record(whole, rng)[:, used])
        return np.array(recorded)

    def _standardize(
        self, versions: FloatArray, best: FloatArray, decided: FloatArray, used: IntArray, strays: IntArray | None
    ) -> None:
        modelled = np.concatenate([best, *versions[1:]])
        low, high = modelled.min(axis=0), modelled.max(axis=0)
        rounding = _ROUNDING * max(np.abs(low).max(), np.abs(high).max())
        if strays is None:
            ranges = np.where(high - low > rounding, high - low, np.abs(high) + np.ptp(versions[0], axis=0) + 1e-300)
            distances = np.linalg.norm((versions - best) / ranges, axis=2)
            self.stray = (distances[0] > 2 * distances[1:].max() + policy.ALIKE) & self.knows_noise
        else:
            self.stray = np.isin(self.numbers, strays)
        #: The rows' weights, and 0 for the strays.
        self.ordinary = self.weights * ~self.stray
        common = np.quantile(
            versions[0], [policy.MOST_STRAYS / 2, 1 - policy.MOST_STRAYS / 2], axis=0, method="nearest"
        )
        spanned = np.vstack([low, high, common, versions[0, ~self.stray]])
        low, high = spanned.min(axis=0), spanned.max(axis=0)
        # An entry that only the simulated errors move has nothing to test.
        varies = np.ptp(np.vstack([best, *decided, spanned[2:]]), axis=0) > rounding
        self.entries, self.low, self.ranges = used[varies], low[varies], (high - low)[varies]
        # Strays are pulled into the range, so that no one of them outweighs the other rows.
        self.best, versions, self.decided = (
            ((each[..., varies] - self.low) / self.ranges).clip(0, 1) for each in (best, versions, decided)
        )
        self.versions = np.where(np.abs(versions - self.best) < 10 * policy.EXACT, self.best, versions)
        self.observed, self.moments = self.versions[0], Moments.of(self.versions)

    def entry(self, column: int) -> str:
        """Return the name of one of the ``entries``."""
        return self.names.entry(int(self.entries[column]))

    def row(self, place: int) -> str:
        """Return the name of one of the sampled rows."""
        return self.names.row(int(self.numbers[place]))

    def centred(self, values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """Return the rows' values less their mean."""
        weights = self.weights if weights is None else weights
        return values - weights @ values / max(weights.sum(), 1e-300)

    @cached_property
    def variation(self) -> FloatArray:
        """Each entry's sum of squares around its mean."""
        return self.weights @ self.centred(self.observed) ** 2

    @cached_property
    def has_gradients(self) -> bool:
        """Whether the costs are linear in a θ that is short enough for each entry to be tested."""
        rows = self.rows
        return isinstance(rows, Batch) and rows.cost.size - rows.cost.effects <= policy.CHECKED_WEIGHTS

    @cached_property
    def gradients(self) -> Moments:
        """Each row's gradient in θ, or else its residuals. They are decorrelated, each with the least change."""
        if not self.has_gradients:
            return self.moments
        cost, terms = self.rows.cost.without_effects(), []
        for version in self.versions:
            moves = np.zeros((self.n, self.rows.d))
            moves[:, self.entries] = (version - self.best) * self.ranges
            terms.append(dense(cost.transpose_each(moves)))
        stacked = np.array(terms)
        stacked /= np.abs(stacked).max(axis=(0, 1)) + 1e-300
        flat = stacked.reshape(-1, cost.size)
        values, axes = np.linalg.eigh(flat.T @ flat)
        root = np.where(values > 1e-8 * values.max(), values, np.inf) ** -0.5
        return Moments.of(stacked @ (axes * root @ axes.T))

    def gradient(self, column: int) -> str:
        """Return what a column of the ``gradients`` is about."""
        return f"the weight {self.names.weight(column)}" if self.has_gradients else f"the cost of {self.entry(column)}"

    @cached_property
    def inflation(self) -> float:
        """The factor on a sum's standard error for the groups, and for the error of θ that new rows share."""
        terms, effect = self.weights[:, None] * self.gradients.residuals, 1.0
        if self.groups is not None:
            among, within = np.sum(sums_by(self.groups, terms) ** 2, axis=0), np.sum(terms**2, axis=0)
            effect = max(float(np.max(among / (within + 1e-300))), 1.0)
        return float(np.sqrt(effect * (1 + self._shared_error)))

    def z(self, moments: Moments, factors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the sums of ``moments.sums`` in standard errors, and how large they are at the least."""
        sums, errors = moments.sums(factors)
        errors = self.inflation * errors + 1e-300
        return sums / errors, np.maximum(np.abs(sums) - policy.EVIDENCE * errors, 0)


def sums_by(labels: IntArray, terms: FloatArray) -> FloatArray:
    """Return the sum of the rows of ``terms`` for each label."""
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels))))) @ terms


def p_of_largest(z: FloatArray, sides: int = 2) -> float:
    """Return the chance of so large a one among these z, by Bonferroni's bound. A z of exactly 0 tested nothing."""
    return min(1.0, sides * max(int(np.count_nonzero(z)), 1) * float(ndtr(-np.max(np.abs(z) if sides == 2 else z))))


def _sampled(rows: Any) -> IntArray:
    """Return the rows that have weight, or runs of them that are spread evenly, so that each keeps its neighbours."""
    used = np.flatnonzero(rows.row_weights)
    cheap, expensive = policy.REPLICATED_ROWS
    most = expensive if is_expensive(rows) else int(np.clip(policy.CHECKED_NUMBERS // rows.d, expensive, cheap))
    if len(used) <= most:
        return used
    length = 2 * policy.NEIGHBOURS
    return used[(spaced_rows(len(used), most // length)[:, None] + np.arange(length)).ravel()]
