"""Trips that are all, or all but a few, the best route: the range of the weights that explain them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._support.arrays import FloatArray, dense, row_dots, stack_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.annealing import Annealed, Mode
from fyinv.estimators._fit.candidates.errors import IMPOSSIBLE
from fyinv.estimators._fit.candidates.posterior import Posterior
from fyinv.estimators._fit.criteria.candidate_logit import CandidateLogit
from fyinv.estimators._fit.methods.vertices import from_draws
from fyinv.estimators._fit.rescaling import on_a_scale, with_scale_held
from fyinv.estimators._fit.result import Estimate, Result
from fyinv.estimators._fit.task import Request, Task
from fyinv.estimators._fit.trips.drivers import best_routes
from fyinv.estimators._fit.trips.nonnegative import edge_terms
from fyinv.estimators._fit.trips.weights import Weights
from fyinv.noise import CostNoise, LogNormalNoise


class _Rivals:
    """Routes that were best under some θ. Each makes a choice of two with its trip's own route."""

    def __init__(self, task: Task, theta: FloatArray) -> None:
        self.rows = task.sample(policy.BLOCK_ROWS)
        self.batch, self.weights, self.theta = task.batch.take(self.rows), task.weights[self.rows], theta
        self._marks = task.random(3).uniform(size=self.batch.d)
        #: For each rival: its trip, a key, its lead's slopes and known part, and that lead's deviation under the noise.
        self._found: list[FloatArray] = []
        #: Rows (A, b) for the edges that some θ gave a negative cost, which A θ ≤ b prevents.
        self.walls: list[FloatArray] = []

    def add(self, theta: FloatArray, factors: FloatArray | float = 1.0) -> None:
        """Take in the best routes under θ's scores times ``factors``."""
        start = 0
        for chunk in self.batch.chunks():
            scores = chunk.scores(theta) * factors
            if not chunk.region.supports("perturb") and scores.max() > 0:
                edges = np.argsort(-scores.max(axis=0))[: len(theta)]
                terms, offsets = edge_terms(chunk, scores[:, edges].argmax(axis=0), edges)
                self.walls.append(np.column_stack([-dense(terms), offsets]))
                scores = scores.clip(max=0)
            moves = best_routes(chunk, scores) - sparse.csr_array(chunk.Y)
            deviations = np.sqrt(row_dots(chunk.scores(self.theta) ** 2, abs(moves)))
            known, trips = row_dots(chunk.scores(0 * theta), moves), np.arange(start, start := start + chunk.n)
            table = np.column_stack([trips, moves @ self._marks, dense(chunk.pull_each(moves)), known, deviations])
            self._found.append(table[deviations > 0])

    def __call__(self, thetas: list[FloatArray]) -> CandidateLogit:
        for theta in thetas:
            self.add(theta)
        table = stack_rows(self._found)
        self._found = [table := table[np.unique(table[:, :2].round(9), axis=0, return_index=True)[1]]]
        options = np.stack([0 * table, table], axis=1).reshape(-1, table.shape[1])
        return CandidateLogit(
            slopes=options[:, 2:-2],
            known=options[:, -2],
            points=options[:, -1:].copy(),
            entries=np.zeros(len(options), np.int64),
            records=np.tile([0.0, IMPOSSIBLE], len(table)),
            starts=2 * np.arange(len(table) + 1),
            rows=table[:, 0].astype(np.int64),
            numbers=self.rows,
            weights=self.weights,
            offsets=np.full(len(self.rows), np.log(policy.OPTIONS)),
        )


def fit_near_exact(batch: Batch, request: Request, weights: Weights) -> Result:
    """Sample θ and the noise together, from a start at the ``weights``."""

    def method(task: Task, theta: FloatArray) -> Estimate:
        rivals, rng = _Rivals(task, theta), task.random(4)
        for _ in range(policy.PROBES):
            rivals.add(theta, np.exp(policy.FIRST_TRIP_NOISE * rng.standard_normal(batch.d)))
        spread = np.linalg.inv(np.linalg.cholesky(task.precision)) / policy.PRIOR_WIDTH
        for share in policy.SMOOTHING[:2]:
            for step in share * rng.standard_normal((policy.PROBES, len(theta))) @ spread:
                rivals([theta + step, theta - step])
        floor = policy.LEVEL_FLOOR * policy.FIRST_TRIP_NOISE / rivals.weights.sum()
        ceiling = floor if request.noise == "none" else policy.TRIP_NOISE_RANGE[1]
        rate = policy.PRIOR_STRAYS / (rivals.weights.sum() + policy.PRIOR_ROWS)
        mode = Mode(theta, max(weights.drivers.noise, floor), np.ones(1), None, rate)
        posterior = Posterior(task, rivals, mode, [mode.shape], rivals.walls)
        posterior.run(floor, ceiling, (policy.RUNS[0], *policy.RUNS))
        found = from_draws(task, posterior, Annealed([mode], mode, floor, ceiling))
        return (
            replace(found, noise=LogNormalNoise(posterior.mode.level)) if isinstance(found.noise, CostNoise) else found
        )

    frame = Frame(batch, request.seed, request.clock, diagonal=False)
    result = on_a_scale(frame, request, lambda task: with_scale_held(task, task.cost.part(weights.theta), method))
    assert result is not None
    return result
