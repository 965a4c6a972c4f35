"""Draws of θ and the costs' noise together, from the choices that are near a tie."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import logit

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import Decisions, FloatArray, IntArray, dense, spaced_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.errors import IMPOSSIBLE
from fyinv.estimators._fit.candidates.kernels import lead_deviations
from fyinv.estimators._fit.criteria.candidate_logit import LOGISTIC, CandidateLogit
from fyinv.estimators._fit.methods.annealing import Mode
from fyinv.estimators._fit.solvers.sampler import Choices, Directions, slice_sweeps
from fyinv.estimators._fit.strays import mixture_terms
from fyinv.estimators._fit.task import Task

#: A slice is sought within this many deviations, and shrunk at most so many times.
_BRACKET, _TRIES = 8.0, 24
#: Given values of θ, it adds the decisions that are best under them, and returns the likelihood of all the lists.
Probe = Callable[[list[FloatArray]], CandidateLogit]


class Posterior:
    """A Markov chain that learns the shape of its target between runs, while ``probe`` finds the missing rivals.

    ``walls`` is a list, to which the probe may add, of rows (A, b) such that A θ ≤ b must hold beside the bounds.
    """

    def __init__(self, task: Task, probe: Probe, mode: Mode, shapes: list[FloatArray], walls: list[FloatArray]) -> None:
        self.task, self.probe, self.mode, self.shapes = task, probe, mode, shapes
        identity, limits = np.eye(len(mode.theta)), np.concatenate([task.high, -task.low])
        self._bounds = np.column_stack([np.vstack([identity, -identity]), limits])[np.isfinite(limits)]
        self._walls = walls
        #: The likelihood of the rows that are probed, and of the near ties of the others, with their sure strays.
        self._probed = probe([])
        self._others: list[CandidateLogit] = []
        self._strays: list[IntArray] = []
        self._rng, self._highest = task.random(7), policy.COOLING * mode.level
        self._root = self._dikin_root()
        #: What the log-likelihood is divided by.
        self.temperature = 1.0
        #: The share of the options that are near a tie, until more rows are taken in.
        self.tied_share = 1.0
        self.draws, self.levels = mode.theta[None], np.array([mode.level])

    def _dikin_root(self) -> FloatArray:
        """Return a root of a first covariance, from each rival's distance."""
        model, mode = self._probed, self.mode
        tops, gaps, deviations = model.leads(mode.theta, mode.shape)
        rivals = np.flatnonzero(deviations > 0)
        slopes = model.slopes[rivals] - model.slopes[tops[rivals]]
        precision = outer_sum(slopes, (gaps + policy.COOLING * mode.level * deviations)[rivals] ** -2.0)
        return np.linalg.inv(np.linalg.cholesky(precision + self.task.precision)).T

    def _near(self, model: CandidateLogit, least: int = 0) -> tuple[CandidateLogit, IntArray]:
        shape = np.max(self.shapes, axis=0)
        return model.near_ties(
            self.mode.theta, self._matrix(self._root), self._highest, shape, self.mode.stray_rate, least
        )

    def _matrix(self, root: FloatArray) -> Decisions:
        """Where parameters fall into separate blocks, so do the directions, and each then touches few choices."""
        return (
            sparse.csr_array(root)
            if sparse.issparse(self._probed.slopes) and 4 * np.count_nonzero(root) < root.size
            else root
        )

    def ties(self, votes: int = 0) -> tuple[CandidateLogit, IntArray]:
        """Return the likelihood of the near ties, and the numbers of the strays among all rows.

        The draws' mean may lie just across a row's tie, so with ``votes`` most of so many draws must call it a stray.
        """
        model, mode = CandidateLogit.joined([self._probed, *self._others]), self.mode
        near, sure = self._near(model, policy.WATCHED_RIVALS * len(mode.theta))
        self.tied_share = len(near.known) / len(model.known) if not self._others else 0.0
        voters = self.draws[spaced_rows(len(self.draws), votes)] if votes else [mode.theta]
        log_odds = np.median([near.log_odds(theta, mode.level, mode.shape) for theta in voters], axis=0)
        stray = log_odds < logit(mode.stray_rate)
        return near, np.concatenate([sure, near.numbers[stray], *self._strays])

    def absorb(self, blocks: Iterable[CandidateLogit]) -> None:
        """Take in more rows, of which only the near ties are kept."""
        parts = [self._near(block) for block in [*self._others]] + [self._near(block) for block in blocks]
        self._others = [CandidateLogit.joined([part for part, _ in parts])]
        self._strays += [strays for _, strays in parts]

    def probes(self, count: int) -> list[FloatArray]:
        """Return the draws' mean, and points beyond some of them, whose best decisions show the faces around them."""
        mean = self.draws.mean(axis=0)
        return [mean, *(mean + 2 * (self.draws[self._rng.integers(len(self.draws), size=count)] - mean))]

    def run(self, floor: float, ceiling: float, shares: Iterable[float]) -> None:
        """Sample with the level in this range: a run for each of the ``shares`` of the full number of sweeps."""
        for share in shares:
            self._sample(self.ties()[0], floor, float(np.clip(2 * self._highest, floor, ceiling)), share)
            self._probed = self.probe(self.probes(policy.PROBES))
            # New rivals may have cut the mean off, and the chain then goes on from where it started.
            model = CandidateLogit.joined([self._probed, *self._others])
            self.mode = max(
                replace(self.mode, theta=self.draws.mean(axis=0)),
                self.mode,
                key=lambda mode: self.log_likelihood(model, mode) - (mode is self.mode) * policy.HOPELESS,
            )
            self.task.keep(self.mode.theta)

    @staticmethod
    def log_likelihood(model: CandidateLogit, mode: Mode) -> float:
        """Return the log-likelihood of the rows."""
        return float(model.weights @ mixture_terms(model.log_odds(mode.theta, mode.level, mode.shape), mode.stray_rate))

    def _sample(self, near: CandidateLogit, floor: float, ceiling: float, share: float) -> None:
        task, mode, steps = self.task, self.mode, _BRACKET * self._root
        size, rates = len(steps), sparse.csr_array((near.slopes @ self._matrix(steps)).T)
        rates.sort_indices()
        walls = np.vstack([self._bounds, *self._walls])
        moves = Directions(
            rates.indptr.astype(np.int64),
            rates.indices.astype(np.int64),
            rates.data,
            (mode.theta - task.centre) @ task.precision @ steps,
            steps.T @ task.precision @ steps,
            np.ascontiguousarray((walls[:, :-1] @ steps).T),
            walls[:, -1] - walls[:, :-1] @ mode.theta,
        )
        work = rates.nnz + 2 * len(near.known) + 1
        sweeps = int(share * np.clip(policy.SAMPLER_WORK / work, policy.LEAST_SWEEPS, policy.MOST_SWEEPS))
        shape = next(number for number, each in enumerate(self.shapes) if each is mode.shape)
        noise = np.array([np.log(np.clip(mode.level, floor, ceiling)), shape])
        uniforms = self._rng.random((sweeps, size + 2, _TRIES))
        found = slice_sweeps(self._choices(near), moves, noise, np.log([floor, ceiling]), uniforms)[sweeps // 10 :]
        self.draws = (mode.theta + found[:, :size] @ steps.T).clip(task.low, task.high)
        self.levels = np.exp(found[:, size])
        shape = int(np.bincount(found[:, -1].astype(int)).argmax())
        self.mode = replace(mode, level=float(np.median(self.levels)), shape=self.shapes[shape])
        self._highest = float(np.quantile(self.levels, 0.99))
        # Few draws of many coordinates show correlations that are not there, and none are across separate blocks.
        scatter = _BRACKET**2 * np.atleast_2d(np.cov(found[:, :size].T)) * (steps.T @ steps != 0)
        trust = len(found) / (len(found) + 10 * size)
        blended = trust * scatter + np.diag((1 - trust) * scatter.diagonal() + 1e-4)
        self._root = self._root @ np.linalg.cholesky(blended)

    def _choices(self, near: CandidateLogit) -> Choices:
        counts = np.diff(near.starts)
        tables, owners = np.append(0, np.cumsum(counts**2)), np.arange(len(counts)).repeat(counts**2)
        pairs = near.starts[owners] + np.divmod(np.arange(len(owners)) - tables[owners], counts[owners])
        deviations = np.array([lead_deviations(near.points, near.entries, shape, *pairs) for shape in self.shapes])
        best = np.maximum.reduceat(near.records, near.starts[:-1]) if len(counts) else np.zeros(0)
        records = np.maximum(near.records - best[near.owners], IMPOSSIBLE)
        return Choices(
            dense(near.slopes @ self.mode.theta + near.known),
            near.owners,
            np.exp(records),
            records,
            near.starts,
            near.rows,
            LOGISTIC / (deviations + 1e-300),
            tables,
            near.weights / self.temperature,
            near.offsets + np.bincount(near.rows, best, len(near.weights)) - logit(self.mode.stray_rate),
        )

    def centre(self, start: Mode, floor: float) -> Mode:
        """Go on without noise in the costs, and return the mean: the centre of the θ that explain exact rows."""
        model, strays = CandidateLogit.joined([self._probed, *self._others]), self.ties()[1]
        rate = self.mode.stray_rate if len(strays) else self.mode.stray_rate**3
        level = floor / policy.COOLING**3
        starts = start.theta, self.mode.theta, self.draws[self.levels.argmin()]
        modes = [replace(self.mode, theta=theta, level=floor, stray_rate=rate) for theta in starts]
        self.mode = replace(max(modes, key=lambda mode: round(self.log_likelihood(model, mode), 2)), level=level)
        self.shapes, self._highest = [self.mode.shape], floor
        self.temperature = min(1.0, float(model.weights.max()))  # However little rows weigh, θ must explain them.
        self.run(level, level, policy.CENTRE_RUNS)
        return self.mode
