"""The second stage's objective: the squared distance from Y to a smoothed solve, over θ and the costs' noise."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.regularizers import Perturbed, Regularizer, SquaredNorm
from fyinv._support.arrays import FloatArray, dense, row_dots, scale_rows, total_dot
from fyinv.estimators._optimizers.fitter import Fitter
from fyinv.estimators._optimizers.quasi_newton import coordinates

#: Widths of the smoothing, as shares of the scores' spread, from the first annealing step to the last.
_WIDTHS = np.array([0.5, 0.15, 0.05, 0.015, 0.005, 0.0015])


class LeastSquares:
    """Fits θ, and on request σ, so that the mean of x_λ(h + σZ) is near Y. Not convex, so it needs a good start.

    θ has a Gaussian prior of deviation ``spread`` around ``centre``, the convex fit, which holds the directions
    that few rows inform and fades with the residual noise.
    """

    def __init__(self, fitter: Fitter, centre: FloatArray, spread: float, seed: int) -> None:
        self.fitter, self.centre, self.spread, self.seed = fitter, centre, spread, seed
        batch = fitter.batch
        #: Antithetic pairs in each half of the draws: fewer on many rows, where their errors average out.
        self.pairs = int(np.clip(2**16 // (batch.n * batch.d), 2, 8))
        self._noise: Perturbed | None = None

    def model(self, lam: float, sigma: float) -> Regularizer:
        """Return the solve whose result is the model's mean decision."""
        inner = SquaredNorm(lam, self.fitter.batch.quadratic)
        if sigma == 0:
            return inner
        if self._noise is None or self._noise.scale != inner.scale:
            self._noise = Perturbed(sigma, inner, self.seed, 2 * self.pairs)
        self._noise.sigma = sigma
        return self._noise

    def errors(self, theta: FloatArray, lam: float, sigma: float) -> FloatArray:
        """Return each row's squared distance from the model's mean."""
        return self._evaluate(theta, lam, sigma)[0]

    def _evaluate(self, theta: FloatArray, lam: float, sigma: float) -> tuple[FloatArray, FloatArray, float]:
        """Return the rows' errors, and the gradients of half their mean in θ and in σ."""
        model = self.model(lam, sigma)
        parts = [_chunk_terms(chunk, model, theta, sigma) for chunk in self.fitter.chunks(False)]
        errors, gradients, slopes = zip(*parts, strict=True)
        count = self.fitter.batch.total_weight * model.scale
        return np.concatenate(errors), np.sum(gradients, axis=0) / count, sum(slopes) / count

    def fit(self, theta: FloatArray, lam: float, sigma: float = 0.0) -> tuple[FloatArray, float]:
        """Return a local minimiser near (θ, σ). A σ of 0 stays 0."""
        pooled = self.fitter.batch.region.pooled
        for _ in range(3 if pooled else 1):
            if pooled:
                self.fitter.extend_pools(self.model(lam, sigma), theta, keeps_sparse=False)
            theta, sigma = self._descend(theta, lam, sigma)
        return theta, sigma

    def _descend(self, theta: FloatArray, lam: float, sigma: float) -> tuple[FloatArray, float]:
        from scipy.optimize import minimize

        fitter, batch = self.fitter, self.fitter.batch
        plain = fitter.objective(self.model(lam, 0.0), keeps_sparse=False)
        start, centre = batch.scaling.standardize(theta), batch.scaling.standardize(self.centre)
        forward, backward, limits = coordinates(plain, start, use_faces=False)
        # A first step of about the width of the smoothing stays among the rows that inform the gradient.
        width = min(lam * fitter.scales.decision + sigma or np.inf, self.spread) / 2
        unit = width / np.sqrt(plain.score_curvature)
        level = max(float(np.average(self.errors(theta, lam, sigma), weights=batch.weights)), 1e-12)
        prior = level / (batch.d * batch.total_weight * self.spread**2)

        def unpack(z: FloatArray) -> tuple[FloatArray, float]:
            return start + forward(unit * z[:-1]), sigma + width * z[-1]

        def evaluate(z: FloatArray) -> tuple[float, FloatArray]:
            phi, noise = unpack(z)
            errors, gradient, slope = self._evaluate(plain.theta(phi), lam, noise)
            value = np.average(errors, weights=batch.weights) + prior * (phi - centre) @ (phi - centre)
            gradient = batch.scaling.standardize_gradient(gradient) + prior * (phi - centre)
            return value / level, 2 / level * np.append(unit * backward(gradient), width * slope)

        free = np.tile([-np.inf, np.inf], (len(start), 1)) if limits is None else limits / unit
        # The slope in σ vanishes at 0, so σ stops just short of it.
        bounds = np.vstack([free, [-0.98 * sigma / width, np.inf if sigma else 0.0]])
        options = {"maxiter": 60, "ftol": 0.002 / (batch.n * batch.d) + 1e-8, "gtol": 0}
        result = minimize(
            evaluate,
            np.zeros(len(bounds)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
            callback=lambda _: fitter.tick(),
        )
        phi, noise = unpack(result.x)
        return plain.theta(phi), float(noise)


def score_spread(fitter: Fitter, theta: FloatArray) -> float:
    """Return the spread of the scores' known part, or else the size of the fitted scores."""
    if fitter.scales.spread > 0:
        return fitter.scales.spread
    squares = 0.0
    for chunk in fitter.batch.chunks(False):
        scores = np.broadcast_to(chunk.scores(theta), (chunk.n, chunk.d))
        squares += total_dot(scores, scores, chunk.weights)
    return float(np.sqrt(squares / (fitter.batch.total_weight * fitter.batch.d)))


def annealing_schedule(fitter: Fitter, spread: float) -> FloatArray:
    """Return the λ of each annealing step. A quadratic objective is smooth already."""
    return np.zeros(2) if fitter.batch.quadratic > 0 else _WIDTHS * spread / fitter.scales.decision


def anneal(stage: LeastSquares, lams: FloatArray) -> list[FloatArray]:
    """Return θ after each step, each started from the last."""
    path = [stage.centre]
    for lam in lams:
        path.append(stage.fit(path[-1], lam)[0])
    return path[1:]


def _chunk_terms(
    chunk: Batch, model: Regularizer, theta: FloatArray, sigma: float
) -> tuple[FloatArray, FloatArray, float]:
    """Return errors, and weighted sums of their half-gradients times the model's scale.

    Squaring a Monte Carlo mean would add its variance and so favour σ = 0. The product of the residuals of two
    independent halves of the draws does not.
    """
    points, observed = chunk.scores(theta, 1 / model.scale), dense(chunk.Y)
    solves = [(noisy, *chunk.region.linearize(noisy)) for noisy in model.projected(chunk.region, points)]
    halves = [solves[: len(solves) // 2], solves[len(solves) // 2 :]] if sigma else [solves]
    residuals = [sum(dense(x) for _, x, _ in half) / len(half) - observed for half in halves]
    total, slope = np.zeros((chunk.n, chunk.d)), 0.0
    for half, other in zip(halves, reversed(residuals), strict=True):
        weighted = scale_rows(other, chunk.weights) / len(solves)
        for noisy, _, jacobian in half:
            change = jacobian.apply(weighted)
            total += change
            if sigma:
                slope += total_dot(noisy - points, change, None) * model.scale / sigma
    return row_dots(residuals[0], residuals[-1]), chunk.pull(total), slope
