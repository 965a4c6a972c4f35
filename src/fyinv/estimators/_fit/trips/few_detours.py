"""Trips of which too few leave the best route to tell the noise well: θ and the noise are sampled together."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._support.arrays import FloatArray, dense, row_dots
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.errors import IMPOSSIBLE
from fyinv.estimators._fit.criteria.candidate_logit import CandidateLogit
from fyinv.estimators._fit.methods.annealing import Annealed, Mode
from fyinv.estimators._fit.methods.posterior import Posterior
from fyinv.estimators._fit.methods.vertices import from_draws
from fyinv.estimators._fit.rescaling import on_a_scale, with_scale_held
from fyinv.estimators._fit.result import Estimate, Result
from fyinv.estimators._fit.task import Request, Task
from fyinv.estimators._fit.trips.drivers import best_routes
from fyinv.estimators._fit.trips.nonnegative import edge_terms
from fyinv.estimators._fit.trips.weights import Weights
from fyinv.noise import LogNormalNoise, NoiseModel, NoNoise

#: Routes are placed in so many dimensions by a random projection, which keeps their distances within about 10%.
_DIMENSIONS = 48


class _Rivals:
    """Each trip's candidates: its own route, and those that were best under some costs."""

    def __init__(self, task: Task, theta: FloatArray) -> None:
        self.rows = task.sample(policy.BLOCK_ROWS)
        self.batch, self.weights, self.theta = task.batch.take(self.rows), task.weights[self.rows], theta
        self._projection = task.random(3).standard_normal((self.batch.d, _DIMENSIONS)) / np.sqrt(_DIMENSIONS)
        #: For each route less the observed one: its trip, where its edges' costs place it, its slopes, its known worth.
        self._found = [
            np.pad(np.arange(self.batch.n, dtype=float)[:, None], [(0, 0), (0, _DIMENSIONS + len(theta) + 1)])
        ]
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
            places = moves.multiply(chunk.scores(self.theta)) @ self._projection
            known, trips = row_dots(chunk.scores(0 * theta), moves), np.arange(start, start := start + chunk.n)
            self._found.append(np.column_stack([trips, places, dense(chunk.pull_each(moves)), known]))

    def __call__(self, thetas: list[FloatArray]) -> CandidateLogit:
        for theta in thetas:
            self.add(theta)
        table = np.vstack(self._found)
        self._found = [table := table[np.unique(table[:, :2].round(9), axis=0, return_index=True)[1]]]
        trips, places = table[:, 0].astype(np.int64), table[:, 1 : 1 + _DIMENSIONS].copy()
        counts = np.bincount(trips)
        return CandidateLogit(
            slopes=table[:, 1 + _DIMENSIONS : -1],
            known=table[:, -1],
            points=places,
            entries=np.zeros(len(table), np.int64),
            records=np.where(places.any(axis=1), IMPOSSIBLE, np.log(policy.OPTIONS)),
            starts=np.append(0, counts.cumsum()),
            rows=np.arange(len(counts)),
            numbers=self.rows,
            weights=self.weights,
            offsets=np.zeros(len(counts)),
        )


def fit_few_detours(batch: Batch, request: Request, weights: Weights) -> Result:
    """Sample θ and the noise together, from a start at the ``weights``."""

    def noise(task: Task, mode: Mode, in_costs: bool) -> NoiseModel:
        return LogNormalNoise(mode.level) if in_costs else NoNoise()

    def method(task: Task, theta: FloatArray) -> Estimate:
        rivals, rng = _Rivals(task, theta), task.random(4)
        for _ in range(policy.PROBES * policy.CHEAP_PROBES * 2):
            rivals.add(theta, np.exp(max(weights.drivers.noise, policy.ALIKE) * rng.standard_normal(batch.d)))
        spread = np.linalg.inv(np.linalg.cholesky(task.precision)) / policy.PRIOR_WIDTH
        for share in policy.SMOOTHING[:2]:
            for step in share * rng.standard_normal((policy.PROBES, len(theta))) @ spread:
                rivals([theta + step, theta - step])
        floor = policy.LEVEL_FLOOR * policy.FIRST_TRIP_NOISE / rivals.weights.sum()
        ceiling = floor if request.noise == "none" else policy.TRIP_NOISE_RANGE[1]
        rate = policy.PRIOR_STRAYS / (rivals.weights.sum() + policy.PRIOR_ROWS)
        mode = Mode(theta, max(weights.drivers.noise, floor), np.ones(_DIMENSIONS), None, rate)
        posterior = Posterior(task, rivals, mode, [mode.shape], rivals.walls)
        posterior.run(floor, ceiling, (policy.RUNS[0], *policy.RUNS))
        return from_draws(
            task, posterior, Annealed([replace(posterior.mode, log_likelihood=0.0)], mode, floor, ceiling), noise
        )

    frame = Frame(batch, request.seed, request.clock, diagonal=False)
    result = on_a_scale(frame, request, lambda task: with_scale_held(task, task.cost.part(weights.theta), method))
    assert result is not None
    return result
