"""One convex fit: choosing the optimiser, settling the automatic ridge, growing pools, and reaching λ = 0."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.frame import FEW_PARAMETERS
from fyinv._core.regularizers import Entropy, Perturbed, Regularizer, SquaredNorm
from fyinv._core.risk import Risk
from fyinv._support.arrays import FloatArray, IntArray, scale_rows, shallow_copy, squared_distances
from fyinv.errors import UnboundedError
from fyinv.estimators._optimizers.centre import region_centre
from fyinv.estimators._optimizers.domain import WalledObjective
from fyinv.estimators._optimizers.newton import newton
from fyinv.estimators._optimizers.objective import Bounds, DataScales, Monitor, Objective, Outcome
from fyinv.estimators._optimizers.quasi_newton import quasi_newton
from fyinv.estimators._optimizers.recession import refuse_if_separated, refuse_if_unbounded
from fyinv.estimators._optimizers.ridge import automatic_ridge, ridge_weights
from fyinv.estimators._optimizers.twins import merge_twins
from fyinv.regions.oracle.pool import OracleRegion

# On a large network, noisy trips spread over ever more routes. Real ones settle on about a dozen each.
_NEW_ROUTES = 60
# A region may keep something of each row from one solve to the next, while Y has no more numbers than this.
_REMEMBERED = 2**24
# A residual that moves by less than this share in two iterations gives the ridge to about that share.
_SETTLED = 0.01


@dataclass
class Fit:
    """A flat θ, the ridge that gave it, and the objective at the start and after each iteration."""

    theta: FloatArray
    ridge: float
    converged: bool
    history: list[float] = field(default_factory=list)
    degenerate: bool = False
    correction: FloatArray | float = 0.0


class Fitter:
    """Fits one batch for any regulariser and ridge. Pools of vertices carry over from one fit to the next.

    Unless it is ``patient``, a fit on a large network ends, not converged, once its pools have grown too much.
    """

    def __init__(
        self,
        batch: Batch,
        bounds: Bounds,
        tol: float | None = None,
        max_iter: int = 2000,
        tick: Callable[[], object] = lambda: None,
        *,
        rough: bool = False,
        debias: bool = False,
        patient: bool = False,
    ) -> None:
        self.batch, self.bounds, self.tol, self.tick = batch, bounds, tol, tick
        self.max_iter, self._rough, self._patient = max_iter, rough, patient
        self.scales = DataScales.of(batch)
        correctable = debias and batch.quadratic == 0 and batch.scaling.intercepts.any()
        self.centre = region_centre(batch, self.scales.binary) if correctable else None
        self.folds: list[tuple[IntArray, IntArray]] = []
        #: θ after the last iteration, for a caller whose ``tick`` cuts the fit short.
        self.latest: FloatArray | None = None
        self._chunks: dict[bool, list[Batch]] = {}
        self._twins: IntArray | None = None

    def on(self, batch: Batch) -> "Fitter":
        """Return a fitter with these settings for a fold or a resample, where less precision will do."""
        other = Fitter(batch, self.bounds, self.tol, self.max_iter, self.tick, rough=True, patient=self._patient)
        other.centre = self.centre
        return other

    def reweighted(self, weights: FloatArray) -> "Fitter":
        """Return a fitter for a resample. It keeps the pools of vertices, and the features' standardisation."""
        other = self.on(self.batch.reweighted(weights))
        for key in {False, self.batch.region.sparse} if self.batch.region.pooled else ():
            cuts = np.cumsum([chunk.n for chunk in self.chunks(key)])[:-1]
            merged = weights if self._twins is None else np.bincount(self._twins, weights).astype(float)
            other._chunks[key] = list(map(Batch.reweighted, self.chunks(key), np.split(merged, cuts)))
        return other

    def correction(self, regularizer: Regularizer, theta: FloatArray) -> FloatArray:
        """Return what to add to a minimiser so that its exact decisions are not biased away from the origin.

        The squared norm pulls decisions towards the origin, and the intercepts learn to pull back. The exact
        problem has no such pull. Adding this is the same as having centred the norm on the region.
        """
        if self.centre is None or not isinstance(regularizer, SquaredNorm):
            return np.zeros_like(theta)
        corrected = theta + self.batch.raise_scores(-regularizer.curvature * self.centre)
        return (corrected if self.bounds is None else corrected.clip(*self.bounds)) - theta

    def score_scale(self, regularizer: Regularizer) -> float:
        """Return a typical size of the scores: that of their known part, or else the one that λ implies."""
        if self.scales.offset > 0:
            return 2 * self.scales.offset
        if isinstance(regularizer, Entropy):
            return 10 * regularizer.scale  # The range over which a logit's share goes from 1% to 99%.
        if isinstance(regularizer, Perturbed):
            return 5 * regularizer.sigma + regularizer.inner.curvature * self.scales.decision
        assert isinstance(regularizer, SquaredNorm)
        return regularizer.curvature * self.scales.decision or 1.0

    def chunks(self, keeps_sparse: bool) -> list[Batch]:
        """Return the batch in chunks, whose pools of vertices are used as they stand until they are extended."""
        key = keeps_sparse and self.batch.region.sparse
        if key not in self._chunks:
            batch, self._twins = merge_twins(self.batch)
            remembers = batch.region.pooled or batch.n * batch.d <= _REMEMBERED
            self._chunks[key] = [_restricted(chunk) if remembers else chunk for chunk in batch.chunks(key)]
        return self._chunks[key]

    def objective(
        self, regularizer: Regularizer, score_scale: float | None = None, keeps_sparse: bool = True
    ) -> Objective:
        """Return the objective, with no ridge yet."""
        risk = Risk(self.batch, regularizer, self.chunks(keeps_sparse and regularizer.keeps_sparse))
        walled = isinstance(regularizer, Entropy) and not self.batch.region.supports("perturb")
        return (WalledObjective if walled else Objective)(
            risk, self.scales, score_scale or self.score_scale(regularizer), self.bounds
        )

    def ridge_weights(self, regularizer: Regularizer, ridge: float) -> FloatArray:
        """Return each coefficient's ridge."""
        return ridge_weights(self.batch, self.scales, self.score_scale(regularizer), ridge)

    def fit(self, regularizer: Regularizer, ridge: float | None, start: FloatArray | None = None) -> Fit:
        """Minimise the risk from ``start``; a ``ridge`` of None is the automatic one."""
        theta = self._start(regularizer) if start is None else start
        theta = theta if self.bounds is None else theta.clip(*self.bounds)
        if self.max_iter == 0:
            return Fit(theta, ridge or 0.0, False)
        if isinstance(regularizer, SquaredNorm) and regularizer.curvature == 0:
            return self._fit_unregularized(regularizer, ridge, theta)
        objective = self.objective(regularizer)
        theta = objective.start_inside(theta) if isinstance(objective, WalledObjective) else theta
        fit = self._fit_smooth(objective, ridge, theta, [])
        if ridge == 0 and isinstance(regularizer, Entropy) and self.scales.offset == 0:
            refuse_if_separated(self.batch, fit.theta, self.bounds)
        return fit

    def _start(self, regularizer: Regularizer) -> FloatArray:
        """Return 0, or the regression of Y on U, which is close and leaves rare vertices tied with common ones.

        Only the correction separates those ties, so only a fit that will be corrected starts there.
        """
        batch, correlation = self.batch, self.batch.scaling.correlation
        corrected = self.centre is not None and isinstance(regularizer, SquaredNorm)
        if correlation is None or not corrected or batch.region.pooled:
            return np.zeros(batch.cost.size)
        moments = sum(chunk.pull(scale_rows(chunk.Y, chunk.weights)) for chunk in batch.chunks()) / batch.total_weight
        rows = batch.scaling.standardize_gradient(moments).reshape(batch.d, -1)
        slopes = rows @ np.linalg.pinv(correlation, 1e-9, hermitian=True)
        return regularizer.scale * batch.scaling.restore(slopes.ravel())

    def _fit_unregularized(self, regularizer: Regularizer, ridge: float | None, theta: FloatArray) -> Fit:
        """Follow the minimiser as λ falls by tenths; it is piecewise linear in λ, so each step is predicted."""
        self.batch.region.require("project", "the fit at lam=0")
        score_scale, previous = self.score_scale(regularizer), None
        fit = Fit(theta, np.inf, False)
        for lam in score_scale / self.scales.decision * np.logspace(-1, -7, 7):
            objective = self.objective(SquaredNorm(lam, 0.0), score_scale)
            fit = self._fit_smooth(objective, ridge, theta, fit.history, fit.ridge)
            theta = fit.theta if previous is None else fit.theta + (fit.theta - previous) / 10
            theta, previous = theta if self.bounds is None else theta.clip(*self.bounds), fit.theta
        largest = np.abs(self.batch.scaling.standardize(fit.theta)).max()
        fit.degenerate = self.scales.offset == 0 and bool(largest < 1e-4 * score_scale)
        return fit

    def _fit_smooth(
        self,
        objective: Objective,
        ridge: float | None,
        theta: FloatArray,
        history: list[float],
        ceiling: float = np.inf,
    ) -> Fit:
        """Minimise; refit while the automatic ridge, which follows the residual, falls enough to matter."""
        batch, scales, score_scale = self.batch, self.scales, objective.score_scale
        phi = batch.scaling.standardize(theta)
        level = min(automatic_ridge(batch, scales, score_scale, scales.variance), ceiling) if ridge is None else ridge
        monitor = self._monitor(objective, history, level)
        tol = self._tolerance(objective)
        while True:
            objective.ridge = ridge_weights(batch, scales, score_scale, level)
            if ridge is not None:
                phi, converged = self._minimize(objective, phi, tol, history, monitor)
                break
            worthwhile = (0.9 if tol <= 1e-6 else 0.7) * level
            watch = self._until_ridge_falls(objective, worthwhile, monitor)
            phi, converged = self._minimize(objective, phi, max(tol, 1e-6), history, watch)
            if not converged:
                break
            lower = automatic_ridge(batch, scales, score_scale, self._residual(objective, phi))
            if lower > worthwhile:
                if tol < 1e-6:
                    phi, converged = self._minimize(objective, phi, tol, history, monitor)
                break
            level = lower
        if level == 0 and not converged:
            refuse_if_unbounded(batch, objective.theta(phi), self.bounds)
        return Fit(objective.theta(phi), level, bool(converged), history)

    def _until_ridge_falls(self, objective: Objective, worthwhile: float, monitor: Monitor) -> Monitor:
        """Return a monitor that ends a run once its residual has settled and calls for a ridge below ``worthwhile``.

        The minimum at the present ridge is then of no use, and a first-order method has most of its way still to go.
        """
        recent: list[float] = []

        def watch(phi: FloatArray, value: float) -> bool:
            monitor(phi, value)
            recent[:] = *recent[-2:], objective.last_residual
            if len(recent) < 3 or max(recent) > (1 + _SETTLED) * min(recent):
                return False
            return automatic_ridge(self.batch, self.scales, objective.score_scale, max(recent)) < worthwhile

        return watch

    def _residual(self, objective: Objective, phi: FloatArray) -> float:
        """Return the mean squared residual. Smoothing blurs 0-1 decisions, so exact ones count if they fit better."""
        batch, residual = self.batch, objective(phi).residual
        if not self.scales.binary or residual > self.scales.variance / 2:
            return residual
        try:
            exact = squared_distances(batch.decide(objective.theta(phi)), batch.Y)
        except UnboundedError:
            return residual
        return min(residual, float(np.average(exact, weights=batch.weights)))

    def _tolerance(self, objective: Objective) -> float:
        if self.tol is not None:
            return self.tol
        size = self.batch.cost.size
        if size > FEW_PARAMETERS:
            # A small part of the risk that sampling error adds, which grows as parameters over rows.
            return 2e-4 * min(1.0, size / self.batch.total_weight)
        return 1e-6 if self._rough or not objective.risk.regularizer.smooth else 1e-12

    def _monitor(self, objective: Objective, history: list[float], ridge: float) -> Monitor:
        checked = np.zeros(self.batch.cost.size)

        def monitor(phi: FloatArray, value: float) -> None:
            nonlocal checked
            history.append(value)
            self.latest = objective.theta(phi)
            self.tick()
            if ridge == 0 and np.abs(phi).max() > max(10 * objective.score_scale, 1.5 * np.abs(checked).max()):
                refuse_if_unbounded(self.batch, objective.scaling.restore(phi - checked), self.bounds)
                checked = phi

        return monitor

    def _minimize(
        self, objective: Objective, phi: FloatArray, tol: float, history: list[float], monitor: Monitor
    ) -> Outcome:
        region, regularizer = self.batch.region, objective.risk.regularizer
        second_order = len(phi) <= FEW_PARAMETERS and regularizer.differentiable(region)
        optimizer = newton if second_order else quasi_newton
        if not (region.pooled and regularizer.projects):
            if not history:
                history.append(objective(phi, second_order).value)
            return optimizer(objective, phi, tol, self.max_iter + 1 - len(history), monitor)
        # Pools are right only near where they were grown, so each round stays near its start.
        tol, proximity = max(tol, 1e-9), np.inf
        limited = region.sparse and not self._patient
        most_vertices = (
            _vertices(objective) + _NEW_ROUTES * sum(chunk.n for chunk in objective.risk.chunks) if limited else np.inf
        )
        while len(history) <= self.max_iter and _vertices(objective) <= most_vertices:
            gain = self.extend_pools(regularizer, objective.theta(phi))
            objective.forget()
            objective.proximity, objective.anchor = 0.0, phi
            here = objective(phi, second_order)
            history.append(here.value)
            proximity = min(proximity / 2, 2 * float(np.linalg.norm(here.gradient)) / objective.radius(phi))
            objective.proximity = proximity
            enough = tol * objective.size(here)
            inner_tol = max(tol, 0.01 * gain / objective.size(here))
            moved, converged = optimizer(objective, phi, inner_tol, 8 if second_order else 40, lambda *_: None)
            objective.proximity = 0.0
            if gain <= enough and converged and here.value - objective(moved).value <= enough:
                for chunk in objective.risk.chunks:
                    _pooled(chunk).check_scores(
                        np.broadcast_to(chunk.scores(objective.theta(moved)), (chunk.n, chunk.d))
                    )
                return Outcome(moved, True)
            phi = moved
            history.pop()
            monitor(phi, here.value)
        return Outcome(phi, False)

    def extend_pools(self, regularizer: Regularizer, theta: FloatArray, keeps_sparse: bool = True) -> float:
        """Call the oracle at θ, and return a bound on how far the pools understated the risk."""
        total, chunks = 0.0, self.chunks(keeps_sparse and regularizer.keeps_sparse)
        for chunk in chunks:
            projected = regularizer.projected(chunk.region, chunk.scores(theta, 1 / regularizer.scale))
            total += float(np.mean([_pooled(chunk).extend(points, passes=2) for points in projected]))
        return regularizer.scale * total / sum(chunk.n for chunk in chunks)


def _vertices(objective: Objective) -> int:
    return sum(_pooled(chunk).pool_size for chunk in objective.risk.chunks)


def _pooled(chunk: Batch) -> OracleRegion:
    assert isinstance(chunk.region, OracleRegion)
    return chunk.region


def _restricted(chunk: Batch) -> Batch:
    if not isinstance(chunk.region, OracleRegion):
        return chunk
    other = shallow_copy(chunk)
    other.region = _pooled(chunk).restricted(chunk.Y)
    return other
