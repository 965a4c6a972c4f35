"""A second stage after the convex fit: sharper under noise in the decisions, unbiased under noise in the costs."""

from dataclasses import replace
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.regularizers import Perturbed, Regularizer, SquaredNorm
from fyinv._support.arrays import FloatArray, squared_distances
from fyinv.estimators._optimizers.fitter import Fit, Fitter
from fyinv.estimators._refinement import LeastSquares, anneal, annealing_schedule, score_spread
from fyinv.estimators.base import Estimator
from fyinv.estimators.fenchel_young import FenchelYoung
from fyinv.estimators.splitting import paired_z

#: A paired z of 1.25 between nested fits is a likelihood ratio of about 6, which chance gives once in 150 times.
_EVIDENCE = 1.25
#: Above this share of the scores' spread, noise is smooth enough for the convex loss to beat least squares.
_MUCH_NOISE = 0.25


class RefinedFenchelYoung(FenchelYoung):
    """``FenchelYoung``, then a second stage that finds out for itself where the noise is.

    The second stage fits the mean decision by least squares, with and without Gaussian noise on the costs. If the data
    show such noise, it ends with the perturbed loss at the estimated level. If not, it lowers λ as far as
    cross-validation supports. The settings are ``FenchelYoung``'s, and describe the first stage. The region must offer
    the derivative of its projection, and a best decision for costs of either sign.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown. Its only unknowns must be linear costs.
    lam : float or "cv"
        The first stage's λ ≥ 0, or "cv" to choose it by cross-validation.
    regularizer : {"l2", "entropy", "perturbed"}
        What λ multiplies in the first stage.
    ridge : float or "auto"
        The first stage's r, which adds r/2 ‖θ‖² on standardised features.
    bounds : tuple, optional
        (low, high) on θ. Each is a number, an array in θ's shape, a Series or a dict by name, or None.
    solver : {"auto", "sgd"}
        The first stage's optimiser: one that needs no tuning, or the paper's stochastic gradient descent.
    debias : bool or "auto"
        Whether the first stage takes the squared norm's pull towards the origin out of the intercepts.
    max_iter : int, optional
        The most iterations; by default 2,000, or 1,000 steps of SGD.
    tol : float, optional
        The relative gain at which the first stage stops, or for SGD the gradient's norm.
    learning_rate : float
        SGD's step.
    batch_size : int
        The rows in each of SGD's steps.
    cv : int, splitter or pairs of row indices
        The folds that choose how far λ is lowered, and the first stage's λ with ``lam="cv"``.
    warm_start : bool
        Start the first stage from the last fit.
    verbose : bool
        Show progress on standard error.
    random_state : int
        Seeds the draws, the folds and the bootstrap.

    Attributes
    ----------
    theta_ : array
        The parameters. ``FenchelYoung``'s other attributes describe the first stage.
    noise_ : float
        The deviation of the noise on the costs, in their units; 0 if the data show none.
    refined_ : bool
        False if the first stage's fit was kept.
    smoothing_ : float
        The λ at which the second stage ended.
    convex_theta_ : array
        The first stage's θ.

    Examples
    --------
    The true θ is (1, −1). Noise of deviation 1 on the costs biases the first stage, and the second allows for it.

    >>> import numpy as np
    >>> from fyinv import ForwardProblem, RefinedFenchelYoung, costs, regions
    >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
    >>> rng = np.random.default_rng(0)
    >>> U = rng.normal(size=(1000, 2))
    >>> model = RefinedFenchelYoung(problem).fit(U, problem.solve([1, -1], U + rng.normal(size=U.shape)))
    >>> print(model.convex_theta_.round(1), model.theta_.round(1), round(model.noise_, 1))
    [ 0.8 -0.7] [ 1.1 -1. ] 1.1
    """

    _fit_model = Estimator._fit_model

    def _estimate(self, fitter: Fitter, groups: Any) -> Fit:
        batch = fitter.batch
        for operation in ("linearize", "perturb"):
            batch.region.require(operation, "RefinedFenchelYoung")
        convex = super()._estimate(fitter, groups)
        self.convex_theta_ = (convex.theta + convex.correction).reshape(batch.cost.theta_shape)
        self.noise_, self.smoothing_, self.refined_ = 0.0, self.lam_, False
        spread = score_spread(fitter, convex.theta)
        if spread == 0 or convex.degenerate or batch.n < 10:
            return convex
        stage = LeastSquares(fitter, convex.theta, spread, self.seed_)
        lams = annealing_schedule(fitter, spread)
        annealed = anneal(stage, lams)
        noisy, sigma = stage.fit(annealed[0], lams[1], spread / 2)
        sharp = squared_distances(batch.decide(annealed[-1]), batch.Y)
        noisy_errors = stage.errors(noisy, lams[1], sigma)
        # Noise far narrower than the smoothing under which it was estimated cannot be told from none.
        resolved = sigma > lams[1] * fitter.scales.decision / 2
        if resolved and paired_z(sharp - noisy_errors, batch.weights) > _EVIDENCE:
            self.noise_ = sigma
            own = squared_distances(batch.decide(convex.theta, self._regularizer(batch, self.lam_)), batch.Y)
            theta = self._finish(stage, noisy, lams[1], sigma, convex.ridge)
            if paired_z(own - stage.errors(theta, lams[1], sigma), batch.weights) <= 0:
                return convex
            self.smoothing_ = float(lams[1])
        else:
            steps = self._supported_steps(fitter, convex, lams, spread, groups)
            if steps == 0:
                return convex
            theta, self.smoothing_ = annealed[steps - 1], float(lams[steps - 1])
        self.refined_ = True
        return replace(convex, theta=theta, correction=0.0)

    def _finish(self, stage: LeastSquares, theta: FloatArray, lam: float, sigma: float, ridge: float) -> FloatArray:
        if sigma < _MUCH_NOISE * score_spread(stage.fitter, theta):
            return theta
        fitter = stage.fitter.on(stage.fitter.batch) if not stage.fitter.batch.region.pooled else stage.fitter
        model = Perturbed(sigma, SquaredNorm(lam, fitter.batch.quadratic), self.seed_ + 1, 2 * stage.pairs)
        # Where only the smoothing sets θ's scale, the ridge keeps its strength relative to that scale.
        relative = fitter.score_scale(self._regularizer(fitter.batch, self.lam_)) / fitter.score_scale(model)
        return fitter.fit(model, ridge * relative, theta).theta

    def _supported_steps(self, fitter: Fitter, convex: Fit, lams: FloatArray, spread: float, groups: Any) -> int:
        """Return how many annealing steps predict held-out decisions best; 0 keeps the convex fit."""
        batch, errors, rows = fitter.batch, [], []
        for train, test in self._folds(fitter, groups):
            inner, held_out = fitter.on(batch.take(train)), batch.take(test)
            first = self._solve(inner, convex.ridge, convex.theta)
            path = [
                first.theta + first.correction,
                *anneal(LeastSquares(inner, first.theta, spread, self.seed_), lams),
            ]
            errors.append([squared_distances(held_out.decide(theta), held_out.Y) for theta in path])
            rows.append(test)
        table, scored = np.hstack(errors), batch.take(np.concatenate(rows))
        means = np.average(table, axis=1, weights=scored.weights)
        best = int(means.argmin())
        if means[best] >= means[0]:
            return 0
        # Counts of wrong decisions are too coarse to rank fine steps, so go on while none is clearly worse.
        while best + 1 < len(means) and paired_z(table[best + 1] - table[means.argmin()], scored.weights) < 1:
            best += 1
        return best

    def _refit(self, fitter: Fitter) -> FloatArray:
        if not self.refined_:
            return super()._refit(fitter)
        centre = self._solve(fitter, self.ridge_, self.convex_theta_.ravel()).theta
        stage = LeastSquares(fitter, centre, score_spread(fitter, centre), self.seed_)
        if self.noise_ > 0:
            theta, sigma = stage.fit(self.theta_.ravel(), self.smoothing_, self.noise_)
            return self._finish(stage, theta, self.smoothing_, sigma, self.ridge_)
        lams = annealing_schedule(fitter, stage.spread)
        return anneal(stage, np.append(lams[lams > 2 * self.smoothing_], self.smoothing_))[-1]

    def _sandwich_obstacle(self) -> str | None:
        return "the second stage is not one smooth fit" if self.refined_ else super()._sandwich_obstacle()

    def _mean_model(self, batch: Batch) -> Regularizer:
        if not self.refined_:
            return super()._mean_model(batch)
        inner = SquaredNorm(self.smoothing_, batch.quadratic)
        return Perturbed(self.noise_, inner, self.seed_) if self.noise_ > 0 else inner
