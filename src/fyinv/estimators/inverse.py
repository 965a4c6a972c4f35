"""The default estimator."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fyinv._core.regularizers import Entropy, Perturbed, SquaredNorm, as_seed
from fyinv._support.arrays import Decisions, FloatArray, as_count, as_floats, as_number
from fyinv.errors import InputError
from fyinv.estimators._steps.default import default_fit
from fyinv.estimators._steps.parametric.alone import fit_completed
from fyinv.estimators._steps.parametric.fit import model_fit
from fyinv.estimators._steps.result import Result
from fyinv.estimators._steps.state import Clock, OutOfTimeError
from fyinv.estimators._steps.trips.drivers import mean_flows
from fyinv.estimators.base import Estimator, progress
from fyinv.parametric.rows import ModelRows
from fyinv.problem import ForwardProblem

if TYPE_CHECKING:
    from fyinv.estimators._inference.summary import Summary


class InverseOptimizer(Estimator):
    """Learn θ from observed decisions, with nothing to tune.

    The answer does not depend on the units of the costs, the features or the decisions, nor on where the region lies.
    The fit finds out where the noise is, discounts stray rows, and returns a central θ where many explain the rows.
    On noisy discrete choices it is the multinomial logit.

    Parameters
    ----------
    problem : the ``ForwardProblem`` whose θ is unknown.
    bounds : (low, high) on θ, each a number, an array in θ's shape, a Series by name, or None. Equal bounds fix an
        entry, which also fixes θ's scale.
    time_limit : seconds after which the best θ so far is returned, with the status "time_limit".
    verbose : show the progress of a long fit on standard error.
    random_state : seeds the draws.

    Attributes
    ----------
    theta_ : the parameters, in the user's units.
    noise_source_ : where the noise is: "none", "costs", "decisions" or "both"; "unknown" if the fit could not tell.
    cost_noise_ : the deviation of the noise on each cost, in the shape of a decision; a logit's scale if ``logit_``.
    relative_noise_ : on a large or cyclic network, the deviation of the logarithm of each edge's cost instead; else 0.
    logit_ : whether the fit is a multinomial logit.
    strays_ : the numbers of the rows that were discounted, counted from 0.
    scale_ : what sets θ's scale. "data": a known part of the objective. "logit": the logit's noise has scale 1.
        "unit": a cost times half its entry's range has a root mean square of 1. "bounds": the nearest to one of
        those that the bounds allow. "guess": the known costs never vary, and the fitted ones get their size.
        "nearest": there is one row, and θ is the least change that makes its decision optimal.
        "held": one parameter of a CVXPY model, which the summary names, is held at its guess or at ±1.

    Examples
    --------
    >>> problem = ForwardProblem(Box(0, 1000), Additive())
    >>> U = np.random.default_rng(0).normal(size=(500, 2))
    >>> InverseOptimizer(problem).fit(U, problem.solve([0.5, -1.0], U)).theta_.round(1)
    array([ 0.5, -1. ])
    """

    cost_noise_: FloatArray

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        bounds: Any = None,
        time_limit: float | None = None,
        verbose: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.problem = problem
        self.bounds = bounds
        self.time_limit = time_limit
        self.verbose = verbose
        self.random_state = random_state

    def _check_settings(self) -> None:
        if self.time_limit is not None:
            as_number("time_limit", self.time_limit, positive=True)

    def _check_restored(self) -> None:
        as_count("seed_", self.seed_, least=0)
        self.cost_noise_ = as_floats("cost_noise_", self.cost_noise_).reshape(self.decision_shape_)
        as_number("relative_noise_", self.relative_noise_)
        if self.logit_:
            as_number("cost_noise_", self.cost_noise_.flat[0], positive=True)

    def _fit_model(self, rows: ModelRows, groups: Any) -> None:
        if rows.template.integer.any():
            fit_completed(self, rows, groups)
        else:
            self._fit(rows, groups, model_fit)

    def _steps(self, batch: Any, bounds: Any, groups: Any, seed: int, clock: Clock) -> Result:
        return default_fit(batch, bounds, groups, seed, clock)

    def _fit(self, batch: Any, groups: Any, steps: Callable[..., Result] | None = None) -> None:
        self.seed_ = as_seed(self.random_state)
        bounds = self._bounds(batch) or (np.full(batch.cost.size, -np.inf), np.full(batch.cost.size, np.inf))
        with progress(self.verbose, "steps") as show:
            clock = Clock(self.time_limit, show)
            try:
                result = (steps or self._steps)(batch, bounds, groups, self.seed_, clock)
            except OutOfTimeError:
                result = Result(np.zeros(batch.cost.size) if clock.best is None else clock.best - clock.origin)
                self.status_ = "time_limit"
                found = "before any fit was found" if clock.best is None else "so theta is the best fit found by then"
                self.message_ = f"the time limit of {self.time_limit:g} s was reached, {found}"
        self.theta_ = result.theta.clip(*bounds).reshape(batch.cost.theta_shape)
        self.noise_source_, self.logit_, self.scale_ = result.noise, result.logit, result.scale
        self.cost_noise_ = (np.zeros(batch.d) if result.deviations is None else result.deviations).reshape(batch.shape)
        self.strays_, self.relative_noise_ = result.strays, result.relative_noise
        self._evidence: dict[str, Any] = {
            "rows": batch.n,
            "grouped": groups is not None,
            "bounds": bounds,
            "arrays": None if result.evidence is None else tuple(result.evidence),
        }
        if not result.converged:
            self.status_, self.message_ = "not_converged", "the fit did not converge"
        if result.fault:
            self.status_, self.message_ = "poor", result.fault

    def predict_mean(self, U: ArrayLike, **row: Any) -> Decisions:
        """Return the mean decision under the fitted noise in the costs, shape (n, d): a logit's probabilities.

        Without such noise these are the decisions of ``predict``.
        """
        batch = self._bind(U, None, None, row)
        theta, noise = batch.flatten(self.theta_), np.ravel(self.cost_noise_)
        if self.logit_:
            return batch.shaped(batch.decide(theta, Entropy(float(noise[0]))))
        if self.relative_noise_:
            return batch.shaped(mean_flows(batch, theta, self.relative_noise_, self.seed_))
        if not noise.any() or not batch.region.supports("perturb"):
            return batch.shaped(batch.decide(theta))
        deviations = noise if len(noise) == batch.d else noise.mean()
        return batch.shaped(batch.decide(theta, Perturbed(deviations, SquaredNorm(0.0, batch.quadratic), self.seed_)))

    def summary(
        self,
        alpha: float = 0.05,
        names: Sequence[str] | None = None,
        *,
        method: str = "auto",
        n_boot: int | None = None,
    ) -> "Summary":
        """Return θ with 1 − ``alpha`` intervals for the true θ, and notes on the noise, the strays and the scale.

        ``names`` names the entries of θ, or the features. An end that the rows leave open is infinite, and an entry
        with no finite estimate, or none at all, has NaN. ``method="hessian"`` gives a logit's classical errors. The
        intervals come with the fit, so ``FenchelYoung``'s other methods and ``n_boot`` have no effect.
        """
        from fyinv.estimators._inference.default_summary import summarize_default

        self._check_fitted()
        if not hasattr(self, "_evidence"):
            raise InputError("summary needs the training rows, which a saved model does not hold: fit it again")
        return summarize_default(self, alpha, self._parameter_names(names), method == "hessian", **self._evidence)
