"""The default estimator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fyinv._core.batch import Batch
from fyinv._core.regularizers import as_seed
from fyinv._released import default_fit_state
from fyinv._support.arrays import Decisions, FloatArray, as_count, as_floats, as_number, one_of
from fyinv.errors import FyinvError, InputError, UnsupportedError
from fyinv.estimators._checking import Checking
from fyinv.estimators._checks.table import restored, stored
from fyinv.estimators._fit.clock import Clock, OutOfTimeError
from fyinv.estimators._fit.plan import default_fit
from fyinv.estimators._fit.rationing import fit_within
from fyinv.estimators._fit.result import Result
from fyinv.estimators._fit.task import Request
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._inference.recession import open_sides
from fyinv.estimators._labels import parse_start
from fyinv.estimators.base import progress
from fyinv.estimators.simulation.simulator import is_expensive
from fyinv.noise import CostNoise, LogitNoise, LogNormalNoise, NoiseModel, describe, restore
from fyinv.parametric.rows import ModelRows
from fyinv.problem import ForwardProblem

if TYPE_CHECKING:
    from fyinv.estimators._inference.summary import Summary

NOISES = ("auto", "none", "decisions", "costs", "both", "logit")


class InverseOptimizer(Checking):
    """Learn θ from observed decisions, with nothing to tune. This is the estimator to start with.

    The answer does not depend on the units of the costs, the features or the decisions, nor on where the region lies.
    The fit finds out where the noise is, discounts stray rows, and returns a central θ where many explain the rows.
    On noisy discrete choices it is the multinomial logit. ``fit``, ``predict``, ``score`` and ``save`` are those of
    every estimator.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown.
    noise : str
        What you know of the noise: "none", "decisions", "costs", "both" or "logit". With "auto" the rows decide, and
        the intervals carry the doubt. Strays are allowed for in any case.
    bounds : tuple, optional
        (low, high) on θ. Each is a number, an array in θ's shape, a Series or a dict by name, or None. Equal bounds fix
        an entry, which also fixes θ's scale.
    start : array or dict, optional
        A first guess at θ, by name where θ has names. It settles what the rows leave open, such as θ's scale.
    max_calls : int, optional
        The most rows that a slow solver, such as an ``Oracle``, is asked to solve. The fit begins at ``start``, and
        predicts the rows that it used at least as well.
    time_limit : float, optional
        The seconds after which the best θ so far is returned, with the status "time_limit".
    verbose : bool
        Show the progress of a long fit or simulation on standard error.
    random_state : int
        Seeds the draws.

    Attributes
    ----------
    theta_ : array
        The parameters, in the units of the data and the shape that the cost gives them.
    status_ : str
        "ok", or else what is wrong, which ``message_`` and a ``FitWarning`` explain. A gross failure among
        ``checks_`` makes it "poor" or "misfit".
    method_ : str
        How θ was fitted, and why, in one sentence.
    noise_model_ : object
        The noise that was found, in the units of the data. It prints as a sentence.
    log_likelihood_ : float
        That of the rows but the strays, for a logit or for errors in the decisions alone; else NaN.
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
        - "start": θ has the size of ``start``, or of a linear model's own costs.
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

    _takes_gaps = True

    def __init__(
        self,
        problem: ForwardProblem,
        *,
        noise: str = "auto",
        bounds: Any = None,
        start: Any = None,
        max_calls: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.problem = problem
        self.noise = noise
        self.bounds = bounds
        self.start = start
        self.max_calls = max_calls
        self.time_limit = time_limit
        self.verbose = verbose
        self.random_state = random_state

    def _check_settings(self) -> None:
        one_of("noise", self.noise, NOISES)
        if self.max_calls is not None:
            as_count("max_calls", self.max_calls)
        if self.time_limit is not None:
            as_number("time_limit", self.time_limit, positive=True)

    def _fit_model(self, rows: ModelRows, groups: Any) -> None:
        self._fit(rows, groups)

    def _estimate(self, rows: Any, request: Request) -> Result:
        if self.max_calls is None or not is_expensive(rows):
            return default_fit(rows, request)
        if not isinstance(rows, Batch):
            raise UnsupportedError("max_calls needs unknowns that are linear costs of whole records: give time_limit")
        return fit_within(self.max_calls, rows, request, default_fit)

    def _fit(self, batch: Any, groups: Any) -> None:
        self.seed_ = as_seed(self.random_state)
        bounds = self._bounds(batch) or (np.full(batch.cost.size, -np.inf), np.full(batch.cost.size, np.inf))
        start = parse_start(self.start, batch)
        with progress(self.verbose, "steps") as show:
            clock = Clock(self.time_limit, show)
            clock.best = start
            try:
                result = self._estimate(batch, Request(bounds, clock, self.seed_, groups, self.noise, start=start))
            except OutOfTimeError:
                found = "before any fit was found" if clock.best is None else "so theta is the best fit found by then"
                cause = f"the time limit of {self.time_limit:g} s was reached, {found}"
                theta = np.zeros(batch.cost.size) if clock.best is None else clock.best - clock.origin
                theta = start if start is not None and clock.best is start else theta
                result = Result(theta, method=f"{cause.capitalize()}.", fault=("time_limit", cause))
        self.theta_ = result.theta.clip(*bounds).reshape(batch.cost.theta_shape)
        self.method_, self.scale_, self.strays_ = result.method, result.scale, result.strays
        self._keep_noise(result.noise, batch.shape)
        weights = batch.row_weights
        self.log_likelihood_ = np.nan if result.fault else self._log_likelihood(batch, weights)
        self._evidence: dict[str, Any] = {
            "rows": int(np.count_nonzero(weights)),
            "groups": len(np.unique(groups[weights > 0])) if self._design.get("grouped") else None,
            "bounds": bounds,
            "found": None if result.evidence is None else vars(result.evidence),
        }
        if not result.converged:
            self.status_, self.message_ = "not_converged", "the fit did not converge"
        if result.fault:
            self.status_, self.message_ = result.fault

    def _keep_noise(self, noise: NoiseModel, shape: tuple[int, ...]) -> None:
        """Set ``noise_model_``, and the attributes that sum it up."""
        self.noise_model_, self.noise_source_ = noise, noise.source
        ordinary = noise.without_strays()
        costs = getattr(ordinary, "costs", ordinary)
        self.logit_ = isinstance(costs, LogitNoise)
        self.relative_noise_ = costs.deviation if isinstance(costs, LogNormalNoise) else 0.0
        size = costs.scale if isinstance(costs, LogitNoise) else costs.deviations if isinstance(costs, CostNoise) else 0
        self.cost_noise_: FloatArray = (size + np.zeros(np.prod(shape, dtype=int))).reshape(shape)

    def _log_likelihood(self, batch: Any, weights: FloatArray) -> float:
        try:
            terms = self.noise_model_.log_prob(batch, self.theta_.ravel())
        except FyinvError:  # A row has no best decision, which the self-check reports.
            return np.nan
        counted = np.setdiff1d(np.flatnonzero(weights), self.strays_, assume_unique=True)
        return np.nan if terms is None else float(weights[counted] @ terms[counted])

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"noise_model_": describe(self.noise_model_)} if "noise_model_" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(default_fit_state(state, open_sides))
        if hasattr(self, "noise_model_"):
            self.noise_model_ = restore(vars(self)["noise_model_"], self.cost_noise_.size)

    def _saved(self) -> dict[str, Any]:
        saved = super()._saved() | {"noise_model_": describe(self.noise_model_)}
        if not hasattr(self, "_evidence"):
            return saved
        found = self._evidence["found"] and Evidence(**self._evidence["found"]).saved()
        return saved | {"evidence_": self._evidence | {"found": found, "design": dict(self._design)}}

    def _check_restored(self) -> None:
        as_count("seed_", self.seed_, least=0)
        self.cost_noise_ = as_floats("cost_noise_", self.cost_noise_).reshape(self.decision_shape_)
        if (saved := self.__dict__.pop("evidence_", None)) is not None:
            self._design = {name: bool(value) for name, value in saved["design"].items()}
            self._evidence = {
                "rows": as_count("rows", saved["rows"]),
                "groups": saved["groups"] and as_count("groups", saved["groups"]),
                "bounds": tuple(as_floats("bounds", saved["bounds"], allow_infinite=True).reshape(2, self.theta_.size)),
                "found": saved["found"],
                "checks": stored(restored(saved.get("checks", {}))),
            }
            if saved["found"] is not None:
                Evidence(**saved["found"]).validate(self.theta_.size)
        self.__setstate__(dict(vars(self)))

    def predict_mean(self, U: ArrayLike, **row: Any) -> Decisions:
        """Return the mean decision under ``noise_model_``: for a logit, the probabilities.

        Use it for market shares or flows. Without noise in the costs or clipped readings, these are the
        decisions of ``predict``.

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
        return batch.shaped(self.noise_model_.mean(batch, batch.flatten(self.theta_), self.seed_))

    def summary(
        self,
        alpha: float = 0.05,
        names: Sequence[str] | None = None,
        *,
        method: str = "auto",
        n_boot: int | None = None,
    ) -> "Summary":
        """Return θ with intervals for the true θ, and notes on the noise, the strays and the scale.

        An end that the rows leave open is infinite. An entry with no finite estimate, or none at all, has NaN.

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
            raise InputError("this model was saved by fyinv 0.2, which left the summary out: fit it again")
        return summarize_default(self, alpha, self._parameter_names(names), method, **self._evidence)
