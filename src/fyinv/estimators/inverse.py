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
    """Learn θ from observed decisions, with nothing to tune. This is the estimator to start with.

    The answer does not depend on the units of the costs, the features or the decisions, nor on where the region lies.
    The fit finds out where the noise is, discounts stray rows, and returns a central θ where many explain the rows.
    On noisy discrete choices it is the multinomial logit. ``fit``, ``predict``, ``score`` and ``save`` are those of
    every estimator.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown.
    bounds : tuple, optional
        (low, high) on θ. Each is a number, an array in θ's shape, a Series or a dict by name, or None. Equal bounds fix
        an entry, which also fixes θ's scale.
    time_limit : float, optional
        The seconds after which the best θ so far is returned, with the status "time_limit".
    verbose : bool
        Show the progress of a long fit on standard error.
    random_state : int
        Seeds the draws.

    Attributes
    ----------
    theta_ : array
        The parameters, in the units of the data and the shape that the cost gives them.
    status_ : str
        "ok", or else what is wrong, which ``message_`` and a ``FitWarning`` explain.
    noise_source_ : str
        Where the noise is: "none", "costs", "decisions" or "both"; "unknown" if the fit could not tell.
    cost_noise_ : array
        The deviation of the noise on each cost, in the shape of a decision. For a logit it is the logit's scale.
    relative_noise_ : float
        On a large or cyclic network, the deviation of the logarithm of each edge's cost instead; else 0.
    logit_ : bool
        Whether the fit is a multinomial logit.
    strays_ : array of int
        The numbers of the rows that were discounted, counted from 0.
    scale_ : str
        What sets θ's scale, since multiplying a whole objective changes no decision.

        - "data": a known part of the objective.
        - "logit": the logit's noise has scale 1.
        - "unit": a cost times half its entry's range has a root mean square of 1.
        - "bounds": the nearest to one of those that the bounds allow.
        - "guess": the known costs never vary, and the fitted ones get their size.
        - "nearest": there is one row, and θ is the least change that makes its decision optimal.
        - "held": one parameter of a CVXPY model, which the summary names, is held at its guess or at ±1.

    Examples
    --------
    Two boilers run at their least or their most watts, as the price of fuel decides. One reading was mistyped.

    >>> import numpy as np
    >>> from fyinv import ForwardProblem, InverseOptimizer
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Box
    >>> problem = ForwardProblem(Box(20_000, 24_000), Additive())
    >>> prices = np.random.default_rng(0).uniform(0.1, 0.3, (200, 2))
    >>> watts = problem.solve([-0.15, -0.25], prices)
    >>> watts[7, 0] = 240_000
    >>> model = InverseOptimizer(problem).fit(prices, watts)
    >>> model.theta_.round(2).tolist(), model.strays_.tolist(), model.noise_source_
    ([-0.15, -0.25], [7], 'none')
    >>> model.predict([[0.2, 0.2]]).tolist()
    [[20000.0, 24000.0]]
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
        """Return the mean decision under the fitted noise in the costs: for a logit, the probabilities.

        Use it for market shares or flows. Without such noise these are the decisions of ``predict``.

        Parameters
        ----------
        U : array or data frame
            The contexts of n rows, shaped as in the fit.
        **row
            The region's per-row keywords.

        Returns
        -------
        array of shape (n, d)
            The mean decisions.

        Examples
        --------
        By the true weight of −1, an option that is dearer by 1 is chosen 27% of the time.

        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> rng = np.random.default_rng(0)
        >>> prices = rng.uniform(0, 4, (4000, 2, 1))
        >>> Y = np.eye(2)[(rng.gumbel(size=(4000, 2)) - prices[..., 0]).argmax(axis=1)]
        >>> model = InverseOptimizer(ForwardProblem(regions.Simplex(), costs.Features(), "max")).fit(prices, Y)
        >>> model.predict_mean([[[1.0], [2.0]]]).round(1).tolist()
        [[0.7, 0.3]]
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
        """Return θ with intervals for the true θ, and notes on the noise, the strays and the scale.

        An end that the rows leave open is infinite. An entry with no finite estimate, or none at all, has NaN. A model
        that was loaded from a file has no summary.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 − ``alpha``.
        names : list of str, optional
            A name for each entry of θ, or for each feature. By default they come from the data frames of the fit.
        method : str
            ``"hessian"`` gives a logit's classical errors instead of the robust ones. The intervals come with the fit,
            so ``FenchelYoung``'s other methods have no effect.
        n_boot : int, optional
            Has no effect; it is accepted so that a call written for ``FenchelYoung`` works.

        Returns
        -------
        Summary
            A result to print. Its ``table`` is a data frame, with a row for each entry of θ.

        Examples
        --------
        Choices by true weights of −0.1 a minute and −0.5 a euro, so that an hour is worth 12 euros:

        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer, costs, regions
        >>> rng = np.random.default_rng(0)
        >>> U = rng.uniform(0, [40, 8], (1000, 3, 2))
        >>> Y = np.eye(3)[(U @ [-0.1, -0.5] + rng.gumbel(size=(1000, 3))).argmax(axis=1)]
        >>> model = InverseOptimizer(ForwardProblem(regions.Simplex(), costs.Features(), "max")).fit(U, Y)
        >>> summary = model.summary(names=["minutes", "euros"])
        >>> summary.table[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        minutes     -0.10  -0.11  -0.09
        euros       -0.51  -0.57  -0.45
        >>> summary.ratio("minutes", "euros", factor=60)[["lower", "upper"]].round().tolist()
        [11.0, 14.0]
        """
        from fyinv.estimators._inference.default_summary import summarize_default

        self._check_fitted()
        if not hasattr(self, "_evidence"):
            raise InputError("summary needs the training rows, which a saved model does not hold: fit it again")
        return summarize_default(self, alpha, self._parameter_names(names), method == "hessian", **self._evidence)
