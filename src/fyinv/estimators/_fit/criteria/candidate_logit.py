"""The working likelihood of decisions that jump between vertices: a logit among each row's candidates.

An option's utility is its shortfall from the best one, in deviations of their difference under the noise in the costs.
For two options that is all but the probit. The choice is then recorded, perhaps with errors, or the row is a stray.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import Decisions, FloatArray, IntArray, row_dots, scale_rows, stack_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.errors import record_log_odds
from fyinv.estimators._fit.candidates.kernels import argmax, lead_deviations, softmax
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.homogeneous import at_point, coefficients, design
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation, absolute_eigenvalues
from fyinv.estimators._fit.strays import mixture_terms
from fyinv.noise import DecisionNoise

#: The logistic curve of this slope is within 0.01 of the normal one.
LOGISTIC = 1.702
#: Options with less probability than this change no derivative.
_NO_CHANCE = 1e-9


@dataclass(frozen=True)
class CandidateLogit:
    """Options, the choices that own them, and the rows that own those."""

    #: For each option: its worth is ``slopes``·θ + ``known``; where it lies, and the first entry that it covers; and
    #: the log-odds of the record if it was chosen.
    slopes: Decisions
    known: FloatArray
    points: FloatArray
    entries: IntArray
    records: FloatArray
    #: Each choice's first option, and its row.
    starts: IntArray
    rows: IntArray
    #: For each row: its number in the task, its weight, and the log-odds of any choices that were left out.
    numbers: IntArray
    weights: FloatArray
    offsets: FloatArray

    @classmethod
    def of(cls, candidates: Candidates, errors: DecisionNoise | None) -> "CandidateLogit":
        """Return the likelihood of all the candidates."""
        batch, choices = candidates.batch, np.arange(len(candidates.observed))
        return cls(
            candidates.slopes,
            candidates.worth(batch.scores(np.zeros(batch.cost.size))),
            candidates.points,
            candidates.owners % candidates.per_row,
            record_log_odds(candidates, errors),
            candidates.starts,
            choices // candidates.per_row,
            candidates.rows,
            candidates.weights,
            np.zeros(batch.n),
        )

    @classmethod
    def joined(cls, parts: "list[CandidateLogit]") -> "CandidateLogit":
        """Return the likelihood of the rows of all the parts."""
        alike = ("known", "points", "entries", "records", "numbers", "weights", "offsets")
        first_rows = np.cumsum([0, *(len(part.numbers) for part in parts)])
        return cls(
            slopes=stack_rows([part.slopes for part in parts]),
            starts=np.append(0, np.concatenate([np.diff(part.starts) for part in parts]).cumsum()),
            rows=np.concatenate([part.rows + first for part, first in zip(parts, first_rows, strict=False)]),
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in alike},
        )

    @cached_property
    def owners(self) -> IntArray:
        """Each option's choice."""
        return np.arange(len(self.rows)).repeat(np.diff(self.starts))

    def leads(self, theta: FloatArray, shape: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """Return for each option its choice's best at θ, that one's lead, and the lead's deviation under ``shape``."""
        values = self.slopes @ theta + self.known
        tops = argmax(values, self.starts)[self.owners]
        return (
            tops,
            values[tops] - values,
            lead_deviations(self.points, self.entries, shape, np.arange(len(tops)), tops),
        )

    def _chances(self, utilities: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each row's log-odds, and each option's probability before and after the record is seen."""
        before, prior = softmax(utilities, self.starts)
        after, posterior = softmax(utilities + self.records, self.starts)
        return self.offsets + np.bincount(self.rows, after - before, len(self.numbers)), prior, posterior

    def log_odds(self, theta: FloatArray, level: float, shape: FloatArray) -> FloatArray:
        """Return each row's log-likelihood less that as a stray, under noise of ``level`` × ``shape``."""
        _, gaps, deviations = self.leads(theta, shape)
        return self._chances(-LOGISTIC * gaps / (level * deviations + 1e-300))[0]

    def criterion(self, origin: FloatArray, shape: FloatArray, rate: float) -> Criterion:
        """Return the negative log-likelihood in (θ, log level), with shortfalls from the best options at ``origin``.

        Its solution holds the rows' log-odds, and the weight with which each option was chosen by an ordinary row.
        """
        tops, gaps, deviations = self.leads(origin, shape)
        factors = LOGISTIC / np.where(deviations > 0, deviations, np.inf)
        terms = scale_rows(design(self.slopes - self.slopes[tops], -gaps), factors)
        option_rows = self.rows[self.owners]

        def evaluate(point: FloatArray) -> Evaluation:
            beta = coefficients(point, origin)
            log_odds, prior, posterior = self._chances(terms @ beta)
            ordinary = expit(log_odds - logit(rate))
            weights = (self.weights * ordinary)[option_rows]

            def derive() -> Derivatives:
                live = np.flatnonzero((ordinary[option_rows] * (prior + posterior) > _NO_CHANCE) & (deviations > 0))
                own, owners, excess = terms[live], self.owners[live], (prior - posterior)[live]
                hessian = outer_sum(own, weights[live] * excess)
                for shares, sign in ((prior, -1), (posterior, 1)):
                    means = sums_by(owners, shares[live] * np.sqrt(weights[live]), own, len(self.rows))
                    hessian += sign * outer_sum(means, None)
                by_row = sums_by(option_rows[live], excess * ordinary[option_rows[live]], own, len(self.numbers))
                found = at_point(by_row, hessian, self.weights, beta)
                return found._replace(hessian=absolute_eigenvalues(found.hessian))

            value = -float(self.weights @ mixture_terms(log_odds, rate))
            return Evaluation(value, derive, (log_odds, weights * posterior))

        return evaluate

    def near_ties(
        self, theta: FloatArray, root: Decisions, level: float, shape: FloatArray, rate: float, least: int = 0
    ) -> "tuple[CandidateLogit, IntArray]":
        """Return the part that can change with θ and the level, and the numbers of the rows that are surely strays.

        θ has the covariance ``root`` ``root``ᵀ, and the level is at most ``level``. At ``least`` so many rivals stay.
        """
        tops, gaps, deviations = self.leads(theta, shape)
        rivals = np.flatnonzero(tops != np.arange(len(tops)))
        rates = (self.slopes[rivals] - self.slopes[tops[rivals]]) @ root
        distances = np.zeros(len(tops))
        distances[rivals] = gaps[rivals] / (np.sqrt(row_dots(rates, rates)) + level * deviations[rivals] + 1e-300)
        log_odds, _, posterior = self._chances(-LOGISTIC * distances)
        stray = log_odds < logit(rate) - policy.TIE_REACH
        reach = policy.TIE_REACH
        if least:
            reach = max(reach, np.sort(distances[rivals])[:least].max(initial=0) * (1 + 1e-6))
        kept = ((distances <= reach) | (posterior > 0.01)) & ~stray[self.rows[self.owners]]
        counts = np.bincount(self.owners[kept], minlength=len(self.rows))
        live = counts > 1
        settled = np.where(live, 0.0, self.records[tops[self.starts[:-1]]])
        offsets = self.offsets + np.bincount(self.rows, settled, len(self.numbers))
        used, rows = np.unique(self.rows[live], return_inverse=True)
        # A row that has no tie left is judged here, once and for all.
        stray |= (np.bincount(used, minlength=len(stray)) == 0) & (offsets < logit(rate))
        options = np.flatnonzero(kept & live[self.owners])
        part = replace(
            self,
            starts=np.append(0, counts[live].cumsum()),
            rows=rows,
            numbers=self.numbers[used],
            weights=self.weights[used],
            offsets=offsets[used],
            **{name: getattr(self, name)[options] for name in ("slopes", "known", "points", "entries", "records")},
        )
        return part, self.numbers[stray]

    def rivals(self, theta: FloatArray, exact: bool, strays: IntArray) -> Decisions:
        """Return the slopes of the options against the chosen one: the record if it is ``exact``, else the best."""
        values = self.slopes @ theta + self.known
        possible = self.records >= 0 if exact else True
        chosen = argmax(np.where(possible, values, -np.inf), self.starts)[self.owners]
        ordinary = ~np.isin(self.numbers, strays)[self.rows[self.owners]]
        others = np.flatnonzero(ordinary & (chosen != np.arange(len(chosen))))
        return self.slopes[others] - self.slopes[chosen[others]]

    def edges(self, theta: FloatArray, draws: FloatArray) -> FloatArray:
        """Return how low and how high each entry of a draw can go before one of θ's best options is overtaken."""
        tops = argmax(self.slopes @ theta + self.known, self.starts)[self.owners]
        slopes = sparse.coo_array(self.slopes - self.slopes[tops])
        counts = np.abs(slopes.data) > 1e-9 * np.abs(slopes.data).max(initial=0)
        rivals, entries, rates = slopes.row[counts], slopes.col[counts], slopes.data[counts]
        found = np.array([draws.min(axis=0), draws.max(axis=0)])
        for draw in draws:
            leads, reach = (self.known[tops] - self.known - slopes @ draw).clip(0), np.full(found.shape, np.inf)
            np.minimum.at(reach, ((rates > 0).astype(int), entries), leads[rivals] / np.abs(rates))
            found = np.array([np.minimum(found[0], draw - reach[0]), np.maximum(found[1], draw + reach[1])])
        return found


def sums_by(owners: IntArray, factors: FloatArray, terms: Decisions, count: int) -> Decisions:
    """Return the sum of ``factors`` times ``terms`` for each of ``count`` owners, which are in order."""
    starts = np.append(0, np.bincount(owners, minlength=count).cumsum())
    return sparse.csr_array((factors, np.arange(len(owners)), starts), (count, len(owners))) @ terms
